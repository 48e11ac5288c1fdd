"""White noise under a constant σ. Y is then linear in the nodes' normals, so a batch is one product or convolution.

The values are those of the lattice's atoms, up to rounding. The jumps are solved apart, by their own solver.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from convstudy.model.kernels.base import Kernel
from convstudy.model.levels import Level
from convstudy.model.span import Span
from convstudy.numerics.arrays import Floats, Ints
from convstudy.run.coupling import Antithetic, Coupled, Solved, Values
from convstudy.run.integrator import Integrator
from convstudy.run.problem import Problem
from convstudy.sampling.lattice import Lattice, Nodes, cell_count
from convstudy.sampling.poisson import MarkedAtoms
from convstudy.sampling.white_noise import cell_rule
from convstudy.solver.problem import Links

if TYPE_CHECKING:
    from convstudy.run.work import Work

_MOST_ENTRIES = 2**21  # of a matrix of nodes and points
_MOST_FOR_PRODUCT = 400  # points; for more, transforms are faster
_MOST_GROWTH = 1e4  # of G with the lag. A transform's rounding is relative to the largest value
_BLOCK, _PANEL = 100, 64  # the paths and the points of one product
_NEAR = 32  # the nodes just before a panel's points, where G may be singular
_ROUNDING = 1e-13
# Seconds for a node's normal, for a column's value, for an entry of the matrix, and for a node's share of a transform.
_NORMAL_SECONDS, _VALUE_SECONDS, _ENTRY_SECONDS, _TRANSFORM_SECONDS = 5e-9, 4e-9, 3e-11, 2e-8


class AdditiveWhiteNoise(Integrator):
    @property
    def applies(self) -> bool:
        work, approximation = self.work, self.work.approximation
        if not approximation.has_white_noise or approximation.drift_on_lattice or work.problem.grid_method:
            return False
        # With space, several levels may be read at random places, which differ from path to path.
        if approximation.equation.additive_sigma is None or (approximation.equation.dim and len(work.columns) > 1):
            return False
        is_small = self._nodes[0] * len(work.points) <= _MOST_ENTRIES
        return self._nodes[0] <= work.problem.limits.atoms and (is_small or self._by_transforms)

    @functools.cached_property
    def _nodes(self) -> list[float]:
        """The number of each column's nodes, from the most down."""
        work = self.work
        cells = (cell_count(work.approximation, work.columns, level["mesh"]) for level in work.columns)
        per_cell = len(cell_rule(work.problem.equation.kernel).shares)
        return sorted((count * per_cell for count in cells), reverse=True)

    @functools.cached_property
    def _by_transforms(self) -> bool:
        work, kernel = self.work, self.work.problem.equation.kernel
        is_quick = len(work.points) <= _MOST_FOR_PRODUCT and self._nodes[0] * len(work.points) <= _MOST_ENTRIES
        if kernel.dim or not kernel.convolution or is_quick:
            return False
        finest = work.levels[0]
        lags = np.geomspace(finest["mesh"], work.problem.equation.horizon - finest.start_time)
        heights = np.abs(kernel(lags, (), 0.0, ()))
        return bool(heights.max() <= _MOST_GROWTH * heights[0])

    def coupling(
        self, levels: Sequence[Level], t: Floats, x: Floats, antithetics: Sequence[Antithetic], span: Span | None
    ) -> Coupled:
        assert span is None
        work, columns = self.work, [*levels, *(path.level for path in antithetics)]
        kept = {len(levels) + k: levels.index(path.kept) for k, path in enumerate(antithetics)}
        jumps = self._of_jumps(levels, antithetics).coupling(t, x)
        reader = _Convolution if self._by_transforms else _Product
        return _WithWhiteNoise(work.problem, columns, t, x, kept, jumps, reader)

    def _of_jumps(self, levels: Sequence[Level], antithetics: Sequence[Antithetic]) -> "Work":
        paths = [Antithetic(replace(it.level, mesh=None), replace(it.kept, mesh=None)) for it in antithetics]
        levels = [replace(level, mesh=None) for level in levels]
        return replace(self.work, problem=_without_white_noise(self.work.problem), levels=levels, antithetics=paths)

    @functools.cached_property
    def _jumps(self) -> "Work":
        return self._of_jumps(self.work.levels, self.work.antithetics)

    @property
    def seconds(self) -> float:
        from convstudy.run.timing import seconds_beyond_drawing

        points = len(self.work.points)
        per_node = _TRANSFORM_SECONDS if self._by_transforms else _ENTRY_SECONDS * points
        of_jumps = seconds_beyond_drawing(self._jumps)
        return of_jumps + sum(nodes * (_NORMAL_SECONDS + per_node) + _VALUE_SECONDS * points for nodes in self._nodes)

    @property
    def path_bytes(self) -> float:
        return 16.0 * sum(self._nodes) + (56.0 * self._nodes[0] if self._by_transforms else 0.0)

    @property
    def worker_bytes(self) -> float:
        """A matrix takes several times its size while G is evaluated."""
        entries = 0.0 if self._by_transforms else sum(self._nodes) * len(self.work.points)
        return self._jumps.worker_bytes + 8.0 * entries + 64.0 * min(entries, self._nodes[0] * _PANEL)


@functools.lru_cache(maxsize=8)
def _without_white_noise(problem: Problem) -> Problem:
    way = problem.equation.small_jumps
    return problem.with_equation(gaussian=0.0, small_jumps="mean" if way == "gaussian" else way)


class _Product:
    """Σ_j G(t, x; node j)·size_j·normal_j as a product with a matrix, without the nodes after each panel of points.

    BLAS may round differently for other shapes, so it always gets a whole `block` of paths.
    """

    def __init__(self, kernel: Kernel, nodes: Nodes, sizes: Floats, t: Floats, x: Floats) -> None:
        self.block, self._points, self._panels = min(len(t), _BLOCK), len(t), []
        used, corrections = nodes.last_step(kernel, t, x)
        for some in (slice(first, first + _PANEL) for first in range(0, len(t), _PANEL)):
            count = int(np.searchsorted(nodes.t, t[some].max()))
            values = kernel(t[some], x[some], (nodes.t + nodes.delay)[:count, None], nodes.x[:count, None])
            values[used[used < count]] += corrections[some].toarray().T[used < count]
            values = np.where(sizes[:count, None] != 0, values, 0.0) * sizes[:count, None]
            far = 0 if kernel.dim else int(np.searchsorted(nodes.t, t[some].min())) - _NEAR
            factors = _low_rank(values[: max(far, 0)])
            self._panels.append((factors, values[far if factors else 0 :], count))

    def __call__(self, normals: Floats) -> Floats:
        blocks = normals.reshape(-1, self.block, normals.shape[1])
        sums = np.empty((*blocks.shape[:2], self._points))
        for k, (factors, near, count) in enumerate(self._panels):
            out, far = sums[..., k * _PANEL : (k + 1) * _PANEL], count - len(near)
            np.matmul(blocks[..., far:count], near, out=out)
            if factors:
                out += blocks[..., :far] @ factors[0] @ factors[1]
        return sums.reshape(len(normals), -1)


def _low_rank(matrix: Floats) -> tuple[Floats, Floats] | None:
    """Two thin factors whose product is the matrix up to rounding, as for a smooth G. None if they save little."""
    if min(matrix.shape) < _PANEL or not np.isfinite(matrix).all():
        return None
    left, values, right = np.linalg.svd(matrix, full_matrices=False)
    rank = np.count_nonzero(values > 1e-14 * values[0])
    return (left[:, :rank] * values[:rank], right[:rank]) if 0 < rank < _PANEL / 3 else None


class _Convolution:
    """The same sums without space and for a G of the lag alone: a convolution for each of a cell's nodes."""

    block = 1

    def __init__(self, kernel: Kernel, nodes: Nodes, sizes: Floats, t: Floats, x: Floats) -> None:
        from scipy import fft

        mesh, delays = nodes.mesh[0], nodes.delay[nodes.t == nodes.t[0]]
        self._sizes = sizes.reshape(-1, len(delays))
        self._length = fft.next_fast_len(2 * len(self._sizes), real=True)
        self._steps = np.round((t - nodes.t[0]) / mesh).astype(np.int64)
        weights = kernel(mesh * np.arange(len(self._sizes) + 1), (), delays[:, None], ())
        self._spectra = fft.rfft(weights, self._length)

    def __call__(self, normals: Floats) -> Floats:
        from scipy import fft

        increments = normals.reshape(len(normals), *self._sizes.shape) * self._sizes
        spectrum = sum(fft.rfft(increments[..., k], self._length) * each for k, each in enumerate(self._spectra))
        return np.where(self._steps > 0, fft.irfft(spectrum, self._length)[:, self._steps], 0.0)


class _WithWhiteNoise(Coupled):
    """Adds each column's white noise to the solution for the `jumps`. `kept` is as `Lattice` takes it."""

    def __init__(
        self,
        problem: Problem,
        columns: Sequence[Level],
        t: Floats,
        x: Floats,
        kept: dict[int, int],
        jumps: Coupled,
        reader: Callable[[Kernel, Nodes, Floats, Floats, Floats], _Product | _Convolution],
    ) -> None:
        super().__init__(problem.approximation, columns, t, x, problem.seed)
        self._counted -= len(kept)
        lattice, sigma = Lattice(problem.approximation, columns, kept), problem.equation.additive_sigma or 0.0
        self._jumps, self._noise = jumps, lattice.white_noise
        self._jumpless: Solved | None = None
        # Columns with the same white noise share it, so that it cancels exactly in their difference.
        sizes = [sigma * nodes.z[:, column] for column, nodes in enumerate(lattice.white_nodes)]
        kinds = [column if column in kept else each.tobytes() for column, each in enumerate(sizes)]
        self._first_alike = [kinds.index(kind) for kind in kinds]
        self._readers = {
            column: reader(problem.equation.kernel, lattice.white_nodes[column], sizes[column], t, x)
            for column in set(self._first_alike)
        }

    @property
    def precision(self) -> float:
        return self._jumps.precision

    def _white(self, paths: Ints) -> list[Floats]:
        """Each column's white noise at the points, (P, m)."""
        block = self._readers[0].block
        blocks, place = np.unique(paths // block, return_inverse=True)
        whole = (blocks[:, None] * block + np.arange(block)).ravel()
        rows = slice(None) if np.array_equal(whole, paths) else place * block + paths % block
        normals = self._noise.normals(self._seed, whole)
        sums = {column: reader(normals[column])[rows] for column, reader in self._readers.items()}
        return [sums[column] for column in self._first_alike]

    @np.errstate(over="ignore", invalid="ignore")
    def solve(
        self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None, places: Floats | None = None
    ) -> Solved:
        reference, *others = self._white(paths)
        if not (len(atoms.t) or others or self._equation.free_field):  # all paths without jumps are alike
            self._jumpless = self._jumpless or self._jumps.solve(replace(atoms, start=atoms.start[:2]), paths[:1])
            none = np.empty((len(paths), 0, len(self._t)))
            return Solved(np.add(reference, self._jumpless.reference, out=reference), none, none, self._jumpless.notes)
        solved = self._jumps.solve(atoms, paths, links)
        for column, white in enumerate(others):
            if white is not reference:
                solved.differences[:, column] += reference - white
                solved.uncertainty[:, column] += _ROUNDING * (np.abs(reference) + np.abs(white))
        return replace(solved, reference=solved.reference + reference)

    @np.errstate(over="ignore", invalid="ignore")
    def values(self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None) -> Values:
        values, white = self._jumps.values(atoms, paths, links), np.stack(self._white(paths), axis=1)
        return Values(values.y + white, values.uncertainty + 4e-16 * np.abs(white))
