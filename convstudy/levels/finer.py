"""A study's levels moved to ever finer values, among which the advice for an inconclusive verdict chooses."""

import math
from collections.abc import Iterator
from dataclasses import replace

from convstudy.levels.grid_sequence import GridSequenceMaker
from convstudy.levels.sequence import LevelSequence, level_sequence
from convstudy.model.levels import GRID_KEYS, Level, Levels
from convstudy.refusal import InputError
from convstudy.run.observation import Observation
from convstudy.run.problem import Problem
from convstudy.sampling.level_keys import KEYS, Law

_SHIFTS = (1, 2, 3, 4, 6, 8, 11, 16)


def _sequence_for(problem: Problem, specs: Levels, reference: Level, points: Observation) -> LevelSequence:
    """Check the user's levels and reference for the problem's method, and fill in what they leave open."""
    if method := problem.grid_method:
        return GridSequenceMaker(problem.approximation, method, points, specs, reference).sequence(problem.limits)
    return level_sequence(problem.approximation, specs, reference, points, problem.limits)


def has_automatic_reference(problem: Problem, sequence: LevelSequence, points: Observation) -> bool:
    """Whether the levels alone give this sequence."""
    try:
        return _sequence_for(problem, sequence.as_levels(), Level(), points).reference == sequence.reference
    except InputError:
        return False


def finer_sequences(problem: Problem, sequence: LevelSequence, points: Observation) -> Iterator[LevelSequence]:
    """The sequence moved on by ever more steps, each time with the automatic reference, until one is refused.

    Every listed key goes on as it does over the last two levels. Under a power law a step at least doubles.
    """
    if len(sequence.levels) < 2:
        return
    specs, law, extent = sequence.as_levels(), sequence.law, points.extent(problem.approximation.domain)
    laws = {key: KEYS[key].law(problem.approximation, extent) for key in KEYS if isinstance(vars(specs)[key], tuple)}
    laws[law.against] = law
    before, last = sequence.levels[-2:]
    steps = {key: own.position(last[key]) - own.position(before[key]) for key, own in laws.items()}
    stretch = max(1.0, math.log(2) / steps[law.against]) if law.name == "power" else 1.0
    for shift in _SHIFTS:
        moved = {key: _moved(sequence, own, shift * stretch * steps[key]) for key, own in laws.items()}
        yield _sequence_for(problem, replace(specs, **moved), Level(), points)


def _moved(sequence: LevelSequence, law: Law, step: float) -> tuple[float, ...]:
    if law.against == "eps":  # a factor with one digit keeps round values round
        step = -math.log(float(f"{math.exp(-step):.0e}"))
    values = (law.advance(level[law.against], step) for level in sequence.levels)
    return tuple(round(value) if law.against in GRID_KEYS else float(f"{value:.12g}") for value in values)
