"""The distance between any two levels for σ = 1, to a few per cent, for every kernel, scheme and p.

Errors are only measured up to the reference. Ratios of these distances carry them on to the limit. If σ and Y0 vary,
σ(Y0) stands in for 1.
"""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from convstudy.model.kernels.base import Kernel
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.numerics.power_integrals import on_grid
from convstudy.theory.bounds import Bounds
from convstudy.theory.exact import poisson_moment
from convstudy.theory.quantiles import log_quantile
from convstudy.theory.scatter import Outskirts, Scatter, around, log_nodes, rates, sizes
from convstudy.theory.spectrum import Spectrum

_STEP = 0.1


class Piece(NamedTuple):
    """Nodes, and the spectrum of the jumps that lie there. `small` ones are those that a level's cut leaves out."""

    nodes: Scatter
    spectrum: tuple[Floats, Floats]
    small: bool = False


class AdditiveErrors:
    """At the point (t, x), between any of `levels` and their limits. The first of them is the finest."""

    _adding = 2.0  # the power in which the sizes of independent parts add

    def __init__(self, bounds: Bounds, levels: tuple[Level, ...], t: float, x: Floats) -> None:
        self._bounds, self._approximation, self._p = bounds, bounds.approximation, self._power(bounds)
        self._levels, self._t, self._x = levels, t, x
        self._region = self._approximation.region(levels[0])
        dense = 1.0 if self._approximation.one_signed else 2.0
        self._spectrum = Spectrum(self._approximation.jumps, self._p, dense, spread=bounds.by_scaling)

    def _power(self, bounds: Bounds) -> float:
        """That of G in the nodes' masses."""
        return bounds.p

    def log_norm(self, coarse: Level, fine: Level) -> float:
        """The logarithm of (E|Y_fine − Y_coarse|^p)^(1/p), with the root also for p < 1."""
        approximation, equation, p = self._approximation, self._approximation.equation, self._p
        jumps, cut, pieces, mean, white = approximation.jumps, approximation.value(fine), [], 0.0, 0.0
        if approximation.value(coarse) != cut:
            near = self._near_jumps.where(self._near_jumps.within(self._region, coarse))
            pieces.append(Piece(near, self._spectrum(approximation.value(coarse), cut), small=True))
            if not approximation.compensated:
                mean += approximation.band_mean(coarse, fine) * near.integral(1.0, p)
        grows = not coarse.same_region(fine)
        if grows:
            even, far = (
                nodes.where(nodes.within(self._region, fine) & ~nodes.within(self._region, coarse))
                for nodes in self._far_sources
            )
            # All of stable noise's jumps together have no finite moment, so they come in two bands.
            middle = [approximation.value(self._levels[0])] * (equation.noise.is_stable and cut == jumps.everything)
            pieces += [Piece(far, self._spectrum(*band)) for band in pairwise([jumps.nothing, *middle, cut])]
            drift = equation.drift + (equation.reaction_term.size if equation.reaction_term else 0.0)
            of_jumps = approximation.mean(fine) - equation.drift
            mean += drift * even.integral(1.0, p) + (of_jumps * far.integral(1.0, p) if math.isfinite(of_jumps) else 0)
            white = equation.gaussian and math.sqrt(equation.gaussian * even.integral(2.0, p))

        positive = approximation.one_signed and not (grows and (equation.drift or equation.reaction_term))
        parts = self._log_parts(pieces, positive, mean, white)
        if coarse.mesh != fine.mesh:
            parts += self._log_mesh_parts(coarse, fine)
        return float(np.logaddexp.reduce(self._adding * np.array(parts)) / self._adding)

    def _log_mesh_parts(self, coarse: Level, fine: Level) -> list[float]:
        kernel, (drift, white) = self._approximation.equation.kernel, self._bounds.of_mesh(coarse, fine)
        coarsest = max(level["mesh"] for level in self._levels)
        peaked = white and (kernel.critical_p != math.inf or kernel.decay_rate * coarsest > 0.25)
        return [log_abs(drift), log_abs(self._between_meshes(coarse, fine) if peaked else white)]

    def _log_parts(self, pieces: list[Piece], positive: bool, mean: float, white: float) -> list[float]:
        """The sizes of the jumps' sum, of its mean unless all are `positive`, and of white noise."""
        return [_log_norm(pieces, self._p, symmetric=not positive), log_abs(0.0 if positive else mean), log_abs(white)]

    def _between_meshes(self, coarse: Level, fine: Level) -> float:
        """The standard deviation of white noise's part. Near a peak of G, the meshes' errors are correlated."""
        equation, region = self._approximation.equation, self._approximation.region(coarse)
        kernel = equation.kernel
        lag, offset, volume = log_nodes(kernel.dim, self._t - region.start, 1e-7 * region.diameter, region.diameter)
        s, y = self._t - lag, self._x - offset

        def seen(mesh: float) -> Floats:
            if not mesh:
                return kernel(self._t, self._x, s, y)
            step, delay, _ = kernel.lattice_for(mesh)
            acts = np.floor(s / mesh) * mesh + delay
            centre = region.centre
            return kernel(self._t, self._x, acts, centre + (np.floor((y - centre) / step) + 0.5) * step)

        squares = volume * (seen(coarse["mesh"]) - seen(fine["mesh"])) ** 2
        return math.sqrt(equation.gaussian * squares[region.norm(y) <= region.radius].sum())

    @property
    def drifting(self) -> bool:
        """Whether the errors' ratios to these distances may change from level to level."""
        return self._approximation.equation.additive_sigma is None

    @cached_property
    def typical_size(self) -> float:
        """The mean of the |σ(Y0)| that these norms hold."""
        nodes = self._near
        return float(sizes(self._approximation.equation, nodes) @ nodes.mass / (nodes.mass.sum() or 1.0)) or 1.0

    def lost_mass(self, coarse: Level, fine: Level) -> float:
        """The share of ∫∫|G| over the region of `fine` that lies outside that of `coarse`."""
        kernel, region, far = self._approximation.equation.kernel, self._region, self._far
        near = around(kernel, 1.0, self._t, self._x, self._t - region.start, region.diameter)
        lost = far.where(far.within(region, fine) & ~far.within(region, coarse)).integral(1.0, self._p)
        return lost and lost / (lost + float(near.mass[near.within(region, coarse)].sum()))

    def held_mass(self, coarse: Level, fine: Level) -> float:
        """The share of ∫∫|G| between two levels' pasts that lies within their domain."""
        far = self._far.where((-fine["past"] <= self._far.t) & (self._far.t < -coarse["past"]))
        return far.where(far.within(self._region, fine)).integral(1.0, self._p) / (far.integral(1.0, self._p) or 1.0)

    @cached_property
    def _near_jumps(self) -> Scatter:
        return self._sources(self._near)[1]

    @cached_property
    def _near(self) -> Scatter:
        kernel, region = self._approximation.equation.kernel, self._region
        nodes = around(kernel, self._p, self._t, self._x, self._t - region.start, region.diameter)
        return nodes.where(nodes.within(region, self._levels[0]))

    @cached_property
    def _far_sources(self) -> tuple[Scatter, Scatter]:
        return self._sources(self._far)

    @np.errstate(over="ignore")
    def _sources(self, nodes: Scatter) -> tuple[Scatter, Scatter]:
        """With G·σ(Y0) in place of G: for a drift and white noise, and with the modulation for the jumps."""
        size = sizes(self._approximation.equation, nodes)
        even = replace(nodes, height=nodes.height * size, mass=nodes.mass * size**self._p)
        jumps = replace(even, mass=even.mass * rates(self._approximation.equation, nodes))
        even, jumps = (
            some.where((some.mass > 0) & (some.mass < math.inf) & (some.height > 0)) for some in (even, jumps)
        )
        return even, jumps

    @cached_property
    def _far(self) -> Scatter:
        kernel = self._approximation.equation.kernel
        cells = Outskirts(self._region, self._levels, [self._t], kernel.decay_rate)
        smallest = min(self._levels, key=lambda level: (self._region.domain.radius_of(level), -level.start_time))
        return cells.scatter(kernel, self._p, self._t, self._x, smallest)


class AdditiveQuantiles(AdditiveErrors):
    """The same for the quantile `share` of the distance, which takes the place of the norm."""

    def __init__(self, bounds: Bounds, levels: tuple[Level, ...], t: float, x: Floats, share: float) -> None:
        super().__init__(bounds, levels, t, x)
        self._share = share

    def _power(self, bounds: Bounds) -> float:
        return low_power(bounds.approximation.equation.kernel)

    def _log_parts(self, pieces: list[Piece], positive: bool, mean: float, white: float) -> list[float]:
        terms = [
            (np.log(nodes.height), np.log(nodes.mass) - self._p * np.log(nodes.height), *spectrum)
            for nodes, spectrum, _ in pieces
        ]
        equation, finest = self._approximation.equation, self._levels[0]
        sign = equation.noise.sign * equation.kernel.nonnegative
        has_mean = equation.noise.moment_limit > 1 or all(level.same_region(finest) for level in self._levels)
        if positive or not (sign and has_mean):
            return [log_quantile(terms, self._share, not positive, 0.0 if positive else mean, white)]
        return [log_quantile(terms, self._share, False, sign * mean, white, centred=True)]


def low_power(kernel: Kernel) -> float:
    """A power of G for placing nodes, if the jumps that a typical path has nearest may lie far out in G's tail."""
    return ((kernel.least_p or 0.0) + 1) / 2


def log_abs(value: float) -> float:
    return math.log(abs(value)) if value else -math.inf


def _log_norm(pieces: list[Piece], p: float, symmetric: bool) -> float:
    """Of a sum of terms G·z, with G from each piece's nodes and z from its spectrum."""
    grids = []
    for nodes, (log_sizes, log_rates), _ in pieces:
        if len(nodes.mass) and len(log_sizes):
            of_kernel = on_grid(np.log(nodes.height), np.log(nodes.mass), _STEP)
            of_jumps = on_grid(log_sizes, log_rates + p * log_sizes, _STEP)
            grids.append(
                (of_kernel[0] + of_jumps[0], of_kernel[1] + of_jumps[1], np.convolve(of_kernel[2], of_jumps[2]))
            )
    if not grids:
        return -math.inf
    first, log_unit = min(grid[0] for grid in grids), max(grid[1] for grid in grids)
    weights = np.zeros(max(start + len(part) for start, _, part in grids) - first)
    for start, log_scale, part in grids:
        weights[start - first :][: len(part)] += part * math.exp(log_scale - log_unit)
    return (log_unit + log_abs(poisson_moment(first * _STEP - log_unit / p, weights, _STEP, p, symmetric))) / p
