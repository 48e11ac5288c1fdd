"""A model of a built-in grid method's error: its value if σ is constant and the reaction linear.

The error is then a Poisson integral of G − K, with K the grid's response to one jump, plus the error of the mean. G − K
comes from quadrature, and its signs are taken to be random. σ and the reaction's tangent are taken at Y0. No simulated
path enters.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats, Ints
from convstudy.sampling.approximation import Approximation
from convstudy.solver.methods.base import GridMethod, LevelSolver
from convstudy.solver.methods.element_solver import ElementSolver
from convstudy.solver.methods.stepping import ModalSolver
from convstudy.theory.element_response import ElementResponse
from convstudy.theory.grid_errors import grid_mean, true_mean
from convstudy.theory.jump_sizes import JumpSizes
from convstudy.theory.kernel_quadrature import kronecker_points
from convstudy.theory.poisson_integral import PointMasses, PoissonIntegral

_SPACING = 1 / 160  # of the lags, in a variable that grows like a quarter of their logarithm
_OFFSETS = 48  # at each lag
_OLD, _GOLDEN = 12, (math.sqrt(5) - 1) / 2  # from so many steps on, a step has too few lags to resolve it
_PLACES_FOR_MEAN = 8
_MOST_MODES = {1: 1025, 2: 129}  # on an axis, for the time that the quadrature takes
_VALUES_AT_ONCE = 2**19


@dataclass(frozen=True, eq=False)
class GridErrorModel:
    """The errors at the time `t` and one place (1, d), or on average over several places."""

    approximation: Approximation
    method: GridMethod
    t: float
    places: Floats

    def serves(self, level: Level) -> bool:
        """Whether a level is the exact solution, or a built-in method's grid that is not too large."""
        if not level.on_grid:
            return True
        if elements := self._elements(level):
            return elements.is_affordable
        solver = self._solver_for(level)
        return isinstance(solver, ModalSolver) and solver.modes.count <= _MOST_MODES[self.places.shape[1]]

    def norm(self, p: float, coarse: Level, fine: Level) -> float:
        """(E|Y_fine − Y_coarse|^p)^(1/p) for two levels with the same jumps. The squares of its three parts add."""
        jumps, mean, deviation = self._parts(JumpSizes(self.approximation.jumps, p, 2.0), coarse, fine)
        normal = 2 ** (p / 2) * math.gamma((p + 1) / 2) / math.sqrt(math.pi)  # E|N|^p of a standard normal law
        return math.hypot(math.exp(jumps.log_moment(p) / p), mean, normal ** (1 / p) * deviation)

    def quantile(self, share: float, coarse: Level, fine: Level) -> float:
        """The quantile of |Y_fine − Y_coarse|."""
        jumps, mean, deviation = self._parts(JumpSizes(self.approximation.jumps, 0.5, 2.0, spread=True), coarse, fine)
        return math.exp(jumps.log_quantile(share, mean, deviation))

    def _parts(self, sizes: JumpSizes, coarse: Level, fine: Level) -> tuple[PoissonIntegral, float, float]:
        """The difference's part from the jumps, its mean, and the standard deviation of its part from white noise."""
        approximation, (volumes, values, mean) = self.approximation, self._difference(coarse, fine)
        kernel = PointMasses(np.log(values), np.log(volumes * approximation.intensity(coarse)[0]))
        jumps = PoissonIntegral([(kernel, sizes(approximation.jumps.nothing, approximation.value(coarse)))], True)
        return jumps, mean, math.sqrt(approximation.equation.gaussian * volumes @ values**2)

    @cached_property
    def _y0(self) -> Floats:
        return self.approximation.equation.free(np.array([self.t]), self.places[:1])

    @cached_property
    def _sigma(self) -> float:
        return float(self.approximation.equation.sigma(self._y0)[0]) or 1.0

    @cached_property
    def _tangent(self) -> tuple[float, float]:
        """The reaction's tangent source + slope·u. Here u is Y with an initial condition, and else Y − Y0."""
        equation, nudge = self.approximation.equation, 1e-6 * (1 + abs(self._y0[0]))
        if not equation.reaction_term:
            return 0.0, 0.0
        value, nudged = equation.reaction_term(self._y0 + np.array([0.0, nudge]))
        slope = (nudged - value) / nudge
        return value if equation.initial is None else value - slope * self._y0[0], slope

    @cached_property
    def _known(self) -> dict[tuple[Level, Level], tuple[Floats, Floats, float]]:
        return {}

    def _difference(self, coarse: Level, fine: Level) -> tuple[Floats, Floats, float]:
        """The volumes and values of |σ·(K_fine − K_coarse)|, and the difference of the means. They serve every p."""
        if (coarse, fine) not in self._known:
            lags, x, y, volumes = self._rule(coarse)
            values = np.abs(self._sigma * (self._response(fine, lags, x, y) - self._response(coarse, lags, x, y)))
            means = self._means(fine) - self._means(coarse)
            kept = (values * volumes > 0) & np.isfinite(values)
            self._known[coarse, fine] = volumes[kept], values[kept], math.sqrt(np.mean(np.square(means)))
        return self._known[coarse, fine]

    def _rule(self, level: Level) -> tuple[Floats, Floats, Floats, Floats]:
        """Lags (m,), their observed places (m, d), the jumps' places (m, n, d) and the volumes (m, n).

        Lags are log-uniform above the level's step. An offset u has the density ∝ s/(s + |u|)², with s the kernel's
        spread over the lag. So all levels have the same rule on their own scales, and its error hardly moves a slope.
        """
        equation, region = self.approximation.equation, self.approximation.region(level)
        step = equation.horizon / level["steps"]
        end = math.asinh((self.t / step) ** (1 / 4))
        edges = np.append(np.arange(0.0, end, _SPACING), end)
        ages = np.sinh((edges[:-1] + edges[1:]) / 2) ** 4
        # An old jump's error depends on its place within the step, so those places are spread evenly.
        lags = step * np.where(ages < _OLD, ages, np.floor(ages) + _GOLDEN * np.arange(len(ages)) % 1)
        x = np.resize(self.places, (len(lags), equation.dim))
        spread = 2 * np.array([*map(equation.kernel.spread_after, lags)])[:, None, None]
        place = 0.0 if equation.kernel.is_periodic else (x - region.centre)[:, None]
        left, right = (room / (spread + room) for room in (region.radius + place, region.radius - place))
        uniforms = kronecker_points(len(lags) * _OFFSETS, equation.dim).reshape(len(lags), _OFFSETS, -1)
        signed, low = (left + right) * uniforms - left, region.centre - region.radius
        y = low + (x[:, None] + spread * signed / (1 - np.abs(signed)) - low) % (2 * region.radius)
        areas = (spread * (left + right) / (1 - np.abs(signed)) ** 2).prod(axis=2) / _OFFSETS
        return lags, x, y, areas * step * np.diff(np.sinh(edges) ** 4)[:, None]

    def _response(self, level: Level, lags: Floats, x: Floats, y: Floats) -> Floats:
        """G, or a grid's K after the steps that have begun within the lag."""
        if not level.on_grid:
            pairs = lags.repeat(_OFFSETS), x.repeat(_OFFSETS, axis=0), np.zeros(y[..., 0].size), np.concatenate(y)
            return self.approximation.equation.kernel(*pairs).reshape(-1, _OFFSETS)
        dt, elements = self.approximation.equation.horizon / level["steps"], self._elements(level)
        steps = np.ceil(lags / dt).astype(np.int64)
        values = elements(steps, x, y) if elements else self._sum_over_modes(level, steps, x, y)
        return values * (1 + self._tangent[1] * dt) ** (steps[:, None] - 1)

    def _sum_over_modes(self, level: Level, steps: Ints, x: Floats, y: Floats) -> Floats:
        """Σ a^steps·φ(x)·φ(y)."""
        solver, parts = self._solver(level), []
        count = 1 + len(steps) * max(solver.factors.size, _OFFSETS * solver.modes.count) // _VALUES_AT_ONCE
        for some in np.array_split(np.arange(len(steps)), count):
            c = solver.powers(steps[some]) * solver.rows(x[some])
            seen = solver.seen(np.concatenate(y[some]))
            axes = [solver.modes(axis).reshape(len(some), _OFFSETS, -1) for axis in seen.T]
            parts.append(((c[:, None] if len(axes) == 1 else axes[0] @ c) * axes[-1]).sum(axis=2))
        return np.vstack(parts)

    def _means(self, level: Level) -> Floats:
        places = self.places[:_PLACES_FOR_MEAN]
        if not level.on_grid:
            return np.array([true_mean(self.approximation, level, self._sigma, self.t, x) for x in places])
        if elements := self._elements(level):
            return elements.means(self._sigma, self.t, places, *self._tangent)
        return np.array([grid_mean(self._solver(level), self._sigma, self.t, x, *self._tangent) for x in places])

    def _elements(self, level: Level) -> ElementResponse | None:
        solver = self._solver_for(level)
        return ElementResponse(solver) if isinstance(solver, ElementSolver) else None

    @cached_property
    def _solver_for(self) -> Callable[[Level], LevelSolver]:
        return cache(partial(self.method.solver_for, self.approximation))

    def _solver(self, level: Level) -> ModalSolver:
        solver = self._solver_for(level)
        assert isinstance(solver, ModalSolver)
        return solver
