"""An estimate's record: its tables and notes as plain data, from which it is read without the model."""

import math
from typing import Any, TypedDict

import numpy as np

from convstudy.analysis.record import Row
from convstudy.analysis.slopes import log_slope
from convstudy.numerics.arrays import Bools, Floats
from convstudy.paths.forecast import HEAVY_TAIL, LONG_CHAINS
from convstudy.study.estimate.rounds import Estimation
from convstudy.study.estimate.thresholds import decided_by_rounding

NEVER_SEEN, OVERFLOW, UNFINISHED, AT_THE_EDGE = "never seen", "overflow", "unfinished", "edge at Y0"


class EstimateRecord(TypedDict):
    values: list[Row]
    levels: list[Row]
    rates: list[Row]
    formulas: list[str]
    notes: list[str]
    small_jumps: str
    pilot_paths: int
    pilot_levels: list[Row]
    shares: list[float]  # of each output's tolerance that its half-width takes


def record_of(estimation: Estimation, done: bool) -> EstimateRecord:
    means, found = estimation.means, estimation.found
    approximation, (flags, notes) = means.hierarchy.approximation, _flags(estimation, done)
    values, levels, pilot, rates, method = [], [], [], [], means.problem.grid_method
    is_bounded = estimation.hierarchy.is_asymptotic(len(found.tallies) - 1)
    for index, output in enumerate(means.outputs):
        # An unfinished interval holds once the levels bound the bias, unless rare paths may still carry the mean.
        holds = flags[index] in ("", NEVER_SEEN) or (
            flags[index] == UNFINISHED and is_bounded and not output.tails.growth
        )
        value, half = (float(it[index]) if holds else math.nan for it in (found.value, found.half_width))
        # The mean of an event's indicator lies between its two values, though a sum of corrections need not.
        ends = np.clip([value, value - half, value + half], *(output.tails.two_values or (None, math.inf))).tolist()
        parts = {"std_error": float(found.std_error[index]), "bias": float(found.bias[index])}
        parts = parts if holds else dict.fromkeys(parts, math.nan)
        values.append(
            output.columns
            | dict(zip(("value", "ci_low", "ci_high"), ends, strict=True))
            | parts
            | {"flag": flags[index]}
        )
        levels += [output.columns | _level(estimation, number, index) for number in found.used]
        pilot += [output.columns | _level(estimation, number + 1, index) for number in range(found.coarsest)]
        rates.append(output.columns | _rates(estimation, index))
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(found.half_width / estimation.half_widths)
    return {
        "values": values,
        "levels": levels,
        "rates": rates,
        "formulas": [*means.equation.latex(), approximation.scheme.latex(), *(method.step_latex() if method else [])],
        "notes": list(dict.fromkeys([*estimation.notices, *means.notes, *notes])),
        "small_jumps": means.small_jumps,
        "pilot_levels": pilot,
        "shares": shares.tolist(),
        "pilot_paths": sum(term.tally.sums.count for term in estimation.all_terms) - int(found.paths[found.used].sum()),
    }


def _level(estimation: Estimation, number: int, index: int) -> dict[str, Any]:
    tally, correction = estimation.found.tallies[number], estimation.corrections[number]
    sums = tally.sums
    return {
        "level": number and number - estimation.found.coarsest,
        **tally.modelled.level.given_keys(),
        "paths": sums.count,
        "atoms": correction.design.approximation.size(tally.modelled.level),
        "cost": correction.seconds,
        "mean": float(sums.mean[0, index]),
        "std_error": math.sqrt(estimation.found.variances[number, index] / sums.count),
        "variance": float(sums.variance[0, index]),
        "kurtosis": float(sums.kurtosis[0, index]),
        "estimator": correction.design.estimator,
        "mirrored": bool(correction.probe.antithetics),
    }


def _rates(estimation: Estimation, index: int) -> dict[str, float]:
    """The multilevel rates α, β and γ in log₂ per level, and the saving over Monte Carlo on the finest level alone.

    That is plain Monte Carlo with the same standard error. The work counts the paths that only bound the bias.
    """
    found, steps = estimation.found, estimation.found.tallies[1:]
    means, variances = (np.array([getattr(it.sums, name)[0, index] for it in steps]) for name in ("mean", "variance"))
    costs, errors = (
        np.array([each.seconds for each in estimation.corrections[1:]]),
        np.sqrt(found.variances[1:, index] / found.paths[1:]),
    )
    with np.errstate(all="ignore"):
        paths = found.plain_variance(found.tallies[0])[index] / found.std_error[index] ** 2
    single = paths * estimation.target.seconds(len(steps))
    return {
        "mean_rate": _rate(np.abs(means), np.abs(means) > 2 * errors + 1e-14 * abs(found.value[index])),
        "variance_rate": _rate(variances, variances > 1e-28 * found.variances[0, index]),
        "cost_rate": -_rate(costs, costs > 0),
        "saving": math.nan if found.never_varied[index] else float(single / estimation.spent),
    }


def _rate(values: Floats, clear: Bools) -> float:
    levels = np.flatnonzero(clear)
    return float(log_slope(levels.astype(float), np.log2(values[levels]))) if len(levels) > 1 else math.nan


def _flags(estimation: Estimation, done: bool) -> tuple[list[str], list[str]]:
    """Each output's flag, and what the flags mean."""
    found, corrections, flags, notes = estimation.found, estimation.corrections, [], []
    needed = max((corrections[k].needed for k in found.used if corrections[k].needed > found.paths[k]), default=0)
    is_heavy = np.asarray(estimation.heavy.any(axis=0))
    at_edge = decided_by_rounding(estimation) if done else np.zeros(len(is_heavy), dtype=bool)
    for index, output in enumerate(estimation.means.outputs):
        tails, is_random = output.tails, not output.is_certain
        causes = {
            OVERFLOW: (
                not found.sound[index],
                f"overflows. {estimation.means.problem.overflow_advice} Or bound the quantity.",
            ),
            LONG_CHAINS: (
                done and is_random and needed and tails.growth,
                f"has no value, since rare jumps or sequences of them carry its mean, which about {needed:.1g} paths "
                "at each level would see. Weaker noise, a shorter horizon or a bounded quantity would help.",
            ),
            UNFINISHED: (not done, "is unfinished. Run it again with the same out."),
            AT_THE_EDGE: (
                at_edge[index],
                "has no value, since it jumps where many paths lie, such as at the solution without jumps. Rounding, "
                "and jumps too small or too far away to be simulated, would decide it. Move its threshold.",
            ),
            NEVER_SEEN: (
                found.never_varied[index],
                f"was the same on every path. Its interval allows for an unseen change by {tails.spread:g}.",
            ),
            HEAVY_TAIL: (
                is_heavy[index],
                "has no value, since one path carries most of its variance. Lower tolerance, or cap it.",
            ),
        }
        flags.append(next((flag for flag, (applies, _) in causes.items() if applies), ""))
        notes += [f"quantity={tails.quantity.name} {causes[flags[-1]][1]}"] if flags[-1] else []
    return flags, list(dict.fromkeys(notes))
