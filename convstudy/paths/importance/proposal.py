"""The proposal of importance sampling: the law of the sequence of atoms that is inserted into a path.

A sequence runs backwards in time from an observed point. A *link* is the lag and the offset from one atom to the next,
and has a density ∝ G^p. An *ordinary* atom has a size with the density ∝ |z|^p·π(dz). One atom of the sequence is
*missing* from some level: it is a jump below that level's truncation, or any jump outside its region.

The proposal is a mixture over p, the observed points, the levels and three components:

- The geometric one puts M ordinary atoms before the missing one and M′ after it, with P(M = m) = (1 − q)·q^m and M′
  alike. For a constant σ, q = 0.
- `ChaosProposal` imitates the chaos expansion of E|D|^p for σ = y, where D is the difference between two levels.
- `GridProposal` serves grid methods.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy.special import gammaincinv, logsumexp, softmax

from convstudy.levels.sequence import LevelSequence
from convstudy.model.kernels.links import LinkLaw
from convstudy.model.levels import Level
from convstudy.model.noises.base import Sampler
from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.paths.importance.grid_proposal import GridProposal
from convstudy.run.observation import Observation
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.schemes.base import Jumps
from convstudy.theory.chaos import MAX_ORDER, ORDERS, ChaosSeries
from convstudy.theory.kernel_quadrature import FarField, effective_kernel

# The share of paths that get inserted atoms. The others keep every weight below 1/0.3, as in defensive sampling.
INSERTION_SHARE = 0.7
# The share of the sequences that follow the chaos series. These do not head for a far shell, so there it is smaller.
_SERIES_SHARE, _SERIES_SHARE_WITH_SHELLS = 0.7, 0.35
# A link of the geometric component reaches back over about this many atoms, so that the weights of n atoms cost O(n).
NEIGHBOURS = 96
# For the same reason, the ordinary atoms of the chaos series have the sizes of about this many largest jumps only.
LARGE_ATOMS = 400
# The shortest lag, as a share of the kernel's time scale. Below it a product of several values of G could overflow.
_LEAST_LAG = 1e-14
# The density of sizes whose p-th moment is smaller than this would overflow.
_LEAST_MOMENT = 1e-280
# If the next finer level adds less than this share of what the reference adds, it gets a component of its own.
_THIN_STEP = 0.1
# This share of the far field's atoms is uniform, for jumps that reach the point only by way of other jumps.
_UNIFORM_SHARE = 0.1


@dataclass(frozen=True)
class ChaosTarget:
    """The mean number of ordinary atoms that a `ChaosProposal` should have, and their mean sign."""

    length: float
    mean_sign: float


@dataclass(frozen=True, eq=False)
class ChaosProposal:
    """Draws n atoms with the probability ∝ λ^(n−1)·∫ Π G^p, and their links with the density ∝ Π G^p.

    For σ = y a path's density is then about ∝ |D|^p, which is the ideal one; exactly so for positive noise and p = 1.
    λ is e^`log_strength`, and all atoms lie after `origin`. There are several kinds of sequence, with the weights
    e^`log_weights`. In kind 0 any one atom is the missing one. In kind k > 0 it is the earliest, and lies before
    `starts`[k − 1], where a level's past ends.
    """

    law: LinkLaw
    log_strength: float
    mean_sign: float
    origin: float
    starts: Floats
    log_weights: Floats

    def log_terms(self, t: Floats) -> Floats:
        """The logarithms of the unnormalised probabilities for the end times t, (times, kinds, orders)."""
        times, place = np.unique(t, return_inverse=True)
        shortest = np.pad(times[:, None] - self.starts, ((0, 0), (1, 0)))
        terms = self.law.log_sequence_integrals(ORDERS, shortest[:, :, None], times[:, None, None] - self.origin)
        terms[:, 0] += np.log(ORDERS)
        return (terms + (ORDERS - 1) * self.log_strength + self.log_weights[:, None])[place]

    def lengths(self, t: Floats, uniforms: Floats) -> tuple[Ints, Ints]:
        """Draw each sequence's kind and number of atoms."""
        times, place = np.unique(t, return_inverse=True)
        chances = softmax(self.log_terms(times).reshape(len(times), -1), axis=1).cumsum(axis=1)[place]
        kind, index = np.divmod((chances < uniforms[:, None] * chances[:, -1:]).sum(axis=1), MAX_ORDER)
        return kind, index + 1

    def links(
        self, t: Floats, kind: Ints, count: Ints, for_duration: Floats, uniforms: Floats
    ) -> tuple[Floats, Floats]:
        """The lags and offsets of all sequences, one after another, from uniforms (links, d + 3)."""
        law, first = self.law, np.cumsum(count) - count
        shortest = np.where(kind > 0, t - np.append(0.0, self.starts)[kind], 0.0)
        duration = law.durations(count, shortest, t - self.origin, for_duration)
        # The lags share the duration by a Dirichlet law. Its gamma variates would underflow but for the logarithms.
        parts = np.log(gammaincinv(law.exponent + 1, uniforms[:, 0])) + np.log(uniforms[:, -1]) / law.exponent
        shares = np.exp(parts - np.logaddexp.reduceat(parts, first).repeat(count))
        least = _LEAST_LAG / (1 / (t - self.origin) + law.decay)
        lag = np.maximum(duration.repeat(count) * shares, least.repeat(count))
        return lag, law.offsets(lag, uniforms[:, 1:-1])


def along_sequences(values: Floats, count: Ints) -> tuple[Ints, Ints, Floats]:
    """For sequences of `count` atoms: each atom's sequence, its place in it, and the running sums of values (n, k)."""
    sequence = np.arange(len(count)).repeat(count)
    step = np.arange(len(sequence)) - (np.cumsum(count) - count)[sequence]
    padded = np.zeros((len(count), count.max(), values.shape[1]))  # one sum over all would round short lags away
    padded[sequence, step] = values
    return sequence, step, padded.cumsum(axis=1)[sequence, step]


def _fitted_series(
    law: LinkLaw, aim: ChaosTarget, t: float, origin: float, starts: Sequence[float], any_position: bool
) -> ChaosProposal | None:
    """Bisect for the λ that gives the last kind the mean length `aim.length`. All kinds get equal mass at time t."""
    weights = np.array([0.0 if any_position else -math.inf, *[0.0] * len(starts)])
    terms = ChaosProposal(law, 0.0, 0.0, origin, np.array(starts), np.zeros(len(weights))).log_terms(np.array([t]))[0]
    weights[terms[:, 0] < -600] = -math.inf
    if not np.isfinite(weights).any():
        return None
    longest, low, high = terms[np.flatnonzero(np.isfinite(weights))[-1]], -300.0, 300.0
    for _ in range(40):
        series = ChaosSeries(longest + (ORDERS - 1) * (middle := (low + high) / 2))
        # The density counts sequences of any length, so those beyond the longest that is drawn must not matter.
        low, high = (middle, high) if series.length < aim.length and series.complete else (low, middle)
    totals = logsumexp(terms + (ORDERS - 1) * low, axis=1)
    weights -= np.where(np.isfinite(weights), totals, 0.0)
    weights[0] += math.log(len(starts) or 1)
    return ChaosProposal(law, low, aim.mean_sign, origin, np.array(starts), weights)


@dataclass(frozen=True, eq=False)
class Tilt:
    """The laws of links and sizes for one p. The sizes are split into `ranges` at the truncations of all levels.

    `moments` has ∫|z|^p·π(dz) over each range. With respect to |z|^p·π(dz), an ordinary atom's size has the density
    `ordinary`. The missing atom is either placed by `law` with the size density `near`[range], or has an ordinary size
    and the density `far`[cell] in the far field.
    """

    p: float
    law: LinkLaw
    jumps: Jumps
    ranges: list[tuple[float, float]]
    moments: Floats
    near: Floats
    far: Floats
    series: ChaosProposal | None

    @property
    def ordinary(self) -> float:
        return 1 / self.moments.sum()

    @property
    def missing_in_series(self) -> Floats:
        """`near`, normalised, since the chaos series has no far field. If no small jump is missing, any will do."""
        return self.near / (self.near @ self.moments) if self.near.any() else np.full(len(self.near), self.ordinary)

    def sizes(self, size_range: Ints, uniforms: Floats) -> Floats:
        """Draw a size from each of the given ranges."""
        z = np.zeros(len(size_range))
        for index in np.unique(size_range):
            z[size_range == index] = self._samplers[index](uniforms[size_range == index])
        return z

    @cached_property
    def _samplers(self) -> dict[int, Sampler]:
        drawn = np.flatnonzero(self.moments).tolist()
        return {index: draw for index in drawn if (draw := self.jumps.tilted(self.p, *self.ranges[index]))}


class Proposal:
    """The whole mixture, so that one set of paths serves all p, points and levels.

    The p in `aims` get a chaos series. Sequences start from the points at which paths are `read`, by default those of
    the observation. With `any_jump`, the missing atom may also have a size that all levels keep.
    """

    def __init__(
        self,
        approximation: Approximation,
        sequence: LevelSequence,
        ps: Sequence[float],
        observation: Observation,
        aims: Mapping[float, ChaosTarget],
        read: Observation | None = None,
        any_jump: bool = False,
        grid: GridProposal | None = None,
    ) -> None:
        self.grid = grid
        self._approximation, self._ladder, self._aims, self._any_jump = approximation, sequence, aims, any_jump
        reference, equation = sequence.reference, approximation.equation
        self.equation, self.region = equation, approximation.region(reference)
        self._kernel = effective_kernel(equation)
        self.t, self.x = (read or observation).t, (read or observation).x
        self.points = np.flatnonzero(self.t > self.region.start)
        self.continuation = 0.0 if equation.sigma.constant is not None else 0.5
        self.series_share = _SERIES_SHARE_WITH_SHELLS if sequence.varies("radius") else _SERIES_SHARE
        # An inserted atom's range decides which levels have it, so every level that is solved ends a range.
        large = large_jumps(approximation, reference) if aims else reference
        cuts = approximation.cuts([*sequence.columns, large])
        self._values, self.cuts = list(cuts), np.array(list(cuts.values()))
        self.large_ranges = self._values.index(approximation.value(large)) + 1
        """How many ranges hold the ordinary atoms of the chaos series."""
        late = np.flatnonzero(observation.t > self.region.start)
        anchors = late[np.unique(np.linspace(len(late) - 1, 0, min(len(late), 8)).astype(int))]
        self._anchors = observation.t[anchors], observation.x[anchors]
        outer = sequence.varies("radius") or sequence.varies("past")
        self.far_field = (
            FarField(self.region, sequence.columns, [*self._anchors[0], self.t.max()], None) if outer else None
        )
        self.tilts = [tilt for p in ps if len(self.points) and (tilt := self._tilt(p))]

        duration = self.region.horizon - self.region.start
        local = all(tilt.law.local for tilt in self.tilts)
        self.max_lag = duration * min(1.0, NEIGHBOURS / max(approximation.atoms(reference), 1.0)) if local else duration

    def holds(self, t: Floats, x: Floats) -> Bools:
        """Whether the reference can have atoms there. Redrawing the others would bias the estimate."""
        x = self.equation.kernel.fold_into_space(x)
        inside = (self.region.norm(x) <= self.region.radius) & (t > self.region.start)
        if self.equation.intensity is not None:
            inside[inside] = self.equation.intensity(t[inside], x[inside]) > 0
        return inside

    def ranges_between(self, coarse: Level, fine: Level) -> Bools:
        """The ranges that `fine` has and `coarse` lacks."""
        first, last = (self._values.index(self._approximation.value(level)) for level in (coarse, fine))
        return (first < np.arange(len(self.cuts))) & (np.arange(len(self.cuts)) <= last)

    def _tilt(self, p: float) -> Tilt | None:
        """Mix, in equal parts, what each level lacks. None if no jump has a p-th moment to draw from."""
        sequence, jumps = self._ladder, self._approximation.jumps
        ranges = list(pairwise([jumps.nothing, *self._values]))
        moments, law = np.array([jumps.moment(p, *size_range) for size_range in ranges]), self._kernel.links(p)
        assert law is not None
        law = law.within(self.region.horizon - self.region.start)
        moments[np.isinf(moments)] = 0.0  # p is then admissible only if the large jumps do not reach the difference
        if not moments.sum() > _LEAST_MOMENT:
            return None

        near, far = [], []
        for level, finer in zip(sequence.levels, sequence.next_finer, strict=True):
            whole, step = (moments * self.ranges_between(level, fine) for fine in (sequence.reference, finer))
            gaps = [whole, step] if step.sum() < _THIN_STEP * whole.sum() else [whole]
            near += [(some > 0) / some.sum() for some in gaps if some.sum() > _LEAST_MOMENT]
            far += self._far_densities(p, level, finer)
        # What a finer mesh adds is no jump, and is felt through any jump near the point.
        others = sum(level.mesh != sequence.reference.mesh for level in sequence.levels) + self._any_jump
        others += 0 if law.local else len(far)  # only the link law finds a singular cone's edge within a shell
        if not (others or near or far):
            others = 1
        near += [(moments > 0) / moments.sum()] * others
        parts = len(near) + len(far)
        series = None
        if p in self._aims and moments[: self.large_ranges].any():
            starts = [-level["past"] for level in sequence.levels if level.past != sequence.reference.past]
            any_position = bool(near) or sequence.varies("radius")
            series = _fitted_series(law, self._aims[p], float(self.t.max()), self.region.start, starts, any_position)
        densities = sum(near, np.zeros(len(ranges))) / parts, sum(far, np.zeros(1)) / parts
        return Tilt(p, law, jumps, ranges, moments, *densities, series)

    def _far_densities(self, p: float, level: Level, finer: Level) -> list[Floats]:
        """Densities on the cells that a level lacks, about ∝ G^p as seen from some observed points."""
        cells = self.far_field
        if cells is None or not (lacked := cells.beyond(level) & (cells.volumes > 0)).any():
            return []
        whole = np.zeros(len(lacked))
        for t, x in zip(*self._anchors, strict=True):
            nodes = cells.rule(self._kernel, p, t, x, level)
            if nodes.mass.sum() > _LEAST_MOMENT:
                whole += np.bincount(
                    cells.cell(nodes.t, self.region.norm(nodes.x)), nodes.mass / nodes.mass.sum(), len(whole)
                )
        within = lacked & ~cells.beyond(finer)
        densities = []
        for some in [lacked, within] if 0 < whole[within].sum() < _THIN_STEP * whole.sum() else [lacked]:
            density = some / cells.volumes[some].sum()
            if whole[some].any():
                density[some] *= _UNIFORM_SHARE
                density[some] += (1 - _UNIFORM_SHARE) * whole[some] / whole[some].sum() / cells.volumes[some]
            densities.append(density)
        return densities


def large_jumps(approximation: Approximation, reference: Level) -> Level:
    """The finest level on the reference's region that has at most `LARGE_ATOMS` atoms, by bisection."""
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
    """Why importance sampling is not possible for this kernel or scheme, or None if it is."""
    kernel, jumps = approximation.equation.kernel, approximation.jumps
    if kernel.for_insertion is None or any(kernel.links(p) is None for p in ps):
        return f"kernel={kernel.name} gives no law for placing atoms"
    finest = approximation.value(reference)
    if jumps.tilted(ps[0], finest, finest) is None:  # an empty range needs no table
        return f"scheme={approximation.scheme.name} gives no law for their sizes"
    return None
