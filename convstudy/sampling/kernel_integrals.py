"""Integrals of the kernel over a level's region. For a constant σ they give a drift's part of Y without a lattice."""

import math
from dataclasses import dataclass, field

import numpy as np

from convstudy.model.domain import Domain, Shell
from convstudy.model.kernels.base import Kernel
from convstudy.model.kernels.running_integral import running_integrals
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.refusal import Inadmissible
from convstudy.sampling.approximation import Approximation


@dataclass(frozen=True)
class KernelIntegrals:
    """∫G^q at one point (t, x), each piece computed once. For q = 1, G keeps its sign."""

    approximation: Approximation
    _known: dict[tuple[float, ...], float] = field(default_factory=dict, repr=False)

    def weighted(
        self, q: float, within: float, beyond: float, coarse: Level, fine: Level, t: float, x: Floats
    ) -> float:
        """Against the density `within` on the coarse level's region, and `beyond` on the rest of the fine one's."""
        total, kernel, domain = 0.0, self.approximation.equation.kernel, self.approximation.domain
        first, start, near, far = fine.start_time, coarse.start_time, domain.radius_of(coarse), domain.radius_of(fine)
        pieces = [(within, 0.0, near, start, t), (beyond, 0.0, near, first, start), (beyond, near, far, first, t)]
        x = _representative(kernel, domain, x)
        for density, inner, outer, begin, end in pieces:
            if density != 0 and inner < outer and begin < end:
                key = (q, t, *x, inner, outer, begin, end)
                if key not in self._known:
                    self._known[key] = kernel.integral(q, t, x, inner, outer, domain, begin, end, signed=q == 1)
                total += density * self._known[key]
        return total

    def drift(self, level: Level, t: Floats, x: Floats, finer: Level | None = None) -> Floats:
        """For constant σ, the drift's part of Y at a level, or of Y_finer − Y_level. 0 if it is solved otherwise."""
        approximation, equation = self.approximation, self.approximation.equation
        if not approximation.drift_by_quadrature:
            return np.zeros(len(t))
        fine = finer or level
        beyond = approximation.drift(fine)
        within = beyond if finer is None else approximation.drift_gap(fine, level)
        values, domain = np.full(len(t), math.nan), approximation.domain
        if domain.radius_of(fine) == domain.radius_of(level) and fine.past == level.past and within:
            shell = Shell(0.0, domain.radius_of(level), domain)
            values = within * running_integrals(equation.kernel, t, x, shell, level.start_time)
        for k in np.flatnonzero(np.isnan(values)):
            values[k] = self.weighted(1.0, within, beyond, level, fine, t[k], x[k])
        if any(math.isnan(value) for value in values):
            raise Inadmissible(
                f"The drift's integral of kernel={equation.kernel.name} over this domain cannot be computed "
                "accurately. If it has a very thin band or pulse, widen that. Else try domain=ball, or a lower dim."
            )
        return (equation.sigma.constant or 0.0) * np.array(values)


def _representative(kernel: Kernel, domain: Domain, x: Floats) -> Floats:
    """One place for all that symmetry gives the same integral, rounded so that reflected places of a grid agree."""
    return np.array([float(f"{value:.13g}") for value in domain.reflected(x)]) if kernel.as_isotropic else x
