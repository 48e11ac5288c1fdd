"""An estimate's work against that of plain Monte Carlo at the best single level, both by the cost formulas."""

import contextlib
import math
from collections.abc import Iterator
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks.audit.scoring import Figure
from convstudy.study.estimate import recording
from convstudy.study.estimate.rounds import Estimation

MOST = 1.5
_SHORT = 0.5  # seconds. The first paths of every level take a good part of so short a run


@contextlib.contextmanager
def works(row: dict[str, object]) -> Iterator[None]:
    """Put both works of the estimate that is made meanwhile into `row`. Its own includes the pilot paths."""
    with mock.patch.object(recording, "record_of", wraps=recording.record_of) as record_of:
        yield
    estimation = record_of.call_args.args[0]
    row |= {"work": estimation.spent, "single": _least_work(estimation)}


@np.errstate(all="ignore")
def _least_work(estimation: Estimation) -> float:
    """The single level is told its bias and its variance, which the estimate had to measure."""
    found, least = estimation.found, math.inf
    tolerance, beyond = estimation.means.tolerance.of(np.abs(found.value)), found.sure_bias.at(found.finest)
    for number, tally in enumerate(found.tallies):
        if found.coarsest > 0 and number == 0:
            number = found.coarsest
        room = tolerance - beyond - np.abs(sum(each.sums.mean[0] for each in found.tallies[number + 1 :]))
        if (room > 0).all():
            paths = (found.plain_variance(tally) * (1.96 / room) ** 2).max()
            least = min(least, max(paths, 1.0) * estimation.target.seconds(number))
    return least


def figures(rows: pd.DataFrame) -> list[Figure]:
    rows = rows.reindex(columns=["work", "single"]).dropna()
    ratios, is_short = rows.work / rows.single, rows.work < _SHORT
    return [
        Figure("Work over the best single level's: the median", ratios.median(), MOST, at_most=True),
        Figure(f"The same: the largest, of runs over {_SHORT} s", ratios[~is_short].max(), MOST, at_most=True),
        Figure("The same: the share of all runs within the target", (ratios <= MOST).mean()),
    ]
