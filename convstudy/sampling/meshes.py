"""The size of a lattice's cells, and the meshes and regions that a lattice can serve."""

import math
from collections.abc import Sequence

import numpy as np

from convstudy.model.arrays import Floats
from convstudy.model.kernels.base import IsotropicKernel, Kernel
from convstudy.model.kernels.heat import HeatKernel
from convstudy.model.levels import Level
from convstudy.model.refusal import Inadmissible, InputError
from convstudy.sampling.approximation import Approximation

# At the kernel's own speed, every row of nodes would lie on the very edge of a cone and count in full.
_OFF_THE_CONE = 0.8


def space_step(kernel: Kernel, mesh: float) -> float:
    """The distance over which the kernel spreads in one time step."""
    if isinstance(kernel, HeatKernel):
        return math.sqrt(kernel.diffusivity * mesh)
    return _OFF_THE_CONE * speed(kernel) * mesh


def speed(kernel: Kernel) -> float:
    """How fast a kernel other than the heat kernel spreads. 1 is a guess, which `resolution.defects` checks."""
    return float(getattr(kernel, "speed", getattr(kernel, "diffusivity", 1.0)))


def node_count(approximation: Approximation, level: Level) -> float:
    """About how many nodes a level has."""
    if level.mesh is None:
        return 0.0
    kernel = approximation.equation.kernel
    cells = approximation.region(level).volume / (level.mesh * space_step(kernel, level.mesh) ** kernel.dim)
    return cells * (approximation.drift_on_lattice + approximation.has_white_noise)


def fits(mesh: float, times: Floats) -> bool:
    """Whether all times lie on cell boundaries."""
    return bool(np.allclose(times / mesh, np.round(times / mesh), rtol=1e-12, atol=1e-9))


def check_meshes(approximation: Approximation, meshes: Sequence[float], times: Floats) -> None:
    """Refuse meshes on which the sums over nodes would not approximate the integrals."""
    kernel = approximation.equation.kernel
    links = kernel.links(1.0) if isinstance(kernel, IsotropicKernel) else None
    if kernel.critical_p != math.inf and not (links and links.local):
        raise Inadmissible(
            "A drift with a varying σ, and a Gaussian part, are summed over a lattice, which needs a kernel that is "
            "bounded or known to be singular only at lag 0. Use such a kernel, or sigma=constant for a drift."
        )
    for mesh in meshes:
        if not fits(mesh, times):
            raise InputError(
                f"Observed times must be multiples of the mesh {mesh:g}: a node just before one would dominate it. "
                "Change levels.mesh or observe.t, or leave the mesh at auto."
            )
        power = math.log(mesh / min(meshes), 4)
        if approximation.has_white_noise and abs(power - round(power)) > 1e-9:
            raise InputError(
                f"With a Gaussian part, levels.mesh and reference.mesh must differ by powers of 4, so that a cell is "
                f"the union of finer ones; {mesh:g} and {min(meshes):g} do not. Try [1/16,1/64,1/256]."
            )


def check_regions(approximation: Approximation, levels: Sequence[Level]) -> None:
    """A cell's white noise cannot be split, so regions that differ must differ by whole cells."""
    kernel, mesh = approximation.equation.kernel, max(level["mesh"] for level in levels)
    for key, step in (("radius", space_step(kernel, mesh)), ("past", mesh)):
        values = np.unique([getattr(level, key) or 0.0 for level in levels])
        if not approximation.has_white_noise or len(values) == 1:
            continue
        if key == "radius" and kernel.dim > 1 and approximation.domain == "ball":
            raise Inadmissible(
                "With a Gaussian part, a varying radius must not cut the lattice's cells: use domain=box."
            )
        if not fits(step, values):
            raise InputError(
                f"With a Gaussian part, a varying levels.{key} must not cut the lattice's cells. The levels, their "
                f"partners and the reference have {', '.join(f'{value:.6g}' for value in values)}: make them "
                f"multiples of {step:.10g}, or change levels.mesh."
            )
