"""Numerical moments and sampling for a density of jump sizes z > 0.

A `Profile` cuts the axis of log z into panels on which the density is a polynomial to rounding. Gauss's rule on them
gives moments. An `InverseTail` tabulates the inverse of T(z) = ∫_z^∞ density, which turns arrivals into jump sizes.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.polynomial import chebyshev

from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.power_integrals import gauss_points, log_size, power_integral, power_quantile
from convstudy.refusal import InputError

SMALLEST = 1e-300
"""Sizes below this count as underflow, and so as no jump."""

POINTS = np.cos(np.linspace(0, np.pi, 17))
"""Chebyshev points from 1 down to −1. They include both ends, so no step in a density can hide beside one."""
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(POINTS, 16))
_TO_TAILS = -chebyshev.chebvander(POINTS, 17) @ chebyshev.chebint(TO_CHEBYSHEV, lbnd=1)
_TO_TAILS[0] = 0.0

Evaluator = Callable[[Floats, Floats, Floats, Floats], Floats]


def panel_points(a: Floats, b: Floats) -> Floats:
    """The Chebyshev points of each panel (a, b), a row each, from b down to a."""
    return (a + b)[:, None] / 2 + (b - a)[:, None] / 2 * POINTS


def evaluate(knots: Floats, nodes: Floats, coefficients: Floats, y: Floats) -> Floats:
    """The piecewise polynomial at y ≥ knots[0]. Piece i starts at knots[i] and is in Newton's form in y − knots[i]."""
    piece = np.maximum(np.searchsorted(knots, y, side="right") - 1, 0)
    return _newton(nodes[piece], coefficients[piece], (y - knots[piece])[:, None])[:, 0]


@dataclass(frozen=True, eq=False)
class InverseTail:
    """r ↦ the size z with T(z) = ∫_z^∞ density = r, as a piecewise polynomial of log z in log T.

    Beyond the table the density is continued as a power of z.
    """

    knots: Floats
    nodes: Floats
    coefficients: Floats
    total: float
    """T at the smallest size in the table."""
    lower: tuple[float, float] | None = None
    """(w, κ) if z·density goes on like w·(z/z₀)^(−κ) below the table's smallest size z₀."""
    upper: float | None = None
    """κ if T goes on like z^(−κ) above the table."""

    def __call__(self, r: Floats, evaluator: Evaluator = evaluate) -> Floats:
        """The sizes for a flat array r > 0; 0 where r exceeds the whole mass or the size underflows."""
        with np.errstate(all="ignore"):
            y = np.log(r)
            inside = np.clip(y, self.knots[0], np.log(self.total))
            s = evaluator(self.knots, self.nodes, self.coefficients, inside)
            if self.upper is not None:
                s = np.minimum(s + np.maximum(inside - y, 0) / self.upper, -np.log(SMALLEST))
            beyond = np.flatnonzero(r > self.total)
            if beyond.size:
                deep = s[beyond] - self._depth(r[beyond] - self.total)
                s[beyond] = np.where(deep >= np.log(SMALLEST), deep, -np.inf)
            return np.exp(s, out=s)

    def _depth(self, mass: Floats) -> Floats:
        """How far below the table, in log z, the tail has grown by `mass`."""
        if self.lower is None:
            return np.full_like(mass, np.inf)
        weight, exponent = self.lower
        if exponent == 0:
            return mass / weight
        return np.log1p(np.maximum(exponent * mass / weight, -1)) / exponent


def tabulate(
    weight: Callable[[Floats], Floats], edges: Floats, above: float, tolerance: float, least: float
) -> InverseTail:
    """Invert T(s) = above + ∫_s^edges[−1] weight, where weight is smooth on each panel and s = log z.

    Panels are halved until the error in s is below `tolerance`, or below what rounding T alone causes.
    Tails below `least` times the total are not resolved.
    """
    a, b = edges[:-1], edges[1:]
    with np.errstate(all="ignore"):
        partial = _partial_masses(weight, a, b)
        tails = above + np.append(np.cumsum(partial[::-1, -1])[::-1], 0.0)
        total, tail = float(tails[0]), tails[1:]
        smallest = max(least * total, 1e-280 * min(total, 1.0))
        pieces = []
        while True:
            matters = (partial[:, -1] > 1e-17 * tail) & (tail + partial[:, -1] > smallest)
            a, b, tail, partial = a[matters], b[matters], tail[matters], partial[matters]
            base = np.maximum(tail, 1e-20 * smallest)
            knots, y, s = np.log(base), np.log1p(partial / base[:, None]), panel_points(a, b)
            nodes, coefficients = y[:, ::2].copy(), _divided_differences(y[:, ::2], s[:, ::2])
            error = np.abs(_newton(nodes, coefficients, y[:, 1::2]) - s[:, 1::2]).max(axis=1)
            rounding = 4e-16 * (1 + np.abs(knots)) / y[:, -1]
            # Where the tail ends at 0, the points leave a gap in log T that no check would see.
            good = (error <= tolerance + np.minimum(rounding, 0.01) * (b - a)) & (np.diff(y).max(axis=1) < 1)
            flat = ~good & ((b - a < tolerance) | (rounding > 1))
            nodes[flat], coefficients[flat] = 0.0, 0.0
            coefficients[flat, 0] = (a + b)[flat] / 2
            done = good | flat
            pieces.append((b[done], knots[done], nodes[done], coefficients[done]))
            if done.all():
                break
            a, b, tail, half = a[~done], b[~done], tail[~done], partial[~done, 8]
            middle = (a + b) / 2
            a, b, tail = np.append(a, middle), np.append(middle, b), np.append(tail + half, tail)
            partial = _partial_masses(weight, a, b)
    ends, knots, nodes, coefficients = (np.concatenate(column) for column in zip(*pieces, strict=True))
    order = np.argsort(-ends)
    return InverseTail(np.maximum.accumulate(knots[order]), nodes[order], coefficients[order], total)


def _partial_masses(weight: Callable[[Floats], Floats], a: Floats, b: Floats) -> Floats:
    """∫ weight from each Chebyshev point of a panel up to its end b."""
    # einsum, unlike a BLAS product, rounds alike on any number of threads.
    return np.maximum(np.einsum("pj,ij->pi", weight(panel_points(a, b)), _TO_TAILS), 0) * (b - a)[:, None] / 2


def _divided_differences(nodes: Floats, values: Floats) -> Floats:
    table = values.copy()
    for k in range(1, table.shape[1]):
        table[:, k:] = (table[:, k:] - table[:, k - 1 : -1]) / (nodes[:, k:] - nodes[:, :-k])
    return table


def _newton(nodes: Floats, coefficients: Floats, y: Floats) -> Floats:
    value = coefficients[:, -1:]
    for k in range(coefficients.shape[1] - 2, -1, -1):
        value = coefficients[:, k : k + 1] + (y - nodes[:, k : k + 1]) * value
    return value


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
    """Draw sizes from a mixture, one for each uniform. A mixture without parts gives zeros."""
    if not parts:
        return np.zeros(len(u))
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
        self._last_range: tuple[tuple[float, float], list[tuple[Floats, Floats]]] | None = None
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

    @property
    def masses(self) -> Floats:
        """The mass of each panel."""
        return np.asarray(np.exp(self._terms).sum(axis=1))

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
            # Far out, most panels have no mass that a float could add to the rest.
            (heavy,) = np.nonzero((self._terms + q * self._nodes).max(axis=1) > math.log(mass) - 100)
            edges = np.unique(np.clip(self.edges[: heavy[-1] + 3 if len(heavy) else None], a, b))
            if edges[-1] == b:  # the tail ends at 0 there, and `tabulate` would halve its way to it one step at a time
                steps = (b - edges[-2]) * 0.5 ** np.arange(1, 30)
                edges = np.union1d(edges, b - steps[steps > 0.5e-8])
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
        known = self._last_range  # several moments of one range are usually asked for in a row
        if known is None or known[0] != (a, b):
            known = self._last_range = (a, b), self._pieces(a, b)
        with np.errstate(over="ignore"):
            return float(sum(np.exp(terms + q * nodes).sum() for nodes, terms in known[1]))

    def _pieces(self, a: float, b: float) -> list[tuple[Floats, Floats]]:
        """The `_quadrature` of the whole panels within (a, b), and that of the parts of others."""
        left, right = np.maximum(self.edges[:-1], a), np.minimum(self.edges[1:], b)
        whole = (left == self.edges[:-1]) & (right == self.edges[1:])
        cut = (left < right) & ~whole
        pieces = [(self._nodes[whole], self._terms[whole])]
        return [*pieces, self._quadrature(left[cut], right[cut])] if cut.any() else pieces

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
                "Correct the formula, restrict its range, or write it so that nothing in it cancels or overflows there."
            )
        return values * np.exp(s)

    def _log_weight(self, s: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self._weight(s))

    def _checked(self, s: Floats) -> Floats:
        """The weight, unless it shows a feature that the panels lack: one rule would count it, and another not."""
        weight = self._weight(s)
        surprise = self._surprise(s, weight)
        if (surprise > 1e3).any():
            raise self._too_narrow(s.ravel()[surprise.argmax()])
        return weight

    def _log_checked(self, s: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self._checked(s))

    def _panel(self, s: Floats) -> Ints:
        return np.clip(np.searchsorted(self.edges, s, side="right") - 1, 0, self.edges.size - 2)

    def _surprise(self, s: Floats, weight: Floats) -> Floats:
        """How far the weight is from its panel's polynomial, in units of what the panel leaves open.

        Each row of s lies in one panel. The result is flat.
        """
        panel = self._panel((s[:, :1] + s[:, -1:]) / 2)
        a, b = self.edges[panel], self.edges[panel + 1]
        fitted = chebyshev.chebval(np.clip((2 * s - a - b) / (b - a), -1, 1), self._series[:, panel], tensor=False)
        # At a step, rounding decides on which side of an edge a point falls.
        inside = np.minimum(s - a, b - s) > 1e-15 * (1 + np.abs(s))
        with np.errstate(over="ignore"):
            return np.where(inside, np.abs(weight - fitted) / self._slack[panel], 0.0).ravel()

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
            nodes = gauss_points(a, b)[0]
            s = np.append(scanned, nodes)
            surprise = np.append(
                self._surprise(scanned[:, None], at_scanned[:, None]), self._surprise(nodes, self._weight(nodes))
            )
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
                    "oscillates or is lost in round-off. Write it without cancellation: 2*sin(z/2)^2 for 1 - cos(z)."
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
