"""A drift, a reaction and white noise as atoms on a lattice, so that the solver for jumps serves them too.

Each cell of space–time gets a node. For a drift its size is the drift times the cell's volume, and for white noise it
is the cell's Gaussian increment, which two nodes may share. `Lattice` makes the nodes of several levels. `defects` and
`refuse_narrow` check that a mesh resolves the kernel, the modulation and Y0.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from convstudy.formulas.narrow import Axis, hidden_share
from convstudy.formulas.tree import apply, substitute, variable
from convstudy.model.kernels.base import Kernel
from convstudy.model.levels import Level
from convstudy.model.sigma import Sigma
from convstudy.model.space_time import SpaceTimeFunction
from convstudy.numerics.arrays import Floats, Ints, floats, ints
from convstudy.refusal import Inadmissible, InputError
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.last_step import PowerLaw, last_step
from convstudy.sampling.level_keys import fits
from convstudy.sampling.modulation import cell_means
from convstudy.sampling.white_noise import WhiteNoise, cell_rule

if TYPE_CHECKING:
    from scipy.sparse import csr_array


def check_meshes(approximation: Approximation, meshes: Sequence[float], times: Floats) -> None:
    """Refuse meshes on which the sums over nodes would not approximate the integrals."""
    if not approximation.equation.kernel.is_regular:
        raise Inadmissible(
            "A reaction, a drift with a varying σ, and a Gaussian part are summed over a lattice, which needs a kernel "
            "that is bounded or known to be singular only at lag 0. Use such a kernel, or sigma=constant for a drift."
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
    for key, step in (("radius", kernel.lattice_for(mesh).width), ("past", mesh)):
        values = np.unique([getattr(level, key) or 0.0 for level in levels])
        if not approximation.has_white_noise or len(values) == 1:
            continue
        if key == "radius" and kernel.dim > 1 and not approximation.domain.separable:
            raise Inadmissible(
                "With a Gaussian part, a varying radius must not cut the lattice's cells: use domain=box."
            )
        if not fits(step, values):
            raise InputError(
                f"With a Gaussian part, a varying levels.{key} must not cut the lattice's cells. The levels, the "
                f"next finer ones and the reference have {', '.join(f'{value:.6g}' for value in values)}: make them "
                f"multiples of {step:.10g}, or change levels.mesh."
            )


def _extents(approximation: Approximation, levels: Sequence[Level], mesh: float) -> tuple[int, int, int]:
    """How many cells of a mesh lie before time 0, after it, and on either side of the centre on each axis."""
    kernel, region = approximation.equation.kernel, approximation.region(levels[0])
    # White noise needs whole cells of the coarsest mesh.
    unit = max(level["mesh"] for level in levels) if approximation.has_white_noise else mesh
    width = kernel.lattice_for(unit).width
    before, after = (math.ceil(span / unit - 1e-9) * round(unit / mesh) for span in (-region.start, region.horizon))
    return before, after, math.ceil(region.radius / width - 1e-9) * round(width / kernel.lattice_for(mesh).width)


def cell_count(approximation: Approximation, levels: Sequence[Level], mesh: float) -> float:
    """The size of `Cells`. They fill a box, which in many dimensions is far larger than the ball within it."""
    before, after, side = _extents(approximation, levels, mesh)
    return float(before + after) * (2.0 * side) ** approximation.equation.dim


class Cells:
    """The cells of one mesh that cover the first of `levels`, with their `start` in time (n,) and `centre` (n, d)."""

    def __init__(self, approximation: Approximation, levels: Sequence[Level], mesh: float) -> None:
        self._approximation, self._levels, self.mesh = approximation, levels, mesh
        kernel, region = approximation.equation.kernel, approximation.region(levels[0])
        self.region, (self.step, _, self.own) = region, kernel.lattice_for(mesh)
        before, after, side = _extents(approximation, levels, mesh)
        self.shape = (before + after, *[2 * side] * kernel.dim)
        across = region.domain.centre + (np.arange(-side, side) + 0.5) * self.step
        axes = [np.arange(-before, after) * mesh, *[across] * kernel.dim]
        grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, kernel.dim + 1)
        self.start, self.centre = grid[:, 0], grid[:, 1:]
        self.depths = region.domain.depths(self.centre)

    @cached_property
    def volumes(self) -> Floats:
        """Each cell's volume within each level's region, (n, L). It is 0 for the levels of other meshes."""
        volumes = np.zeros((len(self.start), len(self._levels)))
        for column, level in enumerate(self._levels):
            if level.mesh == self.mesh:
                inside = self.inside(self.region.domain.radius_of(level)).prod(axis=1)
                begun = np.clip((self.start - level.start_time) / self.mesh + 1, 0, 1)
                volumes[:, column] = self.mesh * self.step**self.region.dim * inside * np.where(begun > 1e-9, begun, 0)
        return volumes

    @cached_property
    def intensity(self) -> Floats:
        """The modulation's mean over each cell. Its value at the centre would miss the jumps of a narrow strip."""
        modulation = self._approximation.equation.intensity
        if modulation is None:
            return np.ones(len(self.start))
        low = np.column_stack([self.start, self.centre - self.step / 2])
        return cell_means(modulation, self.region, low, low + np.array([self.mesh, *[self.step] * self.region.dim]))

    def inside(self, radius: float) -> Floats:
        """The share of each cell's width that lies in the domain, in the directions of `depths`."""
        if self.region.domain.fixed:  # whole cells fill it, and rounding must not cut them
            return np.ones(self.depths.shape)
        return np.clip((radius - self.depths) / self.step + 0.5, 0, 1)

    def points(self, count: int) -> Iterator[tuple[Floats, Floats]]:
        """`count` times a point in each cell, together spread evenly over it.

        Each cell shifts the points by an amount of its own, so that errors along an edge of a function cancel.
        """
        from scipy.stats import qmc

        dim = self.region.dim
        roots = np.sqrt(np.arange(2, dim + 3) + math.pi)
        phase = self.start / self.mesh * roots[0] + (self.centre / self.step * roots[1:]).sum(axis=1)
        shifts = np.outer(phase, roots) % 1 / count
        for corner in qmc.Sobol(dim + 1, scramble=False).random(count):
            t = self.start + (corner[0] + shifts[:, 0]) * self.mesh
            yield self.region.within(t, self.centre + (corner[1:] + shifts[:, 1:] - 0.5) * self.step)


@dataclass(frozen=True, eq=False)
class Nodes:
    """Lattice atoms with a size per level, z (n, L). See `CoupledAtoms` for `own`, `delay` and `volume`."""

    t: Floats
    x: Floats
    z: Floats
    own: Floats
    delay: Floats
    volume: Floats
    """It has no columns unless there is a reaction."""
    mesh: Floats
    power: Floats
    """The power of G whose integral a node stands for: 1 for a drift or a reaction, and 2 for white noise."""

    def acting(self, columns: Ints | slice) -> Ints:
        """The nodes that any of these levels has."""
        sizes = [self.z, self.volume] if self.volume.size else [self.z]
        return np.flatnonzero(np.hstack([size[:, columns] for size in sizes]).any(axis=1))

    def of(self, rows: Ints, columns: Ints | slice) -> "Nodes":
        """Some nodes, with their sizes in some levels."""
        some = Nodes(*(getattr(self, field.name)[rows] for field in fields(self)))
        return replace(some, z=some.z[:, columns], volume=some.volume[:, columns] if self.volume.size else some.volume)

    def last_step(self, kernel: Kernel, t: Floats, x: Floats) -> tuple[Ints, "csr_array"]:
        """The nodes to whose G something is added at the points (t, x), and the matrix of that, (points, nodes)."""
        from scipy.sparse import csr_array

        key, known = t.tobytes() + x.tobytes(), vars(self).get("_last_step")
        if known is None or known[0] != key:  # every batch asks for the same points
            parts = [(ints([]), ints([]), floats([]))]
            for mesh, power in itertools.product(np.unique(self.mesh), np.unique(self.power)):
                if len(kind := np.flatnonzero((self.mesh == mesh) & (self.power == power))):
                    acts = self.t[kind] + self.delay[kind]
                    points, nodes, values = last_step(kernel, mesh, power, acts, self.x[kind], t, x)
                    parts.append((points, kind[nodes], values))
            points, nodes, values = map(np.concatenate, zip(*parts, strict=True))
            used, columns = np.unique(nodes, return_inverse=True)
            known = vars(self)["_last_step"] = key, used, csr_array((values, (points, columns)), (len(t), len(used)))
        return known[1:]


class Lattice:
    """The nodes of several levels at once, with a column of sizes for each. The first level is the finest.

    `antithetic` maps the column of an antithetic path to that of a coarser level. The path keeps that level's white
    noise, and reverses the sign of the finer detail.
    """

    def __init__(
        self, approximation: Approximation, levels: Sequence[Level], antithetic: Mapping[int, int] | None = None
    ) -> None:
        self._approximation, self._levels = approximation, levels
        self._reacting = len(levels) if approximation.equation.reaction_term else 0
        self._cells = {mesh: Cells(approximation, levels, mesh) for mesh in sorted({level["mesh"] for level in levels})}
        self._antithetic, self._rule = antithetic or {}, cell_rule(approximation.equation.kernel)
        drifts = [self._drift(cells) for cells in self._cells.values() if approximation.drift_on_lattice]
        self._white = {mesh: self._white_noise(it) for mesh, it in self._cells.items() if approximation.has_white_noise}
        every = self._every = _joined([*drifts, *self._white.values()])
        used = every.acting(slice(None))
        self._order = used[np.argsort(every.t[used], kind="stable")]
        self.nodes = every.of(self._order, slice(None))

    @property
    def white_nodes(self) -> list[Nodes]:
        """For each column, all the nodes of white noise on its mesh, in the order of their normals."""
        return [self._white[level["mesh"]] for level in self._levels]

    @cached_property
    def white_noise(self) -> WhiteNoise:
        cells = [self._cells[level["mesh"]] for level in self._levels]
        # White noise that stands in for small jumps differs between any two levels, so none of it is kept.
        keeps = self._approximation.equation.small_jumps != "gaussian"
        kept = {column: (it, keeps & (cells[it].volumes[:, it] > 0)) for column, it in self._antithetic.items()}
        return WhiteNoise(self._rule, [each.shape for each in cells], kept)

    def sizes(self, seed: int, path: int) -> Floats:
        """One path's z."""
        return np.asarray(self.sizes_of(seed, np.array([path]))[0])

    def sizes_of(self, seed: int, paths: Ints) -> Floats:
        """The z of several paths, (P, n, L), with a single row if they share it."""
        if not self._white:
            return self.nodes.z[None]
        z = np.tile(self.nodes.z, (len(paths), 1, 1))
        for column, normals in enumerate(self.white_noise.normals(seed, paths)):
            is_on_mesh = (self._every.power == 2) & (self._every.mesh == self._levels[column].mesh)
            mine = np.flatnonzero(is_on_mesh[self._order])
            z[:, mine, column] *= normals[:, self._order[mine] - is_on_mesh.argmax()]
        return z

    def _drift(self, cells: Cells) -> Nodes:
        """Nodes in mid-cell, each feeling the first half of its own cell: the midpoint rule."""
        of_jumps = [self._approximation.jump_drift(level) for level in self._levels]
        z = _amounts(cells, self._approximation.equation.drift, of_jumps)
        z = np.hstack([z, cells.volumes[:, : self._reacting]])
        # A cell that a boundary cuts gets a node amid the part inside, or the error would jump from mesh to mesh.
        parts, count = [(cells.start, cells.centre, z)], len(self._levels)
        radii = np.resize([cells.region.domain.radius_of(level) for level in self._levels], z.shape[1])
        for radius in np.unique(radii):
            inside = cells.inside(radius)
            cut = (inside.min(axis=1) > 0) & (inside.min(axis=1) < 1)
            middle = cells.centre[cut] * (1 - (1 - inside[cut]) * cells.step / 2 / cells.depths[cut])
            parts.append((cells.start[cut], middle, z[cut] * (radii == radius)))
            z[cut] *= radii != radius
        start, x, z = map(np.concatenate, zip(*parts, strict=True))
        t, ones = start + cells.mesh / 2, np.ones(len(start))
        kernel = self._approximation.equation.kernel
        own = cells.own * ones if kernel.dim else PowerLaw(kernel, cells.mesh).own(t)
        return Nodes(t, x, z[:, :count], own, 0 * ones, z[:, count:], cells.mesh * ones, ones)

    def _white_noise(self, cells: Cells) -> Nodes:
        """Nodes that read Y at the cell's start, as Itô's integral does. z is the increment's standard deviation."""
        of_jumps = [self._approximation.jump_variance(level) for level in self._levels]
        equation, shares = self._approximation.equation, self._rule.shares
        variances = _amounts(cells, equation.gaussian, of_jumps)[:, None] * shares[:, None]
        z = np.sqrt(variances).reshape(-1, len(self._levels))
        t, x = cells.start.repeat(len(shares)), cells.centre.repeat(len(shares), axis=0)
        delay = np.tile(self._rule.delays(equation.kernel, cells.mesh), len(cells.start))
        ones, volume = np.ones(len(z)), np.zeros((len(z), self._reacting))
        return Nodes(t, x, z, 0 * ones, delay, volume, cells.mesh * ones, 2 * ones)


def _joined(parts: list[Nodes]) -> Nodes:
    return Nodes(**{name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])})


def _amounts(cells: Cells, even: float, of_jumps: list[float]) -> Floats:
    """For each cell and level, the integral of the density even + modulation·of_jumps."""
    return cells.volumes * (even + (np.outer(cells.intensity, of_jumps) if any(of_jumps) else 0.0))


_MOST_CHECKED_NODES = 1e6  # a finer lattice is taken to resolve everything, since checking it would be slow
_CHECKS_PER_CELL = 16
_MOST_HIDDEN = 1e-3  # of a formula's integral


def checked_cells(approximation: Approximation, level: Level) -> float:
    """How many cells `defects` looks at: none of a lattice that is too fine to need it."""
    is_checked = level.mesh is not None and approximation.nodes(level) <= _MOST_CHECKED_NODES
    return cell_count(approximation, [level], level["mesh"]) if is_checked else 0.0


def defects(approximation: Approximation, level: Level, t: float) -> dict[str, float]:
    """The lattice's relative error on ∫G·(what G multiplies) up to time t, by its cause. G² serves for white noise.

    A change from a coarser mesh cannot tell whether a lattice resolves these: two meshes can miss the same detail.
    """
    refuse_narrow(approximation, level, t)
    if not checked_cells(approximation, level):
        return {}
    equation, cells = approximation.equation, Cells(approximation, [level], level["mesh"])
    powers = [q for q, used in ((1.0, approximation.drift_on_lattice), (2.0, approximation.has_white_noise)) if used]
    found = {"the kernel": max(_kernel_defect(approximation, level, cells, q, t) for q in powers)}
    modulation, free = equation.intensity, equation.free_function
    if modulation is not None and modulation.constant is None:
        # The modulation multiplies only what stands in for jumps.
        modulated = [q for q in powers if (approximation.jump_drift if q == 1 else approximation.jump_variance)(level)]
        errors = [_detail_defect(approximation, cells, q, t, modulation, cells.intensity) for q in modulated]
        found["the modulation"] = max(errors, default=0.0)
    if equation.additive_sigma is None:
        if not free.smoothed and free.constant is None:
            found["Y0"] = max(_free_defect(approximation, cells, q, t) for q in powers)
        if (field := equation.free_field) is not None and field.variance > 0:
            # The field's amplitude at the lattice's own frequency, which the nodes take for a constant.
            shortest = min(field.length / cells.step, (field.duration or math.inf) / cells.mesh, 10)
            found["the random part of Y0"] = math.exp(-((math.pi * shortest) ** 2))
    return found


def refuse_narrow(approximation: Approximation, level: Level, t: float) -> None:
    """Refuse a formula with features that hide in the cells of this lattice, and of the finest that is checked."""
    if level.mesh is None or not approximation.needs_mesh:
        return
    equation, region = approximation.equation, approximation.region(level)
    kernel, free = equation.kernel, equation.free_function
    text = kernel.typed_formula
    is_felt = free.constant is None and equation.additive_sigma is None
    tree = free.tree if isinstance(free, SpaceTimeFunction) and is_felt else None
    if not (tree or text) or t <= region.start:
        return
    mesh, q, shares = level.mesh, 2.0 if approximation.has_white_noise else 1.0, {}
    while cell_count(approximation, [replace(level, mesh=mesh)], mesh) < _MOST_CHECKED_NODES:
        mesh /= 2
    width, radius = kernel.lattice_for(mesh).width, region.radius
    if tree:
        tree = apply("^", substitute(tree, {variable("x"): variable("x1")}), q)
        space = [Axis(f"x{k + 1}", x - radius, x + radius, width) for k, x in enumerate(region.centre)]
        shares[free.key] = hidden_share(tree, Axis("t", region.start, t, mesh), *space)
    if text and text.abrupt:
        shares[text.key] = text.hidden_from_lattice(q, t, region.centre, t - region.start, 2 * radius, mesh, width)
    for key, share in shares.items():
        if share > _MOST_HIDDEN:
            raise InputError(
                f"{key} has a feature too narrow for the lattice that carries a drift, a reaction or a Gaussian part: "
                f"it falls between the nodes even at the mesh {mesh:.3g}. Widen it and keep its integral, or use "
                "sigma=constant without a reaction or a Gaussian part."
            )


def _at_nodes(approximation: Approximation, cells: Cells, q: float, t: float, x: Floats) -> Floats:
    """Each cell's share of ∫|G|^q, as its nodes give it."""
    kernel, rule = approximation.equation.kernel, cell_rule(approximation.equation.kernel)
    shares, delays = ([1.0], [cells.mesh / 2]) if q == 1 else (rule.shares, rule.delays(kernel, cells.mesh))
    total = np.zeros(len(cells.start))
    for share, delay in zip(shares, delays, strict=True):
        acts = cells.start + delay
        values = kernel(t, x, acts, cells.centre)
        if not approximation.equation.multiplies_field:  # the field's solver does not correct its last step
            _, nodes, corrections = last_step(kernel, cells.mesh, q, acts, cells.centre, np.array([t]), x[None])
            values[nodes] += corrections
        total += share * np.abs(values) ** q
    return total * cells.volumes[:, 0]


def kernel_sums(approximation: Approximation, level: Level, q: float, t: Floats, x: Floats) -> Floats:
    """What a level's lattice gives for ∫∫|G|^q at some points."""
    cells = Cells(approximation, [level], level["mesh"])
    return np.array([_at_nodes(approximation, cells, q, *point).sum() for point in zip(t, x, strict=True)])


def _kernel_defect(approximation: Approximation, level: Level, cells: Cells, q: float, t: float) -> float:
    """The lattice's relative error on ∫∫|G|^q, between two nodes and above one. 0 if the integral is unknown."""
    kernel, region, worst = approximation.equation.kernel, approximation.region(level), 0.0
    for shift in (0.0, 0.5):
        x = region.centre + shift * cells.step
        exact = kernel.integral(q, t, x, outer=region.radius, domain=region.domain, start=region.start)
        if exact > 0:
            worst = max(worst, abs(float(_at_nodes(approximation, cells, q, t, x).sum()) / exact - 1))
    return worst


@np.errstate(all="ignore")  # a Y0 that is not finite is refused elsewhere
def _free_defect(approximation: Approximation, cells: Cells, q: float, t: float) -> float:
    """The lattice's relative error on ∫∫|G|^q·σ(Y0)^q, and likewise for the reaction."""
    equation, at_nodes = approximation.equation, cells.region.within(cells.start + cells.mesh / 2, cells.centre)

    def defect(function: Sigma) -> float:
        def factor(s: Floats, y: Floats) -> Floats:
            return function(equation.free_function(s, y)) ** q

        return _detail_defect(approximation, cells, q, t, factor, factor(*at_nodes))

    felt = [equation.sigma] if q == 2 or approximation.has_drift else []
    return max(map(defect, [*felt, equation.reaction_term] if q == 1 and equation.reaction_term else felt))


def _detail_defect(
    approximation: Approximation,
    cells: Cells,
    q: float,
    t: float,
    factor: Callable[[Floats, Floats], Floats],
    nodes: Floats,
) -> float:
    """The error of taking `nodes` for `factor` in each cell, at the centre and where the two differ most.

    For white noise it is that of the standard deviation.
    """
    kernel = approximation.equation.kernel
    gap, size = np.zeros((2, len(nodes)))
    for s, y in cells.points(_CHECKS_PER_CELL):
        values = factor(s, y)
        gap, size = gap + np.abs(values - nodes), size + np.abs(values) / _CHECKS_PER_CELL
    worst = cells.centre[np.nan_to_num(gap * cells.volumes[:, 0] * (cells.start < t)).argmax()]
    places = [x + shift * cells.step for x, shift in itertools.product((cells.region.centre, worst), (0.0, 0.5))]
    weights, excess = np.zeros((2, len(places), len(nodes)))
    for s, y in cells.points(_CHECKS_PER_CELL):
        weight = np.array([np.abs(kernel(t, x, s, y)) ** q for x in places])
        weights, excess = weights + weight, excess + weight * (factor(s, y) - nodes)
    shares = np.array([_at_nodes(approximation, cells, q, t, x) for x in places])
    # Against the largest of the integrals, since a study reports the worst point.
    errors, scale = (shares * excess / np.where(weights > 0, weights, 1)).sum(axis=1), (shares @ size).max()
    return float(np.abs(errors).max() / scale / q) if 0 < scale < math.inf else 0.0
