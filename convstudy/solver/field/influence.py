"""How much an error in each mode, made at each event of a path, can change a later reading of Y.

A mode of frequency k decays like e^(−κk²·lag), and so reaches the next reading directly. A later jump of size z also
turns the share Lip σ·|z|·q(k) of it into a new source. There q is replaced by its envelope, which falls no faster
than k^(−2), since σ′(Y) may be sharper than φ. Modes are taken in shells of nearly equal frequency.
"""

import functools
import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from convstudy.model.correlation import Correlation
from convstudy.numerics.arrays import Floats, Ints
from convstudy.solver.field.waves import Waves

EDGES = np.append(np.arange(0, 12, 2), np.ceil(12 * 2 ** (np.arange(72) / 4))).astype(np.int64)
"""The shell s has the rings from EDGES[s] to EDGES[s + 1]."""
GONE = 40.0
"""A mode that has decayed by e^(−GONE) is below rounding."""


class Kind(IntEnum):
    READING, STEP, JUMP = range(3)


class Events(NamedTuple):
    """A path's events in the order of time, each with its `Kind` and its number among those of that kind."""

    times: Floats
    kinds: Ints
    numbers: Ints

    @classmethod
    def merged(cls, readings: Floats, steps: Floats, jumps: Floats) -> "Events":
        """A reading comes before other events of the same time, and the last one ends the path."""
        parts = [readings, steps[steps < readings[-1]], jumps[jumps < readings[-1]]]
        times, kinds = np.concatenate(parts), np.repeat(np.arange(3), [len(part) for part in parts])
        order = np.argsort(times, kind="stable")
        return cls(times[order], kinds[order], np.concatenate([np.arange(len(part)) for part in parts])[order])


@dataclass(frozen=True, eq=False)
class Shells:
    """For each shell: its least frequency k, q(k) and its envelope, and the sum of its modes' weights.

    `rates` are κk² less that of the slowest mode, whose decay the state applies to all its errors.
    """

    frequencies: Floats
    rates: Floats
    q: Floats
    envelope: Floats
    volumes: Floats
    of_ring: Ints


@functools.lru_cache(maxsize=64)
def shells_of(waves: Waves, dim: int, diffusivity: float, correlation: Correlation) -> Shells:
    edges = waves.frequency(EDGES.astype(float))
    k = edges[:-1] + waves.frequencies[0]  # only Dirichlet's walls lack the frequency 0
    q = correlation.multiplier(k**2)
    envelope = np.maximum(q, 1 / (1 + (k * correlation.length) ** 2))
    of_ring = np.searchsorted(EDGES, np.arange(waves.count), side="right") - 1
    return Shells(k, diffusivity * (k**2 - k[0] ** 2), q, envelope, np.diff((2 * edges / math.pi) ** dim), of_ring)


class Influence:
    """Arrays (events, shells) for the shells that outlive the shortest time between two events, and a few more.

    `direct` is the decay until the next reading. `of_added` is the influence of an amplitude that an event adds, and
    `of_held` of one that it finds. `peaks` is about the largest value of the response to a unit jump at the next
    reading, and `last_peaks` at the last.
    """

    def __init__(self, events: Events, shells: Shells, dim: int, gains: Floats, least_rings: int) -> None:
        """`gains` is Lip σ·|z| for a jump, and for a step the share by which it can change an error."""
        times, is_reading = events.times, events.kinds == Kind.READING
        gaps = times[1:] - times[:-1]
        alive = np.searchsorted(shells.rates * gaps[gaps > 0].min(initial=1e200), GONE)
        self.count = count = min(max(4, int(alive) + 2, int(shells.of_ring[least_rings]) + 1), len(shells.rates))
        rates, self._envelope, self._volumes = shells.rates[:count], shells.envelope[:count], shells.volumes[:count]

        readings = times[is_reading]
        following = readings[np.minimum(np.searchsorted(readings, times, side="right"), len(readings) - 1)]
        self.direct = np.exp((times - following)[:, None] * rates)
        to_end = (times - times[-1])[:, None] * rates
        response = self._volumes * shells.q[:count] / 2**dim  # a wave's square has the mean ½
        self.peaks, self.last_peaks = self.direct @ response, np.exp(to_end) @ response

        # log Σ gain·envelope·e^(−κk²·time) over each event and all later ones, with the time counted from the end.
        passed_on = np.where(events.kinds == Kind.JUMP, gains * self.peaks, gains)[:, None] * self._envelope
        from_here = np.logaddexp.accumulate((np.log(passed_on) - to_end)[::-1])[::-1]
        later = np.minimum(np.searchsorted(times, times, side="right"), len(times) - 1)
        self.of_added = self.direct + np.exp(np.minimum(from_here[later] + to_end, 0.0))
        self.of_held = self.direct + np.exp(np.minimum(from_here + to_end, 0.0))
        self.of_held[is_reading] = 1.0

    def beyond(self, influence: Floats) -> Floats:
        """The influence of all shells from each on, if the coefficients are 1 in the shell before and then fall."""
        sums = np.cumsum((influence * (self._volumes * self._envelope))[..., ::-1], axis=-1)[..., ::-1]
        sums[..., 1:] /= self._envelope[:-1]
        return sums
