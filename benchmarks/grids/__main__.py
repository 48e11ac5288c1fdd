"""How often a grid study's intervals hold the true error, and how often a wrong limit is told from a right one.

    python -m benchmarks.grids [--studies 300] [--samples 2000] [--repeats 200] [--seed 0] [--rows FILE.csv]

Exits with 1 if a target is missed.
"""

import argparse
import math
import sys
from dataclasses import dataclass, replace
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import convstudy as cs
from benchmarks.grids.plain import Box, Differences, Galerkin
from benchmarks.grids.truth import Additive, multiplicative

COVERED = 0.9
EXAMPLE = cs.Equation(
    cs.HeatKernel(boundary="periodic"), cs.CompoundPoisson(20, "constant", 0.1, symmetric=True), 1.0, horizon=0.25
)
EXACT_ROW = {8: 0.053818, 16: 0.038482, 32: 0.027360, 64: 0.019399}


@dataclass(frozen=True)
class Case:
    box: Box
    horizon: float
    rate: float
    size: float
    linear: bool
    theta: float | None
    """None for the spectral method."""
    cells: list[int]
    place: list[float]
    measure: dict[str, Any]

    @classmethod
    def draw(cls, random: np.random.Generator) -> "Case":
        def between(low: float, high: float) -> float:
            return math.exp(random.uniform(math.log(low), math.log(high)))

        linear = random.random() < 0.25
        dim, width, diffusivity = 1 if linear else int(random.choice([1, 1, 2])), between(0.1, 10), between(0.01, 100)
        horizon = between(0.03, 1) * width**2 / diffusivity
        boundary = "periodic" if linear else str(random.choice(["periodic", "dirichlet", "neumann"]))
        damping = 0.0 if linear else float(random.choice([0, between(0.3, 10) / horizon]))
        box, jumps = Box(boundary, dim, random.uniform(-2, 2), width, diffusivity, damping), between(1, 300)
        first = int(random.choice([6, 8, 10] if dim == 1 else [4]))
        cells = [first * 2**k for k in range(4 if dim == 1 else 3)]
        thetas = [1.0, 1.0, 0.5, 0.0, 0.7]
        theta = random.choice(thetas if linear else [*thetas, None, None, None])  # None is the spectral method
        shares = random.uniform(0.05, 0.95, dim) if random.random() < 0.3 and not linear else np.full(dim, 0.5)
        most = 2.0 if dim == 1 else 1.6
        measures: list[dict[str, Any]] = [{"p": [round(random.uniform(0.5, 1.4), 2), most]}] * 3
        if 2 < jumps < 30:
            measures.append({"measure": "quantile", "quantile": 0.8})
        if dim == 1:
            measures += [{"measure": "space", "p": 2}, {"measure": "weak", "quantity": "(y-1)^2"}]
        measure = {"p": 2} if linear else measures[random.integers(len(measures))]
        # Under σ = y the noise's variance sets the order of the chaos that carries the error.
        squares = width * (1 / (horizon + math.sqrt(horizon * width**2 / diffusivity / 2)))
        rate = jumps / (horizon * width**dim)
        size = math.sqrt(between(0.03, 3) * squares / rate) if linear else between(0.01, 10)
        return cls(box, horizon, rate, size, linear, theta, cells, list(box.low + width * shares), measure)

    def equation(self, diffusivity: float = 1.0) -> cs.Equation:
        box = self.box
        walls = {"boundary": box.boundary, "extent": (box.low, box.low + box.width)}
        kernel = cs.HeatKernel(box.dim, box.diffusivity * diffusivity, box.damping, **walls)
        noise = cs.CompoundPoisson(self.rate, "constant", self.size, symmetric=True)
        return cs.Equation(kernel, noise, cs.Linear() if self.linear else 1.0, horizon=self.horizon)

    def study(self, seed: int, samples: int) -> cs.Study:
        method = cs.Spectral() if self.theta is None else cs.FiniteDifference(self.theta)
        place = None if self.measure.get("measure") == "space" else [self.place]
        keys = {"seed": seed, "samples": samples, "observe_x": place, "method": method, **self.measure}
        return cs.Study(self.equation(), levels=cs.Levels(cells=self.cells, eps=self.size / 2), **keys)

    def truth(self, row: Any) -> float:
        level = self.box, int(row.cells), self.horizon / row.steps
        grid = Galerkin(*level) if self.theta is None else Differences(*level, self.theta)
        if self.linear:
            return multiplicative(grid, self.rate * self.size**2, self.horizon)
        measure = self.measure.get("measure")
        known = Additive(grid, self.rate, self.size, self.horizon, None if measure == "space" else np.array(self.place))
        if measure == "quantile":
            return known.quantile(self.measure["quantile"])
        return known.of_squares() if measure == "weak" else known.norm(row.p)


def audited(seed: int, number: int, samples: int) -> pd.DataFrame:
    """With the check against the exact error switched off, since most real studies have none."""
    case = Case.draw(np.random.default_rng([seed, number]))
    with mock.patch("convstudy.analysis.measurement.contradicted", lambda norms, *_: norms.value < 0):
        result = case.study(10_000 * seed + number, samples).run(workers=1)
        rates = result.rates.rename(columns={"ci_low": "least", "ci_high": "most"})
        errors = result.errors.merge(rates[["p", "least", "most", "verdict", "wrong_limit"]], on="p")
    families = {
        "method": "spectral" if case.theta is None else "finite differences",
        "boundary": case.box.boundary,
        "sigma": "y" if case.linear else "1",
        "measure": case.measure.get("measure", "point"),
    }
    return errors.assign(case=number, truth=[case.truth(row) for row in errors.itertuples()], **families)


def found_astray(seed: int, number: int, samples: int) -> bool:
    """Whether a study finds the wrong limit of a method whose diffusivity is 10% too high or too low."""
    random = np.random.default_rng([seed, number, 1])
    case = replace(Case.draw(random), measure={"p": 1.5})
    case = replace(case, place=[case.box.low + case.box.width / 2] * case.box.dim)
    study, wrong = case.study(10_000 * seed + number, samples), case.equation(random.choice([0.9, 1.1]))
    at = type(study.method).solver_for

    def broken(method: Any, approximation: Any, level: cs.Level) -> Any:
        return at(method, replace(approximation, equation=wrong), level)

    with mock.patch.object(type(study.method), "solver_for", broken):
        return bool(study.run(workers=1).rates.wrong_limit[0])


def example_covers(seed: int, samples: int) -> np.ndarray:
    levels = cs.Levels(cells=list(EXACT_ROW))
    errors = cs.Study(EXAMPLE, method="finite_difference", levels=levels, p=2, seed=seed, samples=samples).run(1).errors
    return np.array((errors.ci_low <= errors.cells.map(EXACT_ROW)) & (errors.cells.map(EXACT_ROW) <= errors.ci_high))


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.grids", description=__doc__)
    for name, default in (("studies", 300), ("samples", 2000), ("repeats", 200), ("seed", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--rows", help="a CSV file for all rows")
    given, run = parser.parse_args(arguments), Parallel(n_jobs=-1)
    covers = np.array(run(delayed(example_covers)(1000 * given.seed + k, given.samples) for k in range(given.repeats)))
    rows = pd.concat(run(delayed(audited)(given.seed, k, given.samples) for k in range(given.studies)))
    astray = run(delayed(found_astray)(given.seed, k, given.samples) for k in range(given.studies // 3))
    if given.rows:
        rows.to_csv(given.rows, index=False)

    rows = rows.assign(sound=rows.flag == "", covered=(rows.ci_low <= rows.truth) & (rows.truth <= rows.ci_high))
    rows["far"] = (rows.error - rows.truth).abs() > 3 * (rows.ci_high - rows.ci_low) / 2
    keys = "method", "boundary", "dim", "sigma", "measure"
    families = {"all": rows} | {f"{key} {value}": some for key in keys for value, some in rows.groupby(key)}
    print("| Family | Rows | Unflagged | Covered | Off by over three half-widths |\n|---|---:|---:|---:|---:|")
    for name, some in families.items():
        sound = some[some.sound]
        print(f"| {name} | {len(some):,} | {some.sound.mean():.3f} | {sound.covered.mean():.3f} | {sound.far.sum()} |")
    fits, known = rows.drop_duplicates(["case", "p"]), rows[rows.exact.notna()]
    print(f"\nThe example's exact row is covered, level by level: {covers.mean(axis=0).round(3).tolist()}")
    print(f"Exact errors: {len(known)}, at most {(known.exact / known.truth - 1).abs().max():.2%} from the truth")
    slopes = [
        some.least.iloc[0] <= -np.polyfit(np.log(some.cells), np.log(some.truth), 1)[0] <= some.most.iloc[0]
        for _, some in rows[rows.in_fit].groupby(["case", "p"])
    ]
    print(f"Rates whose interval covers: {np.mean(slopes):.3f} of {len(slopes)}")
    print(f"Verdicts: {fits.verdict.value_counts().to_dict()}; said to have a wrong limit: {fits.wrong_limit.sum()}")
    print(f"With the diffusivity off by 10%, the wrong limit is found in {sum(astray)} of {len(astray)} studies")
    least = min(covers.mean(), *(some[some.sound].covered.mean() for some in families.values()))
    return int(least < COVERED or fits.wrong_limit.any())


if __name__ == "__main__":
    sys.exit(main())
