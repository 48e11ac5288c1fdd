"""How fast a solution forgets its start, by a contraction argument. See docs/extensions.md."""

import math

from convstudy.model.kernels.base import Kernel
from convstudy.model.levels import Level
from convstudy.sampling.approximation import Approximation
from convstudy.theory.high_moments import kunita_bound


def contraction(approximation: Approximation, level: Level, p: float, rate: float = 0.0, whole: bool = False) -> float:
    """The factor by which one Picard iteration shrinks a difference, in the sup of e^(rate·t)·L^p norm.

    For the heat kernel in d = 1, with p = 2 and rate 0, it is Lip(σ)·(|mean of Λ|/k + √(m_2/(4√k))).
    With `whole` it is that of all the jumps, on the level's region. NaN if it cannot be found.
    """
    equation, jumps = approximation.equation, approximation.jumps
    kernel, lipschitz = equation.kernel.with_decay_rate(equation.kernel.decay_rate - rate), equation.sigma.lipschitz
    if lipschitz is None or kernel is None:
        return math.nan

    def size(q: float, of: Kernel = kernel) -> float:
        return of.integral(q, 0.0, of.central_place, start=-math.inf)

    # A correlation spreads the noise, but not the reaction.
    of_reaction = equation.reaction_term.lipschitz * size(1.0, kernel.uncorrelated) if equation.reaction_term else 0.0
    if equation.reaction_term and not lipschitz:
        return of_reaction
    intensity = approximation.intensity(level)[1]
    value = jumps.everything if whole else approximation.value(level)
    of_jumps = intensity * jumps.moment(p, jumps.nothing, value) * size(p)
    if not of_jumps < math.inf:
        return of_jumps
    kept = 0.0 if equation.noise.symmetric or (equation.centered and p > 1) else jumps.mean(jumps.nothing, value)
    put_back = (
        approximation.jump_drift(level) if equation.replaces_small_jumps and not (whole or equation.centered) else 0.0
    )
    if p <= 1:
        drift = abs(equation.drift) + intensity * abs(kept if equation.centered else put_back)
        factor = of_jumps ** (1 / p) + drift * size(1.0)
    else:
        mean = max(
            abs(equation.drift + f * (kept + put_back)) for f in ({intensity, 0.0} if equation.intensity else {1.0})
        )
        if p > 2:
            variance = equation.gaussian + intensity * jumps.moment(2.0, jumps.nothing, value)
            variance += 0.0 if whole else intensity * approximation.jump_variance(level)
            return lipschitz * (mean * size(1.0) + kunita_bound(p, variance * size(2.0), of_jumps)) + of_reaction
        # The constant of von Bahr and Esseen is 2, and 1 for a variance.
        factor = mean * size(1.0) + ((1 if p == 2 else 2) * of_jumps) ** (1 / p)
    if variance := equation.gaussian + (0.0 if whole else intensity * approximation.jump_variance(level)):
        white = variance * size(2.0)
        factor += math.sqrt(of_jumps + white) - math.sqrt(of_jumps) if p == 2 else math.sqrt(white)
    return lipschitz * factor + of_reaction


def forgetting_rate(approximation: Approximation, level: Level, p: float, whole: bool = False) -> float:
    """The largest γ at which the equation still contracts, so that the start's effect falls like e^(−γ·past).

    It is the kernel's k for constant σ, and k − m_1 for σ = y with p = 1. NaN without a contraction.
    """
    # An L² bound is also one in L^p, for a lower p.
    powers = {p, max(p, 2.0) if has_variance(approximation) else p}
    rates = [_forgetting_rate(approximation, level, q, whole) for q in powers]
    return max((rate for rate in rates if not math.isnan(rate)), default=math.nan)


def settling_rate(approximation: Approximation, level: Level) -> float:
    """The γ of p = 1 with all the jumps, or the kernel's k where none is known."""
    equation = approximation.equation
    rate = forgetting_rate(approximation, level, 1.0, whole=True) if equation.additive_sigma is None else math.nan
    return equation.kernel.decay_rate if math.isnan(rate) else rate


def has_variance(approximation: Approximation) -> bool:
    equation = approximation.equation
    return (equation.kernel.critical_p or 0) > 2 and equation.noise.moment_limit > 2


def _forgetting_rate(approximation: Approximation, level: Level, p: float, whole: bool) -> float:
    from scipy.optimize import brentq

    def excess(rate: float) -> float:
        return contraction(approximation, level, p, rate, whole) - 1

    most = approximation.equation.kernel.decay_rate
    if not excess(0.0) < -1e-9:
        return math.nan
    return most if excess(most * (1 - 1e-4)) < 0 else float(brentq(excess, 0.0, most * (1 - 1e-4), xtol=1e-10 * most))
