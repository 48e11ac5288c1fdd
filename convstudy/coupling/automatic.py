"""The values that `auto` levels take. They depend on the equation alone, never on timing or the machine."""

import math
from dataclasses import replace
from fractions import Fraction

from convstudy.model.kernels.base import Kernel
from convstudy.model.kernels.heat import HeatKernel
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.lattice import defects, fits, node_count, speed
from convstudy.theory.stationarity import settling_rate

# Jumps per path at which a study of 2,000 paths takes seconds.
_ATOMS = 1400
# Nodes per path for a mesh that nothing else constrains, and for one that a strong drift calls for.
_NODES, _MOST_NODES = 5000, 150_000
# The largest (Lip σ · drift)² · mesh · horizon at which the lattice follows a drift well.
STIFFNESS = 0.1
# The largest relative error of the lattice on the integrals of `defects`.
DEFECT = 0.02


def keys(approximation: Approximation) -> list[str]:
    """The level keys that have an effect."""
    extra = ["mesh"] * approximation.needs_mesh + ["past"] * approximation.equation.stationary
    return [approximation.scheme.key, "radius", *extra]


def refuse_unused(approximation: Approximation, group: str, key: str) -> None:
    reasons = {
        "eps": "A series is cut by its number of terms: use levels.n, or scheme=truncation.",
        "n": "Truncation is cut by levels.eps. Choose a series with scheme=, or let ε follow n: levels.eps='n**-3'.",
        "mesh": "Only a Gaussian part, or a drift with a varying σ, is put on a mesh.",
        "past": "Only a stationary solution has a past: set stationary=true.",
    }
    if key not in keys(approximation):
        raise InputError(f"{group}.{key} would have no effect. {reasons[key]}")


def complete(approximation: Approximation, level: Level, extent: float, times: Floats) -> Level:
    """Fill in what `level` leaves open, for observations at `times` and up to `extent` from the origin."""
    equation = approximation.equation
    if level.radius is None or (equation.stationary and level.past is None):
        region = _with_region(approximation, level, extent, equation.kernel.decay_rate if equation.stationary else None)
        # Feedback through σ slows the forgetting. A bounded σ mostly saturates, and does not repay a larger region.
        if equation.stationary and not equation.sigma.bounded:
            rate = max(settling_rate(approximation, region), equation.kernel.decay_rate / 16)
            region = _with_region(approximation, level, extent, rate)
        level = region
    if getattr(level, approximation.scheme.key) is None:
        level = replace(level, **{approximation.scheme.key: _fixed_cut(approximation, level)})
    if approximation.needs_mesh and level.mesh is None:
        level = replace(level, mesh=_mesh(approximation, level, times))
    return level


def ladder(approximation: Approximation, level: Level) -> tuple[float, ...]:
    """Values of ε or N, on the region of `level`, whose next step is affordable if a useful one can be."""
    jumps = approximation.jumps
    if approximation.scheme.key == "n":
        if jumps.law == "exponential":
            return tuple(float(f"{k / (jumps.rate(1.0) or 1.0):.6g}") for k in (4, 6, 8, 10, 12))
        finest = 640.0
        if approximation.equation.noise.finite_activity:
            finest = min(finest, 2.0 ** math.floor(math.log2(approximation.equation.noise.mass(0.0))))
        while not _affordable(approximation, level, finest) and finest > 80:
            finest /= 2
        return tuple(finest / 2**k for k in (5, 4, 3, 2, 1))
    scale = _jump_scale(approximation)
    for decades in (6, 5):
        if _affordable(approximation, level, scale / 10**decades):
            return tuple(float(f"{scale / 10 ** (decades - k):.0e}") for k in (4, 3, 2, 1))
    finest = 2.0 ** math.floor(math.log2(scale / 10**5))
    # Levels above the scale would say nothing of the small jumps, so cost gives way there.
    while not _affordable(approximation, level, finest) and finest < scale / 64:
        finest *= 2
    ratio = 4 if finest * 4**4 < scale / 8 else 2
    return tuple(finest * ratio**k for k in (4, 3, 2, 1))


def stiffness(approximation: Approximation, level: Level) -> float:
    """(Lip σ · drift)² · mesh · horizon, about twice the relative error of a first-order rule."""
    equation = approximation.equation
    if not approximation.drift_on_lattice:
        return 0.0
    lipschitz = 1.0 if equation.sigma.lipschitz is None else equation.sigma.lipschitz
    return (lipschitz * approximation.drift_bound(level)) ** 2 * level["mesh"] * equation.horizon


def radius_for_past(approximation: Approximation, past: float, extent: float) -> float:
    """If the past varies, the errors come from the oldest jumps. The domain must hold what has spread for that long."""
    equation = approximation.equation
    widths = {1: 3.5, 2: 3.0}.get(equation.dim, 2.5) if isinstance(equation.kernel, HeatKernel) else 1.0
    return extent + float(f"{widths * spread(equation.kernel, equation.horizon + past):.3g}")


def spread(kernel: Kernel, duration: float) -> float:
    """About how far the kernel carries a jump in so much time."""
    return math.sqrt(kernel.diffusivity * duration) if isinstance(kernel, HeatKernel) else duration * speed(kernel)


def _with_region(approximation: Approximation, level: Level, extent: float, rate: float | None) -> Level:
    """Fill in the radius, and the past of a stationary solution that forgets its start at `rate`."""
    equation, kernel = approximation.equation, approximation.equation.kernel
    duration = equation.horizon if rate is None else max(equation.horizon, 4 / rate)
    margin = float(f"{spread(kernel, duration) * {1: 2.0, 2: 1.5}.get(kernel.dim, 1.25):.3g}")
    past = None if rate is None else level.past or float(math.ceil(8 / rate - 1e-6))
    return replace(level, radius=level.radius or extent + margin, past=past)


def _jump_scale(approximation: Approximation) -> float:
    """A power of ten, at most 1, near the size from which jumps count as large."""
    second, third = (approximation.equation.noise.moment(q) for q in (2.0, 3.0))
    return min(1.0, 10.0 ** round(math.log10(third / second))) if 0 < third < math.inf else 1.0


def _affordable(approximation: Approximation, level: Level, value: float) -> bool:
    return not approximation.atoms(replace(level, **{approximation.scheme.key: value})) > _ATOMS


def _fixed_cut(approximation: Approximation, level: Level) -> float:
    if approximation.scheme.key == "n":
        first = ladder(approximation, level)[2] if approximation.jumps.law == "exponential" else 40.0
        values = [first / 2**k for k in range(4)]
    else:
        values = [_jump_scale(approximation) / 100 * 2**k for k in range(5)]
    return next((value for value in values if _affordable(approximation, level, value)), values[-1])


def _mesh(approximation: Approximation, level: Level, times: Floats) -> float:
    """The observed times' common divisor over a power of 4, so that four times the mesh fits them too."""
    horizon = approximation.equation.horizon
    last = float(times.max()) or horizon
    cells = math.lcm(*(Fraction(time / last).limit_denominator(10_000).denominator for time in times))
    if cells > 10_000 or not fits(last / cells, times):
        raise InputError(
            "A drift or a Gaussian part is put on a lattice in time, so the times in observe.t must be multiples of "
            "one step, at least 1/10,000 of the last. Space them evenly, as in observe.t=[0.25,0.5,1]."
        )
    level = replace(level, mesh=last / cells / 4)
    while True:
        finer = replace(level, mesh=level["mesh"] / 4)
        nodes = node_count(approximation, finer)
        wanted = nodes <= _NODES and level["mesh"] > horizon / 64
        needed = nodes <= _MOST_NODES and (
            level["mesh"] > horizon / 16
            or stiffness(approximation, level) > STIFFNESS
            or any(missed > DEFECT for missed in defects(approximation, level, last).values())
        )
        if not (wanted or needed):
            return level["mesh"]
        level = finer
