"""How long a path takes, as a sum over the steps of its simulation. No result depends on it."""

from collections import defaultdict

from convstudy.coupling.design import Design
from convstudy.coupling.planting.proposal import LARGE_ATOMS, NEIGHBOURS
from convstudy.solver.choice import best_blocks

# Fitted to the random studies of benchmarks/limits, on one core.
SECONDS = {
    "path": 1.5e-5,
    "term": 2e-7,  # drawing it
    "atom in a column": 1.8e-8,
    "kernel value": 1e-9,  # of the heat kernel in d = 1
    "axis": 8e-10,  # each further one, for a kernel value
    "solved column": 1e-10,  # for a pair of atoms
    "read column": 3e-10,  # for a pair of an atom and a point
    "fast second": 1.0,  # by the fast solver's own estimate
    "lost value": 3.7e-9,  # its bound on what a pair of an atom and a point loses
    "stored value": 6.5e-8,
    "wave": 1.8e-8,  # of a random Y0, at one place
    "free second": 1.0,  # by Y0's own estimate
    "planted atom": 1e-7,
    "weighed pair": 2.5e-9,
    "power": 1.7e-9,  # of a weighed pair's kernel value
}


def path_seconds(design: Design) -> float:
    """The expected time of one path on one core."""
    return sum(SECONDS[step] * count for step, count in _steps(design).items())


def _steps(design: Design) -> dict[str, float]:
    """How often one path takes each of the steps in `SECONDS`."""
    approximation, equation, ladder = design.approximation, design.equation, design.ladder
    kernel, region, points = equation.kernel, approximation.region(ladder.reference), len(design.observation)
    duration, varies = region.horizon - region.start, equation.sigma.constant is None
    jumps, dim = approximation.atoms(ladder.reference), equation.dim
    near = min(1.0, 1.5 * kernel._trusted.reach(duration) / region.radius) ** dim
    before = float((design.observation.times - region.start).mean()) / duration
    slowness = (kernel._radial or kernel)._trusted._slowness
    count: dict[str, float] = defaultdict(float)
    count |= {"path": 1, "term": design.terms, "stored value": points * len(ladder.columns)}

    for atoms, columns, delay in _groups(design):
        pairs = near * atoms * points * before
        count["atom in a column"] += atoms * columns
        count["read column"] += pairs * columns
        if varies and design.method == "fast":
            widths, diffusivity = [2 * region.radius] * dim, vars(kernel)["diffusivity"]
            blocks = best_blocks(atoms, columns, duration, widths, diffusivity, design.tolerance, delay)
            count["fast second"] += blocks.seconds(atoms, columns)
            count["lost value"] += pairs * (columns > 1)
        elif varies:
            pairs += near * atoms**2 / 2
            count["solved column"] += near * atoms**2 / 2 * columns
        count["kernel value"] += pairs * slowness
        count["axis"] += pairs * (dim - 1)
        count["free second"] += equation.free_function.seconds * atoms * varies
        if equation.free_field is not None:
            count["wave"] += equation.free_field.features * atoms * varies
    if equation.free_field is not None:
        count["wave"] += equation.free_field.features * points
    if design.estimator == "planted":
        links = kernel.links(design.ps[0])
        neighbours = min(jumps / 2, NEIGHBOURS if links and links.local else jumps) * varies
        rows = len(design.ps) * (neighbours + points * before)
        rows += len(design.aims) * (min(jumps, LARGE_ATOMS) / 2 + points * before)
        powered = sum(p != 1 for p in design.ps) / len(design.ps)
        count["kernel value"] += jumps * rows * slowness
        count |= {"planted atom": jumps * len(design.ps), "weighed pair": jumps * rows, "power": jumps * rows * powered}
    return count


def _groups(design: Design) -> list[tuple[float, int, float]]:
    """The atoms, columns and delay of each group of levels that is solved apart: white noise has one for each mesh."""
    approximation, columns = design.approximation, design.ladder.columns
    if not approximation.has_white_noise:
        return [(design.size, len(columns), 0.0)]
    jumps, kernel = approximation.atoms(columns[0]), design.equation.kernel
    by_mesh = {level["mesh"]: level for level in reversed(columns)}
    return [
        (jumps + approximation.nodes(level), sum(other.mesh == mesh for other in columns), kernel._lattice(mesh).delay)
        for mesh, level in by_mesh.items()
    ]
