"""How often the intervals of `estimate` hold the exact mean: for seven known cases, and for random equations.

    python -m benchmarks.coverage [--repeats 200] [--random 300] [--seed 0] [--rows FILE.csv]

Exits with 1 if a target is missed.
"""

import argparse
import math
import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.integrate import quad

import convstudy as cs
from benchmarks import single_level
from benchmarks.audit.cases import draw
from benchmarks.audit.truth import WeakTruth

COVERED, WIDEST = 0.92, 3.0


@dataclass(frozen=True)
class Known:
    equation: cs.Equation
    quantity: str
    tolerance: float
    exact: float
    scheme: cs.Scheme | None = None
    observe_x: Any = None

    def row(self, seed: int) -> dict[str, Any]:
        """An estimate beside the exact value, or only a flag if it is out of reach."""
        keys = {"scheme": self.scheme, "observe_x": self.observe_x, "limits": cs.Limits(hours=0.005)}
        row: dict[str, Any] = {}
        try:
            with single_level.works(row):
                found = cs.estimate(self.equation, self.quantity, self.tolerance, seed=seed, workers=1, **keys)
        except cs.InputError as refusal:
            if "out of reach" in str(refusal) or "past the limit" in str(refusal):
                return {"flag": "out of reach"}
            raise
        row |= found.values.iloc[0].to_dict() | {"levels": len(found.levels), "seconds": found.timings["seconds"]}
        return row | {"exact": self.exact, "tolerance": self.tolerance}


def _tail_probability(level: float, c: float, alpha: float) -> float:
    """P(Y > level) for σ = 1, Y0 = 0 and the heat kernel in d = t = 1, by the inversion formula of Gil-Pelaez."""
    nodes, weights = np.polynomial.legendre.leggauss(120)
    root, offset = (nodes[:, None] + 1) / 2, 3.5 * (nodes + 1)  # lag = root², x = 2·root·offset
    height = np.exp(-(offset**2)) / (2 * math.sqrt(math.pi) * root)
    volume = 2 * 2 * root * 2 * root * np.outer(weights / 2, 3.5 * weights)

    def integrand(u: float) -> float:
        exponent = c * math.gamma(-alpha) * (((1 - 1j * u * height) ** alpha - 1) * volume).sum()
        return float(np.exp(exponent - 1j * u * level).imag / u)

    return 0.5 + sum(quad(integrand, start, start + 10)[0] for start in range(0, 200, 10)) / math.pi


def known_cases() -> dict[str, Known]:
    heat, walls, linear = cs.HeatKernel(), cs.HeatKernel(boundary="dirichlet"), cs.Linear()
    positive, mean = cs.TemperedStable(c=0.5, alpha=0.4), 0.5 * math.gamma(0.6)
    additive = cs.Equation(heat, positive, sigma=1.0, free_term=0.0)
    symmetric = replace(additive, noise=cs.TemperedStable(c=0.1, alpha=1.2, symmetric=True))
    absorbed = cs.Equation(walls, positive, sigma=linear, initial="sin(pi*x)", horizon=0.25)
    rough = cs.Equation(cs.FractionalKernel(hurst=0.3), cs.TemperedStable(c=1 / math.gamma(0.5), alpha=0.5), linear)
    gamma = cs.Equation(cs.FractionalKernel(hurst=0.5), cs.Gamma(c=2, decay=2), sigma=1.0, free_term=0.0)
    return {
        "E e^(−Y), positive noise": Known(additive, "exp(-y)", 2e-3, 0.5074858),
        "E cos Y, symmetric noise": Known(symmetric, "cos(y)", 1.5e-3, 0.9586050),
        "E Y, σ = y, whole line": Known(cs.Equation(heat, positive, sigma=linear), "y", 0.02, math.exp(mean)),
        "E Y, σ = y, Dirichlet": Known(absorbed, "y", 1e-3, math.exp((mean - math.pi**2) / 4)),
        "P(Y > 2), σ = 1": Known(additive, "y>2", 2e-3, _tail_probability(2.0, 0.5, 0.4)),
        "E Y, fractional kernel": Known(rough, "y", 0.03, sum(1 / math.gamma(0.8 * k + 1) for k in range(60))),
        "E Y⁴, gamma process": Known(gamma, "y^4", 0.2, math.gamma(6) / 2**4),
    }


def random_case(seed: int, index: int) -> tuple[Known, dict[str, str]]:
    """The equation of a random study of the weak error, with its families. Its mean is known and moderate."""
    for attempt in range(1000):
        case = draw(seed, 1000 * index + attempt, "weak")
        study, truth = case.study, case.truth
        assert isinstance(truth, WeakTruth)
        with np.errstate(all="ignore"):
            exact = truth.mean(study.equation.stationary)
        if 1e-6 < abs(exact - 1) < 1e4:
            share = math.exp(np.random.default_rng([seed, index]).uniform(math.log(0.01), math.log(0.2)))
            tolerance = share * min(abs(exact - 1), max(exact, 0.05))
            equation = replace(study.equation, small_jumps="auto")
            return Known(equation, truth.quantity, tolerance, exact, study.scheme, study.observe_x), case.families
    raise RuntimeError("No equation was drawn whose mean is known.")


def random_row(seed: int, index: int) -> dict[str, Any]:
    known, families = random_case(seed, index)
    return (
        known.row(index)
        | {"case": "Random equations", "index": index}
        | {f"of_{key}": families[key] for key in families}
    )


def summary(rows: pd.DataFrame) -> dict[str, float]:
    """Of the unflagged estimates. Widths and errors count in their tolerances."""
    sound = rows[rows.flag == ""]
    half, error = (sound.ci_high - sound.ci_low) / 2 / sound.tolerance, (sound.value - sound.exact) / sound.tolerance
    return {
        "Estimates": len(rows),
        "Unflagged": len(sound),
        "Covered": sound.exact.between(sound.ci_low, sound.ci_high).mean(),
        "Largest half-width / tolerance": half.max(),
        "Median half-width / RMS error": half.median() / math.sqrt((error**2).mean()),
        "Largest error / half-width": (error.abs() / half).max(),
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--repeats", type=int, default=200, help="of each known case")
    parser.add_argument("--random", type=int, default=300, help="random equations")
    parser.add_argument("--seed", type=int, default=0, help="another seed draws other paths and equations")
    parser.add_argument("--workers", type=int, default=-1)
    parser.add_argument("--rows", help="also write every estimate to this CSV file")
    arguments = parser.parse_args()
    seeds, found = range(arguments.seed * arguments.repeats, (arguments.seed + 1) * arguments.repeats), []
    with Parallel(arguments.workers) as parallel:
        for name, known in known_cases().items():
            found += [row | {"case": name} for row in parallel(delayed(known.row)(seed) for seed in seeds)]
        found += parallel(delayed(random_row)(arguments.seed, index) for index in range(arguments.random))
    rows = pd.DataFrame(found)
    if arguments.rows:
        rows.to_csv(arguments.rows, index=False)

    table = pd.DataFrame({name: summary(some) for name, some in rows.groupby("case", sort=False)}).T
    print(f"| Case | {' | '.join(table)} |\n|---|{'---:|' * table.shape[1]}")
    for name, row in table.iterrows():
        print(f"| {name} | {' | '.join(f'{value:.3g}' for value in row)} |")
    for figure in single_level.figures(rows):
        print(f"{figure.name}: {figure.value:.3g}")
    is_met = (table["Covered"] >= COVERED) & (table.iloc[:, 3] <= 1 + 1e-9) & (table.iloc[:, 4] <= WIDEST)
    return 0 if is_met.all() else 1


if __name__ == "__main__":
    sys.exit(main())
