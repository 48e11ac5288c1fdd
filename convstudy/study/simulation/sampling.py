"""A simulation with everything checked and every `auto` settled."""

import contextlib
import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from convstudy.coupling import automatic
from convstudy.coupling.automatic import single_level
from convstudy.coupling.limits import Limits
from convstudy.coupling.observation import Observation, Observed, even_times, observe
from convstudy.coupling.simulator import LevelSimulator
from convstudy.coupling.small_jumps import by_size
from convstudy.coupling.timing import Work, solving_seconds
from convstudy.model.assumptions import Finding, best_findings, lacks_decay
from convstudy.model.domain import domain_of
from convstudy.model.equation import Equation
from convstudy.model.levels import CompensatedLevel, Level
from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError, choice, integer, number
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.atoms import Atoms
from convstudy.sampling.poisson import MarkedAtoms, draw_level
from convstudy.sampling.schemes.base import Scheme
from convstudy.sampling.schemes.truncation import Truncation
from convstudy.sampling.streams import check_seed
from convstudy.solver.choice import SOLVERS, check_tolerance
from convstudy.storage.identity import Config
from convstudy.storage.netcdf import MOST_PATHS
from convstudy.study.cost import LONG_SECONDS, log_note
from convstudy.study.description import describe
from convstudy.study.float_range import within_floats
from convstudy.study.plan import duration
from convstudy.study.simulation.accuracy import Accuracy, OutOfReach
from convstudy.study.simulation.cost import SimulationCost
from convstudy.study.simulation.values import Grid, InMemory, Statistics, columns, table

_FRAMES, _FILM_SECONDS = (32, 16, 8), 2.0
_FEW_ATOMS = 5000  # up to which small_jumps=auto keeps to the paper's scheme


@dataclass(frozen=True)
class _Keys:
    """Those that decide the paths, besides the observed points."""

    equation: Equation = field(metadata={"key": ""})
    scheme: Scheme
    levels: Level
    domain: str
    samples: int
    seed: int
    solver: str
    solver_tolerance: float

    @property
    def resolved(self) -> "_Keys":
        return self


class Sampling:
    """Making one checks it. `simulate` describes the arguments, and `announce` hears of a long pilot."""

    def __init__(
        self,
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
        announce: Callable[[str], object] = log_note,
    ) -> None:
        self._approximation = Approximation(equation, scheme or Truncation(), domain_of(domain))
        self.limits, self._asked, self._solver, self._announce = limits or Limits(), level or Level(), solver, announce
        self._approximation = replace(self._approximation, equation=equation.at_level(self._asked))
        self._is_auto, self.equation = equation.small_jumps == "auto", self._approximation.equation
        self.samples, self._seed = integer("samples", samples, at_least=1, at_most=MOST_PATHS), check_seed(seed)
        self._is_picture = observe_t is None and observe_x is None
        choice("solver", solver, SOLVERS)
        accuracy, tolerance = number("accuracy", accuracy, at_least=1e-6, below=1), check_tolerance(solver_tolerance)
        with self.within_floats():
            self.points = self._observe(observe_t, observe_x)
            self._given = None if atoms is None else _given(self._approximation, atoms, self._asked)
            self._settle(accuracy)
            self.simulator = self._simulator(tolerance)

    def within_floats(self) -> contextlib.AbstractContextManager[None]:
        return within_floats(self.equation, levels=self._asked)

    def _observe(self, t: Observed, x: Observed) -> Observation:
        return observe(t, x, self.equation.dim, self.equation.horizon, self.limits, self._approximation.domain)

    def _settle(self, accuracy: float) -> None:
        """Choose the level, what stands in for the small jumps, and the points of a picture."""
        self._p, self._findings = best_findings(self.equation) if self._given is None else (None, [])
        self._solved, points = self._base(self._approximation)
        self._judge = self._cheapest(accuracy) if self._p else None
        if judge := self._judge:
            judge.check(self.samples)
            self._approximation, self._solved, points = judge.approximation, judge.level, judge.points
        self.equation, self.points = self._approximation.equation, points

    def _base(self, approximation: Approximation) -> tuple[Level, Observation]:
        """The level with a study's defaults, and the observed points."""
        equation, given, asked, points = approximation.equation, self._given, self._asked, self.points
        extent = points.extent(approximation.domain)
        if given is not None and asked.radius is None:
            extent = max(extent, float(approximation.domain.norm(given.x).max(initial=0.0)))
            if equation.reaction_term:  # it acts everywhere, and no `accuracy` widens the domain here
                extent += float(f"{equation.kernel.reach_within(equation.horizon):.3g}")
        if given is not None and asked.past is None and lacks_decay(equation):
            asked = replace(asked, past=-float(given.t.min(initial=0.0)) or equation.horizon)
        if isinstance(asked, Level):
            asked = Level(**asked.given_keys())
        level = single_level(approximation, asked, extent, points.times)
        if self._is_picture:
            points = self._observe(*_picture_grid(approximation, level))
        elif given is None and level.radius is not None and extent > level.radius:
            raise InputError(
                f"observe.x must lie inside the domain, but reaches {extent:g} with levels.radius={level.radius:g}. "
                "Raise levels.radius, or observe nearer the origin."
            )
        equation.check_free(approximation.domain.radius_of(level), approximation.domain)
        return level, points

    def _cheapest(self, accuracy: float) -> Accuracy:
        """Of the ways to treat the small jumps that are within reach, the one that a model expects to be cheapest."""
        judges: dict[str, Accuracy] = {}

        def judge(approximation: Approximation) -> Accuracy:
            if (way := approximation.equation.small_jumps) not in judges:
                approximation = replace(approximation, equation=replace(self.equation, small_jumps=way))
                base, points = self._base(approximation)
                keys = accuracy, self._findings, self.limits, self._announce_pilot
                judges[way] = Accuracy(approximation, self._asked, base, points, *keys)
            return judges[way]

        plain = judge(self._approximation)
        if self.equation.small_jumps != "auto" or getattr(self._asked, self._approximation.scheme.key) is not None:
            return plain
        refusals = []
        for hierarchy in by_size(plain.hierarchy, lambda other: judge(other).hierarchy, accuracy, _FEW_ATOMS):
            try:
                judge(hierarchy.approximation).check(1)
            except OutOfReach as refusal:
                refusals.append(refusal)
            else:
                return judge(hierarchy.approximation)
        raise refusals[0]

    def _announce_pilot(self, seconds: float) -> None:
        if seconds > LONG_SECONDS / 10:
            self._announce(f"Measuring the bias takes about {duration(seconds)} on one core, before the first path.")

    def _simulator(self, tolerance: float) -> LevelSimulator:
        given = None if self._given is None else len(self._given.t)
        work = Work.at(self._approximation, self._solved, self.points, self._solver, tolerance, given)
        self.limits.check("atoms", work.terms, f"atoms per path ({self._solved})", "Choose a coarser level")
        return LevelSimulator(work, self._seed, self._given)

    @property
    def level(self) -> Level:
        """The keys that shape the paths. Given atoms all count, whatever the level."""
        approximation = self._approximation
        if self._is_auto and self.equation.replaces_small_jumps:
            return CompensatedLevel(**self._solved.given_keys(), small_jumps=self.equation.small_jumps)
        if self._given is None or approximation.compensated:
            return self._solved
        continuous = approximation.has_drift or approximation.needs_mesh
        return replace(self._solved, eps=None, n=None) if continuous else Level()

    @property
    def bias(self) -> float:
        """A bound on the level's bias, in the units of `accuracy`. NaN if it is not measured."""
        with self.within_floats():
            return self._judge.share if self._judge else math.nan

    def cost(self, stored: bool, csv: bool = False) -> SimulationCost:
        return SimulationCost(self.simulator, self.samples, stored, csv)

    @cached_property
    def keys(self) -> Config:
        """The resolved config, without the observed points."""
        scheme, domain, tolerance = (
            self._approximation.scheme,
            self._approximation.domain,
            self.simulator.work.tolerance,
        )
        keys = _Keys(self.equation, scheme, self.level, domain.name, self.samples, self._seed, self._solver, tolerance)
        if self._given is None:
            return describe(keys)
        digest = hashlib.sha256(np.column_stack([self._given.t, self._given.x, self._given.z]).tobytes())
        return describe(keys) | {"atoms": {"repeatable": False, "fingerprint": digest.hexdigest()[:16]}}

    @cached_property
    def config(self) -> Config:
        places = self.points.spelled(self._approximation.domain) or "auto"
        return self.keys | {"observe": {"t": self.points.times.tolist(), "x": places}}

    @cached_property
    def notes(self) -> list[str]:
        """What is known before any path."""
        approximation, equation, level, given = self._approximation, self.equation, self._solved, self._given
        with self.within_floats():
            notes = list(automatic.mesh_notes(approximation, level, float(self.points.times.max())))
            if given is None:
                notes += _theory_notes(approximation, level, self._p, self._findings) + automatic.past_notes(
                    approximation, level
                )
                return notes + equation.noise.notes + (self._judge.notes if self._judge else [])
            notes += automatic.existence_notes(approximation, level, [1.0])
        if late := np.count_nonzero(given.t >= equation.horizon):
            notes.append(
                f"The atoms from horizon={equation.horizon:g} on have no effect: {late:,} of {len(given.t):,}, "
                f"up to t = {given.t.max():g}. Raise horizon to include them."
            )
        return notes

    def remarks(self, found: Statistics) -> list[str]:
        """What the paths show."""
        if found.overflows:
            cause = " ".join(self.equation.sigma.overflow_notes) or "Try weaker noise or a bounded σ."
            return [f"{found.overflows:,} values overflow. {cause}"]
        return self._judge.missed_spread(found.paths, found.deviation.max()) if self._judge else []

    def first_atoms(self) -> pd.DataFrame:
        with self.within_floats():
            shown = self._given or draw_level(self._approximation, self._solved, self._seed, [0])
        return pd.DataFrame({**columns(shown.t, shown.x), "z": shown.z})

    def film(self) -> pd.DataFrame | None:
        """Path 0 at more times, where the default grid has too few for an animation and that is quick."""
        if (work := self._film_work) is None:
            return None
        y = replace(self.simulator, work=work)(0, 1)["y"]
        return table(InMemory(Grid(work.observation), np.arange(1), y, {}))

    @cached_property
    def _film_work(self) -> Work | None:
        if not self._is_picture or self.equation.dim <= 1 or _has_costly_points(self._approximation):
            return None
        for frames in _FRAMES:
            times = even_times(self.equation.horizon, self._solved.mesh, frames)
            work = replace(self.simulator.work, observation=Observation(times, self.points.places))
            seconds = solving_seconds(work) + self.equation.free_function.seconds * len(work.observation)
            room = self.limits.spare_bytes - self.cost(stored=True).bytes
            if seconds <= _FILM_SECONDS and work.path_bytes + 300 * len(work.observation) <= room:
                return work
        return None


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
    x = atoms.x[order].reshape(len(order), equation.dim)
    equation.kernel.check_in_space(x, "The atoms")
    return MarkedAtoms(np.array([0, len(atoms)]), atoms.t[order], x, atoms.z[order], zeros, zeros)


def _picture_grid(approximation: Approximation, level: Level) -> tuple[Floats, Floats | None]:
    """A path without space, a surface in one dimension, and four sections through the first two axes in more."""
    region, costly = approximation.region(level), _has_costly_points(approximation)
    dim, centre = region.dim, region.domain.centre
    if not dim:
        return even_times(region.horizon, level.mesh, 200 if costly else 2000), None
    steps, places = ((20, 41) if costly else (100, 161)) if dim == 1 else (4, 21 if costly else 61)
    times, axis = even_times(region.horizon, level.mesh, steps), np.linspace(-1, 1, places) * region.radius
    if dim == 1:
        return times, centre + axis
    axis = centre + axis / (1.0 if region.domain.separable else math.sqrt(2))
    plane = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    return times[1:], np.pad(plane, ((0, 0), (0, dim - 2)), constant_values=centre)


def _has_costly_points(approximation: Approximation) -> bool:
    """An exact drift takes a quadrature for each point."""
    return approximation.has_drift and not approximation.drift_on_lattice


def _theory_notes(approximation: Approximation, level: Level, p: float | None, findings: list[Finding]) -> list[str]:
    """One level can always be solved, but it approximates something only if the assumptions hold for some p."""
    notes = automatic.existence_notes(approximation, level, [p or 1.0])
    if p is None:
        reasons = " ".join(f"{finding.name} fails: {finding.reason}" for finding in findings if finding.rules_out)
        return [f"The assumptions hold for none of the p tried, so finer levels may not converge. {reasons}", *notes]
    if not (noise := approximation.equation.noise).is_stable:
        return notes
    return [
        f"With stable noise the theorems do not apply, and Y has no {'variance' if noise.index > 1 else 'mean'}. "
        "A mean over paths and its standard error mislead: take quantiles, or set noise.max_jump.",
        *notes,
    ]
