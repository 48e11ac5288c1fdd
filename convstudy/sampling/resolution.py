"""Whether a lattice resolves the kernel, the modulation and Y0.

A change from a coarser mesh cannot tell: two meshes can miss the same detail.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from convstudy.model.arrays import Floats
from convstudy.model.levels import Level
from convstudy.model.space_time import SpaceTimeFunction
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.cells import Cells
from convstudy.sampling.lattice import white_noise_delay
from convstudy.sampling.meshes import node_count

_MOST_CHECKED_NODES = 1e6
_POINTS_PER_CELL = 16


def defects(approximation: Approximation, level: Level, t: float) -> dict[str, float]:
    """The lattice's relative error on ∫G·(what G multiplies) up to time t, by its cause. G² serves for white noise."""
    if not node_count(approximation, level) <= _MOST_CHECKED_NODES:
        return {}
    equation, cells = approximation.equation, Cells(approximation, [level], level["mesh"])
    powers = [1.0] * approximation.drift_on_lattice + [2.0] * approximation.has_white_noise
    found = {"the kernel": max(_kernel_defect(approximation, level, cells, q, t) for q in powers)}
    modulation, free = equation.intensity, equation.free_function
    if modulation is not None and modulation.constant is None:
        # The modulation multiplies only what stands in for jumps.
        modulated = [q for q in powers if (approximation.jump_drift if q == 1 else approximation.jump_variance)(level)]
        errors = [_detail_defect(approximation, cells, q, t, modulation, cells.intensity) for q in modulated]
        found["the modulation"] = max(errors, default=0.0)
    if equation.sigma.constant is None:
        # The heat flow of `initial` is smooth from the first step on.
        if isinstance(free, SpaceTimeFunction) and free.constant is None:
            found["Y0"] = max(_free_defect(approximation, cells, q, t) for q in powers)
        if (field := equation.free_field) is not None and field.variance > 0:
            # The field's amplitude at the lattice's own frequency, which the nodes take for a constant.
            shortest = min(field.length / cells.step, (field.duration or math.inf) / cells.mesh, 10)
            found["the random part of Y0"] = math.exp(-((math.pi * shortest) ** 2))
    return found


def _at_nodes(approximation: Approximation, cells: Cells, q: float, t: float, x: Floats) -> Floats:
    """Each node's share of ∫|G|^q."""
    kernel = approximation.equation.kernel
    acts = cells.start + (cells.mesh / 2 if q == 1 else white_noise_delay(kernel, cells.mesh))
    return np.abs(kernel(t, x, acts, cells.centre)) ** q * cells.volumes[:, 0]


def _kernel_defect(approximation: Approximation, level: Level, cells: Cells, q: float, t: float) -> float:
    """Between two nodes and above one. 0 if the integral cannot be found."""
    kernel, region, worst = approximation.equation.kernel, approximation.region(level), 0.0
    for shift in (0.0, 0.5):
        x = np.full(kernel.dim, shift * cells.step)
        exact = kernel.integral(q, t, x, outer=region.radius, domain=region.domain, start=region.start)
        if exact > 0:
            worst = max(worst, abs(float(_at_nodes(approximation, cells, q, t, x).sum()) / exact - 1))
    return worst


@np.errstate(all="ignore")  # a Y0 that is not finite is refused elsewhere
def _free_defect(approximation: Approximation, cells: Cells, q: float, t: float) -> float:
    equation = approximation.equation

    def factor(s: Floats, y: Floats) -> Floats:
        return equation.sigma(equation.free_function(s, y)) ** q

    nodes = factor(*cells.within(cells.start + cells.mesh / 2, cells.centre))
    return _detail_defect(approximation, cells, q, t, factor, nodes)


def _detail_defect(
    approximation: Approximation,
    cells: Cells,
    q: float,
    t: float,
    factor: Callable[[Floats, Floats], Floats],
    nodes: Floats,
) -> float:
    """The error of taking `nodes` for `factor` in each cell, at the origin and where the two differ most.

    For white noise it is that of the standard deviation.
    """
    kernel = approximation.equation.kernel
    gap, size = np.zeros((2, len(nodes)))
    for s, y in cells.points(_POINTS_PER_CELL):
        values = factor(s, y)
        gap, size = gap + np.abs(values - nodes), size + np.abs(values) / _POINTS_PER_CELL
    worst = cells.centre[np.nan_to_num(gap * cells.volumes[:, 0] * (cells.start < t)).argmax()]
    places = [centre + shift * cells.step for centre, shift in itertools.product((0 * worst, worst), (0.0, 0.5))]
    weights, excess = np.zeros((2, len(places), len(nodes)))
    for s, y in cells.points(_POINTS_PER_CELL):
        weight = np.array([np.abs(kernel(t, x, s, y)) ** q for x in places])
        weights, excess = weights + weight, excess + weight * (factor(s, y) - nodes)
    shares = np.array([_at_nodes(approximation, cells, q, t, x) for x in places])
    # Against the largest of the integrals, since a study reports the worst point.
    errors, scale = (shares * excess / np.where(weights > 0, weights, 1)).sum(axis=1), (shares @ size).max()
    return float(np.abs(errors).max() / scale / q) if 0 < scale < math.inf else 0.0
