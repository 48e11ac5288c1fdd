"""Almost sure convergence along a sequence of levels: it holds if Σ_n (r1 + r2 + r3)^p* is finite."""

import math
from dataclasses import dataclass

from convstudy.model.level_keys import KEYS
from convstudy.model.levels import Level
from convstudy.theory.bounds import Bounds
from convstudy.theory.limit_rates import Decay, drift_decay, drift_exponent, sequence_decay, slowest, theta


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
    terms = bounds.terms(level).columns
    sizes = {key: sum(terms[name] for name in KEYS[key].terms) for key in approximation.keys}
    fixed = " and ".join(f"levels.{key}" for key, size in sizes.items() if size > 0 and key not in decays)

    unbounded = approximation.scheme.key in decays and drift_exponent(approximation) <= 0
    if unbounded and ("mesh" not in decays or decays["mesh"].power <= 0):
        reason = (
            "The centring drift b grows without bound along the levels, and "
            f"{'levels.mesh falls too slowly' if 'mesh' in decays else 'levels.mesh is fixed'}, so the lattice's term "
            f"|b|·(1 + |b|)·mesh is not summable: the theorem is silent.{_mesh_hint(bounds, formulas)}"
        )
        return Summability(bounds.p, False, least_k, reason)
    if "mesh" not in decays:
        # On a fixed lattice, a drift does not quite cancel the mean of the jumps that it stands for.
        drift = drift_decay(approximation, formulas)
        decays["drift"] = Decay(min(bounds.p, 1) * drift.power, drift.settled)
    exponent, settled = power * slowest(decays).power, slowest(decays).settled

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
    if not summable and slowest(decays) is decays.get("drift"):
        hint = (
            " That is the fixed lattice's error on the drift, which differs between levels. Let levels.mesh follow n."
        )
    elif not summable and unbounded:
        hint += _mesh_hint(bounds, formulas)
    return Summability(bounds.p, summable, least_k, f"(r1 + r2 + r3)^p* falls {decay}, so it is {outcome}.{hint}")


def _mesh_hint(bounds: Bounds, formulas: dict[str, str]) -> str:
    """What makes the lattice's term summable when the drift grows."""
    least = 1 / bounds.p - 2 * drift_decay(bounds.approximation, formulas).power
    if not math.isfinite(least):
        return " Let levels.mesh follow n, and fall faster than 1/b²."
    return f" For the drift, levels.mesh = n^(−m) needs m > {least:.4g}."
