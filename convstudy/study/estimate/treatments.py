"""small_jumps=auto in an estimate: pilot runs decide which treatment of the small jumps is the cheapest."""

from collections.abc import Callable

from convstudy.refusal import InputError
from convstudy.run.runner import Run
from convstudy.storage.recheck import ChangedPaths
from convstudy.study.estimate.means import Means
from convstudy.study.estimate.rounds import Estimation

_CLEAR_GAIN = 1.5  # forecasts are rough, so another treatment must look this much faster
_WORTH_ANOTHER = 5.0  # the seconds still to go from which another treatment is tried
_LEAST_SECONDS, _MOST_SECONDS, _SHARE = 0.3, 2.0, 0.05  # of a pilot, and its share of the least time that is forecast


def cheapest(
    means: Means,
    run: Run,
    counted: Callable[[float], object] = lambda seconds: None,
    keep: Callable[[Estimation], object] = lambda estimation: None,
) -> Estimation:
    """The estimation with the least time still to go after its pilot. `keep` is called after each round of the first.

    The first has the treatment that theory prefers. If all are refused, its refusal is raised.
    """
    best, least, refusals = None, float("inf"), []
    for way in (None, *means.other_treatments):
        try:
            estimation = Estimation(means.with_small_jumps(way) if way else means, run, counted)
            while True:
                if way is None:
                    keep(estimation)
                more = estimation.forecast().more
                if not estimation.advance(min(max(_SHARE * min(more, least), _LEAST_SECONDS), _MOST_SECONDS)):
                    break
        except ChangedPaths:
            raise
        except InputError as refusal:
            refusals.append(refusal)
            continue
        if _CLEAR_GAIN * more < least:
            best, least = estimation, more
        if least < _WORTH_ANOTHER:
            break
    if best is None:
        raise refusals[0]
    return best
