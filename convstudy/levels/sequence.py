"""The levels of a study: those that the user gave, the next finer level of each, and the reference."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from convstudy.levels import automatic
from convstudy.model.levels import Level, Levels, formula
from convstudy.refusal import InputError, number
from convstudy.run.limits import Limits
from convstudy.run.observation import Observation
from convstudy.sampling import lattice
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.level_keys import KEYS, Law, fits
from convstudy.theory.limit_rates import sequence_law


@dataclass(frozen=True)
class LevelSequence:
    """Levels from coarse to fine.

    Errors against a nearby reference fall too fast, so a rate is fitted to the difference between each level and
    the next finer one, which lies one common step beyond it. If the mesh is fixed, `rough` serves to measure its error:
    it has the reference on a mesh four times as coarse, and then each level on that mesh if their drifts differ.

    If the levels differ in several keys, `terms` has a sequence for each: there only that key is coarse, and the others
    are the reference's.
    """

    levels: tuple[Level, ...]
    next_finer: tuple[Level, ...]
    reference: Level
    rough: tuple[Level, ...]
    law: Law
    formulas: dict[str, str]
    terms: dict[str, "LevelSequence"] = field(default_factory=dict, kw_only=True)

    @cached_property
    def columns(self) -> tuple[Level, ...]:
        """All levels that are solved, each once, the reference first."""
        of_terms = [level for term in self.terms.values() for level in term.columns]
        return tuple(dict.fromkeys([self.reference, *self.levels, *self.next_finer, *self.rough, *of_terms]))

    @property
    def pairs(self) -> list[tuple[Level, Level]]:
        """Every coarse and fine level whose distance is measured."""
        pairs = [*((level, self.reference) for level in self.levels), *zip(self.levels, self.next_finer, strict=True)]
        if len(self.rough) > 1:
            first, *coarsened = self.rough
            pairs += [*zip(coarsened, self.levels, strict=True), *((level, first) for level in coarsened)]
        elif self.rough:
            pairs.append((self.rough[0], self.reference))
        return list(dict.fromkeys([*pairs, *(pair for term in self.terms.values() for pair in term.pairs)]))

    def varies(self, key: str) -> bool:
        return getattr(self.levels[0], key) != getattr(self.reference, key)

    def as_levels(self) -> Levels:
        """The levels as a user would give them, with nothing left at auto."""
        specs: dict[str, object] = {}
        for key in self.levels[0].given_keys():
            values = tuple(level[key] for level in self.levels)
            specs[key] = self.formulas.get(
                key, values if key == self.law.against or len(set(values)) > 1 else values[0]
            )
        return Levels(**specs)  # type: ignore[arg-type]


def level_sequence(
    approximation: Approximation, specs: Levels, reference: Level, observation: Observation, limits: Limits
) -> LevelSequence:
    """Check the user's levels and reference, and fill in what they leave open."""
    extent = observation.extent(approximation.domain)
    formulas = {key: spec for key in KEYS if isinstance(spec := getattr(specs, key), str)}
    for group, given in (("levels", specs), ("reference", reference)):
        for key in KEYS:
            if getattr(given, key) is not None and not (key == "n" and formulas):
                approximation.refuse_unused(group, key)
    for key, text in formulas.items():
        for other in sorted(formula(key, text).names - {"n"}):
            raise InputError(f"levels.{key}={text} follows levels.{other}. {KEYS[other].unused}")
    lists = {key: spec for key in KEYS if isinstance(spec := getattr(specs, key), tuple)}
    fixed = Level(**{key: spec for key in KEYS if isinstance(spec := getattr(specs, key), float)})
    if formulas and "n" not in lists:
        if fixed.n is None:
            raise InputError(f"levels.{next(iter(formulas))} follows levels.n, which needs a list such as [2,3,4,5].")
        lists["n"] = (fixed.n,)
    if not lists:
        lists = _default_list(approximation, fixed, reference, extent, observation)
    against = "n" if formulas else next((key for key in lists if len(set(lists[key])) > 1), next(iter(lists)))
    limits.check("levels", len(lists[against]), "levels", "Give fewer")

    rows = [dict(zip(lists, values, strict=True)) for values in zip(*lists.values(), strict=True)]
    rows.sort(key=lambda row: KEYS[against].finer * row[against])
    levels = [replace(fixed, **row, **_follow(formulas, row.get("n"))) for row in rows]
    check_order(levels, against)
    if levels[0].radius is not None and levels[0].radius <= extent:
        raise InputError(
            f"observe.x must lie inside the smallest domain, but reaches {extent:g} with levels.radius="
            f"{levels[0].radius:g}. Raise levels.radius, or observe nearer the origin."
        )

    law = sequence_law(approximation, formulas) if formulas else KEYS[against].law(approximation, extent)
    reference = _reference(levels, reference, law, formulas)
    varied = set(lists) | set(formulas)
    finest = _filled(levels[-1], reference, varied)
    filled = automatic.complete(approximation, finest, extent, observation.times)
    if "past" in varied and finest.radius is None and "radius" in approximation.keys:
        # The errors then come from the oldest jumps, so the domain must hold what has spread for that long.
        spread = approximation.equation.kernel.reach_within(approximation.equation.horizon + finest["past"])
        radius = max(filled["radius"], extent + float(f"{spread:.3g}"))
        filled = automatic.complete(approximation, replace(finest, radius=radius), extent, observation.times)
    cut = approximation.scheme.key
    if approximation.drift_on_lattice and specs.mesh is None and getattr(levels[0], cut) is not None:
        coarsest = replace(filled, mesh=None, **{cut: levels[0][cut]})
        if approximation.drift_bound(coarsest) > approximation.drift_bound(filled):
            filled = replace(filled, mesh=automatic.complete(approximation, coarsest, extent, observation.times).mesh)
    levels = [Level(**{**filled.given_keys(), **level.given_keys()}) for level in levels]
    reference = Level(**{**levels[-1].given_keys(), **reference.given_keys()})
    check_reference(reference, levels[-1], against)

    rough: tuple[Level, ...] = ()
    if reference.mesh is not None:
        lattice.check_meshes(approximation, [level["mesh"] for level in (*levels, reference)], observation.times)
        if levels[0].mesh == reference.mesh and fits(4 * reference.mesh, observation.times):
            unlike = approximation.drift_on_lattice and len({*map(approximation.jump_drift, (*levels, reference))}) > 1
            coarsened = [reference, *levels] if unlike else [reference]
            rough = tuple(replace(level, mesh=4 * reference.mesh) for level in coarsened)
    next_finer = tuple(_next_finer(level, levels, reference, law, formulas) for level in levels)
    if reference.mesh is not None:
        lattice.check_meshes(approximation, [level["mesh"] for level in (*next_finer, reference)], observation.times)
        lattice.check_regions(approximation, [*levels, *next_finer, reference])
    terms = {}
    if sum(levels[0][key] != levels[-1][key] for key in approximation.keys) > 1:
        coarse = [key for key in approximation.keys if levels[0][key] != reference[key]]
        terms = {key: _one_key(approximation, key, levels, reference, extent) for key in coarse}
    return LevelSequence(tuple(levels), next_finer, reference, rough, law, formulas, terms=terms)


def _one_key(
    approximation: Approximation, key: str, levels: list[Level], reference: Level, extent: float
) -> LevelSequence:
    """The study that varies only this key, over the values that it has in `levels`."""
    law, alone = KEYS[key].law(approximation, extent), [replace(reference, **{key: level[key]}) for level in levels]
    *distinct, _ = known = list(dict.fromkeys([*alone, reference]))
    if key == "mesh" or (approximation.has_white_noise and key != approximation.scheme.key):
        finer = dict(pairwise(known))  # values in between would not fit the lattice
    else:
        finer = {level: _next_finer(level, distinct, reference, law, {}) for level in distinct}
    return LevelSequence(tuple(alone), tuple(finer.get(level, level) for level in alone), reference, (), law, {})


def check_order(levels: list[Level], against: str) -> None:
    for coarse, fine in pairwise(levels):
        if math.isclose(coarse[against], fine[against], rel_tol=1e-9):
            raise InputError(f"levels.{against} repeats the level {coarse[against]:g}. Give each level once.")
        if wrong := _coarser_key(fine, coarse):
            raise InputError(
                f"Each level must contain the one before, but levels.{wrong} gets coarser from ({coarse}) to ({fine}). "
                "Order the lists so that ε and the mesh fall where the other keys grow."
            )


def check_reference(reference: Level, finest: Level, against: str) -> None:
    if (key := _coarser_key(reference, finest) or against) and not is_finer(reference, finest, key):
        raise InputError(
            f"The reference must be finer than every level, but reference.{key}={reference[key]:g} against "
            f"levels.{key}={finest[key]:g}. Make it {'smaller' if KEYS[key].finer < 0 else 'larger'}, "
            "or leave it at auto."
        )


def _default_list(
    approximation: Approximation, fixed: Level, reference: Level, extent: float, observation: Observation
) -> dict[str, tuple[float, ...]]:
    """The levels if the user gave no list: default values of ε or N, or a single level if that is fixed too."""
    key = approximation.scheme.key
    if getattr(fixed, key) is None:
        values = approximation.cut.usual_values(
            approximation, automatic.complete(approximation, fixed, extent, observation.times)
        )
        if (given := getattr(reference, key)) is not None and KEYS[key].finer * (given - values[-1]) <= 0:
            values = tuple(float(f"{value * given * values[-2] / values[-1] ** 2:.6g}") for value in values)
        return {key: values}
    finer = [name for name, value in reference.given_keys().items() if getattr(fixed, name) not in (None, value)]
    key = finer[0] if finer else key
    return {key: (fixed[key],)}


def _follow(formulas: dict[str, str], n: float | None) -> dict[str, float]:
    return {
        key: number(f"levels.{key}={text} at n={n:g}", float(formula(key, text)(n=np.float64(n))), above=0)
        for key, text in formulas.items()
    }


def is_finer(level: Level, other: Level, key: str) -> bool:
    return KEYS[key].finer * (level[key] - other[key]) > 1e-9 * other[key]


def _coarser_key(level: Level, other: Level) -> str | None:
    return next((key for key in level.given_keys() if is_finer(other, level, key)), None)


def _filled(finest: Level, reference: Level, varied: set[str]) -> Level:
    """The level that `auto` values have to suit: the finest, with the reference's given values in the varied keys."""
    return replace(finest, **{key: reference[key] for key in varied if getattr(reference, key) is not None})


def _reference(levels: list[Level], given: Level, law: Law, formulas: dict[str, str]) -> Level:
    """The reference: one step past the finest level in each varying key, except in the keys that the user gave."""
    steps = [law.position(fine[law.against]) - law.position(coarse[law.against]) for coarse, fine in pairwise(levels)]
    step = law.step(steps)
    last = levels[-1]
    value = getattr(given, law.against) or float(f"{law.advance(last[law.against], step):.12g}")
    if law.against == "mesh" and given.mesh is None:
        value = last["mesh"] / min(4, max(2, round(math.exp(step))))
    values = {law.against: value}
    for key in last.given_keys():
        if key != law.against and len(levels) > 1 and levels[-2][key] != last[key]:
            values[key] = last[key] ** 2 / levels[-2][key] if KEYS[key].finer < 0 else 2 * last[key] - levels[-2][key]
    values |= _follow(formulas, value)
    if "mesh" in formulas and values["mesh"] < last["mesh"]:  # between whole n, a formula's mesh need not fit
        values["mesh"] = last["mesh"] / 4 ** max(1, int(math.log(last["mesh"] / values["mesh"], 4) + 1e-9))
    return Level(**{**values, **given.given_keys()})


def _next_finer(level: Level, levels: list[Level], reference: Level, law: Law, formulas: dict[str, str]) -> Level:
    """The level one step finer in the key that rates are fitted against. Other varying keys are interpolated."""
    known = [*levels, reference]
    positions = [law.position(other[law.against]) for other in known]
    value = law.advance(level[law.against], min(np.diff(positions)))
    values = {law.against: value, **_follow(formulas, value)}
    for key in level.given_keys():
        if key not in values and levels[0][key] != levels[-1][key]:
            values[key] = math.exp(np.interp(law.position(value), positions, [math.log(other[key]) for other in known]))
    for key, value in values.items():
        nearest = min((other[key] for other in known), key=lambda candidate: abs(math.log(candidate / value)))
        # An interpolated mesh would miss the observed times.
        if math.isclose(nearest, value, rel_tol=1e-9) or key == "mesh" != law.against:
            values[key] = nearest
        elif KEYS[key].finer * (value - reference[key]) > 0:
            values[key] = reference[key]
    return replace(level, **values)
