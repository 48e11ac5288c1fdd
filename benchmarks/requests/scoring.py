"""One answer against its truth, and many against the targets."""

import math

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from benchmarks import single_level
from benchmarks.audit.quadrature import Floats
from benchmarks.audit.scoring import Figure
from benchmarks.requests.truths.targets import Means, Moments

ACCURACY = 0.01
_FALSE_ALARM = 0.002  # the chance of a miss for a request whose gaps are all exactly as large as is allowed


def score_paths(y: Floats, truth: Moments) -> dict[str, float]:
    """Gaps and errors in units of accuracy × size, the largest over the points, for paths in rows.

    The clipped paths are compared with the clipped truth, and the tails beyond are taken to be right. A standard error
    is the larger of the sample's and the truth's, since a sample that lacks its rare values understates its own.
    `excess` is the gap less the sampling error that the number of comparisons allows: above 1 it is a miss.
    """
    z, paths, unit = y.clip(truth.low, truth.high), len(y), ACCURACY * truth.size
    squares, varies = (z - z.mean(axis=0)) ** 2, np.isfinite(truth.deviation)
    critical = -stdtrit(paths - 1, _FALSE_ALARM / (len(varies) + varies.sum()))

    def error(sampled: Floats, true: Floats) -> Floats:
        return np.sqrt(np.maximum(sampled, true) / paths + true / truth.paths)

    mean_gap, mean_error = z.mean(axis=0) - truth.clipped_mean, error(z.var(axis=0), truth.clipped_variance)
    # A law that is known only by its moments has light tails, and at least the kurtosis of a normal one.
    square_variance = np.where(truth.square_variance > 0, truth.square_variance, 2 * truth.clipped_variance**2)
    variance = (truth.deviation**2 + z.var(axis=0, ddof=1) - truth.clipped_variance)[varies]
    variance_error = error(squares.var(axis=0), square_variance)[varies]
    low, found, high = (np.sqrt(np.maximum(variance + k * variance_error, 0)) for k in (-critical, 0, critical))
    true = truth.deviation[varies]
    excess = np.concatenate([[0], np.abs(mean_gap) - critical * mean_error, low - true, true - high])
    return {
        "paths": paths,
        "mean_gap": _largest(mean_gap) / unit,
        "mean_error": mean_error.max() / unit,
        "deviation_gap": _largest(found - true) / unit,
        "deviation_error": _largest(high - low) / (2 * critical * unit),
        "excess": math.inf if np.isnan(y).any() else excess.max() / unit,
    }


def score_intervals(low: Floats, high: Floats, truth: Means) -> dict[str, float]:
    """The share of the intervals that cover, each widened in quadrature by the truth's own 95% error.

    `gap` is the largest distance from the truth in those half-widths. A lattice law is good to 2% of the tolerance.
    """
    error = np.maximum(1.96 * truth.error, 0.02 * truth.tolerance)
    gap = ((low + high) / 2 - truth.value) / np.hypot((high - low) / 2, error)
    return {"covered": np.mean(np.abs(gap) <= 1), "gap": _largest(gap), "truth_error": error.max() / truth.tolerance}


def _largest(values: Floats) -> float:
    return float(values[np.abs(values).argmax()]) if len(values) else math.nan


def by_family(rows: pd.DataFrame, command: str) -> pd.DataFrame:
    """A refusal that the default limits.hours would not have caused is left out of the share answered."""
    table = []
    for name, some in [*rows.groupby("family", sort=False), ("all", rows)]:
        answered, counts = some[some.outcome == "answered"], some.outcome.value_counts()
        line = {"Family": name, "Requests": len(some)}
        line["Answered"] = (some.outcome[some.outcome != "hours"] == "answered").mean()
        line |= {outcome.capitalize(): counts.get(outcome, 0) for outcome in ("refused", "hours", "empty", "crashed")}
        if command == "simulate":
            scores = answered.reindex(columns=["excess", "mean_error", "deviation_error"])
            line |= {"Misses": (scores.excess > 1).sum(), "By three": (scores.excess > 3).sum()}
            line |= {"Error of mean": scores.mean_error.median(), "Of deviation": scores.deviation_error.median()}
        else:
            line["Covered"] = answered.reindex(columns=["covered"]).covered.mean()
        table.append(line | {"Seconds": some.seconds.mean()})
    return pd.DataFrame(table)


def figures(rows: pd.DataFrame, command: str) -> list[Figure]:
    table, answered = by_family(rows, command), rows[rows.outcome == "answered"]
    total = table.iloc[-1]
    found = [
        Figure("Requests that are answered", total.Answered, 0.9),
        Figure("Refusals for the lowered limits.hours, left out of that share", total.Hours),
        Figure("Crashes", total.Crashed, 0, at_most=True),
    ]
    if answered.empty:
        return found
    if command == "estimate":
        return [
            *found,
            Figure("Coverage", total.Covered, 0.92),
            Figure("The same, in the worst family", table.Covered.min(), 0.87),
            Figure("Requests off by over three half-widths", (answered.gap.abs() > 3).sum()),
            *single_level.figures(answered),
        ]
    found.append(Figure("Answers that miss the accuracy", total.Misses / len(answered), 0.01, at_most=True))
    found.append(Figure("Answers that miss it by a factor of three", total["By three"], 0, at_most=True))
    for name, errors in (("mean", answered.mean_error), ("standard deviation", answered.deviation_error)):
        for share in (0.1, 0.5, 0.9):
            label = f"Standard error of the {name} over accuracy × size, {share:.0%} quantile"
            found.append(Figure(label, errors.quantile(share)))
    return found
