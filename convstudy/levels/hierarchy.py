"""The levels of a multilevel estimate and of a simulation's pilot. docs/expectations.md explains them.

A *key* is a parameter of a level: the radius, the past, the mesh, or the *cut* (ε or N) that truncates the jumps. Each
key causes bias by what it leaves out. A model gives the size of that bias, the key's *rest*, in units of Y's spread.
The *step* from one level to the next refines some keys, so that their rests fall about equally fast. Only the model's
ratios matter, since the paths supply the constants. An estimate chooses the keys from its paths, and a pilot takes all.
"""

import bisect
import copy
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from convstudy.levels import automatic
from convstudy.model.levels import Level
from convstudy.model.quantity import Quantity
from convstudy.numerics.arrays import Floats
from convstudy.run.observation import Observation
from convstudy.run.problem import Problem
from convstudy.sampling.level_keys import KEYS, fits, limit_of
from convstudy.theory.kernel_quadrature import kronecker_points
from convstudy.theory.weak import LATTICE_SHARE, WeakBounds, WeakErrorModel

MOST_LEVELS = 60
_FIRST_ATOMS = 12  # around one point; with fewer, a path's fixed cost leads
_MORE_ATOMS, _MORE_VOLUME, _MORE_DRIFT = 3.0, 4.0, 1.4  # at most, from one level to the next
_CHEAP = 1.4  # a key takes a longer step than it needs if that multiplies the atoms by no more than this
_FASTEST, _SLOWEST = 1 / 8, 0.6  # the factors between which a key's bias falls in a step
# The largest modelled bias: of the first level's cut, of its region, and of all keys but the mesh at the last level.
_FIRST_CUT, _FIRST_REGION, _ASYMPTOTIC = 1.0, 0.2, 0.1
_MEASURABLE = 1.25  # a step from a level with a larger modelled bias says little about finer ones
_MINOR = 0.2  # a key whose bias is below this share of the largest takes the shortest step
_NEGLIGIBLE = 0.02  # below this share of the largest bias the mesh is kept, since refining it multiplies the work
_NOTHING = 1e-14
_FIRST_STIFFNESS = 0.5


@dataclass(frozen=True)
class ModelledLevel:
    """A level with each key's modelled bias: `steps` was removed since the level before, and `rests` is left.

    `measured` counts the steps that have shown each key's bias.
    """

    level: Level
    steps: dict[str, float]
    rests: dict[str, float]
    measured: dict[str, int] = field(default_factory=dict)

    @property
    def rests_but_mesh(self) -> dict[str, float]:
        return {key: rest for key, rest in self.rests.items() if rest and key != "mesh"}

    def is_measured(self, key: str) -> bool:
        return self.measured.get(key, 0) >= 2


class Hierarchy:
    """Ever finer levels, made on demand. The first is no finer than `coarsest`, and no radius exceeds `widest`.

    With `of_moments`, only the bias of Y's mean and variance matters.
    """

    def __init__(
        self,
        problem: Problem,
        points: Observation,
        coarsest: Level | None = None,
        widest: float = math.inf,
        of_moments: bool = False,
    ) -> None:
        self.problem, self.approximation, self.points = problem, problem.approximation, points
        self._coarsest, self._widest, self._of_moments = coarsest or Level(), widest, of_moments
        approximation = self.approximation
        self._extent = points.extent(approximation.domain)
        usual = self._default_level()
        self._usual = self._with_noise(replace(usual, radius=usual.radius and min(usual.radius, widest)))
        self._cut, self._levels = approximation.scheme.key, list[ModelledLevel]()
        self._known, self._resolves = dict[tuple[str, float], float](), dict[Level, bool]()
        self._choose: Callable[[ModelledLevel], set[str]] | None = None
        self._after: dict[str, ModelledLevel] = {}
        self._early: dict[float, tuple[float, float]] = {}
        self.keys = sorted(approximation.keys, key=lambda key: (key != "mesh", key == self._cut))
        """The keys that the levels refine, in the order in which a step refines them."""

    def __getitem__(self, number: int) -> ModelledLevel:
        while len(self._levels) <= number:
            self._levels.append(self._refined(self._levels[-1]) if self._levels else self._first())
        return self._levels[number]

    def continued(self, number: int, choose: Callable[[ModelledLevel], set[str]]) -> "Hierarchy":
        """The same levels up to this one. Later steps refine the keys that must be, or else those from `choose`."""
        levels = [self[k] for k in range(number + 1)]
        other = copy.copy(self)
        vars(other).update(_levels=levels, _choose=choose)
        return other

    def is_last(self, number: int) -> bool:
        """Whether no finer level follows, since this one is exact or none can be found."""
        return number + 1 == MOST_LEVELS or not any(self[number + 1].steps.values())

    def is_asymptotic(self, number: int) -> bool:
        """Whether this level is fine enough for the remaining bias to be extrapolated from the corrections so far."""
        return not self._required(self[number])

    def key_by_key(self, number: int) -> dict[str, tuple[Level, Level]]:
        """The step to a level, taken one key at a time: for each key, the levels before and after it is refined."""
        if not number:
            return {}
        level, fine, parts = self[number - 1].level, self[number].level, {}
        for key in self.keys:
            if level[key] != fine[key]:
                parts[key] = level, (level := replace(level, **{key: fine[key]}))
        return parts

    def size(self, number: int) -> float:
        return self.size_of(self[number].level)

    def size_of(self, level: Level) -> float:
        """What a path counts against `limits.atoms`: its expected jumps and nodes."""
        return self.approximation.size(level)

    def size_for(self, bias: float, most: float = 1e8) -> float:
        """The size of the first level whose modelled bias is at most `bias`; inf if the sizes pass `most` before."""
        for number in itertools.count():
            if sum(self[number].rests.values()) <= bias:
                return self.size(number)
            if self.size(number) > most or self.is_last(number):
                break
        return math.inf

    def rest(self, key: str, level: Level) -> float:
        """The modelled bias that one key of a level causes. The level need not belong to the hierarchy."""
        if key == "mesh":
            return self._of_mesh(level)
        return self._rest_of_cut(level) if key == self._cut else self._rest_of_region(key, level[key])

    def resolves_equation(self, level: Level) -> bool:
        return not any(automatic.mesh_notes(self.approximation, level, self._time))

    @property
    def usual_radius(self) -> float:
        return self._usual["radius"]

    def usual_jump(self, t: float) -> tuple[float, float]:
        """By how much a typical jump moves Y at about the time t, and how many such jumps a path has."""
        is_early = 0 < t < self._time / 4 and not self.approximation.equation.stationary
        if not is_early:
            return self._model.usual_jump
        t = 4.0 ** math.ceil(math.log(t, 4))
        if t not in self._early:
            self._early[t] = WeakErrorModel(self._bounds, (self._usual,), t, self._centre, self._model.unit).usual_jump
        return self._early[t]

    # The first level and the next

    def _default_level(self) -> Level:
        return automatic.single_level(self.approximation, Level(), self._extent, self.points.times)

    def _with_noise(self, level: Level) -> Level:
        """The level with a larger radius, if the modulation puts nearly all the noise outside its own."""
        if level.radius is None or self.approximation.equation.intensity is None:
            return level
        wider = [replace(level, radius=min(level.radius * 1.5**k, self._widest)) for k in range(16)]
        least = 0.01 * self.approximation.intensity(wider[3])[1]
        return next((each for each in wider if self.approximation.intensity(each)[1] > least), level)

    def _first(self) -> ModelledLevel:
        approximation, level = self.approximation, self._usual
        for key in self._regions:
            level = replace(level, **{key: self._within(key, 0.0, _FIRST_REGION)})
        # The atoms are counted around one point. A domain that is held fixed may end at the observed places.
        near = replace(level, radius=level["radius"] - self._extent) if "radius" in self._regions else level
        density = approximation.region(near).volume * max(approximation.intensity(it)[0] for it in (level, self._usual))
        level = self._finest(
            replace(level, **{self._cut: self._cuts[0]}), lambda it: density * self._count(it) <= _FIRST_ATOMS
        )
        while self._lacked(level) and (density * self._count(level) < 1 or self._rest_of_cut(level) > _FIRST_CUT):
            if (finer := self._finer_cut(level)) == level or density * self._count(finer) > 500 * _FIRST_ATOMS:
                break
            level = finer
        while level.mesh is not None:
            coarser = replace(level, mesh=level.mesh * self._ratio)
            stable = automatic.stiffness(approximation, coarser) <= _FIRST_STIFFNESS
            if not (stable and coarser["mesh"] <= self._time / 3 and fits(coarser["mesh"], self.points.times)):
                break
            level = coarser
        for key, value in self._coarsest.given_keys().items():
            if KEYS[key].finer * (level[key] - value) > 0:
                level = replace(level, **{key: value})
        return ModelledLevel(level, {}, self._rests(level))

    def _required(self, modelled: ModelledLevel) -> set[str]:
        """The keys to refine before the bias can be extrapolated. What a coarse mesh hides, all keys may yet show."""
        left, rests = {key for key, rest in modelled.rests.items() if rest}, modelled.rests_but_mesh
        if left and not self._is_resolved(modelled.level):
            return set(self.keys)
        total = sum(rests.values())
        large = {key for key, rest in rests.items() if total > _ASYMPTOTIC and rest > _ASYMPTOTIC / len(rests)}
        return large | {key for key in left if total <= _MEASURABLE and not modelled.is_measured(key)}

    def _is_resolved(self, level: Level) -> bool:
        if level not in self._resolves:
            self._resolves[level] = self.resolves_equation(level)
        return self._resolves[level]

    def _refined(self, last: ModelledLevel) -> ModelledLevel:
        keys = (self._required(last) or self._choose(last)) if self._choose else set(self.keys) - self._waiting(last)
        if (name := repr((last, sorted(keys)))) not in self._after:
            if not any((level := self._next(last, keys)).steps.values()):
                level = self._next(last, keys := set(self.keys))
            shown = keys if sum(last.rests_but_mesh.values()) <= _MEASURABLE else set()
            measured = {
                key: last.measured.get(key, 0) + (key in shown or bool(shown and level.steps.get(key)))
                for key in self.keys
            }
            self._after[name] = replace(level, measured=measured)
        return self._after[name]

    def _next(self, last: ModelledLevel, keys: set[str]) -> ModelledLevel:
        level, before = last.level, self._rest_of_cut(last.level)
        lead = max((last.rests.get(key, 0.0) for key in keys), default=0.0)
        if self._cut in keys and self._lacked(level):
            level = self._finer_cut(level, _SLOWEST if last.rests[self._cut] < _MINOR * lead else _FASTEST)
        if level.mesh is not None and "mesh" in keys:
            level = replace(level, mesh=level.mesh / self._ratio)
        after = self._rest_of_cut(level)
        for key in self._regions:
            if key in keys and (rest := last.rests[key]):
                follows_cut = self._cut in keys and before > _MINOR * rest
                pace = _SLOWEST if rest < _MINOR * lead else after / before if follows_cut else _FASTEST
                needed = self._within(key, level[key], float(np.clip(pace, _FASTEST, _SLOWEST)) * rest)
                level = replace(level, **{key: max(needed, self._within(key, level[key], _FASTEST * rest, _CHEAP))})
        rests = self._rests(level)
        steps = {key: last.rests[key] - rests[key] for key in self._regions} | {self._cut: before - after}
        if level.mesh is not None:
            steps["mesh"] = self._of_mesh(last.level) - self._of_mesh(replace(last.level, mesh=level.mesh))
            steps[self._cut] += self._stand_in(last.level, level)
        # A refined key is taken to remove at least 1% of its remaining bias, even if the model shows none.
        steps = {
            key: max(step, 0.01 * rests[key], _NOTHING) if level[key] != last.level[key] else 0.0
            for key, step in steps.items()
        }
        return ModelledLevel(level, steps, rests)

    def _rests(self, level: Level) -> dict[str, float]:
        rests = {key: self._rest_of_region(key, level[key]) for key in self._regions}
        rests[self._cut] = self._rest_of_cut(level)
        if level.mesh is not None:
            rests["mesh"] = self._of_mesh(level)
            rests[self._cut] += self._stand_in(level, level) if rests[self._cut] else 0.0
        return rests

    # The jumps

    @cached_property
    def _cuts(self) -> list[float]:
        finer, usual = self.approximation.cut.finer, self._usual[self._cut]
        return [float(f"{usual * 2 ** (finer * k / 8):.3g}") for k in range(-160, 1200)]

    def _next_cut(self, level: Level) -> int:
        """The index of the first value in `_cuts` that is finer than the level's cut."""
        finer = self.approximation.cut.finer
        return bisect.bisect_right(self._cuts, finer * level[self._cut], key=lambda value: finer * value)

    def _count(self, level: Level) -> float:
        """The expected number of series terms that a level draws, per unit of volume."""
        return self.approximation.jumps.cut(level[self._cut])

    def _lacked(self, level: Level) -> float:
        """The mean plus a higher moment of the jumps that a level omits, in the model's unit; 0 if negligible."""
        if (key := ("lacked", level[self._cut])) not in self._known:
            approximation, unit = self.approximation, self._model.unit
            order = max(self._bounds.order, 2.0)
            mean = 0.0 if approximation.compensated else abs(approximation.lacking_mean(level))
            size = mean / unit + approximation.lacking_moment(order, level) / unit**order
            self._known[key] = size if size * approximation.intensity(self._usual)[1] > 1e-6 * _NOTHING else 0.0
        return self._known[key]

    def _finest(self, level: Level, allows: Callable[[Level], bool]) -> Level:
        """The level at the finest cut that `allows` accepts, but no finer than the first that omits no jumps."""

        def is_beyond(index: int) -> bool:
            here = replace(level, **{self._cut: self._cuts[index]})
            return not (allows(here) and self._lacked(replace(level, **{self._cut: self._cuts[index - 1]})))

        first = end = self._next_cut(level)
        while (end := min(2 * end - first + 16, len(self._cuts))) < len(self._cuts) and not is_beyond(end):
            pass
        beyond = first + bisect.bisect_left(range(first, end), True, key=is_beyond)
        return replace(level, **{self._cut: self._cuts[beyond - 1]})

    def _finer_cut(self, level: Level, fastest: float = _FASTEST) -> Level:
        approximation, count, lacked = self.approximation, self._count(level), self._lacked(level)
        drift = approximation.drift_bound(level) if approximation.drift_on_lattice else 0.0

        def allows(finer: Level) -> bool:
            is_steady = not drift or approximation.drift_bound(finer) <= _MORE_DRIFT * drift
            more = self._count(finer)
            pace = _FASTEST if more <= _CHEAP * count else fastest
            return is_steady and more <= _MORE_ATOMS * count and self._lacked(finer) >= pace * lacked

        finer = self._finest(level, allows)
        if self._lacked(finer) > 0.95 * lacked:  # the omitted jumps may all have one size
            finer = replace(level, **{self._cut: self._cuts[min(self._next_cut(finer), len(self._cuts) - 1)]})
        return finer

    def _rest_of_cut(self, level: Level) -> float:
        if (key := (self._cut, level[self._cut])) not in self._known:
            coarse, lacked = replace(self._usual, **{self._cut: level[self._cut]}), self._lacked(level)
            size = lacked and math.exp(self._model.log_norm(coarse, limit_of(coarse, [self._cut])))
            # The model's nodes may all miss a narrow strip of noise.
            self._known[key] = size or lacked * self.approximation.intensity(self._usual)[0]
        return self._known[key]

    # The lattice

    @property
    def _ratio(self) -> int:
        """The factor between successive meshes. A cell of white noise must be a union of finer cells."""
        return 4 if self.approximation.has_white_noise else 2

    def _waiting(self, last: ModelledLevel) -> set[str]:
        """The keys that a pilot's next step keeps, since two steps have shown their bias and that is negligible."""
        is_negligible = last.is_measured("mesh") and last.rests["mesh"] < _NEGLIGIBLE * max(last.rests.values())
        return {"mesh"} if is_negligible and self._is_resolved(last.level) else set()

    def _of_mesh(self, level: Level) -> float:
        approximation, equation = self.approximation, self.approximation.equation
        drift = approximation.drift_bound(level) if approximation.drift_on_lattice else 0.0
        drift += equation.reaction_size
        variance = equation.gaussian + approximation.intensity(self._usual)[1] * approximation.jump_variance(level)
        return self._of_lattice(drift, variance, level["mesh"])

    def _stand_in(self, coarse: Level, fine: Level) -> float:
        """The lattice's error on the drift and white noise replacing the jumps between two levels, or beyond one."""
        approximation, beyond = self.approximation, coarse == fine
        drift, variance = (
            abs(of(coarse) - (0.0 if beyond else of(fine)))
            for of in (approximation.jump_drift, approximation.jump_variance)
        )
        share = LATTICE_SHARE * approximation.intensity(self._usual)[0]
        return share * self._of_lattice(drift if approximation.drift_on_lattice else 0.0, variance, fine["mesh"])

    def _of_lattice(self, drift: float, variance: float, mesh: float) -> float:
        order = self.approximation.equation.kernel.drift_order
        return self._model.of_lattice(drift * mesh**order, variance * mesh**self._variance_order)

    @cached_property
    def _variance_order(self) -> float:
        """The order in the mesh of the bias from putting white noise on a lattice.

        The nodes' delay may leave the sum of G² an error of the first order. If σ and the reaction are affine, the
        first two moments of Y depend on nothing else.
        """
        equation = self.approximation.equation
        is_affine = equation.sigma.constant is not None or equation.sigma.as_linear is not None
        if reaction := equation.reaction_term:
            is_affine = is_affine and isinstance(reaction.expr, str) and Quantity(reaction.expr).slope is not None
        cancels = equation.kernel.delay_cancels and not equation.multiplies_field
        return 1.0 if self._of_moments and is_affine and cancels else 2 * equation.kernel.white_noise_order

    # The region

    @cached_property
    def _regions(self) -> dict[str, list[float]]:
        """The candidate values of the radius and the past, in increasing order."""
        approximation, usual = self.approximation, self._usual
        needs = automatic.needs_of(
            approximation, replace(usual, radius=None, past=None), self._extent, self.points.times
        )
        values = {}
        if "radius" in self.keys:
            radii = KEYS["radius"].refinements(approximation, replace(usual, radius=1e-300), needs)
            values["radius"] = sorted({min(radius, self._widest) for radius in radii})
        if "past" in self.keys:
            values["past"] = [float(f"{usual['past'] / 16 * 1.15**k:.3g}") for k in range(36)]
        return values

    def _within(self, key: str, above: float, size: float, growth: float = _MORE_VOLUME) -> float:
        """The first candidate beyond `above` whose bias is at most `size`, or else the furthest of that `growth`."""
        values = [value for value in self._regions[key] if value > above] or [above]
        if above:
            dim = self.approximation.equation.dim if key == "radius" else 1
            values = [value for value in values if (value / above) ** dim <= growth] or values[:1]
        return values[bisect.bisect_left(values[:-1], True, key=lambda value: self._rest_of_region(key, value) <= size)]

    def _rest_of_region(self, key: str, value: float) -> float:
        if (key, value) not in self._known:
            coarse = replace(self._usual, **{key: value})
            size = math.exp(self._region_models[key].log_norm(coarse, limit_of(coarse, [key])))
            if key == "radius":
                size = max(size, self._through_nearer_jumps(value)) if value < self._widest else 0.0
            self._known[key, value] = size if size > _NOTHING else 0.0
        return self._known[key, value]

    def _through_nearer_jumps(self, radius: float) -> float:
        """The bias from jumps beyond the radius, which change Y at nearer jumps and reach the point through those.

        It is 0 for additive noise, and for the built-in kernels, whose own spread covers such sequences of jumps.
        """
        equation = self.approximation.equation
        if equation.additive_sigma is not None or equation.kernel.links(1.0):
            return 0.0
        return math.exp(-2 * (radius - self._extent) / equation.spread_after(self._time))

    @cached_property
    def _region_models(self) -> dict[str, WeakErrorModel]:
        """The bias models for the radius and the past. They allow for feedback, which slows a stationary Y's decay."""
        approximation, equation = self.approximation, self.approximation.equation
        if equation.stationary and (kernel := equation.kernel.with_decay_rate(8 / self._usual["past"])):
            approximation = replace(approximation, equation=replace(equation, kernel=kernel))
        places, models = self.points.places, {}
        for key, values in self._regions.items():
            values = sorted({*values, getattr(self._coarsest, key) or values[0]})
            levels = tuple(replace(self._usual, **{key: value}) for value in reversed(values))
            t = float(self.points.times.min()) if key == "past" else self._time
            bounds = WeakBounds(approximation, 1.0, places, self._usual, by_scaling=True)
            models[key] = WeakErrorModel(
                bounds, levels, t, places[approximation.domain.norm(places).argmax()], self._model.unit
            )
        return models

    @property
    def _time(self) -> float:
        return float(self.points.times.max()) or self.approximation.equation.horizon

    @cached_property
    def _bounds(self) -> WeakBounds:
        return WeakBounds(self.approximation, 1.0, self.points.places, self._usual, by_scaling=True)

    @cached_property
    def _centre(self) -> Floats:
        """The observed place where the noise should be felt most."""
        equation, places = self.approximation.equation, self.points.places
        places = places[self.approximation.domain.norm(places).argsort(kind="stable")]
        if equation.intensity is None:
            return np.asarray(places[0])
        cube = kronecker_points(64, equation.dim + 1)
        around = places[:, None] + equation.spread_after(self._time) * (2 * cube[:, 1:] - 1)
        with np.errstate(all="ignore"):
            felt = equation.intensity(np.tile(self._time * cube[:, 0], len(places)), np.concatenate(around))
        return np.asarray(places[np.nan_to_num(felt).reshape(len(places), -1).sum(axis=1).argmax()])

    @cached_property
    def _model(self) -> WeakErrorModel:
        return WeakErrorModel(self._bounds, (self._usual,), self._time, self._centre)
