"""`convstudy plan` for an estimate: its levels and its time, from a few seconds of paths."""

import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from convstudy.analysis.allocation import Allocation
from convstudy.numerics.arrays import Floats
from convstudy.phrases import paragraph, put_back, table
from convstudy.run.runner import Run
from convstudy.storage.manifest import ESTIMATE
from convstudy.study.cost import COMMAND_SECONDS
from convstudy.study.estimate.means import Means
from convstudy.study.estimate.rounds import PILOT_SECONDS, Estimation, Term
from convstudy.study.estimate.treatments import cheapest
from convstudy.study.plan import duration


def piloted(means: Means, options: Mapping[str, Any]) -> tuple[Estimation, Allocation, Floats]:
    """The pilot, the allocation that it expects, and the seconds that each term of that takes on this machine."""
    with means.problem.within_floats(), Run(means.config, ESTIMATE, None, **options) as run:
        estimation = cheapest(means, run)
        while estimation.advance(PILOT_SECONDS):
            pass
        whole, slowness = estimation.forecast(), list(map(_slowness, estimation.terms))
    slowness += slowness[-1:] * (len(whole.paths) - len(slowness))
    return estimation, whole, whole.paths * whole.seconds * np.array(slowness)


def plan(means: Means, options: Mapping[str, Any]) -> str:
    estimation, whole, seconds = piloted(means, options)
    rows = [
        {"level": max(term - whole.coarsest, 0), **whole.hierarchy[term or whole.coarsest].level.given_keys()}
        | {"atoms": f"{whole.hierarchy.size(term or whole.coarsest):,.0f}"}
        | {"paths": f"{float(f'{whole.paths[term]:.2g}'):,.0f}", "time": duration(seconds[term])}
        for term in (0, *range(whole.coarsest + 1, whole.finest + 1))
    ]
    total = (
        f"{means.tolerance} takes about {duration(seconds.sum() + COMMAND_SECONDS)} on one core, start and "
        f"report included{put_back(estimation.means.small_jumps)}. That goes by a pilot of "
        f"{estimation.found.paths.sum():,.0f} paths, and the run adapts it."
    )
    if estimation.is_unsure:
        total += " But a mean has not varied or cannot be told from 0 yet, so the run may take far longer."
    return "\n".join([table(pd.DataFrame(rows)), "", paragraph(total, "")])


def _slowness(term: Term) -> float:
    """The time of the term's last block by the clock, over that by the cost formulas."""
    with threadpool_limits(1):
        start = time.perf_counter()
        paths = term.blocks(term.done - 1)["sums"].flat[0]
        return float((time.perf_counter() - start) / (paths * term.correction.seconds))
