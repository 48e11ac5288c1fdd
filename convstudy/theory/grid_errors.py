"""The exact mean-square error of a built-in grid method in d = 1, for a constant σ.

The error is then a Poisson integral of G − K, with K the grid's own response to a jump. Both are sums over modes, and
the sums over the steps are geometric. A correlation multiplies each of the jump's own modes by q, in G and in K.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import exprel

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.sampling.approximation import Approximation
from convstudy.solver.methods.modes import Modes
from convstudy.solver.methods.stepping import ModalSolver

MOST_CELLS = 256
_LEAST_MODES, _MODES_PER_CELL = 2049, 32  # of G. The part of ∫G·K beyond n modes falls like 1/n²
_LEAST_ERROR = 1e-6  # with a correlation, over the size of Y. The mean's quadrature would show in a smaller one


class ExactGridErrors:
    """E(Y − U)² = (E Y − E U)² + σ²·m_2·∫∫(G − K)², for the grid solution U of one solver and its level's jumps."""

    def __init__(self, solver: ModalSolver) -> None:
        self._solver, self._approximation, self._grid = solver, solver.approximation, solver.grid
        self._kernel: Any = solver.grid.equation.kernel

    @property
    def known(self) -> bool:
        """Whether the formula applies, and is affordable."""
        equation, modulation = self._grid.equation, self._grid.equation.intensity
        plain = not (
            self._approximation.needs_mesh or equation.free_field or (modulation and modulation.constant is None)
        )
        if equation.correlation and self._approximation.has_drift and self._solver.modes.boundary.absorbs:
            return False
        return (
            plain
            and equation.dim == 1
            and equation.additive_sigma is not None
            and self._solver.modes.count <= MOST_CELLS + 1
        )

    def __call__(self, fine: Level, t: float, x: Floats) -> float:
        """‖Y − U‖ for p = 2, where Y is the exact solution for the jumps of `fine`."""
        approximation, solver, grid, level = self._approximation, self._solver, self._grid, self._grid.level
        equation, jumps, intensity = grid.equation, approximation.jumps, approximation.intensity(level)[0]
        steps, sigma = round(t / grid.dt), equation.additive_sigma or 0.0
        a, modes = solver.factors, solver.rows(x[None])[0]
        region = approximation.region(level)
        squared = self._kernel.integral(2.0, t, x, 0.0, region.radius, region.domain)

        if equation.correlation:
            missed = self._missed_by_modes(modes, steps, x)
        else:
            of_grid = grid.dt * (modes**2 * _sum_of_powers(a**2, steps)).sum()
            missed = max(squared - 2 * self._product(modes, steps, x) + of_grid, 0.0)
        kept = jumps.moment(2.0, jumps.nothing, approximation.value(level))
        variance = intensity * (kept * missed + approximation.lacking_moment(2.0, level, fine) * squared)

        mean = true_mean(approximation, fine, sigma, t, x)
        error = math.sqrt(sigma**2 * variance + (mean - grid_mean(solver, sigma, t, x)) ** 2)
        size = abs(mean) + abs(sigma) * math.sqrt(intensity * kept * squared)
        return math.nan if equation.correlation and error < _LEAST_ERROR * size else error

    def _missed_by_modes(self, modes: Floats, steps: int, x: Floats) -> float:
        """∫∫(G − K)² with a correlation. It is summed mode by mode, since the three whole integrals nearly cancel.

        Each of G's modes meets at most one of K's. Beyond the last mode, the terms go on like q²/k².
        """
        dt, (own, of_grid, overlap), true = self._grid.dt, self._overlaps, self._true_modes
        decay = dt * (self._kernel.diffusivity * true.frequencies**2 + self._kernel.damping)
        logs, signs = self._solver.log_factors[of_grid], np.sign(self._solver.factors[of_grid])
        at_x, seen = true(x)[0], overlap * modes[of_grid]
        terms = at_x**2 * steps * exprel(-2 * steps * decay)
        crossed = exprel(-decay[own]) * signs * np.exp(logs) * _geometric_sum(signs, logs - decay[own], steps)
        terms[own] += seen**2 * np.exp(2 * logs) * _geometric_sum(signs**2, 2 * logs, steps)
        terms[own] -= 2 * at_x[own] * seen * crossed

        q, k = self._kernel.correlation.multiplier, np.abs(true.frequencies)
        terms *= dt * q(k**2) ** 2
        nodes = k.max() / 2 * 2 ** np.arange(1 / 64, 24, 1 / 32)
        octaves = (q(nodes**2) ** 2 / nodes).reshape(-1, 32).sum(axis=1)
        beyond = terms[k > k.max() / 2].sum() * octaves[1:].sum() / max(octaves[0], 1e-300)
        return max(float(terms.sum() + beyond), 0.0)

    def _product(self, modes: Floats, steps: int, x: Floats) -> float:
        """∫∫ G·K."""
        dt, (own, of_grid, overlap), true = self._grid.dt, self._overlaps, self._true_modes
        decay = dt * (self._kernel.diffusivity * true.frequencies[own] ** 2 + self._kernel.damping)
        a = self._solver.factors[of_grid]
        over_time = dt * exprel(-decay) * a * (1 + _sum_of_powers(a * np.exp(-decay), steps - 1))
        return float((true(x)[0, own] * overlap * modes[of_grid] * over_time).sum()) if steps else 0.0

    @cached_property
    def _true_modes(self) -> Modes:
        modes = self._solver.modes
        needs_more = self._solver.nodal or self._grid.equation.correlation
        count = max(_LEAST_MODES, _MODES_PER_CELL * modes.count + 1) if needs_more else modes.count
        return Modes(modes.boundary, modes.low, modes.width, count)

    @cached_property
    def _overlaps(self) -> tuple[np.ndarray, np.ndarray, Floats]:
        """The pairs of one of G's modes and one of K's whose product has an integral, and those integrals."""
        solver, grid, true = self._solver, self._grid, self._true_modes
        if not solver.nodal:
            own, of_grid = np.nonzero(true.frequencies[:, None] == solver.modes.frequencies)
            return own, of_grid, np.ones(len(own))
        # A mode's mean over a cell is its value at the node, times a sinc.
        means = true(grid.axis_nodes).T * np.sinc(true.frequencies * grid.h / (2 * math.pi))[:, None]
        overlaps = solver.modes.coefficients(means, grid.cell_count_per_axis)
        own, of_grid = np.nonzero(np.abs(overlaps) > 1e-10)
        return own, of_grid, overlaps[own, of_grid]


def true_mean(approximation: Approximation, level: Level, sigma: float, t: float, x: Floats) -> float:
    """E Y(t, x) for a constant σ and the jumps of `level`, without a reaction."""
    equation, region = approximation.equation, approximation.region(level)
    of_kernel = equation.kernel.integral(1.0, t, x, 0.0, region.radius, region.domain)
    of_noise = approximation.mean(level, approximation.intensity(level)[0])
    return float(equation.free(np.array([t]), x[None])[0] + sigma * of_noise * of_kernel)


def grid_mean(solver: ModalSolver, sigma: float, t: float, x: Floats, source: float = 0.0, slope: float = 0.0) -> float:
    """The same for the solver's grid, with the reaction source + slope·u, where u is what the modes hold.

    A drift is taken at the nodes, while a spectral method projects the jumps.
    """
    approximation, grid, a = solver.approximation, solver.grid, solver.factors
    intensity, steps = approximation.intensity(grid.level)[0], round(t / grid.dt)
    drift = grid.equation.drift + intensity * approximation.jump_drift(grid.level)
    ones = solver.modes.coefficients(np.ones((1, *grid.shape)), grid.cell_count_per_axis)[0]
    of_jumps = (approximation.mean(grid.level, intensity) - drift) * solver.of_even_jumps
    added, gain = grid.dt * (sigma * (drift * ones + of_jumps) + source * ones), a * (1 + slope * grid.dt)
    held = solver.start * gain**steps + added * a * (min(steps, 1) + _sum_of_powers(gain, steps - 1))
    return float(solver.offsets(np.array([t]), x[None])[0] + (solver.rows(x[None])[0] * held).sum())


@np.errstate(all="ignore")
def _sum_of_powers(a: Floats, count: int) -> Floats:
    """a + a² + … + a^count."""
    return np.where(np.abs(1 - a) * count < 1e-9, count, a * (1 - a ** max(count, 0)) / (1 - a))


@np.errstate(all="ignore")
def _geometric_sum(signs: Floats, logs: Floats, count: int) -> Floats:
    """1 + a + … + a^(count − 1) for a = sign·e^log. It keeps its digits where a is very near to 1."""
    alternating = (1 - (-1) ** count * np.exp(count * logs)) / (1 + np.exp(logs))
    return np.where(signs < 0, alternating, count * exprel(count * logs) / exprel(logs))
