"""A quantile of |D|, for a compound Poisson sum D of terms G·z, from its characteristic function on a lattice."""

import math
from collections.abc import Sequence

import numpy as np

from convstudy.numerics.arrays import Floats, floats
from convstudy.numerics.power_integrals import on_grid

Terms = tuple[Floats, Floats, Floats, Floats]
"""The logarithms of some values of G and of their volumes, and of some sizes z and of their rates."""

_STEP = 0.02  # in the logarithm of a term
_RAREST = 1e-150  # beside the commonest: the few large terms matter, however many small ones there are
_CELLS, _AIM = 2**15, 256  # the lattice's length, and the cell near which the quantile should lie
_LARGEST = _CELLS // 16  # in cells. A larger term counts as putting |D| above the quantile


def log_quantile(
    terms: Sequence[Terms], share: float, symmetric: bool, mean: float, deviation: float, centred: bool = False
) -> float:
    """The terms have fair signs, or are positive and perhaps `centred`. A normal variable is added to them."""
    log_y, log_rates = _binned(terms)
    if not (mean or deviation or centred) and np.logaddexp.reduce(log_rates, initial=-math.inf) <= math.log(
        -math.log(share)
    ):
        return -math.inf  # so many paths have no term at all
    low, high = -690.0, 690.0
    for _ in range(60):
        log_cell = (low + high) / 2
        cell = _in_cells(
            log_y - log_cell, log_rates, share, symmetric, centred, *np.exp(-log_cell) * np.array([mean, deviation])
        )
        if _AIM / 2 <= cell <= 2 * _AIM:
            return log_cell + math.log(cell)
        low, high = (log_cell, high) if cell > _AIM else (low, log_cell)
    return -math.inf


def _binned(terms: Sequence[Terms]) -> tuple[Floats, Floats]:
    """The logarithms of the terms' sizes and rates."""
    found: list[tuple[Floats, Floats]] = [(np.empty(0), np.empty(0))]
    for log_heights, log_volumes, log_sizes, log_rates in terms:
        if len(log_heights) and len(log_sizes):
            heights, sizes = (
                on_grid(log_heights, log_volumes, _STEP, _RAREST),
                on_grid(log_sizes, log_rates, _STEP, _RAREST),
            )
            (steps,) = np.nonzero(rates := np.convolve(heights[2], sizes[2]))
            found.append((_STEP * floats(heights[0] + sizes[0] + steps), heights[1] + sizes[1] + np.log(rates[steps])))
    return np.concatenate([part[0] for part in found]), np.concatenate([part[1] for part in found])


@np.errstate(all="ignore")
def _in_cells(
    log_y: Floats, log_rates: Floats, share: float, symmetric: bool, centred: bool, mean: float, deviation: float
) -> float:
    """The quantile where a cell has the width 1; inf if it is too large to tell. Terms below a cell add as a normal."""
    small, large = log_y < 0, log_y > math.log(_LARGEST)
    variance = np.square(deviation) + np.exp(log_rates + 2 * log_y)[small].sum()
    means = np.exp(log_rates + log_y)
    mean += -means[~small].sum() if centred else 0.0 if symmetric else means[small].sum()
    y, rates = np.exp(log_y[~small & ~large]), np.exp(log_rates[~small & ~large])
    none_large = np.exp(-np.exp(log_rates[large]).sum())
    spread = np.sqrt(variance + rates @ y**2)
    if not (none_large > share and abs(mean + (not symmetric) * (rates @ y)) + 4 * spread < _CELLS / 2):
        return math.inf
    index, above = np.divmod(y, 1)
    on_cells = np.bincount(np.append(index, index + 1).astype(int), np.append(1 - above, above) * np.tile(rates, 2))
    jumps, u = (
        np.fft.rfft(on_cells, _CELLS) - rates.sum() if len(y) else np.zeros(1),
        np.fft.rfftfreq(_CELLS) * math.tau,
    )
    # A cell's own width smooths the law enough for a mean between two cells.
    exponent = (jumps.real if symmetric else jumps) - 1j * u * mean - (variance + 0.5) * u**2 / 2
    density = np.fft.irfft(np.exp(exponent), _CELLS)
    below = none_large * np.cumsum(density[: _CELLS // 2] + np.append(0.0, density[: _CELLS // 2 : -1]))
    return float(np.interp(share, np.maximum.accumulate(below), np.arange(_CELLS // 2) + 0.5, right=math.inf))
