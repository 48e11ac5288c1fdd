"""The cells of a grid study that leaves its levels at `auto`: fine enough for a steady rate, and affordable.

The choice rests on the expected orders and the cost formulas alone, so it is the same for every seed and machine.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from convstudy.levels.grid_sequence import GridSequence, GridSequenceMaker
from convstudy.levels.sequence import LevelSequence
from convstudy.model.levels import Level
from convstudy.paths.grid_smoothed_levels import SmoothedLevels
from convstudy.paths.probes import Probe
from convstudy.run.problem import Problem
from convstudy.run.timing import path_seconds
from convstudy.run.work import Work

# The seconds for one path. A verdict takes 2,000 paths with white noise, and several times as many with jumps alone.
_FOR_FINER, _MOST, _MOST_WITH_WHITE_NOISE = 3 / 2000, 10 / 2000, 30 / 2000
_FEWEST_ATOMS, _LEAST_VARIANCE = 16, 0.9  # a coarser ε must leave so many jumps, and this share of their variance
_FEWEST_LEVELS = 3


def grid_sequence(
    maker: GridSequenceMaker, problem: Problem, ps: Sequence[float], probe_of: Callable[[LevelSequence], Probe]
) -> GridSequence:
    """The usual levels; or finer ones if their rate would not have settled; or fewer if they would take too long."""
    usual, approximation, order = maker.sequence(problem.limits), maker.approximation, maker.method.expected_order
    if order is not None and approximation.equation.correlation:
        return SmoothedLevels(maker, problem, ps, probe_of(usual), usual).sequence()
    if order is None or not (approximation.equation.dim and maker.is_automatic):
        return usual
    probe = probe_of(usual)
    points, cells = probe.read(probe.observation.places[0]), [int(level["cells"]) for level in usual.levels]

    def seconds(sequence: GridSequence) -> float:
        return path_seconds(Work(problem, sequence.columns, points))

    def on(counts: list[int], reference: Level = maker.reference) -> GridSequence:
        specs = replace(maker.specs, cells=tuple(counts))
        return replace(maker, specs=specs, reference=reference).sequence(problem.limits)

    def finer() -> Iterator[GridSequence]:
        """From the most wanted on. Jumps are given up only if the grids would otherwise stay too coarse."""
        for factor in (16, 8, 4, 2):
            counts = [factor * count for count in cells]
            yield on(counts)
            if factor == 8:
                yield from (on(counts, reference) for reference in _with_fewer_jumps(maker, usual.levels[0]))

    has_settled = all(probe.orders(p, order).settles_early for p in ps)
    for sequence in () if has_settled else finer():
        if seconds(sequence) <= _FOR_FINER:
            return sequence
    is_dear = seconds(usual) > (_MOST_WITH_WHITE_NOISE if approximation.has_white_noise else _MOST)
    return on(cells[:_FEWEST_LEVELS]) if is_dear else usual


def _with_fewer_jumps(maker: GridSequenceMaker, held: Level) -> Iterator[Level]:
    """References with an ever coarser ε or N, unless the user has chosen that."""
    approximation, key, jumps = maker.approximation, maker.approximation.cut, maker.approximation.jumps
    if getattr(maker.specs, key.name) is not None or getattr(maker.reference, key.name) is not None:
        return
    least = _LEAST_VARIANCE * jumps.moment(2.0, jumps.nothing, held[key.name])
    for doublings in range(1, 11):
        value = held[key.name] / 2.0 ** (key.finer * doublings)
        atoms = approximation.atoms(replace(held, **{key.name: value}))
        if atoms < _FEWEST_ATOMS or jumps.moment(2.0, jumps.nothing, value) < least:
            return
        yield replace(maker.reference, **{key.name: value})
