"""The error bound C(T)·(r1 + r2 + r3) of Chen, Chong and Klüppelberg, Theorems 1 and 2. See docs/mathematics.md.

The terms for a lattice's mesh and for a finite past are not in the paper, nor is the bound for p > 2.
docs/extensions.md derives them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.sampling.approximation import Approximation
from convstudy.theory.stationarity import forgetting_rate


@dataclass(frozen=True)
class Terms:
    """The terms due to the domain (r1), the dropped jumps (r2), their mean (r3), the lattice and the finite past."""

    r1: float
    r2: float
    r3: float
    r_drift: float
    r_gaussian: float
    r_past: float

    @property
    def total(self) -> float:
        return sum(vars(self).values())

    @property
    def columns(self) -> dict[str, float]:
        """The terms under the names of their columns in `errors.csv`."""
        r_mesh = self.r_drift + self.r_gaussian
        return {"r1": self.r1, "r2": self.r2, "r3": self.r3, "r_mesh": r_mesh, "r_past": self.r_past}


@dataclass(frozen=True, eq=False)
class Bounds:
    """The terms in the norm E[|X|^p]^(1/p*), for observations at `places`.

    With `by_scaling` they stand for an error that the theorems do not cover. The small jumps then count with the
    highest power of G that is integrable, and far ones with no higher a power than the large jumps allow.
    """

    approximation: Approximation
    p: float
    places: Floats
    reference: Level
    by_scaling: bool = False

    @property
    def order(self) -> float:
        """The power with which small jumps count."""
        return min(2.0, self.approximation.equation.kernel.critical_p or 2.0) if self.by_scaling else self.p

    def sharp_order(self, index: float) -> float:
        """The power with which small jumps count by scaling, if their sum tends to a stable law of this index."""
        return index

    @property
    def slowest_power(self) -> float:
        """The power of a small G with which what lies far away, or long ago, counts."""
        return min(self.p, 1)

    @property
    def drift_order(self) -> float:
        """The power of the mesh in the lattice's error on a drift."""
        return self.approximation.equation.kernel.drift_order

    @property
    def mesh_rate(self) -> float:
        equation = self.approximation.equation
        return min(self.p, 1) * (equation.kernel.white_noise_order if equation.gaussian > 0 else self.drift_order)

    def terms(self, level: Level, finer: Level | None = None) -> Terms:
        """The terms for all that `level` lacks, or only for the part of it that `finer` has."""
        approximation, q, root = self.approximation, self.order, min(self.p, 1)
        intensity = approximation.intensity(self.reference)[1]
        r2 = (intensity * approximation.lacking_moment(q, level, finer)) ** self.root(q)
        r3 = intensity * abs(approximation.lacking_mean(level, finer)) if self.misses_mean else 0.0
        r_drift, r_gaussian = self.of_mesh(level, finer)
        of_mesh = r_drift**root, r_gaussian ** (2 * self.root(2.0))
        return Terms(self._space(level, finer), r2, r3**root, *of_mesh, self._past(level, finer))

    def of_mesh(self, level: Level, finer: Level | None) -> tuple[float, float]:
        """The lattice's terms for a drift and for white noise, before the power min(p, 1)."""
        if level.mesh is None:
            return 0.0, 0.0
        approximation, finer_mesh = self.approximation, finer["mesh"] if finer else 0.0
        drift = max(map(approximation.drift_bound, (level, self.reference))) if approximation.drift_on_lattice else 0.0
        equation, kernel = approximation.equation, approximation.equation.kernel
        drift += equation.reaction_size

        def step(order: float) -> float:
            return level["mesh"] ** order - finer_mesh**order

        variance = equation.gaussian and equation.gaussian * step(2 * kernel.white_noise_order)
        return drift * (1 + drift) * step(self.drift_order), math.sqrt(variance)

    def weighted_terms(self, level: Level, finer: Level) -> dict[str, float]:
        """The terms, each with the factor that it has in the error for σ = 1, so that their sizes can be compared."""
        return {name: term * self._weights.get(name, 1.0) for name, term in vars(self.terms(level, finer)).items()}

    @property
    def size(self) -> float:
        """The size of the noise's whole integral of G, for σ = 1."""
        return self._weights.get("r1", 1.0) * self._weights.get("r2", 1.0)

    @cached_property
    def _weights(self) -> dict[str, float]:
        """The paper's constant holds the size of the jumps for r1, and that of the kernel for r2 and r3."""
        approximation, reference, p = self.approximation, self.reference, self.order
        equation = approximation.equation
        intensity, root = approximation.intensity(reference)[1], min(self.p, 1)
        of_kernel = {q: self._kernel_size(q) for q in {p, 1.0 if self.misses_mean else p}}
        of_noise = max(
            self._noise_size(p),
            abs(approximation.mean(reference, intensity)) ** root,
            equation.gaussian ** self.root(2.0),
            approximation.lacking_reaction**root,
        )
        of_past = of_noise * (1.0 if equation.additive_sigma is not None else of_kernel[p])
        weights = {"r1": of_noise, "r2": of_kernel[p], "r3": of_kernel.get(1.0, 1.0), "r_past": of_past}
        return {name: weight for name, weight in weights.items() if 0 < weight < math.inf}

    def _kernel_size(self, q: float) -> float:
        """∫∫|G|^q over the reference's region, on the scale of the norm."""
        equation, region = self.approximation.equation, self.approximation.region(self.reference)
        over = equation.horizon, self.places[0], 0.0, region.radius, region.domain, region.start
        return equation.kernel.integral(q, *over) ** self.root(q)

    def _noise_size(self, q: float) -> float:
        """∫|z|^q over the reference's jumps, on the scale of the norm."""
        approximation, jumps = self.approximation, self.approximation.jumps
        moment = jumps.moment(q, jumps.nothing, approximation.value(self.reference))
        return (approximation.intensity(self.reference)[1] * moment) ** self.root(q)

    @property
    def misses_mean(self) -> bool:
        """Whether r3 is there. Below p = 1, r2 covers dropped jumps, but not a drift that stands in for them."""
        if self.approximation.equation.noise.symmetric:
            return False
        return self.order < 1 if self.approximation.compensated else self.order > 1

    @property
    def powers(self) -> list[float]:
        """The powers of G whose integrals bound the effect of a part of space–time."""
        equation = self.approximation.equation
        q = min(self.order, equation.noise.moment_limit)
        drifts = self.approximation.has_drift or self.approximation.lacking_reaction > 0
        has_mean = drifts or (q > 1 and not equation.noise.symmetric)
        powers = [q]
        if has_mean and q != 1:
            powers.append(1.0)
        if equation.gaussian > 0 and q != 2:
            powers.append(2.0)
        return powers

    @cached_property
    def forgetting_rate(self) -> float:
        """The γ in r_past = e^(−γ·past), for a varying σ. It is the same for every level, and slow to find."""
        return forgetting_rate(self.approximation, self.reference, self.p)

    def root(self, q: float) -> float:
        """The power of ∫|G|^q that has the scale of the norm."""
        return min(self.p, 1) / q

    def _space(self, level: Level, finer: Level | None) -> float:
        if level.radius is None or (finer and finer.radius == level.radius):
            return 0.0
        equation, outer = self.approximation.equation, finer["radius"] if finer else math.inf
        domain, start = self.approximation.domain, -level.past if level.past else 0.0
        if (key := (level["radius"], outer, start)) not in self._tails:
            over = equation.horizon, self.places, level["radius"], outer, domain, start
            self._tails[key] = sum(equation.kernel.tail(q, *over) ** self.root(q) for q in self.powers)
        return self._tails[key]

    @cached_property
    def _tails(self) -> dict[tuple[float, float, float], float]:
        return {}

    def _past(self, level: Level, finer: Level | None) -> float:
        equation, start = self.approximation.equation, -finer.past if finer and finer.past else -math.inf
        if level.past is None or start == -level.past:
            return 0.0
        if equation.additive_sigma is not None:
            return sum(
                equation.kernel.integral(q, 0.0, self.places[0], start=start, end=-level.past) ** self.root(q)
                for q in self.powers
            )
        rate = self.forgetting_rate
        return (math.exp(-rate * level.past) - math.exp(rate * start)) ** self.slowest_power


class KunitaBounds(Bounds):
    """The bound for p > 2, from Kunita's inequality. Each term is that for p = 2, plus a part with the p-th powers.

    So r2 = (∫z² π)^(1/2) + (∫|z|^p π)^(1/p) over the dropped jumps. If they are infinitely many, the first part leads.
    """

    @property
    def order(self) -> float:
        return 2.0

    @property
    def powers(self) -> list[float]:
        return [self.p, *super().powers]

    @cached_property
    def drift_order(self) -> float:
        """No node resolves the drift's response to a jump in the last step, of the norm ∫∫G·(∫∫G^p)^(1/p) over it."""
        kernel = self.approximation.equation.kernel
        mass, peak = kernel.links(1.0), kernel.links(self.p)
        return min(kernel.drift_order, mass.exponent + peak.exponent / self.p if mass and peak else math.inf)

    def terms(self, level: Level, finer: Level | None = None) -> Terms:
        terms = super().terms(level, finer)
        return replace(terms, r2=terms.r2 + self._single_jumps(level, finer))

    def weighted_terms(self, level: Level, finer: Level) -> dict[str, float]:
        """The two parts of r2 are kept apart, since they have their own factors and rates."""
        terms, of_variance = super().weighted_terms(level, finer), super().terms(level, finer).r2
        weight = size if 0 < (size := self._kernel_size(self.p)) < math.inf else 1.0
        return terms | {
            "r2": of_variance * self._weights.get("r2", 1.0),
            "r2_single": self._single_jumps(level, finer) * weight,
        }

    def _single_jumps(self, level: Level, finer: Level | None) -> float:
        intensity = self.approximation.intensity(self.reference)[1]
        return (intensity * self.approximation.lacking_moment(self.p, level, finer)) ** (1 / self.p)

    def _noise_size(self, q: float) -> float:
        return max(super()._noise_size(q), super()._noise_size(self.p))
