"""A jump's effect z·σ(Y(τ−, y))·φ(y, ξ) as coefficients of waves, with a measured error.

A jump gets more nodes until two quadrature rules agree, and more modes until the last shell of coefficients shows that
the rest has no influence. Errors are per unit of |z|·max |σ(Y)|.
"""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from convstudy.model.equation import Equation
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.peaks import Field
from convstudy.sampling.field_costs import MOST_NODES, MOST_RINGS
from convstudy.solver.field import loops
from convstudy.solver.field.influence import EDGES, GONE, Influence, Shells
from convstudy.solver.field.limits import ROUNDING, slope_of
from convstudy.solver.field.quadrature import NODES, Profile, Rules, profile
from convstudy.solver.field.waves import Waves, on_modes, places_of, transformed

_MOST_PRODUCT = {1: 2e6, 2: 1.5e5}  # of the rings and a panel's nodes, by dimension. It bounds a jump's time
_COARSEST = 1e-4  # the relative error of the smallest jumps
# Across a kink of σ the error falls only like 1/nodes², so refining ends early, and two rules may agree by chance.
_AT_KINKS, _KINK_SAFETY = 2e-5, 5.0


class Effect(NamedTuple):
    """The coefficients of σ(Y)·φ in some `columns`, where max |σ(Y)| is `heights`. z has an entry for every column.

    `peak` is that of the response at the next reading. `miss` is the `error` if that is too large, and else 0.
    """

    columns: Ints
    z: Floats
    coefficients: Floats
    heights: Floats
    peak: float
    error: float
    miss: float


class Goal(NamedTuple):
    """The error that a jump is `allowed`, and that at which refining stops. It starts with `shells` shells."""

    allowed: float
    enough: float
    peak: float
    digits: float
    shells: float


@dataclass(frozen=True, eq=False)
class Tail:
    """The rings from `count` on, of a jump so shortly before a reading that they cannot all be held.

    For them σ(Y) counts as constant, so that they are those of the response K times `sizes` = z·σ(Y(τ−, ξ)).
    `errors` (columns, shells) bounds the amplitudes that this misses.
    """

    t: float
    x: Floats
    count: int
    sizes: Floats
    errors: Floats


class Jumps:
    """The jumps of one path: their times t, places x and sizes z (n, L), and their numbers among its `events`."""

    def __init__(
        self, equation: Equation, waves: Waves, shells: Shells, free: Field | float, t: Floats, x: Floats, z: Floats
    ) -> None:
        assert equation.correlation is not None
        self._equation, self._correlation, self._dim = equation, equation.correlation, equation.dim
        self._waves, self._shells, self._free = waves, shells, free
        self._t, self._x, self._z = t, x, z
        self._tails: list[Tail] = []

    def set_goals(self, influence: Influence, events: Ints, tolerance: float) -> None:
        """Share out the tolerance. A jump far below the mean size of the earlier ones needs fewer digits."""
        sizes, growth = np.abs(self._z), self._equation.kernel.decay_rate * (self._t - self._t[-1:])[:, None]
        earlier = np.exp(np.logaddexp.accumulate(np.log(sizes) + growth) - growth)
        slack = np.where(sizes > 0, earlier / (sizes * (sizes > 0).sum(axis=0)), np.inf).min(axis=1)
        share = tolerance / 8  # there are four sources of error, and the slack can double their sum
        relative = np.minimum(share * np.fmax(slack, 1.0), max(_COARSEST, share))

        self._influence, self._direct = influence.of_added[events], influence.direct[events]
        self._beyond, self._beyond_of = influence.beyond(self._influence), influence.beyond
        peaks, last_peaks = influence.peaks[events], influence.last_peaks[events]
        allowed = relative * last_peaks + ROUNDING * (peaks + self._direct[:, 0] * self._shells.volumes[0])
        enough = np.maximum(allowed, _AT_KINKS * last_peaks) if self._equation.sigma_has_kink else allowed
        # If σ(Y) were constant, the coefficients would be as large as q. The first guess has at least two shells.
        suffices = self._beyond[:, 2:] * self._shells.q[1 : influence.count - 1] <= allowed[:, None]
        suffices[:, -1] = True
        goals = np.array([allowed, enough, peaks, np.ceil(-np.log(relative)), 2 + suffices.argmax(axis=1)])
        self._goals = [Goal(*goal) for goal in goals.T.tolist()]

    def effect(self, jump: int, columns: Ints, before: Floats) -> Effect:
        """The effect of a jump on these columns, whose V has the amplitudes `before`."""
        waves, dim, goal, place = self._waves, self._dim, self._goals[jump], self._x[jump].tolist()
        influence, beyond = self._influence[jump], self._beyond[jump]
        of_profile = profile(self._correlation, dim, int(goal.digits))
        first_sizes = _first_sizes(of_profile, waves, self._shells)
        most_shells = min(len(first_sizes), len(influence)) - 1
        shells, size, rounding, heights = int(goal.shells), 1, 0.0, np.empty(len(columns))
        while True:
            shells = min(shells, most_shells)
            size, count = max(size, first_sizes[shells]), int(EDGES[shells])
            rules = of_profile.rules(waves, place, size, has_seam=callable(self._free))
            y, sigma, (fine, coarse) = self._integrate(self._t[jump], rules, before, count)
            against = waves.weights, influence, self._shells.of_ring, EDGES[shells - 1]
            of_nodes, edge = loops.compare(fine, coarse, sigma, *against, heights)
            of_modes = edge * float(beyond[shells])
            if max(of_nodes, of_modes) <= goal.allowed:
                break
            # Near a zero of σ, the rounding of Y may be all that is seen.
            amplified = np.abs(y).max(axis=(1, 2)) / np.where(heights > 0, heights, np.inf)
            rounding = ROUNDING * goal.peak * slope_of(self._equation) * float(amplified.max())
            enough, nodes = max(goal.enough, rounding), NODES[size + 2]
            has_room = nodes <= MOST_NODES[dim] and nodes * max(count, before.shape[2]) <= 2 * _MOST_PRODUCT[dim]
            if of_nodes > enough and has_room:
                size += 2
            elif of_modes > max(enough, of_nodes) and shells < most_shells:
                shells += 2
            else:
                break
        allowed = max(goal.allowed, rounding)
        if of_modes > allowed and shells == most_shells:
            of_readings = edge * float(self._beyond_of(self._direct[jump])[shells])
            if of_readings > allowed:
                self._keep_tail(jump, columns, before, fine, shells)
                of_modes -= of_readings
        safety = _KINK_SAFETY if of_nodes > allowed else 1.0
        error = safety * of_nodes + of_modes + math.exp(-goal.digits) * goal.peak
        miss = error if max(of_nodes, of_modes) > allowed else 0.0
        return Effect(columns, self._z[jump], fine, heights, goal.peak, error, miss)

    def _integrate(self, t: float, rules: Rules, before: Floats, count: int) -> tuple[Floats, Floats, Floats]:
        """Y and σ(Y) at the finer rule's nodes, and both rules' coefficients on the first `count` rings."""
        held = before.shape[2]
        at_nodes = [self._waves.at(axis, max(count, held)) for axis in rules.axes]
        y = transformed(before, [each[:, :held] for each in at_nodes])
        y += self._free_at(t, places_of(rules.axes))[:, None] if callable(self._free) else self._free
        sigma = np.ascontiguousarray(self._equation.sigma(y))
        return y[0], sigma[0], transformed(sigma * rules.weights, [each[:, :count].swapaxes(1, 2) for each in at_nodes])

    def _free_at(self, t: float, places: Floats) -> Floats:
        flat = places.reshape(-1, self._dim)
        values = self._free(np.full(len(flat), t), flat) if callable(self._free) else np.full(len(flat), self._free)
        return values.reshape(places.shape[:-1])

    def _response(self, x: Floats, count: int, lag: float) -> Floats:
        """The coefficients (rows, count) of the response to a unit jump at x."""
        kernel, waves = self._equation.kernel, self._waves.at(x[:, None], count)[..., 0]
        squares = on_modes(self._waves.frequencies[:count] ** 2, self._dim, np.add)
        decay = np.exp(-(kernel.diffusivity * squares + kernel.damping) * lag)  # type: ignore[attr-defined]
        return (waves if self._dim == 1 else np.outer(*waves)) * self._correlation.multiplier(squares) * decay

    def _keep_tail(self, jump: int, columns: Ints, before: Floats, coefficients: Floats, shells: int) -> None:
        t, x, count, outer = self._t[jump], self._x[jump], int(EDGES[shells]), EDGES[shells - 1]
        sigma = self._equation.sigma(self._waves.series(before, x[None])[:, 0] + self._free_at(t, x[None]))
        rest = np.abs(coefficients - sigma[:, None, None] * self._response(x, count, 0.0))
        rest[:, :outer, :outer] = 0.0
        z, envelope = self._z[jump], self._shells.envelope
        sizes, edges = np.zeros((2, len(z)))
        sizes[columns], edges[columns] = z[columns] * sigma, np.abs(z[columns]) * rest.max(axis=(1, 2))
        falling = self._shells.volumes * envelope / envelope[shells - 1]
        falling[:shells] = 0.0
        self._tails.append(Tail(t, x, count, sizes, np.outer(edges, falling)))

    def tails_at(self, t: float, x: Floats) -> tuple[Floats, Floats]:
        """What the tails add to a reading (L, m), and their errors (L,). Readings must come in the order of time."""
        kernel, rates = self._equation.kernel, self._shells.rates
        values, errors = np.zeros((self._z.shape[1], len(x))), np.zeros(self._z.shape[1])
        self._tails = [tail for tail in self._tails if rates[self._shells.of_ring[tail.count]] * (t - tail.t) < GONE]
        for tail in self._tails:
            weights = on_modes(self._waves.weights[: tail.count], self._dim, np.multiply)
            held = self._waves.series((weights * self._response(tail.x, tail.count, t - tail.t))[None], x)[0]
            values += np.outer(tail.sizes, kernel(t, x, tail.t, tail.x) - held)
            errors += tail.errors @ np.exp(-rates * (t - tail.t))
        return values, errors


@functools.lru_cache(maxsize=1024)
def _first_sizes(of_profile: Profile, waves: Waves, shells: Shells) -> list[int]:
    """For each number of shells that a jump can afford, the size of the first rule to try."""
    wanted = of_profile.nodes_for(shells.frequencies, waves.width if waves.has_walls else math.inf)
    sizes, rings, dim = np.searchsorted(NODES, wanted).clip(1, len(NODES) - 3), EDGES[:-1], of_profile.dim
    nodes = np.take(NODES, sizes)
    fits = (rings < MOST_RINGS[dim]) & (nodes <= MOST_NODES[dim]) & (rings * nodes <= _MOST_PRODUCT[dim])
    return sizes[: max(3, np.count_nonzero(fits))].tolist()
