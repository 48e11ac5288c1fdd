"""An equation with its observed points, and the law of Y there."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.random import Generator

from benchmarks.audit.boxes import Box
from benchmarks.audit.correlated import CorrelatedHeat
from benchmarks.audit.fractional import Fractional, FractionalHeat
from benchmarks.audit.kernels import Heat, Kernel, PlaneWave
from benchmarks.audit.quadrature import Floats
from benchmarks.requests.truths.formulas import evaluate
from benchmarks.requests.truths.noise import Noise


@dataclass(frozen=True)
class Model:
    """The fields from `sigma` on mean what the keys of an equation mean. The places lie on the first axis."""

    kernel: Kernel
    noise: Noise
    times: tuple[float, ...] = (1.0,)
    places: tuple[float, ...] = (0.0,)
    sigma: str | float = 1.0
    free_term: str | float = 1.0
    initial: str | float | None = None
    modulation: str | None = None
    reaction: str | None = None
    drift: float = 0.0
    centered: bool = False
    gaussian: float = 0.0
    stationary: bool = False

    @property
    def horizon(self) -> float:
        return self.times[-1]

    @property
    def points(self) -> list[tuple[float, float]]:
        return [(t, x) for t in self.times for x in self.places]

    @property
    def box(self) -> Box | None:
        return getattr(self.kernel, "box", None)

    @property
    def critical_p(self) -> float:
        """E|Y|^p is finite for the p below it, at which ∫∫G^p is."""
        match self.kernel:
            case Fractional(hurst=hurst) if hurst < 0.5:
                return 1 / (0.5 - hurst)
            case FractionalHeat(order=order, dim=dim):
                return 1 + order / dim
            case CorrelatedHeat(profile=profile, dim=dim):
                return profile.critical_p(dim)
            case Heat(dim=dim):
                return 1 + 2 / dim
            case PlaneWave():
                return 2.0
        return math.inf

    def kernel_at(self, x: float) -> Kernel:
        """Seen from that place on the first axis."""
        return replace(self.kernel, box=replace(self.box, place=(x, *self.box.place[1:]))) if self.box else self.kernel

    def drift_above(self, eps: float) -> float:
        """The drift that goes with the jumps above ε, if the others are replaced by their mean."""
        return self.drift + self.noise.moment(1, eps) - self.centered * self.noise.moment(1)

    def atoms(self, eps: float, ends: tuple[float, float], paths: int, rng: Generator) -> "Atoms":
        """The jumps above ε between two places, which are 0 and 1 if there is no space."""
        top = 1.0
        if self.modulation:
            t, x = np.meshgrid(np.linspace(0, self.horizon, 201), np.linspace(*ends, 2001))
            top = 1.01 * evaluate(self.modulation, t=t, x=x).max()
        rate, duration = top * self.noise.mass(eps) * (ends[1] - ends[0]), paths * self.horizon
        arrivals = np.cumsum(rng.standard_exponential(rng.poisson(rate * duration) + 1))
        path, t = np.divmod(arrivals[:-1] * duration / arrivals[-1], self.horizon)
        x = rng.uniform(*ends, len(t))
        if self.modulation:
            kept = rng.uniform(0, top, len(t)) < evaluate(self.modulation, t=t, x=x)
            path, t, x = path[kept], t[kept], x[kept]
        return Atoms(np.searchsorted(path, np.arange(paths + 1)), t, x, self.noise.sizes(eps, len(t), rng))


@dataclass(frozen=True, eq=False)
class Atoms:
    """The jumps of path i are those from starts[i] up to starts[i + 1], in the order of time."""

    starts: np.ndarray
    t: Floats
    x: Floats
    z: Floats


@dataclass(frozen=True, eq=False)
class Law:
    """Y with a column per point. The rows are independent paths, or else each column has its own `weights`.

    `mean` and `variance` are exact where they are given. A law that has only those has no `values`.
    """

    values: Floats | None
    weights: Floats | None = None
    mean: Floats | None = None
    variance: Floats | None = None

    @property
    def paths(self) -> float:
        """The number of paths behind it, which is infinite if it has no sampling error."""
        return len(self.values) if self.values is not None and self.weights is None else math.inf

    def average(self, values: Floats) -> Floats:
        return np.average(values, axis=0, weights=self.weights)

    def deviation(self, values: Floats) -> Floats:
        return np.sqrt(self.average((values - self.average(values)) ** 2))

    def quantiles(self, values: Floats, *shares: float) -> Floats:
        return np.quantile(values, shares, axis=0, weights=self.weights, method="inverted_cdf")
