"""The law of a Poisson integral D = Σ G·z, which is the difference between two levels if σ = 1.

D is compound Poisson. Its Lévy measure is the image of volume × π(dz) under the product y = G·z, so on a grid of log y
it is the convolution of the distribution of G's values with that of the jump sizes.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, gamma, logsumexp

from convstudy.numerics.arrays import Floats
from convstudy.numerics.power_integrals import on_grid
from convstudy.theory.high_moments import absolute_moment, even_order

# The steps in log y, and the share of the largest weight below which a weight is dropped. A quantile keeps the rarest
# terms, since a few large ones matter however many small ones there are.
_FOR_MOMENTS, _FOR_QUANTILES, _FOR_SUMS = (0.1, 1e-14), (0.02, 1e-150), (0.25, 1e-60)
# A quantile is found on a lattice of `_CELLS` cells, whose width is chosen to put it near the cell `_TARGET`.
_CELLS, _TARGET = 2**15, 256
_LARGEST = _CELLS // 16  # in cells. A larger term counts as putting |D| above the quantile


class PointMasses(NamedTuple):
    """A discrete measure on (0, ∞). Values and weights span so many decades that their logarithms are kept."""

    log_values: Floats
    log_weights: Floats

    def binned(self, power: float, step: float, least: float) -> tuple[int, float, Floats]:
        """The weights times value^power on a grid of log(value): its first index, a log unit, and weights in that unit.

        Binning keeps the moment of the order `power` exactly.
        """
        return on_grid(self.log_values, self.log_weights + power * self.log_values, step, least)


@dataclass(frozen=True, eq=False)
class PoissonIntegral:
    """D is a sum of independent `parts`. Each has values of G with their volumes, and sizes z with their rates.

    The terms G·z have random signs if it is `symmetric`, and are positive otherwise.
    """

    parts: Sequence[tuple[PointMasses, PointMasses]]
    symmetric: bool = False

    def levy_measure(self, power: float, step: float, least: float) -> Iterator[tuple[int, float, Floats]]:
        """For each part, the rates of the terms y times y^power, in the form of `PointMasses.binned`."""
        for part in self._nonempty:
            (first, log_unit, of_kernel), (other, log_factor, of_jumps) = (m.binned(power, step, least) for m in part)
            yield first + other, log_unit + log_factor, np.convolve(of_kernel, of_jumps)

    def log_moment(self, p: float) -> float:
        """log E|D|^p."""
        if p > 2:
            return self.log_high_moment(p)
        if not self._nonempty:
            return -math.inf
        step, (first, log_unit, weights) = _FOR_MOMENTS[0], self._joined(p)
        return log_unit + log_abs(poisson_moment(first * step - log_unit / p, weights, step, p, self.symmetric))

    def log_high_moment(self, p: float, mean: float | None = None, deviation: float = 0.0) -> float:
        """log E|D + N|^p for p > 2 and an independent normal N. If a `mean` is given, it replaces that of the sum."""
        step, orders = _FOR_MOMENTS[0], np.arange(1, even_order(p) + 1)
        logs = np.array([-math.inf if self.symmetric and j % 2 else self._log_sum(j) for j in orders.tolist()])
        logs[:2] = logs[0] if mean is None else log_abs(mean), np.logaddexp(logs[1], 2 * log_abs(deviation))
        first, log_weight, weights = self._joined(p) if self._nonempty else (0, -math.inf, np.ones(1))
        if not math.isfinite(log_unit := max(log_weight / p, (logs / orders).max())):
            return log_unit
        cumulants = np.exp(logs - orders * log_unit)
        cumulants[0] *= math.copysign(1.0, mean or 0.0)
        jumps = first * step - log_unit, weights * math.exp(log_weight - p * log_unit), step, self.symmetric
        return p * log_unit + log_abs(absolute_moment(p, cumulants.tolist(), *jumps))

    def _log_sum(self, power: float) -> float:
        """log E Σ|G·z|^power."""
        logs = [sum(log_sum(m.log_weights + power * m.log_values) for m in part) for part in self._nonempty]
        return log_sum(np.array(logs))

    def _joined(self, p: float) -> tuple[int, float, Floats]:
        """All parts of `levy_measure` on one grid."""
        grids = list(self.levy_measure(p, *_FOR_MOMENTS))
        first, log_unit = min(grid[0] for grid in grids), max(grid[1] for grid in grids)
        weights = np.zeros(max(start + len(part) for start, _, part in grids) - first)
        for start, log_scale, part in grids:
            weights[start - first :][: len(part)] += part * math.exp(log_scale - log_unit)
        return first, log_unit, weights

    def terms(self, power: float, grid: tuple[float, float] = _FOR_SUMS) -> PointMasses:
        """The Lévy measure on a grid of log y. By Campbell's formula, E Σ h(|G·z|) is its integral of h."""
        found = [np.empty((2, 0))]
        for first, log_unit, weights in self.levy_measure(power, *grid):
            (steps,) = np.nonzero(weights)
            log_y = grid[0] * (first + steps)
            found.append(np.array([log_y, log_unit + np.log(weights[steps]) - power * log_y]))
        return PointMasses(*np.hstack(found))

    def log_quantile(self, share: float, mean: float = 0.0, deviation: float = 0.0, centred: bool = False) -> float:
        """The logarithm of a quantile of |D + N|, for an independent normal N. If `centred`, of |D − E D + N|."""
        log_y, log_rates = self.terms(0.0, _FOR_QUANTILES)
        is_mostly_empty = np.logaddexp.reduce(log_rates, initial=-math.inf) <= math.log(-math.log(share))
        if is_mostly_empty and not (mean or deviation or centred):
            return -math.inf
        low, high = -690.0, 690.0
        for _ in range(60):  # bisect for the width of a cell
            log_cell = (low + high) / 2
            normal = np.exp(-log_cell) * np.array([mean, deviation])
            cell = self._lattice_quantile(log_y - log_cell, log_rates, share, centred, *normal)
            if _TARGET / 2 <= cell <= 2 * _TARGET:
                return log_cell + math.log(cell)
            low, high = (log_cell, high) if cell > _TARGET else (low, log_cell)
        return -math.inf

    @property
    def _nonempty(self) -> list[tuple[PointMasses, PointMasses]]:
        return [(kernel, jumps) for kernel, jumps in self.parts if len(kernel.log_values) and len(jumps.log_values)]

    @np.errstate(all="ignore")
    def _lattice_quantile(
        self, log_y: Floats, log_rates: Floats, share: float, centred: bool, mean: float, deviation: float
    ) -> float:
        """By Fourier inversion on the integers; inf if it is too large to tell. Terms below 1 add up to a normal."""
        small, large = log_y < 0, log_y > math.log(_LARGEST)
        variance = np.square(deviation) + np.exp(log_rates + 2 * log_y)[small].sum()
        means = np.exp(log_rates + log_y)
        if centred:
            mean -= means[~small].sum()
        elif not self.symmetric:
            mean += means[small].sum()
        y, rates = np.exp(log_y[~small & ~large]), np.exp(log_rates[~small & ~large])
        none_large = np.exp(-np.exp(log_rates[large]).sum())
        centre = mean if self.symmetric else mean + rates @ y
        if not (none_large > share and abs(centre) + 4 * np.sqrt(variance + rates @ y**2) < _CELLS / 2):
            return math.inf
        index, above = np.divmod(y, 1)
        on_cells = np.bincount(np.append(index, index + 1).astype(int), np.append(1 - above, above) * np.tile(rates, 2))
        jumps = np.fft.rfft(on_cells, _CELLS) - rates.sum() if len(y) else np.zeros(1)
        u = np.fft.rfftfreq(_CELLS) * math.tau
        # A cell's own width smooths the law enough for a mean between two cells.
        exponent = (jumps.real if self.symmetric else jumps) - 1j * u * mean - (variance + 0.5) * u**2 / 2
        density = np.fft.irfft(np.exp(exponent), _CELLS)
        below = none_large * np.cumsum(density[: _CELLS // 2] + np.append(0.0, density[: _CELLS // 2 : -1]))
        return float(np.interp(share, np.maximum.accumulate(below), np.arange(_CELLS // 2) + 0.5, right=math.inf))


def poisson_moment(first: float, weights: Floats, step: float, p: float, symmetric: bool) -> float:
    """E|D|^p for terms of the sizes y = e^(first + k·step), at the rates weights[k]/y^p, with p ≤ 2.

    With ψ the exponent of D's transform, E|D|^p = const·∫ (1 − e^(−ψ(u)))·u^(−1−p) du. It is Fourier's transform if the
    terms are `symmetric`, and Laplace's if they are positive. Near the critical p nearly all the weight
    belongs to terms too large for any grid, but they are so rare that only their total counts.
    """
    total = float(weights.sum())
    if not total > 0 or p == (2 if symmetric else 1):
        return total
    # In the unit that makes the weights add up to 1.
    log_y, weights = first - math.log(total) / p + step * np.arange(len(weights)), weights / total
    above_one = p > 1 and not symmetric
    log_mean = float(logsumexp((1 - p) * log_y, b=weights)) if above_one else -math.inf
    if p == 2:
        return total + math.exp(2 * log_mean + math.log(total))

    # Below these frequencies every term is small, and above them every term is large: both ends are geometric series.
    log_u = np.arange(min(-log_y[-1], -14 / p, -log_mean - 14) - 8, -log_y[0] + 8, step)
    log_v = log_y[0] + log_u[0] + step * np.arange(len(log_y) + len(log_u) - 1)
    v, order = np.exp(np.clip(log_v, -30, 30)), 2 if symmetric else 1
    if symmetric:
        # Damping the cosine where the grid no longer resolves it averages it over a cell.
        blurred = -np.expm1(-0.5 * np.minimum(v * step / 2, 30.0) ** 4)
        shape = blurred + 2 * (1 - blurred) * np.sin(v / 2) ** 2
    else:
        shape = -np.expm1(-v)
    per_term = shape / np.minimum(v, 1) ** order * np.exp(order * np.minimum(log_v, 0) - p * log_v)
    scaled = np.correlate(per_term, weights, "valid")  # the exponent ψ(u) over u^p
    with np.errstate(divide="ignore"):
        log_exponent = np.log(scaled) + p * log_u
    exponent = np.exp(np.minimum(log_exponent, 700))
    if above_one:  # the first order, whose integral is the total, is taken out
        integrand = scaled * np.where(exponent < 1e-4, exponent / 2 * (1 - exponent / 3), 1 - exprel(-exponent))
    else:
        inverse = np.exp(np.minimum(-p * log_u, 700))
        integrand = np.where(exponent < 1, scaled * exprel(-exponent), -np.expm1(-exponent) * inverse)
    ends = integrand[0] / math.expm1((order + above_one - p) * step) + integrand[-1] / math.expm1(p * step)
    constant = 2 * gamma(p + 1) * math.sin(math.pi * p / 2) / math.pi if symmetric else abs(1 / gamma(-p))
    return total * float(above_one + constant * step * (integrand.sum() + ends))


def log_sum(logs: Floats) -> float:
    """log Σ e^logs. For short arrays SciPy's `logsumexp` takes twenty times as long."""
    largest = float(logs.max(initial=-math.inf))
    return largest + math.log(np.exp(logs - largest).sum()) if math.isfinite(largest) else largest


def log_abs(value: float) -> float:
    return math.log(abs(value)) if value else -math.inf
