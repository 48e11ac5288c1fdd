"""One path, from event to event. V = Y − Y0 is held as amplitudes of waves, which decay exactly between events."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from convstudy.model.equation import Equation
from convstudy.numerics.arrays import Bools, Floats
from convstudy.numerics.peaks import Field
from convstudy.sampling.field_costs import MOST_RINGS
from convstudy.solver.field import loops
from convstudy.solver.field.influence import Events, Influence, Kind, shells_of
from convstudy.solver.field.jumps import Effect, Jumps
from convstudy.solver.field.limits import ROUNDING, slope_of
from convstudy.solver.field.quadrature import profile
from convstudy.solver.field.steps import Steps
from convstudy.solver.field.waves import Waves, on_interval, on_line


@dataclass(frozen=True, eq=False)
class Path:
    """Jumps in the order of time, with a size z (n, L) for each column, and the random part of Y0.

    If there is a mesh, `nodes` has the sizes of the nodes of its `steps`.
    """

    t: Floats
    x: Floats
    z: Floats
    field: Field | None = None
    steps: Steps | None = None
    nodes: Floats | None = None


class Reading(NamedTuple):
    """Y − Y0 (L, m) and its numerical error. `missed` is the relative error if that is too large, and else 0."""

    values: Floats
    uncertainty: Floats
    missed: float


@np.errstate(all="ignore")
def solve_path(equation: Equation, path: Path, t: Floats, x: Floats, tolerance: float) -> Reading:
    """Read a path at the points (t, x). The tolerance is a share of Σ |z|·max |σ(Y)|·max K over the earlier jumps."""
    acts = path.z.any(axis=1) & (path.t < t.max(initial=-math.inf))
    path = Path(path.t[acts], path.x[acts], path.z[acts], path.field, path.steps, path.nodes)
    if not len(t) or not (len(path.t) or path.steps):
        values, uncertainty = np.zeros((2, path.z.shape[1], len(t)))
        return Reading(values, uncertainty, 0.0)
    tolerance = max(tolerance, ROUNDING)
    waves, is_reached = _waves_for(equation, path, t, x, math.ceil(math.log(4 / tolerance)))
    values, uncertainty, missed = _Flow(equation, waves, path, t, tolerance).read(x)
    values[:, ~is_reached] = 0.0
    return Reading(values, uncertainty, missed if missed > max(tolerance, 10 * ROUNDING) else 0.0)


def _waves_for(equation: Equation, path: Path, t: Floats, x: Floats, digits: int) -> tuple[Waves, Bools]:
    """The waves of the kernel's space, and the points that the noise reaches."""
    assert equation.correlation is not None
    kernel: Any = equation.kernel.uncorrelated

    def count_for(width: float) -> int:
        """Enough waves for any jump, and with room to spare for the grid of the steps."""
        of_grid = 1.1 * width / path.steps.grid.spacing + 300 if path.steps else 1
        return max(MOST_RINGS[equation.dim], 2 ** math.ceil(math.log2(of_grid)))

    if box := kernel.own_space:
        return on_interval(kernel.wall_conditions, box.low, box.width, count_for(box.width)), np.full(len(t), True)

    low, high = path.x.min(axis=0, initial=math.inf), path.x.max(axis=0, initial=-math.inf)
    start, margin = path.t.min(initial=0.0), profile(equation.correlation.squared, equation.dim, digits).reach
    if steps := path.steps:
        low, high = np.minimum(low, -steps.grid.radius), np.maximum(high, steps.grid.radius)
        start, margin = min(start, steps.times[0]), max(margin, 2 * steps.grid.margin * steps.grid.spacing)
    spread = kernel.spread_after(max(t.max() - start, 0.0))
    outside = np.maximum(low - x, x - high).max(axis=1)
    is_reached = outside < margin + 2 * math.sqrt(digits) * spread
    distance = (high - low).max() + outside[is_reached].max(initial=0.0) + margin
    return on_line(distance, spread, digits, count_for(distance)), is_reached


class _Flow:
    """The columns of a path as they go through its events. A column is only brought up to date when it is needed."""

    def __init__(self, equation: Equation, waves: Waves, path: Path, t: Floats, tolerance: float) -> None:
        assert equation.correlation is not None
        kernel: Any = equation.kernel.uncorrelated
        self._equation, self._waves, self._path, self._tolerance = equation, waves, path, tolerance
        self._damping, self._diffusivity = float(kernel.damping), kernel.diffusivity
        self._free = self._free_at if equation.free_constant is None else equation.free_constant
        self._shells = shells_of(waves, equation.dim, kernel.diffusivity, equation.correlation)

        readings, reading_of = np.unique(t, return_inverse=True)
        self._points = np.split(np.argsort(reading_of, kind="stable"), np.cumsum(np.bincount(reading_of))[:-1])
        self._events = events = Events.merged(readings, path.steps.times if path.steps else np.empty(0), path.t)
        is_jump, gains, self._step_rings = events.kinds == Kind.JUMP, np.zeros(len(events.times)), 0
        gains[is_jump] = slope_of(equation) * np.abs(path.z).max(axis=1)
        if path.steps and path.nodes is not None:
            is_step, self._noise = events.kinds == Kind.STEP, path.steps.by_cell(path.nodes)
            gains[is_step] = path.steps.gains(self._noise)[events.numbers[is_step]]
            self._step_rings = path.steps.rings(waves)
        self._influence = Influence(events, self._shells, equation.dim, gains, self._step_rings)
        self._jumps = Jumps(equation, waves, self._shells, self._free, path.t, path.x, path.z)
        self._jumps.set_goals(self._influence, np.flatnonzero(is_jump), tolerance)

        columns = path.z.shape[1]
        counts, times = np.ones(columns, dtype=np.int64), np.full(columns, events.times[0])
        self._state = loops.State(np.zeros((columns, 1, 0)), counts, times, *np.zeros((3, columns)))
        self._last_change: Floats | None = None
        self._make_room(max(64, self._step_rings))

    def _free_at(self, t: Floats, x: Floats) -> Floats:
        values = self._equation.free(t, x)
        return values + self._path.field(t, x) if self._path.field else values

    def _make_room(self, rings: int) -> None:
        columns, rows, held = self._state.amplitudes.shape
        if rings > held:
            amplitudes = np.zeros((columns, rings ** (self._equation.dim - 1), rings))
            amplitudes[:, :rows, :held] = self._state.amplitudes
            self._state, self._scratch = self._state._replace(amplitudes=amplitudes), np.empty((2, rings))
            self._rates = self._diffusivity * self._waves.frequencies[:rings] ** 2

    def read(self, x: Floats) -> Reading:
        """Go through the events. Jumps of the same time are added together, since they do not see each other."""
        z, events = self._path.z, self._events
        every_column, tied = np.arange(z.shape[1]), list[Effect]()
        values, uncertainty = np.zeros((2, z.shape[1], len(x)))
        times, share, missed = [*events.times.tolist(), math.inf], self._tolerance / (8 * len(events.times)), 0.0
        for event, (kind, number) in enumerate(zip(events.kinds.tolist(), events.numbers.tolist(), strict=True)):
            t, columns = times[event], z[number].nonzero()[0] if kind == Kind.JUMP else every_column
            decay = t, self._rates, self._damping
            dropping = self._influence.of_held[event], self._shells.of_ring, share
            rings = loops.flow(self._state, columns, *decay, *dropping, self._scratch)
            if kind == Kind.JUMP:
                tied.append(self._jumps.effect(number, columns, self._state.amplitudes[columns, :rings, :rings]))
            elif kind == Kind.STEP:
                self._step(number)
            else:
                points = self._points[number]
                values[:, points], uncertainty[:, points], miss = self._reading(t, x[points], rings)
                missed = max(missed, miss)
            if times[event + 1] > t:
                for effect in tied:
                    self._make_room(effect.coefficients.shape[2])
                    loops.add(self._state, self._waves.weights, *effect)
                tied.clear()
        return Reading(values, uncertainty, missed)

    def _step(self, number: int) -> None:
        state, rings, steps = self._state, self._step_rings, self._path.steps
        assert steps is not None
        resolved = state.amplitudes[:, :rings, :rings]
        change = steps.change(number, self._waves, resolved, self._noise[number], self._free)
        resolved += steps.amplitudes(change, self._waves)
        if not steps.is_white[number]:
            self._last_change = change
        np.maximum(state.counts, rings, out=state.counts)

    def _reading(self, t: float, x: Floats, rings: int) -> Reading:
        state = self._state
        values, of_tails = self._jumps.tails_at(t, x)
        values += self._waves.series(state.amplitudes[:, :rings, :rings], x)
        if self._path.steps and self._last_change is not None and self._waves.boundary.absorbs:
            values += self._path.steps.near_walls(self._last_change, self._waves, t, x)
        sizes = np.fmax(state.sizes, np.abs(values).max(axis=1))
        missed = np.fmax.reduce((state.misses + of_tails) / sizes, initial=0.0)
        return Reading(values, (state.errors + of_tails + ROUNDING * sizes)[:, None], float(missed))
