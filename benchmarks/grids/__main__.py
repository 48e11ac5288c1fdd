"""How often a grid study's intervals hold the true error, and how often a wrong limit is told from a right one.

    python -m benchmarks.grids [--studies 300] [--samples 2000] [--repeats 200] [--seed 0] [--feature F] [--rows FILE]
    python -m benchmarks.grids --auto [--studies 300] [--seed 0] [--feature F] [--rows FILE.csv]

With --auto, how often a study whose levels and samples are at `auto` gets the right verdict.
Exits with 1 if a target is missed.
"""

import argparse
import sys
from dataclasses import replace
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import convstudy as cs
from benchmarks.grids import automatic
from benchmarks.grids.cases import FEATURES, Case, feature_of

COVERED = 0.9
EXAMPLE = cs.Equation(
    cs.HeatKernel(boundary="periodic"), cs.CompoundPoisson(20, "constant", 0.1, symmetric=True), 1.0, horizon=0.25
)
EXACT_ROW = {8: 0.053818, 16: 0.038482, 32: 0.027360, 64: 0.019399}


def audited(seed: int, number: int, samples: int, feature: str) -> pd.DataFrame:
    """With the check against the exact error switched off, since most real studies have none."""
    case = Case.draw(np.random.default_rng([seed, number]), feature)
    with mock.patch("convstudy.analysis.measurement.contradicted", lambda norms, *_: norms.value < 0):
        result = case.study(10_000 * seed + number, samples).run(workers=1)
        rates = result.rates.rename(columns={"ci_low": "least", "ci_high": "most"})
        errors = result.errors.merge(rates[["p", "least", "most", "verdict", "wrong_limit"]], on="p")
    families = {
        "method": case.method,
        "correlation": "none" if case.profile is None else "gaussian" if case.profile.order is None else "matern",
        "boundary": case.box.boundary,
        "sigma": "y" if case.linear else "1",
        "measure": case.measure.get("measure", "point"),
    }
    return errors.assign(case=number, truth=[case.truth(row) for row in errors.itertuples()], **families)


def found_astray(seed: int, number: int, samples: int, feature: str) -> bool:
    """Whether a study finds the wrong limit of a method whose diffusivity is 10% too high or too low."""
    random = np.random.default_rng([seed, number, 1])
    case = replace(Case.draw(random, feature), measure={"p": 1.5})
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
    parser.add_argument("--auto", action="store_true", help="leave the levels and the samples at auto")
    parser.add_argument("--feature", choices=list(FEATURES), help="draw only this kind of study")
    parser.add_argument("--workers", type=int, default=-1)
    given = parser.parse_args(arguments)
    run = Parallel(given.workers)
    features = [given.feature or feature_of(given.seed, k) for k in range(given.studies)]
    if given.auto:
        studies = (delayed(automatic.answered)(given.seed, k, features[k]) for k in range(given.studies))
        rates = automatic.listed(Parallel(given.workers, return_as="generator")(studies))
        if given.rows:
            rates.to_csv(given.rows, index=False)
        return int(not automatic.meets_targets(rates))

    covers = np.array(run(delayed(example_covers)(1000 * given.seed + k, given.samples) for k in range(given.repeats)))
    rows = pd.concat(run(delayed(audited)(given.seed, k, given.samples, features[k]) for k in range(given.studies)))
    astray = run(delayed(found_astray)(given.seed, k, given.samples, features[k]) for k in range(given.studies // 3))
    if given.rows:
        rows.to_csv(given.rows, index=False)

    rows = rows.assign(sound=rows.flag == "", covered=(rows.ci_low <= rows.truth) & (rows.truth <= rows.ci_high))
    rows["far"] = (rows.error - rows.truth).abs() > 3 * (rows.ci_high - rows.ci_low) / 2
    keys = "method", "correlation", "boundary", "dim", "sigma", "measure"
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
