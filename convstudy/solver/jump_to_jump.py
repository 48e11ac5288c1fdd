"""Solves an ordinary SDE from jump to jump, in compiled code and in a time that is linear in the jumps.

With the kernel e^(−k·lag) and a constant Y0, a jump of size z adds z·σ(Y), and between the jumps

    dY/dt = F(Y) = −k·(Y − Y0) + f(Y) + b·σ(Y).

`affine_flow` integrates an affine F exactly. Any other takes the Runge–Kutta method of Dormand and Prince. There
a state is a complex number. Its real part is Y. Its imaginary part is 0, unless a second level is *paired* with Y: then
it is the difference D = Y − Y_level, which follows an equation of its own and so keeps its digits.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numba import types

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Bools, Floats, Ints, floats, ints
from convstudy.numerics.compiling import call_interruptibly, compiled, declare_tuple
from convstudy.numerics.elementary import exp
from convstudy.sampling.approximation import Approximation
from convstudy.solver import affine_flow
from convstudy.solver.affine_flow import ROUNDING
from convstudy.solver.compiled_sigma import COEFFICIENTS, Coefficients, compile_coefficients

_SUBTRACTED = 1e-6  # the relative error above which a difference is solved for, and not taken by subtraction
# F's tangent is tried if it decays by so many e-folds up to the next jump, or if Y changes by so small a share.
_STIFF, _SLIGHT = 30.0, 1e-3
_MOST_STEPS, _MOST_PAIRED_STEPS = 200_000, 2000  # between two jumps. Beyond them the result is NaN
_SHORTEST = 1e-13  # the shortest step, as a share of the time between two jumps

# Row i weighs the slopes of the stages up to i. The sixth row gives the step, and the last one its error.
_TABLEAU = np.array([
    [1 / 5, 0, 0, 0, 0, 0, 0],
    [3 / 40, 9 / 40, 0, 0, 0, 0, 0],
    [44 / 45, -56 / 15, 32 / 9, 0, 0, 0, 0],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0, 0],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0, 0],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84, 0],
    [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40],
])  # fmt: skip


class _Equation(NamedTuple):
    coefficients: Coefficients
    reacts: bool
    damping: float
    free: float
    tolerance: float
    sigma_lipschitz: float
    reaction_lipschitz: float


class _Levels(NamedTuple):
    """For each column: its drift b, the reference's drift less that, and the time at which its noise begins."""

    drift: Floats
    gap: Floats
    begin: Floats


class _Paths(NamedTuple):
    """Path i has the jumps start[i]:start[i + 1], with the sizes z (n, L). `order` sorts the observed `times`."""

    start: Ints
    t: Floats
    z: Floats
    times: Floats
    order: Ints


_F, _B, _V, _I = types.float64, types.boolean, types.float64[::1], types.int64[::1]
_ARGUMENTS = (
    declare_tuple(_Equation, COEFFICIENTS, _B, _F, _F, _F, _F, _F),
    declare_tuple(_Levels, _V, _V, _V),
    declare_tuple(_Paths, _I, _V, types.float64[:, ::1], _V, _I),
)


class JumpToJump:
    """Solves the `levels` of an approximation that `is_ordinary`. The first is the reference."""

    def __init__(self, approximation: Approximation, levels: Sequence[Level], tolerance: float) -> None:
        self._approximation, self._tolerance = approximation, max(tolerance, 10 * ROUNDING)
        self._levels = _Levels(
            floats([approximation.drift(level) for level in levels]),
            floats([approximation.drift_gap(levels[0], level) for level in levels]),
            floats([level.start_time for level in levels]),
        )

    def values(self, start: Ints, t: Floats, z: Floats, times: Floats) -> tuple[Floats, Floats]:
        """Y and its numerical errors, (P, L, m), for jumps as in `CoupledAtoms`. Only strictly earlier jumps act."""
        paths, equation, (drift, _, begin) = self._paths(start, t, z, times), self._approximation.equation, self._levels
        sigma, f, damping = equation.sigma.affine, equation.affine_reaction, equation.kernel.decay_rate
        is_early = begin[0] < 0 and t.min(initial=0.0) < begin[0]
        if sigma is None or f is None or is_early:
            return self._adaptively(paths, np.ones((len(start) - 1, len(drift)), dtype=bool), paired=False)
        free = equation.free_constant or 0.0
        flows = f.slope + drift * sigma.slope - damping, f.intercept + drift * sigma.intercept + damping * free
        values, errors = np.empty((2, len(start) - 1, len(drift), len(times)))
        affine_flow.sweep(free, sigma.slope, sigma.intercept, np.column_stack([*flows, begin]), *paths, values, errors)
        return values, errors

    @np.errstate(over="ignore", invalid="ignore")
    def differences(self, start: Ints, t: Floats, z: Floats, times: Floats) -> tuple[Floats, Floats, Floats]:
        """Y at the reference (P, m), its differences from the other levels (P, L − 1, m), and their errors.

        A level alone is far cheaper than a pair, so it is paired only on the paths where subtraction leaves few digits.
        """
        y, errors = self.values(start, t, z, times)
        differences, errors = y[:, :1] - y, errors[:, :1] + errors
        wanted = np.asarray((errors > _SUBTRACTED * np.abs(differences)).any(axis=2))
        wanted[:, 0] = False
        if self._approximation.has_drift or self._approximation.equation.reaction_term:
            wanted &= self._levels.begin == self._levels.begin[0]  # or for a while only one of the two would flow
        if wanted.any():
            paired, of_paired = self._adaptively(self._paths(start, t, z, times), wanted, paired=True)
            better = wanted[:, :, None] & (of_paired < errors)
            differences[better], errors[better] = paired[better], of_paired[better]
        return y[:, 0], differences[:, 1:], errors[:, 1:]

    def _paths(self, start: Ints, t: Floats, z: Floats, times: Floats) -> _Paths:
        if z.shape != (len(t), len(self._levels.drift)) or start[-1] != len(t):  # compiled code checks no bounds
            raise ValueError("z needs a row for each jump and a column for each level.")
        return _Paths(ints(start), floats(t), floats(z), floats(times), ints(np.argsort(times, kind="stable")))

    def _adaptively(self, paths: _Paths, wanted: Bools, paired: bool) -> tuple[Floats, Floats]:
        values, errors = np.zeros((2, *wanted.shape, len(paths.times)))
        arguments = self._equation, self._levels, paths, wanted, paired, np.empty(7, dtype=complex), values, errors
        call_interruptibly(100.0 * (paths.z.size + values.size), _sweep, *arguments)
        return values, errors

    @cached_property
    def _equation(self) -> _Equation:
        equation = self._approximation.equation
        coefficients = compile_coefficients(equation.sigma, equation.reaction_term)
        assert coefficients is not None
        numbers = equation.kernel.decay_rate, equation.free_constant or 0.0, self._tolerance
        of_sigma = (equation.sigma.lipschitz or 0.0) if self._approximation.has_drift else 0.0
        of_reaction = equation.reaction_term.lipschitz if equation.reaction_term else 0.0
        return _Equation(coefficients, bool(equation.reaction_term), *numbers, float(of_sigma), float(of_reaction))


@compiled(forceinline=True)
def _velocity(equation: _Equation, drift: float, gap: float, paired: bool, state: complex) -> complex:
    """F(Y), and for a pair F(Y) − F_level(Y − D). The level has this `drift`, and Y has `gap` more."""
    sigma, f = equation.coefficients.sigma, equation.coefficients.reaction
    y, d = state.real, state.imag
    of_y, of_d = -equation.damping * (y - equation.free), -equation.damping * d
    if drift != 0.0 or gap != 0.0:
        factor = sigma.value(sigma.shape, y)
        of_y, of_d = of_y + (drift + gap) * factor, of_d + gap * factor
        of_d += drift * sigma.drop(sigma.shape, y, d) if paired else 0.0
    if equation.reacts:
        of_y += f.value(f.shape, y)
        of_d += f.drop(f.shape, y, d) if paired else 0.0
    return complex(of_y, of_d)


@compiled(forceinline=True)
def _nudge(y: float, direction: float) -> float:
    """A small change of y, over which a slope is taken."""
    return math.copysign(1e-7 * abs(y) + 1e-150, direction)


@compiled(forceinline=True)
def _decay(equation: _Equation, paired: bool, state: complex, error: float, duration: float) -> tuple[complex, float]:
    """The flow of the damping alone."""
    if equation.damping == 0.0:
        return state, error
    factor = exp(-equation.damping * duration)
    y, d = equation.free + factor * (state.real - equation.free), factor * state.imag
    made = abs(d) if paired else abs(y - equation.free) + abs(y)
    return complex(y, d), factor * error + ROUNDING * (1 + equation.damping * duration) * made


@compiled(forceinline=True)
def _along_tangent(
    equation: _Equation, drift: float, y: float, speed: float, slope: float, duration: float
) -> tuple[float, float]:
    """The exact flow of F's tangent at y, and its error, as judged by how far F is from the tangent near the end."""
    change = speed * (math.expm1(slope * duration) / slope if slope != 0.0 else duration) if speed != 0.0 else 0.0
    residual = abs(_velocity(equation, drift, 0.0, False, complex(y + change, 0.0)).real - speed - slope * change)
    if slope * duration < -1.0:  # the tangent may end in a stretch where F is 0, which Y itself never enters
        near = 0.999 * change
        residual += abs(_velocity(equation, drift, 0.0, False, complex(y + near, 0.0)).real - speed - slope * near)
    return y + change, residual * (min(duration, -1 / slope) if slope < 0.0 else duration)


@compiled()
def _adaptive_flow(
    equation: _Equation,
    drift: float,
    gap: float,
    paired: bool,
    state: complex,
    error: float,
    duration: float,
    stages: np.ndarray,
) -> tuple[complex, float]:
    """The state after `duration`, and the error of Y or, for a pair, of D. Earlier errors grow by e^(F′·duration)."""
    stages[0], left, step = _velocity(equation, drift, gap, paired, state), duration, duration
    # The stages of a longer step could all miss a narrow stretch in which F falls to 0.
    lipschitz = max(abs(drift), abs(drift + gap)) * equation.sigma_lipschitz + equation.reaction_lipschitz
    longest, first = duration / min(max(lipschitz * duration / 2, 1.0), _MOST_STEPS / 10), abs(state.real)
    for _ in range(_MOST_PAIRED_STEPS if paired else _MOST_STEPS):
        if not (math.isfinite(stages[0].real) and math.isfinite(stages[0].imag)):
            break
        # The slope is taken on the side that Y comes from, since it may be settling on a kink.
        y, speed = state.real - state.imag, stages[0].real - stages[0].imag
        nudge = _nudge(y, speed)
        slope = _velocity(equation, drift, 0.0, True, complex(y, nudge)).imag / nudge
        if not paired and (slope * left < -_STIFF or abs(speed * left) <= _SLIGHT * abs(y)):
            end, missed = _along_tangent(equation, drift, y, speed, slope, left)
            size = max(abs(y), abs(end))
            if missed <= 0.01 * equation.tolerance * size and abs(end - y) <= 2 * _SLIGHT * max(size, first):
                return complex(end, 0.0), error * exp(slope * left) + missed + ROUNDING * size

        step, trial, local = min(step, left, longest), state, 0j
        for row in range(6):
            change = 0j
            for stage in range(row + 1):
                change += _TABLEAU[row, stage] * stages[stage]
            trial = state + step * change
            stages[row + 1] = _velocity(equation, drift, gap, paired, trial)
        for stage in range(7):
            local += step * _TABLEAU[6, stage] * stages[stage]
        of_y, of_d = max(abs(state.real), abs(trial.real), 1e-290), max(abs(state.imag), abs(trial.imag), 1e-290)
        excess = (abs(local.real) / of_y + abs(local.imag) / of_d) / equation.tolerance
        if excess <= 1.0 or step <= _SHORTEST * duration:
            made = abs(local.imag) + ROUNDING * of_d if paired else abs(local.real) + ROUNDING * of_y
            # The slope at a step's start can overstate the growth, if a kink lies within the step.
            error = error * exp(min(slope * step, 1.0)) + made
            state, stages[0], left = trial, stages[6], left - step
            if not left > 0.0:
                return state, error
        step *= min(5.0, max(0.2, 0.9 * excess**-0.2)) if excess < math.inf else 0.2
    return complex(math.nan, math.nan), math.nan


@compiled(forceinline=True)
def _jump(equation: _Equation, paired: bool, before: complex, size: float, own: float) -> tuple[complex, float]:
    """The change by a jump that has the `size` for Y and is `own` for the level, and the factor of earlier errors."""
    sigma, y, d = equation.coefficients.sigma, before.real, before.imag
    factor, fall = sigma.value(sigma.shape, y), sigma.drop(sigma.shape, y, d) if paired else 0.0
    nudge = _nudge(y - d, 1.0)
    slope = sigma.drop(sigma.shape, y - d, nudge) / nudge
    return complex(size * factor, (size - own) * factor + own * fall if paired else 0.0), abs(1 + own * slope)


@compiled(forceinline=True)
def _solve_column(
    equation: _Equation,
    levels: _Levels,
    paths: _Paths,
    path: int,
    column: int,
    paired: bool,
    stages: np.ndarray,
    values: Floats,
    errors: Floats,
) -> None:
    """Y of one level at the observed times or, if it is paired, its difference from the reference."""
    drift, gap, leader = levels.drift[column], levels.gap[column] if paired else 0.0, 0 if paired else column
    j, last, begin, error = paths.start[path], paths.start[path + 1], levels.begin[leader], 0.0
    now = min(begin, paths.t[j]) if j < last else begin  # a user's jumps may come before the drift begins
    if drift == 0.0 and gap == 0.0 and not equation.reacts:
        begin = math.inf
    state = before = complex(equation.free, 0.0)
    for k in paths.order:
        is_read = False
        while not is_read:
            while j < last and paths.z[j, leader] == 0.0 and paths.z[j, column] == 0.0:
                j += 1
            is_read = j == last or paths.t[j] >= paths.times[k]
            until = paths.times[k] if is_read else paths.t[j]
            if until > now:  # tied jumps all read the Y before them
                if now < begin:
                    state, error = _decay(equation, paired, state, error, min(until, begin) - now)
                if until > begin:
                    duration = until - max(now, begin)
                    state, error = _adaptive_flow(equation, drift, gap, paired, state, error, duration, stages)
                before, now = state, until
            if not is_read:
                change, growth = _jump(equation, paired, before, paths.z[j, leader], paths.z[j, column])
                made = abs(state.imag) + abs(change.imag) if paired else abs(state.real) + abs(change.real)
                state, error, j = state + change, growth * error + ROUNDING * made, j + 1
        values[path, column, k], errors[path, column, k] = state.imag if paired else state.real, error


@compiled(types.void(*_ARGUMENTS, _B[:, ::1], _B, types.complex128[::1], _F[:, :, ::1], _F[:, :, ::1]))
def _sweep(
    equation: _Equation,
    levels: _Levels,
    paths: _Paths,
    wanted: Bools,
    paired: bool,
    stages: np.ndarray,
    values: Floats,
    errors: Floats,
) -> None:
    for path in range(len(wanted)):
        for column in range(wanted.shape[1]):
            if wanted[path, column]:
                _solve_column(equation, levels, paths, path, column, paired, stages, values, errors)
