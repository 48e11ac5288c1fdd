"""The fast solver for kernels on a cone in d = 1: height·e^(−decay·lag) for |x − y| ≤ speed·lag.

An atom acts on a point if it is earlier in both u = speed·t − x and v = speed·t + x. So the atoms are solved in the
order of u, and a tree over v holds sums of those that are done. Terms are only ever added, so nothing cancels.

Rounding can put an atom on either side of a cone's edge. Values of u or v that it cannot tell apart count as tied, and
tied pairs are decided one by one, by the kernel's own test.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from convstudy.numerics.arrays import Floats, Ints
from convstudy.solver.fast.base import PATH_SECONDS, FastSolver, Load
from convstudy.solver.pair_costs import pairwise_seconds
from convstudy.solver.problem import NO_LINKS, CoupledAtoms

if TYPE_CHECKING:
    from convstudy.solver.compiled_sigma import Coefficients
    from convstudy.solver.weighing import Unknowns

# Measured seconds on one core, in the units of `pair_costs`.
SORT_SECONDS = 1.2e-7  # ordering one atom
NODE_SECONDS = 6e-9  # visiting one node of the tree
NODE_LEVEL_SECONDS = 1e-9  # what each further column adds to it


class Ranks(NamedTuple):
    """Along u or v: the atoms in ascending order, and their ranks. Tied values have one rank, and keep their order.

    If atoms act late, each comes twice: j as a target, and n + j as a source.
    """

    order: Ints
    rising: Ints

    @classmethod
    def of(cls, values: Floats, scale: float) -> "Ranks":
        """For values up to that size, which rounding has moved by a few of its last digits. They are overwritten."""
        if not 1e-125 < scale < 1e140:  # the kernel's own test compares squares, which may leave the range of floats
            return cls(np.arange(len(values)), np.zeros(len(values), dtype=np.int64))
        # Whole numbers that end in their index sort several times faster than indices do.
        shift, indices = len(values).bit_length(), np.arange(len(values))
        values *= 2.0 ** min(61 - shift, 47) / scale
        keys = np.floor(values, out=values).astype(np.int64)
        keys <<= shift
        keys |= indices
        keys.sort()
        order = keys & (1 << shift) - 1
        keys >>= shift
        if (apart := np.diff(keys) > 1).all():
            return cls(order, indices)
        rising = np.append(0, np.cumsum(apart))
        return cls(np.sort(rising << shift | order) & (1 << shift) - 1, rising)

    @property
    def by_index(self) -> Ints:
        ranks = np.empty_like(self.rising)
        ranks[self.order] = self.rising
        return ranks


class ConeSolver(FastSolver):
    """It takes a time of order n·log n for n atoms, and is exact up to rounding."""

    def seconds(self, load: Load) -> float:
        visit = NODE_SECONDS * (2 if self.kernel.decay_rate else 1) + (load.levels - 1) * NODE_LEVEL_SECONDS
        per_atom = SORT_SECONDS * (2 if load.delay else 1) + math.log2(load.atoms + 1) * visit
        return PATH_SECONDS + load.atoms * per_atom + pairwise_seconds(load.atoms, 0.0, load.levels, 1)

    def bytes(self, load: Load) -> float:
        return 8.0 * load.atoms * (8 * load.levels + 24)

    def solve(self, coefficients: "Coefficients", path: CoupledAtoms, unknowns: "Unknowns", tolerance: float) -> None:
        from convstudy.solver import direct
        from convstudy.solver.fast import cone_tree

        speed, links = self.kernel.speed, path.links or NO_LINKS
        u, v = _characteristics(path, speed)
        between = links.target >= 0
        if between.any() and np.any(np.greater(*u.by_index[[links.source[between], links.target[between]]])):
            # A link leaves the cone, so the sweep would solve its source after its target. Sampled links never do.
            assert self.row is not None
            direct.solve(self.row, coefficients, path, np.array([math.inf]), unknowns)
            return
        cone = speed, self.kernel.decay_rate, float(self.kernel.formula()(0.0, 0.0))
        cone_tree.solve(cone, coefficients, path, self._link_values(path, between), unknowns, u, v)


def _characteristics(path: CoupledAtoms, speed: float) -> tuple[Ranks, Ranks]:
    """Times and places count from the first atom's, so that a late start costs no digits."""
    t, x = path.t - path.t[0], path.x[:, 0] - path.x[0, 0]
    if path.delay is not None:
        t, x = np.append(t, path.acts - path.t[0]), np.append(x, x)
    with np.errstate(over="ignore", invalid="ignore"):
        t *= speed
        scale = float(t.max() + max(x.max(), -x.min()))
        return Ranks.of(t - x, scale), Ranks.of(t + x, scale)
