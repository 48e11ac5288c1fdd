"""The variance of the difference between two lattices' sums of white noise, for constant σ in d = 1."""

import math

import numpy as np

from benchmarks.audit.kernels import Cone, Heat
from benchmarks.audit.quadrature import Floats, gauss


def space_step(kernel: Heat | Cone, mesh: float) -> float:
    return kernel.width(mesh) * (1.0 if isinstance(kernel, Heat) else 0.8)


def lattice_variance(kernel: Heat | Cone, horizon: float, radius: float, coarse: float, fine: float) -> float:
    """∫∫(G_fine − G_coarse)², where G_mesh is G at each cell's node, and G itself for the mesh 0.

    The horizon and the radius are whole numbers of coarse cells.
    """
    rough = _at_nodes(kernel, horizon, radius, coarse)
    if fine:
        smooth = _at_nodes(kernel, horizon, radius, fine)
        rough = np.kron(rough, np.ones(np.floor_divide(smooth.shape, rough.shape)))
        return float(2 * horizon * radius * np.mean((smooth - rough) ** 2))
    offsets, weights = gauss(coarse * np.linspace(0, 1, 33) ** 3)
    lag = (coarse * np.arange(len(rough))[:, None] + offsets)[..., None]
    tails = np.exp(-kernel.damping * lag) * kernel.beyond(1, lag, np.linspace(0, radius, rough.shape[1] + 1))
    cross = -2 * np.sum(rough * (weights @ np.diff(tails)))
    return float(kernel.law(0, horizon, 0, radius).moment(2) - 2 * cross + 2 * horizon * radius * np.mean(rough**2))


def _at_nodes(kernel: Heat | Cone, horizon: float, radius: float, mesh: float) -> Floats:
    """G by lag and by place, on x > 0. A node is in mid-cell, but for the heat kernel acts 0.6973 into its step."""
    step = space_step(kernel, mesh)
    assert math.isclose(radius, step * round(radius / step))
    lag = mesh * (np.arange(round(horizon / mesh))[:, None] + (1 - 0.6973 if isinstance(kernel, Heat) else 0.5))
    return np.exp(-kernel.damping * lag) * kernel.at(lag, step * (np.arange(round(radius / step)) + 0.5))
