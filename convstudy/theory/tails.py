"""Whether f(Y) has a mean and a variance, judged from the growth of f and the tails of Y.

One jump just before the point, or one large jump, gives |Y| the tail index min(critical p of G, moment limit of π).
If |f(y)| grows like |y|^g, then E|f(Y)|^q is finite for q·g below that index. If the index is infinite, an exponential
growth of f is compared with the exponential decay of the Lévy density. f is only ever evaluated, on a wide grid of y.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from convstudy.model.assumptions import kernel_keys, smoother_noise
from convstudy.model.equation import Equation
from convstudy.model.kernels.base import Kernel
from convstudy.model.noises.base import Noise
from convstudy.model.quantity import Quantity
from convstudy.numerics.arrays import Floats
from convstudy.refusal import Inadmissible
from convstudy.theory.kernel_quadrature import Quadrature, log_radial_rule

# The distances from Y0 at which f is evaluated, and the jump sizes at which σ and the Lévy density are.
_STEPS = np.union1d(np.geomspace(1e-6, 1e30, 721), np.linspace(0, 20, 801))
_SIZES = np.geomspace(1e-30, 1e30, 8000)
_EXPONENTIAL = 20.0  # a growth above this power counts as faster than any
_FAR_STEPS = np.array([1e1, 1e30])


@dataclass(frozen=True, eq=False)
class Tails:
    """The tails of a quantity f(Y) at the observed points (t, x)."""

    equation: Equation
    quantity: Quantity
    t: Floats
    x: Floats

    def checked(self) -> Quantity:
        """Refuse a quantity without a mean. Otherwise return it, held constant where its formula would overflow."""
        name, limit = self.quantity.name, self.index
        if self.growth >= limit - 1e-3 and math.isfinite(limit):
            cause, hint = "one large jump", ""
            if limit == self.equation.kernel.critical_p:
                cause = f"one jump just before the point, for {kernel_keys(self.equation)}"
                hint = smoother_noise(self.equation) if math.isfinite(self.growth) else ""
            grows = f"like |y|^{self.growth:g}" if math.isfinite(self.growth) else "faster than any power"
            raise Inadmissible(
                f"quantity={name} has no mean: it grows {grows}, and E|Y|^q is finite only for q < {limit:.6g}, "
                f"because of {cause}. {self.quantity.remedy}{hint}"
            )
        if self._exponential_index <= 1 and _has_logarithmic_pole(self.equation.kernel):
            raise Inadmissible(
                f"quantity={name} may have no mean: it grows faster than any power, and the effect of one jump is "
                f"unbounded for {kernel_keys(self.equation)}. {self.quantity.remedy} A higher order bounds that effect."
            )
        if self._exponential_index <= 1:
            verb = "has" if self.equation.additive_sigma is not None else "may have"
            raise Inadmissible(
                f"quantity={name} {verb} no mean: it grows faster than any power, and large jumps are not rare enough "
                f"to make up for that. {self.quantity.remedy}"
            )
        if self._pole[0] > 0.95 and not self.equation.noise.sign:
            raise Inadmissible(
                f"quantity={name} has no mean: it has a pole at y = {self._pole[1]:.4g}, which Y can come close to. "
                "Cap it there."
            )
        ends = [
            float(self.starts[0] + side * steps[-1] / 2)
            if 100 < steps.max(initial=0.0) < _STEPS[-1] and not _growth(steps, sizes)
            else side * math.inf
            for side, (steps, sizes) in self._scans.items()
        ]
        return replace(self.quantity, defined=(ends[0], ends[1]))

    @property
    def index(self) -> float:
        """E|Y|^q is finite for q below this. NaN if the kernel does not tell."""
        critical = self.equation.kernel.critical_p or self.equation.kernel.numerical_probes.critical_p
        if self.equation.sigma.constant == 0:
            return math.inf
        return math.nan if critical is None else min(critical, self.equation.noise.moment_limit)

    @cached_property
    def growth(self) -> float:
        """The power of |y| with which |f| grows on the sides to which jumps take Y; inf if faster than any."""
        return max(_growth(*self._scans[side]) for side in self._sides)

    @property
    def lacks_variance(self) -> bool:
        return 2 * self.growth > self.index - 1e-3 and math.isfinite(self.index)

    @property
    def doubt(self) -> str:
        """Why f(Y) may lack a variance in a way that importance sampling does not mend, or else empty."""
        if self._pole[0] > 0.45:
            return f"it has a pole at y = {self._pole[1]:.4g}"
        if self.growth and math.isnan(self.index):
            return "it is unbounded, and the kernel does not state its critical_p or kernel.p_limit"
        return "it grows faster than any power" if self._exponential_index <= 2 else ""

    @cached_property
    def _exponential_index(self) -> float:
        """If f grows faster than any power and Y has all moments, E|f(Y)|^q is certain to be finite below this."""
        if not (math.isinf(self.growth) and math.isinf(self.index)) or self.equation.sigma.constant == 0:
            return math.inf
        rates = {side: _exponential_rate(*self._scans[side]) for side in self._sides}
        limits = {side: _exponential_limit(self.equation, side, self.t, self.x) for side in rates if rates[side]}
        return min(limit / rates[side] if rates[side] < math.inf else 0.0 for side, limit in limits.items())

    @cached_property
    def two_values(self) -> tuple[float, float] | None:
        """The only values that f takes, if it is an event's indicator or a multiple of one."""
        values = np.unique(self._values)
        return (float(values[0]), float(values[1])) if len(values) == 2 else None

    @cached_property
    def spread(self) -> float:
        """By how much an event that no path shows may change f: its range if that is finite, and else 1."""
        is_bounded = not any(_growth(*self._scans[side]) for side in filter(self._may_go, (-1, 1)))
        return (float(np.ptp(self._values)) if is_bounded and len(self._values) else 0.0) or 1.0

    def change(self, size: float) -> float:
        """The most by which f changes if a jump of about this size moves Y away from Y0."""
        values = self._along(size * np.append(0.0, np.outer(self._sides, [0.5, 1.0, 2.0])))
        with np.errstate(invalid="ignore"):
            changes = np.abs(values[1:] - values[0])
        return float(changes[np.isfinite(changes)].max(initial=0.0))

    def leaps(self, centre: Floats, widths: Floats, either_way: bool) -> Floats:
        """For each output, the largest discontinuity of f within these widths of the values `centre`.

        Unless Y may move `either_way`, only the sides to which jumps take it count.
        """
        sides = [-1, 1] if either_way else self._sides
        steps = np.unique(np.outer(sides, np.linspace(0, 1, 513)))
        # A function may compare two points, which a common shift would not show.
        ways = [widths] if self.quantity.is_formula else [widths, widths * np.linspace(1, 0.5, len(widths))]
        with np.errstate(invalid="ignore"):
            changes = np.vstack([np.diff(self.quantity(centre + np.outer(steps, way)), axis=0) for way in ways])
        changes = np.nan_to_num(np.abs(changes), posinf=0.0)
        return np.where(changes.max(axis=0) > changes.sum(axis=0) / 16, changes.max(axis=0), 0.0)

    @cached_property
    def starts(self) -> Floats:
        """Y0 at the observed points."""
        return self.equation.free(self.t, self.x)

    @cached_property
    def _sides(self) -> list[int]:
        """The directions in which a jump can move Y."""
        equation, sigma = self.equation, self.equation.sigma
        if not (equation.noise.sign and equation.kernel.nonnegative):
            return [-1, 1]
        everywhere = np.append(-_STEPS, _STEPS)
        with np.errstate(all="ignore"):
            if len(signs := set(np.sign(sigma(everywhere)).tolist()) & {-1, 1}) < 2:
                return [int(equation.noise.sign * max(signs, default=1))]
            if equation.reaction_term or equation.free_field:
                return [-1, 1]
            # Y does not cross a zero of σ but by a jump.
            least, most = self._range_of_free
            for side, start in ((1, least), (-1, most)):
                if not (side * equation.noise.sign * sigma(start + side * _STEPS) < 0).any():
                    return [side]
        return [-1, 1]

    @cached_property
    def _range_of_free(self) -> tuple[float, float]:
        """The approximate range of Y0 around the observed points and before them."""
        equation, kernel = self.equation, self.equation.kernel
        random = np.random.default_rng(0)
        offsets = kernel.reach_within(equation.horizon) * random.uniform(-1, 1, (512, kernel.dim))
        some = random.integers(len(self.t), size=512)
        with np.errstate(all="ignore"):
            values = equation.free_function.rough(
                self.t[some] * random.random(512), kernel.fold_into_space(self.x[some] + offsets)
            )
        values = np.append(values[np.isfinite(values)], self.starts)
        return float(values.min()), float(values.max())

    def _along(self, steps: Floats) -> Floats:
        """f for each step away from Y0: of all points at once, and for a function also of one point alone."""
        starts = self.starts[[self.starts.argmin(), self.starts.argmax()]] if self.quantity.is_formula else self.starts
        directions = [np.ones(len(starts))]
        if not self.quantity.is_formula and len(starts) > 1:
            directions += [np.arange(len(starts)) == point for point in self._spikes]
        return np.hstack([self.quantity(starts + np.outer(steps, direction)) for direction in directions])

    @cached_property
    def _spikes(self) -> list[int]:
        """The points at which a spike of Y changes a function of all points most, on either side, near and far."""
        steps, at_rest = np.outer([-1, 1], _FAR_STEPS).ravel(), self.quantity(self.starts[None])
        with np.errstate(invalid="ignore"):
            changes = [
                np.abs(self.quantity(self.starts + np.outer(steps, np.arange(len(self.starts)) == point)) - at_rest)
                for point in range(len(self.starts))
            ]
        return sorted(set(np.nan_to_num(changes).max(axis=2).argmax(axis=0).tolist()))

    @cached_property
    def _samples(self) -> dict[int, Floats]:
        return {side: self._along(side * _STEPS) for side in (-1, 1)}

    @cached_property
    def _values(self) -> Floats:
        values = np.concatenate([*(self._samples[side].ravel() for side in (-1, 1) if self._may_go(side))])
        return values[np.isfinite(values)]

    def _may_go(self, side: int) -> bool:
        """Whether Y can move that way at all."""
        equation = self.equation
        continuous = equation.drift or equation.centered or equation.gaussian or equation.reaction_term
        return side in self._sides or bool(continuous or equation.free_field)

    @cached_property
    def _scans(self) -> dict[int, tuple[Floats, Floats]]:
        """On each side, the steps up to the last at which f is finite, and the largest |f| at each."""
        scans = {}
        for side, values in self._samples.items():
            sizes = np.abs(values).max(axis=1)
            end = np.flatnonzero(np.isfinite(sizes)).max(initial=-1) + 1
            scans[side] = _STEPS[:end], sizes[:end]
        return scans

    @cached_property
    def _pole(self) -> tuple[float, float]:
        """The order of the strongest pole that Y may reach, and where it is."""
        found = [(0.0, math.nan)]
        for side in filter(self._may_go, (-1, 1) if self.quantity.is_formula else ()):
            y = self.starts[0] + side * _STEPS[_STEPS <= 1e4]
            sizes = np.nan_to_num(np.abs(self.quantity(y[:, None])[:, 0]), nan=0.0, posinf=1e308)
            peaks = np.flatnonzero((sizes[1:-1] > sizes[:-2]) & (sizes[1:-1] >= sizes[2:])) + 1
            for peak in peaks[np.argsort(-sizes[peaks])[:4]]:
                found.append(_order_of_peak(self.quantity, y[peak - 1], y[peak + 1]))
        return max(found)


def _order_of_peak(quantity: Quantity, first: float, last: float) -> tuple[float, float]:
    """The k in |f| ~ distance^(−k) at the largest |f| between two values of y, and where that is."""
    for _ in range(10):
        y = np.linspace(first, last, 33)
        best = int(np.nan_to_num(np.abs(quantity(y[:, None])), nan=0.0).argmax())
        first, last = y[max(best - 1, 0)], y[min(best + 1, 32)]
    distances = (1 + abs(y[best])) * np.array([[-1e-9, 1e-9], [-1e-7, 1e-7]])
    near, far = np.nan_to_num(np.abs(quantity(y[best] + distances)), nan=0.0).max(axis=1)
    return (math.log(near / far, 100) if near > far > 0 else 0.0), round(float(y[best]), 9) + 0.0


def _growth(steps: Floats, sizes: Floats) -> float:
    """The g in |f| ~ |y|^g, from the last four decades of a scan, or from the last one if f overflows before."""
    if not len(steps) or steps[-1] < 10:
        return 0.0  # f ends there, and says so if a path goes on
    largest = np.fmax.accumulate(sizes)
    before = int(np.searchsorted(steps, steps[-1] / (1e4 if steps[-1] == _STEPS[-1] else 10)))
    if not largest[-1] > 1.1 * largest[before]:
        return 0.0
    power = (math.log(largest[-1]) - math.log(largest[before] or 1e-300)) / math.log(steps[-1] / steps[before])
    return round(power, 3) if power < _EXPONENTIAL else math.inf


def _exponential_rate(steps: Floats, sizes: Floats) -> float:
    """The θ in |f| ~ e^(θ·|y|) at the end of a scan: 0 for a power, and inf if θ still grows."""
    if math.isfinite(_growth(steps, sizes)):
        return 0.0
    ends = steps[-1] * np.array([0.25, 0.5, 1.0])
    earlier, later = np.diff(np.interp(ends, steps, np.log(np.fmax.accumulate(sizes) + 1e-300))) / np.diff(ends)
    return math.inf if later > 1.1 * earlier else float(later)


def _has_logarithmic_pole(kernel: Kernel) -> bool:
    """Whether G is unbounded although all its powers are integrable, as for a Matérn profile of the order d."""
    return kernel.critical_p == math.inf and not kernel.is_bounded


def _exponential_limit(equation: Equation, side: int, t: Floats, x: Floats) -> float:
    """If G has all powers, E e^(side·θ·Y) is finite at the points (t, x) for θ below this.

    A jump z moves Y by at most |z|·sup|σ|·sup|G|, so θ times that factor must stay below the rate at which the jumps'
    density falls. That is sharp for a constant σ. An unbounded σ multiplies jumps, and leaves no such moment.
    Nor does a pole of G, unless the jumps are bounded and θ is small.
    """
    kernel, sigma = equation.kernel, equation.sigma
    if not sigma.bounded or _has_logarithmic_pole(kernel):
        return 0.0
    values = sigma(np.outer([-1, 1], np.append(np.linspace(0, 20, 2001), _SIZES)))
    signs = np.unique(np.sign(values[values != 0])) if kernel.nonnegative else [-1, 1]
    last = float(t.max())
    duration = last + (20 / kernel.decay_rate if equation.stationary and kernel.decay_rate else 0.0) or 1.0
    reach = equation.spread_after(duration)

    def rules(of: Kernel) -> list[Quadrature]:
        return [log_radial_rule(of, 1.0, last, place, duration, 1e-9 * reach, 1e3 * reach) for place in x[[0, -1]]]

    height = max(some.height.max(initial=0.0) for some in rules(kernel)) * float(np.abs(values).max())
    if equation.reaction_term:  # by Grönwall's inequality
        mass = max(some.mass.sum() for some in rules(kernel.uncorrelated))
        height *= math.exp(min(equation.reaction_term.rise * mass, 700))
    return min(_decay(equation.noise, int(side * sign)) for sign in signs) / height if height else math.inf


def _decay(noise: Noise, sign: int) -> float:
    """The λ with which the density of the jumps of one sign falls like e^(−λ·|z|); inf if it falls faster."""
    with np.errstate(all="ignore"):
        density = np.nan_to_num(noise.density(sign * _SIZES), posinf=0.0)
        if not len(seen := np.flatnonzero(density > 1e-280)) or (
            density[seen[-1]] > 1e-200 and seen[-1] + 1 < len(_SIZES)
        ):
            return math.inf  # the jumps are bounded
        ends = _SIZES[seen[-1]] * np.array([0.25, 0.5, 1.0])
        earlier, later = -np.diff(np.log(noise.density(sign * ends))) / np.diff(ends)
    # A power in front adds twice as much to the earlier slope as to the later one.
    return math.inf if later > 1.1 * earlier else max(float(2 * later - earlier), 0.0)
