"""The levels on which an inconclusive study could be run again, and their costs. They are stored in its record."""

import contextlib
import math
from dataclasses import replace
from typing import Any

from convstudy.analysis.record import Remedy
from convstudy.levels.finer import finer_sequences, has_automatic_reference
from convstudy.levels.sequence import LevelSequence
from convstudy.paths.simulator import batch_size
from convstudy.refusal import InputError
from convstudy.run.timing import path_seconds
from convstudy.study.cost import StudyCost

AFFORDABLE_SECONDS = 600
"""The longest run on one core that is advised."""
_MOST_BYTES = 1e9  # of its stored values
_LEAST_PATHS = 2000


def remedies_of(cost: StudyCost) -> list[Remedy]:
    """The study's own levels, and then the finer ones that are affordable."""
    design = cost.design
    problem, present, points, work = design.problem, design.sequence, design.observation, design.work
    unset = {f"reference.{key}": "auto" for key in present.reference.given_keys()}
    # Importance sampling and antithetic paths are taken to add the same share at all levels.
    extra = design.path_seconds / path_seconds(replace(work, antithetics=()))

    def remedy(sequence: LevelSequence, keys: dict[str, Any]) -> Remedy:
        own = replace(work, levels=sequence.columns, antithetics=())
        own.check_size("", "")
        each = extra * path_seconds(own)
        each += own.effort.overhead / batch_size(own, each) + (cost.sampling - cost.simulating) / cost.paths
        most = min(AFFORDABLE_SECONDS / each, _MOST_BYTES / (16 * len(own.columns) * len(own.points)))
        return {"keys": keys, "shift": _shifts(present, sequence), "path_seconds": each, "most_paths": math.floor(most)}

    found = [remedy(present, unset if has_automatic_reference(problem, present, points) else {})]
    with contextlib.suppress(InputError):
        for sequence in finer_sequences(problem, present, points):
            specs = vars(sequence.as_levels())
            finer = remedy(sequence, unset | {f"levels.{k}": v for k, v in specs.items() if isinstance(v, tuple)})
            if finer["most_paths"] < _LEAST_PATHS:
                break
            found.append(finer)
    return found


def _shifts(present: LevelSequence, finer: LevelSequence) -> dict[str, float]:
    """How far the coarsest level moves on the axis of each rate that is fitted."""
    laws = [each.law for each in (present, *present.terms.values())]
    ends = [(law, [law.coordinate(some.levels[0][law.against]) for some in (present, finer)]) for law in laws]
    return {law.against: new - old for law, (old, new) in ends}
