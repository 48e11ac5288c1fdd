"""Random studies, each with its true errors."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

import convstudy as cs
from benchmarks.audit import jumps, kernels
from benchmarks.audit.quadrature import Floats
from benchmarks.audit.truth import Truth
from benchmarks.audit.white_noise import space_step

T = TypeVar("T")

_MOST_ATOMS, _LEAST_SIZE, _LEAST_ERROR = 300, 1e-8, 1e-100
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
    truth: Truth


def draw(seed: int, index: int) -> Case:
    """The case of that number. It is drawn again only if it is refused, or if an error is below 1e-100."""
    rng = np.random.default_rng([seed, index])
    linear = bool(rng.random() < 0.4)
    level = _pick(rng, {"eps": 25, "n": 31, "radius": 16, "past": 10, "joint": 10, "mesh": 0 if linear else 12})
    while True:
        try:
            case = _attempt(rng, linear, level)
        except cs.InputError:
            continue
        ladder = case.study._checked.ladder
        if not any(
            case.truth(a._values(), b._values()) < _LEAST_ERROR
            for a, b in zip(ladder.levels, ladder.partners, strict=True)
        ):
            return case


def _attempt(rng: Generator, linear: bool, level: str) -> Case:
    horizon = _log_uniform(rng, 0.01, 100)
    name, theirs, kernel, (least, critical) = _kernel(rng, linear, level, horizon)
    if linear:
        noise = "symmetric" if critical > 2 and rng.random() < 0.55 else "one-sided"
    elif level == "mesh":
        noise = "symmetric"
    else:
        noise = _pick(rng, {"one-sided": 4, "symmetric": 4, "compensated": 2 * (critical > 2)})
    symmetric, top = noise == "symmetric", 2.0 if critical > 2 else 0.99 * critical
    scheme = _pick(rng, dict.fromkeys(_SCHEMES, 1) | {"truncation": {"n": 0}.get(level, 4)})
    scheme = "truncation" if level in ("eps", "joint") else scheme
    measure, sizes = _noise(rng, scheme, symmetric, top)
    if linear or noise == "compensated":
        p = 1.0 if noise == "one-sided" else 2.0
    else:
        p = _exponent(rng, max(0.3, 1.02 * least, sizes.alpha + 0.02), top)
    gaussian = _log_uniform(rng, 0.01, 100) if level == "mesh" else 0.0
    equation = cs.Equation(
        kernel=theirs,
        noise=measure,
        sigma=cs.Linear() if linear else cs.Constant(),
        horizon=horizon,
        small_jumps="mean" if noise == "compensated" else "drop",
        gaussian=gaussian,
        stationary=level == "past",
    )
    truth = Truth(kernel, sizes, horizon, p, noise, linear, gaussian)
    levels, reference = _levels(rng, level, truth)
    seed = int(rng.integers(2**32))
    study = cs.Study(equation, _SCHEMES[scheme][0](), levels, reference, p=p, seed=seed, domain="ball")
    sigma, dim = "linear" if linear else "constant", str(kernel.dim)
    families = {"kernel": name, "scheme": scheme, "level": level, "sigma": sigma, "noise": noise, "dim": dim}
    return Case(study, families, truth)


def _kernel(
    rng: Generator, linear: bool, level: str, horizon: float
) -> tuple[str, Any, kernels.Kernel, tuple[float, float]]:
    """A kernel's family, the kernel for convstudy and for the truth, and the ends of its range of p."""
    odds = {"heat": 46, "wave": 16, "cauchy": 16, "ambit": 16, "typed": 3, "bump": 10}
    if level == "mesh":
        odds |= {"heat": 100, "cauchy": 0, "typed": 0, "bump": 0}
    if level == "past":
        odds |= {"wave": 0, "typed": 0, "bump": 0, "cauchy": 0 if linear else 16}
    name, pace = _pick(rng, odds), _log_uniform(rng, 0.01, 100)
    on_a_line = level == "mesh" or (linear and (level in ("radius", "joint") or name in ("cauchy", "bump")))
    d = 1 if on_a_line else _pick(rng, {1: 4, 2: 4, 3: 0 if name == "wave" else 3})
    k = _log_uniform(rng, 0.1, 30 if level == "past" else 1e4) / horizon
    if level != "past" and rng.random() > (0.6 if name in ("ambit", "bump") else 0.3):
        k = 0.0
    if name == "wave":
        ours = kernels.Cone(1, pace, height=1 / (2 * pace)) if d == 1 else kernels.PlaneWave(2, pace)
        return name, cs.WaveKernel(dim=d, speed=pace), ours, (0, math.inf if d == 1 else 2)
    if name == "ambit":
        return name, cs.AmbitKernel(dim=d, speed=pace, decay=k), kernels.Cone(d, pace, k), (0, math.inf)
    if name == "cauchy":
        theirs = cs.CauchyKernel(dim=d, diffusivity=pace, damping=k)
        return name, theirs, kernels.Cauchy(d, pace, k), (d / (d + 1), 1 + 1 / d)
    if name == "bump":
        width = math.sqrt(pace * horizon)
        theirs = cs.CustomKernel(f"exp(-{k!r}*lag - (r/{width!r})^2)", dim=d)
        return "custom", theirs, kernels.Bump(d, width, k), (0, math.inf)
    if name == "typed":
        theirs = cs.CustomKernel(f"exp(-{k!r}*lag - r^2/(4*{pace!r}*lag)) / (4*pi*{pace!r}*lag)^{d / 2}", dim=d)
        return "custom", theirs, kernels.Heat(d, pace, k), (0, 1 + 2 / d)
    return name, cs.HeatKernel(dim=d, diffusivity=pace, damping=k), kernels.Heat(d, pace, k), (0, 1 + 2 / d)


def _noise(rng: Generator, scheme: str, symmetric: bool, top: float) -> tuple[Any, jumps.Truncation]:
    """The noise for convstudy and for the truth, with an index that leaves room for a p up to `top`."""
    c, decay, ours = _log_uniform(rng, 0.01, 100), _log_uniform(rng, 0.2, 10), _SCHEMES[scheme][1]
    if scheme in ("truncation", "lepage") and rng.random() < 0.12:
        theirs = cs.CompoundPoisson(rate=c, jumps="exponential", size=1 / decay, symmetric=symmetric)
        return theirs, ours(c * decay, -1.0, decay)
    most = min(1.6, top - 0.05) if symmetric and scheme != "bondesson" else 0.9
    alpha = 0.0 if scheme != "rosinski" and rng.random() < 0.15 else float(rng.uniform(0.05, most))
    theirs = cs.TemperedStable(c=c, alpha=alpha, decay=decay, symmetric=symmetric)
    return theirs, ours(c * (1 + symmetric), alpha, decay)


def _exponent(rng: Generator, least: float, top: float) -> float:
    anywhere, high = rng.uniform(least, top), top - (top - least) * rng.uniform(0, 0.1)
    options = [anywhere, high, top, 1.0]
    return float(options[_pick(rng, {0: 45, 1: 15, 2: 25 if top == 2 else 10, 3: 20 * (least <= 1)})])


def _levels(rng: Generator, level: str, truth: Truth) -> tuple[cs.Levels, cs.Level]:
    """The region comes first, and then the jumps that fit in it. An array holds the levels and then the reference."""
    kernel, sizes, count = truth.kernel, truth.jumps, 3 if level == "mesh" else int(rng.integers(3, 5))
    steps = np.append(0, np.cumsum(rng.uniform(0.6, 1.6, count) if rng.random() < 0.3 else np.ones(count)))
    keys: dict[str, Any] = {}
    if level == "past":
        keys["past"] = (1 + steps) * _log_uniform(rng, 0.3, 2.5) / kernel.damping
    duration = truth.horizon + (keys["past"][-1] if level == "past" else 0.0)
    if level == "mesh":
        # Four meshes that differ by powers of 4 have 1,024 nodes at the least, and 8,192 for a cone.
        rows, cells = (int(rng.integers(1, most)) for most in ((3, 4) if isinstance(kernel, kernels.Heat) else (2, 3)))
        keys["mesh"] = truth.horizon / rows / 4.0 ** np.arange(4)
        keys["radius"] = cells * space_step(kernel, keys["mesh"][0])
    else:
        keys["radius"] = _radii(rng, level, truth, duration, steps)
    volume = duration * kernel.sphere / kernel.dim * np.max(keys["radius"]) ** kernel.dim
    atoms = _log_uniform(rng, *((0.01, 3) if rng.random() < 0.2 else (3, _MOST_ATOMS)))
    most = sizes.tail(_LEAST_SIZE) * (0.9 if sizes.alpha < 0 else 1)
    finest = atoms / volume if isinstance(sizes, jumps.Thinning) else min(atoms / volume, most)
    keys[sizes.key] = finest if sizes.key == "n" else sizes.inverse_tail(finest)
    if level in ("eps", "n"):
        # Large jumps thin out so fast that a ratio in ε would leave nothing at all in the coarse bands.
        by_size = level == "eps" and keys["eps"] * sizes.decay < 0.1 and rng.random() < 0.7
        ratios = _log_uniform(rng, 1.5, 10 if by_size else 4) ** (steps[-1] - steps)
        if by_size:
            keys["eps"] *= ratios ** min(1, math.log(5 / (keys["eps"] * sizes.decay), ratios[0]))
        else:
            keys[level] = finest / ratios if level == "n" else np.array([*map(sizes.inverse_tail, finest / ratios)])
    if level == "joint":
        last, power = count + 2, rng.uniform(1, 4)
        power = min(power, math.log(1 + 5 / (keys["eps"] * sizes.decay), last / 2))
        eps, radius = f"{keys['eps']!r}*({last}/n)^{power!r}", f"{float(keys['radius'][-1])!r}*n/{last}"
        return cs.Levels(n=list(range(2, last)), eps=eps, radius=radius), cs.Level(n=last)
    levels = {key: value[:-1].tolist() if np.ndim(value) else float(value) for key, value in keys.items()}
    return cs.Levels(**levels), cs.Level(**{level: float(keys[level][-1])})


def _radii(rng: Generator, level: str, truth: Truth, duration: float, steps: Floats) -> Floats | float:
    """One radius, or one for each of the `steps` if it varies."""
    kernel, spread = truth.kernel, truth.kernel.spread(duration)
    cone = kernel.width(duration) if isinstance(kernel, kernels.Cone) else math.inf
    if level in ("radius", "joint"):
        if isinstance(kernel, kernels.Cauchy):
            return spread * rng.uniform(0.5, 2) * rng.uniform(1.4, 2.2) ** steps
        widest = min(spread * rng.uniform(2, 8), cone * rng.uniform(0.6, 1))
        return widest * (shift := rng.uniform(0.7, 2) + steps) / shift[-1]
    if truth.linear and not isinstance(kernel, kernels.Cauchy | kernels.Bump):
        # The limit of a long past has chains that are longer than the reference's.
        duration += 12 / (truth.p * kernel.damping) if level == "past" else 0.0
        return kernel.width(duration) * (1.001 if cone < math.inf else 7)
    return min(spread * _log_uniform(rng, 0.5, 8), 1.2 * cone)


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def _pick(rng: Generator, odds: dict[T, float]) -> T:
    return list(odds)[rng.choice(len(odds), p=np.array(list(odds.values())) / sum(odds.values()))]
