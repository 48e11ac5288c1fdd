"""How long the chains of jumps are that carry a moment of Y, or of a difference. Derived here.

For σ = y, Y is a sum over chains of jumps of the product of G·z along each. Chains of n jumps add Π ∫ |G·z|^p to the
p-th moment: exactly so for positive noise with p = 1, and for symmetric noise with p = 2. In general a link with
|G·z| < 1 only counts with its square, since small terms average out.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.sampling.approximation import Approximation
from convstudy.theory.scatter import Scatter, rates, rough_free
from convstudy.theory.spectrum import Spectrum

LONGEST = 120
"""The most links that a chain is followed for."""
LINKS = np.arange(1, LONGEST + 1)
_STEPS = 256
_MOST_LEAN = 0.7
_SHORT = 0.75  # free links, up to which a bounded σ needs no series


@dataclass(frozen=True, eq=False)
class ChainSeries:
    """`log_terms[n − 1]` is the logarithm of what the chains of n links add, for those that make a difference."""

    log_terms: Floats

    @property
    def shares(self) -> Floats:
        terms = np.exp(self.log_terms - max(self.log_terms.max(), -1e300))
        return terms / terms.sum() if terms.any() else 1.0 * (LINKS == 1)

    @property
    def complete(self) -> bool:
        """Whether longer chains than `LONGEST` add next to nothing."""
        return bool(self.shares[-1] < 1e-5)

    @property
    def length(self) -> float:
        """The mean number of links besides the one that a level lacks."""
        return float(self.shares @ LINKS) - 1

    @property
    def log_growth(self) -> float:
        """The logarithm of the whole series over its first term."""
        return -math.log(self.shares[0]) if self.shares[0] > 0 else math.inf


def _by_lag(nodes: Scatter, values: Floats, duration: float) -> Floats:
    steps = np.minimum(np.rint(nodes.lag / duration * _STEPS), _STEPS).astype(np.int64)
    return np.asarray(np.bincount(steps, values, _STEPS + 1), dtype=float)


def _renewed(nodes: Scatter, p: float, mean: float, duration: float) -> Scatter:
    """Without space: the nodes with what a jump does to Y, over E Y, in place of G, where `mean` feeds Y back.

    That is the resolvent of G, which for a singular G outlasts it by far.
    """
    from scipy.signal import lfilter

    link = mean * _by_lag(nodes, nodes.mass * nodes.height ** (1 - p), duration)
    if not link.any():
        return nodes
    link *= min(1.0, 0.5 / (link[0] or 0.5))  # growth that is too fast for the steps is fast enough as it is
    resolvent = lfilter(link, np.append(1 - link[0], -link[1:]), np.arange(_STEPS + 1) == 0)
    growth, lags = 1 + np.cumsum(resolvent), np.linspace(0, duration, _STEPS + 1)
    added = np.interp(nodes.lag, lags, np.maximum(resolvent - link, 0)) * _STEPS / (mean * duration)
    height = (nodes.height + added) * np.interp(nodes.lag, lags, growth[::-1] / growth[-1])
    return replace(nodes, height=height, mass=nodes.mass * (height / nodes.height) ** p)


def _summed(nodes: Scatter, gains: Floats, duration: float, shortest: float = 0.0) -> ChainSeries:
    """The series for links that add `gains` at the nodes.

    Any link of a chain may be the missing one. With `shortest` it is the earliest, and the chain lasts that long.
    """
    link = _by_lag(nodes, np.minimum(gains, 1e100), duration)
    # The step at either end of the range is half inside it.
    wanted = (
        np.clip(np.arange(_STEPS + 1) + 0.5 - shortest / duration * _STEPS, 0, 1) if shortest else np.ones(len(link))
    )
    wanted[-1] /= 2
    log_terms, chains, log_scale = np.full(LONGEST, -math.inf), link, 0.0
    for index in range(LONGEST):
        if not (largest := chains.max()) > 0:
            break
        chains, log_scale = chains / largest, log_scale + math.log(largest)
        if (term := chains @ wanted) > 0:
            log_terms[index] = log_scale + math.log(term * (1 if shortest else index + 1))
        if log_terms[index] < log_terms.max() - 25:
            break
        chains = np.convolve(chains, link)[: _STEPS + 1]
    return ChainSeries(log_terms)


@dataclass(frozen=True)
class _Growth:
    """σ's slope for a chain, its sign or 0 if that varies, and the most links that a bounded σ allows."""

    slope: float
    sign: float
    longest: float
    steepest: float
    """The larger of the far and the usual slope, however short the chains."""


class Chains:
    """The chains of the level `reference` that end at the time t.

    `nodes` are those of its region before that point, for a kernel that is damped at the rate `decay`.
    """

    def __init__(
        self, approximation: Approximation, reference: Level, p: float, t: float, nodes: Scatter, decay: float
    ) -> None:
        self._approximation, self._reference, self._p, self._t, self._nodes = approximation, reference, p, t, nodes
        self._equation = equation = approximation.equation
        self._spectrum = Spectrum(approximation.jumps, p)
        self._rate, self._decay = rates(equation, nodes), decay
        self._known: dict[tuple[object, ...], ChainSeries] = {}

    @property
    def silent(self) -> bool:
        """Whether σ vanishes on Y0, so that the noise never moves the solution."""
        sigma, reaction, start = self._equation.sigma, self._equation.reaction_term, self._equation.free_constant
        rests = start is not None and sigma([start])[0] == 0 and not (reaction and reaction([start])[0])
        return sigma.constant == 0 or rests

    @property
    def slope(self) -> float:
        """The slope by which chains act, or 0 if they hardly do."""
        return self._growth.slope

    @property
    def signed(self) -> bool:
        """Whether that slope keeps its sign along a chain."""
        return bool(self._growth.sign)

    @property
    def feedback(self) -> float:
        """About the share of a difference's p-th moment that comes by way of one more jump."""
        slope, nothing = self._growth.steepest, self._approximation.jumps.nothing
        return float(self._gains(nothing, self._reference, slope, 2.0, self._p).sum()) if slope else 0.0

    def length(self, planted: Level, past: float | None, exact: bool) -> float:
        """The mean number of further links in a chain of `planted`'s jumps, which outlasts `past` if that is given.

        With `exact`, small links count in full. Chains end where a bounded σ does.
        """
        if not self.slope:
            return 0.0
        series = self._series(
            past, self._approximation.jumps.nothing, planted, self.slope, 1.0 if exact else 2.0, self._p
        )
        return min(series.length if series.complete else LONGEST, self._growth.longest)

    def runaway(self, limit: Level) -> float:
        """The logarithm of the factor by which the jumps that `limit` adds enlarge a difference beyond proportion.

        The mean length is the slope of that logarithm in the logarithm of the noise's strength. It is proportional to
        the strength for the heat kernel, but leaps where the noise overcomes a damping, and for a singular G.
        """
        if not self.slope:
            return 0.0
        exact, nothing = self._equation.noise.sign != 0, self._approximation.jumps.nothing
        levels = self._reference, limit
        short, long = (self.length(level, None, exact) for level in levels)
        weak, strong = (self._gains(nothing, level, self.slope, 2.0 - exact, self._p).sum() for level in levels)
        if not 0 < weak < strong:
            return 0.0
        if long == LONGEST:  # too long to follow, and so at least this long
            return float(LONGEST * math.log(strong / weak))
        return max(0.0, float((long - short * strong / weak) * math.log(strong / weak))) / self._p

    def lean(self, planted: Level) -> float:
        """For symmetric noise, the mean sign that the links of such a chain should be planted with.

        A jump multiplies Y by 1 + slope·G·z. Unless that term is large, one sign does far more than the other.
        """
        if not (self.slope and self._equation.noise.symmetric and self._equation.kernel.nonnegative):
            return 0.0
        nodes, nothing = self._nodes, self._approximation.jumps.nothing
        typical = nodes.lag <= 2 * nodes.lag.max() / (1 + self.length(planted, None, False))
        moderate, every = (
            self._gains(nothing, planted, self.slope, 2.0, large)[typical].sum() for large in (0, self._p)
        )
        return float(self._growth.sign * min(_MOST_LEAN, 1.5 * moderate / (every or 1.0)) * self._p / 2)

    def log_variance(self, planted: Level | None, past: float | None) -> float:
        """About log(E|D|^2p / (E|D|^p)²), from the white noise and the jumps that `planted` lacks, or from all."""
        if not self.slope:
            return 0.0
        # Short chains are planted with small jumps too, and see to those that come very near.
        approximation = self._approximation
        coarse, large = (approximation.value(planted), 0.0) if planted else (approximation.jumps.nothing, 2 * self._p)
        series = self._series(past, coarse, self._reference, self._p * self.slope, 2.0, large, white=True)
        return min(series.log_growth if series.complete else LONGEST, self._growth.longest)

    def amplification(self, level: Level) -> float:
        """A generous logarithm of the factor by which a level's own noise enlarges a small difference."""
        equation, approximation, p = self._equation, self._approximation, self._p
        of_reaction = equation.reaction_term.rise * self._nodes.integral(1.0, p) if equation.reaction_term else 0.0
        if equation.sigma.constant is not None:
            return 2 * of_reaction
        lipschitz = equation.sigma.lipschitz or 1.0
        gains = self._gains(approximation.jumps.nothing, level, lipschitz, 2.0, p)
        of_jumps = (1 + self.length(level, None, False)) * float(gains.sum())
        return 2 * (lipschitz * abs(self._mean_gain(level)) + of_jumps + of_reaction)

    @cached_property
    def _growth(self) -> _Growth:
        """A chain enlarges Y by σ's slope far out, and a small difference by its slope where Y usually is."""
        equation, nodes = self._equation, self._nodes
        if equation.sigma.constant is not None or self.silent or not len(nodes.t):
            return _Growth(0.0, 0.0, 0.0, 0.0)
        some = np.searchsorted(nodes.mass.cumsum(), nodes.mass.sum() * np.arange(0.5, 32) / 32)
        starts = rough_free(equation, nodes.t[some], nodes.x[some])
        if equation.free_field is not None:
            starts = np.add.outer(starts, np.array([-1, 1]) * math.sqrt(equation.free_field.variance)).ravel()
        start = float(starts[np.abs(equation.sigma(starts)).argmax()])
        (far, most), usual = equation.sigma.far_slope(start), self._usual_slope(start)
        nothing = self._approximation.jumps.nothing
        if (
            usual > 1.01 * abs(far)
            and self._series(None, nothing, self._reference, usual, 2.0, self._p).length > _SHORT
        ):
            return _Growth(usual, 0.0, math.inf, usual)
        return _Growth(abs(far), np.sign(far), math.log(most), max(abs(far), usual))

    @np.errstate(all="ignore")
    def _usual_slope(self, start: float) -> float:
        """The L^p mean of σ′ over a normal guess at Y near a chain, where one jump moves it by about σ."""
        approximation, sigma, shift = self._approximation, self._equation.sigma, self._mean_gain(self._reference)
        width = math.sqrt(1 + self._gains(approximation.jumps.nothing, self._reference, 1.0, 2.0, 0.0).sum())
        y, normal = np.array([start]), ndtri(np.arange(0.5, 200) / 200)
        for _ in range(3):
            y = start + shift * sigma(y).mean() + width * np.sqrt((sigma(y) ** 2).mean()) * normal
        step = 1e-6 * np.ptp(y)
        return float(np.nan_to_num((np.abs(sigma.drop(y, step) / step) ** self._p).mean() ** (1 / self._p), posinf=0.0))

    def _mean_gain(self, level: Level) -> float:
        """The noise's mean times ∫∫|G|. If it has none, that of the jumps which most paths stay below."""
        intensity, noise = self._approximation.intensity(self._reference)[0], self._equation.noise
        if math.isinf(mean := self._approximation.mean(level, intensity)):
            mean = intensity * noise.mean(0.0, self._nodes.usual_jump(noise, self._p, intensity))
        return mean * self._nodes.integral(1.0, self._p)

    def _series(
        self,
        past: float | None,
        coarse: float,
        fine: Level,
        slope: float,
        small: float,
        large: float,
        white: bool = False,
    ) -> ChainSeries:
        key = past, coarse, fine, slope, small, large, white
        if key not in self._known:
            nodes, reaction, relief = self._nodes, self._equation.reaction_term, 0.0
            duration = self._t - self._approximation.region(self._reference).start
            if small != 1:  # the noise's mean makes up for some of the damping, unless the links count it already
                gain = slope / (self._p if white else 1) * abs(self._mean_gain(self._reference))
                gain += reaction.rise * nodes.integral(1.0, self._p) if reaction else 0.0
                if self._equation.dim:
                    relief = min(1.0, gain) * self._decay
                else:
                    nodes = _renewed(nodes, self._p, gain / (nodes.integral(1.0, self._p) or 1.0), duration)
            gains = self._gains(coarse, fine, slope, small, large, nodes)
            with np.errstate(over="ignore"):
                if white and self._equation.gaussian:
                    gains += self._equation.gaussian * slope**2 * nodes.mass * nodes.height ** (2 - self._p)
                gains *= np.exp(np.minimum(max(self._p, 1) * relief * nodes.lag, 300))
            self._known[key] = _summed(nodes, gains, duration, self._t + past if past else 0.0)
        return self._known[key]

    @np.errstate(over="ignore")
    def _gains(
        self, coarse: float, fine: Level, slope: float, small: float, large: float, nodes: Scatter | None = None
    ) -> Floats:
        """∫ v^small for v ≤ 1 and v^large beyond, with v = slope·|G·z|, over each node's volume and a band's sizes."""
        nodes, (log_sizes, log_rates) = nodes or self._nodes, self._spectrum(coarse, self._approximation.value(fine))
        if not (len(log_sizes) and len(nodes.mass)):
            return np.zeros(len(nodes.mass))
        log_height = np.log(nodes.height)
        grid = np.linspace(max(log_height.min(), log_height.max() - 200), log_height.max() + 1e-9, 600)
        log_v = grid[:, None] + log_sizes + math.log(slope)
        table = np.logaddexp.reduce(log_rates + log_v * np.where(log_v < 0, small, large), axis=1) - self._p * grid
        return self._rate * np.exp(np.minimum(np.log(nodes.mass) + np.interp(log_height, grid, table), 230))
