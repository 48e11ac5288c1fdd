"""Detecting a grid method that converges, but not to the solution.

An L^p error hardly shows this, since the few paths with a jump in the last cells outweigh a small bias. Two tests do.
In the control experiment, with smooth forcing, the method's errors tend to a number other than 0. Or on a typical
path its distance from the exact solution stops falling, while the distance between its levels still falls.
"""

import math
from dataclasses import dataclass

import numpy as np

from convstudy.analysis.bootstrap import SIGNIFICANT, Bootstrap
from convstudy.analysis.measures import column
from convstudy.analysis.record import Record, has_exact_solution
from convstudy.numerics.arrays import Floats
from convstudy.paths.forecast import ENOUGH_PATHS
from convstudy.storage.batches import Batch

_POWER = 0.25  # the typical size of D is E[|D|^¼]⁴, which rare large values hardly move
_STALLED = 0.5  # the error has stalled if its logarithm falls by less than this share of what it should, …
_APART = 1.25  # … and it is this many times the last distance between two levels
_GROWTH = 1.25  # the error diverges if it grows by this factor twice in a row
_LEAST_PATHS = 10


@dataclass(frozen=True)
class WrongLimit:
    """A `note` with the evidence. It is not `certain` if a correct method could show the same."""

    note: str
    certain: bool = True
    settles: bool = True  # whether the method has a limit at all


def wrong_limit(record: Record, paths: Batch, bootstrap: Bootstrap) -> WrongLimit | None:
    """The evidence of a wrong limit, if there is any. Both tests need the exact solution."""
    if not has_exact_solution(record):
        return None
    grid = record["grid"]
    if abs(grid["bias"]) > 0:
        sign = f"its answer to a smooth layer of jumps tends to {grid['bias']:+.1%} off the exact one"
        return _found(sign, grid["uneven"])
    errors = _errors(record, paths)
    if (~np.isfinite(errors[-1]) & np.isfinite(paths["reference"])).mean() > 0.5:
        note = "The finest level is NaN or infinite on most paths. Check that the method is stable."
        return WrongLimit(note, settles=False)
    if len(errors) < 3 or bootstrap.paths < _LEAST_PATHS:
        return None
    if _surely(np.diff(_typical(errors, bootstrap), axis=0) - math.log(_GROWTH)):
        note = "On a typical path the error grows as the grid gets finer. Check its stability, and the noise's scale."
        return WrongLimit(note, settles=False)
    # The fall of the logarithm for a method of first order in h, which is order ½ in Δt.
    fall = np.diff(record["coordinates"])[-1] / (1 if record["against"] == "cells" else 2)
    if bootstrap.paths < ENOUGH_PATHS or not _stalls(errors, fall, bootstrap):
        return None
    sign = "on a typical path its distance from the exact solution has stopped falling"
    return _found(sign, grid["floor"] or grid["uneven"])


def _found(sign: str, excuse: str) -> WrongLimit:
    if excuse:
        return WrongLimit(f"The method may have a wrong limit: {sign}. But the cause may also be that {excuse}.", False)
    return WrongLimit(
        f"It does not converge there: {sign}. Check its coefficients, its boundary condition, any drift, and that the "
        "noise is divided by the cell's volume."
    )


@np.errstate(invalid="ignore", over="ignore")
def _errors(record: Record, paths: Batch) -> Floats:
    """The last three levels' errors against the exact solution, (3, paths, points). Round-off counts as 0."""
    pairs = list(zip(record["level_columns"], record["grid"]["twin_columns"], strict=True))[-3:]
    errors = np.array([column(paths, "difference", own) - column(paths, "difference", twin) for own, twin in pairs])
    noise = sum(column(paths, "uncertainty", index) for index in pairs[-1])
    return np.where(np.abs(errors[-1]) < 100 * noise, 0.0, errors)


@np.errstate(all="ignore")
def _typical(distances: Floats, bootstrap: Bootstrap) -> Floats:
    """The logarithms of the typical sizes of distances (k, paths, points), in each resample."""
    terms = np.nan_to_num((np.abs(distances) ** _POWER).mean(axis=2).T, nan=0.0, posinf=0.0)
    return np.log(bootstrap.means(terms * bootstrap.weights[:, None]).T + 1e-300) / _POWER


@np.errstate(all="ignore")
def _stalls(errors: Floats, fall: float, bootstrap: Bootstrap) -> bool:
    """Whether the last three levels approach each other, but no longer the exact solution."""
    before, last, earlier_step, step = _typical(np.concatenate([errors[1:], np.diff(errors, axis=0)]), bootstrap)
    settling = np.where(step > -math.log(1e290), earlier_step - step, fall)
    return _surely([_STALLED * np.minimum(settling, fall) - (before - last), last - step - math.log(_APART), settling])


def _surely(margins: Floats | list[Floats]) -> bool:
    """Whether each margin, given by its resamples, is significantly positive."""
    return all(margin.mean() > SIGNIFICANT * margin.std() for margin in margins)
