"""The θ-scheme's matrices on a mesh, and a shortcut through the steps that lie long before a reading.

After a few dozen steps, all but the scheme's slowest eigenvectors have decayed below round-off. If the loads do not
depend on the solution, the earlier steps are therefore needed for these few only, where each is a multiplication.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from convstudy.numerics.arrays import Floats, floats
from convstudy.solver.methods.mesh import Mesh
from convstudy.solver.methods.modes import Modes

if TYPE_CHECKING:
    from convstudy.numerics.sparse_steps import SparseSteps

_FADED = 1e-13
_FEWEST_STEPS, _MOST_VALUES = 32, 4e6  # that a shortcut leaves to be taken, and in its eigenvectors


class Fading(NamedTuple):
    """After so many `steps`, only the first eigenfunctions are left, so many `per_axis`."""

    steps: int
    per_axis: int


class SlowModes(NamedTuple):
    """Orthonormal eigenvectors as rows. A step takes their coefficients c to `factors`·c + `gains`·(vectors·load)."""

    vectors: Floats
    factors: Floats
    gains: Floats


@dataclass(frozen=True, eq=False)
class ThetaScheme:
    """(M + θ·Δt·K)·U' = (M − (1 − θ)·Δt·K)·U + load, where K holds the diffusion and the damping."""

    mesh: Mesh
    theta: float

    @cached_property
    def steps(self) -> "SparseSteps":
        from convstudy.numerics.sparse_steps import SparseSteps

        mass, decay = self.mesh.mass, self._decay
        return SparseSteps(mass + self.theta * decay, mass - (1 - self.theta) * decay, self.mesh.unknowns)

    @cached_property
    def fading(self) -> Fading | None:
        """The fewest steps that leave few eigenvectors, if that is well below the level's steps.

        By the min–max principle, the elements' n-th eigenvalue is at least the Laplacian's, so those bound the count.
        """
        grid, theta, kernel = self.mesh.grid, self.theta, self._kernel
        unit = kernel.diffusivity * (math.pi / kernel.own_space.width) ** 2 * grid.dt
        damped = kernel.damping * grid.dt
        slowest = self._factor(damped + kernel.dim * unit)
        fastest = self._factor(damped + kernel.diffusivity * largest_eigenvalue(kernel, grid.h) / grid.h**2 * grid.dt)
        steps = _FEWEST_STEPS
        while unit > 0 and 2 * steps <= grid.step_count and max(slowest, 0.0) ** steps > 1e-200:
            least = slowest * _FADED ** (1 / steps)
            count = math.ceil(math.sqrt(((1 - least) / (theta * least + 1 - theta) - damped) / unit)) + 2
            is_few = count**kernel.dim <= min(5 * steps, _MOST_VALUES / self.mesh.size)
            if is_few and count < grid.cell_count_per_axis and fastest >= -least:
                return Fading(steps, count)
            steps *= 2
        return None

    @cached_property
    def slow_modes(self) -> SlowModes:
        """By Rayleigh and Ritz, from what the steps leave of the Laplacian's first eigenfunctions."""
        assert self.fading is not None
        mesh, kernel, inner = self.mesh, self._kernel, self.mesh.unknowns
        on_axis = Modes(kernel.wall_conditions, mesh.grid.extent[0], kernel.own_space.width, self.fading.per_axis)
        waves = on_axis(mesh.grid.axis_nodes)
        waves = floats(waves if kernel.dim == 1 else np.kron(waves, waves))[inner]
        state, basis = self.steps.zeros(waves.shape[1]), np.zeros((mesh.size, waves.shape[1]))
        state[0, inner, : waves.shape[1]] = waves
        self.steps(state, self.fading.steps)
        with threadpool_limits(1):  # so that the last digits do not depend on the number of threads
            basis[inner] = np.linalg.qr(state[0, inner, : waves.shape[1]])[0]
            decay, vectors = linalg.eigh(basis.T @ (self._decay @ basis), basis.T @ (mesh.mass @ basis))
            return SlowModes(vectors.T @ basis.T, self._factor(decay), 1 / (1 + self.theta * decay))

    @property
    def _kernel(self) -> Any:
        return self.mesh.grid.equation.kernel

    @cached_property
    def _decay(self) -> Any:
        """Δt·K."""
        mesh, kernel = self.mesh, self._kernel
        return mesh.grid.dt * (kernel.diffusivity * mesh.stiffness + kernel.damping * mesh.mass)

    def _factor(self, decay: Any) -> Any:
        """What a step multiplies an eigenvector by, given its eigenvalue times Δt."""
        return (1 - (1 - self.theta) * decay) / (1 + self.theta * decay)


def largest_eigenvalue(kernel: Any, h: float) -> float:
    """A sharp bound on h² times the eigenvalues of the elements' −Δ.

    Waves give 12, and 12 + 8·√3 in the plane. Between Neumann walls a mode in a corner is faster. Its computed
    eigenvalue falls from 31.7 on two cells to 28.09.
    """
    if kernel.dim == 1:
        return 12.0
    if kernel.wall_conditions.image > 0:
        return 28.1 + 15 * (h / kernel.own_space.width) ** 2
    return 12 + 8 * math.sqrt(3)
