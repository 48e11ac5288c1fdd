"""Check the assumptions A1–A7 of the convergence theorems, for one equation and one exponent p.

Each check says whether its assumption holds, fails or cannot be checked, and why. docs/equations.md lists them.
"""

import math
from dataclasses import dataclass

import numpy as np

from convstudy.model.correlation import GaussianCorrelation
from convstudy.model.domain import BOX
from convstudy.model.equation import Equation, Term
from convstudy.model.space_time import FreeTerm
from convstudy.refusal import Inadmissible, number

HOLDS, FAILS, UNKNOWN = "holds", "fails", "not checkable"

MOST_P = 12.0
"""The highest p that is measured. Even for a normal D, |D|^12 has 2,900 times its squared mean as its variance."""

_WAIVED = "waived"
_TOO_HIGH = "Errors are measured for p ≤ {:g}, got p = {:g}: paths too rare for any sample carry a higher moment."
_LEBESGUE = "a drift, centring or replaced small jumps"
_CORRELATED = (
    " From here on G stands for the response G∗φ to one jump. The paper has no correlation; with a varying σ, "
    "Minkowski's inequality carries its bound over."
)
_TRIED_P = (2.0, 1.95, 1.75, 1.5, 1.25, 1.1, 1.0, 0.9, 0.75, 0.5)

_Verdict = tuple[str, str]


@dataclass(frozen=True)
class Finding:
    """Whether an assumption holds, fails or is not checkable, and why. A failure says what would be admissible."""

    name: str
    status: str
    reason: str

    @property
    def rules_out(self) -> bool:
        return self.status == FAILS


class Waived(Finding):
    """A failure that takes the theorems away, but leaves an error that can be measured."""

    rules_out = False


def check(equation: Equation, p: float, region_grows: bool = False) -> list[Finding]:
    """Return the findings for A1 to A7, in order. `region_grows` says that levels differ in their radius or past."""
    p = number("p", p, above=0)
    integrable, noise = _integrability(equation, p), _noise(equation, p, region_grows)
    far = _consequence(equation, integrable, "r1 tends to 0 as the radius grows")
    verdicts = [
        _free_term(equation),
        _lipschitz(equation),
        (HOLDS, f"G is measurable, and 0 unless s < t.{_CORRELATED if equation.correlation else ''}"),
        noise,
        integrable,
        _consequence(equation, integrable, "its integral over short time intervals is uniformly small"),
        (HOLDS, "No space is left out, so r1 is 0.") if equation.kernel.own_space and far[0] != FAILS else far,
    ]
    return [
        Waived(f"A{k}", FAILS, reason) if status == _WAIVED else Finding(f"A{k}", status, reason)
        for k, (status, reason) in enumerate(verdicts, start=1)
    ]


def best_findings(equation: Equation, region_grows: bool = False) -> tuple[float | None, list[Finding]]:
    """A p that no assumption rules out, with its findings. Else None, with those that have the fewest failures."""
    noise, kernel, tried = equation.noise, equation.kernel, []
    upper = min(2.0, noise.moment_limit, kernel.critical_p or 2.0)
    between = upper / 2 if noise.is_stable else (max(noise.index, kernel.least_p or 0.0) + upper) / 2
    for p in (between,) if noise.is_stable else (*_TRIED_P, between):
        tried.append(check(equation, p, region_grows))
        if not any(finding.rules_out for finding in tried[-1]):
            return p, tried[-1]
    return None, min(tried, key=lambda findings: sum(finding.rules_out for finding in findings))


def _varies_in_time(function: FreeTerm, dim: int) -> bool:
    """A formula says so itself. A Python function is compared with its values at time 0."""
    if function.depends_on_time is not None:
        return function.depends_on_time
    points = np.random.default_rng(0).uniform(-1, 1, (256, 1 + dim))
    times, places = 10 * points[:, 0] ** 3, 3 * points[:, 1:]
    return not np.array_equal(function(times, places), function(np.zeros(256), places), equal_nan=True)


def _free_term(equation: Equation) -> _Verdict:
    """A1: Y0 is independent of Λ, and bounded in L^p on [0, T] × R^d."""
    function, field = equation.free_function, equation.free_field
    if equation.stationary and _varies_in_time(function, equation.dim):
        return FAILS, (
            f"stationary=true needs a Y0 that is constant in time, and {function.key} makes it vary. "
            "Use a free_term without t, or stationary=false."
        )
    if equation.stationary and field and field.duration:
        return FAILS, "stationary=true needs a Y0 that is constant in time. Use free_field.duration=null."
    random = " The Gaussian field is independent of Λ and has bounded moments." if field else ""
    if function.constant is not None:
        return HOLDS, f"Y0's deterministic part is constant.{random}" if field else "Y0 is constant."
    near, far = (equation.region_of(radius, BOX).peak(function.given) for radius in (30.0, 3000.0))
    if not near.finite:
        return UNKNOWN, f"{function.key} is not finite near {near.where()}, so only a domain that avoids it will do."
    if not far.finite or far.size > 1.5 * near.size:
        return UNKNOWN, (
            f"{function.key} grows with |x|. A1 then holds only for Y0 cut off outside the simulated domain, "
            "and the theorems' constant grows with the radius."
        )
    size = max(near.size, far.size)
    return HOLDS, f"{function.key} is deterministic, and a numerical scan finds it bounded by {size:.4g}.{random}"


def _lipschitz(equation: Equation) -> _Verdict:
    """A2: σ is Lipschitz continuous."""
    sigma = equation.sigma
    if sigma.lipschitz is None:
        return UNKNOWN, "σ states no Lipschitz constant."
    if math.isinf(sigma.lipschitz):
        flaw = f": {sigma.growth.flaw}" if sigma.is_scanned and sigma.growth.flaw else ""
        return FAILS, (
            f"sigma{'.expr' if sigma.compiled_as == 'expr' else ''} is not Lipschitz{flaw}. A continuous σ of bounded "
            "slope is admissible, such as sin(y)+1, abs(y) or min(y^2,100)."
        )
    scanned = sigma.is_scanned and sigma.lipschitz == sigma.growth.lipschitz
    found = f"σ is Lipschitz with constant {sigma.lipschitz:.4g}{', by a numerical scan' if scanned else ''}."
    if reaction := equation.reaction_term:
        found += f" A scan finds the constant {reaction.lipschitz:.4g} for the reaction, which the paper does not have."
    return HOLDS, found


def _drifts(equation: Equation) -> bool:
    """Whether the noise has a drift, given as such or as the mean of the small jumps."""
    return bool(equation.drift or (equation.replaces_small_jumps and not equation.noise.symmetric))


def _needs_mean(equation: Equation) -> str:
    """What needs p ≥ 1, or nothing. Below 1, E|∫Y|^p is not bounded by ∫E|Y|^p, so Y must not be integrated."""
    if equation.reaction_term:
        return "a reaction"
    centred = equation.centered and not equation.noise.symmetric
    if centred or (_drifts(equation) and equation.sigma.constant is None):
        return _LEBESGUE
    return "a correlation with a varying σ" if equation.multiplies_field else ""


def kernel_keys(equation: Equation) -> str:
    """The keys that decide which powers of the kernel are integrable."""
    keys, correlation = f"kernel={equation.kernel.name} with dim={equation.dim}", equation.correlation
    if correlation is None:
        return keys
    order = f" of order {correlation.smoothness:g}" if math.isfinite(correlation.smoothness) else ""
    return f"{keys} and correlation={correlation.name}{order}"


def smoother_noise(equation: Equation) -> str:
    """A sentence on the correlation that would make every power of the kernel integrable, if there is one."""
    if equation.correlation is not None:
        return f" From correlation.order={equation.dim} on, every power is integrable."
    try:
        equation.kernel.with_correlation(GaussianCorrelation())
    except Inadmissible:
        return ""
    return " Noise that is correlated in space, as with correlation=gaussian, makes every power integrable."


def _admissible(equation: Equation) -> str:
    """The p that the noise and the kernel both allow, or why there is none."""
    noise, kernel, named = equation.noise, equation.kernel, kernel_keys(equation)
    # Each bound has its value, whether it excludes that value, and its cause.
    lower, open_below, below = max(
        (noise.index, True, "the small jumps"),
        (kernel.least_p or 0.0, True, named),
        (1.0 if _needs_mean(equation) else 0.0, False, _needs_mean(equation)),
    )
    upper, closed_above, above = min(
        (MOST_P, True, "sampling"),
        (noise.moment_limit, False, "the large jumps"),
        (math.inf if kernel.critical_p is None else kernel.critical_p, False, named),
    )
    low, high = f"{lower:.6g} {'<' if open_below else '≤'} p", f"{'≤' if closed_above else '<'} {upper:.6g}"
    if lower < upper:
        return f"Admissible is {low} {high}."
    return (
        f"No p is admissible: {low} is needed for {below}, and p {high} for {above}. "
        "Change one of the two, as by a lower noise.alpha or dim."
    )


def _noise(equation: Equation, p: float, region_grows: bool) -> _Verdict:
    """A4: Λ is symmetric or of finite variation, and ∫|z|^p π < ∞; with the conditions for the paper's outlook."""
    noise = equation.noise
    centred = equation.centered and not noise.symmetric
    if noise.moment_limit <= noise.index and not noise.is_stable:
        return FAILS, (
            f"∫|z|^p π is infinite for every p: the small jumps need p > {noise.index:g} and the large ones "
            f"p < {noise.moment_limit:g}. Tempered jumps are admissible, for instance with noise.decay > 0. "
            "For jumps without tempering, use noise=stable."
        )
    if not (noise.symmetric or noise.finite_variation or centred):
        return FAILS, (
            f"The noise is not symmetric and has infinite variation (α = {noise.index:g} ≥ 1). "
            "Admissible are α < 1, symmetric noise (noise.symmetric=true), or centered=true."
        )
    if centred and noise.moment_limit <= 1:
        return FAILS, "centered=true needs large jumps with a finite mean. Temper them, or use centered=false."
    if equation.stationary and equation.intensity and _varies_in_time(equation.intensity, equation.dim):
        return FAILS, "stationary=true needs a modulation that is constant in time. Use one without t."
    if noise.is_stable:
        return _stable_noise(equation, p, region_grows)
    admissible, averaging = _admissible(equation), _needs_mean(equation)
    needs = f"A{averaging[1:]} {'need' if averaging == _LEBESGUE else 'needs'}"
    for failed, problem in (
        (p > MOST_P, _TOO_HIGH.format(MOST_P, p)),
        (p <= noise.index, f"∫|z|^p π is infinite for p = {p:g}, as the small jumps have α = {noise.index:g}."),
        (p >= noise.moment_limit, f"∫|z|^p π is infinite for p = {p:g}, because of the large jumps."),
        (averaging and p < 1, f"{needs} p ≥ 1, got p = {p:g}."),
    ):
        if failed:
            return FAILS, f"{problem} {admissible}"
    if equation.gaussian and noise.moment_limit <= 2 and not equation.sigma.bounded:
        return UNKNOWN, "With a Gaussian part and an unbounded σ, a solution is known only if ∫z² π is finite."
    kind = "is symmetric" if noise.symmetric else "is centred" if centred else "has finite variation"
    extended = centred or _drifts(equation) or equation.gaussian or equation.intensity or equation.stationary
    return HOLDS, (
        f"The noise {kind}, and ∫|z|^p π is finite for p = {p:g}{'' if noise.exact else ', found numerically'}."
        + (" The paper proves its rates only for plain jumps at a constant intensity from time 0." if extended else "")
        + (" The paper covers p ≤ 2; the bound above that is convstudy's own." if p > 2 else "")
    )


def _stable_noise(equation: Equation, p: float, region_grows: bool) -> _Verdict:
    """A4 fails for every p. A norm exists all the same if p < α, or if no large jump reaches the difference."""
    alpha = equation.noise.index
    if p >= alpha and (region_grows or equation.sigma.constant is None):
        cause = "that only one level has makes" if region_grows else "acts on the difference, and makes"
        return FAILS, (
            f"With stable noise a large jump {cause} its norm infinite unless p < α = {alpha:g}, got p = {p:g}. "
            f"Use measure=quantile, a lower p such as p={0.4 * alpha:.2g}, or noise.max_jump."
        )
    if p > MOST_P:
        return FAILS, f"{_TOO_HIGH.format(MOST_P, p)} Use a lower p, or measure=quantile."
    return _WAIVED, (
        "Stable noise has no finite ∫|z|^p π, so the theorems do not apply; noise.max_jump would make them. "
        "What stands in for their bound and its rate comes from a scaling argument, and is not proved."
    )


def lacks_decay(equation: Equation) -> str:
    """Why the kernel cannot serve a stationary equation, or nothing."""
    kernel = equation.kernel
    if not equation.stationary or kernel.decay_rate > 0:
        return ""
    remedy = f"kernel.{kernel.decay_key} > 0" if kernel.decay_key else "one such as kernel=heat with kernel.damping > 0"
    return (
        f"stationary=true needs a kernel that decays exponentially in time, and kernel={kernel.name} shows no such "
        f"decay. Admissible is {remedy}."
    )


def _integrability(equation: Equation, p: float) -> _Verdict:
    """A5: ∫∫|G|^q is bounded for q = p, for q = 1 if Λ has a mean, and for q = 2 if it is partly Gaussian or p > 2."""
    kernel = equation.kernel
    if cause := lacks_decay(equation):
        return FAILS, cause
    least, critical = kernel.least_p, kernel.critical_p
    upper = "" if critical is None or math.isinf(critical) else f" < {critical:.6g}"
    known = critical is not None and least is not None
    remedies = {p: _admissible(equation) if known else "Try another p, or another kernel."}
    if (noise := equation.noise).is_stable:
        remedies = {noise.index: "Stable noise needs it finite for a solution to exist: change noise.alpha or dim."}
        remedies |= {p: "Use a lower p, or measure=quantile."} if p > noise.index else {}
    terms = equation.terms
    if p > 1 and not noise.symmetric:  # the mean of the jumps acts as a drift
        terms.append(Term(1.0, "Noise that is not symmetric needs it finite for p > 1: use symmetric noise."))
    if p > 2:  # the variance is a part of every higher moment
        terms.append(Term(2.0, "Every p > 2 needs it finite."))
    for q, remedy in sorted(terms, key=lambda term: term.power):
        remedies[q] = f"{remedies[q]} {remedy}" if q == 2 and q in remedies else remedies.get(q, remedy)

    numerical = kernel.is_probed or not known
    outside = [q for q in remedies if (critical is not None and q >= critical) or (least is not None and q <= least)]
    start = -math.inf if equation.stationary else 0.0
    found = {
        q: kernel.integral(q, equation.horizon, kernel.central_place, start=start)
        for q in (remedies if numerical and not outside else ())
    }
    if infinite := outside or [q for q, value in found.items() if math.isinf(value)]:
        q = infinite[0]
        remedy = remedies[q] if outside or q != p else "Try another p, or a kernel that is integrable."
        hint = smoother_noise(equation) if critical is not None and q >= critical else ""
        return FAILS, f"∫∫|G|^{q:g} is infinite for {kernel_keys(equation)}. {remedy}{hint}"
    finite = " and ".join(f"∫∫|G|^{q:g}" for q in remedies) + (" are finite" if len(remedies) > 1 else " is finite")
    if not numerical:
        return (
            HOLDS,
            f"{finite}: the {'correlated ' if equation.correlation else ''}kernel admits {least:.6g} < p{upper}.",
        )
    if unresolved := [q for q, value in found.items() if math.isnan(value)]:
        if known and kernel.critical_p_is_given and kernel.convolution:
            return HOLDS, f"{finite}, going by the stated kernel.p_limit."
        return UNKNOWN, f"Quadrature could not settle whether ∫∫|G|^{unresolved[0]:g} is finite."
    if not kernel.convolution:
        return UNKNOWN, f"{finite} at t = {equation.horizon:g}, x = 0, but the sup over all t and x can't be checked."
    return HOLDS, f"{finite}, by quadrature."


def _consequence(equation: Equation, integrable: _Verdict, claim: str) -> _Verdict:
    """A6 and A7 follow from A5 for a convolution kernel: see the remark after equation (rN1)."""
    if lacks_decay(equation):
        return UNKNOWN, "It would follow from A5, which stationary=true takes only with exponential decay in time."
    if integrable[0] == FAILS:
        return FAILS, "It needs the integral in A5 to be finite. A5 gives the admissible values."
    if integrable[0] == HOLDS:
        is_one = "is" if equation.kernel.convolution else "is a sum of images of"
        return HOLDS, f"G {is_one} a convolution kernel that satisfies A5, so {claim}."
    return UNKNOWN, "It holds if |G| is below a convolution kernel that satisfies A5, which can't be checked."
