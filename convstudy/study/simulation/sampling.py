"""The set-up of a simulation: its arguments checked, and its level and observed points chosen."""

import contextlib
import hashlib
import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from convstudy.levels import automatic
from convstudy.levels.automatic import single_level
from convstudy.levels.grid_hierarchy import grid_level
from convstudy.levels.small_jumps import by_size
from convstudy.model.assumptions import Finding, best_findings, lacks_decay
from convstudy.model.equation import Equation
from convstudy.model.levels import GRID_KEYS, CompensatedLevel, Level
from convstudy.numerics.arrays import Floats
from convstudy.paths.simulator import LevelSimulator
from convstudy.refusal import InputError, integer, number
from convstudy.run.observation import Observation, Observed, even_times
from convstudy.run.problem import Problem
from convstudy.run.timing import path_seconds
from convstudy.run.work import Work
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.atoms import Atoms
from convstudy.sampling.level_keys import KEYS, damped_radius
from convstudy.sampling.poisson import MarkedAtoms, draw_level
from convstudy.sampling.white_noise import cell_rule
from convstudy.storage.identity import Config
from convstudy.storage.netcdf import MOST_PATHS
from convstudy.study.cost import LONG_SECONDS, log_note
from convstudy.study.description import describe
from convstudy.study.plan import duration
from convstudy.study.simulation.accuracy import Accuracy, OutOfReach
from convstudy.study.simulation.cost import SimulationCost
from convstudy.study.simulation.pilot import PILOT_KEYS
from convstudy.study.simulation.values import Grid, InMemory, Statistics, columns, table

_LEAST_STEPS = 256
_FRAMES, _FILM_SECONDS = (32, 16, 8), 2.0
_DEAR_PATH_SECONDS = 10.0  # beyond these, a path at an automatic level may be solved to fewer digits
_FEW_ATOMS = 5000  # up to so many atoms per path, small_jumps=auto drops the small jumps, as the paper does
_FEW_WITH_MEAN = 20_000  # up to so many with their mean put back, white noise would save nothing


class Sampling:
    """A checked simulation. `simulate` describes the arguments, and `announce` gets a note before a long pilot run."""

    def __init__(
        self,
        problem: Problem,
        level: Level | None = None,
        observe_t: Observed = None,
        observe_x: Observed = None,
        samples: int = 1,
        atoms: Atoms | None = None,
        accuracy: float = 0.01,
        announce: Callable[[str], object] = log_note,
    ) -> None:
        if not isinstance(level, Level | None):
            raise InputError(f"level must be a convstudy.Level, such as Level(eps=1e-3, radius=2), got {level!r}.")
        self._asked, self._announce = Level(**level.given_keys()) if level else Level(), announce
        self._is_auto, self._is_picture = problem.equation.small_jumps == "auto", observe_t is observe_x is None
        self.problem = replace(problem, equation=problem.equation.at_level(level or Level())).for_levels(self._asked)
        self.samples = integer("samples", samples, at_least=1, at_most=MOST_PATHS)
        accuracy = number("accuracy", accuracy, at_least=1e-6, below=1)
        with self.within_floats():
            self.points = self.problem.observe(observe_t, observe_x)
            self._given = None if atoms is None else _given(self.problem.approximation, atoms, self._asked)
            self._settle(accuracy)
            count = None if self._given is None else len(self._given.t)
            self.work = Work(self.problem, [self._solved], self.points, given=count)
            self.work.check_size(f"({self._solved})", "Choose a coarser level")
            given = self._given
            if given is not None and self._solved.on_grid:
                given = _for_grid(given, self.points)
            self.simulator = LevelSimulator(self.work, given)

    def within_floats(self) -> contextlib.AbstractContextManager[None]:
        return self.problem.within_floats(levels=self._asked)

    def _settle(self, accuracy: float) -> None:
        """Choose the level, the treatment of the small jumps, and the default points if none were given."""
        self._p, self._findings = best_findings(self.problem.equation) if self._given is None else (None, [])
        self._judge = self._cheapest(accuracy) if self._p else None
        if judge := self._judge:
            judge.check(self.samples)
            self.problem = replace(self.problem, equation=judge.problem.equation)
            self._solved, self.points = judge.level, judge.points
            is_automatic = getattr(self._asked, self.problem.approximation.scheme.key) is None
            if is_automatic and judge.seconds(judge.level) > _DEAR_PATH_SECONDS:
                self.problem = self.problem.loosened()
            return
        level, points = self._base(self.problem)
        # A change of the damping would also act on given atoms before the past begins, and the terms do not.
        is_early = self._given is not None and self._given.t.min(initial=0.0) < level.start_time
        if is_early and self.problem.approximation.affine_terms:
            self.problem = self.problem.with_mesh()
            level, points = self._base(self.problem)
        self._solved, self.points = level, points

    def _base(self, problem: Problem) -> tuple[Level, Observation]:
        """The level with a study's defaults, and the observed points."""
        approximation, equation = problem.approximation, problem.equation
        given, asked, points = self._given, self._asked, self.points
        extent = points.extent(approximation.domain)
        if given is not None and asked.radius is None:
            extent = max(extent, float(approximation.domain.norm(given.x).max(initial=0.0)))
            if equation.reaction_term:  # a reaction acts everywhere, and no `accuracy` widens the domain here
                extent += float(f"{equation.kernel.reach_within(equation.horizon):.3g}")
        if given is not None and asked.past is None and lacks_decay(equation):
            asked = replace(asked, past=-float(given.t.min(initial=0.0)) or equation.horizon)
        if problem.grid_method:
            is_measured = bool(self._p) and not (asked.cells or asked.steps)
            level = grid_level(problem, asked, extent, points, is_measured)
        else:
            level = single_level(approximation, asked, extent, points.times)
            if self._p and equation.additive_sigma is not None and not self._is_picture:
                level = _for_additive_noise(approximation, asked, level, extent, points.times)
        if self._is_picture:
            points = problem.observe(*_picture_grid(approximation, level))
        elif given is None and level.radius is not None and extent > level.radius:
            raise InputError(
                f"observe.x must lie inside the domain, but reaches {extent:g} with levels.radius={level.radius:g}. "
                "Raise levels.radius, or observe nearer the origin."
            )
        equation.check_free(approximation.domain.radius_of(level), approximation.domain)
        return level, points

    def _cheapest(self, accuracy: float) -> Accuracy:
        """The `Accuracy` for the treatment of small jumps that is predicted to be cheapest and is within the limits."""
        judges: dict[str, Accuracy] = {}

        def judge(problem: Problem) -> Accuracy:
            if (way := problem.equation.small_jumps) not in judges:
                # The level must not depend on the user's seed or solver.
                problem = replace(self.problem.with_equation(small_jumps=way), **PILOT_KEYS)
                base, points = self._base(problem)
                judges[way] = Accuracy(
                    problem, self._asked, base, points, accuracy, self._findings, self._announce_pilot
                )
            return judges[way]

        plain, cut = judge(self.problem), self.problem.approximation.scheme.key
        if self.problem.equation.small_jumps != "auto" or getattr(self._asked, cut) is not None:
            return plain
        # Exact moments settle the usual cases sooner than the hierarchy's model of the bias does.
        if plain.exact_size <= _FEW_ATOMS:
            return plain
        if plain.is_exact and _may_put_back_mean(self.problem.equation):
            with contextlib.suppress(InputError):
                other = judge(self.problem.with_equation(small_jumps="mean"))
                if other.exact_size <= min(plain.exact_size, _FEW_WITH_MEAN):
                    return other
        refusals = []
        for hierarchy in by_size(plain.hierarchy, lambda other: judge(other).hierarchy, accuracy, _FEW_ATOMS):
            try:
                judge(hierarchy.problem).check(1)
            except OutOfReach as refusal:
                refusals.append(refusal)
            else:
                return judge(hierarchy.problem)
        raise refusals[0]

    def _announce_pilot(self, seconds: float) -> None:
        if seconds > LONG_SECONDS / 10:
            self._announce(f"Measuring the bias takes about {duration(seconds)} on one core, before the first path.")

    @property
    def level(self) -> Level:
        """The keys that shape the paths. Given atoms all count, whatever the level."""
        approximation, equation = self.problem.approximation, self.problem.equation
        if self._is_auto and equation.replaces_small_jumps:
            return CompensatedLevel(**self._solved.given_keys(), small_jumps=equation.small_jumps)
        if self._given is None or approximation.compensated:
            return self._solved
        continuous = bool(equation.terms) or self._solved.on_grid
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
        # The keys of a grid are written only where there is one.
        levels = {key: "auto" for key in KEYS if key not in GRID_KEYS} | self.level.given_keys()
        keys = describe(self.problem) | {"levels": levels, "samples": self.samples}
        if self._given is None:
            return keys
        digest = hashlib.sha256(np.column_stack([self._given.t, self._given.x, self._given.z]).tobytes())
        return keys | {"atoms": {"repeatable": False, "fingerprint": digest.hexdigest()[:16]}}

    @cached_property
    def config(self) -> Config:
        return self.keys | self.points.config(self.problem.approximation.domain)

    @cached_property
    def notes(self) -> list[str]:
        """The warnings that are known before any path is drawn."""
        approximation, equation = self.problem.approximation, self.problem.equation
        level, given = self._solved, self._given
        with self.within_floats():
            notes = list(automatic.mesh_notes(approximation, level, float(self.points.times.max())))
            notes += self.problem.method_notes(level)
            if level.on_grid and (self._judge is None or self._asked.cells or self._asked.steps):
                notes.append("Y is the method's solution on this grid. Its bias is not measured: a study measures it.")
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
        """Warnings from the finished paths: overflow, or a standard deviation far below the known one."""
        if found.overflows:
            cause = " ".join(self.problem.equation.sigma.overflow_notes) or self.problem.overflow_advice
            return [f"{found.overflows:,} values overflow. {cause}"]
        return self._judge.missed_spread(found.paths, found.deviation.max()) if self._judge else []

    def first_atoms(self) -> pd.DataFrame:
        with self.within_floats():
            shown = self._given or draw_level(self.problem.approximation, self._solved, self.problem.seed, [0])
        return pd.DataFrame({**columns(shown.t, shown.x), "z": shown.z})

    def film(self) -> pd.DataFrame | None:
        """Path 0 at more times, for an animation. None unless the default points have too few times and it is quick."""
        if (work := self._film_work) is None:
            return None
        y = replace(self.simulator, work=work)(0, 1)["y"]
        return table(InMemory(Grid(work.points), np.arange(1), y, {}))

    @cached_property
    def _film_work(self) -> Work | None:
        problem, equation = self.problem, self.problem.equation
        if not self._is_picture or equation.dim <= 1 or _has_costly_points(problem.approximation):
            return None
        for frames in _FRAMES:
            times = even_times(equation.horizon, _time_step(equation, self._solved), frames)
            work = replace(self.work, points=Observation(times, self.points.places))
            seconds = path_seconds(work) + work.effort.overhead + equation.free_function.seconds * len(work.points)
            room = problem.limits.spare_bytes - self.cost(stored=True).bytes
            if seconds <= _FILM_SECONDS and work.path_bytes + 300 * len(work.points) <= room:
                return work
        return None


def _may_put_back_mean(equation: Equation) -> bool:
    """Whether infinitely many small jumps have a mean that an exact integral can put back."""
    has_mean = not (equation.centered or equation.noise.symmetric or equation.noise.finite_activity)
    is_additive = equation.additive_sigma is not None
    return has_mean and is_additive and best_findings(replace(equation, small_jumps="mean"))[0] is not None


def _for_additive_noise(
    approximation: Approximation, asked: Level, usual: Level, extent: float, times: Floats
) -> Level:
    """A start for the search that is coarser than a study's `usual` level, where that is far finer than needed."""
    equation, level = approximation.equation, usual
    # Over a long horizon a damped kernel dies out well before it has spread as far as the usual radius.
    is_open = not (asked.radius or equation.intensity)
    if is_open and usual.radius and (radius := damped_radius(approximation, extent)) < usual.radius / 2:
        level = single_level(approximation, replace(asked, radius=radius), extent, times)
    # The usual mesh is a quarter of the times' step or less. The hybrid rule is accurate at the step itself.
    is_hybrid = approximation.has_white_noise and len(cell_rule(equation.kernel).shares) > 1
    if not is_hybrid or asked.mesh or approximation.drift_on_lattice:
        return level
    coarser = replace(level, mesh=4 * level["mesh"])
    return coarser if round(equation.horizon / coarser["mesh"]) >= _LEAST_STEPS else level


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


def _for_grid(atoms: MarkedAtoms, points: Observation) -> MarkedAtoms:
    """An atom at an observed time has no effect yet, so it goes into the next step. The last step has no next."""
    acts = atoms.t < points.times.max()
    t = np.where(np.isin(atoms.t, points.times), atoms.t * (1 + 1e-11), atoms.t)[acts]
    return MarkedAtoms(np.array([0, len(t)]), t, atoms.x[acts], atoms.z[acts], np.zeros(len(t)), np.zeros(len(t)))


def _picture_grid(approximation: Approximation, level: Level) -> tuple[Floats, Floats | None]:
    """The default times and places: a curve for d = 0, a surface for d = 1, and else the (x1, x2) plane at 4 times."""
    region, costly = approximation.region(level), _has_costly_points(approximation)
    dim, centre, step = region.dim, region.domain.centre, _time_step(approximation.equation, level)
    if not dim:
        return even_times(region.horizon, step, 200 if costly else 2000), None
    steps, places = ((20, 41) if costly else (100, 161)) if dim == 1 else (4, 21 if costly else 61)
    times = even_times(region.horizon, step, steps)
    widest = 1.0 if dim == 1 or region.domain.separable else math.sqrt(2)  # a square that fits into the ball
    if level.cells:  # nodes of the grid
        axis = (2 * even_times(1.0, 1 / level.cells, places - 1) - 1) * region.radius
        axis = centre + axis[np.abs(axis) * widest <= region.radius]
    else:
        axis = centre + np.linspace(-1, 1, places) * region.radius / widest
    if dim == 1:
        return times, axis
    plane = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    return times[1:], np.pad(plane, ((0, 0), (0, dim - 2)), constant_values=centre)


def _time_step(equation: Equation, level: Level) -> float | None:
    """The time step of a level's grid or lattice, of which the observed times must be multiples."""
    return equation.horizon / level.steps if level.steps else level.mesh


def _has_costly_points(approximation: Approximation) -> bool:
    """Whether each observed point needs a quadrature for the drift."""
    return approximation.drift_by_quadrature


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
