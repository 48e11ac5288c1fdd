"""Which orders of the chaos expansion carry a moment of Y, or of the difference D between two levels.

For σ = y, Picard iteration writes Y as a sum over sequences of jumps, of the product of G·z along each. The sequences
of n jumps form the term of order n, which adds ∫ Π|G·z|^p to the p-th moment. That is exact for positive noise with
p = 1, and for symmetric noise with p = 2. In other cases a factor |G·z| < 1 counts with its square, since small terms
average out, and σ is replaced by its slope; both are heuristics. If high orders carry the moment, few paths show it.

With a correlation, the response G∗φ stands in for G as if each jump read Y at its own place alone. That too is a
heuristic. It serves the forecast and importance sampling, and no exact value rests on it.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.sampling.approximation import Approximation
from convstudy.theory.jump_sizes import JumpSizes
from convstudy.theory.kernel_quadrature import Quadrature, modulation_at, rough_free

MAX_ORDER = 120
"""The highest order that is computed."""
ORDERS = np.arange(1, MAX_ORDER + 1)
_STEPS = 256  # of the lag, for the convolutions in time
_MOST_MEAN_SIGN = 0.7  # so that both signs are still drawn, and their weights stay bounded
_SHORT = 0.75  # up to this mean length, a bounded σ is served well enough without a chaos series


@dataclass(frozen=True, eq=False)
class ChaosSeries:
    """`log_terms[n − 1]` is the logarithm of what the term of order n adds to the moment."""

    log_terms: Floats

    @cached_property
    def shares(self) -> Floats:
        terms = np.exp(self.log_terms - max(self.log_terms.max(), -1e300))
        return terms / terms.sum() if terms.any() else np.where(ORDERS == 1, 1.0, 0.0)

    @property
    def complete(self) -> bool:
        """Whether the orders above `MAX_ORDER` are negligible."""
        return bool(self.shares[-1] < 1e-5)

    @property
    def length(self) -> float:
        """The mean order less 1: the number of jumps besides the one that a level lacks."""
        return float(self.shares @ ORDERS) - 1

    @property
    def log_growth(self) -> float:
        """The logarithm of the whole series over its first term."""
        return -math.log(self.shares[0]) if self.shares[0] > 0 else math.inf


def _by_lag(nodes: Quadrature, values: Floats, duration: float) -> Floats:
    steps = np.minimum(np.rint(nodes.lag / duration * _STEPS), _STEPS).astype(np.int64)
    return np.asarray(np.bincount(steps, values, _STEPS + 1), dtype=float)


def _with_resolvent(nodes: Quadrature, mean: float, duration: float) -> Quadrature:
    """Without space: the rule with G replaced by the effect of a jump on Y relative to E Y, for a noise with `mean`.

    That effect is the resolvent of G, which lasts far longer than a singular G itself.
    """
    from scipy.linalg import solve_triangular, toeplitz

    first_order = mean * _by_lag(nodes, nodes.mass * nodes.height ** (1 - nodes.p), duration)
    if not first_order.any():
        return nodes
    # Growth that is too fast for the steps to resolve is capped, and is still fast enough to show.
    first_order *= min(1.0, 0.5 / (first_order[0] or 0.5))
    resolvent = solve_triangular(
        np.eye(_STEPS + 1) - toeplitz(first_order), first_order, lower=True, check_finite=False
    )
    growth, lags = 1 + np.cumsum(resolvent), np.linspace(0, duration, _STEPS + 1)
    added = np.interp(nodes.lag, lags, np.maximum(resolvent - first_order, 0)) * _STEPS / (mean * duration)
    height = (nodes.height + added) * np.interp(nodes.lag, lags, growth[::-1] / growth[-1])
    return replace(nodes, height=height, mass=nodes.mass * (height / nodes.height) ** nodes.p)


def _neumann_series(nodes: Quadrature, gains: Floats, duration: float, shortest: float = 0.0) -> ChaosSeries:
    """The convolution powers in time of a first-order term that has the weights `gains` at the nodes.

    Any of n jumps may be the missing one. With `shortest` it is the earliest, and lies at least that far back.
    """
    first_order = _by_lag(nodes, np.minimum(gains, 1e100), duration)
    # The step at either end of the range is half inside it.
    steps = np.arange(_STEPS + 1)
    wanted = np.clip(steps + 0.5 - shortest / duration * _STEPS, 0, 1) if shortest else np.ones(len(first_order))
    wanted[-1] /= 2
    log_terms, power, log_scale = np.full(MAX_ORDER, -math.inf), first_order, 0.0
    for index in range(MAX_ORDER):
        if not (largest := power.max()) > 0:
            break
        power, log_scale = power / largest, log_scale + math.log(largest)
        if (term := power @ wanted) > 0:
            log_terms[index] = log_scale + math.log(term * (1 if shortest else index + 1))
        if log_terms[index] < log_terms.max() - 25:
            break
        power = np.convolve(power, first_order)[: _STEPS + 1]
    return ChaosSeries(log_terms)


@dataclass(frozen=True)
class _Slope:
    """The slope that stands in for σ, its sign or 0 if that varies, and the mean length that a bounded σ allows."""

    slope: float
    sign: float
    max_length: float
    steepest: float
    """The larger of the far and the usual slope."""


class ChaosExpansion:
    """The expansion of the level `reference` at the time t.

    `nodes` cover its region before that point, for a kernel that is damped at the rate `decay`.
    """

    def __init__(
        self, approximation: Approximation, reference: Level, t: float, nodes: Quadrature, decay: float
    ) -> None:
        self._approximation, self._reference, self._t = approximation, reference, t
        self._nodes, self._p = nodes, nodes.p
        self._equation = equation = approximation.equation
        self._sizes = JumpSizes(approximation.jumps, nodes.p)
        self._rate, self._decay = modulation_at(equation, nodes), decay
        self._nothing = approximation.jumps.nothing
        self._known: dict[tuple[object, ...], ChaosSeries] = {}

    @property
    def silent(self) -> bool:
        """Whether σ vanishes on Y0, so that the noise never moves the solution."""
        sigma, reaction, start = self._equation.sigma, self._equation.reaction_term, self._equation.free_constant
        rests = start is not None and sigma([start])[0] == 0 and not (reaction and reaction([start])[0])
        return sigma.constant == 0 or rests

    @property
    def slope(self) -> float:
        """The slope that stands in for σ, or 0 if the higher orders hardly matter."""
        return self._slope.slope

    @property
    def signed(self) -> bool:
        """Whether σ's slope has one sign."""
        return bool(self._slope.sign)

    @property
    def feedback(self) -> float:
        """About the share of a difference's p-th moment that comes by way of one more jump."""
        slope = self._slope.steepest
        return float(self._gains(self._nothing, self._reference, slope, 2.0, self._p).sum()) if slope else 0.0

    def length(self, level: Level, past: float | None, exact: bool) -> float:
        """The mean length for the jumps of `level`. With `past`, only sequences that start before −past count.

        With `exact`, small factors count in full and not with their square.
        """
        if not self.slope:
            return 0.0
        series = self._series(past, self._nothing, level, self.slope, 1.0 if exact else 2.0, self._p)
        return min(series.length if series.complete else MAX_ORDER, self._slope.max_length)

    def runaway(self, limit: Level) -> float:
        """The logarithm of the factor by which the jumps that `limit` adds enlarge a difference beyond proportion.

        The mean length is the slope of that logarithm in the logarithm of the noise's strength. It is proportional to
        the strength for the heat kernel, but leaps where the noise overcomes a damping, and for a singular G.
        """
        if not self.slope:
            return 0.0
        exact, levels = self._equation.noise.sign != 0, (self._reference, limit)
        small = 1.0 if exact else 2.0
        short, long = (self.length(level, None, exact) for level in levels)
        weak, strong = (self._gains(self._nothing, level, self.slope, small, self._p).sum() for level in levels)
        if not 0 < weak < strong:
            return 0.0
        if long == MAX_ORDER:  # too long to follow, and so at least this long
            return float(MAX_ORDER * math.log(strong / weak))
        return max(0.0, float((long - short * strong / weak) * math.log(strong / weak))) / self._p

    def mean_sign(self, level: Level) -> float:
        """For symmetric noise, the mean sign that inserted jumps of this level should have.

        A jump multiplies Y by 1 + slope·G·z. Unless that term is large, one sign does far more than the other.
        """
        if not (self.slope and self._equation.noise.symmetric and self._equation.kernel.nonnegative):
            return 0.0
        nodes = self._nodes
        typical = nodes.lag <= 2 * nodes.lag.max() / (1 + self.length(level, None, False))
        moderate, every = (
            self._gains(self._nothing, level, self.slope, 2.0, large)[typical].sum() for large in (0, self._p)
        )
        at_two = min(_MOST_MEAN_SIGN, 1.5 * moderate / (every or 1.0))
        return float(self._slope.sign * min(_MOST_MEAN_SIGN, at_two * self._p / 2))

    def log_variance(self, level: Level | None, past: float | None) -> float:
        """About log(E|D|^2p / (E|D|^p)²), from white noise and the jumps that `level` lacks, or from all jumps."""
        if not self.slope:
            return 0.0
        # Importance sampling also inserts single small jumps, which takes care of the large factors among them.
        coarse, large = (self._approximation.value(level), 0.0) if level else (self._nothing, 2 * self._p)
        series = self._series(past, coarse, self._reference, self._p * self.slope, 2.0, large, white=True)
        return min(series.log_growth if series.complete else MAX_ORDER, self._slope.max_length)

    def amplification(self, level: Level) -> float:
        """A generous logarithm of the factor by which a level's own noise enlarges a small difference."""
        equation = self._equation
        of_reaction = equation.reaction_term.rise * self._nodes.integral(1.0) if equation.reaction_term else 0.0
        if equation.sigma.constant is not None:
            return 2 * of_reaction
        lipschitz = equation.sigma.lipschitz or 1.0
        gains = self._gains(self._nothing, level, lipschitz, 2.0, self._p)
        of_jumps = (1 + self.length(level, None, False)) * float(gains.sum())
        return 2 * (lipschitz * abs(self._mean_gain(level)) + of_jumps + of_reaction)

    @cached_property
    def _slope(self) -> _Slope:
        """Large jumps enlarge Y by σ's slope far out, and a small difference grows by its slope where Y usually is."""
        equation, nodes = self._equation, self._nodes
        if equation.sigma.constant is not None or self.silent or not len(nodes.t):
            return _Slope(0.0, 0.0, 0.0, 0.0)
        some = np.searchsorted(nodes.mass.cumsum(), nodes.mass.sum() * np.arange(0.5, 32) / 32)
        starts = rough_free(equation, nodes.t[some], nodes.x[some])
        if equation.free_field is not None:
            starts = np.add.outer(starts, np.array([-1, 1]) * math.sqrt(equation.free_field.variance)).ravel()
        start = float(starts[np.abs(equation.sigma(starts)).argmax()])
        (far, most), usual = equation.sigma.far_slope(start), self._usual_slope(start, self._p)
        if usual > 1.01 * abs(far) and self._usual_length(start) > _SHORT:
            return _Slope(usual, 0.0, math.inf, usual)
        return _Slope(abs(far), np.sign(far), math.log(most), max(abs(far), usual))

    def _usual_length(self, start: float) -> float:
        """The mean length of the sequences that enlarge a small difference, wherever Y goes."""
        power = self._power_in_sequences
        return self._series(None, self._nothing, self._reference, self._usual_slope(start, power), 2.0, power).length

    @property
    def _power_in_sequences(self) -> float:
        """The power with which each of several large factors counts."""
        return self._p

    @np.errstate(all="ignore")
    def _usual_slope(self, start: float, p: float) -> float:
        """The L^p mean of σ′ under a normal approximation of Y, in which one jump moves Y by about σ."""
        sigma, shift = self._equation.sigma, self._mean_gain(self._reference)
        width = math.sqrt(1 + self._gains(self._nothing, self._reference, 1.0, 2.0, 0.0).sum())
        y, normal = np.array([start]), ndtri(np.arange(0.5, 200) / 200)
        for _ in range(3):
            y = start + shift * sigma(y).mean() + width * np.sqrt((sigma(y) ** 2).mean()) * normal
        step = 1e-6 * np.ptp(y)
        return float(np.nan_to_num((np.abs(sigma.drop(y, step) / step) ** p).mean() ** (1 / p), posinf=0.0))

    def _mean_gain(self, level: Level) -> float:
        """The noise's mean times ∫∫|G|. If it has none, that of the jumps which most paths stay below."""
        intensity, noise = self._approximation.intensity(self._reference)[0], self._equation.noise
        if math.isinf(mean := self._approximation.mean(level, intensity)):
            mean = intensity * noise.mean(0.0, self._nodes.usual_jump(noise, intensity))
        return mean * self._nodes.integral(1.0)

    def _series(
        self,
        past: float | None,
        coarse: float,
        fine: Level,
        slope: float,
        small: float,
        large: float,
        white: bool = False,
    ) -> ChaosSeries:
        """The series for the jumps between `coarse` and `fine`, with the powers `small` and `large` of `_gains`."""
        key = past, coarse, fine, slope, small, large, white
        if key not in self._known:
            nodes, reaction, relief = self._nodes, self._equation.reaction_term, 0.0
            duration = self._t - self._approximation.region(self._reference).start
            if small != 1:  # the noise's mean makes up for some of the damping, unless the terms count it already
                gain = slope / (self._p if white else 1) * abs(self._mean_gain(self._reference))
                gain += reaction.rise * nodes.integral(1.0) if reaction else 0.0
                if self._equation.dim:
                    relief = min(1.0, gain) * self._decay
                else:
                    nodes = _with_resolvent(nodes, gain / (nodes.integral(1.0) or 1.0), duration)
            gains = self._gains(coarse, fine, slope, small, large, nodes)
            with np.errstate(over="ignore"):
                if white and self._equation.gaussian:
                    gains += self._equation.gaussian * slope**2 * nodes.mass * nodes.height ** (2 - self._p)
                gains *= np.exp(np.minimum(max(self._p, 1) * relief * nodes.lag, 300))
            self._known[key] = _neumann_series(nodes, gains, duration, self._t + past if past else 0.0)
        return self._known[key]

    @np.errstate(over="ignore")
    def _gains(
        self, coarse: float, fine: Level, slope: float, small: float, large: float, nodes: Quadrature | None = None
    ) -> Floats:
        """For each node, ∫ v^small over v ≤ 1 plus ∫ v^large over v > 1, where v = slope·|G·z|.

        The integral runs over the node's volume, and over the jump sizes between `coarse` and `fine`.
        """
        nodes, (log_sizes, log_rates) = nodes or self._nodes, self._sizes(coarse, self._approximation.value(fine))
        if not (len(log_sizes) and len(nodes.mass)):
            return np.zeros(len(nodes.mass))
        log_height = np.log(nodes.height)
        grid = np.linspace(max(log_height.min(), log_height.max() - 200), log_height.max() + 1e-9, 600)
        log_v = grid[:, None] + log_sizes + math.log(slope)
        terms = log_rates + log_v * np.where(log_v < 0, small, large)
        largest = terms.max(axis=1)
        table = largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1)) - self._p * grid
        return self._rate * np.exp(np.minimum(np.log(nodes.mass) + np.interp(log_height, grid, table), 230))
