"""Solves Y(t, x) = Y0(t, x) + Σ G(t, x; tᵢ, xᵢ)·zᵢ·σ(Y(tᵢ, xᵢ)) over tᵢ < t, at all levels on the same atoms.

`weigh` goes through the atoms in time order, and finds each one's weight z·σ(Y). `WeightedAtoms.at` then sums G times
the weights at the observed points. Y_ref is Y at the reference level, and Y_l at another.
The compiled modules are imported only when they are needed, because numba is slow to load.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from convstudy import refusal
from convstudy.model.kernels.base import Kernel
from convstudy.model.sigma import Sigma
from convstudy.numerics.arrays import Floats, floats
from convstudy.solver import in_numpy
from convstudy.solver.choice import LEAST_GRID_POINTS, check_tolerance, choose, fast_solver
from convstudy.solver.fast.base import DEFAULT_TOLERANCE, FastSolver
from convstudy.solver.pair_costs import FEW_ATOMS
from convstudy.solver.problem import CoupledAtoms, Sums

# The relative error of one term. A Gaussian far out, e^(−700), has 700 times the rounding error of its exponent.
ROUNDING = 2e-13
# The relative error of one term when σ is a Python function, so that σ(y) − σ(y − δ) comes from a secant.
SECANT_ROUNDING = 1e-9


def solve_levels(
    kernel: Kernel,
    sigma: Sigma,
    atoms: CoupledAtoms,
    t_obs: ArrayLike,
    x_obs: ArrayLike,
    method: str = "direct",
    tolerance: float = DEFAULT_TOLERANCE,
    reaction: Sigma | None = None,
) -> Sums:
    """Y_ref − Y0 and every Y_ref − Y_l at the points t_obs (m,), x_obs (m, d), or (P, m, d) for each path.

    It runs on one thread and releases the GIL. Overflow gives inf or NaN, not an exception.
    """
    return weigh(kernel, sigma, atoms, method, tolerance, reaction).at(t_obs, x_obs)


@dataclass(frozen=True, eq=False)
class WeightedAtoms:
    """Atoms with their weights z·σ(Y), from which Y can be evaluated at any point."""

    kernel: Kernel
    atoms: CoupledAtoms
    weights: Floats  # (2L − 1, n): the reference's weights, L − 1 differences from them, and their error bounds
    method: str
    tolerance: float
    solved_by: FastSolver | None  # the fast solver that found the weights, if any
    notes: tuple[str, ...]

    def at(self, t_obs: ArrayLike, x_obs: ArrayLike) -> Sums:
        t, x, atoms, dim = floats(t_obs), floats(x_obs), self.atoms, self.kernel.dim
        is_shaped = t.ndim == 1 and x.shape in ((len(t), dim), (atoms.paths, len(t), dim))
        if not (is_shaped and np.isfinite(t).all() and np.isfinite(x).all()):
            raise ValueError(f"Observed points must be finite, with the shapes (m,) and (m, {dim}).")
        is_shared, x = x.ndim == 2, x if x.ndim == 3 else x[None]
        sums = self._sums(t, x)
        # Correct the lattice's last step before each point. Places that differ from path to path are left as they
        # are: they serve an integral over space, in which the correction hardly counts.
        if atoms.lattice and is_shared:
            nodes, indices = atoms.lattice
            used, corrections = nodes.last_step(self.kernel, t, x[0])
            weights = self.weights[: atoms.levels, indices[:, used]].reshape(atoms.levels * atoms.paths, len(used))
            with np.errstate(invalid="ignore"):
                sums[:, : atoms.levels] += (corrections @ weights.T).reshape(len(t), atoms.levels, -1).T
        uncertainty = sums[:, atoms.levels :]
        if self.solved_by and atoms.levels > 1:
            uncertainty += self.solved_by.lost(atoms, self.weights, self.tolerance, t, x)
        return Sums(sums[:, 0], sums[:, 1 : atoms.levels], uncertainty, self.notes)

    def _weights_of(self, path: int) -> Floats:
        return self.weights[:, self.atoms.start[path] : self.atoms.start[path + 1]]

    def _sums(self, t: Floats, x: Floats) -> Floats:
        from convstudy.solver.neighbours import read

        kernel, atoms, row = self.kernel, self.atoms, self.kernel.compiled_row()
        sums = np.zeros((atoms.paths, len(self.weights), len(t)))
        one_dense_level = atoms.levels == 1 and atoms.links is None and len(t) >= LEAST_GRID_POINTS
        if self.method == "fast" and one_dense_level and (fast := fast_solver(kernel, row)):
            for k, _ in _spans(atoms):
                path = atoms.path(k), self._weights_of(k)[0]
                sums[k, 0] = fast.read(*path, self.tolerance, t, x[k % len(x)])
        elif row:
            return read(row, atoms, self.weights, _reach(kernel, atoms, t.max(initial=-np.inf)), t, x)
        else:
            for k, _ in _spans(atoms):
                sums[k] = in_numpy.path_sums(kernel, atoms.path(k), self._weights_of(k), t, x[k % len(x)])
        return sums


def weigh(
    kernel: Kernel,
    sigma: Sigma,
    atoms: CoupledAtoms,
    method: str = "direct",
    tolerance: float = DEFAULT_TOLERANCE,
    reaction: Sigma | None = None,
) -> WeightedAtoms:
    """Find each atom's weight z·σ(Y) in time order. A constant σ without a reaction needs no recursion."""
    from convstudy.solver.compiled_sigma import compile_coefficients, compile_sigma
    from convstudy.solver.weighing import unknowns_of

    method, tolerance = refusal.choice("solver", method, ("direct", "fast")), check_tolerance(tolerance)
    choose(method, kernel, sigma, 0, 1, 0.0, 0.0)  # refuses a fast solver that does not exist
    if kernel.uncorrelated is not kernel and (sigma.constant is None or reaction):
        raise ValueError("With a correlation, the recursion over pairs holds only for a constant σ and no reaction.")
    if atoms.x.shape[1] != kernel.dim:
        raise ValueError(f"The atoms have dimension {atoms.x.shape[1]}, and the kernel {kernel.dim}.")
    row = kernel.compiled_row()
    notes: tuple[str, ...] = () if row else (_slow_path("The kernel"),)
    if sigma.constant is not None and reaction is None:
        return WeightedAtoms(kernel, atoms, _constant_weights(sigma.constant, atoms.z), method, tolerance, None, notes)
    if atoms.free is None:
        raise ValueError("Y0 at the atoms is needed unless σ is constant.")

    coefficients = compile_coefficients(sigma, reaction)
    by_secants = any(each.drops_by_secants for each in (sigma, reaction) if each)
    precision = SECANT_ROUNDING if by_secants else ROUNDING
    weights = np.zeros((2 * atoms.levels - 1, len(atoms.t)))
    fast = None
    if row is None or coefficients is None:
        for k, span in _spans(atoms):
            weights[:, span] = in_numpy.path_weights(kernel, sigma, atoms.path(k), precision, reaction)
        notes += () if coefficients else (_slow_path("The reaction" if compile_sigma(sigma) else "σ"),)
    elif method == "fast" and (fast := fast_solver(kernel, row)):
        for k, span in _spans(atoms):
            path, own = atoms.path(k), np.ascontiguousarray(weights[:, span])
            fast.solve(coefficients, path, unknowns_of(path, precision + tolerance, own), tolerance)
            weights[:, span] = own
    else:
        from convstudy.solver import direct

        unknowns = unknowns_of(atoms, precision, weights)
        direct.solve(row, coefficients, atoms, _reach(kernel, atoms), unknowns, kernel.as_isotropic is not None)
    return WeightedAtoms(kernel, atoms, weights, method, tolerance, fast, notes)


def _spans(atoms: CoupledAtoms) -> list[tuple[int, slice]]:
    """The number and the atoms of each path that has any."""
    return [(k, slice(*atoms.start[k : k + 2])) for k in np.flatnonzero(np.diff(atoms.start)).tolist()]


def _slow_path(part: str) -> str:
    return (
        f"{part} could not be compiled, so the direct solver runs in NumPy, which is far slower. A formula given as "
        "text compiles, and so does a plain function that uses only arithmetic, math and NumPy."
    )


@np.errstate(all="ignore")
def _constant_weights(value: float, z: Floats) -> Floats:
    levels = z.shape[1]
    weights = np.empty((2 * levels - 1, len(z)))
    weights[0] = z[:, 0]
    np.subtract(z[:, 0], z.T[1:], out=weights[1:levels])
    weights[:levels] *= value
    weights[levels:] = ROUNDING * np.abs(weights[1:levels])
    return weights


def _reach(kernel: Kernel, atoms: CoupledAtoms, until: float | None = None) -> Floats:
    """For each path, the distance over which its atoms act up to the time `until`, by default its last atom's."""
    reach, start = np.full(atoms.paths, np.inf), atoms.start
    for k in atoms.paths_above(FEW_ATOMS).tolist():
        duration = float((atoms.t[start[k + 1] - 1] if until is None else until) - atoms.t[start[k]])
        # A little more, so that rounding cannot hide an atom on the very edge of a cone.
        reach[k] = kernel.reach(max(duration, 0.0)) * (1 + 1e-9)
    return reach
