"""The fast solver for the fractional kernel: a sum of exponentials for all but the latest atoms.

Write lag^(hurst − ½) = lag^m·lag^(−b), with a whole m ≥ 0 and 0 ≤ b < 1. Then

    lag^(−b) = ∫ λ^(b − 1)·e^(−λ·lag) dλ/Γ(b),

and the trapezoid rule in u, for λ ∝ exp(u − e^(−u)), converges faster than any power. Its weights are positive, so
every term keeps its relative accuracy.
"""

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from convstudy.numerics.arrays import Floats
from convstudy.solver.fast.base import PATH_SECONDS, FastSolver, Load
from convstudy.solver.pair_costs import pairwise_seconds
from convstudy.solver.problem import NO_LINKS, CoupledAtoms

if TYPE_CHECKING:
    from convstudy.solver.compiled_sigma import Coefficients
    from convstudy.solver.weighing import Unknowns

BLOCK = 16  # atoms; those of the present block and the last act pair by pair
SHORTEST_LAG = 1e-14  # of the duration. Nearer pairs act pair by pair too, which limits the number of exponentials
RATE_SECONDS = 5e-9  # one exponential, for one atom
RATE_LEVEL_SECONDS = 0.6e-9  # what each column and each power of the lag add to it


@functools.lru_cache(maxsize=64)
def exponentials(b: float, octaves: int, tolerance: float) -> tuple[Floats, Floats]:
    """Rates λ and weights a for which Σ a·e^(−λ·lag) is lag^(−b) to the tolerance, from lag = 2^(−octaves) to 1."""
    if b == 0:
        return np.zeros(1), np.ones(1)
    depth = math.log(1 / tolerance) + 2
    step = math.pi**2 / (depth + 4)
    u = np.arange(-math.log(depth / b) - step, math.log(depth) + octaves * math.log(2) + step, step)
    log_rates = u - np.exp(-u)
    weights = step * np.exp(b * log_rates) * (1 + np.exp(-u)) / math.gamma(b)
    still = log_rates < -depth  # these do not decay within the duration
    return np.append(0.0, np.exp(log_rates[~still])), np.append(weights[still].sum(), weights[~still])


class FractionalSolver(FastSolver):
    @property
    def _degree(self) -> int:
        """The m in lag^m·lag^(−b)."""
        return max(0, math.ceil(self.kernel.hurst - 0.5))

    def _exponentials(self, ratio: float, tolerance: float) -> tuple[Floats, Floats]:
        """For lags from 1/ratio to 1."""
        octaves = math.ceil(math.log2(min(max(ratio, 1.0), 1 / SHORTEST_LAG)))
        return exponentials(self._degree - (self.kernel.hurst - 0.5), octaves, tolerance)

    def seconds(self, load: Load) -> float:
        rates = len(self._exponentials(load.atoms, load.tolerance)[0])
        per_atom = rates * (RATE_SECONDS + load.levels * (self._degree + 1) * RATE_LEVEL_SECONDS)
        near = pairwise_seconds(load.atoms, 2 * BLOCK * load.atoms, load.levels, 0, self.kernel.relative_cost)
        return PATH_SECONDS + load.atoms * per_atom + near

    def bytes(self, load: Load) -> float:
        return 8.0 * load.atoms * (load.levels + 5)

    def solve(self, coefficients: "Coefficients", path: CoupledAtoms, unknowns: "Unknowns", tolerance: float) -> None:
        from convstudy.solver.fast import fractional_modes

        kernel, links, duration = self.kernel, path.links or NO_LINKS, float(path.t[-1] - path.t[0]) or 1.0
        first = np.arange(0, len(path.t), BLOCK)
        # While block b is solved, the first old[b] atoms act through the exponentials.
        latest, now = np.maximum.accumulate(path.acts), path.t[first]
        old = np.minimum(np.searchsorted(latest, now - SHORTEST_LAG * duration), np.maximum(first - BLOCK, 0))
        shortest = (now - latest[old - 1])[old > 0].min(initial=duration)
        rates, weights = self._exponentials(duration / shortest, tolerance)
        weights = weights * duration ** (kernel.hurst - 0.5) / math.gamma(kernel.hurst + 0.5)
        modes = fractional_modes.Modes.of(
            rates + kernel.damping * duration, weights, self._degree, duration, path.levels
        )
        recursion = self._recursion(path, unknowns, links.source < old[np.maximum(links.target, 0) // BLOCK])
        assert self.row is not None
        fractional_modes.solve(self.row, coefficients, recursion, modes, np.append(first, len(path.t)), old)
