"""The heat kernel on a box: a product over the axes, by images at short lags and by eigenfunctions at long ones."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from convstudy.formulas.latex import factor_latex
from convstudy.model.box_flows import BoxHeatFlow
from convstudy.model.correlation import Correlation
from convstudy.model.kernels.base import Kernel
from convstudy.model.kernels.box import UNIT, BoxKernel, FoldedLinks
from convstudy.model.kernels.correlated_heat import CorrelatedBoxHeatKernel
from convstudy.model.kernels.heat import HeatKernel
from convstudy.model.kernels.links import LinkLaw
from convstudy.model.space_time import FreeTerm, Source
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.quadrature import Estimate, exact, integrate, integrate_pieces, integrate_scales

# In the time τ = diffusivity·lag/width². Below it the images leave out e^(−40), and above it six modes do.
_LONG = 0.1
_MODES = np.arange(1, 7)[:, None]


@HeatKernel.register
@dataclass(frozen=True)
class BoxHeatKernel(BoxKernel):
    """What `HeatKernel` returns if it is given a boundary. That class describes the fields."""

    name: ClassVar[str] = "heat"
    _unbounded_kind, _most_dim = HeatKernel, 3
    white_noise_order = 0.25
    nonnegative = delay_cancels = is_heat_in_a_box = has_reaction_grid = True
    decay_key = "damping"
    fast_solver_name = "heat on a box"

    dim: int = 1
    diffusivity: float = 1.0
    damping: float = 0.0
    boundary: str = "none"
    extent: Sequence[float] = UNIT

    @property
    def relative_cost(self) -> float:
        return 3.0 + 4.0 * self.dim

    @property
    def time_scale(self) -> float:
        """diffusivity/width², which turns a lag into the time τ on the unit box."""
        return self.diffusivity / self.own_space.width**2

    @property
    def loss_rate(self) -> float:
        """The rate at which the walls take the mass in the end, which is the first eigenvalue."""
        return self.wall_conditions.absorbs * self.dim * math.pi**2 * self.time_scale

    @property
    def decay_rate(self) -> float:
        return self.damping + self.loss_rate

    def with_decay_rate(self, rate: float) -> Kernel:
        """The damping may come out negative, which the constructor refuses, so the kernel is copied instead."""
        other = copy.copy(self)
        vars(other)["damping"] = rate - self.loss_rate
        return other

    def links(self, p: float) -> LinkLaw | None:
        if not (law := self.unbounded.links(p)):
            return None
        shape = BoxHeatKernel(self.dim, self.diffusivity / p, 0.0, self.wall_conditions.conserving.name, self.extent)
        return FoldedLinks.of(self, law, shape)

    def latex(self) -> str:
        damping = rf"e^{{-{factor_latex(self.damping)}(t-s)}}" if self.damping else ""
        images, width = self._images_latex("g(@)"), f"{factor_latex(4 * self.diffusivity)}(t-s)"
        if self.dim > 1:
            images = r"\prod_i " + images.replace("x", "x_i").replace("y", "y_i")
        return rf"{damping}{images},\ g(u) = e^{{-u^2/({width})}}/\sqrt{{\pi\,{width}}}"

    def flow_of(self, initial: Source) -> FreeTerm:
        return BoxHeatFlow(initial, self.dim, self.diffusivity, self.damping, self.wall_conditions, self.own_space)

    def with_correlation(self, correlation: Correlation) -> Kernel:
        return CorrelatedBoxHeatKernel(self, correlation)

    def compiled_row(self) -> Any:
        return self.weighted_row(1.0, 0.0, self.decay_rate)

    def weighted_row(self, factor: float, power: float, decay: float) -> Any:
        """For factor·lag^power·G, with this rate of decay in place of its own."""
        from convstudy.model.kernels import box_rows

        return box_rows.heat(self.own_space, self.wall_conditions, self.time_scale, factor, power, decay)

    def between(self, lag: Floats, x: Floats, y: Floats, offset: Floats) -> Floats:
        box, values = self.own_space, np.exp(-self.decay_rate * lag)
        for here, there, gap in zip(x.T, y.T, np.abs(offset.T) / box.width, strict=True):
            below, above = (
                (np.minimum(here, there) - box.low) / box.width,
                (box.high - np.maximum(here, there)) / box.width,
            )
            if not self.wall_conditions.image:
                gap = np.where(gap <= 0.5, gap, below + above)
            values = values * self._along(self.time_scale * lag, below, gap, above) / box.width
        return values

    def _along(self, tau: Floats, below: Floats, gap: Floats, above: Floats) -> Floats:
        """Without the first mode's decay, for two places that cut [0, 1] into these three parts."""
        if not self.wall_conditions.image:  # a circle is two intervals, each reflecting at the source
            return _on_interval(4 * tau, 0 * gap, 2 * gap, 1 - 2 * gap, absorbs=False)
        return _on_interval(tau, np.minimum(below, above), gap, np.maximum(below, above), self.wall_conditions.absorbs)

    def _over_box(self, p: float, x: Floats, first: float, last: float, signed: bool) -> Estimate:
        def at(lag: Floats, _: Ints) -> Estimate:
            return self.slice_integrals(p, x, lag).times(np.exp(-p * self.decay_rate * lag))

        return integrate_scales(at, np.array([first]), np.array([last]), tolerance=1e-8).total()

    def slice_integrals(self, p: float, x: Floats, lag: Floats) -> Estimate:
        """∫ G^p dy at each lag, without the decay."""
        box, total, relative = self.own_space, np.ones(len(lag)), np.zeros(len(lag))
        for place in x:
            walls = (place - box.low) / box.width, (box.high - place) / box.width
            value, error = self._axis_slices(
                p, self.time_scale * lag, *(walls if self.wall_conditions.image else (0.5, 0.5))
            )
            total, relative = total * value, relative + error / np.where(value > 0, value, 1.0)
        return Estimate(total, total * relative).times(box.width ** (self.dim * (1 - p)))

    def _axis_slices(self, p: float, tau: Floats, below: float, above: float) -> Estimate:
        """On [0, 1], from a place at these distances from the walls."""
        edge = np.full(len(tau), min(below, above))
        if p == 1:
            return exact(_survival(tau, edge) if self.wall_conditions.absorbs else np.ones(len(tau)))
        if p == 2:
            return exact(self._along(2 * tau, edge, 0 * edge, 1 - edge))
        ahead, behind = np.repeat([[below, above], [above, below]], len(tau), axis=1)

        def powered(gap: Floats, row: Ints) -> Estimate:
            return exact(self._along(tau[row % len(tau)], behind[row], gap, (ahead[row] - gap).clip(0)) ** p)

        ends = np.minimum(ahead, np.tile(np.sqrt(160 * tau / p), 2))
        return integrate_pieces(powered, np.outer(ends, [0, 0.5, 1]), 1e-9).halves_added()

    def chaos_gain(self, p: float, kept: float, missed: float, duration: float, x: Floats) -> float:
        """G is a semigroup, so U = 1 + ∫ m·e^(m·lag)·∫G dy dlag."""
        if p != 1 or self._conserves:
            return super().chaos_gain(p, kept, missed, duration, x)

        def at(lag: Floats, _: Ints) -> Estimate:
            gain = missed + (kept + missed) * np.expm1(missed * lag)
            return self.slice_integrals(1.0, x, lag).times(gain * np.exp((kept - self.decay_rate) * lag))

        return float(integrate(at, duration * np.append(0.0, np.geomspace(1e-12, 1, 25))[None], 1e-9).value[0])


def _on_interval(tau: Floats, near: Floats, gap: Floats, far: Floats, absorbs: bool) -> Floats:
    """Dirichlet's or Neumann's kernel on [0, 1], for places that cut it into `near`, `gap` and `far` ≥ `near`.

    Dirichlet's is multiplied by e^(π²τ). Each place counts from the wall nearest to it, where that kernel has a zero.
    """
    values, short, sign = np.empty(len(tau)), tau < _LONG, -1.0 if absorbs else 1.0
    parts = np.array([tau, near, gap, np.minimum(near + gap, far), near + gap < far])

    t, u, z, v, same_wall = parts[:, short]
    nearest, image = np.where(same_wall, 2 - u - v, z), -u * (z + u) / t
    pair = np.exp(-z * z / (4 * t)) * (-np.expm1(image) if absorbs else 1 + np.exp(image))
    fours = _four_images(t, nearest, u, v, absorbs) + _four_images(t, nearest + 2, u, v, absorbs)
    total = np.where(same_wall, pair + sign * fours, fours)
    values[short] = total.clip(0) / np.sqrt(4 * math.pi * t) * np.exp(absorbs * math.pi**2 * t)

    t, u, _, v, same_wall = parts[:, ~short]
    wave, parity = np.sin if absorbs else np.cos, np.where(same_wall, 1.0, sign * (-1.0) ** _MODES)
    modes = wave(math.pi * _MODES * u) * wave(math.pi * _MODES * v) * parity
    values[~short] = (not absorbs) + 2 * (modes * np.exp((absorbs - _MODES**2) * math.pi**2 * t)).sum(axis=0)
    return values


def _four_images(tau: Floats, distance: Floats, u: Floats, v: Floats, absorbs: bool) -> Floats:
    """g(d) ± g(d + 2u) ± g(d + 2v) + g(d + 2u + 2v) for g(d) = e^(−d²/(4τ)), so that small u and v cancel nothing."""
    a, b, both = -u * (distance + u) / tau, -v * (distance + v) / tau, -2 * u * v / tau
    product = np.expm1(a) * np.expm1(b) if absorbs else (1 + np.exp(a)) * (1 + np.exp(b))
    return np.exp(-distance * distance / (4 * tau)) * (product + np.exp(a + b) * np.expm1(both))


def _survival(tau: Floats, edge: Floats) -> Floats:
    """The mass of Dirichlet's kernel on [0, 1], times e^(π²τ)."""
    width, n, odd = 2 * np.sqrt(tau + 1e-300), _MODES, 2 * _MODES - 1
    images = (-1) ** n * (special.erfc((n - edge) / width) - special.erfc((n + edge) / width))
    short = (special.erf(edge / width) + images.sum(axis=0)) * np.exp(math.pi**2 * np.minimum(tau, _LONG))
    long = 4 / math.pi * (np.sin(math.pi * odd * edge) / odd * np.exp((1 - odd**2) * math.pi**2 * tau)).sum(axis=0)
    return np.where(tau < _LONG, short, long)
