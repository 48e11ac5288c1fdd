"""Weak errors for a constant σ and any f, from the law of Y on a lattice.

Y at a level is a compound Poisson sum of terms G·z, and a finer level adds an independent one. Terms up to a size are
put on a lattice, with their exact mean and variance, and are compounded by a Fourier transform. Larger ones are so
rare that each counts alone. All of it is done twice, in other resolutions, and a value stands only if the two agree.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from convstudy.model.kernels.links import GammaLinks
from convstudy.model.levels import Level
from convstudy.model.quantity import Quantity
from convstudy.numerics.arrays import Floats, floats
from convstudy.numerics.power_integrals import on_grid
from convstudy.sampling.approximation import Approximation
from convstudy.theory.additive import low_power
from convstudy.theory.exact import ExactErrors
from convstudy.theory.scatter import log_offsets

_AGREEMENT = 3e-3
_POWER = 1.5  # rates are held times y to this power, which rounding y changes least for the mean and the variance
_BINS, _SUBSTEPS, _SUBCELLS = 256, 8, 8


@dataclass(frozen=True)
class _Resolution:
    """`depth` is the logarithm of the range of lags and sizes, and `rare` the rate of the terms that count alone."""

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
        lacks_jumps = approximation.band_moment(2.0, coarse, fine) > 0 or not coarse.same_region(fine)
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
        self._by_band: dict[tuple[float, float], list[tuple[int, int, Floats]]] = {}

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
        if not where.any() or coarse == fine:
            return np.empty((2, 0))
        if (coarse, fine) not in self._by_band:
            self._by_band[coarse, fine] = self._binned(*self._sizes(coarse, fine))
        step, found = self.resolution.step, [np.empty((2, 0))]
        for sign, first, masses in self._binned(self._nodes[2][where], self._nodes[3][where]):
            for other, least, weights in self._by_band[coarse, fine]:
                # Between the steps the rates are interpolated, since a lattice would resolve the steps themselves.
                both = np.pad(np.convolve(masses, weights), 1)
                places = np.arange(_SUBSTEPS * (len(both) - 1)) / _SUBSTEPS
                size = np.exp(step * (first + least - 1 + places))
                rates = np.interp(places, np.arange(len(both)), both) / _SUBSTEPS / size**_POWER
                found.append(np.array([sign * other * size, rates])[:, rates > 0])
        return np.hstack(found)

    def _binned(self, values: Floats, rates: Floats) -> list[tuple[int, int, Floats]]:
        """For each sign, the first step of log|value|, and the rates times |value|^`_POWER` from there on."""
        parts = []
        for sign in (-1, 1):
            if (mine := (sign * values > 1e-60) & (rates > 0) & np.isfinite(values * rates)).any():
                logs = np.log(sign * values[mine])
                first, log_unit, weights = on_grid(
                    logs, np.log(rates[mine]) + _POWER * logs, self.resolution.step, 1e-60
                )
                parts.append((sign, first, weights * math.exp(log_unit)))
        return parts

    @cached_property
    def _nodes(self) -> tuple[Floats, Floats, Floats, Floats]:
        """Times and places, the values of σ·G there, and the volumes that they stand for, times the intensity."""
        equation, region, t, x = self._approximation.equation, self._region, self._t, self._x
        kernel, depth, power = equation.kernel, self.resolution.depth, low_power(equation.kernel)
        random = _even(self.resolution.nodes, kernel.dim + 2)
        duration = t - region.start + (20 / kernel.decay_rate if equation.stationary else 0.0)
        lag = duration * np.exp(-depth * random[:, 0] ** 3)
        volume = lag * 3 * depth * random[:, 0] ** 2 / len(lag)
        if isinstance(law := kernel.links(power), GammaLinks):
            offset = law.offsets(lag, random[:, 1:])
            height, share = law.as_nodes(power, x, lag, offset)
            volume *= law.scale * lag ** (law.exponent - 1) * np.exp(-law.decay * lag) * share / height**power
        else:
            offset, stretch = log_offsets(random[:, 1:], 1e-12 * region.diameter, 1e3 * region.diameter)
            volume *= stretch
        values = kernel.seen_from(t, x, lag, offset) * (equation.additive_sigma or 0.0)
        return (
            t - lag,
            kernel.fold_into_space(x - offset),
            values,
            volume * self._approximation.intensity(self._finest)[0],
        )

    def _sizes(self, coarse: float, fine: float) -> tuple[Floats, Floats]:
        """The jumps of a band, from evenly spread arrivals and marks, with their rates."""
        jumps, resolution = self._approximation.jumps, self.resolution
        last = fine
        if fine == jumps.everything:
            last = coarse * math.exp(self._approximation.cut.finer * resolution.depth / 4)
        high = min(jumps.cut(last), jumps.noise.mass(0.0) if self._approximation.scheme.key == "eps" else math.inf)
        low = jumps.cut(coarse) if coarse != jumps.nothing else 0.0
        if not high > low:
            return np.empty(0), np.empty(0)
        random = _even(resolution.nodes // 4, 1 + jumps.marks)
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


def _even(count: int, columns: int) -> Floats:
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
    whole, part = divmod(moved / width + 0.5, 1)
    law = np.exp(first)
    second = second - 1j * (whole * u + (part - 0.5) * np.sin(u))
    before, change = (np.fft.fftshift(np.fft.irfft(each, cells)) for each in (law, law * np.expm1(second)))

    y = start + shift + width * (np.arange(cells) - cells // 2)
    values = quantity(y[:, None] + width * (np.arange(0.5, _SUBCELLS) / _SUBCELLS - 0.5))
    felt = np.abs(change) > 1e-13 * np.abs(change).max()  # beyond, f may be huge or undefined
    means = values.mean(axis=1)
    total = float(change[felt] @ means[felt])
    # Where f jumps, the law must be smooth over a few cells.
    bends = np.abs(np.diff(means, 2, prepend=np.nan, append=np.nan))
    jumps = np.where(bends > 0.1 * np.ptp(values, axis=1) + 1e-9 * np.abs(means), bends, 0.0) * (
        bends > 1e-3 * np.ptp(means[felt])
    )
    if jumps[felt].any() and (discrete or np.abs(change[felt]) @ jumps[felt] > 0.05 * abs(total)):
        return math.nan

    def alone(terms: _Sum, weights: Floats) -> float:
        large = np.abs(terms.y) > largest
        y_large, rates = _grouped(terms.y[large], terms.rates[large])
        # Three bins share a cell and keep its second moment, which is all that is left of a small change in a peak.
        index, off = np.divmod(np.arange(cells) * _BINS / cells + 0.5, 1)
        off -= 0.5
        shared = np.array([off * (off - 1) / 2, 1 - off**2, off * (off + 1) / 2]) * (weights * felt)
        binned = np.bincount(np.add.outer(range(3), index.astype(int)).ravel(), shared.ravel())
        places = y[0] + width * cells / _BINS * (np.flatnonzero(binned) - 1)
        return float(rates @ (quantity(y_large[:, None] + places) - quantity(places)) @ binned[binned != 0])

    total += alone(kept, change) + alone(added, before + change)
    return total if abs(total) > 1e-10 * float(np.abs(change[felt]) @ np.abs(means[felt])) else math.nan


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
    lacking, lean = variance / width**2 + float(rates @ y**2 - weights @ index**2), float(weights @ index)
    on_cells = np.bincount(index.astype(int) % cells, weights, cells)
    u = 2 * math.pi * np.fft.rfftfreq(cells)
    whole, part = divmod(lean + 0.5, 1)
    centring = 1j * (whole * u + (part - 0.5) * np.sin(u))
    return np.fft.rfft(on_cells) - on_cells.sum() - 2 * lacking * np.sin(u / 2) ** 2 + centring, mean


def _grouped(y: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """Neighbouring terms as one, at their mean."""
    group = np.unique(np.sign(y) * (1e5 + np.floor(np.log(np.abs(y)) / 0.05)), return_inverse=True)[1]
    total = floats(np.bincount(group, rates))
    return np.bincount(group, rates * y) / total, total
