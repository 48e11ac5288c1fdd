"""Several levels solved on one set of atoms."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from convstudy.model.level_keys import KEYS
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.numerics.peaks import Field
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.kernel_integrals import KernelIntegrals
from convstudy.sampling.lattice import Lattice
from convstudy.sampling.poisson import MarkedAtoms, draw_field
from convstudy.solver.problem import CoupledAtoms, Links, Sums, with_nodes


@dataclass(frozen=True, eq=False)
class Solved:
    """Y at the reference (P, m), its differences from the other levels (P, L − 1, m) and their numerical errors."""

    reference: Floats
    differences: Floats
    uncertainty: Floats
    notes: tuple[str, ...]


class Coupling:
    """Solves `columns`, the reference first, at the points (t, x)."""

    def __init__(
        self,
        approximation: Approximation,
        columns: Sequence[Level],
        t: Floats,
        x: Floats,
        seed: int,
        method: str,
        tolerance: float,
    ) -> None:
        self._equation, self._t, self._x, self._seed = approximation.equation, t, x, seed
        self._method, self._tolerance = method, tolerance
        self._count = len(columns)
        self._selectors = [each for key in approximation.keys if (each := KEYS[key].selector(approximation, columns))]
        self._lattice = Lattice(approximation, columns) if approximation.needs_mesh else None
        # A coarse node of white noise acts so late that it would force long blocks on the fast solver.
        meshes = [level.mesh if approximation.has_white_noise else None for level in columns]
        self._groups = [np.flatnonzero([other == mesh for other in meshes]) for mesh in dict.fromkeys(meshes)]
        integrals, reference = KernelIntegrals(approximation), columns[0]
        self._certain = self._equation.free(t, x) + integrals.drift(reference, t, x)
        self._drifts = np.array([integrals.drift(level, t, x, reference) for level in columns[1:]]).reshape(-1, len(t))
        # On a lattice two levels' drifts are subtracted after rounding.
        rounded = approximation.drift_on_lattice and approximation.compensated
        self._rounding = 1e-15 * abs(self._equation.drift + approximation.jump_drift(reference)) * rounded

    def members(self, atoms: MarkedAtoms) -> Bools:
        """Which levels have each atom, (n, L)."""
        return functools.reduce(np.logical_and, (selector(atoms) for selector in self._selectors))

    def counts(self, atoms: MarkedAtoms) -> Ints:
        """The number of atoms in each path and level."""
        counts = np.zeros((len(atoms.start) - 1, self._count), dtype=np.int64)
        filled = np.flatnonzero(np.diff(atoms.start))
        if len(filled):
            counts[filled] = np.add.reduceat(self.members(atoms), atoms.start[filled], axis=0, dtype=np.int64)
        return counts

    def solve(self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None) -> Solved:
        jumps = CoupledAtoms(atoms.start, atoms.t, atoms.x, self.members(atoms) * atoms.z[:, None], links=links)
        fields = [field for path in paths.tolist() if (field := draw_field(self._equation, self._seed, path))]
        if self._lattice is None:
            sums = self._sums(jumps, fields)
        else:
            sizes = [self._lattice.sizes(self._seed, path) for path in paths.tolist()]
            parts = [self._sums(with_nodes(jumps, self._lattice.nodes, sizes, group), fields) for group in self._groups]
            sums = self._joined(parts)
        observed = self._certain + (np.array([field(self._t, self._x) for field in fields]) if fields else 0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            uncertainty = sums.uncertainty + 1e-15 * np.abs(self._drifts) + self._rounding
            return Solved(observed + sums.reference, sums.differences + self._drifts, uncertainty, sums.notes)

    def _sums(self, atoms: CoupledAtoms, fields: list[Field]) -> Sums:
        from convstudy.solver.coupled import solve_levels

        equation = self._equation
        if equation._additive is None:
            free = equation.free(atoms.t, atoms.x).copy()
            for row, field in enumerate(fields):
                mine = slice(*atoms.start[row : row + 2])
                free[mine] += field(atoms.t[mine], atoms.x[mine])
            atoms = replace(atoms, free=free)
        over = self._t, self._x, self._method, self._tolerance, equation._reaction
        return solve_levels(equation.kernel, equation.sigma, atoms, *over)

    @np.errstate(over="ignore", invalid="ignore")
    def _joined(self, parts: list[Sums]) -> Sums:
        """Groups that were solved apart. Meshes of white noise differ by far more than a subtraction loses."""
        reference = parts[0].reference
        differences, uncertainty = np.zeros((2, len(reference), self._count, len(self._t)))
        for group, part in zip(self._groups, parts, strict=True):
            differences[:, group[1:]], uncertainty[:, group[1:]] = part.differences, part.uncertainty
            if part is not parts[0]:
                precision = 1e-13 + self._tolerance * (self._method == "fast")
                differences[:, group] += (reference - part.reference)[:, None]
                uncertainty[:, group] += precision * (np.abs(reference) + np.abs(part.reference))[:, None]
        return Sums(reference, differences[:, 1:], uncertainty[:, 1:], parts[0].notes)
