"""`solve`, which solves the equation for one given set of atoms, and the `Solution` that it returns."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from convstudy.model.equation import Equation
from convstudy.model.kernels.base import Kernel
from convstudy.numerics.arrays import Floats, ints, real_array
from convstudy.refusal import InputError
from convstudy.sampling.atoms import Atoms
from convstudy.sampling.field_costs import StepGrid
from convstudy.sampling.lattice import Lattice
from convstudy.sampling.poisson import SampledAtoms
from convstudy.sampling.reaction_nodes import is_on_grid
from convstudy.solver.choice import check_tolerance, choose, compiles
from convstudy.solver.coupled import weigh
from convstudy.solver.fast.base import DEFAULT_TOLERANCE
from convstudy.solver.fast.heat_steps import Steps
from convstudy.solver.field.limits import check_equation, check_missed
from convstudy.solver.field.steps import Steps as FieldSteps
from convstudy.solver.problem import CoupledAtoms
from convstudy.solver.with_nodes import with_nodes


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """Y(t, x) = Y0(t, x) + Σ_{τ_j < t} G(t, x; τ_j, ξ_j)·σ(Y(τ_j, ξ_j))·z_j, as `solve` returns it.

    Parameters
    ----------
    _values : callable
        Y at points that have been checked.
    _kernel : Kernel
        The equation's kernel.
    _about : str
        What was solved, and how.
    notes : tuple of str
        Notices, such as that σ did not compile.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.WaveKernel(), cs.Gamma(), cs.Linear())
    >>> solution = cs.solve(equation, cs.Atoms(t=[0.5], x=[0.0], z=[3.0]))
    >>> print(solution(1.0, [0.0, 2.0]))
    [2.5 1. ]
    """

    _values: Callable[[Floats, Floats], Floats]
    _kernel: Kernel
    _about: str
    notes: tuple[str, ...] = ()

    def __call__(self, t: ArrayLike, x: ArrayLike = ()) -> Floats:
        """Y at m points. One time or place serves all.

        Parameters
        ----------
        t : array_like
            The times, of shape (m,).
        x : array_like
            The places, of shape (m, d); in one dimension also (m,). Leave them out if there is no space.
        """
        times, places = _points(t, x, self._kernel.dim)
        self._kernel.check_in_space(places, "A solution's x")
        with np.errstate(all="ignore"):
            return self._values(times, places)

    def __repr__(self) -> str:
        return f"Solution({self._about})"


def solve(equation: Equation, atoms: Atoms, solver: str = "auto", tolerance: float = DEFAULT_TOLERANCE) -> Solution:
    """Solve the equation driven by given atoms, by the paper's recursion (Algorithm 1, step 4).

    Parameters
    ----------
    equation : Equation
        The equation.
    atoms : Atoms
        The jumps, in any order.
    solver : str
        "auto", "direct" or "fast".
    tolerance : float
        The relative accuracy of the fast solver, and of that for a correlation with a varying σ.

    Returns
    -------
    Solution
        A function of times and places.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.WaveKernel(), cs.Gamma(), cs.Linear())
    >>> solution = cs.solve(equation, cs.Atoms(t=[0.5], x=[0.0], z=[3.0]))
    >>> print(solution(1.0, 0.0))
    [2.5]
    """
    if not isinstance(equation, Equation) or not isinstance(atoms, Atoms):
        raise InputError(
            f"solve takes an Equation and Atoms, got {type(equation).__name__} and {type(atoms).__name__}. "
            "Try solve(equation, Atoms(t, x, z))."
        )
    if len(atoms) and atoms.x.shape[1] != equation.dim:
        raise InputError(
            f"The atoms' places must have dim={equation.dim} coordinates, got {atoms.x.shape[1]}. "
            + (f"Give x the shape (n, {equation.dim})." if equation.dim else "Leave x out.")
        )
    sampled = atoms if isinstance(atoms, SampledAtoms) else None
    _check_continuous_parts(equation, sampled)
    order = np.argsort(atoms.t, kind="stable")
    places = atoms.x.reshape(len(order), equation.dim)[order]
    equation.kernel.check_in_space(places, "The atoms")
    path = CoupledAtoms(ints([0, len(order)]), atoms.t[order], places, atoms.z[order, None])
    if sampled is not None and equation.at_level(sampled.level).terms:
        approximation, level = sampled.approximation, sampled.level
        if approximation.is_ordinary:
            from convstudy.solver.jump_to_jump import JumpToJump

            choose(solver, equation.kernel, equation.sigma, 0, 1, 0.0, 0.0, tolerance)  # checks the two arguments
            steps, about = JumpToJump(approximation, [level], tolerance), f"{len(order)} atoms, from jump to jump"
            return Solution(lambda t, _: steps.values(path.start, path.t, path.z, t)[0][0, 0], equation.kernel, about)
        if terms := approximation.affine_terms:
            equation = terms.absorbed(approximation.drift(level), level.start_time)
    if equation.multiplies_field:
        check_equation(equation, solver)
        of_field = _of_field(equation, path, sampled, check_tolerance(tolerance))
        return Solution(of_field, equation.kernel, f"{len(order)} atoms, solver=field")
    on_grid = sampled is not None and is_on_grid(sampled.approximation) and compiles(equation)
    if sampled is not None and sampled.level.mesh is not None and not on_grid:
        nodes = sampled.nodes or Lattice(sampled.approximation, [sampled.level]).nodes
        path = with_nodes(equation.kernel, path, nodes, nodes.z[None])
    t, x = path.t, path.x

    def free(t: Floats, x: Floats) -> Floats:
        field = None if sampled is None else sampled.field
        return equation.free(t, x) if field is None else equation.free(t, x) + field(t, x)

    def outside_the_sum(t: Floats, x: Floats) -> Floats:
        return free(t, x) if sampled is None else free(t, x) + sampled.drift(t, x)

    duration, width = (float(t[-1] - t[0]), float(np.ptp(x, axis=0).max(initial=0.0))) if len(t) else (0.0, 0.0)
    method = choose(solver, equation.kernel, equation.sigma, len(t), 1, duration, width, tolerance)
    path = replace(path, free=free(t, x) if equation.additive_sigma is None else None)
    about = f"{len(t)} atoms, solver={method}"
    if sampled is not None and on_grid:
        sums = partial(_on_grid, sampled, path, method, tolerance)
        return Solution(lambda t, x: outside_the_sum(t, x) + sums(t, x), equation.kernel, about)
    weighted = weigh(equation.kernel, equation.sigma, path, method, tolerance, equation.reaction_term)

    def values(t: Floats, x: Floats) -> Floats:
        return outside_the_sum(t, x) + weighted.at(t, x).reference[0]

    return Solution(values, equation.kernel, about, weighted.notes)


def _of_field(
    equation: Equation, atoms: CoupledAtoms, sampled: SampledAtoms | None, tolerance: float
) -> Callable[[Floats, Floats], Floats]:
    """Y if a jump multiplies the whole field. The modes depend on the observed times, so each call solves again."""
    from convstudy.solver.field.path import Path, solve_path

    path = Path(atoms.t, atoms.x, atoms.z, None if sampled is None else sampled.field)
    if sampled is not None and (mesh := sampled.level.mesh) is not None:
        nodes = sampled.nodes or Lattice(sampled.approximation, [sampled.level]).nodes
        if len(nodes.t):
            steps = FieldSteps(equation, StepGrid(sampled.approximation, sampled.level, mesh), nodes)
            path = replace(path, steps=steps, nodes=nodes.z)

    def values(t: Floats, x: Floats) -> Floats:
        free = equation.free(t, x) + (path.field(t, x) if path.field else 0.0)
        free += 0.0 if sampled is None else sampled.drift(t, x)
        reading = solve_path(equation, path, t, x, tolerance)
        if reading.missed:
            check_missed(equation, "tolerance", tolerance, reading.missed)
        return free + reading.values[0]

    return values


def _on_grid(sampled: SampledAtoms, path: CoupledAtoms, method: str, tolerance: float, t: Floats, x: Floats) -> Floats:
    """Y − Y0. The grid is not kept for every step, so each call takes the steps again."""
    from convstudy.solver.fast import heat_reaction

    horizon = sampled.approximation.equation.horizon
    if (t > horizon * (1 + 1e-12)).any():
        raise InputError(f"A reaction or a drift is solved up to horizon={horizon:g}, got t={t.max():g}. Raise it.")
    steps = Steps(sampled.approximation, [sampled.level], float(np.abs(x).max(initial=0.0)))
    return heat_reaction.solve(steps, path, t, x, method, tolerance, steps.wall_terms(t, x)).reference[0]


def _check_continuous_parts(equation: Equation, sampled: SampledAtoms | None) -> None:
    """Jumps alone do not determine a path with a drift, a reaction, white noise or a random Y0."""
    source = None if sampled is None else sampled.approximation.equation
    if sampled is not None:
        equation = equation.at_level(sampled.level)

    def is_continuous(equation: Equation) -> bool:
        return bool(equation.terms or equation.free_field)

    if source != equation and (is_continuous(equation) or (source is not None and is_continuous(source))):
        raise InputError(
            "With drift, centered, small_jumps, gaussian, reaction or free_field, a path is more than its jumps, so "
            "solve needs the atoms that sample gave for this very equation. For other atoms, use "
            "simulate(equation, atoms=…)."
        )


def _points(t: ArrayLike, x: ArrayLike, dim: int) -> tuple[Floats, Floats]:
    rule = f"A solution takes finite times of shape (m,) and places of shape (m, {dim})"
    times, places = np.atleast_1d(real_array("A solution's t", t)), real_array("A solution's x", x)
    shapes = f"{times.shape} and {places.shape}"
    if places.ndim < 2:
        places = places.reshape(-1, 1) if dim == 1 else places.reshape(1, -1)
    count = len(places) if len(times) == 1 else len(times)
    if times.ndim != 1 or places.shape not in ((1, dim), (count, dim)):
        raise InputError(f"{rule}, got {shapes}. Flatten a grid with ravel() first.")
    if not (np.isfinite(times).all() and np.isfinite(places).all()):
        raise InputError(f"{rule}, got NaN or inf. Leave those points out.")
    return np.broadcast_to(times, count).copy(), np.broadcast_to(places, (count, dim)).copy()
