"""The errors of all levels at all observed points, for one p."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from convstudy.coupling.forecast import Forecast
from convstudy.estimation.bootstrap import RESAMPLES, Bootstrap
from convstudy.estimation.inheritance import inherited_paths
from convstudy.estimation.measures import FEW_PATHS, NEAR_ZERO, Norms, measure_of
from convstudy.estimation.record import Inherited, Record
from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.storage.batches import Batch

SELF_CHECK = "self-check"
FLAGS = {
    "zero": "the error is exactly 0",
    "round-off": "the difference is lost in round-off",
    "overflow": "the values overflow",
    "heavy tail": "a few paths carry the whole mean",
    "saturated": "the equation amplifies any difference until two levels are as far apart as two independent paths",
    "long chains": "rare long chains of jumps carry the mean, and so few paths would miss them",
    "too rare": "too few paths have a jump that matters within the kernel's reach",
    FEW_PATHS: "too few paths lie beyond the quantile for an interval",
    NEAR_ZERO: "the weak error is within its sampling error or round-off, so only its upper end is known",
    SELF_CHECK: "there or at the next level, the estimate contradicts the exact error or a rigorous bound",
}
"""Why an estimate can be flagged."""

# From this gain on, the equation can blow a small difference up until two levels are as far apart as two paths.
_CHAOTIC_GAIN = 5.0
_VALUES_AT_ONCE = 2**18  # an estimate works on several copies of its values, so the points are taken a few at a time


@dataclass(frozen=True, eq=False)
class Measurement:
    """Norms of shape (levels, points), against the reference and the partners. `worst` is a point per level.

    `rough_errors` are the errors on a coarser mesh, or NaN if the levels share their drift.
    """

    errors: Norms
    steps: Norms
    worst: Ints
    mesh_error: Floats
    rough_errors: Floats

    @property
    def step_resamples(self) -> Floats:
        """The step errors at the worst points, (resamples, levels)."""
        return self.steps.resampled.T

    def at_worst(self, values: np.ndarray) -> np.ndarray:
        return values[np.arange(len(self.worst)), self.worst]

    @property
    def worst_errors(self) -> Norms:
        """Over the levels alone."""
        names = (field.name for field in fields(Norms) if field.name != "resampled")
        return replace(self.errors, **{name: self.at_worst(getattr(self.errors, name)) for name in names})

    @property
    def flags(self) -> np.ndarray:
        """Why each level cannot enter a fit: the error's flag at its worst point, or else the step error's."""
        errors, steps = self.at_worst(self.errors.flag), self.at_worst(self.steps.flag)
        return np.where(errors != "", errors, steps)


def measure_levels(record: Record, paths: Batch, pilot: Batch | None, p: float, bootstrap: Bootstrap) -> Measurement:
    measure = measure_of(record)
    worst = measure.points(record, pilot, p)

    def between(first: int, second: int, point: int) -> Norms:
        parts, width = [], max(1, _VALUES_AT_ONCE // max(bootstrap.paths, RESAMPLES))
        for start in range(0, len(record["t"]), width):
            some = slice(start, start + width)
            values, noise = measure.between(record, paths, (first, second), p, some)
            norms = measure.estimate(values, noise, p, bootstrap)
            kept = (
                measure.resample(norms, values, point - start, bootstrap) if start <= point < some.stop else np.empty(0)
            )
            parts.append(replace(norms, resampled=kept))
        return _joined(np.concatenate, parts)

    levels, partners = record["level_columns"], record["partner_columns"]
    errors = _joined(np.stack, [between(level, 0, point) for level, point in zip(levels, worst, strict=True)])
    steps = _joined(np.stack, [between(*triple) for triple in zip(levels, partners, worst, strict=True)])
    index, samples = record["p"].index(p), len(paths["path"])
    for forecast in forecasts_of(record, index, paths):
        errors = _foreseen(errors, forecast.flags(samples, record["t"]))
        steps = _foreseen(steps, forecast.flags(samples, record["t"], step=True))
    exact, step_exact = np.array(record["exact"][index]), np.array(record["step_exact"][index])
    least, most = np.moveaxis(np.array(ends[index]), -1, 0) if (ends := record.get("enclosures")) else (exact, exact)
    errors = _flagged(errors, contradicted(errors, np.fmax(exact, least), np.fmin(exact, most)), SELF_CHECK)
    steps = _flagged(steps, contradicted(steps, step_exact, step_exact), SELF_CHECK)
    if record["gain"] > _CHAOTIC_GAIN:
        bound = np.array([[row["band_bound"]] for row in record["bounds"] if row["p"] == p])
        least = np.maximum(0.3 ** min(p, 1) * measure.saturation(record, paths, p), _CHAOTIC_GAIN ** min(p, 1) * bound)
        errors = _flagged(errors, (errors.value > least) & (errors.flag == ""), "saturated")
    rough, twins = record["rough_column"], record.get("rough_level_columns")
    mesh_error = rough_errors = np.full(errors.value.shape, np.nan)
    if twins and rough is not None:
        mesh_error = np.array([between(twin, level, 0).value for twin, level in zip(twins, levels, strict=True)])
        rough_errors = np.array([between(twin, rough, 0).value for twin in twins])
    elif rough is not None:
        mesh_error = np.broadcast_to(between(rough, 0, 0).value, errors.value.shape)
    return Measurement(errors, steps, worst, mesh_error, rough_errors)


def forecasts_of(record: Record, index: int, paths: Batch) -> list[Forecast]:
    """For the `index`-th p: that of the present estimator, and that of an earlier one if it drew any of the paths."""
    sources: list[Record | Inherited] = [record, record["inherited"]] if inherited_paths(record, paths) else [record]
    return [Forecast(**source["forecasts"][index]) for source in sources if source.get("forecasts")]


def _foreseen(norms: Norms, flags: np.ndarray) -> Norms:
    """A cause that was known beforehand says more than the signs of it in the sample."""
    return _flagged(norms, (flags != "") & (norms.flag != "overflow"), flags)


def _flagged(norms: Norms, where: np.ndarray, flag: Any) -> Norms:
    return replace(norms, flag=np.where(where, flag, norms.flag))


def _joined(join: Callable[[list[np.ndarray]], np.ndarray], rows: list[Norms]) -> Norms:
    return Norms(*(join([getattr(row, field.name) for row in rows]) for field in fields(Norms)))


# Far outside is this many half-widths from the estimate, about five standard errors, ...
_HALF_WIDTHS = 2.5
# ... and this share of the value, since a formula for the whole space stands in on a wide domain.
_SLACK = 0.01


@np.errstate(invalid="ignore")
def contradicted(norms: Norms, least: ArrayLike, most: ArrayLike) -> Bools:
    """Where estimates (levels, points) lie far below `least` or above `most`, and at the levels next to those.

    Neighbours share their paths, so what one has missed the other may have missed too.
    """
    highest = norms.value + _HALF_WIDTHS * (norms.high - norms.value)
    lowest = norms.value - _HALF_WIDTHS * (norms.value - norms.low)
    off = (highest < np.multiply(least, 1 - _SLACK)) | (lowest > np.multiply(most, 1 + _SLACK))
    off &= np.isin(norms.flag, ["", "zero", "heavy tail"])
    padded = np.pad(off, ((1, 1), (0, 0)))
    return off | ((padded[:-2] | padded[2:]) & (norms.flag == ""))
