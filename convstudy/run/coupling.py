"""Solving several levels on one set of atoms.

The atoms are those of the finest level. Each level keeps those within its own ε or N, radius and past, and is a
*column* of the arrays. Differences between levels then have a far smaller variance than with independent paths.
In shapes, P counts the paths, L the columns, m the observed points and n the atoms.
"""

import functools
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from convstudy.model.levels import Level
from convstudy.model.span import Interpolant, Span
from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.numerics.peaks import Field
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.kernel_integrals import KernelIntegrals
from convstudy.sampling.lattice import Lattice, Nodes
from convstudy.sampling.level_keys import KEYS
from convstudy.sampling.poisson import MarkedAtoms, draw_field
from convstudy.solver.problem import CoupledAtoms, Links, Sums
from convstudy.solver.with_nodes import with_nodes


@dataclass(frozen=True, eq=False)
class Solved:
    """Y at the reference (P, m), its differences from the other levels (P, L − 1, m) and their numerical errors.

    If a path missed the solver's tolerance, `missed` is the largest relative error.
    """

    reference: Floats
    differences: Floats
    uncertainty: Floats
    notes: tuple[str, ...]
    missed: float = 0.0


@dataclass(frozen=True, eq=False)
class Values:
    """Y at every column (P, L, m), and its numerical errors."""

    y: Floats
    uncertainty: Floats


@dataclass(frozen=True)
class Antithetic:
    """The antithetic path of `level`: the noise that is absent from the level `kept` changes sign. The law is kept."""

    level: Level
    kept: Level


class Coupled(ABC):
    """Solves `columns`, the reference first, at the points (t, x).

    If each path has its own random places, they are observed at every time, and t lists each time only once.
    """

    def __init__(self, approximation: Approximation, columns: Sequence[Level], t: Floats, x: Floats, seed: int) -> None:
        self._approximation, self._equation, self._t, self._x = approximation, approximation.equation, t, x
        self._columns, self._counted, self._seed = columns, len(columns), seed
        self._selectors = [each for key in approximation.keys if (each := KEYS[key].selector(approximation, columns))]

    @property
    def precision(self) -> float:
        """The relative error of Y itself."""
        return 1e-13

    @abstractmethod
    def solve(
        self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None, places: Floats | None = None
    ) -> Solved:
        """Y at the reference and its differences from the other columns. `places` (P, k, d), if given, replace x."""

    @abstractmethod
    def values(self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None) -> Values:
        """Y itself at every column."""

    def members(self, atoms: MarkedAtoms) -> Bools:
        """Which levels have each atom, (n, L)."""
        return functools.reduce(np.logical_and, (selector(atoms) for selector in self._selectors))

    def counts(self, atoms: MarkedAtoms) -> Ints:
        """The number of atoms in each path and level."""
        levels = self._counted
        counts = np.zeros((len(atoms.start) - 1, levels), dtype=np.int64)
        filled = np.flatnonzero(np.diff(atoms.start))
        if len(filled):
            members = self.members(atoms)[:, :levels]
            counts[filled] = np.add.reduceat(members, atoms.start[filled], axis=0, dtype=np.int64)
        return counts

    def points(self, places: Floats) -> Floats:
        """Each path's random places, repeated for each observed time."""
        return np.tile(places, (1, len(self._t), 1))

    def _fields(self, paths: Ints) -> list[Field]:
        random = paths.tolist() if self._equation.free_field else []
        return [field for path in random if (field := draw_field(self._equation, self._seed, path))]


class Coupling(Coupled):
    """Solves by the recursion over the atoms. Antithetic paths are the last columns. Random places lie in `span`."""

    integrates: ClassVar[bool] = False
    """Whether a subclass's `_parts` solves the terms beside the jumps itself, mesh by mesh and without a lattice."""

    def __init__(
        self,
        approximation: Approximation,
        columns: Sequence[Level],
        t: Floats,
        x: Floats,
        seed: int,
        method: str,
        tolerance: float,
        antithetics: Sequence[Antithetic] = (),
        span: Span | None = None,
    ) -> None:
        self._method, self._tolerance = method, tolerance
        self._kept = {len(columns) + k: columns.index(path.kept) for k, path in enumerate(antithetics)}
        columns = [*columns, *(path.level for path in antithetics)]
        super().__init__(approximation, columns, t, x, seed)
        self._counted -= len(antithetics)
        has_lattice = approximation.needs_mesh and not self.integrates
        self._lattice = Lattice(approximation, columns, self._kept) if has_lattice else None
        # White noise is solved mesh by mesh: a coarse one's long delay would force long blocks on the fast solver.
        meshes = [level.mesh if approximation.has_white_noise or self.integrates else None for level in columns]
        self._groups = [np.flatnonzero([other == mesh for other in meshes]) for mesh in dict.fromkeys(meshes)]
        self._nodes: dict[tuple[int, ...], tuple[Ints, Nodes]] = {}
        self._integrals = KernelIntegrals(approximation)
        self._over_span = None if span is None else Interpolant(span, self._drifts_over_time)
        if span is None:
            self._free, self._drifts = self._equation.free(t, x), self._exact_drifts(t, x)
        # On a lattice two levels' drifts are subtracted after rounding.
        rounded = approximation.drift_on_lattice and approximation.compensated
        self._rounding = 1e-15 * abs(self._equation.drift + approximation.jump_drift(columns[0])) if rounded else 0.0

    @property
    def precision(self) -> float:
        return super().precision + (self._tolerance if self._method == "fast" else 0.0)

    def _exact_drifts(self, t: Floats, x: Floats) -> Floats:
        """The drift's contribution to Y at the reference, and then its differences from the other columns, (L, m)."""
        reference, *others = self._columns
        drift = self._integrals.drift
        return np.array([drift(reference, t, x), *(drift(level, t, x, reference) for level in others)])

    def _drifts_over_time(self, places: Floats) -> Floats:
        """`_exact_drifts` at these places for every observed time, (places, L, times)."""
        return np.stack([self._exact_drifts(np.full(len(places), t), places).T for t in self._t], axis=-1)

    def solve(
        self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None, places: Floats | None = None
    ) -> Solved:
        t, x = (self._t, self._x) if places is None else (self._t.repeat(places.shape[1]), self.points(places))
        fields = self._fields(paths)
        parts = self._parts(atoms, paths, links, fields, self._groups, t, x)
        sums = parts[0] if len(parts) == 1 else self._joined(parts)
        if places is None:
            free, drifts, error = self._free, self._drifts[None], 0.0
        else:
            assert self._over_span is not None
            free = self._equation.free(np.tile(t, len(paths)), np.concatenate(x)).reshape(len(paths), -1)
            drifts = np.moveaxis(self._over_span(places), 1, -1).reshape(len(paths), len(self._columns), -1)
            error = self._over_span.error[1:].repeat(places.shape[1], axis=1)
        of_fields = [field(t, x if places is None else x[row]) for row, field in enumerate(fields)]
        observed = free + drifts[:, 0] + (np.array(of_fields) if fields else 0.0)
        with np.errstate(over="ignore", invalid="ignore"):
            uncertainty = sums.uncertainty + 1e-15 * np.abs(drifts[:, 1:]) + self._rounding + error
            return Solved(observed + sums.reference, sums.differences + drifts[:, 1:], uncertainty, sums.notes)

    @np.errstate(over="ignore", invalid="ignore")
    def values(self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None) -> Values:
        """Y at every column, built up from the coarsest: subtracting a huge jump from a finer one would lose digits."""
        fields = self._fields(paths)
        parts = self._parts(atoms, paths, links, fields, self._from_coarsest, self._t, self._x)
        y, uncertainty = np.zeros((2, len(paths), len(self._columns), len(self._t)))
        for group, part in zip(self._from_coarsest, parts, strict=True):
            y[:, group] = part.reference[:, None]
            y[:, group[1:]] -= part.differences
            uncertainty[:, group[1:]] = part.uncertainty
        y += self._free + self._drifts[0]
        y[:, 1:] -= self._drifts[1:]
        if fields:
            y += np.array([field(self._t, self._x) for field in fields])[:, None]
        return Values(y, uncertainty + self._rounding + 4e-16 * np.abs(y))

    @functools.cached_property
    def _from_coarsest(self) -> list[Ints]:
        """The groups of columns that are solved together, each sorted by its expected number of atoms."""
        sizes = np.array([self._approximation.size(it) for it in self._columns])
        return [group[np.argsort(sizes[group], kind="stable")] for group in self._groups]

    def _parts(
        self, atoms: MarkedAtoms, paths: Ints, links: Links | None, fields: list[Field], groups: list[Ints], *at: Floats
    ) -> list[Sums]:
        """Solve each group of columns, with the group's first column as its reference."""
        if self._lattice is None:
            sizes = self._sizes(atoms, groups[0])
            return [self._sums(CoupledAtoms(atoms.start, atoms.t, atoms.x, sizes, links=links), fields, *at)]
        parts, of_nodes = [], self._lattice.sizes_of(self._seed, paths)
        for group in groups:
            if (key := tuple(group)) not in self._nodes:
                used = self._lattice.nodes.acting(group)
                self._nodes[key] = used, self._lattice.nodes.of(used, group)
            used, nodes = self._nodes[key]
            jumps = CoupledAtoms(atoms.start, atoms.t, atoms.x, self._sizes(atoms, group), links=links)
            merged = with_nodes(self._equation.kernel, jumps, nodes, of_nodes[:, used[:, None], group])
            parts.append(self._sums(merged, fields, *at))
        return parts

    def _sizes(self, atoms: MarkedAtoms, columns: Ints) -> Floats:
        """Each atom's size in these columns. They are filled one by one, since NumPy is slow along a short axis."""
        members, sizes = self.members(atoms), np.empty((len(atoms.z), len(columns)))
        chance = self._approximation.jumps.reversal_chances(atoms.z) if self._kept else None
        is_reversed = None if chance is None else _uniforms(atoms) < chance
        for out, column in zip(sizes.T, columns.tolist(), strict=True):
            np.multiply(members[:, column], atoms.z, out=out)
            if is_reversed is not None and column in self._kept:
                out *= 1 - 2 * (is_reversed & ~members[:, self._kept[column]])
        return sizes

    def _sums(self, atoms: CoupledAtoms, fields: list[Field], t: Floats, x: Floats) -> Sums:
        from convstudy.solver.coupled import solve_levels

        equation = self._equation
        if equation.additive_sigma is None:
            free = equation.free(atoms.t, atoms.x).copy()
            for row, field in enumerate(fields):
                mine = slice(*atoms.start[row : row + 2])
                free[mine] += field(atoms.t[mine], atoms.x[mine])
            atoms = replace(atoms, free=free)
        over = t, x, self._method, self._tolerance, equation.reaction_term
        return solve_levels(equation.kernel, equation.sigma, atoms, *over)

    @np.errstate(over="ignore", invalid="ignore")
    def _joined(self, parts: list[Sums]) -> Sums:
        """Join the groups' sums by subtraction. Meshes of white noise differ by far more than its rounding error."""
        reference = parts[0].reference
        differences, uncertainty = np.zeros((2, len(reference), len(self._columns), reference.shape[1]))
        for group, part in zip(self._groups, parts, strict=True):
            differences[:, group[1:]], uncertainty[:, group[1:]] = part.differences, part.uncertainty
            if part is not parts[0]:
                differences[:, group] += (reference - part.reference)[:, None]
                uncertainty[:, group] += self.precision * (np.abs(reference) + np.abs(part.reference))[:, None]
        return Sums(reference, differences[:, 1:], uncertainty[:, 1:], parts[0].notes)


def _uniforms(atoms: MarkedAtoms) -> Floats:
    """A uniform number for each atom, hashed from its time and size, whose low bits affect nothing else."""
    bits = np.ascontiguousarray(atoms.t).view(np.uint64) ^ np.abs(atoms.z).view(np.uint64)
    return (bits * np.uint64(0x9E3779B97F4A7C15) >> np.uint64(11)) * 2.0**-53
