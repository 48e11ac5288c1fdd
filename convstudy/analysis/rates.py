"""Choosing the levels to fit, and fitting the rate of convergence.

Errors against a nearby reference fall too fast. So the rate is the least-squares slope of the logarithms of the
differences between successive levels. Its interval comes from the bootstrap.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from convstudy.analysis.measurement import FLAGS, SELF_CHECK, Measurement, forecasts_of
from convstudy.analysis.measures import FEW_PATHS, NEAR_ZERO, measure_of
from convstudy.analysis.slopes import bound_slopes, slope
from convstudy.numerics.arrays import Bools, Floats
from convstudy.paths.forecast import ENOUGH_PATHS, LONG_CHAINS, TOO_RARE
from convstudy.phrases import level_numbers
from convstudy.refusal import InputError, integer, number

_UNMEASURABLE = ["overflow", "heavy tail", "saturated", FEW_PATHS, SELF_CHECK]
# A coarse level is not yet asymptotic if its local slope is off by this share, and by three standard errors.
_BEND, _BEND_ON_GRIDS = 0.05, 0.15  # logarithms bend a grid's slope by about a tenth over any affordable levels
# A coarser mesh has at least four times the lattice's error, so this change there leaves up to about 5% here.
_MESH_CHANGE = 0.15


@dataclass(frozen=True)
class FitOptions:
    """The verdict's relative tolerance, and the numbers of the levels to fit, or None to let the data choose."""

    tolerance: float
    levels: tuple[int, ...] | None

    @classmethod
    def checked(cls, tolerance: Any, levels: Any, count: int) -> "FitOptions":
        tolerance = number("fit.tolerance", tolerance, above=0, below=1)
        if levels is None or (isinstance(levels, str) and levels == "auto"):
            return cls(tolerance, None)
        key, given = "Each of fit.levels, a level's number from the coarsest on,", np.array(levels, dtype=object)
        numbers = sorted({integer(key, value, at_least=1, at_most=count) for value in given.ravel()})
        if len(numbers) < 2:
            raise InputError(f"fit.levels needs at least two levels for a slope, got {numbers}. Try [1,2], or auto.")
        return cls(tolerance, tuple(numbers))


@dataclass(frozen=True, eq=False)
class Fit:
    """A rate with its 95% interval, fitted over the levels `used`, and the `theory`'s rate over the same levels.

    `obstacle` says why there is no rate, or which errors cannot be measured. `notes` has all other remarks.
    """

    used: Bools
    theory: float
    notes: list[str] = field(default_factory=list)
    obstacle: str = ""
    rate: float = math.nan
    low: float = math.nan
    high: float = math.nan


def fit_rate(measured: Measurement, options: FitOptions) -> Fit:
    """Choose the levels, and fit the rate."""
    record, flags = measured.record, measured.flags
    coordinates, terms = np.array(record["coordinates"]), record["step_terms"][measured.index]
    numbers = np.arange(1, len(flags) + 1)
    # A term's key may stay the same from one level to the next.
    wanted = np.isin(numbers, options.levels or numbers) & (np.diff(coordinates, append=math.inf) != 0)
    used, unmeasurable = wanted & (flags == ""), wanted & np.isin(flags, [*_UNMEASURABLE, LONG_CHAINS, TOO_RARE])
    left_out, notes = _explain_flags(measured, np.where(wanted, flags, "")), mesh_dependence(measured, used)

    signs = measured.successive.sign
    if used.any() and (other := used & (signs != signs[used][-1])).any():
        turned = used & (numbers <= numbers[other][-1])
        used &= ~turned
        left_out.append(
            "Left out of the fit, since the difference between successive levels changes its sign later: "
            f"{level_numbers(turned)}."
        )
    if used.sum() < 2 or unmeasurable.sum() >= used.sum():
        if len(flags) == 1:
            left_out.append("One level gives an error but no rate: give a list of levels.")
        elif not unmeasurable.any() and used.any():
            left_out.append("A rate needs two levels with an error.")
        return Fit(np.zeros_like(used), bound_slopes(coordinates, terms).rate, notes, " ".join(left_out))
    may_drop = options.levels is None and measured.bootstrap.paths >= ENOUGH_PATHS
    if may_drop and (early := _not_yet_asymptotic(measured, coordinates, used)).any():
        used &= ~early
        notes.append(f"Left out of the fit as not yet asymptotic: {level_numbers(early)}.")
    if used.sum() == 2:
        notes.append(f"With two levels the {record['law']} law is unchecked.")

    theory = bound_slopes(coordinates[used], [terms[level] for level in np.flatnonzero(used)]).rate
    notes, obstacle = (notes, " ".join(left_out)) if unmeasurable.any() else (left_out + notes, "")
    return Fit(used, theory, notes, obstacle, *measured.rate(coordinates, used))


def _explain_flags(measured: Measurement, flags: np.ndarray) -> list[str]:
    """Notes on the levels that have a flag. A forecast explains the flags that it has set itself."""
    record, samples, notes = measured.record, measured.bootstrap.paths, []
    for forecast in forecasts_of(record, measured.index):
        foreseen = forecast.causes(samples, np.array(record["t"])[measured.worst]) == flags
        notes += forecast.notes(samples, np.where(foreseen, flags, ""))
        flags = np.where(foreseen, "", flags)
    measure, error_is_reliable = measure_of(record), measured.errors.flag == ""
    nothing_missing = np.array([not any(row.values()) for row in record["step_terms"][measured.index]])
    if (exact := (flags == "zero") & nothing_missing).any():
        notes.append(f"Left out of the fit as exact, since a finer level adds nothing: {level_numbers(exact)}.")
        if exact.all():
            notes.append("A rate needs coarser levels, which leave something out.")
    if (thin := np.isin(flags, ["zero", "round-off"]) & error_is_reliable & ~exact).any():
        notes.append(
            "Left out of the fit, since next to nothing lies between the level and the next finer one: "
            f"{level_numbers(thin)}. Their difference is lost beside the error itself, which is reliable."
        )
    if (zero := (flags == "zero") & ~nothing_missing & ~thin).any():
        notes.append(measure.zero.format(level_numbers(zero)))
    if (rounded := (flags == "round-off") & ~error_is_reliable).any():
        cause = "round-off or solver_tolerance" if record["solver"] in ("fast", "field") else "round-off"
        notes.append(f"Left out of the fit, with an error at the size of {cause}: {level_numbers(rounded)}.")
    for flag in _UNMEASURABLE:
        for name, which in (("error", ~error_is_reliable), ("difference from the next level", error_is_reliable)):
            if (marked := which & (flags == flag)).any():
                notes.append(f"The {name} cannot be measured at {level_numbers(marked)}: {FLAGS[flag]}.")
    if np.isin(flags, _UNMEASURABLE).any():
        notes.append(measure.remedy)
    if (unclear := flags == NEAR_ZERO).any():
        notes.append(
            f"The weak error cannot be told from 0, and is left out of the fit, at {level_numbers(unclear)}. "
            "Unless it is 0, more samples or coarser levels would show it."
        )
    return notes


@np.errstate(invalid="ignore", divide="ignore")
def mesh_dependence(measured: Measurement, used: Bools) -> list[str]:
    """Where the levels' drifts differ, the lattice's error on that difference is part of the measured error."""
    change = np.abs(measured.at_worst(measured.on_coarser_mesh) / measured.errors.value - 1)
    if not (moved := used & (change > _MESH_CHANGE)).any():
        return []
    return [
        f"The error depends on the mesh at {level_numbers(moved)}: one four times as coarse changes it by up to "
        f"{change[moved].max():.0%}. Lower levels.mesh to check."
    ]


@np.errstate(invalid="ignore")
def _not_yet_asymptotic(measured: Measurement, coordinates: Floats, used: Bools) -> Bools:
    """The coarsest levels whose local slope is clearly not that of the rest. Three levels always stay."""
    errors, resampled = measured.successive.value, measured.successive.resampled
    allowed = _BEND_ON_GRIDS if "grid" in measured.record else _BEND
    early, left = np.zeros_like(used), np.flatnonzero(used)
    while len(left) > 3:
        first, rest = left[:2], left[1:]
        later = slope(coordinates[rest], errors[rest])
        bend = abs(slope(coordinates[first], errors[first]) - later)
        noise = np.std(slope(coordinates[first], resampled[:, first]) - slope(coordinates[rest], resampled[:, rest]))
        if not (bend > allowed * abs(later) and bend > 3 * noise):
            break
        early[left[0]], left = True, rest
    return early
