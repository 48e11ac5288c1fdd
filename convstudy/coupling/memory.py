"""The memory that solving takes, known before anything is allocated. Each figure errs on the high side."""

from collections.abc import Sequence

from convstudy.model.levels import Level
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.lattice import cell_count, checked_cells
from convstudy.solver.choice import fast_solver
from convstudy.solver.fast.base import Load

_TERM_BYTES = 200


def path_bytes(approximation: Approximation, columns: Sequence[Level], size: float, terms: float, points: int) -> float:
    """For each path of a batch, with `size` atoms and nodes out of `terms` that are drawn."""
    count, dim = len(columns), approximation.equation.dim
    mesh = columns[0].mesh if approximation.has_white_noise else None
    normals = 48.0 * cell_count(approximation, columns, mesh) if mesh else 0.0
    per_level = 11 if approximation.equation.reaction_term else 7
    return 8.0 * size * (per_level * count + 2 * dim + 6) + _TERM_BYTES * terms + 80.0 * count * points + normals


def worker_bytes(
    approximation: Approximation, columns: Sequence[Level], size: float, method: str, tolerance: float
) -> float:
    """What a worker needs however many paths it solves at a time: the fast solver's own, and smoothing's tables."""
    equation, region = approximation.equation, approximation.region(columns[0])
    total = equation.free_function.bytes
    if method != "fast" or not (fast := fast_solver(equation.kernel)):
        return total
    extents = region.horizon - region.start, (2 * region.radius,) * equation.dim
    return total + 1.5 * fast.bytes(Load(size, len(columns), *extents, tolerance))


def lattice_bytes(approximation: Approximation, columns: Sequence[Level]) -> float:
    """For building the lattices of the columns, the reference first, or for checking the finest."""
    meshes, dim = {level.mesh for level in columns if level.mesh is not None}, approximation.equation.dim
    cells = sum(cell_count(approximation, columns, mesh) for mesh in meshes)
    parts = (approximation.drift_on_lattice + approximation.has_white_noise) * (
        1 + bool(approximation.equation.reaction_term)
    )
    return max(
        8.0 * cells * (2 * dim + 6 + parts * (2 * dim + 8 + 4 * len(columns))), check_bytes(approximation, columns[0])
    )


def check_bytes(approximation: Approximation, level: Level) -> float:
    """For finding how well a level's lattice resolves the equation."""
    equation = approximation.equation
    has_detail = equation.intensity is not None or equation.free_function.constant is None
    floats = 7 * equation.dim + 30 if has_detail else 4 * equation.dim + 8
    return 8.0 * checked_cells(approximation, level) * floats
