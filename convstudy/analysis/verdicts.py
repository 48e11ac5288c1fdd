"""Comparing a fitted rate with the rate of the theoretical bound. docs/errors.md explains the verdicts."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from convstudy.analysis.bootstrap import SIGNIFICANT, Z
from convstudy.analysis.measurement import Measurement
from convstudy.analysis.measures import measure_of
from convstudy.analysis.rates import Fit
from convstudy.analysis.slopes import bound_slopes, log_slope, slope
from convstudy.analysis.wrong_limit import WrongLimit
from convstudy.numerics.arrays import Floats
from convstudy.paths.forecast import ENOUGH_PATHS

INCONCLUSIVE = "inconclusive"
# Over a smaller fall of the bound, a slope follows any wiggle of the error, such as a quantile's at an atom of its law.
_LEAST_FALL = 0.01
_LEAST_MASS = 0.95  # with less of the kernel's mass in the domain, its edge shapes a rate against the past
_FURTHER_FALL = 3  # a local slope that still falls may go on to fall by this many times as much as it has so far
_EARLY = "The levels are not yet asymptotic"
_TRAVELS_IN = "error also travels in from outside by way of other jumps, which r1 does not count"


@dataclass(frozen=True)
class Verdict:
    """One of the words matches, faster, slower and inconclusive, and the sentences that qualify it.

    `wrong_limit` is set if a method was found to miss the solution.
    """

    word: str = INCONCLUSIVE
    reason: str = ""
    wrong_limit: WrongLimit | None = None

    @property
    def is_open(self) -> bool:
        return self.word == INCONCLUSIVE

    def given(self, found: WrongLimit | None) -> "Verdict":
        """The verdict in view of a wrong limit. Such a method's error stops falling in the end, whatever its slope."""
        if found is None:
            return self
        if found.certain:
            return Verdict("slower", found.note, wrong_limit=found)
        word = "slower" if self.word == "slower" else INCONCLUSIVE
        return Verdict(word, f"{self.reason} {found.note}".strip())


@dataclass(frozen=True, eq=False)
class Judge:
    """Gives a fit its verdict, or says which verdict another rate and interval would get on the same levels."""

    measured: Measurement
    fit: Fit
    tolerance: float

    @cached_property
    def verdict(self) -> Verdict:
        fit, record, paths = self.fit, self.measured.record, self.measured.bootstrap.paths
        if not fit.used.any():
            return Verdict(reason=fit.obstacle)
        if fit.obstacle:
            return Verdict(reason=f"{fit.obstacle} No verdict is given beside an error that cannot be measured.")
        if self._is_stated and math.isnan(fit.theory):  # the study has a note of its own on that
            return Verdict()
        if paths < ENOUGH_PATHS:
            return Verdict(reason=f"samples={paths} is too few for a verdict: it needs {ENOUGH_PATHS} or more.")
        found = self.of(fit.rate, fit.low, fit.high)
        travels_in = not record["additive"] and record["against"] == "radius"
        if travels_in and (found.word == "slower" or math.isnan(fit.theory)):
            return Verdict(found.word, f"{found.reason} With a varying σ, {_TRAVELS_IN}.")
        return found

    def of(self, rate: float, low: float, high: float) -> Verdict:
        """Compare a rate's 95% interval with the accepted range, theory·(1 ± tolerance).

        `faster` and `slower` need the 99.9% interval. With the 95% one, a sweep would often give them by chance.
        """
        theory = self.fit.theory
        if math.isnan(theory):
            return Verdict(reason="The bound gives no rate to compare with: it is 0 or unknown at these levels.")
        if theory <= 1e-9:
            reason = "The bound's own steps do not fall over these levels, so they are too coarse for a rate."
            return Verdict(reason=reason)
        if theory * np.ptp(self._coordinates) < _LEAST_FALL:
            reason = f"The levels are too close for a verdict: the bound falls by under {_LEAST_FALL:.0%} over them."
            return Verdict(reason=reason)
        least, most = theory * (1 - self.tolerance), theory * (1 + self.tolerance)
        if least <= low and high <= most:
            return Verdict("matches")
        if rate - SIGNIFICANT / Z * (rate - low) > most:
            return self._on_grids(low, high, is_fast=True) or self._faster(low)
        if rate + SIGNIFICANT / Z * (high - rate) < least:
            return self._on_grids(low, high, is_fast=False) or self._slower(high)
        crosses = low <= least <= high or low <= most <= high
        return Verdict(
            reason=f"The interval {'crosses' if crosses else 'lies close to'} an end of the range {least:.3g} to "
            f"{most:.3g} that counts as a match."
        )

    @property
    def lacks_range(self) -> bool:
        """Whether the levels are too few, too close or too coarse for the bound to fall over them."""
        coordinates = self.measured.record["coordinates"]
        return len(coordinates) == 1 or self.fit.theory * np.ptp(coordinates) < _LEAST_FALL

    @property
    def expected_limit(self) -> float:
        """The rate that ever finer levels should come to: the sharp one if that is larger than the bound's."""
        rates = self.measured.record["rates"][self.measured.index]
        return rates["sharp_rate"] if rates["sharp_rate"] > rates["limit_rate"] else self.fit.theory

    @property
    def _is_stated(self) -> bool:
        return "grid" in self.measured.record and self.measured.record["grid"]["stated"]

    @cached_property
    def _coordinates(self) -> Floats:
        return np.array(self.measured.record["coordinates"])[self.fit.used]

    @cached_property
    def _bound(self) -> tuple[float, float]:
        """The slopes of the bound's slowest term and of its sum."""
        terms = self.measured.record["step_terms"][self.measured.index]
        slopes = bound_slopes(self._coordinates, [terms[level] for level in np.flatnonzero(self.fit.used)])
        return slopes.slowest, slopes.whole

    @property
    def _mixed_terms(self) -> Verdict:
        slowest, whole = self._bound
        reason = (
            f"The bound's terms fall at different rates here: the slowest at {slowest:.3g}, and their sum at "
            f"{whole:.3g}. The slowest does not lead yet."
        )
        return Verdict(reason=reason)

    def _on_grids(self, low: float, high: float, is_fast: bool) -> Verdict | None:
        """A known effect of coarse grids that explains the gap, which then says nothing about the method."""
        record = self.measured.record
        ranges = record["grid"]["leeway"][self.measured.index] if "grid" in record else []
        if is_fast:  # an effect that slows the error down must not be named first
            ranges = sorted(ranges, key=lambda accepted: (-accepted["most"], -accepted["least"]))
        for accepted in ranges:
            if high >= accepted["least"] * (1 - self.tolerance) and low <= accepted["most"] * (1 + self.tolerance):
                return Verdict(reason=accepted["cause"])
        return None

    def _faster(self, low: float) -> Verdict:
        """`faster`, unless the slope may yet come down to the bound's at finer levels."""
        record = self.measured.record
        if low <= self._bound[1] * (1 + self.tolerance):
            return self._mixed_terms
        if (held := np.array(record["scope"]["within_domain"])[self.fit.used][-1]) < _LEAST_MASS:
            return Verdict(
                reason=f"The domain cuts the past short: it holds only {held:.0%} of the kernel's mass at the finest "
                "level's start, which makes the error fall faster. Raise levels.radius."
            )
        rates = record["rates"][self.measured.index]
        if record["against"] == "past" and low <= rates["limit_rate"] * (1 + self.tolerance):
            return Verdict(
                reason=f"{_EARLY}: the bound's own slope still rises, to {rates['limit_rate']:.3g}. The bound is that "
                "for the time 0, and the error at a later time has come nearer to this rate."
            )
        # The leading term of a weak error can vanish, so scaling does not limit its rate from above.
        sharp = math.nan if measure_of(record).signed else rates["sharp_rate"]
        if sharp <= rates["limit_rate"] * (1 + self.tolerance):
            reason = f"{_EARLY}: here the bound is sharp, so at finer levels the slope falls to {sharp:.3g}."
            return Verdict(reason=reason)
        if math.isnan(sharp) and self._unsettled:
            return Verdict(reason=self._unsettled)
        return Verdict("faster")

    @cached_property
    @np.errstate(invalid="ignore")
    def _unsettled(self) -> str:
        """A sentence if the local slope still falls, and by so much that it may come down to the accepted range."""
        coordinates, successive, used = self._coordinates, self.measured.successive, self.fit.used
        if len(coordinates) < 3:
            return "Two levels cannot show that the slope has settled."
        most = self.fit.theory * (1 + self.tolerance)
        first, last = (
            slope(coordinates[pair], np.vstack([successive.value, successive.resampled])[:, used][:, pair])
            for pair in (slice(2), slice(-2, None))
        )
        fall = first - last
        if fall[0] > Z * np.std(fall[1:]) and last[0] - _FURTHER_FALL * fall[0] <= most:
            return f"{_EARLY}: the local slope still falls, from {first[0]:.3g} to {last[0]:.3g}."
        return ""

    def _slower(self, high: float) -> Verdict:
        """`slower`, unless a known effect of these levels explains the gap."""
        record = self.measured.record
        if high >= self._bound[0] * (1 - self.tolerance):
            return self._mixed_terms
        if record["amplification"] and (explained := self._slowed(high)):
            return explained
        if "grid" in record and high < self.fit.theory / 4:
            reason = (
                "The error hardly falls, or grows. Check the noise's scale, and that a step damps the fastest modes: "
                "an explicit one at its limit does not, nor does a long one of Crank–Nicolson."
            )
        elif self._is_stated:
            reason = "The error falls more slowly than the method's expected_rate."
        elif record["by_scaling"]:
            reason = "The expected rate is a limit, and is not proved: finer levels would tell more."
        else:
            reason = (
                "The error falls more slowly than the bound over these levels. That does not refute the bound, whose "
                "constant may be large: finer levels would tell more."
            )
        return Verdict("slower", reason)

    def _slowed(self, high: float) -> Verdict | None:
        """Whether the slope of the error for σ = 1, or its growth through feedback, accounts for so low a rate."""
        record, index, used, coordinates = self.measured.record, self.measured.index, self.fit.used, self._coordinates
        root, scope, slowest = min(record["p"][index], 1), record["scope"], self._bound[0]
        expected = root * float(log_slope(coordinates, np.array(record["extrapolations"][index]["steps"])[used]))
        if record["against"] == "past" and not record["additive"]:
            # This bound has the rate that feedback leaves, so only what σ = 1 loses against its own limit carries over.
            expected += slowest - root * scope["decay"]
        if not high < expected - self.tolerance * max(abs(expected), slowest):  # or the model has a step of 0
            return Verdict(reason=f"{_EARLY}: over them even the error for σ = 1 falls short of its rate.")
        amplification = root * np.array(record["amplification"][index])[used]
        if "radius" in scope["varied"] and high >= expected - amplification.max() / np.ptp(coordinates):
            return Verdict(reason=f"{_EARLY}: with a varying σ, {_TRAVELS_IN}, and their share still grows.")
        if high >= expected + float(log_slope(coordinates, amplification)):
            reason = (
                f"{_EARLY}: the jumps that each one adds still enlarge the solution, and the error with it, as the "
                "factor exp(m_1(ε)·t) does for σ = y. That fades sooner with weaker noise or a shorter horizon."
            )
            return Verdict(reason=reason)
        return None
