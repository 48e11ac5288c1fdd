"""The law of a planted chain: a mixture over p, the observed points, the levels and two kinds of chain.

A chain runs back from an observed point. A *free* link is a jump with a size ∝ |z|^p and a place ∝ G^p. The *band* link
is something that a level lacks: a small jump, placed the same way, or any jump outside the level's region.

For an unbounded σ, a `Series` has chains as long as those that carry the moment. One of n links is drawn with the
chance of its term in Σ λ^(n−1)·∫ Π G^p, and given n with a density ∝ Π G^p. For σ = y the path's density is then about
|D|^p itself, and exactly that for positive noise and p = 1.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import gammaincinv, logsumexp, softmax

from convstudy.coupling.ladder import Ladder
from convstudy.coupling.observation import Observation
from convstudy.coupling.planting.focus import Focus
from convstudy.model.kernels.base import LinkLaw
from convstudy.model.kernels.links import GammaLinks
from convstudy.model.levels import Level
from convstudy.model.noises.base import Sampler
from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.schemes.base import Jumps
from convstudy.theory.chain_lengths import LINKS, LONGEST, ChainSeries
from convstudy.theory.scatter import Outskirts, felt_kernel

# Of the kernel's own time scale. G is so large there that only the total of shorter links counts, and a product of
# several such values does not overflow.
_LEAST_LAG = 1e-14


@dataclass(frozen=True)
class Aim:
    """The mean number of free links that a series should have, and their mean sign if the noise is symmetric."""

    length: float
    lean: float


@dataclass(frozen=True, eq=False)
class Series:
    """Chains that begin after `origin`, of several kinds with the weights e^`log_weights`.

    In kind 0 any one link is the band link. In kind k > 0 it is the earliest, and comes before `starts`[k − 1].
    """

    law: GammaLinks
    log_strength: float
    lean: float
    origin: float
    starts: Floats
    log_weights: Floats

    def log_terms(self, t: Floats) -> Floats:
        """For chains that end at the times t: (times, kinds, lengths)."""
        times, place = np.unique(t, return_inverse=True)
        shortest = np.pad(times[:, None] - self.starts, ((0, 0), (1, 0)))
        terms = self.law.log_chains(LINKS, shortest[:, :, None], times[:, None, None] - self.origin)
        terms[:, 0] += np.log(LINKS)
        return (terms + (LINKS - 1) * self.log_strength + self.log_weights[:, None])[place]

    def lengths(self, t: Floats, uniforms: Floats) -> tuple[Ints, Ints]:
        """Draw each chain's kind and number of links."""
        chances = softmax(self.log_terms(t).reshape(len(t), -1), axis=1).cumsum(axis=1)
        kind, index = np.divmod((chances < uniforms[:, None] * chances[:, -1:]).sum(axis=1), LONGEST)
        return kind, index + 1

    def shapes(
        self, t: Floats, kind: Ints, count: Ints, for_duration: Floats, uniforms: Floats
    ) -> tuple[Floats, Floats]:
        """The lags and offsets of all links, chain after chain, from uniforms (links, d + 3)."""
        law, first = self.law, np.cumsum(count) - count
        shortest = np.where(kind > 0, t - np.append(0.0, self.starts)[kind], 0.0)
        duration = law.durations(count, shortest, t - self.origin, for_duration)
        # Gamma variates, in logarithms since those of a small shape underflow.
        parts = np.log(gammaincinv(law.exponent + 1, uniforms[:, 0])) + np.log(uniforms[:, -1]) / law.exponent
        shares = np.exp(parts - np.logaddexp.reduceat(parts, first).repeat(count))
        least = _LEAST_LAG / (1 / (t - self.origin) + law.decay)
        lag = np.maximum(duration.repeat(count) * shares, least.repeat(count))
        return lag, law.offsets(lag, uniforms[:, 1:-1])


def along_chains(values: Floats, count: Ints) -> tuple[Ints, Ints, Floats]:
    """Each link's chain and step, and the running sums of values (links, k) within chains of `count` links."""
    chain = np.arange(len(count)).repeat(count)
    step = np.arange(len(chain)) - (np.cumsum(count) - count)[chain]
    padded = np.zeros((len(count), count.max(), values.shape[1]))  # one sum over all would round short lags away
    padded[chain, step] = values
    return chain, step, padded.cumsum(axis=1)[chain, step]


def fitted_series(
    law: GammaLinks, aim: Aim, t: float, origin: float, starts: Sequence[float], any_link: bool
) -> Series | None:
    """The series whose longest kind has the length aimed at, at the time t, and whose kinds are alike there."""
    weights = np.array([0.0 if any_link else -math.inf, *[0.0] * len(starts)])
    terms = Series(law, 0.0, 0.0, origin, np.array(starts), np.zeros(len(weights))).log_terms(np.array([t]))[0]
    weights[terms[:, 0] < -600] = -math.inf
    if not np.isfinite(weights).any():
        return None
    longest, low, high = terms[np.flatnonzero(np.isfinite(weights))[-1]], -300.0, 300.0
    for _ in range(40):
        series = ChainSeries(longest + (LINKS - 1) * (middle := (low + high) / 2))
        # The density counts chains of any length, so those beyond the longest that is drawn must not matter.
        low, high = (middle, high) if series.length < aim.length and series.complete else (low, middle)
    totals = logsumexp(terms + (LINKS - 1) * low, axis=1)
    weights -= np.where(np.isfinite(weights), totals, 0.0)
    weights[0] += math.log(len(starts) or 1)
    return Series(law, low, aim.lean, origin, np.array(starts), weights)


PLANTED_SHARE = 0.7
# Of the planted chains, where σ is unbounded. A series does not head for a far shell, so it gets fewer there.
_SERIES_SHARE, _SERIES_SHARE_WITH_SHELLS = 0.7, 0.35
# A link of a short chain reaches back over about this many atoms, so that the weights cost O(n).
NEIGHBOURS = 96
# For the same reason a series takes its free links from the largest jumps only.
LARGE_ATOMS = 400
# A band whose moment is smaller would overflow its density.
_LEAST_MOMENT = 1e-280
# A step to the partner is planted for itself if it is less than this share of the level's band.
_THIN_STEP = 0.1
_EVEN_SHARE = 0.1  # of the atoms planted outside a region, for what reaches the point only by way of other jumps


@dataclass(frozen=True, eq=False)
class Tilt:
    """The links' law for one p. Sizes are split into `strips` at the cuts of all that is solved.

    A free link's size has the density |z|^p·`free` with respect to π. The band link is placed like G^p with the size
    density |z|^p·`near`[strip], or has a free link's size and the place density `far`[cell].
    """

    p: float
    law: LinkLaw
    jumps: Jumps
    strips: list[tuple[float, float]]
    moments: Floats
    near: Floats
    far: Floats
    series: Series | None

    @property
    def free(self) -> float:
        return 1 / self.moments.sum()

    @property
    def series_band(self) -> Floats:
        """`near` for a series, which has no other way to add a jump. If no level lacks a small jump, any will do."""
        return self.near / (self.near @ self.moments) if self.near.any() else np.full(len(self.near), self.free)

    def sizes(self, strip: Ints, uniforms: Floats) -> Floats:
        z = np.zeros(len(strip))
        for index in np.unique(strip):
            z[strip == index] = self._samplers[index](uniforms[strip == index])
        return z

    @cached_property
    def _samplers(self) -> dict[int, Sampler]:
        drawn = np.flatnonzero(self.moments).tolist()
        return {index: draw for index in drawn if (draw := self.jumps.tilted(self.p, *self.strips[index]))}


class Proposal:
    """One set of paths serves all p, points and levels. The p in `aims` also get a series.

    If the paths are `read` at other points than those of the observation, these only show where the error arises.
    With `any_jump` the jumps that all levels have are planted too. A `focus` takes its share of the chains.
    """

    def __init__(
        self,
        approximation: Approximation,
        ladder: Ladder,
        ps: Sequence[float],
        observation: Observation,
        aims: Mapping[float, Aim],
        read: Observation | None = None,
        any_jump: bool = False,
        focus: Focus | None = None,
    ) -> None:
        self.focus = focus
        self._approximation, self._ladder, self._aims, self._any_jump = approximation, ladder, aims, any_jump
        reference, equation = ladder.reference, approximation.equation
        self.equation, self.region = equation, approximation.region(reference)
        self._kernel = felt_kernel(equation)
        self.t, self.x = (read or observation).t, (read or observation).x
        self.points = np.flatnonzero(self.t > self.region.start)
        self.continuing = 0.0 if equation.sigma.constant is not None else 0.5
        self.series_share = _SERIES_SHARE_WITH_SHELLS if ladder.varies("radius") else _SERIES_SHARE
        # The partners cut strips too: a planted jump's strip decides which columns have it.
        large = large_jumps(approximation, reference) if aims else reference
        cuts = approximation.cuts([*ladder.columns, large])
        self._values, self.cuts = list(cuts), np.array(list(cuts.values()))
        self.large = self._values.index(approximation.value(large)) + 1
        """How many strips hold the free links of a series."""
        late = np.flatnonzero(observation.t > self.region.start)
        anchors = late[np.unique(np.linspace(len(late) - 1, 0, min(len(late), 8)).astype(int))]
        self._anchors = observation.t[anchors], observation.x[anchors]
        outer = ladder.varies("radius") or ladder.varies("past")
        self.outskirts = (
            Outskirts(self.region, ladder.columns, [*self._anchors[0], self.t.max()], None) if outer else None
        )
        self.thin_steps = False
        self.tilts = [tilt for p in ps if len(self.points) and (tilt := self._tilt(p))]

        duration = self.region.horizon - self.region.start
        local = all(tilt.law.local for tilt in self.tilts)
        self.reach = duration * min(1.0, NEIGHBOURS / max(approximation.atoms(reference), 1.0)) if local else duration

    def holds(self, t: Floats, x: Floats) -> Bools:
        """Whether the reference can have atoms there. Redrawing the others would bias the estimate."""
        x = self.equation.kernel.fold_into_space(x)
        inside = (self.region.norm(x) <= self.region.radius) & (t > self.region.start)
        if self.equation.intensity is not None:
            inside[inside] = self.equation.intensity(t[inside], x[inside]) > 0
        return inside

    def band(self, coarse: Level, fine: Level) -> Bools:
        """The strips that `fine` has and `coarse` lacks."""
        first, last = (self._values.index(self._approximation.value(level)) for level in (coarse, fine))
        return (first < np.arange(len(self.cuts))) & (np.arange(len(self.cuts)) <= last)

    def _tilt(self, p: float) -> Tilt | None:
        ladder, jumps = self._ladder, self._approximation.jumps
        strips = list(pairwise([jumps.nothing, *self._values]))
        moments, law = np.array([jumps.moment(p, *strip) for strip in strips]), self._kernel.links(p)
        assert law is not None
        moments[np.isinf(moments)] = 0.0  # p is then admissible only if the large jumps do not reach the difference
        if not moments.sum() > _LEAST_MOMENT:
            return None

        near, far = [], []
        for level, partner in zip(ladder.levels, ladder.partners, strict=True):
            whole, step = (moments * self.band(level, fine) for fine in (ladder.reference, partner))
            bands = [whole, step] if step.sum() < _THIN_STEP * whole.sum() else [whole]
            self.thin_steps |= len(bands) > 1 and bool(step.sum() > _LEAST_MOMENT)
            near += [(some > 0) / some.sum() for some in bands if some.sum() > _LEAST_MOMENT]
            far += self._outer_densities(p, level, partner)
        # What a finer mesh adds is no jump, and is felt through any jump near the point.
        others = sum(level.mesh != ladder.reference.mesh for level in ladder.levels) + self._any_jump
        others += 0 if law.local else len(far)  # only the link law finds a singular cone's edge within a shell
        near += [(moments > 0) / moments.sum()] * (others or not (near or far))
        parts = len(near) + len(far)
        series = None
        if p in self._aims and isinstance(law, GammaLinks) and moments[: self.large].any():
            starts = [-level["past"] for level in ladder.levels if level.past != ladder.reference.past]
            any_link = bool(near) or ladder.varies("radius")
            series = fitted_series(law, self._aims[p], float(self.t.max()), self.region.start, starts, any_link)
        densities = sum(near, np.zeros(len(strips))) / parts, sum(far, np.zeros(1)) / parts
        return Tilt(p, law, jumps, strips, moments, *densities, series)

    def _outer_densities(self, p: float, level: Level, partner: Level) -> list[Floats]:
        """On the cells that a level lacks, about ∝ G^p as seen from some observed points."""
        cells = self.outskirts
        if cells is None or not (lacked := cells.beyond(level) & (cells.volumes > 0)).any():
            return []
        whole = np.zeros(len(lacked))
        for t, x in zip(*self._anchors, strict=True):
            nodes = cells.scatter(self._kernel, p, t, x, level)
            if nodes.mass.sum() > _LEAST_MOMENT:
                whole += np.bincount(
                    cells.cell(nodes.t, self.region.norm(nodes.x)), nodes.mass / nodes.mass.sum(), len(whole)
                )
        within = lacked & ~cells.beyond(partner)
        densities = []
        for some in [lacked, within] if 0 < whole[within].sum() < _THIN_STEP * whole.sum() else [lacked]:
            density = some / cells.volumes[some].sum()
            if whole[some].any():
                density[some] *= _EVEN_SHARE
                density[some] += (1 - _EVEN_SHARE) * whole[some] / whole[some].sum() / cells.volumes[some]
            densities.append(density)
        return densities


def large_jumps(approximation: Approximation, reference: Level) -> Level:
    """The reference, or the finest level on its region that has few enough atoms."""
    key, finest = approximation.scheme.key, approximation.value(reference)

    def coarsened(doublings: float) -> Level:
        return replace(reference, **{key: finest * 2 ** (-approximation.cut.finer * doublings)})

    if not approximation.atoms(reference) > LARGE_ATOMS:
        return reference
    low, high = 0.0, 1.0
    while approximation.atoms(coarsened(high)) > LARGE_ATOMS:
        low, high = high, 2 * high
    for _ in range(12):
        middle = (low + high) / 2
        low, high = (middle, high) if approximation.atoms(coarsened(middle)) > LARGE_ATOMS else (low, middle)
    return coarsened(high)


def obstacle(approximation: Approximation, reference: Level, ps: Sequence[float]) -> str | None:
    """Why atoms cannot be planted, if they cannot."""
    kernel, jumps = approximation.equation.kernel, approximation.jumps
    if kernel.for_insertion is None or any(kernel.links(p) is None for p in ps):
        return f"kernel={kernel.name} gives no law for placing atoms"
    finest, has_moment = approximation.value(reference), ps[0] < approximation.equation.noise.moment_limit
    if jumps.tilted(ps[0], jumps.nothing if has_moment else finest, finest) is None:
        return f"scheme={approximation.scheme.name} gives no law for their sizes"
    return None
