"""Exact weak errors for a constant σ and any f, by Fourier inversion of the law of Y on a lattice.

Y at a level is a compound Poisson sum of terms G·z, and a finer level adds an independent one. Terms up to some size go
on the lattice, with their exact mean and variance. Larger ones are so rare that a path has at most one. Everything is
computed at two resolutions, and a value is given only if they agree.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from convstudy.model.levels import Level
from convstudy.model.quantity import Quantity
from convstudy.numerics.arrays import Floats, floats
from convstudy.sampling.approximation import Approximation
from convstudy.theory.error_model import low_power
from convstudy.theory.exact import ExactErrors
from convstudy.theory.kernel_quadrature import log_offsets
from convstudy.theory.poisson_integral import PointMasses

_AGREEMENT = 3e-3  # between the two resolutions
_POWER = 1.5  # binning keeps this moment of the terms, and so changes their mean and variance least
_BINS, _SUBSTEPS, _SUBCELLS = 256, 8, 8


@dataclass(frozen=True)
class _Resolution:
    """Quadrature `nodes`, the `step` in log|G·z|, and the lattice's `cells`.

    `depth` is the logarithm of the range of lags and sizes, and `rare` the rate of the terms too large for the lattice.
    """

    nodes: int
    step: float
    cells: int
    depth: float
    rare: float


_RESOLUTIONS = _Resolution(2**16, 0.03, 2**15, 44.0, 2e-4), _Resolution(2**17, 0.02, 2**16, 56.0, 1e-4)


@dataclass(frozen=True, eq=False)
class _Sum:
    """A compound Poisson sum of terms y at their rates. Its mean is NaN if it is that of the terms as they are."""

    y: Floats
    rates: Floats
    mean: float


class ExactWeakErrors(ExactErrors):
    """|E f(Y_fine) − E f(Y_coarse)| at one point to three digits, or NaN. `finest` has every other level's region."""

    most_points, most_enclosed = 8, 0

    def __init__(self, approximation: Approximation, quantity: Quantity, finest: Level) -> None:
        super().__init__(approximation)
        self._quantity, self._finest = quantity, finest
        self._terms_at: dict[tuple[float, ...], list[_Terms]] = {}

    @np.errstate(all="ignore")
    def __call__(self, p: float, coarse: Level, fine: Level, t: float, x: Floats) -> float:
        approximation, equation = self.approximation, self.approximation.equation
        sigma = equation.additive_sigma
        if sigma is None or approximation.needs_mesh or self._modulated or not self._quantity.is_formula:
            return math.nan
        lacks_jumps = approximation.lacking_moment(2.0, coarse, fine) > 0 or not coarse.same_region(fine)
        if sigma == 0 or t <= fine.start_time or not lacks_jumps or equation.kernel.vanishes_at(x[None])[0]:
            return 0.0
        if (point := (t, *x)) not in self._terms_at:
            self._terms_at = {point: [_Terms(approximation, self._finest, t, x, each) for each in _RESOLUTIONS]}
        intensity = approximation.intensity(coarse)[0]
        kept = self._integrals.weighted(1.0, approximation.mean(coarse, intensity), 0.0, coarse, coarse, t, x)
        means = [sigma * mean if math.isfinite(mean) else math.nan for mean in (kept, self._mean(coarse, fine, t, x))]
        if (slope := self._quantity.slope) is not None:
            return abs(slope * means[1])
        if equation.drift and math.isnan(sum(means)):
            return math.nan
        variance = equation.free_field.variance if equation.free_field else 0.0
        start, found = float(equation.free([t], [x])[0]), []
        for terms in self._terms_at[point]:
            own, added = (_Sum(*part, mean) for part, mean in zip(terms.split(coarse, fine), means, strict=True))
            found.append(_change(self._quantity, start, variance, own, added, terms.resolution, terms.is_discrete))
        return abs(found[1]) if abs(found[0] - found[1]) <= _AGREEMENT * abs(found[1]) else math.nan


class _Terms:
    """The sizes σ·G·z and their rates, as seen from the point (t, x)."""

    def __init__(
        self, approximation: Approximation, finest: Level, t: float, x: Floats, resolution: _Resolution
    ) -> None:
        self._approximation, self._finest, self._t, self._x = approximation, finest, t, x
        self.resolution, self._region = resolution, approximation.region(finest)
        self._known_sizes: dict[tuple[float, float], list[tuple[int, int, Floats]]] = {}

    @property
    def is_discrete(self) -> bool:
        """Whether Y may take single values with a positive chance, apart from that without any jump."""
        return (
            self._approximation.equation.noise.finite_activity
            and self._approximation.equation.kernel.critical_p == math.inf
        )

    def split(self, coarse: Level, fine: Level) -> list[tuple[Floats, Floats]]:
        """The terms that the coarse level has, and those that the fine one adds."""
        s, y, _, _ = self._nodes
        inner, outer = (self._region.holds(level, s, y) for level in (coarse, fine))
        nothing, first, last = self._approximation.jumps.nothing, *map(self._approximation.value, (coarse, fine))
        added = [
            self._of(inner, first, last),
            self._of(outer & ~inner, nothing, first),
            self._of(outer & ~inner, first, last),
        ]
        return [tuple(np.hstack(parts)) for parts in ([self._of(inner, nothing, first)], added)]

    def _of(self, where: np.ndarray, coarse: float, fine: float) -> Floats:
        """The terms and their rates, (2, n), for some nodes and the jumps between two truncation levels."""
        step, found = self.resolution.step, [np.empty((2, 0))]
        if not where.any() or coarse == fine:
            return found[0]
        if (coarse, fine) not in self._known_sizes:
            self._known_sizes[coarse, fine] = _binned(*self._sizes(coarse, fine), step)
        for sign, first, masses in _binned(self._nodes[2][where], self._nodes[3][where], step):
            for other, least, weights in self._known_sizes[coarse, fine]:
                # Between the steps the rates are interpolated, since a lattice would resolve the steps themselves.
                both = np.pad(np.convolve(masses, weights), 1)
                places = np.arange(_SUBSTEPS * (len(both) - 1)) / _SUBSTEPS
                size = np.exp(step * (first + least - 1 + places))
                rates = np.interp(places, np.arange(len(both)), both) / _SUBSTEPS / size**_POWER
                found.append(np.array([sign * other * size, rates])[:, rates > 0])
        return np.hstack(found)

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Times and places, the values of σ·G there, and the volumes that they stand for, times the intensity."""
        equation, region, t, x = self._approximation.equation, self._region, self._t, self._x
        kernel, depth, power = equation.kernel, self.resolution.depth, low_power(equation.kernel)
        random = _sobol(self.resolution.nodes, kernel.dim + 2)
        duration = t - region.start + (20 / kernel.decay_rate if equation.stationary else 0.0)
        lag = duration * np.exp(-depth * random[:, 0] ** 3)
        volume = lag * 3 * depth * random[:, 0] ** 2 / len(lag)
        if law := kernel.links(power):
            offset = law.offsets(lag, random[:, 1:])
            height, share = law.as_nodes(power, x, lag, offset)
            volume *= law.scale * lag ** (law.exponent - 1) * np.exp(-law.decay * lag) * share / height**power
        else:
            offset, stretch = log_offsets(random[:, 1:], 1e-12 * region.diameter, 1e3 * region.diameter)
            volume *= stretch
        values = kernel.seen_from(t, x, lag, offset) * (equation.additive_sigma or 0.0)
        intensity = self._approximation.intensity(self._finest)[0]
        return t - lag, kernel.fold_into_space(x - offset), values, volume * intensity

    def _sizes(self, coarse: float, fine: float) -> tuple[Floats, Floats]:
        """The jumps between two truncation levels and their rates, from quasi-random arrivals and marks."""
        jumps, resolution = self._approximation.jumps, self.resolution
        last = fine
        if fine == jumps.everything:
            last = coarse * math.exp(self._approximation.cut.finer * resolution.depth / 4)
        high = min(jumps.cut(last), jumps.noise.mass(0.0) if self._approximation.scheme.key == "eps" else math.inf)
        low = jumps.cut(coarse) if coarse != jumps.nothing else 0.0
        if not high > low:
            return np.empty(0), np.empty(0)
        random = _sobol(resolution.nodes // 4, 1 + jumps.marks)
        reach = min(resolution.depth, math.log(high / low) if low else math.inf)
        arrival = high * np.exp(-reach * random[:, 0] ** 2)
        z, rates = jumps.sizes(arrival, random[:, 1:]), arrival * 2 * reach * random[:, 0] / len(arrival)
        # The terms of a series may be so rarely kept that few of these are.
        if 0 < (second := jumps.moment(2.0, coarse, last)) < math.inf and low and (found := rates @ z**2):
            rates *= second / found
        if last != fine and z.any():  # the smallest jumps act through their variance
            least = np.abs(z[z != 0]).min()
            z, rates = np.append(z, least), np.append(rates, jumps.moment(2.0, last, fine) / least**2)
        return (np.append(z, -z), np.append(rates, rates) / 2) if jumps.noise.symmetric else (z, rates)


def _binned(values: Floats, rates: Floats, step: float) -> list[tuple[int, int, Floats]]:
    """For each sign that occurs: the sign, the first step of log|value|, and the rates times |value|^`_POWER`."""
    parts = []
    for sign in (-1, 1):
        if (at := (sign * values > 1e-60) & (rates > 0) & np.isfinite(values * rates)).any():
            masses = PointMasses(np.log(sign * values[at]), np.log(rates[at]))
            first, log_unit, weights = masses.binned(_POWER, step, 1e-60)
            parts.append((sign, first, weights * math.exp(log_unit)))
    return parts


def _sobol(count: int, columns: int) -> Floats:
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(columns, seed=count).random(count)) + 2.0**-31


def _change(
    quantity: Quantity, start: float, variance: float, kept: _Sum, added: _Sum, resolution: _Resolution, discrete: bool
) -> float:
    """E f(start + N + kept + added) − E f(start + N + kept), for a normal N of this variance."""
    if not len(added.y):
        return math.nan
    largest = _largest([kept, added], variance, resolution.rare)
    cells, width = resolution.cells, 8 * largest / resolution.cells
    first, shift = _exponent(kept, variance, largest, cells, width)
    second, moved = _exponent(added, 0.0, largest, cells, width)
    u = 2 * math.pi * np.fft.rfftfreq(cells)
    law, second = np.exp(first), second - _shift(moved / width, u)
    before, change = (np.fft.fftshift(np.fft.irfft(each, cells)) for each in (law, law * np.expm1(second)))

    y = start + shift + width * (np.arange(cells) - cells // 2)
    values = quantity(y[:, None] + width * (np.arange(0.5, _SUBCELLS) / _SUBCELLS - 0.5))
    reached = np.abs(change) > 1e-13 * np.abs(change).max()  # beyond, f may be huge or undefined
    means = values.mean(axis=1)
    total = float(change[reached] @ means[reached])
    # Where f jumps, the law must be smooth over a few cells.
    bends = np.abs(np.diff(means, 2, prepend=np.nan, append=np.nan))
    jumps = np.where(bends > 0.1 * np.ptp(values, axis=1) + 1e-9 * np.abs(means), bends, 0.0) * (
        bends > 1e-3 * np.ptp(means[reached])
    )
    if jumps[reached].any() and (discrete or np.abs(change[reached]) @ jumps[reached] > 0.05 * abs(total)):
        return math.nan

    def of_large_terms(terms: _Sum, weights: Floats) -> float:
        large = np.abs(terms.y) > largest
        y_large, rates = _grouped(terms.y[large], terms.rates[large])
        # Three bins share a cell and keep its second moment, which is all that is left of a small change in a peak.
        index, off = np.divmod(np.arange(cells) * _BINS / cells + 0.5, 1)
        off -= 0.5
        shared = np.array([off * (off - 1) / 2, 1 - off**2, off * (off + 1) / 2]) * (weights * reached)
        binned = np.bincount(np.add.outer(range(3), index.astype(int)).ravel(), shared.ravel())
        places = y[0] + width * cells / _BINS * (np.flatnonzero(binned) - 1)
        return float(rates @ (quantity(y_large[:, None] + places) - quantity(places)) @ binned[binned != 0])

    total += of_large_terms(kept, change) + of_large_terms(added, before + change)
    return total if abs(total) > 1e-10 * float(np.abs(change[reached]) @ np.abs(means[reached])) else math.nan


def _largest(sums: list[_Sum], variance: float, rare: float) -> float:
    """The size up to which terms go on the lattice, which is eight times as long."""
    size, rates = np.abs(np.concatenate([each.y for each in sums])), np.concatenate([each.rates for each in sums])
    order = np.argsort(-size)
    beyond = np.cumsum(rates[order])
    least = float(size[order][np.searchsorted(beyond, rare * min(1.0, beyond[-1]))]) if len(size) else 0.0
    deviation = math.sqrt(variance + float(rates @ np.minimum(size, least) ** 2))
    return max(least, 4 * deviation, abs(np.nan_to_num(sums[1].mean)), 1e-300)


def _exponent(terms: _Sum, variance: float, largest: float, cells: int, width: float) -> tuple[np.ndarray, float]:
    """The logarithm of the transform of the terms up to `largest`, less their mean; and that mean."""
    size = np.abs(terms.y)
    y, rates = terms.y[size <= largest] / width, terms.rates[size <= largest]
    mean = terms.mean - float(terms.rates[size > largest] @ terms.y[size > largest])
    mean = width * float(rates @ y) if math.isnan(mean) else mean
    placed = np.abs(y) > 3
    index, share = np.divmod(y[placed], 1)
    index, weights = np.append(index, index + 1), np.append(1 - share, share) * np.tile(rates[placed], 2)
    # The two nearest cells make up the mean and the variance.
    lacking, placed_mean = variance / width**2 + float(rates @ y**2 - weights @ index**2), float(weights @ index)
    on_cells = np.bincount(index.astype(int) % cells, weights, cells)
    u = 2 * math.pi * np.fft.rfftfreq(cells)
    return np.fft.rfft(on_cells) - on_cells.sum() - 2 * lacking * np.sin(u / 2) ** 2 + _shift(placed_mean, u), mean


def _shift(cells: float, u: Floats) -> np.ndarray:
    """i·u·cells, with sin u in place of u for the fraction of a cell, which keeps the law on the lattice."""
    whole, part = divmod(cells + 0.5, 1)
    return 1j * (whole * u + (part - 0.5) * np.sin(u))


def _grouped(y: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """Merge terms within 5% of each other into one, at their mean."""
    group = np.unique(np.sign(y) * (1e5 + np.floor(np.log(np.abs(y)) / 0.05)), return_inverse=True)[1]
    total = floats(np.bincount(group, rates))
    return np.bincount(group, rates * y) / total, total
