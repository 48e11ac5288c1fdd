"""Running a simulation with a study's workers and store, into memory or into a folder."""

import json
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError, flag
from convstudy.run.limits import Limits
from convstudy.run.observation import Observed
from convstudy.run.problem import Problem
from convstudy.sampling.atoms import Atoms
from convstudy.sampling.schemes.base import Scheme
from convstudy.solver.fast.base import DEFAULT_TOLERANCE
from convstudy.solver.methods.base import Method
from convstudy.storage.batches import Batch, cut, gaps, stored_paths
from convstudy.storage.csv_text import write_csv
from convstudy.storage.files import write_atomically
from convstudy.storage.identity import identity
from convstudy.storage.manifest import ATOMS, SIMULATION, check_folder, locked
from convstudy.storage.netcdf import FieldFile
from convstudy.study.cost import LONG_SECONDS, log_note
from convstudy.study.figure_options import FigureOptions
from convstudy.study.plan import duration
from convstudy.study.simulation.result import FIELD, RECORD, Simulation, attributes, record_of
from convstudy.study.simulation.sampling import Sampling
from convstudy.study.simulation.values import Grid, InMemory, OnDisk, Statistics, Values, csv_pieces

if TYPE_CHECKING:
    from convstudy.run.cluster import Scheduler
    from convstudy.storage.store import Store


def simulate(
    equation: Equation,
    scheme: Scheme | None = None,
    level: Level | None = None,
    observe_t: Observed = None,
    observe_x: Observed = None,
    samples: int = 1,
    seed: int = 0,
    domain: str = "ball",
    atoms: Atoms | None = None,
    solver: str = "auto",
    solver_tolerance: float = DEFAULT_TOLERANCE,
    limits: Limits | None = None,
    accuracy: float = 0.01,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    backend: str = "local",
    scheduler: "Scheduler | None" = None,
    progress: bool = False,
    csv: bool = True,
    report: bool = True,
    method: Method | str = "atoms",
) -> Simulation:
    """Y at all pairs of times and places. With neither given, on a grid that suits a picture.

    Parameters
    ----------
    equation : Equation
        The equation.
    scheme : Scheme or None
        How the jumps are generated and cut off; truncation by default.
    level : Level or None
        What it leaves open is chosen to meet `accuracy`.
    observe_t : array_like, str or None
        The times, or text such as "linspace(0,1,11)".
    observe_x : array_like, str or None
        The places, of shape (m, d). A flat list lies on the first axis, and "grid(a,b,k)" has k values on each.
        Leave them out if there is no space.
    samples : int
        The number of paths.
    seed : int
        The seed of all random numbers.
    domain : str
        "ball", or "box" with the radius as half-width. A kernel with a boundary has its own box.
    atoms : Atoms or None
        They take the place of the sampled jumps, in every path.
    solver : str
        "auto", "direct" or "fast".
    solver_tolerance : float
        The relative accuracy of a fast solver, and of that for correlated noise with a varying σ or a reaction.
    limits : Limits or None
        The most atoms, memory and points, and hours for an automatic level.
    accuracy : float
        The share of the true solution's size by which Y's mean and standard deviation may be off. If no level within
        the limits meets it, it is refused. A note says by how much the keys given in `level` miss it.
    workers : int or None
        The number of cores. All by default.
    out : str, path or None
        A folder for field.nc, path.csv and the pictures. The values then stay on disk, and a later run goes on from
        them.
    backend : str
        "local" or "dask".
    scheduler : str, Dask client, Dask cluster or None
        A running Dask scheduler, which implies the back end "dask".
    progress : bool
        Whether to show a progress bar.
    csv : bool
        Whether to write path.csv into `out`.
    report : bool
        Whether to draw the pictures into `out`.
    method : FiniteDifference, FiniteElement, Spectral, CustomMethod or str
        How the level is solved. By default, "atoms", exactly. The others have `cells` and `steps` in their level.

    Returns
    -------
    Simulation
        The values, the first path's atoms, the level and the notes. They do not depend on the workers or the back end.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(), cs.Gamma())
    >>> simulation = cs.simulate(equation, level=cs.Level(eps=0.1), observe_t=1.0, observe_x=[0, 1], samples=3)
    >>> len(simulation.paths)
    6
    """
    csv, report = flag("csv", csv), flag("report", report)
    problem = Problem(equation, scheme, domain, seed, solver, solver_tolerance, limits or Limits(), method)
    sampling = Sampling(problem, level, observe_t, observe_x, samples, atoms, accuracy)
    options = {"workers": workers, "backend": backend, "scheduler": scheduler, "progress": progress}
    if (seconds := sampling.cost(stored=False).simulating) > LONG_SECONDS:
        log_note(f"All the paths together take about {duration(seconds)} on one core.")
    if out is None:
        return _in_memory(sampling, options)
    folder = Path(out).expanduser()
    check_output(sampling, folder, csv, options)
    with locked(folder):
        simulation = into_folder(sampling, folder, csv, options)
        if report or (folder / "figures" / "contents.txt").exists():
            draw(sampling, simulation, folder, FigureOptions())
    return simulation


def check_output(sampling: Sampling, folder: Path | None, csv: bool, options: Mapping[str, Any]) -> None:
    """Check memory, back end, earlier results and disk space for `folder`, or else for the working directory."""
    from convstudy.run.runner import check_backend

    cost = sampling.cost(stored=True, csv=csv)
    cost.check("Lower the observed points or the lattice's nodes")
    check_backend(options["workers"], options["backend"], options["scheduler"], cost.room)
    if folder is not None:
        check_folder(folder, sampling.config, kind=SIMULATION)
        held = _field_file(sampling, folder).held()
        if gaps(stored_paths(folder / "store"), range(sampling.samples, held)):
            raise InputError(
                f"{folder / FIELD} has the only copy of {held:,} paths, since store/ lacks them, and "
                f"samples={sampling.samples} would cut it short. Give samples={held} or more, or another out."
            )
    cost.check_disk(folder or Path())


def _field_file(sampling: Sampling, folder: Path) -> FieldFile:
    return FieldFile(folder.resolve() / FIELD, sampling.samples, len(sampling.points))


def _in_memory(sampling: Sampling, options: Mapping[str, Any]) -> Simulation:
    sampling.cost(stored=False).check("Give out=FOLDER, or lower samples, the observed points or the lattice's nodes")
    y = np.empty((sampling.samples, len(sampling.points)))

    def keep(first: int, rows: Floats) -> None:
        y[first : first + len(rows)] = rows

    values = InMemory(Grid(sampling.points), np.arange(len(y)), y, attributes(sampling.keys, sampling.level))
    return _run(sampling, values, keep, None, options)


def into_folder(
    sampling: Sampling, folder: Path, csv: bool, options: Mapping[str, Any], about: Mapping[str, str] | None = None
) -> Simulation:
    """Write all but the figures into a locked folder. `about` goes into simulation.json."""
    grid, file = Grid(sampling.points), _field_file(sampling, folder)
    held, table = file.held(), folder / "path.csv"
    with file.writing(grid.coordinates, attributes(sampling.keys, sampling.level)) as write:

        def keep(first: int, rows: Floats) -> None:
            write(first, rows.take(grid.order, axis=1))

        simulation = _run(sampling, OnDisk(grid, file, identity(sampling.config)), keep, folder, options)
        record = {**(about or {}), **record_of(simulation)}
        (folder / RECORD).unlink(missing_ok=True)
        if held > sampling.samples:
            simulation.notes.append(
                f"{FIELD} had {held:,} paths, and now has the first {sampling.samples:,}. The rest stay in store/: "
                f"samples={held} brings them back."
            )
        if held != sampling.samples and table.exists():
            table.unlink()
            if not csv:
                simulation.notes.append("path.csv was removed, since it had other samples.")
    write_atomically(folder / RECORD, json.dumps(record, indent=1) + "\n")
    if csv:
        write_atomically(table, csv_pieces(simulation.stored_values))
    return simulation


def draw(sampling: Sampling, simulation: Simulation, folder: Path, options: FigureOptions) -> list[Path]:
    """Write the figures, and return the main one and any animation."""
    from convstudy.report.display import write_simulation

    centre = sampling.problem.approximation.domain.centre
    return write_simulation(simulation, folder, options, sampling.film(), centre)


def _run(
    sampling: Sampling,
    values: Values,
    keep: Callable[[int, Floats], None],
    folder: Path | None,
    options: Mapping[str, Any],
) -> Simulation:
    from convstudy.run.runner import Run

    statistics, taken, atoms = Statistics(), np.zeros(sampling.samples, dtype=bool), sampling.first_atoms()

    def take(batch: Batch) -> None:
        batch = cut(batch, range(sampling.samples))
        keep(int(batch["path"][0]), batch["y"])
        if (new := ~taken[batch["path"]]).any():  # folders that were merged by hand may hold a path twice
            statistics.add(batch["y"] if new.all() else batch["y"][new])
        taken[batch["path"]] = True

    def stored() -> dict[str, Any]:
        return {"notes": sampling.notes, "solver_notes": sampling.simulator.prepare()}

    def begun(store: "Store") -> None:
        write_csv(atoms, store.folder / ATOMS)
        store.note_atoms(run.timings)

    where, room = dict(options), sampling.cost(stored=bool(folder)).room
    progress = where.pop("progress")
    with sampling.within_floats():
        with Run(sampling.config if folder else {}, SIMULATION, folder, **where) as run:
            record = run.sample(sampling.simulator, sampling.samples, stored, take, room, progress, begun)
        notes = [*run.timings["notices"], *sampling.notes, *record["solver_notes"], *sampling.remarks(statistics)]
    return Simulation(values, atoms, sampling.level, notes, sampling.bias, statistics)
