"""A density of jump sizes z > 0, resolved numerically: its moments, its inverse tail and tilted draws."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.polynomial import chebyshev

from convstudy.model.noises.inverse_tail import SMALLEST, TO_CHEBYSHEV, InverseTail, panel_points, tabulate
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.power_integrals import gauss_points, log_size, power_integral, power_quantile
from convstudy.refusal import InputError

# Panel edges in log z, from 1e-60 to 1e60. They are close where users put bumps and steps, so that none is missed.
_GRID = np.concatenate([np.arange(-138, -14, 2.0), np.arange(-14, 14, 1 / 16), np.arange(14, 139, 2.0)])
_MOST_PANELS = 20_000
_SCAN_POINTS = 2**18  # between the sizes 1e-6 and 1e6, and an eighth as many over all sizes
_AROUND = np.append(0.0, np.outer([-1, 1], np.geomspace(1e-14, 1e-2, 25)))  # a landmark, in log z


@dataclass(frozen=True)
class Part:
    """One component of a mixture: its mass, and how uniforms become its sizes."""

    mass: float
    draw: Callable[[Floats], Floats]


def choose(masses: Sequence[float], u: Floats) -> tuple[np.ndarray, Floats]:
    """Pick components in proportion to their masses. What the choice leaves of each uniform is uniform again."""
    ends = np.cumsum([0.0, *masses])
    ends /= ends[-1]
    picked = np.minimum(np.searchsorted(ends, u, side="right") - 1, len(masses) - 1)
    return picked, np.clip((u - ends[picked]) / np.diff(ends)[picked], 2.0**-53, 1 - 2.0**-53)


def draw_mixture(parts: Sequence[Part], u: Floats) -> Floats:
    """Draw sizes from a mixture, one for each uniform."""
    picked, rest = choose([part.mass for part in parts], u)
    sizes = np.empty(len(u))
    for index, part in enumerate(parts):
        sizes[picked == index] = part.draw(rest[picked == index])
    return np.clip(sizes, SMALLEST, 1 / SMALLEST)


class Profile:
    """Panels in s = log z on each of which the weight z·density(z) is smooth, and a power law beyond either end.

    The weight falls like z^(−lower) near 0 and like z^(−upper) far out; lower = −inf and upper = inf mean faster
    than any power. `landmarks` are sizes near which the density has narrow features, and `scan` searches for more.
    Every value that enters a result is compared with its panel's polynomial, so all results are of one measure.
    """

    def __init__(
        self,
        density: Callable[[Floats], Floats],
        landmarks: Iterable[float] = (),
        key: str = "noise",
        scan: bool = False,
    ) -> None:
        self._density, self._key = density, key
        grid = self._usable_grid()
        self.lower = self._exponent(grid[0], grid[0] + 20, -math.inf)
        end, self.upper = self._far_end(grid)
        marks = np.array([math.log(z) for z in landmarks if z > 0 and grid[0] < math.log(z) < end])
        edges = np.union1d(grid[grid <= end], self._steps(marks))
        if scan:
            # A formula may be 0/0 at a landmark itself, which does no harm as long as no node falls there.
            close = (marks[:, None] + _AROUND).ravel()
            scanned = np.append(_scan_points(grid[0], end), close[np.isfinite(self._values(close))])
            self._resolve(np.union1d(edges, marks + 1.3e-11), scanned)
            self._require_width()
        else:
            self._resolve(np.union1d(edges, marks), np.empty(0))
        self._at_ends = self._log_weight(self.edges[[0, -1]])
        self._nodes, self._terms = self._quadrature(self.edges[:-1], self.edges[1:])

    @property
    def sizes(self) -> Floats:
        """Sizes that show every feature of the density."""
        return np.exp(self._nodes.ravel())

    def moment(self, q: float, low: float = 0.0, high: float = math.inf) -> float:
        """∫_low^high z^q density(z) dz; inf if it diverges."""
        a, b = log_size(low), log_size(high)
        return self._inner_moment(q, a, b) + sum(power_integral(*end) for end in self._ends(q, a, b))

    def tilted(self, q: float, low: float = 0.0, high: float = math.inf) -> list[Part]:
        """The measure z^q density(z) dz on (low, high), as a mixture to draw from. Parts without mass are left out."""
        a, b = log_size(low), log_size(high)
        parts = [Part(power_integral(*end), partial(_draw_power, *end[:3])) for end in self._ends(q, a, b)]
        mass = self._inner_moment(q, a, b)
        if mass > 0:
            edges = np.unique(np.clip(self.edges, a, b))
            table = tabulate(lambda s: np.exp(self._log_checked(s) + q * s - math.log(mass)), edges, 0.0, 1e-8, 1e-17)
            parts.append(Part(mass, partial(_draw_table, table)))
        return [part for part in parts if part.mass > 0]

    @cached_property
    def inverse_tail(self) -> InverseTail:
        """r ↦ the z with ∫_z^∞ density = r, to about 1e-11 relative."""
        above = self.moment(0, math.exp(self.edges[-1])) if self.upper < math.inf else 0.0
        return replace(
            tabulate(self._checked, self.edges, above, 2e-12, 0.0),
            lower=(math.exp(self._at_ends[0]), self.lower) if self.lower > -math.inf else None,
            upper=self.upper if self.upper < math.inf else None,
        )

    def _ends(self, q: float, a: float, b: float) -> list[tuple[float, float, float, float]]:
        """The arguments of `power_integral` for the shares of (a, b) beyond the panels."""
        first, last = float(self.edges[0]), float(self.edges[-1])
        ends = []
        if self.lower > -math.inf:
            ends.append((q - self.lower, a, min(b, first), self._at_ends[0] + self.lower * first))
        if self.upper < math.inf:
            ends.append((q - self.upper, max(a, last), b, self._at_ends[1] + self.upper * last))
        return ends

    def _inner_moment(self, q: float, a: float, b: float) -> float:
        left, right = np.maximum(self.edges[:-1], a), np.minimum(self.edges[1:], b)
        whole = (left == self.edges[:-1]) & (right == self.edges[1:])
        cut = (left < right) & ~whole
        pieces = [(self._nodes[whole], self._terms[whole])]
        if cut.any():
            pieces.append(self._quadrature(left[cut], right[cut]))
        with np.errstate(over="ignore"):
            return float(sum(np.exp(terms + q * nodes).sum() for nodes, terms in pieces))

    def _quadrature(self, a: Floats, b: Floats) -> tuple[Floats, Floats]:
        """Nodes, and the logarithms of the terms at them: z^q alone may overflow where the product does not."""
        nodes, weights = gauss_points(a, b)
        return nodes, self._log_checked(nodes) + np.log(weights)

    def _values(self, s: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return self._density(np.exp(s).ravel()).reshape(s.shape)

    def _weight(self, s: Floats) -> Floats:
        values = self._values(s)
        bad = ~(np.isfinite(values) & (values >= 0))
        if bad.any():
            worst = np.argmin(np.abs(s[bad]))
            raise InputError(
                f"{self._key} must be a finite density that is nowhere negative, but at |z| = "
                f"{math.exp(s[bad][worst]):.6g} it is {values[bad][worst]:.6g}. "
                "Correct the formula, or restrict its range."
            )
        return values * np.exp(s)

    def _log_weight(self, s: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self._weight(s))

    def _checked(self, s: Floats) -> Floats:
        """The weight, unless it shows a feature that the panels lack: one rule would count it, and another not."""
        weight = self._weight(s)
        surprise = self._surprise(s.ravel(), weight.ravel())
        if (surprise > 1e3).any():
            raise self._too_narrow(s.ravel()[surprise.argmax()])
        return weight

    def _log_checked(self, s: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self._checked(s))

    def _panel(self, s: Floats) -> Ints:
        return np.clip(np.searchsorted(self.edges, s, side="right") - 1, 0, self.edges.size - 2)

    def _surprise(self, s: Floats, weight: Floats) -> Floats:
        """How far the weight is from its panel's polynomial, in units of what the panel leaves open."""
        panel = self._panel(s)
        a, b = self.edges[panel], self.edges[panel + 1]
        fitted = chebyshev.chebval(np.clip((2 * s - a - b) / (b - a), -1, 1), self._series[:, panel], tensor=False)
        # At a step, rounding decides on which side of an edge a point falls.
        inside = np.minimum(s - a, b - s) > 1e-15 * (1 + np.abs(s))
        with np.errstate(over="ignore"):
            return np.where(inside, np.abs(weight - fitted) / self._slack[panel], 0.0)

    def _steps(self, marks: Floats) -> Floats:
        """Edges at, and just beside, the marks at which the density jumps.

        A step on the edge of a wide panel would lie inside it for one rule and outside for another, by rounding alone.
        """
        sides = marks[:, None] + np.outer(3e-15 + 5e-16 * np.abs(marks), [-1, 1])
        values = np.nan_to_num(self._values(sides), posinf=0, neginf=0)
        steps = marks[np.ptp(values, axis=1) > 1e-3 * values.max(axis=1)]
        return (steps[:, None] + np.outer(1e-12 * (1 + np.abs(steps)), [-1, 0, 1])).ravel()

    def _resolve(self, edges: Floats, scanned: Floats) -> None:
        """Refine the panels until they agree with the weight at `scanned` and at their own Gauss nodes."""
        at_scanned = self._weight(scanned)
        for _ in range(30):
            self.edges = self._refine(edges)
            a, b = self.edges[:-1], self.edges[1:]
            weight = self._weight(panel_points(a, b))
            self._series = np.einsum("pj,ij->ip", weight, TO_CHEBYSHEV)
            self._slack = 1e-9 * weight.max(axis=1) + 1e3 * _allowed_error(a, b, weight)
            nodes = gauss_points(a, b)[0].ravel()
            s = np.append(scanned, nodes)
            surprise = self._surprise(s, np.append(at_scanned, self._weight(nodes)))
            missed = np.flatnonzero(surprise > 1)
            if not missed.size:
                return
            worst = s[missed[np.argsort(-surprise[missed])]]
            edges = np.union1d(self.edges, worst[np.unique(self._panel(worst), return_index=True)[1]])
        raise self._too_narrow(worst[0])

    def _require_width(self) -> None:
        """Refuse mass that lies in panels so narrow that floats can't resolve the weight on them."""
        a, b = self.edges[:-1], self.edges[1:]
        errors = np.abs(self._series[-3:]).max(axis=0) * (b - a)
        masses = np.abs(self._series[0]) * (b - a)
        for k in np.flatnonzero((errors > 1e-5 * masses) & (errors > 1e-250)):
            if errors[k] > 1e-5 * masses[(b > a[k] - 1) & (a < b[k] + 1)].sum():
                raise self._too_narrow(a[k])

    def _too_narrow(self, s: float) -> InputError:
        return InputError(
            f"{self._key} has a peak or a gap near |z| = {math.exp(s):.6g} that is too narrow to be resolved. "
            "Widen it, or use noise=compound_poisson for jumps of nearly one size."
        )

    def _usable_grid(self) -> Floats:
        """The grid, less the ends at which the formula overflows although the measure is sound."""
        values = self._values(_GRID)
        sound = np.flatnonzero(np.abs(values) < 1e250)
        if not sound.size:
            return _GRID
        first, last = sound[0], sound[-1]
        first_is_end = _GRID[first] < -40 or values[first] == 0
        last_is_end = _GRID[last] > 40 or values[last] < 1e-100
        return _GRID[first if first_is_end else 0 : last + 1 if last_is_end else None]

    def _exponent(self, s: float, other: float, if_zero: float) -> float:
        """The κ for which the weight is like z^(−κ) between two points."""
        here, there = self._log_weight(np.array([s, other]))
        if min(here, there) == -math.inf:
            return if_zero
        return round(float((there - here) / (s - other)), 12) + 0.0

    def _far_end(self, grid: Floats) -> tuple[float, float]:
        """Where the panels end, and the exponent beyond. A steep power law underflows before the grid ends."""
        values = self._values(grid)
        alive = np.flatnonzero(values > 1e-250)
        if alive.size:
            end = float(grid[alive[-1]])
            near, far = self._exponent(end, end - 2, math.inf), self._exponent(end - 2, end - 4, math.inf)
            ran_out = values[alive[-1]] < 1e-100 or (end == grid[-1] and end > 40)
            if ran_out and (end == _GRID[-1] or abs(near - far) < 1e-6):
                return end, self._exponent(end, end - 20 if end > 60 else end - 2, math.inf)
        return float(grid[-1]), math.inf

    def _refine(self, edges: Floats) -> Floats:
        """Halve panels until the weight is a polynomial on each, or the panel is too narrow to matter."""
        a, b = edges[:-1], edges[1:]
        while a.size:
            weight = self._weight(panel_points(a, b))
            error = np.abs(np.einsum("pj,ij->pi", weight, TO_CHEBYSHEV[-3:])).max(axis=1)
            rough = error > _allowed_error(a, b, weight)
            a, b = a[rough], b[rough]
            middle = (a + b) / 2
            edges = np.append(edges, middle)
            if edges.size > _MOST_PANELS:
                raise InputError(
                    f"{self._key} must be piecewise smooth, but near |z| = {math.exp(np.median(middle)):.3g} it "
                    "oscillates or is lost in round-off. Write it without cancellation: -expm1(-z) for 1 - exp(-z)."
                )
            a, b = np.append(a, middle), np.append(middle, b)
        return np.unique(edges)


def _allowed_error(a: Floats, b: Floats, weight: Floats) -> Floats:
    """What a panel's polynomial may miss. Rounding log z counts for more on a narrow panel."""
    return (1e-13 + 2e-15 * np.abs(a)) / np.minimum(b - a, 1) * weight.max(axis=1) + 1e-290 * (1 + np.exp(b))


def _scan_points(first: float, last: float) -> Floats:
    """Values of log z, kept off round sizes."""
    steps = (np.arange(_SCAN_POINTS) + 0.382) / _SCAN_POINTS
    s = np.append(28 * steps - 14, first + (last - first) * steps[::8])
    return s[(first < s) & (s < last)]


def _draw_power(k: float, a: float, b: float, u: Floats) -> Floats:
    return np.exp(np.minimum(power_quantile(k, a, b, u), 700.0))


def _draw_table(table: InverseTail, u: Floats) -> Floats:
    return table(u * table.total)
