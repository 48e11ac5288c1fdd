"""The true distance between two levels of an equation with Y0 = 1, at t = horizon, on balls around the point."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from benchmarks.audit import higher, transforms
from benchmarks.audit.additive import Piece, positive_moment, symmetric_moment
from benchmarks.audit.jumps import Truncation
from benchmarks.audit.kernels import Kernel
from benchmarks.audit.linear import ChaosExpansion
from benchmarks.audit.quadrature import Measure
from benchmarks.audit.sums import PATHS, poisson_sums
from benchmarks.audit.white_noise import lattice_variance

Keys = Mapping[str, float]


@dataclass(frozen=True)
class Truth:
    """σ is y if `linear`, and else 1. `noise` is one-sided, symmetric, or compensated by the dropped jumps' mean.

    The distance is a norm, or else that `quantile`. The reaction is `slope`·y, and is taken without any mesh.
    """

    kernel: Kernel
    jumps: Truncation
    horizon: float
    p: float
    noise: str
    linear: bool = False
    gaussian: float = 0.0
    quantile: float | None = None
    slope: float = 0.0

    def __call__(self, coarse: Keys, fine: Keys) -> float:
        """E[|Y_fine − Y_coarse|^p]^(1/max(p, 1)). `fine` may hold limits, such as eps=0 and radius=inf."""
        return self._between(tuple(coarse.items()), tuple(fine.items()))

    @lru_cache(maxsize=64)  # noqa: B019  (a few numbers, and the cache is bounded)
    def _between(self, *levels: tuple[tuple[str, float], ...]) -> float:
        coarse, fine = map(dict, levels)
        durations = tuple(self.horizon + level.get("past", 0.0) for level in (coarse, fine))
        radii, jumps, p = (coarse.get("radius", math.inf), fine.get("radius", math.inf)), self.jumps, self.p
        added = jumps.between(coarse[jumps.key], fine[jumps.key])
        if self.linear:
            kept = jumps.between(jumps.nothing, coarse[jumps.key])
            if jumps.is_stable:
                return self._of_product(kept, added)
            if p > 2:
                return higher.product_moment(kept, added, round(p), self.noise == "symmetric", self.horizon) ** (1 / p)
            expansion = ChaosExpansion(self.kernel, p, kept.moment(p) + self.slope, added.moment(p), durations, radii)
            with np.errstate(over="ignore"):
                return float(np.exp(expansion.log_moment() / p))

        kernel, (_, within, *beyond) = self._kernel_with_reaction, self.pieces(coarse, fine)
        pieces, variance = [within, *beyond], 0.0
        if self.gaussian:
            variance = self.gaussian * sum(piece.kernel.moment(2) for piece in beyond)
            variance += self.gaussian * lattice_variance(kernel, self.horizon, radii[0], coarse["mesh"], fine["mesh"])
        if self.quantile or (p <= jumps.alpha and fine[jumps.key] == jumps.everything):
            return self._by_sampling(within, beyond, variance)
        if p % (1 if self.noise == "one-sided" else 2) == 0:
            cumulants = [self._mean(within, beyond)]
            for j in range(2, round(p) + 1):
                own = 0.0 if j % 2 and self.noise == "symmetric" else sum(piece.moment(j) for piece in pieces)
                cumulants.append(own + variance if j == 2 else own)
            return higher.from_cumulants(cumulants) ** (1 / p)
        if self.noise == "symmetric":
            return symmetric_moment(pieces, p, variance) ** (1 / max(p, 1))
        return (positive_moment if p < 2 else higher.positive_moment)(pieces, p) ** (1 / max(p, 1))

    @property
    def truncated(self) -> "Truth":
        """The same equation under truncation, which has the same limit as any scheme."""
        return replace(self, jumps=Truncation(**vars(self.jumps)))

    @property
    def _kernel_with_reaction(self) -> Kernel:
        return replace(self.kernel, damping=self.kernel.damping - self.slope)

    def pieces(self, coarse: Keys, fine: Keys) -> list[Piece]:
        """For σ = 1: the coarse level's jumps, the small ones that the fine one adds there, and those farther out."""
        durations = tuple(self.horizon + level.get("past", 0.0) for level in (coarse, fine))
        radii, jumps = (coarse.get("radius", math.inf), fine.get("radius", math.inf)), self.jumps
        kernel, (first, last) = self._kernel_with_reaction, (level[jumps.key] for level in (coarse, fine))
        near = kernel.law(0.0, durations[0], 0.0, radii[0])
        regions = []
        if durations[0] < durations[1]:
            regions.append((*durations, 0.0, radii[0]))
        if radii[0] < radii[1]:
            regions.append((0.0, durations[1], *radii))
        beyond = [Piece(kernel.law(*region), jumps.between(jumps.nothing, last)) for region in regions]
        return [Piece(near, jumps.between(jumps.nothing, first)), Piece(near, jumps.between(first, last)), *beyond]

    def _mean(self, within: Piece, beyond: list[Piece]) -> float:
        """E D. A compensated level has the mean of all the jumps, on its own region."""
        if self.noise == "compensated":
            mean = self.jumps.between(self.jumps.nothing, self.jumps.everything).moment(1)
            return mean * sum(piece.kernel.moment(1) for piece in beyond)
        return sum(piece.moment(1) for piece in (within, *beyond)) if self.noise == "one-sided" else 0.0

    def _by_sampling(self, within: Piece, beyond: list[Piece], variance: float) -> float:
        """A quantile, or a norm that the transforms do not reach, since the jumps have no moment of its order."""
        values = poisson_sums([within, *beyond], self.noise == "symmetric")
        values += np.random.default_rng(1).normal(0, math.sqrt(variance), PATHS)
        if self.noise == "compensated":
            values += self._mean(within, beyond) - sum(piece.moment(1) for piece in (within, *beyond))
        if self.quantile:
            return float(np.quantile(np.abs(values), self.quantile))
        return _sure_mean(np.abs(values) ** self.p) ** (1 / max(self.p, 1))

    @np.errstate(over="ignore", invalid="ignore")
    def _of_product(self, kept: Measure, added: Measure) -> float:
        """For an ordinary SDE with positive jumps, D = Π_kept(1 + z)·(Π_added(1 + z) − 1), with independent factors."""
        time = Measure(np.zeros(1), np.log([self.horizon]))
        logs = [Measure(np.log(np.log1p(np.exp(sizes.log_value))), sizes.log_mass) for sizes in (kept, added)]
        gain = np.expm1(poisson_sums([Piece(time, logs[1])], symmetric=False))
        if self.quantile:
            level = np.exp(poisson_sums([Piece(time, logs[0])], symmetric=False, seed=1))
            return float(np.quantile(level * gain, self.quantile))
        exponent = self.horizon * np.exp(kept.log_mass) @ np.expm1(self.p * np.exp(logs[0].log_value))
        return float(np.exp(exponent) * _sure_mean(np.abs(gain) ** self.p))


@dataclass(frozen=True)
class WeakTruth:
    """|E f(Y_fine) − E f(Y_coarse)| for the equation of `norms`.

    With a frequency u, f is cos(u·(y − 1)) for symmetric noise, and else e^(−u·(y − 1)). Without one it is y^p, whose
    change is the p-th moment of the difference: the mean for positive noise, and the variance for symmetric noise.
    """

    norms: Truth
    u: float | None = None

    @property
    def quantity(self) -> str:
        if self.u is None:
            return "y" if self.norms.p == 1 else "y^2"
        return f"{'cos(' if self.norms.noise == 'symmetric' else 'exp(-'}{self.u!r}*(y-1))"

    def __call__(self, coarse: Keys, fine: Keys) -> float:
        if self.u is None:
            with np.errstate(over="ignore"):
                return float(np.float64(self.norms(coarse, fine)) ** self.norms.p)
        kept, added = self.exponents(tuple(coarse.items()), tuple(fine.items()))
        return abs(math.exp(-kept) * math.expm1(-added)) if abs(added) < 700 else math.exp(-kept - min(added, 0))

    def mean(self, stationary: bool) -> float:
        """E f(Y) of the true solution."""
        whole = replace(self, norms=self.norms.truncated)
        limit = {"eps": 0.0} | ({"past": math.inf} if stationary else {})
        if self.u is None:  # a level without jumps stays at 1, unless there is a reaction
            return math.nan if self.norms.slope else 1 + whole({"eps": math.inf}, limit)
        return math.exp(-whole.exponents(*[tuple(limit.items())] * 2)[0])

    @lru_cache(maxsize=64)  # noqa: B019
    def exponents(self, *levels: tuple[tuple[str, float], ...]) -> tuple[float, float]:
        """−log E f at the coarse level, and by how much the fine one's is larger."""
        assert self.u is not None
        (coarse, fine), jumps, noise, u = map(dict, levels), self.norms.jumps, self.norms.noise, self.u
        kept, within, *beyond = self.norms.pieces(coarse, fine)
        shape = transforms.cosine if noise == "symmetric" else transforms.decay
        own, far = (transforms.exponent(pieces, shape, u) for pieces in ([kept], beyond))
        if noise != "compensated":
            return own, far + transforms.exponent([within], shape, u)
        first, last = (jumps.between(level[jumps.key], jumps.everything).moment(1) for level in (coarse, fine))
        far += u * last * sum(piece.kernel.moment(1) for piece in beyond)
        return own + u * first * kept.kernel.moment(1), far - transforms.exponent([within], transforms.centred_decay, u)


@dataclass(frozen=True)
class SpaceTruth:
    """(E∫|D|^p dx)^(1/p*) by a rule with these `weights`, whose nodes each have a truth."""

    nodes: tuple[Truth, ...]
    weights: tuple[float, ...]

    def __call__(self, coarse: Keys, fine: Keys) -> float:
        power = max(self.nodes[0].p, 1)
        with np.errstate(over="ignore"):
            return float((np.array([at(coarse, fine) for at in self.nodes]) ** power @ self.weights) ** (1 / power))


def _sure_mean(values: np.ndarray) -> float:
    """NaN unless its standard error is below 1%."""
    return float(values.mean()) if values.std() < 0.01 * math.sqrt(PATHS) * values.mean() else math.nan
