"""A numerical look at a user's σ: its steepest slope, and whether it is bounded."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from convstudy.model.arrays import Floats

REACH = 1e8
_ZOOMS = 12
_CANDIDATES = 24


@dataclass(frozen=True)
class Growth:
    """What a scan of |y| ≤ REACH shows. If `lipschitz` is infinite, `flaw` says why."""

    lipschitz: float
    bounded: bool
    flaw: str = ""


def probe_growth(sigma: Callable[[Floats], Floats]) -> Growth:
    """Look for values that are not finite, for slopes that grow with |y|, and for jumps and cusps."""
    side = np.union1d(np.geomspace(1e-6, REACH, 1401), np.linspace(0, 20, 1531)[1:])
    y = np.concatenate([-side[::-1], [0.0], side])
    with np.errstate(all="ignore"):
        values = sigma(y)
        far = np.abs(y) > REACH / 100
        if (bad := ~np.isfinite(values)).any():
            first = y[bad][np.argmin(np.abs(y[bad]))]
            if abs(first) < 100:
                return Growth(math.inf, False, f"it is not finite at y = {first:.4g}")
            # So far out a part of the formula may merely overflow, as in log(1 + exp(y)). Judge by what comes before.
            y, values = y[np.abs(y) < 0.99 * abs(first)], values[np.abs(y) < 0.99 * abs(first)]
            far = np.abs(y) > abs(first) / 4
        bounded = bool(np.abs(values[far]).max() <= 1.1 * np.abs(values[~far]).max())
        # Chords between neighbours find jumps; short ones find oscillations that the grid steps over.
        chords = (np.abs(np.diff(values)) - 1e-15 * np.abs(values[1:])) / np.diff(y)
        short, shortest = (_slopes(sigma, y, values, step) for step in (1e-4 + 1e-9 * np.abs(y), 2.0**-23))
        slopes = np.maximum(short, np.append(chords, 0))
        for seen, margin in ((slopes, 1.1), (np.maximum(shortest, slopes), 4)):
            if seen[far].max() > margin * seen[~far].max(initial=0) + 1e-12:
                return Growth(math.inf, bounded, f"its slope keeps growing with |y|, past {seen.max():.3g}")
        steepest, place = _zoom(sigma, y, chords)
    if math.isinf(steepest):
        return Growth(math.inf, bounded, f"it jumps or is infinitely steep near y = {round(place, 6) + 0.0:.4g}")
    return Growth(float(f"{max(steepest, slopes.max()):.4g}"), bounded)


def _slopes(sigma: Callable[[Floats], Floats], y: Floats, values: Floats, step: Floats | float) -> Floats:
    """The slopes over a step from each y, less what rounding could account for."""
    return (np.abs(sigma(y + step) - values) - 1e-15 * np.abs(values)) / ((y + step) - y)


def _zoom(sigma: Callable[[Floats], Floats], y: Floats, chords: Floats) -> tuple[float, float]:
    """Narrow in on the steepest and the most irregular cells; return the largest slope, and where it is.

    A Lipschitz function's slope settles as the cell shrinks. At a jump or a cusp it keeps growing.
    """
    irregular = np.abs(chords - (np.roll(chords, 1) + np.roll(chords, -1)) / 2)
    cells = np.union1d(np.argsort(chords)[-_CANDIDATES:], np.argsort(irregular)[-_CANDIDATES:])
    left, right = y[cells], y[cells + 1]
    rows, history = np.arange(cells.size), []
    for _ in range(_ZOOMS):
        grid = np.linspace(left, right, 17, axis=1)
        values = sigma(grid)
        rounding = 1e-14 * (np.abs(values).max(axis=1, keepdims=True) + 1)
        slopes = np.nan_to_num((np.abs(np.diff(values)) - rounding) / np.diff(grid), nan=math.inf, posinf=math.inf)
        best = slopes.argmax(axis=1)
        history.append(slopes[rows, best])
        # Stop where rounding y itself would show.
        room = right - left > 1e-9 * np.abs(left) + 1e-12
        left = np.where(room, grid[rows, np.maximum(best - 1, 0)], left)
        right = np.where(room, grid[rows, np.minimum(best + 2, 16)], right)
        history[-1] = np.where(room, history[-1], np.nan)
    steepest = np.zeros(cells.size)
    for k, column in enumerate(np.array(history).T):
        seen = column[~np.isnan(column)]
        growing = seen.size > 3 and seen[-1] > 1.1 * max(seen[-4], 0) + 1e-3 and seen[-1] > 1.01 * seen[-3]
        steepest[k] = math.inf if growing else seen.max(initial=0)
    worst = int(steepest.argmax())
    return float(steepest[worst]), float(left[worst])
