"""Estimating the errors of all levels at all observed points for one p, and flagging those that are not reliable."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from convstudy.analysis.bootstrap import RESAMPLES, Bootstrap
from convstudy.analysis.measures import FEW_PATHS, NEAR_ZERO, Errors, measure_of
from convstudy.analysis.record import Record
from convstudy.analysis.slopes import slope
from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.paths.forecast import LONG_CHAINS, TOO_RARE, Forecast
from convstudy.storage.batches import Batch

SELF_CHECK = "self-check"
FLAGS = {
    "zero": "the error is exactly 0",
    "round-off": "the difference is lost in round-off",
    "overflow": "the values overflow",
    "heavy tail": "a few paths carry the whole mean",
    "saturated": "the equation amplifies any difference until two levels are as far apart as two independent paths",
    LONG_CHAINS: "high orders of the chaos expansion carry the mean, and so few paths would miss them",
    TOO_RARE: "too few paths have a jump that matters within the kernel's reach",
    FEW_PATHS: "too few paths lie beyond the quantile for an interval",
    NEAR_ZERO: "the weak error is within its sampling error or round-off, so only its upper end is known",
    SELF_CHECK: "there or at the next level, the estimate contradicts the exact error or a rigorous bound",
}
"""Why an estimate can be flagged."""

_SATURATING_GAIN = 5.0  # from this gain on, the equation can blow up a small difference to the size of Y itself
_VALUES_AT_ONCE = 2**18  # an estimate works on several copies of its values, so the points are taken a few at a time
_HALF_WIDTHS = 2.5  # about five standard errors: an exact value this far from an estimate contradicts it
_SLACK = 0.01  # the relative error of an exact value, since a formula for the whole space stands in on a wide domain


@dataclass(frozen=True, eq=False)
class Measurement:
    """The errors for the `index`-th p. Arrays have the shape (levels, points), and `worst` has each level's point."""

    record: Record
    index: int
    bootstrap: Bootstrap
    to_reference: Errors
    to_finer: Errors  # against the next finer level
    worst: Ints
    mesh_error: Floats  # how far a coarser mesh moves the solution
    on_coarser_mesh: Floats  # the errors on that mesh, or NaN if all levels have the same drift

    def at_worst(self, values: ArrayLike) -> np.ndarray:
        return np.asarray(values)[np.arange(len(self.worst)), self.worst]

    def _reduced(self, errors: Errors) -> Errors:
        at_worst = {name: self.at_worst(values) for name, values in vars(errors).items() if name != "resampled"}
        return Errors(**at_worst, resampled=errors.resampled.T)

    @cached_property
    def errors(self) -> Errors:
        """Each level's distance from the reference, at its worst point."""
        return self._reduced(self.to_reference)

    @cached_property
    def successive(self) -> Errors:
        """Each level's distance from the next finer one, at that point. The rate is fitted to these."""
        return self._reduced(self.to_finer)

    @property
    def flags(self) -> np.ndarray:
        """Why each level cannot enter a fit, or "" if it can."""
        return np.where(self.errors.flag != "", self.errors.flag, self.successive.flag)

    def rate(self, coordinates: Floats, levels: Bools | slice) -> tuple[float, float, float]:
        """The rate of some levels' successive differences against all levels' `coordinates`, and its interval."""
        low, high = self.bootstrap.interval(slope(coordinates[levels], self.successive.resampled[:, levels]))
        return float(slope(coordinates[levels], self.successive.value[levels])), float(low), float(high)


def measure_levels(record: Record, paths: Batch, pilot: Batch | None, index: int, bootstrap: Bootstrap) -> Measurement:
    """The worst points are chosen on the `pilot` paths, since the largest of many noisy estimates is biased up."""
    measure, p, levels, points = measure_of(record), record["p"][index], record["level_columns"], len(record["t"])
    worst = np.zeros(len(levels), dtype=np.int64)
    if pilot is not None:
        differences = [measure.between(record, pilot, (level, 0), p, slice(0, points))[0] for level in levels]
        worst = measure.worst_points(differences, pilot["weight"], p)

    def between(coarse: int, fine: int, point: int | np.integer = 0) -> Errors:
        """The errors between two columns at all points. Only one `point` keeps its resamples."""
        parts, width = [], max(1, _VALUES_AT_ONCE // max(bootstrap.paths, RESAMPLES))
        for start in range(0, points, width):
            values, noise = measure.between(record, paths, (coarse, fine), p, slice(start, start + width))
            part, kept = measure.estimate(values, noise, p, bootstrap), np.empty(0)
            if start <= point < start + width:
                kept = measure.resample(part, values, int(point - start), bootstrap)
            parts.append(replace(part, resampled=kept))
        return _joined(np.concatenate, parts)

    errors = _joined(np.stack, [between(level, 0, point) for level, point in zip(levels, worst, strict=True)])
    steps = _joined(np.stack, [between(*each) for each in zip(levels, record["partner_columns"], worst, strict=True)])
    errors = _checked(record, index, bootstrap.paths, errors, step=False)
    steps = _checked(record, index, bootstrap.paths, steps, step=True)

    if record["gain"] > _SATURATING_GAIN and len(plain := paths["reference"][~paths["planted"]]) > 1:
        with np.errstate(invalid="ignore", over="ignore"):
            saturation = measure.saturation(record, np.diff(plain, axis=0), p)
        bound = np.array([[row["band_bound"]] for row in record["bounds"] if row["p"] == p])
        # The column r1 lacks the size of the jumps, which the weighted term has.
        bound = np.fmax(bound, [[terms.get("r1", 0.0)] for terms in record["step_terms"][index]])
        least = np.maximum(0.3 ** min(p, 1) * saturation, _SATURATING_GAIN ** min(p, 1) * bound)
        errors = _flagged(errors, (errors.value > least) & (errors.flag == ""), "saturated")

    coarse_reference, coarse_levels = record["rough_column"], record["rough_level_columns"]
    mesh_error = on_coarser_mesh = np.full(errors.value.shape, np.nan)
    if coarse_reference is not None and coarse_levels:
        mesh_error = np.array([between(*pair).value for pair in zip(coarse_levels, levels, strict=True)])
        on_coarser_mesh = np.array([between(level, coarse_reference).value for level in coarse_levels])
    elif coarse_reference is not None:
        mesh_error = np.broadcast_to(between(coarse_reference, 0).value, errors.value.shape)
    return Measurement(record, index, bootstrap, errors, steps, worst, mesh_error, on_coarser_mesh)


def forecasts_of(record: Record, index: int) -> list[Forecast]:
    """What the paths can see for the `index`-th p: one forecast for each estimator that drew some of them."""
    return [Forecast(**row) for row in record["forecasts"][index :: len(record["p"])]]


def _checked(record: Record, index: int, samples: int, errors: Errors, step: bool) -> Errors:
    """Add the flags that come from theory. With `step`, the errors are those against the next finer level."""
    for forecast in forecasts_of(record, index):
        # A cause that was known beforehand says more than its symptoms in the sample.
        flags = forecast.flags(samples, record["t"], step)
        errors = _flagged(errors, (flags != "") & (errors.flag != "overflow"), flags)
    least = most = np.array(record["step_exact" if step else "exact"][index])
    if record["enclosures"] and not step:
        lower, upper = np.moveaxis(np.array(record["enclosures"][index]), -1, 0)
        least, most = np.fmax(least, lower), np.fmin(most, upper)
    return _flagged(errors, contradicted(errors, least, most), SELF_CHECK)


@np.errstate(invalid="ignore")
def contradicted(errors: Errors, least: Floats, most: Floats) -> Bools:
    """Where estimates lie far below `least` or above `most`, and the levels next to those.

    Neighbouring levels share their paths, so what one has missed the other may have missed too.
    """
    highest = errors.value + _HALF_WIDTHS * (errors.high - errors.value)
    lowest = errors.value - _HALF_WIDTHS * (errors.value - errors.low)
    off = (highest < least * (1 - _SLACK)) | (lowest > most * (1 + _SLACK))
    off &= np.isin(errors.flag, ["", "zero", "heavy tail"])
    padded = np.pad(off, ((1, 1), (0, 0)))
    return off | ((padded[:-2] | padded[2:]) & (errors.flag == ""))


def _flagged(errors: Errors, where: Bools, flag: ArrayLike) -> Errors:
    return replace(errors, flag=np.where(where, flag, errors.flag))


def _joined(join: Callable[[list[np.ndarray]], np.ndarray], rows: list[Errors]) -> Errors:
    return Errors(*(join([getattr(row, field.name) for row in rows]) for field in fields(Errors)))
