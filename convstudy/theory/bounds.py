"""The terms of the error bound C(T)·(r1 + r2 + r3) of Theorems 1 and 2, and those derived here for mesh and past."""

import math
from dataclasses import dataclass
from functools import cached_property

from convstudy.model.arrays import Floats
from convstudy.model.kernels.heat import HeatKernel
from convstudy.model.levels import Level
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.stationarity import forgetting_rate


@dataclass(frozen=True)
class Terms:
    """r1 is due to the domain, r2 to the small jumps and r3 to their mean."""

    r1: float
    r2: float
    r3: float
    r_drift: float
    r_gaussian: float
    r_past: float

    @property
    def total(self) -> float:
        return sum(vars(self).values())


@dataclass(frozen=True, eq=False)
class Bounds:
    """The terms in the norm E[|X|^p]^(1/p*), for observations at `places`."""

    approximation: Approximation
    p: float
    places: Floats
    reference: Level

    def terms(self, level: Level, finer: Level | None = None) -> Terms:
        """Over all that `level` lacks, or only over what `finer` has of that."""
        approximation, p = self.approximation, self.p
        equation, intensity = approximation.equation, approximation.intensity(self.reference)[1]
        r2 = (intensity * approximation.band_moment(p, level, finer)) ** (1 / max(p, 1))
        r3 = intensity * abs(approximation.band_mean(level, finer)) if self.misses_mean else 0.0
        r_drift = r_gaussian = 0.0
        if level.mesh is not None:
            finer_mesh = finer["mesh"] if finer else 0.0
            if approximation.drift_on_lattice:
                drift = max(approximation.drift_bound(level), approximation.drift_bound(self.reference))
                r_drift = drift * (1 + drift) * (level.mesh - finer_mesh)
            order = white_noise_order(approximation)
            r_gaussian = math.sqrt(equation.gaussian * (level.mesh ** (2 * order) - finer_mesh ** (2 * order)))
        root = min(p, 1)
        return Terms(self._space(level, finer), r2, r3**root, r_drift**root, r_gaussian**root, self._past(level, finer))

    @property
    def misses_mean(self) -> bool:
        """Whether r3 is there. Below p = 1, r2 covers dropped jumps, but not a drift that stands in for them."""
        if self.approximation.equation.noise.symmetric:
            return False
        return self.p < 1 if self.approximation.compensated else self.p > 1

    @property
    def powers(self) -> list[float]:
        """The powers of G whose integrals bound the effect of a part of space–time."""
        equation = self.approximation.equation
        has_mean = self.approximation.has_drift or (self.p > 1 and not equation.noise.symmetric)
        return [self.p] + [1.0] * (has_mean and self.p != 1) + [2.0] * (equation.gaussian > 0 and self.p != 2)

    @cached_property
    def forgetting_rate(self) -> float:
        """For a varying σ. It takes a root search over integrals, and is the same for every level."""
        return forgetting_rate(self.approximation, self.reference, self.p)

    def root(self, q: float) -> float:
        """The power of ∫|G|^q that has the scale of the norm."""
        return min(self.p, 1) / q

    def _space(self, level: Level, finer: Level | None) -> float:
        equation, outer = self.approximation.equation, finer["radius"] if finer else math.inf
        if outer == level.radius:
            return 0.0
        domain, start = self.approximation.domain, -level.past if level.past else 0.0
        return sum(
            equation.kernel.tail(q, equation.horizon, self.places, level["radius"], outer, domain, start)
            ** self.root(q)
            for q in self.powers
        )

    def _past(self, level: Level, finer: Level | None) -> float:
        equation, start = self.approximation.equation, -finer.past if finer and finer.past else -math.inf
        if level.past is None or start == -level.past:
            return 0.0
        if equation.sigma.constant is not None:
            return sum(
                equation.kernel.integral(q, 0.0, self.places[0], start=start, end=-level.past) ** self.root(q)
                for q in self.powers
            )
        rate = self.forgetting_rate
        return (math.exp(-rate * level.past) - math.exp(rate * start)) ** min(self.p, 1)


def white_noise_order(approximation: Approximation) -> float:
    """The order in the mesh of the L² distance between G and its values at the nodes."""
    return 0.25 if isinstance(approximation.equation.kernel, HeatKernel) else 0.5
