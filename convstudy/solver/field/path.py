"""One path, from event to event: V = Y − Y0 is held in eigenfunctions, and a jump adds z·σ(Y(τ−, y))·φ(y, ξ) to it.

Each jump gets as many modes as later jumps and readings can feel of it, and its errors are measured.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from convstudy.model.boundaries import BOUNDARIES
from convstudy.model.equation import Equation
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.peaks import Field
from convstudy.solver.field import loops
from convstudy.solver.field.space import NODES, Box, Profile, places_of, profile, transformed
from convstudy.solver.field.steps import Steps

# By dimension, the most modes on an axis, and the most modes times nodes of a panel.
_MOST_MODES, _MOST_ENTRIES = {1: 2**16, 2: 1024}, {1: 2e6, 2: 2.5e5}
_MOST_NODES = {1: 3000, 2: 300}
_ROUNDING = 2e-14
# Shell k has the modes from _EDGES[k] to _EDGES[k + 1] on an axis.
_EDGES = np.append(np.arange(0, 12, 2), np.ceil(12 * 2 ** (np.arange(72) / 4))).astype(np.int64)
_SHELL = np.searchsorted(_EDGES, np.arange(2 * _MOST_MODES[1]), side="right") - 1


class Path(NamedTuple):
    """Jumps in the order of time with their sizes z (n, L), the random part of Y0, and the sizes of a mesh's nodes."""

    t: Floats
    x: Floats
    z: Floats
    field: Field | None = None
    steps: Steps | None = None
    nodes: Floats | None = None


class Read(NamedTuple):
    """Y − Y0 (L, m), its numerical error, and the least tolerance that was met if that is not the one asked for."""

    values: Floats
    uncertainty: Floats
    missed: float


def digits_of(tolerance: float) -> int:
    return math.ceil(math.log(4 / max(tolerance, _ROUNDING)))


def margin_of(equation: Equation, duration: float, tolerance: float) -> float:
    """The distance from the atoms at which a wall sends back nothing that counts."""
    assert equation.correlation is not None
    kernel, digits = equation.kernel.uncorrelated, digits_of(tolerance)
    reach = profile(equation.correlation, equation.dim, digits).reach
    return max(reach, (reach + 2 * math.sqrt(digits) * kernel.spread_after(duration)) / 2)


@np.errstate(all="ignore")
def solve_path(equation: Equation, path: Path, t: Floats, x: Floats, tolerance: float) -> Read:
    """Read a path at the points (t, x)."""
    values, uncertainty = np.zeros((2, path.z.shape[1], len(t)))
    acts = path.z.any(axis=1) & (path.t < t.max(initial=-math.inf))
    path = path._replace(t=path.t[acts], x=path.x[acts], z=path.z[acts])
    if not len(t) or not (len(path.t) or path.steps):
        return Read(values, uncertainty, 0.0)
    box, near = _box_for(equation, path, t, x, tolerance)
    if not near.any():
        return Read(values, uncertainty, 0.0)
    values[:, near], uncertainty[:, near], missed = _Flow(equation, box, path, t[near], tolerance).read(x[near])
    return Read(values, uncertainty, missed if missed > max(tolerance, 10 * _ROUNDING) else 0.0)


def _box_for(equation: Equation, path: Path, t: Floats, x: Floats, tolerance: float) -> tuple[Box, Any]:
    """The kernel's box or one that stands for all of space, and the points that the noise reaches."""
    kernel: Any = equation.kernel.uncorrelated
    if space := kernel.own_space:
        return Box(kernel.wall_conditions, (space.low,) * equation.dim, space.width, True), np.ones(len(t), dtype=bool)
    first = min(path.t.min(initial=math.inf), path.steps.times[0] if path.steps else math.inf)
    margin = margin_of(equation, max(t.max() - first, 0.0), tolerance)
    if path.steps:
        centre, radius = np.zeros(equation.dim), max(path.steps.grid.radius, np.abs(path.x).max(initial=0.0))
    else:
        centre, radius = (path.x.max(axis=0) + path.x.min(axis=0)) / 2, np.ptp(path.x, axis=0).max() / 2
    distances = np.abs(x - centre).max(axis=1)
    near = distances < radius + 2 * margin
    half = margin + (radius + max(radius, distances[near].max(initial=0.0))) / 2
    return Box(BOUNDARIES["neumann"], tuple((centre - half).tolist()), 2 * half, False), near


@functools.lru_cache(maxsize=1024)
def _limits(rules: Profile, width: float) -> tuple[int, list[int]]:
    """The last shell that a jump can afford, and for each shell the size of the first rule to try."""
    sizes = np.searchsorted(NODES, rules.nodes_for(_EDGES * math.pi / width, width)).clip(1, len(NODES) - 3)
    nodes, dim = np.take(NODES, sizes), rules.dim
    fits = (_MOST_MODES[dim] >= _EDGES) & (nodes <= _MOST_NODES[dim]) & (_EDGES * nodes <= _MOST_ENTRIES[dim])
    return max(2, int(fits.sum()) - 1), sizes.tolist()


@dataclass(frozen=True, eq=False)
class _Tail:
    """The modes from `count` on of a jump just before a reading, for which σ(Y) counts as constant over φ."""

    t: float
    x: Floats
    count: int
    weights: Floats
    errors: Floats
    """For each column and shell, a bound on what that leaves out."""


class _Flow:
    """The coefficients of all columns as they go through a path's events."""

    def __init__(self, equation: Equation, box: Box, path: Path, t: Floats, tolerance: float) -> None:
        assert equation.correlation is not None
        self._equation, self._correlation, self._box, self._path = equation, equation.correlation, box, path
        self._kernel: Any = equation.kernel.uncorrelated
        self._dim, self._tolerance, levels = equation.dim, max(tolerance, _ROUNDING), path.z.shape[1]
        self._readings, self._reading_of = np.unique(t, return_inverse=True)
        slope = equation.sigma.lipschitz
        self._slope = slope if slope is not None and slope < math.inf else 1.0
        self._free = self._free_at if equation.free_constant is None else equation.free_constant
        self._noise = path.steps.by_cell(path.nodes) if path.steps and path.nodes is not None else np.empty(0)
        self._height = (2 / box.width) ** (self._dim / 2)
        self._plan()
        self._counts, self._heights = np.ones(levels, dtype=np.int64), np.empty(levels)
        self._ledger = np.zeros((levels, 4))  # the time, the size of the jumps' effects, the error, and its excess
        self._ledger[:, 0] = self._times[0]
        self._state = np.zeros((levels, 1, 0))
        self._make_room(max(64, path.steps.grid.modes_in(box.width) if path.steps else 0))
        self._tails: list[_Tail] = []

    def _free_at(self, t: Floats, x: Floats) -> Floats:
        values = self._equation.free(t, x)
        return values + self._path.field(t, x) if self._path.field else values

    def _make_room(self, count: int) -> None:
        levels, rows, old = self._state.shape
        if count > old:
            state = np.zeros((levels, count ** (self._dim - 1), count))
            state[:, :rows, :old] = self._state
            self._state, self._scratch = state, np.empty(2 * count)
            self._rates = self._kernel.diffusivity * self._box.frequencies(count) ** 2

    def _plan(self) -> None:
        """Order the events, and find for each how much an error in each shell of modes can change a later reading.

        A mode of frequency k decays like e^(−κk²·lag). A later jump of size z′ turns the share Lip σ·|z′|·q(k) of it
        into a new source. There q is taken to fall no faster than k^(−2), since σ′(Y) may be sharper than φ.
        """
        path, box, dim, readings = self._path, self._box, self._dim, self._readings
        steps = path.steps.times[path.steps.times < readings[-1]] if path.steps else np.empty(0)
        times = np.concatenate([readings, steps, path.t[path.t < readings[-1]]])
        self._order = order = np.argsort(times, kind="stable")
        self._times, self._first_jump = times[order], len(readings) + len(steps)
        times, jumps = self._times, np.flatnonzero(order >= self._first_jump)

        k = (_EDGES[:-1] - (0 if box.boundary.image else 1)).clip(0) * math.pi / box.width
        rates, gaps = self._kernel.diffusivity * k**2, np.diff(times)
        shells = max(4, 2 + np.searchsorted(rates * gaps[gaps > 0].min(initial=1e300), 40))
        k, rates = k[:shells], rates[:shells]
        q = self._correlation.multiplier(k**2)
        envelope = np.maximum(q, 1 / (1 + (k * self._correlation.length) ** 2))
        volumes = np.diff(_EDGES[: len(k) + 1] ** dim) * self._height**2

        following = readings[np.minimum(np.searchsorted(readings, times, side="right"), len(readings) - 1)]
        direct = np.exp(-np.outer(following - times, rates))
        # The peak of the response to a unit jump, at the next reading and at the last.
        peaks, least = direct @ (volumes * q), np.exp(-np.outer(readings[-1] - times, rates)) @ (volumes * q)
        gains = np.zeros((len(times), len(k)))
        sizes = np.abs(path.z[: len(jumps)])
        gains[jumps] = np.outer(self._slope * sizes.max(axis=1) * peaks[jumps], envelope)
        if path.steps:
            felt = envelope * (k * path.steps.grid.spacing < math.pi)
            at_steps = (order >= len(readings)) & (order < self._first_jump)
            gains[at_steps] = np.outer(path.steps.gains(self._noise, self._slope)[: len(steps)], felt)
        exponents = np.outer(times - times[-1], rates)
        later = np.logaddexp.accumulate((np.log(gains) - exponents)[::-1])[::-1]
        after = np.minimum(np.searchsorted(times, times, side="right"), len(times) - 1)
        indirect = np.exp(np.minimum(later[after] + exponents, 0.0))
        direct[order < len(readings)] = 1.0
        self._weights = self._height * (direct + indirect)
        self._held = self._height * (direct + np.exp(np.minimum(later + exponents, 0.0)))

        # What the shells from each one on add up to, if the spectrum has the height 1 in the shell before.
        def beyond(weights: Floats) -> Floats:
            return np.cumsum((weights * volumes * envelope)[:, ::-1], axis=1)[:, ::-1] / np.roll(envelope, 1)

        self._beyond, self._beyond_readings = beyond(direct[jumps] + indirect[jumps]), beyond(direct[jumps])
        self._shells = rates, volumes * envelope, envelope
        # A jump far below the mean size of the earlier ones needs fewer digits.
        growth = self._kernel.decay_rate * (times[jumps] - times[-1])[:, None]
        earlier = np.exp(np.logaddexp.accumulate(np.log(sizes) + growth) - growth)
        slack = np.where(sizes > 0, earlier / (sizes * np.count_nonzero(sizes, axis=0)), np.inf).min(axis=1)
        errors = np.minimum(self._tolerance / 4 * np.fmax(slack, 1.0), max(1e-4, self._tolerance / 4))
        allowed = errors * least[jumps] + _ROUNDING * peaks[jumps]
        enough = self._beyond * np.roll(q, 1) <= allowed[:, None]
        enough[:, :2], enough[:, -1] = False, True
        self._needs = np.column_stack([allowed, peaks[jumps], enough.argmax(axis=1), np.ceil(-np.log(errors))])

    def read(self, x: Floats) -> Read:
        """Go through the events. Jumps of the same time are added together, since they do not see each other."""
        path, readings, everything = self._path, len(self._readings), np.arange(len(self._counts))
        values, uncertainty = np.zeros((2, len(everything), len(x)))
        points = np.split(np.argsort(self._reading_of, kind="stable"), np.cumsum(np.bincount(self._reading_of)))
        share, missed, times = self._tolerance / (4 * len(self._times)), 0.0, [*self._times.tolist(), math.inf]
        waiting, damping = [], float(self._kernel.damping)
        for event, index in enumerate(self._order.tolist()):
            t, jump = times[event], index - self._first_jump
            columns = everything if jump < 0 else path.z[jump].nonzero()[0]
            held = self._state, self._counts, self._ledger, columns
            count = loops.advance(*held, t, self._rates, damping, self._held[event], _SHELL, share, self._scratch)
            if jump >= 0:
                waiting.append(self._jump(event, jump, columns, self._state[columns, :count, :count]))
            elif index < readings:
                at = points[index]
                values[:, at], uncertainty[:, at], excess = self._reading(t, x[at], count)
                missed = max(missed, excess)
            elif path.steps:
                count, step = path.steps.grid.modes_in(self._box.width), index - readings
                some = self._state[:, :count, :count]
                some += path.steps.effect(step, self._box, some, self._noise[step], self._free)
                np.maximum(self._counts, count, out=self._counts)
            if times[event + 1] > t:
                for effect in waiting:
                    self._make_room(effect[1].shape[2])
                    loops.add(self._state, self._counts, self._ledger, *effect)
                waiting.clear()
        return Read(values, uncertainty, missed)

    def _jump(self, event: int, jump: int, columns: Ints, before: Floats) -> tuple[Any, ...]:
        """Project σ(Y)·φ on more nodes and more modes, until two rules agree and the spectrum has died away."""
        box, dim, t, place = self._box, self._dim, self._times[event], self._path.x[jump].tolist()
        allowed, peak, shell, digits = self._needs[jump].tolist()
        rules, shell, size = profile(self._correlation, dim, int(digits)), int(shell), 1
        most, sizes = _limits(rules, box.width if box.is_real else 2 ** (math.ceil(4 * math.log2(box.width)) / 4))
        most, held, heights = min(most, self._beyond.shape[1] - 1), before.shape[2], np.empty(len(columns))
        while True:
            shell = min(shell, most)
            size, count = max(size, sizes[shell]), int(_EDGES[shell])
            axes, weights = rules.rule(box, place, size, not callable(self._free))
            modes = [box.modes(axis, y, max(count, held)).swapaxes(0, 1) for axis, y in enumerate(axes)]
            y = transformed(before, [each[:, :held] for each in modes])
            y += self._free_on(t, places_of(axes))[:, None] if callable(self._free) else self._free
            sigma = np.ascontiguousarray(self._equation.sigma(y))
            fine, coarse = transformed(sigma * weights, [each[:, :count].swapaxes(1, 2) for each in modes])
            against = sigma[0].reshape(len(columns), -1), self._weights[event], _SHELL, _EDGES[shell - 1], heights
            apart, edge = loops.measure(fine, coarse, *against)
            cut = edge / self._height * self._beyond[jump, shell]
            if max(apart, cut) > allowed:  # near a zero of σ, the rounding of Y may be all that is seen
                rounding = self._slope * np.abs(y[0]).max(axis=(1, 2)) / np.where(heights > 0, heights, np.inf)
                allowed = max(allowed, _ROUNDING * peak * rounding.max())
            nodes = NODES[size + 2]
            if apart > allowed and nodes <= _MOST_NODES[dim] and nodes * max(count, held) <= 2 * _MOST_ENTRIES[dim]:
                size += 2
            elif cut > max(allowed, apart) and shell < most:
                shell += 2
            else:
                break
        z = self._path.z[jump]
        if cut > allowed and (of_readings := self._beyond_readings[jump, shell] / self._beyond[jump, shell]) > 1e-3:
            self._keep_tail(t, jump, columns, before, fine, shell)
            cut *= 1 - of_readings
        error = apart + cut + math.exp(-digits) * peak
        return columns, fine, z, heights, (peak, error, error if max(apart, cut) > allowed else 0.0)

    def _free_on(self, t: float, places: Floats) -> Floats:
        flat = places.reshape(-1, self._dim)
        return self._free_at(np.full(len(flat), t), flat).reshape(places.shape[:-1])

    def _point_mass(self, x: Floats, count: int, lag: float) -> Floats:
        """The first coefficients of the response to a unit jump at x, (1, rows, count)."""
        squares, modes = self._box.frequencies(count) ** 2, self._box.modes(-1, x[-1:], count).T
        if self._dim > 1:
            squares, modes = squares[:, None] + squares, modes * self._box.modes(0, x[:1], count)
        decay = np.exp(-(self._kernel.diffusivity * squares + self._kernel.damping) * lag)
        return (modes * self._correlation.multiplier(squares) * decay)[None]

    def _keep_tail(self, t: float, jump: int, columns: Ints, before: Floats, effect: Floats, shell: int) -> None:
        place, count, top = self._path.x[jump], int(_EDGES[shell]), _EDGES[shell - 1]
        sigma = self._equation.sigma(self._box.series(before, place[None])[:, 0] + self._free_on(t, place[None]))
        rest = np.abs(effect - sigma[:, None, None] * self._point_mass(place, count, 0.0))
        rest[:, :top, :top] = 0.0
        weights, edges = np.zeros((2, len(self._counts)))
        weights[columns], edges[columns] = sigma, rest.max(axis=(1, 2)) / self._height
        z, (_, masses, envelope) = self._path.z[jump], self._shells
        errors = np.outer(np.abs(z) * edges, masses / envelope[shell - 1] * (np.arange(len(masses)) >= shell))
        self._tails.append(_Tail(t, place, count, z * weights, errors))

    def _reading(self, t: float, x: Floats, count: int) -> tuple[Floats, Floats, float]:
        values, rates = self._box.series(self._state[:, :count, :count], x), self._shells[0]
        size, error, excess = self._ledger[:, 1:].T
        self._tails = [tail for tail in self._tails if rates[_SHELL[tail.count]] * (t - tail.t) < 40]
        for tail in self._tails:
            held = self._box.series(self._point_mass(tail.x, tail.count, t - tail.t), x)[0]
            values += np.outer(tail.weights, self._equation.kernel(t, x, tail.t, tail.x) - held)
            lost = tail.errors @ np.exp(-(rates + self._kernel.damping) * (t - tail.t))
            error, excess = error + lost, excess + lost
        largest = np.abs(values).max(axis=1)
        uncertainty = np.broadcast_to((error + _ROUNDING * np.fmax(size, largest))[:, None], values.shape)
        return values, uncertainty, float(np.nan_to_num(excess / np.fmax(size, largest)).max())
