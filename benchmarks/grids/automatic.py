"""How often a grid study with its levels and samples at `auto` gets a verdict, and whether that is the right one.

Every second study is one of `cases.py`, whose true errors are known. The others are ordinary commands. All methods are
correct and their rates are those of scaling, so `faster`, `slower` and a wrong limit each contradict the truth. So does
`matches`, if the true slope over the fitted levels is known and lies outside the accepted range.
"""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

import convstudy as cs
from benchmarks.grids.cases import Case
from convstudy.config.studies import studies_of

ANSWERED, COVERED = 0.85, 0.92
_METHODS = [*(f"method=finite_difference method.theta={theta}" for theta in (1, 0.5, 0)), *["method=spectral"] * 2]
_ELEMENTS = [f"method=finite_element method.theta={theta}" for theta in (1, 1, 0.5)]
_NOISES = ["", "", "noise=gamma", "noise.alpha=0.8", "noise=compound_poisson", "noise.symmetric=true"]
_CAUSES = {
    "cannot be told from 0": "the weak error is lost in the sampling error",
    "cannot be measured": "an error cannot be measured",
    "not yet": "the levels are not yet asymptotic",
    "The interval": "the interval is at an end of the accepted range",
}


def ordinary_command(random: np.random.Generator, feature: str) -> str:
    dim = random.choice([1, 1, 1, 2])
    norms = ["p=1", "p=1.5", "p=2"][: 4 - dim]
    others = [f"measure=space {random.choice(norms)}", "measure=quantile", "measure=weak", "measure=weak quantity=y^2"]
    choices = [
        _METHODS,
        [f"dim={dim} kernel.boundary={boundary}" for boundary in ("periodic", "dirichlet", "neumann")],
        ["horizon=0.25", "horizon=1"],
        _NOISES,
        ["sigma=constant", "sigma=tanh", "sigma=linear"],
        [""] * 6 + (["gaussian=1", "reaction=-y", "reaction=sin(y)"] if dim == 1 else []),
        norms * 2 + others[: 5 - dim],  # Y has no second moment in the plane
    ]
    if feature == "elements":
        choices[0] = _ELEMENTS
    elif feature != "plain":
        choices[0] = [*_METHODS, *_ELEMENTS]
        orders = [f"correlation=matern correlation.order={order}" for order in (dim + 0.5, 3)]
        choices.append(["correlation=gaussian", *orders])
        if feature == "moments":
            choices[-2] = ["p=3", "p=4"]
    return " ".join(" ".join(random.choice(words) for words in choices).split())


def answered(seed: int, number: int, feature: str) -> pd.DataFrame:
    """A study's rates, each with the true slope over its fitted levels if that is known."""
    random, own_seed, case = np.random.default_rng([seed, number, 2]), 10_000 * seed + number, None
    if number % 2:
        name = ordinary_command(random, feature)
        (study,) = studies_of([*name.split(), f"seed={own_seed}"])
    else:
        # The truth for σ = y takes too long on fine grids, and that of a quantile is no more precise than a study.
        # Elements and correlated noise have dense matrices, which a fine grid affords only on an interval.
        case = Case.draw(random, feature)
        while case.linear or "quantile" in case.measure or (feature != "plain" and case.box.dim > 1):
            case = Case.draw(random, feature)
        case = replace(case, place=[case.box.low + case.box.width / 2] * case.box.dim)
        study = replace(case.study(own_seed, 2000), levels=cs.Levels(), samples=cs.Study.samples)
        name = f"{case.method} {case.box.boundary} d={case.box.dim} θ={case.theta} {case.profile or ''}"
        name += f" {study.checked.work.jumps:.0f} jumps {case.measure}"
    result = study.run(workers=1)

    def true_rate(p: float) -> float:
        rows = result.errors[(result.errors.p == p) & result.errors.in_fit]
        if case is None or len(rows) < 2:
            return math.nan
        return -np.polyfit(np.log(rows.cells), np.log([case.truth(row) for row in rows.itertuples()]), 1)[0]

    cells, truths = result.errors.cells, [*map(true_rate, result.rates.p)]
    rates = result.rates.assign(study=name, cells=f"{cells.min()} to {cells.max()}", truth=truths)
    is_off = (rates.truth / rates.theory_rate - 1).abs() > study.fit_tolerance
    contradicts = rates.verdict.isin(["faster", "slower"]) | rates.wrong_limit | ((rates.verdict == "matches") & is_off)
    return rates.assign(case=number, samples=result.errors.samples[0], contradicts=contradicts)


def listed(studies: Iterable[pd.DataFrame]) -> pd.DataFrame:
    """All rates. Each is printed as it comes, since a study may take a minute."""
    found = []
    for rates in studies:
        found.append(rates)
        for row in rates.itertuples():
            print(
                f"{row.case}. {row.study}; {row.cells} cells, {row.samples} paths, p={row.p:g}: {row.verdict}, "
                f"{row.ci_low:.3f} to {row.ci_high:.3f}, expected {row.theory_rate:.3f}, true {row.truth:.3f}",
                flush=True,
            )
    return pd.concat(found)


def meets_targets(rates: pd.DataFrame) -> bool:
    """Print the shares and the causes of the inconclusive verdicts."""
    is_open, known = rates.verdict == "inconclusive", rates[rates.truth.notna()]
    covered = (known.ci_low <= known.truth) & (known.truth <= known.ci_high)
    print(f"\nWith a verdict: {1 - is_open.mean():.3f} of {len(rates)} (target {ANSWERED})")
    print(f"Contradictions: {rates.contradicts.sum()} (target 0)")
    print(f"Rates whose interval covers: {covered.mean():.3f} of {len(known)} (target {COVERED})")
    causes = [next((name for words, name in _CAUSES.items() if words in why), why) for why in rates.reason[is_open]]
    for cause, count in pd.Series(causes).value_counts().items():
        print(f"Inconclusive, since {cause}: {count}")
    return bool(1 - is_open.mean() >= ANSWERED and not rates.contradicts.any() and covered.mean() >= COVERED)
