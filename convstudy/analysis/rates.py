"""Fitting the rate of convergence, and comparing it with the rate of the theoretical bound.

Errors against a nearby reference fall too fast. So the rate is the least-squares slope of the logarithms of the
differences between successive levels. Its interval comes from the bootstrap.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from convstudy.analysis.bootstrap import SIGNIFICANT, Z
from convstudy.analysis.measurement import FLAGS, SELF_CHECK, Measurement, forecasts_of
from convstudy.analysis.measures import FEW_PATHS, NEAR_ZERO, measure_of
from convstudy.analysis.slopes import BoundSlopes, bound_slopes, log_slope, slope
from convstudy.analysis.wrong_limit import WrongLimit
from convstudy.numerics.arrays import Bools, Floats
from convstudy.paths.forecast import ENOUGH_PATHS, LONG_CHAINS, TOO_RARE
from convstudy.phrases import level_numbers
from convstudy.refusal import InputError, integer, number

_UNMEASURABLE = ["overflow", "heavy tail", "saturated", FEW_PATHS, SELF_CHECK]
# A coarse level is not yet asymptotic if its local slope is off by this share, and by three standard errors.
_BEND, _BEND_ON_GRIDS = 0.05, 0.15  # logarithms bend a grid's slope by about a tenth over any affordable levels
# A coarser mesh has at least four times the lattice's error, so this change there leaves up to about 5% here.
_MESH_CHANGE = 0.15
# Over a smaller fall of the bound, a slope follows any wiggle of the error, such as a quantile's at an atom of its law.
_LEAST_FALL = 0.01
_LEAST_MASS = 0.95  # with less of the kernel's mass in the domain, its edge shapes a rate against the past
_EARLY = "The levels are not yet asymptotic"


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
    """A rate with its 95% interval, fitted over the levels `used`, and its verdict against the `theory`'s rate."""

    used: Bools
    theory: float
    notes: list[str] = field(default_factory=list)
    rate: float = math.nan
    low: float = math.nan
    high: float = math.nan
    verdict: str = "inconclusive"
    wrong_limit: WrongLimit | None = None

    def given(self, found: WrongLimit | None) -> "Fit":
        """The fit in view of a wrong limit. Such a method's error stops falling in the end, whatever its slope here."""
        if found is None:
            return self
        if found.certain:
            return replace(self, verdict="slower", notes=[found.note], wrong_limit=found)
        verdict = "slower" if self.verdict == "slower" else "inconclusive"
        return replace(self, verdict=verdict, notes=[*self.notes, found.note])


def fit_rate(measured: Measurement, options: FitOptions) -> Fit:
    """Choose the levels, fit the rate, and judge it."""
    record, flags = measured.record, measured.flags
    coordinates, terms = np.array(record["coordinates"]), record["step_terms"][measured.index]
    numbers = np.arange(1, len(flags) + 1)
    wanted = np.isin(numbers, options.levels or numbers)
    used, unmeasurable = wanted & (flags == ""), wanted & np.isin(flags, [*_UNMEASURABLE, LONG_CHAINS, TOO_RARE])
    notes = _explain_flags(measured, np.where(wanted, flags, "")) + _mesh_dependence(measured, used)

    signs = measured.successive.sign
    if used.any() and (other := used & (signs != signs[used][-1])).any():
        turned = used & (numbers <= numbers[other][-1])
        used &= ~turned
        notes.append(
            "Left out of the fit, since the difference between successive levels changes its sign later: "
            f"{level_numbers(turned)}."
        )
    if used.sum() < 2 or unmeasurable.sum() >= used.sum():
        if len(flags) == 1:
            notes.append("One level gives an error but no rate: give a list of levels.")
        elif not unmeasurable.any() and used.any():
            notes.append("A rate needs two levels with an error.")
        return Fit(np.zeros_like(used), bound_slopes(coordinates, terms).rate, notes)
    may_drop = options.levels is None and measured.bootstrap.paths >= ENOUGH_PATHS
    if may_drop and (early := _not_yet_asymptotic(measured, coordinates, used)).any():
        used &= ~early
        notes.append(f"Left out of the fit as not yet asymptotic: {level_numbers(early)}.")
    if used.sum() == 2:
        notes.append(f"With two levels the {record['law']} law is unchecked.")

    bound = bound_slopes(coordinates[used], [terms[level] for level in np.flatnonzero(used)])
    fit = Fit(used, bound.rate, notes, *measured.rate(coordinates, used))
    verdict, reason = _compare(measured, fit, options.tolerance)
    if verdict in ("faster", "slower") and (cause := _other_cause(measured, fit, verdict, bound, options.tolerance)):
        verdict, reason = "inconclusive", cause
    if verdict != "inconclusive" and fit.theory * np.ptp(coordinates[used]) < _LEAST_FALL:
        verdict = "inconclusive"
        reason = f"The levels are too close for a verdict: the bound falls by under {_LEAST_FALL:.0%} over them."
    if unmeasurable.any():
        verdict, reason = "inconclusive", "No verdict is given beside an error that cannot be measured."
    if not record["additive"] and record["against"] == "radius" and (verdict == "slower" or math.isnan(fit.theory)):
        reason += (
            " With a varying σ, error also travels in from outside by way of other jumps, which r1 does not count."
        )
    return replace(fit, verdict=verdict, notes=[*notes, reason] if reason else notes)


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
        cause = "round-off or solver_tolerance" if record["solver"] == "fast" else "round-off"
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
def _mesh_dependence(measured: Measurement, used: Bools) -> list[str]:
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


def _compare(measured: Measurement, fit: Fit, tolerance: float) -> tuple[str, str]:
    """The verdict from comparing the interval with theory·(1 ± tolerance), and a sentence that qualifies it.

    `faster` and `slower` need the 99.9% interval. With the 95% one, a sweep would often give them by chance.
    """
    record, paths, rate, low, high = measured.record, measured.bootstrap.paths, fit.rate, fit.low, fit.high
    is_stated = "grid" in record and record["grid"]["stated"]
    if is_stated and math.isnan(fit.theory):  # the study has a note of its own on that
        return "inconclusive", ""
    if paths < ENOUGH_PATHS:
        return "inconclusive", f"samples={paths} is too few for a verdict: it needs samples={ENOUGH_PATHS} or more."
    if math.isnan(fit.theory):
        return "inconclusive", "The bound gives no rate to compare with: it is 0 or unknown at these levels."
    if fit.theory <= 1e-9:
        return "inconclusive", "The bound's own steps do not fall over these levels, so they are too coarse for a rate."
    least, most = fit.theory * (1 - tolerance), fit.theory * (1 + tolerance)
    if least <= low and high <= most:
        return "matches", ""
    if rate - SIGNIFICANT / Z * (rate - low) > most:
        return "faster", ""
    if rate + SIGNIFICANT / Z * (high - rate) < least:
        if "grid" in record and high < fit.theory / 4:
            return "slower", (
                "The error hardly falls, or grows. Check the noise's scale, and that a step damps the fastest modes: "
                "an explicit one at its limit does not, nor does a long one of Crank–Nicolson."
            )
        if is_stated:
            return "slower", "The error falls more slowly than the method's expected_rate."
        if record["by_scaling"]:
            return "slower", "The expected rate is a limit, and is not proved: finer levels would tell more."
        return "slower", (
            "The error falls more slowly than the bound over these levels. That does not refute the bound, whose "
            "constant may be large: finer levels would tell more."
        )
    # The interval shrinks like 1/√paths, and must clear the nearest end of the range with some margin.
    edge = min(least, most, key=lambda end: abs(end - rate))
    needed = paths * ((1.5 if least < rate < most else 2.5) * (high - low) / 2 / max(abs(rate - edge), 1e-12)) ** 2
    remedy = "a wider range of levels, or another fit.tolerance,"
    if needed < 1000 * paths:
        remedy = f"about samples={float(f'{max(needed, 2 * paths):.1g}'):.0f}, or a wider range of levels,"
    return "inconclusive", (
        f"The interval {'crosses' if low <= edge <= high else 'lies close to'} an end of the range {least:.3g} to "
        f"{most:.3g} that counts as a match: {remedy} should settle it."
    )


def _other_cause(measured: Measurement, fit: Fit, verdict: str, bound: BoundSlopes, tolerance: float) -> str | None:
    """A known effect of these levels that explains `faster` or `slower`, which then says nothing about the bound."""
    record, index, used, low, high = measured.record, measured.index, fit.used, fit.low, fit.high
    coordinates, root, scope = np.array(record["coordinates"])[used], min(record["p"][index], 1), record["scope"]
    for accepted in record["grid"]["leeway"][index] if "grid" in record else ():
        if high >= accepted["least"] * (1 - tolerance) and low <= accepted["most"] * (1 + tolerance):
            return accepted["cause"]
    if low <= bound.whole * (1 + tolerance) if verdict == "faster" else high >= bound.slowest * (1 - tolerance):
        return (
            f"The bound's terms fall at different rates here: the slowest at {bound.slowest:.3g}, and their sum at "
            f"{bound.whole:.3g}. The slowest does not lead yet, and finer levels would tell."
        )
    if verdict == "faster" and (held := np.array(scope["within_domain"])[used][-1]) < _LEAST_MASS:
        return (
            f"The domain cuts the past short: it holds only {held:.0%} of the kernel's mass at the finest "
            "level's start, which makes the error fall faster. Raise levels.radius."
        )
    if verdict == "faster" or not record["amplification"]:
        return None
    expected = root * float(log_slope(coordinates, np.array(record["extrapolations"][index]["steps"])[used]))
    if record["against"] == "past" and not record["additive"]:
        # This bound has the rate that feedback leaves, so only what σ = 1 loses against its own limit carries over.
        expected += bound.slowest - root * scope["decay"]
    if high >= expected - tolerance * max(abs(expected), bound.slowest):
        return f"{_EARLY}: over them even the error for σ = 1 falls short of its rate. Finer levels would tell."
    expected = float(np.fmin(expected, bound.slowest)) * (1 - tolerance)
    amplification = root * np.array(record["amplification"][index])[used]
    if "radius" in scope["varied"] and high >= expected - amplification.max() / np.ptp(coordinates):
        return (
            f"{_EARLY}: with a varying σ, error also travels in from outside by way of other jumps, which r1 does not "
            "count, and their share still grows. Larger radii would tell."
        )
    if high >= expected + float(log_slope(coordinates, amplification)):
        return (
            f"{_EARLY}: the jumps that each one adds still enlarge the solution, and the error with it, as the factor "
            "exp(m_1(ε)·t) does for σ = y. Finer levels, weaker noise or a shorter horizon would tell."
        )
    return None
