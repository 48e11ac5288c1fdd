"""The direct solver in plain NumPy. Tests compare the compiled one with it, and it runs what does not compile."""

from collections.abc import Callable
from functools import partial

import numpy as np

from convstudy.model.kernels.base import Kernel
from convstudy.model.sigma import Sigma
from convstudy.numerics.arrays import Floats
from convstudy.solver.problem import NO_LINKS, CoupledAtoms

# Beyond this, Y − D loses so many digits that σ(Y − D) may suffer; the recursion then measures by how much.
LARGE_DIFFERENCE = 100.0


def numpy_row(kernel: Kernel, t: float, x: Floats, times: Floats, places: Floats) -> Floats:
    """G(t, x; times[j], places[j]) for every j."""
    return np.array(kernel(t, x, times, places), dtype=float) if len(times) else np.zeros(0)


def _linked_row(kernel: Kernel, path: CoupledAtoms, acts: Floats, t: float, x: Floats, target: int) -> Floats:
    """The row over the first len(acts) atoms of one path."""
    row = numpy_row(kernel, t, x, acts, path.x[: len(acts)])
    links = path.links or NO_LINKS
    row[links.source[links.target == target]] = links.value[links.target == target]
    return row


def _root(gap: Callable[[float], float], start: float) -> float:
    """Of a falling function, in ever wider brackets around `start`. NaN if there is none."""
    from scipy.optimize import brentq

    if (first := gap(start)) == 0:
        return start
    for end in start + first * 4.0 ** np.arange(30):
        if np.sign(gap(end)) * np.sign(first) <= 0:
            return float(brentq(gap, start, end, xtol=1e-300, rtol=1e-15, disp=False))
    return np.nan


@np.errstate(all="ignore")
def path_weights(
    kernel: Kernel, sigma: Sigma, path: CoupledAtoms, precision: float, reaction: Sigma | None = None
) -> Floats:
    """The reference's weight, the differences' weights and their errors, (2L − 1, n), for one path."""
    assert path.free is not None
    levels, acts, free = path.levels, path.acts, path.free
    weights = np.zeros((2 * levels - 1, len(path.t)))

    parts = [(sigma, path.z), *([(reaction, path.volume)] if reaction and path.volume is not None else [])]

    def terms(j: int, y: float, differences: Floats) -> tuple[Floats, Floats]:
        """What atom j's weights owe to its sizes, and what to the differences in σ and f."""
        direct, carried = np.zeros((2, levels))
        for function, z in ((function, sizes[j]) for function, sizes in parts if function is sigma or sizes[j].any()):
            direct += function([y]) * (z[0] - np.r_[0.0, z[1:]])
            if len(held := np.flatnonzero(z[1:]) + 1):
                carried[held] += z[held] * function.drop(y, differences[held])
        return direct, carried

    def settled(j: int, start: Floats, own: float) -> Floats:
        """The sums that include the atom's effect on itself, one level after the other."""
        sums = start.copy()

        def gap(value: float, level: int) -> float:
            sums[level] = value
            return float(start[level] + own * np.add(*terms(j, free[j] + sums[0], sums))[level] - value)

        for level in range(levels):
            sums[level] = _root(partial(gap, level=level), start[level])
        return sums

    for j in range(len(path.t)):
        sums = weights[:levels, :j] @ _linked_row(kernel, path, acts[:j], path.t[j], path.x[j], j)
        direct, carried = terms(j, free[j] + sums[0], sums)
        if path.own is not None and path.own[j] != 0:
            sums = settled(j, sums, path.own[j]) if path.is_implicit else sums + path.own[j] * (direct + carried)
            direct, carried = terms(j, free[j] + sums[0], sums)
        error = precision * (np.abs(direct) + np.abs(carried))
        large = np.abs(sums) > LARGE_DIFFERENCE
        if large[1:].any():
            above, below = (terms(j, free[j] + sums[0], sums * (1 + s * precision))[1] for s in (1, -1))
            error += np.where(large, np.abs(above - below), 0.0)
        weights[:levels, j], weights[levels:, j] = direct + carried, error[1:]
    return weights


@np.errstate(all="ignore")
def path_sums(kernel: Kernel, path: CoupledAtoms, weights: Floats, t: Floats, x: Floats) -> Floats:
    """The sums (columns, points) for one path. Columns past its levels hold errors, and are summed with |G|."""
    levels, acts = path.levels, path.acts
    sums = np.empty((len(weights), len(t)))
    for k in range(len(t)):
        row = _linked_row(kernel, path, acts, t[k], x[k], -1 - k)
        acting = np.flatnonzero(row)  # a later atom's overflow must not reach this point as 0·inf
        sums[:levels, k] = weights[:levels, acting] @ row[acting]
        sums[levels:, k] = weights[levels:, acting] @ np.abs(row[acting])
    return sums
