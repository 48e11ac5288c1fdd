"""How long a path takes, as a sum over the steps of its simulation. No result depends on it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from convstudy.coupling.design import Design, choose_solver
from convstudy.coupling.memory import path_bytes
from convstudy.coupling.observation import Observation
from convstudy.coupling.planting.proposal import LARGE_ATOMS, NEIGHBOURS
from convstudy.model.levels import Level
from convstudy.sampling.approximation import Approximation
from convstudy.solver.choice import LEAST_GRID_POINTS, fast_solver
from convstudy.solver.fast.base import Load
from convstudy.solver.pair_costs import MEASURED_SHARE

# Fitted to the random studies of benchmarks/limits, on one core.
SECONDS = {
    "path": 1.5e-5,
    "term": 2e-7,  # drawing it
    "atom in a column": 1.8e-8,
    "kernel value": 1e-9,  # of the heat kernel in d = 1
    "axis": 8e-10,  # each further one, for a kernel value
    "solved column": 1e-10,  # for a pair of atoms
    "read column": 3e-10,  # for a pair of an atom and a point
    "fast second": MEASURED_SHARE,  # by the fast solver's own estimate
    "lost value": 3.7e-9,  # its bound on what a pair of an atom and a point loses
    "stored value": 6.5e-8,
    "wave": 1.8e-8,  # of a random Y0, at one place
    "free second": 1.0,  # by Y0's own estimate
    "planted atom": 1e-7,
    "weighed pair": 2.5e-9,
    "power": 1.7e-9,  # of a weighed pair's kernel value
}


@dataclass(frozen=True, eq=False)
class Work:
    """What a path solves: `columns`, the finest first, with so many jumps, with the nodes, and with discarded terms."""

    approximation: Approximation
    columns: Sequence[Level]
    observation: Observation
    jumps: float
    size: float
    terms: float
    method: str
    tolerance: float

    @classmethod
    def of(cls, design: Design) -> "Work":
        approximation, ladder = design.approximation, design.ladder
        sizes = approximation.atoms(ladder.reference), design.size, design.terms
        return cls(approximation, design.solved or design.columns, design.read, *sizes, design.method, design.tolerance)

    @classmethod
    def at(
        cls, approximation: Approximation, level: Level, points: Observation, solver: str = "auto",
        tolerance: float = 1e-10, given: int | None = None,
    ) -> "Work":  # fmt: skip
        """For one level. So many `given` atoms take the place of its jumps."""
        jumps = approximation.atoms(level) if given is None else given
        size = jumps + approximation.nodes(level)
        terms = size + (approximation.discarded(level) if given is None else 0.0)
        method = choose_solver(approximation, level, size, 1, solver, tolerance)
        return cls(approximation, [level], points, jumps, size, terms, method, tolerance)

    @property
    def path_bytes(self) -> float:
        return path_bytes(self.approximation, self.columns, self.size, self.terms, len(self.observation))

    @property
    def share_before(self) -> float:
        """The share of the atoms that lie before an observed point."""
        region = self.approximation.region(self.columns[0])
        return float((self.observation.times - region.start).mean()) / (region.horizon - region.start)

    @property
    def slowness(self) -> float:
        kernel = self.approximation.equation.kernel
        return (kernel.as_isotropic or kernel).relative_cost


def path_seconds(design: Design) -> float:
    """The expected time of one path of a study on one core."""
    work = Work.of(design)
    solving = solving_seconds(work) if design.solved else SECONDS["path"] + SECONDS["term"] * work.terms
    planting = _seconds(_planting_steps(design, work)) if design.estimator == "planted" else 0.0
    return solving + planting + design.effort.seconds


def solving_seconds(work: Work) -> float:
    """The same without planting."""
    return _seconds(_steps(work))


def _seconds(steps: dict[str, float]) -> float:
    return sum(SECONDS[step] * count for step, count in steps.items())


def _steps(work: Work) -> dict[str, float]:
    """How often one path takes each of the steps in `SECONDS`."""
    equation, region = work.approximation.equation, work.approximation.region(work.columns[0])
    kernel, points, dim = equation.kernel, len(work.observation), equation.dim
    duration, varies = region.horizon - region.start, equation.additive_sigma is None
    near = min(1.0, 1.5 * kernel.reach(duration) / region.radius) ** dim
    count: dict[str, float] = defaultdict(float)
    count |= {"path": 1, "term": work.terms, "stored value": points * len(work.columns)}

    for atoms, columns, delay in _groups(work):
        pairs = near * atoms * points * work.share_before
        if work.method == "fast" and (fast := fast_solver(kernel)):
            load = Load(atoms, columns, duration, (2 * region.radius,) * dim, work.tolerance, delay)
            count["fast second"] += fast.seconds(load) * varies
            count["lost value"] += pairs * (columns > 1) * varies
            if len(work.columns) == 1 and points >= LEAST_GRID_POINTS:  # it reads the points as atoms
                count["fast second"] += fast.seconds(replace(load, atoms=atoms + points))
                pairs = 0.0
        count["atom in a column"] += atoms * columns
        count["read column"] += pairs * columns
        if varies and work.method != "fast":
            pairs += near * atoms**2 / 2
            count["solved column"] += near * atoms**2 / 2 * columns
        count["kernel value"] += pairs * work.slowness
        count["axis"] += pairs * max(dim - 1, 0)
        count["free second"] += equation.free_function.seconds * atoms * varies
        if equation.free_field is not None:
            count["wave"] += equation.free_field.features * atoms * varies
    if equation.free_field is not None:
        count["wave"] += equation.free_field.features * points
    return count


def _planting_steps(design: Design, work: Work) -> dict[str, float]:
    links, jumps, read = (
        design.equation.kernel.links(design.powers[0]),
        work.jumps,
        len(work.observation) * work.share_before,
    )
    neighbours = min(jumps / 2, NEIGHBOURS if links and links.local else jumps) * (
        design.equation.sigma.constant is None
    )
    pairs = jumps * (len(design.powers) * (neighbours + read) + len(design.aims) * (min(jumps, LARGE_ATOMS) / 2 + read))
    powered = sum(p != 1 for p in design.powers) / len(design.powers)
    count = {"kernel value": pairs * work.slowness, "planted atom": jumps * len(design.powers)}
    return count | {"weighed pair": pairs, "power": pairs * powered}


def _groups(work: Work) -> list[tuple[float, int, float]]:
    """The atoms, columns and delay of each group of levels that is solved apart: white noise has one for each mesh."""
    approximation, columns, kernel = work.approximation, work.columns, work.approximation.equation.kernel
    if not approximation.has_white_noise:
        return [(work.size, len(columns), 0.0)]
    meshes = [level["mesh"] for level in columns]
    by_mesh = {level["mesh"]: level for level in reversed(columns)}
    return [
        (work.jumps + approximation.nodes(level), meshes.count(mesh), kernel.lattice_for(mesh).delay)
        for mesh, level in by_mesh.items()
    ]
