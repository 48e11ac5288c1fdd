"""How often the 95% intervals cover errors and rates that are known exactly.

    python -m benchmarks.calibration [--repeats 200] [PART_OF_A_NAME ...]

Each case is a study of 2,000 paths, repeated on fresh paths, by `estimator=auto` and by the plain estimator.
"""

import argparse
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import eigh_tridiagonal

import convstudy as cs
from benchmarks.audit.scoring import unchecked
from convstudy.analysis.slopes import slope
from convstudy.study.result import Result

PATHS = 2000


@dataclass(frozen=True)
class Case:
    """`truth` gives the columns `exact` and `step_exact` where the result leaves them empty."""

    name: str
    study: cs.Study
    target: float
    truth: Callable[[], tuple[np.ndarray, np.ndarray]] | None = None


@dataclass(frozen=True)
class Score:
    """Shares of intervals that cover; the median half-width over the RMS error; the RMS relative error."""

    estimator: str
    errors: float
    rates: float
    width: float
    rms: float
    flagged: float


def cases() -> Iterator[Case]:
    def noise(symmetric: bool) -> cs.TemperedStable:
        return cs.TemperedStable(c=1.0, alpha=0.5, decay=1.0, symmetric=symmetric)

    def side(symmetric: bool) -> str:
        return "symmetric" if symmetric else "one-sided"

    halving = cs.Levels(eps=[0.1, 0.05, 0.025, 0.0125], radius=3.0)
    additive = [(True, 1, 2), (True, 1, 1.5), (True, 1, 0.75), (True, 2, 1), (True, 2, 1.5), (True, 2, 1.75)]
    additive += [(True, 3, 1.5), (False, 1, 1), (False, 1, 1.5), (False, 2, 0.75), (False, 2, 1.5)]
    for symmetric, dim, p in additive:
        equation = cs.Equation(cs.HeatKernel(dim=dim), noise(symmetric), sigma=cs.Constant(), horizon=0.25)
        yield Case(f"σ = 1, {side(symmetric)}, d = {dim}, p = {p}", cs.Study(equation, levels=halving, p=p), 0.92)

    schemes = [cs.Truncation(), cs.LePage(), cs.Bondesson(), cs.Thinning(), cs.Rosinski()]
    for symmetric, dim, p in [(True, 1, 2), (False, 1, 1), (False, 2, 1)]:
        equation = cs.Equation(cs.HeatKernel(dim=dim), noise(symmetric), sigma=cs.Linear(), horizon=0.5)
        for scheme in schemes if symmetric else schemes[:1]:
            cuts = {"eps": [0.2, 0.1, 0.05, 0.025]} if scheme.key == "eps" else {"n": [4, 8, 16, 32]}
            study = cs.Study(equation, scheme, cs.Levels(**cuts, radius=3.5), p=p)
            yield Case(f"σ = y, {side(symmetric)}, d = {dim}, p = {p}, {scheme.name}", study, 0.89)

    equation = cs.Equation(cs.HeatKernel(dim=1), noise(True), sigma=cs.Constant(), horizon=0.25)
    unequal = cs.Levels(eps=[0.4, 0.1, 0.06, 0.01], radius=3.0)
    yield Case("unequal steps, σ = 1, symmetric, d = 1, p = 2", cs.Study(equation, levels=unequal, p=2), 0.92)

    radii = cs.Levels(eps=0.1, radius=[1.0, 2.0, 3.0, 4.0])
    equation = cs.Equation(cs.HeatKernel(dim=1), noise(True), sigma=cs.Constant())
    yield Case("radius, σ = 1, symmetric, d = 1, p = 2", cs.Study(equation, levels=radii, p=2), 0.85)
    equation = cs.Equation(cs.HeatKernel(dim=1), noise(False), sigma=cs.Linear())
    mean = equation.noise.mean(0.1)
    yield Case(
        "radius, σ = y, one-sided, d = 1, p = 1", cs.Study(equation, levels=radii, p=1), 0.85, lambda: _radii(mean)
    )

    equation = cs.Equation(cs.WaveKernel(dim=2), noise(False), sigma=cs.Constant())
    levels = replace(halving, radius=1.0)
    yield Case("wave, σ = 1, one-sided, d = 2, p = 1", cs.Study(equation, levels=levels, p=1), 0.85)

    for c in (1, 2, 3):
        equation = cs.Equation(cs.HeatKernel(dim=1), cs.TemperedStable(c, 0.4, 1.0, True), sigma=cs.Linear())
        study = cs.Study(equation, levels=cs.Levels(eps=[1.0, 0.5, 0.25], radius=4.0), p=2)
        yield Case(f"strong noise, c = {c}", study, 0.87)


def _radii(mean: float) -> tuple[np.ndarray, np.ndarray]:
    """With positive noise the L¹ error is a difference of means, and u = E Y solves u' = Δu + m·1{|x| < R}·u."""
    step = 0.01
    x = (np.arange(1400) + 0.5) * step  # one half of the line, reflected at both ends
    diagonal = np.full(len(x), -2 / step**2)
    diagonal[[0, -1]] /= 2
    means = []
    for radius in range(1, 6):
        rates, modes = eigh_tridiagonal(diagonal + mean * (x < radius), np.full(len(x) - 1, step**-2))
        means.append(modes[0] @ (np.exp(rates) * modes.sum(axis=0)))
    return means[-1] - np.array(means[:-1]), np.diff(means)


def score(case: Case, estimator: str, repeats: int, workers: int | None = None) -> Score:
    """One long run, cut into independent studies."""
    whole = replace(case.study, estimator=estimator, samples=repeats * PATHS).run(workers=workers)
    record = whole.record
    if estimator == "plain":  # to show what its flags guard against
        record = {key: value for key, value in record.items() if key != "forecasts"}
    exact, step_exact = case.truth() if case.truth else (np.ravel(record[key]) for key in ("exact", "step_exact"))
    assert np.isfinite(exact).all(), f"{case.name} has no exact errors"
    rows, covered, flagged = [], [], []
    for first in range(0, repeats * PATHS, PATHS):
        paths = {name: values[first : first + PATHS] for name, values in whole.path_values.items()}
        result = unchecked(Result(whole.config, record, paths, None, {}))
        errors, rate = result.errors, result.rates.iloc[0]
        rows.append(errors[["error", "ci_low", "ci_high"]].to_numpy().T / exact)
        used = errors.in_fit.to_numpy()
        truth = slope(np.array(record["coordinates"])[used], step_exact[used]) if used.any() else np.nan
        covered.append(rate.ci_low <= truth <= rate.ci_high)
        flagged.append((errors.flag != "").mean())
    value, low, high = np.moveaxis(np.array(rows), 1, 0)
    rms = float(np.sqrt(np.mean((value - 1) ** 2)))
    width = float(np.median((high - low) / 2)) / rms
    return Score(record["estimator"], np.mean((low <= 1) & (high >= 1)), np.mean(covered), width, rms, np.mean(flagged))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", help="run only the cases whose name holds one of these")
    parser.add_argument("--repeats", type=int, default=200)
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    heads = "Target | Flagged | Errors | Rates | Width | RMS | Plain: errors | Plain: rates | Plain: RMS"
    print(f"| Case | `auto` is | {heads} |")
    print("|---|---|" + "---:|" * 9)
    for case in cases():
        if arguments.names and not any(name in case.name for name in arguments.names):
            continue
        auto = score(case, "auto", arguments.repeats, arguments.workers)
        plain = auto if auto.estimator == "plain" else score(case, "plain", arguments.repeats, arguments.workers)
        print(
            f"| {case.name} | {auto.estimator} | {case.target} | {auto.flagged:.3f} | {auto.errors:.3f} "
            f"| {auto.rates:.3f} | {auto.width:.2f} | {auto.rms:.1%} "
            f"| {plain.errors:.3f} | {plain.rates:.3f} | {plain.rms:.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
