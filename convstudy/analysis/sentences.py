"""A rate and its verdict in words, with as many digits as the interval supports."""

import math

from convstudy.analysis.measures import measure_of
from convstudy.analysis.rates import Fit
from convstudy.analysis.record import Record
from convstudy.analysis.verdicts import Verdict
from convstudy.sampling.level_keys import KEYS

OUR_BOUND = "convstudy's own bound"
"""The bound for p > 2, which is not in the paper."""
_RELATIONS = {"matches": "matches", "faster": "is faster than", "slower": "is slower than"}


def digits_of(low: float, high: float) -> int:
    """The decimals of a rate with this interval."""
    width = high - low
    return min(6, max(2, 1 - math.floor(math.log10(width)))) if 0 < width < math.inf else 3


def summary(record: Record, p: float, fit: Fit, verdict: Verdict) -> str:
    """One sentence."""
    subject, against = measure_of(record).subject(p), KEYS[record["against"]].noun
    source, whose = ("scaling", "the expected") if record["by_scaling"] else ("the bound", "the bound's")
    if p > 2 and not record["by_scaling"]:
        source, whose = OUR_BOUND, f"{OUR_BOUND}'s"
    if "grid" in record and record["grid"]["stated"]:
        source = "the method"
    if verdict.wrong_limit:
        though = ", though it converges to itself" if verdict.wrong_limit.settles else ""
        return f"For {subject} the method is not converging to the solution{though}."
    if math.isnan(fit.rate):
        return f"For {subject} there is no rate."
    digits = digits_of(fit.low, fit.high)
    measured = f"For {subject} the rate against {against} is {fit.rate:.{digits}f}"
    if math.isfinite(fit.high - fit.low):
        low, high = math.floor(fit.low * 10**digits) / 10**digits, math.ceil(fit.high * 10**digits) / 10**digits
        measured += f" (95% interval {low:.{digits}f} to {high:.{digits}f})"
    if math.isnan(fit.theory):
        return f"{measured}; {source} gives none."
    if verdict.is_open:
        return f"{measured}; against {whose} {fit.theory:.{digits}f} that is inconclusive."
    return f"{measured}, which {_RELATIONS[verdict.word]} {whose} {fit.theory:.{digits}f}."
