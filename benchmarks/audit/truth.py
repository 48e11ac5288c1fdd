"""The true distance between two levels of an equation with Y0 = 1, at t = horizon and x = 0, on balls."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from benchmarks.audit.additive import Piece, positive_moment, symmetric_moment
from benchmarks.audit.jumps import Truncation
from benchmarks.audit.kernels import Kernel
from benchmarks.audit.linear import Chains
from benchmarks.audit.white_noise import lattice_variance

Keys = Mapping[str, float]


@dataclass(frozen=True)
class Truth:
    """σ is y if `linear`, and else 1. `noise` is one-sided, symmetric, or compensated by the dropped jumps' mean."""

    kernel: Kernel
    jumps: Truncation
    horizon: float
    p: float
    noise: str
    linear: bool = False
    gaussian: float = 0.0

    def __call__(self, coarse: Keys, fine: Keys) -> float:
        """E[|Y_fine − Y_coarse|^p]^(1/max(p, 1)). `fine` may hold limits, such as eps=0 and radius=inf."""
        durations = tuple(self.horizon + level.get("past", 0.0) for level in (coarse, fine))
        radii, jumps, p = (coarse["radius"], fine["radius"]), self.jumps, self.p
        band = jumps.band(coarse[jumps.key], fine[jumps.key])
        if self.linear:
            kept = jumps.band(jumps.nothing, coarse[jumps.key]).moment(p)
            with np.errstate(over="ignore"):
                return float(np.exp(Chains(self.kernel, p, kept, band.moment(p), durations, radii).log_moment() / p))

        within = Piece(self.kernel.law(0.0, durations[0], 0.0, radii[0]), band)
        regions = [(*durations, 0.0, radii[0])] * (durations[0] < durations[1])
        regions += [(0.0, durations[1], *radii)] * (radii[0] < radii[1])
        beyond = [Piece(self.kernel.law(*region), jumps.band(jumps.nothing, fine[jumps.key])) for region in regions]
        pieces, variance = [within, *beyond], 0.0
        if self.gaussian:
            variance = self.gaussian * sum(piece.kernel.moment(2) for piece in beyond)
            variance += self.gaussian * lattice_variance(
                self.kernel, self.horizon, radii[0], coarse["mesh"], fine["mesh"]
            )
        if p == 2:
            return math.sqrt(self._mean(within, beyond) ** 2 + variance + sum(piece.moment(2) for piece in pieces))
        if self.noise == "symmetric":
            return symmetric_moment(pieces, p, variance) ** (1 / max(p, 1))
        return self._mean(within, beyond) if p == 1 else positive_moment(pieces, p) ** (1 / max(p, 1))

    def _mean(self, within: Piece, beyond: list[Piece]) -> float:
        """E D. A compensated level has the mean of all the jumps, on its own region."""
        if self.noise == "compensated":
            mean = self.jumps.band(self.jumps.nothing, self.jumps.everything).moment(1)
            return mean * sum(piece.kernel.moment(1) for piece in beyond)
        return sum(piece.moment(1) for piece in (within, *beyond)) if self.noise == "one-sided" else 0.0
