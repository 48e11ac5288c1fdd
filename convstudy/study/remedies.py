"""The levels on which an inconclusive study could be run again, and their costs. They are stored in its record."""

import math
from dataclasses import replace
from typing import Any

from convstudy.analysis.record import Remedy
from convstudy.levels.finer import finer_sequences
from convstudy.levels.sequence import LevelSequence
from convstudy.paths.design import Design
from convstudy.refusal import InputError
from convstudy.run.timing import path_seconds

AFFORDABLE_SECONDS = 600
"""The longest run on one core that is advised."""
_MOST_BYTES = 1e9  # of its stored values
_LEAST_PATHS = 2000


def remedies_of(design: Design) -> list[Remedy]:
    """For the record: the study's own levels and the finer ones that are affordable, with their costs."""
    present, work, found = design.sequence, design.work, list[Remedy]()

    def add(sequence: LevelSequence, seconds: float, keys: dict[str, Any]) -> None:
        values = 2 * len(sequence.columns) * len(work.points)
        most = min(AFFORDABLE_SECONDS / seconds, _MOST_BYTES / (8 * values))
        shift = _shifts(present, sequence)
        found.append({"keys": keys, "shift": shift, "path_seconds": seconds, "most_paths": math.floor(most)})

    add(present, design.path_seconds, {})
    extra = design.path_seconds / path_seconds(replace(work, antithetics=()))
    for sequence in finer_sequences(design.problem, present, design.observation):
        finer = replace(work, levels=sequence.columns, antithetics=())
        try:
            finer.check_size("", "")
            seconds = extra * path_seconds(finer)
        except InputError:
            break
        if not seconds * _LEAST_PATHS <= AFFORDABLE_SECONDS:
            break
        specs = {f"levels.{key}": spec for key, spec in vars(sequence.as_levels()).items() if isinstance(spec, tuple)}
        add(sequence, seconds, specs | {f"reference.{key}": "auto" for key in sequence.reference.given_keys()})
    return found


def _shifts(present: LevelSequence, finer: LevelSequence) -> dict[str, float]:
    """How far the coarsest level moves on the axis of each rate that is fitted."""
    laws = [each.law for each in (present, *present.terms.values())]
    ends = [(law, [law.coordinate(some.levels[0][law.against]) for some in (present, finer)]) for law in laws]
    return {law.against: new - old for law, (old, new) in ends}
