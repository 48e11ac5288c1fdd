"""How fast the error bound falls as the levels tend to their limit. See docs/mathematics.md.

For one level key this is the bound's rate, or the sharper one that scaling suggests. If the keys are formulas in n, it
is the decay along that sequence, and a summable bound gives almost sure convergence by the Borel–Cantelli lemma.
"""

import math
from dataclasses import dataclass
from itertools import chain, filterfalse, islice

import numpy as np

from convstudy.formulas.expression import Expression
from convstudy.model.levels import Level, formula
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.level_keys import KEYS, Law
from convstudy.theory.bounds import Bounds


@dataclass(frozen=True)
class Decay:
    """A term falls like n^(−power), or e^(−power·n). It is not `settled` if lower orders still move the power."""

    power: float
    settled: bool


def sequence_law(approximation: Approximation, formulas: dict[str, str]) -> Law:
    """The law of keys that follow n: exponential if the slowest term is, as for ε = 2^(−n), and else a power."""
    linear = [speed.power for speed in speeds(approximation, formulas, "exponential").values()]
    return Law("exponential" if 0 < np.min(linear) < math.inf else "power", "n")


def speeds(approximation: Approximation, formulas: dict[str, str], law: str) -> dict[str, Decay]:
    """For each key that is a formula in n, how fast it tends to its limit, under a power or exponential `law` in n.

    A term that has the rate r against the key then has the rate r·speed against n. For ε = n^(−k) the speed is k.
    """
    followers = {"n": "n", **formulas} if approximation.scheme.key == "n" else formulas
    return {key: _speed(KEYS[key].law(approximation, 0.0), formula(key, text), law) for key, text in followers.items()}


def _speed(own: Law, follower: Expression, law: str) -> Decay:
    """The coordinate's slope in log n, or in n, at the largest n where floats hold the values."""
    positions = math.log(10) * 2.0 ** np.arange(-2, 6) if law == "power" else 2.0 ** np.arange(21)
    with np.errstate(all="ignore"):
        values = follower(n=np.exp(positions) if law == "power" else positions)
    held = np.flatnonzero((values > 1e-300) & (values < 1e150))[-3:]
    if len(held) < 3:
        return Decay(math.nan, False)
    near, far = np.diff([own.coordinate(value) for value in values[held]]) / np.diff(positions[held])
    if far > 1.5 * near > 0:
        return Decay(math.inf, True)
    if far <= 0.75 * near:
        return Decay(0.0, True)
    return Decay(float(far), math.isclose(near, far, rel_tol=1e-4))


def theta(bounds: Bounds) -> float:
    """r2 + r3 ~ ε^θ, with θ = (p − α)/p*, or 1 − α where the dropped mean leads. NaN for finite activity.

    Above p = 2 the variance leads the p-th moment, and θ is that of p = 2.
    """
    noise, q, root = bounds.approximation.equation.noise, bounds.order, min(bounds.p, 1)
    if noise.finite_activity:
        return math.nan
    by_mean = q > 1 and bounds.misses_mean and _unbalanced(bounds.approximation)
    return root * (1 - noise.index) if by_mean else (q - noise.index) * bounds.root(q)


def sharp_theta(bounds: Bounds) -> float:
    """The true exponent in ε, by a scaling argument that is not a proof. NaN unless the kernel has a stable index.

    The dropped jumps act like their mean if they have one, and else like a stable law of that index.
    """
    approximation, noise = bounds.approximation, bounds.approximation.equation.noise
    if math.isnan(index := approximation.equation.kernel.stable_limit_index) or noise.finite_activity:
        return math.nan
    by_mean = not approximation.compensated and _unbalanced(approximation)
    index = 1.0 if by_mean else bounds.sharp_order(index)
    return (index - noise.index) * bounds.root(index)


def key_rate(bounds: Bounds, key: str, sharp: bool = False) -> float:
    """The limit rate against one level key, in that key's own law."""
    approximation = bounds.approximation
    equation, kernel = approximation.equation, approximation.equation.kernel
    if key == approximation.scheme.key:
        exponent = sharp_theta(bounds) if sharp else theta(bounds)
        return _or_nan(approximation.jumps.rate(exponent)) if math.isfinite(exponent) else math.nan
    if sharp:
        return math.nan
    if key == "mesh":
        return bounds.mesh_rate
    if key == "past":
        additive = equation.additive_sigma is not None
        return bounds.slowest_power * (kernel.decay_rate if additive else bounds.forgetting_rate)
    if key != "radius":
        return math.nan
    if equation.stationary and kernel.radius_law == "gaussian":
        return bounds.slowest_power * kernel.stationary_rate
    duration = math.inf if equation.stationary else equation.horizon
    return float(np.min([_or_nan(kernel.radius_rate(q, duration)) * bounds.root(q) for q in bounds.powers]))


def sequence_decay(
    bounds: Bounds, formulas: dict[str, str], sharp: bool = False, law: str = "power"
) -> dict[str, Decay]:
    """How the term of each key that follows n falls, under a power or an exponential law in n."""
    approximation, equation = bounds.approximation, bounds.approximation.equation
    decays = {}
    for key, speed in speeds(approximation, formulas, law).items():
        rate = key_rate(bounds, key, sharp and key == approximation.scheme.key)
        decays[key] = Decay(speed.power * rate if speed.power else 0.0, speed.settled)
        if key == "radius" and not equation.stationary:
            edge = equation.kernel.reach(equation.horizon) + float(np.linalg.norm(bounds.places, axis=1).max())
            with np.errstate(all="ignore"):
                if math.isnan(rate) and formula(key, formulas[key])(n=np.float64(1e32)) > edge:
                    decays[key] = Decay(math.inf, True)  # beyond a cone, r1 is 0
    if "mesh" in decays and drift_exponent(approximation) <= 0:
        net = _mesh_against_drift(bounds, formulas, law)
        decays["mesh"] = slowest({"drift": Decay(min(bounds.p, 1) * net.power, net.settled), "mesh": decays["mesh"]})
    return decays


def drift_exponent(approximation: Approximation) -> float:
    """The lattice's drift b differs from its limit by ε^exponent, or grows like that; like log(1/ε) if it is 0.

    It is inf if the lattice carries no drift that depends on the level.
    """
    noise = approximation.equation.noise
    if not (approximation.drift_on_lattice and approximation.compensated) or noise.symmetric or noise.finite_activity:
        return math.inf
    if _unbalanced(approximation):
        return 1 - noise.index
    # The two sides cancel to first order. What is left is read off the smallest sizes at which it exceeds round-off.
    for size in 10.0 ** np.arange(-30, -2):
        fine, coarse = (abs(noise.mean(low, 10 * low)) for low in (size, 10 * size))
        if min(fine, coarse) > 1e-7 * noise.moment(1.0, size, 10 * size):
            return round(math.log10(coarse / fine), 3) + 0.0
    return math.inf


def drift_decay(approximation: Approximation, formulas: dict[str, str], law: str = "power") -> Decay:
    """How the lattice's drift nears its limit along n. The power is negative, or 0, if it grows without bound."""
    key, exponent = approximation.scheme.key, drift_exponent(approximation)
    speed = speeds(approximation, formulas, law).get(key)
    if speed is None or math.isinf(exponent):
        return Decay(math.inf, True)
    if exponent == 0:
        if key != "eps" or math.isfinite(speed.power):
            return Decay(0.0, True)
        speed = speeds(approximation, {key: f"1/abs(log({formulas[key]}))"}, law)[key]
        return Decay(-speed.power, speed.settled)
    rate = math.copysign(_or_nan(approximation.jumps.rate(abs(exponent))), exponent)
    return Decay(speed.power * rate if speed.power else 0.0, speed.settled)


def _mesh_against_drift(bounds: Bounds, formulas: dict[str, str], law: str) -> Decay:
    """How |b|·(1 + |b|)·mesh falls, for a drift b that has no limit."""
    approximation = bounds.approximation
    mesh, drift = speeds(approximation, formulas, law)["mesh"], drift_decay(approximation, formulas, law)
    if law == "power" and mesh.power == -drift.power == math.inf:
        linear = _mesh_against_drift(bounds, formulas, "exponential")
        return Decay(linear.power * math.inf, True) if linear.settled else Decay(math.nan, False)
    power = bounds.drift_order * mesh.power + 2 * min(drift.power, 0.0)
    return Decay(0.0 if abs(power) < 1e-9 else power, mesh.settled and drift.settled)


def slowest(decays: dict[str, Decay]) -> Decay:
    """The slowest of several decays. An unknown one counts as the slowest."""
    return min(decays.values(), key=lambda decay: -math.inf if math.isnan(decay.power) else decay.power)


def _unbalanced(approximation: Approximation) -> bool:
    """Whether the dropped jumps of one sign outweigh those of the other. A series may cut the two sides unlike."""
    noise, jumps = approximation.equation.noise, approximation.jumps
    if noise.symmetric or noise.sign != 0:
        return not noise.symmetric

    def imbalance(value: float) -> float:
        total = jumps.moment(1.0, value, jumps.everything)
        return abs(jumps.mean(value, jumps.everything)) / total if total > 1e-250 else math.nan

    if approximation.scheme.key == "eps":
        probes = [1e-12, 1e-11]
    elif (rate := jumps.rate(1.0)) is None:
        return True
    elif jumps.law == "exponential":
        probes = [28 / rate, 25 / rate]
    else:  # for small α the jumps underflow at a moderate N, where a vanishing imbalance has not yet vanished
        probes = list(10.0 ** np.arange(min(max(12 / rate, 9), 60), -2, -1))
    fine, coarse = islice(chain(filterfalse(math.isnan, map(imbalance, probes)), [0.0, 0.0]), 2)
    return fine > max(1e-4, coarse / 2)


def _or_nan(value: float | None) -> float:
    return math.nan if value is None else value


@dataclass(frozen=True)
class Summability:
    """`least_k` is the k above which ε = n^(−k) makes the jumps' terms summable. `summable` is None if unclear."""

    p: float
    summable: bool | None
    least_k: float
    reason: str


def summability(bounds: Bounds, formulas: dict[str, str], level: Level) -> Summability:
    """Almost sure convergence along a sequence of levels: it holds if Σ_n (r1 + r2 + r3)^p* is finite."""
    approximation, power = bounds.approximation, max(bounds.p, 1)
    least_k = 1 / (power * theta(bounds)) if approximation.scheme.key == "eps" else math.nan
    decays = sequence_decay(bounds, formulas)
    terms = bounds.terms(level).columns
    sizes = {key: sum(terms[name] for name in KEYS[key].terms) for key in approximation.keys}
    fixed = " and ".join(f"levels.{key}" for key, size in sizes.items() if size > 0 and key not in decays)
    silent = "convstudy's bound is silent" if bounds.p > 2 else "the theorem is silent"

    unbounded = approximation.scheme.key in decays and drift_exponent(approximation) <= 0
    if unbounded and ("mesh" not in decays or decays["mesh"].power <= 0):
        reason = (
            "The centring drift b grows without bound along the levels, and "
            f"{'levels.mesh falls too slowly' if 'mesh' in decays else 'levels.mesh is fixed'}, so the lattice's term "
            f"|b|·(1 + |b|)·mesh is not summable: {silent}.{_mesh_hint(bounds, formulas)}"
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
    outcome = "summable: the levels converge almost surely" if summable else f"not summable: {silent}"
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
    least /= bounds.drift_order
    if not math.isfinite(least):
        return " Let levels.mesh follow n, and fall faster than 1/b²."
    return f" For the drift, levels.mesh = n^(−m) needs m > {least:.4g}."
