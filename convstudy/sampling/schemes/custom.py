"""A series from the user's own function H(r, V) and law F of the mark V.

Its moments between two levels come from quadrature over r and V. So does the check that it has the noise's measure.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from convstudy.formulas.latex import function_latex
from convstudy.formulas.python_functions import call_on_arrays
from convstudy.model.noises.base import Noise
from convstudy.model.noises.profile import TO_CHEBYSHEV, panel_points
from convstudy.numerics.arrays import Floats
from convstudy.numerics.power_integrals import gauss_points
from convstudy.refusal import Inadmissible, InputError
from convstudy.sampling.schemes.base import Jumps, Scheme

# ∫_{−1}^1 of the Chebyshev polynomials, and from them the Clenshaw–Curtis weights.
_WEIGHTS = np.array([0.0 if k % 2 else 2 / (1 - k * k) for k in range(17)]) @ TO_CHEBYSHEV
_LOGITS = np.concatenate([np.arange(-36, -12, 3.0), np.arange(-12, 12, 0.5), np.arange(12, 37, 3.0)])


@dataclass(frozen=True)
class CustomSeries(Scheme):
    """Your own series: the terms H(r, V) for the arrivals r up to `n`, with V drawn from F.

    They must have the noise's measure, π(A) = ∫_0^∞ P(H(r, V) ∈ A) dr, which is checked to 1% at three sizes.

    Parameters
    ----------
    H : callable
        The signed size H(r, v) of a term, or 0 for no jump.
    F : scipy.stats distribution
        The law of the mark V, with its parameters set.

    Examples
    --------
    >>> import convstudy as cs
    >>> import numpy as np
    >>> from scipy import stats
    >>> series = cs.CustomSeries(H=lambda r, v: v * np.exp(-r / 2) / 2, F=stats.expon())
    >>> equation = cs.Equation(cs.HeatKernel(), cs.Gamma(c=2.0, decay=2.0))
    >>> atoms = cs.sample(equation, series, cs.Level(n=20, radius=2.0), seed=0)
    """

    name: ClassVar[str] = "custom"
    H: Callable[..., Any]
    F: Any

    def __post_init__(self) -> None:
        if not callable(self.H):
            raise InputError(f"The series' H must be a function H(r, v), got {self.H!r}. Try lambda r, v: v / (1 + r).")
        try:
            usable = bool(np.isfinite(self.F.ppf(0.25)) and np.isfinite(self.F.isf(0.25)))
        except (AttributeError, TypeError, ValueError):
            usable = False
        if not usable:
            raise InputError(
                f"The series' F must be a scipy.stats distribution with valid parameters, got {self.F!r}. "
                "Try scipy.stats.expon()."
            )

    def latex(self) -> str:
        return rf"\mathrm{{series}}:\ {function_latex(self.H, 'r, V')},\ r \leq N"

    def _jumps(self, noise: Noise) -> Jumps:
        jumps = _CustomJumps(noise, self)
        jumps.check()
        return jumps


class _CustomJumps(Jumps):
    marks = 1

    def __init__(self, noise: Noise, series: CustomSeries) -> None:
        super().__init__(noise)
        self._series = series
        self._known: dict[tuple[float | None, float, float], float] = {}

    def sizes(self, arrival: Floats, uniforms: Floats) -> Floats:
        return self._terms(arrival, np.asarray(self._series.F.ppf(uniforms[:, 0]), dtype=float))

    def count(self, value: float) -> float:
        return self.moment(0.0, 0.0, value)

    def moment(self, q: float, coarse: float, fine: float) -> float:
        if (q, coarse, fine) not in self._known:
            self._known[q, coarse, fine] = self._moment(q, coarse, fine) if coarse < fine else 0.0
        return self._known[q, coarse, fine]

    def mean(self, coarse: float, fine: float) -> float:
        if self.noise.symmetric and (coarse, fine) == (0, math.inf):
            return 0.0
        if self.noise.sign:
            return self.noise.sign * self.moment(1.0, coarse, fine)
        if (None, coarse, fine) not in self._known:
            self._known[None, coarse, fine] = self._two_sided_mean(coarse, fine) if coarse < fine else 0.0
        return self._known[None, coarse, fine]

    def rate(self, theta: float) -> None:
        return None

    @cached_property
    def law(self) -> str:
        """Exponential if doubling N takes ever more off the logarithm of what is left."""
        if super().law == "power":
            return "power"
        first = self.noise.mass(1e-3 * self._typical_size)
        moments = [self.moment(1.0, k * first, 2 * k * first) for k in (1, 2, 4)]
        if min(moments) == 0:
            return "exponential"
        return "exponential" if math.log(moments[1] / moments[2]) > 1.5 * math.log(moments[0] / moments[1]) else "power"

    def check(self) -> None:
        """Compare with π. The test function min(|z|/x, 1)⁴ counts the jumps above x, and is easier to integrate."""
        noise = self.noise
        for x in self._typical_size * np.array([1.0, 0.1, 0.01]):
            expected = noise.mass(x) + noise.moment(4.0, 0.0, x) / x**4
            found = self._integral(lambda z, x=x: np.minimum(np.abs(z) / x, 1.0) ** 4, 0.0, math.inf)
            if not abs(found / expected - 1) < 0.01:
                hint = "" if noise.sign else " For LePage's series of a two-sided noise, invert one side's tail at r/2."
                raise Inadmissible(
                    f"The scheme's H and F must reproduce the noise's measure, but they give {found / expected:.3g} "
                    f"times its rate of jumps above about {x:.3g}. Correct H or F.{hint}"
                )
        low, high = self._typical_size / 100, self._typical_size * 10
        found = self._integral(lambda z: z * ((low < np.abs(z)) & (np.abs(z) <= high)), 0.0, math.inf)
        if abs(found - noise.mean(low, high)) > 0.05 * noise.moment(1.0, low, high):
            raise Inadmissible(
                f"The scheme's H and F must reproduce the signs of the noise's jumps, but their mean over {low:.3g} < "
                f"|z| ≤ {high:.3g} is {found:.3g} in place of {noise.mean(low, high):.3g}. Correct H or F."
            )

    @cached_property
    def _typical_size(self) -> float:
        """The largest size on a log scale at which the jumps are not yet rare beside those a decade smaller."""
        sizes = 10.0 ** np.arange(30, -31, -1)
        masses = [self.noise.mass(size) for size in sizes]
        start = 0 if self.noise.moment_limit == math.inf else 30
        return next(
            (float(sizes[i]) for i in range(start, 60) if masses[i] > 0 and masses[i] > 1e-3 * masses[i + 1]), 1.0
        )

    def _moment(self, q: float, coarse: float, fine: float) -> float:
        whole = self.noise.moment(q)
        if fine == math.inf and (coarse == 0 or math.isinf(self.noise.moment(q, 0.0, 1.0))):
            return whole
        if coarse == 0 and q >= self.noise.moment_limit:
            return math.inf
        between = self._integral(lambda z: np.abs(z) ** q * (z != 0), coarse, fine)
        if fine == math.inf and whole < math.inf:
            # For q near the index, terms beyond the quadrature's reach count; the noise knows their sum.
            rest = whole - self.moment(q, 0.0, coarse)
            return rest if rest - between > 1e-3 * whole else between
        return between

    def _two_sided_mean(self, coarse: float, fine: float) -> float:
        mean = self._integral(lambda z: z, coarse, fine)
        # Below the quadrature's accuracy the two sides balance.
        return 0.0 if self.noise.symmetric and abs(mean) < 1e-3 * self.moment(1.0, coarse, fine) else mean

    def _terms(self, arrival: Floats, mark: Floats) -> Floats:
        sizes = call_on_arrays(self._series.H, "The series' H", arrival, mark)
        bad = np.flatnonzero(~np.isfinite(sizes))
        if bad.size:
            raise InputError(
                f"The series' H must be finite, but H({arrival[bad[0]]:.6g}, {mark[bad[0]]:.6g}) is {sizes[bad[0]]}. "
                "Let it return 0 where there is no jump."
            )
        return sizes

    @cached_property
    def _mark_rule(self) -> tuple[Floats, Floats]:
        """Marks and their weights: F's atoms, or else Gauss points in the logit of F, which reach into both tails."""
        law = self._series.F
        logits, weights = (array.ravel() for array in gauss_points(_LOGITS[:-1], _LOGITS[1:]))
        tail = 1 / (1 + np.exp(np.abs(logits)))
        with np.errstate(all="ignore"):
            marks = np.where(logits < 0, law.ppf(tail), law.isf(tail)).astype(float)
        usable = np.isfinite(marks)
        if hasattr(law, "pmf"):
            atoms = np.unique(marks[usable])
            if law.pmf(atoms).sum() > 1 - 1e-9:
                return atoms, law.pmf(atoms)
        return marks[usable], (weights * tail * (1 - tail))[usable]

    def _integral(self, function: Callable[..., Floats], coarse: float, fine: float) -> float:
        """∫_coarse^fine E function(H(r, V)) dr: for each mark, adaptively in s = log(r − coarse), since H may jump."""
        marks, weights = self._mark_rule
        last = math.log(min(fine - coarse, 1e24 * max(coarse, 1.0)))
        first = min(last, math.log(max(coarse, 1e-3))) - 24
        edges = np.linspace(first, last, math.ceil((last - first) / 5) + 1)
        mark, a, b = (
            np.repeat(np.arange(marks.size), edges.size - 1),
            np.tile(edges[:-1], marks.size),
            np.tile(edges[1:], marks.size),
        )
        total, magnitude = 0.0, 0.0
        for depth in range(30, -1, -1):
            steps = np.exp(panel_points(a, b))
            sizes = self._terms(coarse + steps.ravel(), np.repeat(marks[mark], steps.shape[1])).reshape(steps.shape)
            values = function(sizes) * steps * (weights[mark] * (b - a) / 2)[:, None]
            pieces = np.einsum("pj,j->p", values, _WEIGHTS)
            error = np.abs(np.einsum("pj,ij->pi", values, TO_CHEBYSHEV[-2:])).sum(axis=1)
            rough = (error > 1e-7 * (magnitude + np.abs(pieces).sum())) & (depth > 0) & (a.size < 200_000)
            total, magnitude = total + pieces[~rough].sum(), magnitude + np.abs(pieces[~rough]).sum()
            if not rough.any():
                break
            middle = (a + b)[rough] / 2
            mark, a, b = np.tile(mark[rough], 2), np.append(a[rough], middle), np.append(middle, b[rough])
        return float(total)
