"""Sample paths at one level, or the solution for the user's own atoms."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from convstudy.coupling import automatic
from convstudy.coupling.accuracy import Accuracy
from convstudy.coupling.automatic import single_level
from convstudy.coupling.design import choose_solver
from convstudy.coupling.limits import Limits
from convstudy.coupling.memory import lattice_bytes, path_bytes, worker_bytes
from convstudy.coupling.observation import Observed, observe
from convstudy.coupling.shared_atoms import Coupling
from convstudy.model.assumptions import Finding, check, lacks_decay
from convstudy.model.domain import domain_of
from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError, integer, number
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.atoms import Atoms
from convstudy.sampling.poisson import MarkedAtoms, draw_level
from convstudy.sampling.schemes.base import Scheme
from convstudy.sampling.schemes.truncation import Truncation
from convstudy.sampling.streams import check_seed
from convstudy.solver.choice import check_tolerance
from convstudy.study.float_range import within_floats

_BATCH_BYTES = 40e6
_PICTURE_FLOATS = 60  # for each point
_TRIED_P = (2.0, 1.95, 1.75, 1.5, 1.25, 1.1, 1.0, 0.9, 0.75, 0.5)


@dataclass(frozen=True, eq=False)
class Simulation:
    """Sample paths, as `simulate` returns them.

    Parameters
    ----------
    paths : pandas.DataFrame
        The columns path, t, x1… and y.
    atoms : pandas.DataFrame
        The first path's jumps: t, x1… and z.
    level : Level
        The keys that shaped the paths.
    notes : list of str
        Warnings, such as by how much the level misses the accuracy.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(), cs.Gamma())
    >>> simulation = cs.simulate(equation, level=cs.Level(eps=0.1), observe_t=1.0, observe_x=[0, 1], samples=3)
    >>> list(simulation.paths)
    ['path', 't', 'x1', 'y']
    """

    paths: pd.DataFrame
    atoms: pd.DataFrame
    level: Level
    notes: list[str]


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
    solver_tolerance: float = 1e-10,
    limits: Limits | None = None,
    accuracy: float = 0.01,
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
    samples : int
        The number of paths.
    seed : int
        The seed of all random numbers.
    domain : str
        "ball", or "box" with the radius as half-width.
    atoms : Atoms or None
        They take the place of the sampled jumps, in every path.
    solver : str
        "auto", "direct" or "fast".
    solver_tolerance : float
        The fast solver's relative accuracy.
    limits : Limits or None
        The most atoms, memory and points.
    accuracy : float
        The share of the true solution's size by which Y's mean and standard deviation may be off. A note says by how
        much a level misses that.

    Returns
    -------
    Simulation
        The values, the first path's atoms, the level and the notes.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(), cs.Gamma())
    >>> simulation = cs.simulate(equation, level=cs.Level(eps=0.1), observe_t=1.0, observe_x=[0, 1], samples=3)
    >>> len(simulation.paths)
    6
    """
    approximation, limits = Approximation(equation, scheme or Truncation(), domain_of(domain)), limits or Limits()
    asked, observed = level or Level(), (observe_t, observe_x)
    with within_floats(equation, levels=asked):
        return _simulate(
            approximation, asked, *observed, samples, seed, atoms, solver, solver_tolerance, limits, accuracy
        )


def _simulate(
    approximation: Approximation,
    asked: Level,
    observe_t: Observed,
    observe_x: Observed,
    samples: int,
    seed: int,
    atoms: Atoms | None,
    solver: str,
    solver_tolerance: float,
    limits: Limits,
    accuracy: float,
) -> Simulation:
    equation = approximation.equation
    samples, seed = integer("samples", samples, at_least=1), check_seed(seed)
    points = observe(observe_t, observe_x, equation.dim, equation.horizon, limits)
    extent = points.extent(approximation.domain)
    given = None if atoms is None else _given(approximation, atoms, asked)
    if given is not None and asked.radius is None:
        extent = max(extent, float(approximation.domain.norm(given.x).max(initial=0.0)))
    if given is not None and asked.past is None and lacks_decay(equation):
        asked = replace(asked, past=-float(given.t.min(initial=0.0)) or equation.horizon)
    accuracy = number("accuracy", accuracy, at_least=1e-6, below=1)
    level = single_level(approximation, asked, extent, points.times)
    if observe_t is None and observe_x is None:
        points = observe(*_picture_grid(approximation, level), equation.dim, equation.horizon, limits)
    elif given is None and points.extent(approximation.domain) > level["radius"]:
        raise InputError(
            f"observe.x must lie inside the domain, but reaches {extent:g} with levels.radius={level.radius:g}. "
            "Raise levels.radius, or observe nearer the origin."
        )

    equation.check_free(level["radius"], approximation.domain)
    judge, p = None, _admissible_p(equation) if given is None else None
    if p is not None:
        judge = Accuracy(approximation, asked, level, points, accuracy, limits)
        level = judge.level()
    size = (approximation.atoms(level) if given is None else len(given.t)) + approximation.nodes(level)
    terms = size + (approximation.discarded(level) if given is None else 0.0)
    limits.check("atoms", terms, f"atoms per path ({level})", "Choose a coarser level")
    tolerance = check_tolerance(solver_tolerance)
    method = choose_solver(approximation, level, size, 1, solver, tolerance)
    per_path = path_bytes(approximation, [level], size, terms, len(points))
    batch_size = 1 if given is not None else min(samples, max(1, int(_BATCH_BYTES / per_path)))
    solver_bytes = worker_bytes(approximation, [level], size + len(points), method, tolerance)
    tables = 8.0 * len(points) * (samples * (equation.dim + 7) + _PICTURE_FLOATS)
    limits._check_memory(
        batch_size * per_path + solver_bytes + lattice_bytes(approximation, [level]) + tables,
        "Lower samples, the observed points or the lattice's nodes",
    )

    coupling = Coupling(approximation, [level], points.t, points.x, seed, method, tolerance)
    values, notes = [], list(automatic.mesh_notes(approximation, level, float(points.times.max())))
    notes += (
        _theory_notes(approximation, level, p)
        if given is None
        else automatic.existence_notes(approximation, level, [1.0])
    )
    if given is None:
        notes += (
            automatic.past_notes(approximation, level) + equation.noise.notes + (judge.notes(level) if judge else [])
        )
    elif late := np.count_nonzero(given.t >= equation.horizon):
        notes.append(
            f"The atoms from horizon={equation.horizon:g} on have no effect: {late:,} of {len(given.t):,}, "
            f"up to t = {given.t.max():g}. Raise horizon to include them."
        )
    for first in range(0, samples, batch_size):
        paths = np.arange(first, min(samples, first + batch_size))
        solved = coupling.solve(given or draw_level(approximation, level, seed, paths), paths)
        values.append(solved.reference)
        notes += solved.notes
    y = np.concatenate(values).ravel()
    if not np.isfinite(y).all():
        cause = " ".join(equation.sigma._notes) or "Try weaker noise or a bounded σ."
        notes.append(f"{np.count_nonzero(~np.isfinite(y)):,} values overflow. {cause}")
    elif judge:
        notes += judge.missed_spread(level, y.reshape(samples, -1))
    shown = given or draw_level(approximation, level, seed, [0])
    columns = _columns(np.tile(points.t, samples), np.tile(points.x, (samples, 1)))
    frame = pd.DataFrame({"path": np.repeat(np.arange(samples), len(points)), **columns, "y": y}, copy=False)
    if given is not None and not approximation.compensated:
        continuous = approximation.has_drift or approximation.has_white_noise
        level = replace(level, eps=None, n=None) if continuous else Level()
    return Simulation(
        frame, pd.DataFrame({**_columns(shown.t, shown.x), "z": shown.z}), level, list(dict.fromkeys(notes))
    )


def _columns(t: Floats, x: Floats) -> dict[str, Floats]:
    return {"t": t, **{f"x{axis + 1}": x[:, axis] for axis in range(x.shape[1])}}


def _given(approximation: Approximation, atoms: Atoms, level: Level) -> MarkedAtoms:
    """The user's atoms as one path. All of them count, whatever the level."""
    equation, key = approximation.equation, approximation.scheme.key
    if len(atoms) and atoms.dim != equation.dim:
        raise InputError(f"The atoms have {atoms.dim} space coordinates, but dim={equation.dim}. Set dim={atoms.dim}.")
    if not equation.stationary and (atoms.t < 0).any():
        raise InputError(
            f"An atom's time must not be negative, got {atoms.t.min():g}. Only stationary=true has a past."
        )
    if approximation.compensated != (getattr(level, key) is not None):
        raise InputError(
            f"With given atoms, levels.{key} says which jumps centered=true or small_jumps makes up for. "
            "Give it with those keys, and not without them."
        )
    order, zeros = np.argsort(atoms.t, kind="stable"), np.zeros(len(atoms))
    x = atoms.x[order].reshape(-1, equation.dim)
    return MarkedAtoms(np.array([0, len(atoms)]), atoms.t[order], x, atoms.z[order], zeros, zeros)


def _picture_grid(approximation: Approximation, level: Level) -> tuple[Floats, Floats]:
    """A surface in one dimension, and four sections through the first two axes in more."""
    dim, horizon = approximation.equation.dim, approximation.equation.horizon
    # An exact drift takes a quadrature for each point.
    costly = approximation.has_drift and not approximation.drift_on_lattice
    steps, places = ((20, 41) if costly else (100, 161)) if dim == 1 else (4, 21 if costly else 61)
    if level.mesh is not None:
        cells = round(horizon / level.mesh)
        steps = max(count for count in range(1, steps + 1) if cells % count == 0)
    times = np.linspace(0, horizon, steps + 1)
    if dim == 1:
        return times, np.linspace(-1, 1, places) * level["radius"]
    axis = np.linspace(-1, 1, places) * level["radius"] / approximation.domain.norm(np.ones(2))
    plane = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    return times[1:], np.pad(plane, ((0, 0), (0, dim - 2)))


def _admissible_p(equation: Equation) -> float | None:
    return next((p for p in _TRIED_P if not _failures(equation, p)), None)


def _failures(equation: Equation, p: float) -> list[Finding]:
    return [finding for finding in check(equation, p) if finding.status == "fails"]


def _theory_notes(approximation: Approximation, level: Level, p: float | None) -> list[str]:
    """One level can always be solved, but it approximates something only if the assumptions hold for some p."""
    if p is not None:
        return automatic.existence_notes(approximation, level, [p])
    fewest = min((_failures(approximation.equation, p) for p in _TRIED_P), key=len)
    reasons = " ".join(f"{finding.name} fails: {finding.reason}" for finding in fewest)
    note = f"The assumptions hold for none of the p tried, so finer levels may not converge. {reasons}"
    return [note, *automatic.existence_notes(approximation, level, [1.0])]
