"""How long a path takes on one core, as a sum over the steps of its simulation.

The times come from fixed formulas and never from a clock, so whatever is decided by them is the same on every machine.
"""

from collections import defaultdict
from dataclasses import replace

from convstudy.run.work import Work
from convstudy.solver.choice import LEAST_GRID_POINTS, fast_solver
from convstudy.solver.fast.base import Load
from convstudy.solver.pair_costs import FEW_ATOMS, MEASURED_SHARE

# Seconds per operation, fitted to the random studies of benchmarks/limits on one core.
SECONDS = {
    "path": 1.5e-5,
    "term": 2e-7,  # drawing one term of the series
    "atom in a column": 1.8e-8,
    "kernel value": 1e-9,  # of the heat kernel in d = 1
    "axis": 8e-10,  # each dimension beyond the first, for a kernel value
    "solved column": 1e-10,  # for a pair of atoms
    "read column": 3e-10,  # for a pair of an atom and a point
    "fast second": MEASURED_SHARE,  # per second that the fast solver predicts for itself
    "lost value": 3.7e-9,  # the fast solver's error bound, for a pair of an atom and a point
    "stored value": 6.5e-8,
    "wave": 2.5e-9,  # one Fourier feature of a random Y0, at one place
    "free second": 1.0,  # per second that Y0 predicts for itself
    "inserted atom": 1e-7,
    "weighed pair": 2.5e-9,
    "power": 1.7e-9,  # raising a kernel value to the power p, for an importance weight
}
# An estimate draws from a single cell and stores no path. A study's dearer "path" and "term" hide these steps.
_SINGLE_CELL = {
    "path": 4e-8,
    "term": 3.8e-8,
    "axis of a ball": 2.5e-8,  # for a term, from two dimensions on
    "atom of a small path": 2.5e-8,  # in the recursion
    "pair of a small path": 1.4e-9,
    "atom of a large path": 1.5e-7,
}
BATCH_SECONDS = {"plain": 7e-4, "planted": 3e-3}
"""For each estimator, what a batch takes however few its paths are."""


def path_seconds(work: Work) -> float:
    """The seconds to draw and solve one path, without importance sampling."""
    drawing = SECONDS["path"] + SECONDS["term"] * work.terms
    if work.integrator:
        return drawing + work.integrator.seconds + work.effort.seconds
    return (seconds_of(_steps(work)) if work.exact_columns else drawing) + work.effort.seconds


def seconds_beyond_drawing(work: Work) -> float:
    """`path_seconds` without a path's fixed cost and the drawing of its jumps."""
    return path_seconds(work) - seconds_of({"path": 1.0, "term": work.drawn})


def single_cell_seconds(work: Work) -> float:
    """`path_seconds` for a path that is drawn from a single cell, and only added to power sums."""
    equation, dim = work.problem.equation, work.problem.equation.dim
    count = {"path": 1.0, "term": work.drawn}
    if dim > 1 and not work.approximation.domain.separable:
        count["axis of a ball"] = dim * work.drawn
    if work.exact_columns and equation.additive_sigma is None and (dim or not work.integrator):
        atoms = work.jumps if work.integrator else work.size
        if atoms <= FEW_ATOMS:
            count |= {"atom of a small path": atoms, "pair of a small path": atoms**2 / 2}
        else:
            count["atom of a large path"] = work.jumps  # a node is still charged as a study's term
    return seconds_beyond_drawing(work) + sum(_SINGLE_CELL[step] * times for step, times in count.items())


def share_before(work: Work) -> float:
    """The expected share of the atoms that are earlier than an observed time, averaged over those times."""
    region = work.approximation.region(work.levels[0])
    return float((work.points.times - region.start).mean()) / (region.horizon - region.start)


def relative_cost(work: Work) -> float:
    kernel = work.problem.equation.kernel
    return (kernel.as_isotropic or kernel).relative_cost


def seconds_of(steps: dict[str, float]) -> float:
    return sum(SECONDS[step] * count for step, count in steps.items())


def _steps(work: Work) -> dict[str, float]:
    """How often one path takes each of the steps in `SECONDS`."""
    equation, region = work.approximation.equation, work.approximation.region(work.exact_columns[0])
    kernel, points, dim = equation.kernel, len(work.points), equation.dim
    duration, varies = region.horizon - region.start, equation.additive_sigma is None
    near = min(1.0, 1.5 * kernel.reach(duration) / region.radius) ** dim
    count: dict[str, float] = defaultdict(float)
    count |= {"path": 1, "term": work.terms, "stored value": points * len(work.exact_columns)}

    for atoms, columns, delay in _groups(work):
        pairs = near * atoms * points * share_before(work)
        if work.solver == "fast" and (fast := fast_solver(kernel)):
            load = Load(atoms, columns, duration, (2 * region.radius,) * dim, work.problem.solver_tolerance, delay)
            if varies:
                count["fast second"] += fast.seconds(load)
                count["lost value"] += pairs if columns > 1 else 0.0
            if len(work.exact_columns) == 1 and points >= LEAST_GRID_POINTS:  # the fast solver treats points as atoms
                count["fast second"] += fast.seconds(replace(load, atoms=atoms + points))
                pairs = 0.0
        count["atom in a column"] += atoms * columns
        count["read column"] += pairs * columns
        if varies and work.solver != "fast":
            pairs += near * atoms**2 / 2
            count["solved column"] += near * atoms**2 / 2 * columns
        count["kernel value"] += pairs * relative_cost(work)
        count["axis"] += pairs * max(dim - 1, 0)
        if varies:  # σ needs Y0 at every atom
            count["free second"] += equation.free_function.seconds * atoms
            count["wave"] += equation.free_field.features * atoms if equation.free_field else 0.0
    if equation.free_field is not None:
        count["wave"] += equation.free_field.features * points
    return count


def _groups(work: Work) -> list[tuple[float, int, float]]:
    """(atoms, columns, lattice delay) for each group of levels solved together. White noise has a group per mesh."""
    approximation, columns, kernel = work.approximation, work.exact_columns, work.approximation.equation.kernel
    if not approximation.has_white_noise:
        return [(work.size, len(columns), 0.0)]
    meshes = [level["mesh"] for level in columns]
    by_mesh = {level["mesh"]: level for level in reversed(columns)}
    return [
        (work.jumps + approximation.nodes(level), meshes.count(mesh), kernel.lattice_for(mesh).delay)
        for mesh, level in by_mesh.items()
    ]
