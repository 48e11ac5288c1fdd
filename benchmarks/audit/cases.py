"""Random studies, each with its true errors."""

import math
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

import convstudy as cs
from benchmarks.audit import jumps, kernels, transforms
from benchmarks.audit.boxes import Box, BoxHeat, BoxWave
from benchmarks.audit.correlated import Profile, correlated
from benchmarks.audit.fractional import Fractional, FractionalHeat
from benchmarks.audit.quadrature import Floats, gauss
from benchmarks.audit.truth import SpaceTruth, Truth, WeakTruth
from benchmarks.audit.white_noise import space_step

T = TypeVar("T")

FEATURES = {"plain": 70, "correlation": 18, "moments": 12}
"""The odds of studies with neither, with correlated noise, and with p > 2. A fifth of the last have both."""

_MOST_ATOMS, _LEAST_SIZE, _LEAST_ERROR = 300, 1e-8, 1e-100
_MOST_NODES = 2000
_MOST_FIELD_SECONDS = 0.005  # as planned for a path, where correlated noise multiplies a field
_PATHS = 2000
_AUTOMATIC = ("eps", "n", "joint")  # the kinds of level that a user need not list
_JOINT_N = [2, 3, 4, 5]
_SCHEMES = {
    "truncation": (cs.Truncation, jumps.Truncation),
    "lepage": (cs.LePage, jumps.LePage),
    "bondesson": (cs.Bondesson, jumps.Bondesson),
    "thinning": (cs.Thinning, jumps.Thinning),
    "rosinski": (cs.Rosinski, jumps.Rosinski),
}


@dataclass(frozen=True)
class Case:
    """A study, the labels of its families, and `truth(coarse, fine)` for two dicts of level keys."""

    study: cs.Study
    families: dict[str, str]
    truth: Truth | WeakTruth | SpaceTruth


@dataclass(frozen=True)
class _Kind:
    """What is drawn once, however often the rest is refused. `space` is whole, box or none."""

    space: str
    linear: bool
    level: str
    jumps: str
    measure: str
    reaction: bool
    auto: bool
    correlated: bool = False
    higher: bool = False

    @property
    def has_truth(self) -> bool:
        """Whether its correlation and its p > 2 go with the rest."""
        plain_jumps = self.level in ("eps", "n") and not self.reaction
        if self.correlated and (self.space == "none" or self.level == "mesh" or (self.linear and not plain_jumps)):
            return False
        is_norm = self.measure in ("point", "space") and self.jumps != "stable"
        return not self.higher or (is_norm and (not self.linear or (self.space == "none" and plain_jumps)))


@dataclass(frozen=True)
class _Pair:
    """A kernel for convstudy and for the truth, the ends of its range of p, and the observed place."""

    theirs: Any
    ours: kernels.Kernel
    least: float
    critical: float
    place: list[tuple[float, ...]] | None = None
    signed: bool = False
    squares: bool = True
    """Whether the truth is known for σ = y and p = 2."""
    correlation: Any = None


def feature_of(seed: int, index: int, measure: str | None = None) -> str:
    odds = FEATURES | {"moments": 0} if measure in ("quantile", "weak") else FEATURES
    return _pick(np.random.default_rng([seed, index, 1]), odds)


def draw(seed: int, index: int, measure: str | None = None, auto: bool = False, feature: str = "plain") -> Case:
    """The case of that number. It is drawn again only if it is refused or too slow, or an error is below 1e-100.

    With `auto` the study chooses its levels, or has a sequence in n like the paper's.
    """
    rng = np.random.default_rng([seed, index])
    higher = feature == "moments"
    features = {"higher": higher, "correlated": rng.random() < 0.2 if higher else feature == "correlation"}
    kind = replace(_kind(rng, auto), **features)
    while measure not in (None, kind.measure) or (auto and kind.level not in _AUTOMATIC) or not kind.has_truth:
        kind = replace(_kind(rng, auto), **features)
    while True:
        try:
            case = _attempt(rng, kind)
        except cs.InputError:
            continue
        sequence = case.study.checked.sequence
        # Levels that the study chose are its own responsibility, however small their errors.
        if (auto and kind.level != "joint") or not any(
            case.truth(a.given_keys(), b.given_keys()) < _LEAST_ERROR
            for a, b in zip(sequence.levels, sequence.next_finer, strict=True)
        ):
            return case


def _kind(rng: Generator, auto: bool) -> _Kind:
    """Any combination that has a truth."""
    space = _pick(rng, {"whole": 62, "box": 23, "none": 15})
    noise = _pick(rng, {"tempered": 80, "stable": 16, "capped": 4})
    reaction = bool(space != "whole" and noise != "stable" and rng.random() < 0.2)
    linear = bool(rng.random() < 0.4 and (noise != "stable" or space == "none"))
    odds = {
        "eps": 25,
        "n": 31,
        "radius": 16,
        "past": 10,
        "joint": 10,
        "mesh": 12 if not linear and noise == "tempered" else 0,
    }
    if space != "whole":
        has_past = not (reaction or (linear and (space == "box" or noise == "stable")))
        odds |= {"radius": 0, "joint": 0, "mesh": 0, "past": 10 * has_past}
    level, stable = _pick(rng, odds), noise == "stable"
    measures = {
        "point": 6,
        "quantile": 6 if stable else 0 if linear else 1.1,
        "weak": 2 * (level != "mesh" and not (stable if linear else reaction)),
        "space": 3 * (space != "none" and level in ("eps", "n") and not (stable or reaction)),
    }
    return _Kind(space, linear, level, noise, _pick(rng, measures), reaction, auto)


def _attempt(rng: Generator, kind: _Kind) -> Case:
    horizon, level, linear, stable = _log_uniform(rng, 0.01, 100), kind.level, kind.linear, kind.jumps == "stable"
    pair = {"whole": _kernel, "box": _box_kernel, "none": _time_kernel}[kind.space](rng, kind, horizon)
    pair = _with_correlation(rng, kind, pair, horizon) if kind.correlated else pair
    least, critical = pair.least, pair.critical
    if linear:
        has_squares = critical > 2 and pair.squares and not (stable or kind.reaction)
        noise = "symmetric" if has_squares and rng.random() < 0.55 else "one-sided"
    elif level == "mesh" or pair.signed:
        noise = "symmetric"
    else:
        compensated = critical > 2 and not (stable or kind.reaction)
        noise = _pick(rng, {"one-sided": 4, "symmetric": 4, "compensated": 2 * compensated})
    symmetric, top = noise == "symmetric", 2.0 if critical > 2 else 0.99 * critical
    scheme = _pick(rng, dict.fromkeys(_SCHEMES, 1) | {"truncation": {"n": 0}.get(level, 4)})
    scheme = "truncation" if level in ("eps", "joint") else scheme
    measure, sizes = _noise(rng, kind, scheme, symmetric, (least, top), horizon)
    if kind.higher:
        p = _higher_exponent(rng, kind, noise, critical)
    elif stable and (linear or level not in ("eps", "n")):
        p = float(np.interp(rng.uniform(0.3, 0.8), [0, 1], [least, sizes.alpha]))
    elif linear or noise == "compensated":
        p = 1.0 if noise == "one-sided" else 2.0
    else:
        p = _exponent(rng, max(0.3, 1.02 * least, 0 if stable else sizes.alpha + 0.02, kind.reaction), top)
    gaussian = _log_uniform(rng, 0.01, 100) if level == "mesh" else 0.0
    slope = kind.reaction * float(rng.uniform(0 if linear and kind.space == "none" else -3, 2))
    slope /= pair.ours.law(0, horizon, 0, math.inf).moment(1) if slope and kind.space == "none" else horizon
    equation = cs.Equation(
        kernel=pair.theirs,
        noise=measure,
        sigma=cs.Linear() if linear else cs.Constant(),
        horizon=horizon,
        small_jumps="mean" if noise == "compensated" else "drop",
        gaussian=gaussian,
        stationary=level == "past",
        reaction=f"{slope!r}*y" if slope else None,
        correlation=pair.correlation,
    )
    share = _pick(rng, {0.5: 3, 0.9: 2, float(rng.uniform(0.05, 0.98)): 2}) if kind.measure == "quantile" else None
    norms = Truth(pair.ours, sizes, horizon, p, noise, linear, gaussian, share, slope)
    if linear and (kind.higher or kind.correlated):
        with np.errstate(over="ignore"):
            if not norms.truncated({"eps": math.inf}, {"eps": 0.0}) < 30:
                raise cs.InputError("Y's norm is so large that all rows would be flagged.")
    levels, reference = (_open_levels if kind.auto else _levels)(rng, level, norms, wide=kind.measure == "space")
    keys: dict[str, Any] = {"measure": kind.measure, "seed": int(rng.integers(2**32)), "observe_x": pair.place}
    keys["samples"] = None if kind.auto else _PATHS
    truth: Truth | WeakTruth | SpaceTruth = norms
    if kind.measure == "weak":
        truth = _weak_truth(rng, norms, reference, critical)
        keys["quantity"] = truth.quantity
    elif kind.measure == "space":
        truth, levels, keys["observe_x"] = _space_truth(rng, norms, levels)
    keys |= {"quantile": share} if share else {} if kind.measure == "weak" else {"p": p}
    study = cs.Study(equation, _SCHEMES[scheme][0](), levels, reference, domain="ball", **keys)
    work = study.checked.work
    if kind.reaction and (work.size - work.jumps if kind.auto else work.size) > _MOST_NODES:
        raise cs.InputError("The automatic mesh is too fine for so many paths.")
    if equation.multiplies_field and study.checked.path_seconds > _MOST_FIELD_SECONDS * (5 if kind.auto else 1):
        raise cs.InputError("The field's solver is too slow for so many paths.")
    families = {
        "kernel": pair.theirs.name,
        "scheme": scheme,
        "level": level,
        "sigma": "linear" if linear else "constant",
        "noise": noise,
        "dim": str(pair.ours.dim),
        "boundary": pair.theirs.boundary if pair.place else "",
        "jumps": kind.jumps,
        "reaction": "linear" if kind.reaction else "",
        "measure": study.measure,
        "correlation": pair.correlation.name if kind.correlated else "",
        "p": "above 2" if kind.higher else "",
    }
    return Case(study, families, truth)


def _weak_truth(rng: Generator, norms: Truth, reference: cs.Level, critical: float) -> WeakTruth:
    """A power of y, or a frequency at which f changes over the usual spread of Y."""
    p = {"one-sided": 1.0, "symmetric": 2.0}.get(norms.noise, math.inf)
    if norms.linear or (p < critical and not norms.jumps.is_stable and rng.random() < 0.3):
        return WeakTruth(replace(norms, p=p))
    whole = {"eps": 0.0, "past": reference.past or 0.0}
    (kept, *_), low, high = norms.truncated.pieces(whole, whole), -40.0, 40.0
    shape = transforms.cosine if norms.noise == "symmetric" else transforms.decay
    # Where jumps are rare, it suits their size instead.
    usual = math.exp(kept.kernel.log_moment(0.9) - kept.kernel.log_moment(1)) ** 10 / min(norms.jumps.unit, 1e3)
    wanted = min(_log_uniform(rng, 0.03, 2), transforms.exponent([kept], shape, 3 * usual) if norms.jumps.decay else 2)
    for _ in range(7):
        middle = (low + high) / 2
        low, high = (low, middle) if transforms.exponent([kept], shape, math.exp(middle)) > wanted else (middle, high)
    if not -8 < low < 12:
        raise cs.InputError("Y0 = 1 would hide Y's spread, or the other way round.")
    return WeakTruth(norms, math.exp(low))


def _space_truth(rng: Generator, norms: Truth, levels: cs.Levels) -> tuple[SpaceTruth, cs.Levels, Any]:
    """With the levels and the observed places. Only walls in d = 1 make the error depend on the place."""
    kernel = norms.kernel
    if isinstance(kernel, BoxHeat | BoxWave):
        box = kernel.box
        if box.boundary == "periodic":
            return SpaceTruth((norms,), (box.volume,)), levels, None
        if kernel.dim > 1 or (norms.linear and norms.p == 2):
            raise cs.InputError("The truth would take too long at so many places.")
        root, weights = gauss(np.array([0, 0.3, 0.65, 1]))  # over half of the box, in the root of the distance
        places = (replace(box, place=(float(x),)) for x in box.length / 2 * root**2)
        nodes = tuple(replace(norms, kernel=replace(kernel, box=place)) for place in places)
        return SpaceTruth(nodes, tuple(2 * box.length * root * weights)), levels, None
    if not isinstance(kernel, kernels.Heat | kernels.Cone) or kernel.dim > 2:
        raise cs.InputError("No radius leaves every place of the span as it is on all of space.")
    assert isinstance(levels.radius, float)
    half, axes = levels.radius * rng.uniform(0.02, 0.3), int(rng.integers(1, kernel.dim + 1))
    corners = [[side * half * (axis < axes) for axis in range(kernel.dim)] for side in (-1, 1)]
    return SpaceTruth((norms,), ((2 * half) ** axes,)), replace(levels, radius=levels.radius + 1.5 * half), corners


def _damping(rng: Generator, level: str, horizon: float, chance: float = 0.3) -> float:
    k = _log_uniform(rng, 0.1, 30 if level == "past" else 1e4) / horizon
    return k if level == "past" or rng.random() < chance else 0.0


def _kernel(rng: Generator, kind: _Kind, horizon: float) -> _Pair:
    linear, level = kind.linear, kind.level
    odds = {"heat": 46, "wave": 16, "cauchy": 14, "fractional_heat": 18, "ambit": 16, "typed": 3, "bump": 10}
    if level == "mesh":
        odds |= {"heat": 100, "cauchy": 0, "fractional_heat": 0, "typed": 0, "bump": 0}
    if level == "past":
        odds |= {"wave": 0, "typed": 0, "bump": 0}
        if linear:
            odds |= {"cauchy": 0, "fractional_heat": 0}
    name, pace = _pick(rng, {"heat": 1} if kind.correlated else odds), _log_uniform(rng, 0.01, 100)
    on_a_grid = level in ("radius", "joint") or name in ("cauchy", "fractional_heat", "bump")
    in_space = 0 if name in ("wave", "fractional_heat") or kind.correlated else 3
    d = 1 if level == "mesh" or (linear and on_a_grid) else _pick(rng, {1: 4, 2: 4, 3: in_space})
    k = _damping(rng, level, horizon, 0.6 if name in ("ambit", "bump") else 0.3)
    if name == "wave":
        ours = kernels.Cone(1, pace, height=1 / (2 * pace)) if d == 1 else kernels.PlaneWave(2, pace)
        return _Pair(cs.WaveKernel(dim=d, speed=pace), ours, 0, math.inf if d == 1 else 2)
    if name == "ambit":
        return _Pair(cs.AmbitKernel(dim=d, speed=pace, decay=k), kernels.Cone(d, pace, k), 0, math.inf)
    if name == "cauchy":
        theirs = cs.CauchyKernel(dim=d, diffusivity=pace, damping=k)
        return _Pair(theirs, kernels.Cauchy(d, pace, k), d / (d + 1), 1 + 1 / d)
    if name == "fractional_heat":
        a = float(rng.uniform(0.5, 1.9))
        ours = FractionalHeat(d, pace, k, order=a)
        return _Pair(cs.FractionalHeatKernel(d, a, pace, k), ours, 1.1 * d / (d + a), 1 + a / d, squares=a > 1.3)
    if name == "bump":
        width = math.sqrt(pace * horizon)
        theirs = cs.CustomKernel(f"exp(-{k!r}*lag - (r/{width!r})^2)", dim=d)
        return _Pair(theirs, kernels.Bump(d, width, k), 0, math.inf)
    if name == "typed":
        theirs = cs.CustomKernel(f"exp(-{k!r}*lag - r^2/(4*{pace!r}*lag)) / (4*pi*{pace!r}*lag)^{d / 2}", dim=d)
        return _Pair(theirs, kernels.Heat(d, pace, k), 0, 1 + 2 / d)
    return _Pair(cs.HeatKernel(dim=d, diffusivity=pace, damping=k), kernels.Heat(d, pace, k), 0, 1 + 2 / d)


def _box_kernel(rng: Generator, kind: _Kind, horizon: float) -> _Pair:
    """From a box that the kernel hardly feels to one that it crosses often. A reaction's lattice needs a small one."""
    boundary, pace = _pick(rng, {"dirichlet": 4, "neumann": 3, "periodic": 3}), _log_uniform(rng, 0.01, 100)
    signed = boundary == "dirichlet"
    is_wave = rng.random() < 0.25 and not (kind.reaction or kind.level == "past" or (kind.linear and signed))
    is_wave &= not kind.correlated
    d = 1 if is_wave or kind.reaction else _pick(rng, {1: 4, 2: 3, 3: 0 if kind.correlated else 2})
    reach = pace * horizon if is_wave else math.sqrt(pace * horizon)
    length = reach * _log_uniform(rng, 0.1 if is_wave else 0.4, 2 if kind.reaction else 10)
    shares = [rng.choice([0.5, rng.uniform(0.02, 0.98), 0.02], p=[0.3, 0.55, 0.15]) for _ in range(d)]
    box, low = Box(boundary, length, tuple(length * float(share) for share in shares)), length * rng.uniform(-2, 2)
    keys: dict[str, Any] = {"boundary": boundary, "extent": (low, low + length)}
    place = [tuple(low + x for x in box.place)]
    if is_wave:
        ours = BoxWave(1, pace, height=1 / (2 * pace), box=box)
        return _Pair(cs.WaveKernel(1, pace, **keys), ours, 0, math.inf, place, signed, squares=False)
    k = 0.0 if kind.reaction or (signed and rng.random() < 0.6) else _damping(rng, kind.level, horizon)
    theirs = cs.HeatKernel(d, pace, k, **keys)
    return _Pair(theirs, BoxHeat(d, pace, k, box=box), 0, 1 + 2 / d, place)


def _with_correlation(rng: Generator, kind: _Kind, pair: _Pair, horizon: float) -> _Pair:
    """Where the noise multiplies a field, φ is bounded and not far narrower than the kernel."""
    kernel, on_a_grid = pair.ours, kind.linear or kind.reaction
    assert isinstance(kernel, kernels.Heat)
    side = kernel.box.length if isinstance(kernel, BoxHeat) else math.inf
    length = min(kernel.spread(horizon), side / 2) * _log_uniform(rng, 0.2 if on_a_grid else 0.02, 1.5)
    order = None if rng.random() < 0.4 else _log_uniform(rng, kernel.dim + 0.2 if on_a_grid else 0.2, 6)
    if kind.linear and (kernel.pace / length**2 + kernel.damping) * horizon > 500:
        raise cs.InputError("The truth would take too many steps.")
    profile = Profile(length, order)
    return replace(
        pair,
        ours=correlated(kernel, profile),
        critical=0.9 * profile.critical_p(kernel.dim),
        squares=kernel.dim == 1 or pair.theirs.boundary not in ("dirichlet", "neumann"),
        correlation=eval(profile.text),
    )


def _time_kernel(rng: Generator, kind: _Kind, horizon: float) -> _Pair:
    """A reaction with σ = 1, and stable noise or p > 2 with σ = y, have a truth only in an ordinary SDE."""
    ordinary = kind.jumps == "stable" or kind.higher if kind.linear else kind.reaction
    hurst = 0.5 if ordinary or rng.random() < 0.15 else float(rng.uniform(-0.3, 1.2))
    k = 0.0 if ordinary or kind.reaction else _damping(rng, kind.level, horizon)
    typed = f"exp(-{k!r}*lag) * lag^({hurst - 0.5!r}) / {math.gamma(hurst + 0.5)!r}"
    theirs = cs.CustomKernel(typed, dim=0) if rng.random() < 0.1 else cs.FractionalKernel(hurst, k)
    return _Pair(theirs, Fractional(0, 1.0, k, hurst=hurst), 0, 1 / (0.5 - hurst) if hurst < 0.5 else math.inf)


def _noise(
    rng: Generator, kind: _Kind, scheme: str, symmetric: bool, powers: tuple[float, float], horizon: float
) -> tuple[Any, jumps.Truncation]:
    """The noise for convstudy and for the truth, with an index that leaves room for a p among the `powers`."""
    c, decay, ours = _log_uniform(rng, 0.01, 100), _log_uniform(rng, 0.2, 10), _SCHEMES[scheme][1]
    most = min(1.6, powers[1] - 0.05) if symmetric and scheme != "bondesson" else 0.9
    if kind.jumps != "tempered":
        alpha, top = float(rng.uniform(0.3, most)), 1 / decay if kind.jumps == "capped" else math.inf
        if kind.jumps == "stable" and alpha < 1.05 * powers[0]:
            raise cs.InputError("Far jumps would add up too slowly for the truth.")
        c = _log_uniform(rng, 0.01, 1) / horizon if kind.linear and kind.jumps == "stable" else c
        return cs.Stable(c, alpha, symmetric, top), ours(c * (1 + symmetric), alpha, 0.0, top)
    if scheme in ("truncation", "lepage") and rng.random() < 0.12:
        theirs = cs.CompoundPoisson(rate=c, jumps="exponential", size=1 / decay, symmetric=symmetric)
        return theirs, ours(c * decay, -1.0, decay)
    alpha = 0.0 if scheme != "rosinski" and rng.random() < 0.15 else float(rng.uniform(0.05, most))
    theirs = cs.TemperedStable(c=c, alpha=alpha, decay=decay, symmetric=symmetric)
    return theirs, ours(c * (1 + symmetric), alpha, decay)


def _exponent(rng: Generator, least: float, top: float) -> float:
    anywhere, high = rng.uniform(least, top), top - (top - least) * rng.uniform(0, 0.1)
    options = [anywhere, high, top, 1.0]
    return float(options[_pick(rng, {0: 45, 1: 15, 2: 25 if top == 2 else 10, 3: 20 * (least <= 1)})])


def _higher_exponent(rng: Generator, kind: _Kind, noise: str, critical: float) -> float:
    """An integer, or for σ = 1 without white noise or compensation also any p up to 97% of the critical one."""
    options = [p for p in ((3.0, 4.0, 5.0) if noise == "one-sided" else (4.0, 4.0, 6.0)) if p < 0.97 * critical]
    if not (kind.linear or kind.level == "mesh" or noise == "compensated") and critical > 2.1:
        options += list(rng.uniform(2.02, min(0.97 * critical, 3.98 if noise == "symmetric" else 6), 3))
    if not options:
        raise cs.InputError("No p above 2 is admissible and has a truth.")
    return float(rng.choice(options))


def _levels(rng: Generator, level: str, truth: Truth, wide: bool) -> tuple[cs.Levels, cs.Level]:
    """The region comes first, and then the jumps that fit in it. An array holds the levels and then the reference."""
    kernel, sizes, count = truth.kernel, truth.jumps, 3 if level == "mesh" else int(rng.integers(3, 5))
    steps = np.append(0, np.cumsum(rng.uniform(0.6, 1.6, count) if rng.random() < 0.3 else np.ones(count)))
    keys: dict[str, Any] = {}
    if level == "past":
        keys["past"] = (1 + steps) * _log_uniform(rng, 0.3, 2.5) / kernel.decay
    duration = truth.horizon + (keys["past"][-1] if level == "past" else 0.0)
    if level == "mesh":
        # Four meshes that differ by powers of 4 have 1,024 nodes at the least, and 8,192 for a cone.
        rows, cells = (int(rng.integers(1, most)) for most in ((3, 4) if isinstance(kernel, kernels.Heat) else (2, 3)))
        keys["mesh"] = truth.horizon / rows / 4.0 ** np.arange(4)
        keys["radius"] = cells * space_step(kernel, keys["mesh"][0])
    elif not kernel.volume:
        keys["radius"] = _radii(rng, level, truth, duration, steps, wide)
    volume = duration * (kernel.volume or kernel.sphere / kernel.dim * np.max(keys["radius"]) ** kernel.dim)
    atoms = _log_uniform(rng, *((0.01, 3) if rng.random() < 0.2 else (3, _MOST_ATOMS)))
    most = sizes.tail(_LEAST_SIZE) * (0.9 if sizes.alpha < 0 else 1)
    finest = atoms / volume if isinstance(sizes, jumps.Thinning) else min(atoms / volume, most)
    keys[sizes.key] = finest if sizes.key == "n" else sizes.inverse_tail(finest)
    if level in ("eps", "n"):
        # Large jumps thin out so fast that a ratio in ε would leave no jumps at all between the coarse levels.
        by_size = level == "eps" and keys["eps"] < 0.1 * sizes.unit and rng.random() < 0.7
        ratios = _log_uniform(rng, 1.5, 10 if by_size else 4) ** (steps[-1] - steps)
        if by_size:
            keys["eps"] *= ratios ** min(1, math.log(5 * sizes.unit / keys["eps"], ratios[0]))
        else:
            keys[level] = finest / ratios if level == "n" else np.array([*map(sizes.inverse_tail, finest / ratios)])
    if level == "joint":
        last, power = count + 2, rng.uniform(1, 4)
        power = min(power, math.log(1 + 5 * sizes.unit / keys["eps"], last / 2))
        eps, radius = f"{keys['eps']!r}*({last}/n)^{power!r}", f"{float(keys['radius'][-1])!r}*n/{last}"
        return cs.Levels(n=list(range(2, last)), eps=eps, radius=radius), cs.Level(n=last)
    levels = {key: value[:-1].tolist() if np.ndim(value) else float(value) for key, value in keys.items()}
    return cs.Levels(**levels), cs.Level(**{level: float(keys[level][-1])})


def _open_levels(rng: Generator, level: str, truth: Truth, wide: bool) -> tuple[cs.Levels, cs.Level]:
    """No list of levels, or a sequence in n. A radius is given only where the truth needs one as good as all of space.

    An equation is too slow if its region has too many jumps that are not small, whatever levels the study chooses.
    """
    kernel, sizes, horizon = truth.kernel, truth.jumps, truth.horizon
    keys: dict[str, Any] = {}
    radius, unit = 2 * kernel.spread(horizon), 1.0 if sizes.is_stable else sizes.unit
    if level == "joint":
        last = _JOINT_N[-1] + 1
        radius = float(np.max(_radii(rng, level, truth, horizon, np.arange(last - 1.0), wide)))
        eps = f"{unit * _log_uniform(rng, 0.1, 1)!r}*n**-{rng.integers(2, 4)}"
        keys = {"n": _JOINT_N, "radius": f"{radius / last!r}*n", "eps": eps}
    elif not kernel.volume and (wide or (truth.linear and kernel.dim > 1)):
        keys["radius"] = radius = float(_radii(rng, level, truth, horizon, np.empty(0), wide))
    volume = horizon * (kernel.volume or kernel.sphere / kernel.dim * radius**kernel.dim)
    if volume * sizes.tail(unit / 10) > _MOST_ATOMS:
        raise cs.InputError("The large jumps alone are too many for so many paths.")
    return cs.Levels(**keys), cs.Level()


def _radii(rng: Generator, level: str, truth: Truth, duration: float, steps: Floats, wide: bool) -> Floats | float:
    """One radius, or one for each of the `steps` if it varies. A `wide` one is as good as all of space."""
    kernel, spread = truth.kernel, truth.kernel.spread(duration)
    cone = kernel.width(duration) if isinstance(kernel, kernels.Cone) else math.inf
    if level in ("radius", "joint"):
        if isinstance(kernel, kernels.Cauchy):
            return spread * rng.uniform(0.5, 2) * rng.uniform(1.4, 2.2) ** steps
        widest = min(spread * rng.uniform(2, 8), cone * rng.uniform(0.6, 1))
        return widest * (shift := rng.uniform(0.7, 2) + steps) / shift[-1]
    if (truth.linear or wide) and not isinstance(kernel, kernels.Cauchy | kernels.Bump):
        # With an infinite past, jumps act from further away than they do in the reference.
        duration += 12 / (truth.p * kernel.damping) if level == "past" else 0.0
        return kernel.width(duration) * (1.001 if cone < math.inf else 7)
    return min(spread * _log_uniform(rng, 0.5, 8), 1.2 * cone)


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _pick(rng: Generator, odds: dict[T, float]) -> T:
    return list(odds)[rng.choice(len(odds), p=np.array(list(odds.values())) / sum(odds.values()))]
