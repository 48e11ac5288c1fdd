"""Almost sure convergence along a sequence of levels: it holds if Σ_n (r1 + r2 + r3)^p* is finite."""

import math
from dataclasses import dataclass

from convstudy.model.levels import Level
from convstudy.theory.bounds import Bounds
from convstudy.theory.limit_rates import sequence_decay, slowest, theta


@dataclass(frozen=True)
class Summability:
    """`least_k` is the k above which ε = n^(−k) makes the jumps' terms summable. `summable` is None if unclear."""

    p: float
    summable: bool | None
    least_k: float
    reason: str


def summability(bounds: Bounds, formulas: dict[str, str], level: Level) -> Summability:
    approximation, power = bounds.approximation, max(bounds.p, 1)
    least_k = 1 / (power * theta(bounds)) if approximation.scheme.key == "eps" else math.nan
    decays = sequence_decay(bounds, formulas)
    exponent, settled = power * slowest(decays).power, slowest(decays).settled
    terms = bounds.terms(level)
    sizes = {
        approximation.scheme.key: terms.r2,
        "radius": terms.r1,
        "mesh": terms.r_drift + terms.r_gaussian,
        "past": terms.r_past,
    }
    fixed = " and ".join(f"levels.{key}" for key, size in sizes.items() if size > 0 and key not in decays)

    if math.isnan(exponent) or (not settled and 0.8 < exponent < 1.25):
        return Summability(bounds.p, None, least_k, "The decay of the bound in n is not known well enough to tell.")
    extremes = {math.inf: "faster than any power of n", 0.0: "more slowly than any power of n"}
    decay = extremes.get(exponent, f"{'like' if settled else 'about like'} n^(−{exponent:.4g})")
    summable = exponent > 1 + 1e-6
    if fixed and summable:
        reason = (
            f"With {fixed} fixed the bound does not vanish. The rest of it, to the power p*, falls {decay} and is "
            f"summable, so the levels converge almost surely to the solution with that {fixed}."
        )
        return Summability(bounds.p, False, least_k, reason)
    outcome = "summable: the levels converge almost surely" if summable else "not summable: the theorem is silent"
    hint = f" ε = n^(−k) needs k > {least_k:.4g}." if math.isfinite(least_k) else ""
    return Summability(bounds.p, summable, least_k, f"(r1 + r2 + r3)^p* falls {decay}, so it is {outcome}.{hint}")
