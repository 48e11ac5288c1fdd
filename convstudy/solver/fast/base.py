"""The interface of the fast solvers, which use a kernel's structure to avoid the sum over all pairs of atoms.

Each has two modules. One holds its class and its cost, and does not load numba. The other holds its compiled sweep.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from convstudy.model.sigma import Constant
from convstudy.numerics.arrays import Bools, Floats, ints
from convstudy.solver.problem import NO_LINKS, CoupledAtoms

if TYPE_CHECKING:
    from convstudy.model.kernels.rows import Row
    from convstudy.solver.compiled_sigma import Coefficients
    from convstudy.solver.direct import Recursion
    from convstudy.solver.weighing import Unknowns

DEFAULT_TOLERANCE = 1e-10
PATH_SECONDS = 0.3e-3  # setting up a path
TYPICAL_WIDTH = 4.0  # of a domain, in units of how far the kernel spreads


@dataclass(frozen=True)
class Load:
    """The size of one path's problem, from which a solver predicts its cost.

    The atoms fill a box with the given `widths` over the `duration`, and each starts to act at most `delay` late.
    """

    atoms: float
    levels: int
    duration: float
    widths: tuple[float, ...]
    tolerance: float = DEFAULT_TOLERANCE
    delay: float = 0.0

    @classmethod
    def of(cls, path: CoupledAtoms, tolerance: float) -> "Load":
        """For one path that has atoms."""
        delay = 0.0 if path.delay is None else float(path.delay.max())
        widths = tuple(float(np.ptp(axis)) for axis in path.x.T)
        return cls(len(path.t), path.levels, float(path.t[-1] - path.t[0]), widths, tolerance, delay)


@dataclass(frozen=True, eq=False)
class FastSolver(ABC):
    """It gives the direct solver's weights for its `kernel`, each term to a relative `tolerance`."""

    kernel: Any
    row: "Row | None" = None  # the kernel's, which only solving needs

    @abstractmethod
    def seconds(self, load: Load) -> float:
        """The expected time for one path of evenly spread atoms, by constants that no machine changes."""

    @abstractmethod
    def bytes(self, load: Load) -> float:
        """What it needs for one path beside the atoms and their weights."""

    @abstractmethod
    def solve(self, coefficients: "Coefficients", path: CoupledAtoms, unknowns: "Unknowns", tolerance: float) -> None:
        """Fill in the unknowns of one path that has atoms."""

    def typical(self, atoms: float, levels: int) -> Load:
        """A load for forecasts that are made before the domain is known."""
        return Load(atoms, levels, 1.0, (TYPICAL_WIDTH,) * self.kernel.dim)

    def cuts_tail(self, load: Load, distance: float) -> bool:
        """Whether it would spoil an error that comes from atoms this far from the observed places."""
        return False

    def lost(self, atoms: CoupledAtoms, weights: Floats, tolerance: float, t: Floats, x: Floats) -> Floats | float:
        """The error that it may add to a batch's differences, (P, L − 1, m), beyond `tolerance` times each term.

        The places are (P, m, d), or (1, m, d) if all paths share them.
        """
        return 0.0

    def read(self, path: CoupledAtoms, weights: Floats, tolerance: float, t: Floats, x: Floats) -> Floats:
        """Σ_j G·weights[j] at many points: they join the path as atoms of size 0 in an equation with σ = 1."""
        from convstudy.solver.compiled_sigma import compile_coefficients
        from convstudy.solver.weighing import unknowns_of

        none = np.zeros(len(t))
        times = np.concatenate([path.t, t])
        order = np.argsort(times, kind="stable")
        place = np.empty_like(order)
        place[order] = np.arange(len(order))
        merged = CoupledAtoms(
            ints([0, len(order)]),
            times[order],
            np.concatenate([path.x, x])[order],
            np.concatenate([weights, none])[order, None],
            free=np.zeros(len(order)),
            delay=None if path.delay is None else np.concatenate([path.delay, none])[order],
        )
        unknowns = unknowns_of(merged, 0.0, np.zeros((1, len(order))))._replace(reference=np.empty(len(order)))
        unit = compile_coefficients(Constant(1.0))
        assert unit is not None
        self.solve(unit, merged, unknowns, tolerance)
        return unknowns.reference[place[len(path.t) :]]

    def _recursion(self, path: CoupledAtoms, unknowns: "Unknowns", counted: Bools) -> "Recursion":
        """The direct solver's data, for the pairs that are close in time. `counted` is as in `_link_values`."""
        from convstudy.solver.direct import Recursion
        from convstudy.solver.neighbours import sources_of

        sources = sources_of(path)._replace(link_value=self._link_values(path, counted))
        return Recursion.of(sources, unknowns)

    def _link_values(self, path: CoupledAtoms, counted: Bools) -> Floats:
        """The values to add for the links. Where the sweep has `counted` a pair anyway, G's own value is taken off."""
        links = path.links or NO_LINKS
        values, counted = links.value.copy(), counted & (links.target >= 0)
        if counted.any():
            target, source = links.target[counted], links.source[counted]
            values[counted] -= self.kernel(path.t[target], path.x[target], path.acts[source], path.x[source])
        return values
