"""A rate's verdict against the bound, and the causes other than the bound itself that a gap between them can have."""

import math
from typing import Any

import numpy as np

from convstudy.model.arrays import Bools
from convstudy.study.norms import ENOUGH_PATHS
from convstudy.study.slopes import BoundSlopes, log_slope

# `faster` and `slower` need the 99.9% interval. With the 95% one, a wide interval would give them by chance in a sweep.
_SURER = 3.29 / 1.96
_HELD = 0.95  # of the kernel's mass; with less in the domain, its edge shapes a rate against the past
_EARLY = "The levels are not yet asymptotic"


def judge(rate: float, low: float, high: float, theory: float, tolerance: float, paths: int) -> tuple[str, str]:
    """The verdict, and what qualifies it."""
    if paths < ENOUGH_PATHS:
        return "inconclusive", f"samples={paths} is too few for a verdict: it needs samples={ENOUGH_PATHS} or more."
    if math.isnan(theory):
        return "inconclusive", "The bound gives no rate to compare with: it is 0 or unknown at these levels."
    if theory <= 1e-9:
        return "inconclusive", "The bound's own steps do not fall over these levels, so they are too coarse for a rate."
    least, most = theory * (1 - tolerance), theory * (1 + tolerance)
    if least <= low and high <= most:
        return "matches", ""
    if rate - _SURER * (rate - low) > most:
        return "faster", ""
    if rate + _SURER * (high - rate) < least:
        return "slower", (
            "The error falls more slowly than the bound over these levels. That does not refute the bound, whose "
            "constant may be large: finer levels would tell more."
        )
    edge = min(least, most, key=lambda end: abs(end - rate))
    needed = paths * ((1.5 if least < rate < most else 2.5) * (high - low) / 2 / max(abs(rate - edge), 1e-12)) ** 2
    remedy = "a wider range of levels, or another fit.tolerance,"
    if needed < 1000 * paths:
        remedy = f"about samples={float(f'{max(needed, 2 * paths):.1g}'):.0f}, or a wider range of levels,"
    return "inconclusive", (
        f"The interval {'crosses' if low <= edge <= high else 'lies close to'} an end of the range {least:.3g} to "
        f"{most:.3g} that counts as a match: "
        f"{remedy} should settle it."
    )


def other_cause(
    record: dict[str, Any],
    index: int,
    used: Bools,
    verdict: str,
    interval: tuple[float, float],
    bound: BoundSlopes,
    tolerance: float,
) -> str | None:
    """Why `faster` or `slower` would say nothing of the bound, for the `index`-th p and the levels `used`."""
    (low, high), coordinates, root = interval, np.array(record["coordinates"])[used], min(record["p"][index], 1)
    several_terms = (
        f"The bound's terms fall at different rates here: the slowest at {bound.slowest:.3g}, and their sum at "
        f"{bound.whole:.3g}. The slowest does not lead yet, and finer levels would tell."
    )
    if verdict == "faster":
        if low <= bound.whole * (1 + tolerance):
            return several_terms
        held = np.array(record["scope"]["within_domain"])[used] if "scope" in record else np.ones(used.sum())
        if held[-1] < _HELD:
            return (
                f"The domain cuts the past short: it holds only {held[-1]:.0%} of the kernel's mass at the finest "
                "level's start, which makes the error fall faster. Raise levels.radius."
            )
    if verdict != "slower":
        return None
    if high >= bound.slowest * (1 - tolerance):
        return several_terms
    if "extrapolations" not in record:
        return None
    additive = root * float(log_slope(coordinates, np.array(record["extrapolations"][index]["steps"])[used]))
    feeds_on_past = record["against"] == "past" and not record["additive"]
    # The past's bound has the rate that feedback leaves, so only what σ = 1 loses against its own limit carries over.
    expected = additive + (bound.slowest - root * record["scope"]["decay"]) * feeds_on_past
    if high >= expected - tolerance * max(abs(expected), bound.slowest):
        return f"{_EARLY}: over them even the error for σ = 1 falls short of its rate. Finer levels would tell."
    expected = float(np.fmin(expected, bound.slowest)) * (1 - tolerance)
    amplification = root * np.array(record["amplification"][index])[used]
    if "radius" in record["scope"]["varied"] and high >= expected - amplification.max() / np.ptp(coordinates):
        return (
            f"{_EARLY}: with a varying σ, error also travels in from outside by way of other jumps, which r1 does not "
            "count, and their share still grows. Larger radii would tell."
        )
    if high >= expected + float(log_slope(coordinates, amplification)):
        return (
            f"{_EARLY}: the jumps that each one adds still enlarge the solution, and the error with it, as the factor "
            "exp(m_1(ε)·t) does for σ = y. Finer levels, weaker noise or a shorter horizon would tell."
        )
    return None
