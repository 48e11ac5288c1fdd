"""The law of links for the response K = G∗φ, which is close to K^p but not exactly proportional to it.

The lag has the density ∝ lag^(exponent − 1)·e^(−decay·lag), as for any kernel, so that sequences of links keep their
closed forms. The offset is a mixture of Gaussians that follows K(lag, ·)^p, and is folded into a box.
"""

import functools
import math
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from convstudy.model.correlation import Correlation, Mixture
from convstudy.model.kernels.links import LinkLaw
from convstudy.model.kernels.mixtures import Delays, plain_mixture
from convstudy.numerics.arrays import Floats, Ints

if TYPE_CHECKING:
    from convstudy.model.kernels.rows import Row

_RATIO = 2.5  # between the variances of neighbouring Gaussians
_LEAST_WEIGHT = 1e-5  # a Gaussian that stands for less of K^p is left to the paths without inserted atoms


@dataclass(frozen=True, kw_only=True)
class ResponseLinks(LinkLaw):
    """The Gaussians are the heat kernel with the diffusivity over p, at the lag plus these `delays`."""

    delays: Delays

    @classmethod
    def of(cls, kernel: Any, p: float) -> "ResponseLinks":
        delays = Delays(kernel.correlation, kernel.diffusivity, partial(_offset_mixture, p=p, dim=kernel.dim))
        offsets = partial(_offsets, delays, p, kernel.dim)
        return cls(kernel, p, kernel.short_lag_exponent(p), 1.0, offsets, delays=delays)

    @property
    def decay(self) -> float:
        return self.p * max(self.kernel.decay_rate, 0.0)

    @property
    def outlasts_kernel(self) -> bool:
        """Sequences of these links never have exactly the law of the solution's terms."""
        return True

    def within(self, duration: float) -> "ResponseLinks":
        """With the exponent that gives an estimate of ∫∫K^p from one link the least variance.

        It is at most that of K^p at short lags, or the variance would be infinite near `critical_p`.
        """
        kernel, p, dim = self.kernel, self.p, self.kernel.dim
        longest = min(duration, 5 / self.decay) if self.decay else duration
        lag = longest * np.exp(-np.arange(0.25, 14 + max(math.log(longest / kernel.blurring_time), 0), 0.5))
        classes = np.floor(np.log(lag / self.delays.unit) / math.log(4)).astype(np.int64).tolist()
        log_slices = np.array([_fit(kernel.correlation, blur_class, p, dim)[1] for blur_class in classes])
        if box := kernel.own_space:  # K ends up flat
            log_slices = (np.maximum if p > 1 else np.minimum)(log_slices, dim * (1 - p) * math.log(box.width))
        exponents = kernel.short_lag_exponent(p) * np.geomspace(0.02, 1, 41)
        log_law = np.outer(exponents, np.log(lag)) - self.decay * lag
        totals = [replace(self, exponent=each).total(np.array([longest]))[0] for each in exponents]
        squares = special.logsumexp(2 * (log_slices + np.log(lag) - self.decay * lag) - log_law, axis=1)
        return replace(self, exponent=float(exponents[np.argmin(squares + np.log(totals))]))

    @cached_property
    def _shape(self) -> Any:
        """The heat kernel whose Gaussians it mixes. On a box it loses no mass."""
        heat = self.kernel.uncorrelated
        walls = {"boundary": heat.wall_conditions.conserving.name} if heat.own_space else {}
        return replace(heat, diffusivity=heat.diffusivity / self.p, damping=0.0, **walls)

    @np.errstate(all="ignore")
    def link_density(self, p: float, x: Floats, lag: Floats, offset: Floats) -> Floats:
        places = np.broadcast_to(x, offset.shape)

        def heat(longer: Floats, some: Ints) -> Floats:
            here, gaps = (each[some].repeat(longer.shape[1], axis=0) for each in (places, offset))
            return self._shape.seen_from(0.0, here, longer.ravel(), gaps).reshape(longer.shape)

        mixed = self.delays.mix(heat, lag, np.zeros(len(lag)), lag > 0)
        return np.where(lag > 0, mixed * np.exp((self.exponent - 1) * np.log(lag) - self.decay * lag), 0.0)

    def compiled_row(self, p: float) -> "tuple[Row, float]":
        return self._row, 1.0

    @cached_property
    def _row(self) -> "Row":
        from convstudy.model.kernels import response_rows

        shape = self._shape
        heat = shape.compiled_row().parameters if shape.own_space else np.array([shape.diffusivity])
        return response_rows.mixed_heat(shape.dim, self.delays, heat, self.decay, self.exponent - 1)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_row"}

    @np.errstate(all="ignore")
    def as_nodes(self, p: float, x: Floats, lag: Floats, offset: Floats) -> tuple[Floats, Floats]:
        height = self.kernel.seen_from(0.0, x, lag, offset)
        return height, np.nan_to_num(height**p / self.link_density(p, x, lag, offset), posinf=0.0)


def _offsets(delays: Delays, p: float, dim: int, lag: Floats, uniforms: Floats) -> Floats:
    longer = np.empty(len(lag))
    for (each, weights), some in delays.grouped(lag):
        longer[some] = lag[some] + each[np.searchsorted(np.cumsum(weights)[:-1], uniforms[some, dim])]
    return np.sqrt(2 * delays.diffusivity * longer / p)[:, None] * special.ndtri(uniforms[:, :dim])


def _offset_mixture(correlation: Correlation, blur_class: int, p: float, dim: int) -> Mixture:
    return _fit(correlation, blur_class, p, dim)[0]


@functools.lru_cache(maxsize=4096)
def _fit(correlation: Correlation, blur_class: int, p: float, dim: int) -> tuple[Mixture, float]:
    """A mixture whose Gaussians, with their variances divided by p, follow K^p in mid-class; and log ∫K^p.

    K's own Gaussians are first joined into a few. Each then gets the mass of K^p where its p-th power leads.
    """
    blur = 2 * correlation.length**2 * 4.0**blur_class
    plain = plain_mixture(correlation, blur_class, tails=True)
    _, group = np.unique(np.floor(np.log1p(plain.variances / blur) / math.log(_RATIO)), return_inverse=True)
    weights = np.bincount(group, plain.weights).astype(float)
    variances = np.bincount(group, plain.weights * plain.variances) / weights
    total = blur + variances
    r2 = np.exp(np.arange(math.log(1e-4 * total.min() / max(p, 1)), math.log(50 * total.max() / min(p, 1)), 0.5))
    logs = np.log(weights) - r2[:, None] / (2 * total) - dim / 2 * np.log(2 * math.pi * total)
    log_masses = p * np.logaddexp.reduce(logs, axis=1) + dim / 2 * np.log(r2)
    shares = special.softmax(log_masses) @ special.softmax(p * logs, axis=1)
    kept = shares > _LEAST_WEIGHT
    log_integral = np.logaddexp.reduce(log_masses) + math.log(0.5 * math.pi ** (dim - 1))
    return Mixture(variances[kept], shares[kept] / shares[kept].sum()), float(log_integral)
