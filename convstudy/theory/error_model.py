"""A model of the error: the distance between any two levels for σ = 1, to a few per cent.

It serves every kernel, scheme and p. Errors can be measured only up to the reference, and ratios of these distances
extrapolate them to the limit. If σ and Y0 vary, σ(Y0) takes the place of 1.
"""

import math
from dataclasses import replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from convstudy.model.kernels.base import Kernel
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.theory.bounds import Bounds
from convstudy.theory.jump_sizes import JumpSizes
from convstudy.theory.kernel_quadrature import (
    PER_CELL,
    FarField,
    Quadrature,
    log_nodes,
    modulation_at,
    near_field_rule,
    sigma_at,
)
from convstudy.theory.poisson_integral import PointMasses, PoissonIntegral, log_abs

Parts = list[tuple[PointMasses, PointMasses]]


class ErrorModel:
    """L^p distances at the point (t, x), between any of `levels` and their limits. The first level is the finest."""

    _adding = 2.0  # the sizes of independent parts add in this power
    _size_ratio, _per_cell = 2.0, PER_CELL  # how finely the jump sizes and the far field are resolved

    def __init__(self, bounds: Bounds, levels: tuple[Level, ...], t: float, x: Floats) -> None:
        self._bounds, self._approximation, self._p = bounds, bounds.approximation, self._power(bounds)
        self._levels, self._t, self._x = levels, t, x
        self._region = self._approximation.region(levels[0])
        common = 1.0 if self._approximation.one_signed else 2.0
        self._sizes = JumpSizes(self._approximation.jumps, self._p, common, bounds.by_scaling, self._size_ratio)

    def _power(self, bounds: Bounds) -> float:
        """The power of G for which the quadrature rules are made."""
        return bounds.p

    def log_norm(self, coarse: Level, fine: Level) -> float:
        """The logarithm of (E|Y_fine − Y_coarse|^p)^(1/p), with the root also for p < 1."""
        approximation, equation, jumps = self._approximation, self._approximation.equation, self._approximation.jumps
        cut, small, outer, mean, white = approximation.value(fine), Parts(), Parts(), 0.0, 0.0
        if approximation.value(coarse) != cut:
            near = self._near_jumps.within(self._region, coarse)
            small.append((near.kernel_values, self._sizes(approximation.value(coarse), cut)))
            if not approximation.compensated:
                mean += approximation.lacking_mean(coarse, fine) * near.integral(1.0)
        grows = not coarse.same_region(fine)
        if grows:
            even, far = self._far_sources
            is_modulated, far = far is not even, far.within(self._region, fine, without=coarse)
            even = even.within(self._region, fine, without=coarse) if is_modulated else far
            cuts = [jumps.nothing, cut]
            if equation.noise.is_stable and cut == jumps.everything:  # no moment is finite over all its sizes at once
                cuts.insert(1, approximation.value(self._levels[0]))
            outer += [(far.kernel_values, self._sizes(*ends)) for ends in pairwise(cuts)]
            drift = equation.drift + approximation.lacking_reaction
            of_jumps = approximation.mean(fine) - equation.drift
            mean += drift and drift * even.integral(1.0)
            mean += of_jumps * far.integral(1.0) if math.isfinite(of_jumps) else 0
            white = equation.gaussian and math.sqrt(equation.gaussian * even.integral(2.0))

        positive = approximation.one_signed and not (grows and (equation.drift or approximation.lacking_reaction))
        parts = self._log_parts(small, outer, positive, mean, white)
        if coarse.mesh != fine.mesh:
            parts += self._log_mesh_parts(coarse, fine)
        return float(np.logaddexp.reduce(self._adding * np.array(parts)) / self._adding)

    def _log_mesh_parts(self, coarse: Level, fine: Level) -> list[float]:
        """The same for the lattice's errors on a drift and on white noise."""
        kernel, (drift, white) = self._approximation.equation.kernel, self._bounds.of_mesh(coarse, fine)
        coarsest = max(level["mesh"] for level in self._levels)
        peaked = white and (kernel.critical_p != math.inf or kernel.decay_rate * coarsest > 0.25)
        return [log_abs(drift), log_abs(self._between_meshes(coarse, fine) if peaked else white)]

    def _log_parts(self, small: Parts, outer: Parts, positive: bool, mean: float, white: float) -> list[float]:
        """The logarithms of the sizes of the difference's independent parts.

        These are the `small` jumps and those in the `outer` region, their `mean` unless all terms are `positive`, and
        white noise with the standard deviation `white`.
        """
        if self._p > 2:  # the parts are far from adding in squares, so the moment is that of their sum
            equation = self._approximation.equation
            sign = equation.noise.sign if equation.kernel.nonnegative else 0
            jumps = PoissonIntegral(small + outer, symmetric=not sign)
            return [jumps.log_high_moment(self._p, None if positive else (sign or 1) * mean, white) / self._p]
        of_jumps = PoissonIntegral(small + outer, symmetric=not positive).log_moment(self._p) / self._p
        return [of_jumps, log_abs(0.0 if positive else mean), log_abs(white)]

    def _between_meshes(self, coarse: Level, fine: Level) -> float:
        """The standard deviation of white noise's part. Near a peak of G, the meshes' errors are correlated."""
        equation, region = self._approximation.equation, self._approximation.region(coarse)
        kernel = equation.kernel
        lag, offset, volume = log_nodes(kernel.dim, self._t - region.start, 1e-7 * region.diameter, region.diameter)
        s, y = self._t - lag, self._x - offset

        def on_lattice(mesh: float) -> Floats:
            if not mesh:
                return kernel(self._t, self._x, s, y)
            step, delay, _ = kernel.lattice_for(mesh)
            acts = np.floor(s / mesh) * mesh + delay
            centre = region.centre
            return kernel(self._t, self._x, acts, centre + (np.floor((y - centre) / step) + 0.5) * step)

        squares = volume * (on_lattice(coarse["mesh"]) - on_lattice(fine["mesh"])) ** 2
        return math.sqrt(equation.gaussian * squares[region.norm(y) <= region.radius].sum())

    def jumps_between(self, coarse: Level, fine: Level) -> float:
        """About how many jumps near enough to matter `fine` has on a path and `coarse` lacks."""
        counts = [self._approximation.jumps.count(self._approximation.value(level)) for level in (coarse, fine)]
        return (counts[1] - counts[0]) * self._near.volume * self._approximation.intensity(self._levels[0])[0]

    @property
    def drifting(self) -> bool:
        """Whether the errors' ratios to these distances may change from level to level."""
        return self._approximation.equation.additive_sigma is None

    @cached_property
    def typical_size(self) -> float:
        """The mean of |σ(Y0)|, which is a factor in these distances."""
        nodes = self._near
        return float(sigma_at(self._approximation.equation, nodes) @ nodes.mass / (nodes.mass.sum() or 1.0)) or 1.0

    def lost_mass(self, coarse: Level, fine: Level) -> float:
        """The share of ∫∫|G| over the region of `fine` that lies outside that of `coarse`."""
        kernel, region = self._approximation.equation.kernel, self._region
        near = near_field_rule(kernel, 1.0, self._t, self._x, self._t - region.start, region.diameter)
        lost = self._far.within(region, fine, without=coarse).integral(1.0)
        return lost and lost / (lost + float(near.within(region, coarse).mass.sum()))

    def held_mass(self, coarse: Level, fine: Level) -> float:
        """The share of ∫∫|G| between two levels' pasts that lies within their domain."""
        far = self._far.where((-fine["past"] <= self._far.t) & (self._far.t < -coarse["past"]))
        return far.within(self._region, fine).integral(1.0) / (far.integral(1.0) or 1.0)

    @cached_property
    def _near_jumps(self) -> Quadrature:
        return self._sources(self._near)[1]

    @cached_property
    def _near(self) -> Quadrature:
        kernel, region = self._approximation.equation.kernel, self._region
        nodes = near_field_rule(kernel, self._p, self._t, self._x, self._t - region.start, region.diameter)
        return nodes.within(region, self._levels[0])

    @cached_property
    def _far_sources(self) -> tuple[Quadrature, Quadrature]:
        return self._sources(self._far)

    @np.errstate(over="ignore")
    def _sources(self, nodes: Quadrature) -> tuple[Quadrature, Quadrature]:
        """The rule with G·σ(Y0) in place of G, for a drift and white noise; and times the modulation, for jumps."""
        equation = self._approximation.equation
        size = sigma_at(equation, nodes)
        even = replace(nodes, height=nodes.height * size, mass=nodes.mass * size**self._p)
        if equation.intensity is None:
            return (even := _usable(even)), even
        return _usable(even), _usable(replace(even, mass=even.mass * modulation_at(equation, nodes)))

    @cached_property
    def _far(self) -> Quadrature:
        kernel = self._approximation.equation.kernel
        cells = FarField(self._region, self._levels, [self._t], kernel.decay_rate)
        smallest = min(self._levels, key=lambda level: (self._region.domain.radius_of(level), -level.start_time))
        return cells.rule(kernel, self._p, self._t, self._x, smallest, self._per_cell)


class QuantileModel(ErrorModel):
    """The same for the quantile `share` of the distance, which takes the place of the norm."""

    def __init__(self, bounds: Bounds, levels: tuple[Level, ...], t: float, x: Floats, share: float) -> None:
        super().__init__(bounds, levels, t, x)
        self._share = share

    def _power(self, bounds: Bounds) -> float:
        return low_power(bounds.approximation.equation.kernel)

    def _log_parts(self, small: Parts, outer: Parts, positive: bool, mean: float, white: float) -> list[float]:
        equation, finest = self._approximation.equation, self._levels[0]
        sign = equation.noise.sign * equation.kernel.nonnegative
        has_mean = equation.noise.moment_limit > 1 or all(level.same_region(finest) for level in self._levels)
        if positive or not (sign and has_mean):
            return [
                PoissonIntegral(small + outer, not positive).log_quantile(self._share, 0.0 if positive else mean, white)
            ]
        return [PoissonIntegral(small + outer).log_quantile(self._share, sign * mean, white, centred=True)]


def _usable(nodes: Quadrature) -> Quadrature:
    return nodes.where((nodes.mass > 0) & (nodes.mass < math.inf) & (nodes.height > 0))


def low_power(kernel: Kernel) -> float:
    """A power of G whose quadrature rule also covers G's tail, where a typical path may have its nearest jumps."""
    return ((kernel.least_p or 0.0) + 1) / 2
