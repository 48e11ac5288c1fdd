"""Many atoms read at many points through the response K = G∗φ, which serves a constant σ and so needs no recursion.

K(lag, x, y) = Σ q(k)·e^(−λ·lag)·e(x)·e(y) over a box's eigenfunctions e, of which few outlast a short lag. So the sum
over all atoms but the most recent is one such series, whose coefficients pass from each observed time to the next.
On all of space the box has reflecting walls, too far away to be felt.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from convstudy.model.boundaries import BOUNDARIES, Boundary
from convstudy.numerics.arrays import Floats, ints
from convstudy.solver.fast.base import PATH_SECONDS, FastSolver, Load
from convstudy.solver.pair_costs import PAIR_SECONDS
from convstudy.solver.problem import CoupledAtoms

if TYPE_CHECKING:
    from convstudy.solver.compiled_sigma import Coefficients
    from convstudy.solver.weighing import Unknowns

_MOST_MODES = 1024  # on an axis
_MOST_VALUES = 2**16  # of eigenfunctions at once
# Seconds for an eigenfunction's value, for a product within a matrix's, for a coefficient's step, and for a time.
_VALUE_SECONDS, _PRODUCT_SECONDS, _STEP_SECONDS, _TIME_SECONDS = 3e-8, 1e-10, 1e-8, 3e-4
_USUAL_TIMES = 16  # that a forecast assumes to be observed


@dataclass(frozen=True, eq=False)
class _Modes:
    """The eigenfunctions of the cube with the corner `low`, as far as they matter to a relative `tolerance`."""

    kernel: Any
    walls: Boundary
    low: Floats
    width: float
    tolerance: float

    @classmethod
    def around(cls, kernel: Any, low: Floats, width: float, duration: float, tolerance: float) -> "_Modes":
        """For atoms and points within that cube, and lags up to the `duration`."""
        if box := kernel.own_space:
            return cls(kernel, kernel.wall_conditions, np.full(kernel.dim, box.low), box.width, tolerance)
        margin = kernel.falls_to(tolerance, duration) / 2
        return cls(kernel, BOUNDARIES["neumann"], low - margin, width + 2 * margin, tolerance)

    @cached_property
    def squares(self) -> Floats:
        return (self.walls.frequencies(_MOST_MODES + 1) / self.width) ** 2

    @cached_property
    def rates(self) -> Floats:
        """On each axis, by how much a mode decays faster than the first."""
        return np.asarray(self.kernel.diffusivity * (self.squares - self.squares[0]))

    @cached_property
    def _lifetimes(self) -> Floats:
        """The lag from which each mode but the first is negligible."""
        others = self.kernel.correlation.beyond(self.kernel.dim * self.squares[0])
        excess = others.multiplier(self.squares[1:] - self.squares[0]) / self.tolerance
        return np.asarray(np.log(np.maximum(excess, 1.0)) / self.rates[1:])

    def count(self, lag: float) -> int:
        """How many on each axis outlast the lag."""
        return 1 + int(np.count_nonzero(self._lifetimes > lag))

    def values(self, axis: int, x: Floats, count: int) -> Floats:
        return self.walls.modes((x - self.low[axis]) / self.width, count)

    def multipliers(self, count: int) -> Floats:
        return self.kernel.correlation.on_box(self.squares[:count], self.width, self.kernel.dim)

    def plan(self, atoms: float, points: float, times: float, duration: float) -> tuple[float, float]:
        """The seconds, and the lag below which atoms are summed directly. It is infinite if modes do not pay."""
        dim, pairs = self.kernel.dim, PAIR_SECONDS * atoms * points
        plans = [(pairs * self.kernel.relative_cost, math.inf)]
        for lag in (duration * 0.5 ** np.arange(1, 25)).tolist():
            if (count := self.count(lag)) > _MOST_MODES:
                break
            # An atom needs only the modes that last until the next observed time.
            sizes = [(points, count), (atoms, self.count(lag + duration / times / 4))]
            seconds = sum(n * (_VALUE_SECONDS * dim * each + _PRODUCT_SECONDS * each**dim) for n, each in sizes)
            seconds += times * (_TIME_SECONDS + _STEP_SECONDS * count**dim)
            plans.append((seconds + pairs * lag / duration * self.kernel.cost_at(np.array([lag / 2]))[0], lag))
        return min(plans)


class _Series:
    """Σ weight·e^(−λ·lag)·e(y) over the atoms added so far, for `count` eigenfunctions on each axis."""

    def __init__(self, modes: _Modes, count: int) -> None:
        self._modes, self._count, self._multipliers = modes, count, modes.multipliers(count)
        self._coefficients = np.zeros(self._multipliers.shape)

    def advance(self, duration: float) -> None:
        factors = np.exp(-self._modes.rates[: self._count] * duration)
        self._coefficients *= factors if self._coefficients.ndim == 1 else np.outer(factors, factors)
        self._coefficients *= np.exp(-self._modes.kernel.decay_rate * duration)

    def add(self, lag: Floats, y: Floats, weights: Floats) -> None:
        """The lags must fall."""
        modes, step = self._modes, _MOST_VALUES // self._count
        for some in (slice(first, first + step) for first in range(0, len(lag), step)):
            count = min(modes.count(lag[some][-1]), self._count)
            decays = np.exp(-np.minimum(np.outer(lag[some], modes.rates[:count]), 100.0))  # underflow is slow
            first, *others = (modes.values(axis, each, count) * decays for axis, each in enumerate(y[some].T))
            first *= (weights[some] * np.exp(-modes.kernel.decay_rate * lag[some]))[:, None]
            self._coefficients[(slice(count),) * y.shape[1]] += first.T @ others[0] if others else first.sum(axis=0)

    def __call__(self, x: Floats) -> Floats:
        coefficients, sums = self._coefficients * self._multipliers, []
        for some in np.array_split(x, 1 + len(x) * self._count // (16 * _MOST_VALUES)):
            axes = [np.unique(each, return_inverse=True) for each in some.T]  # a grid has few coordinates
            first, *others = (self._modes.values(axis, each, self._count) for axis, (each, _) in enumerate(axes))
            if others:
                sums.append(np.einsum("ij,ij->i", (first @ coefficients)[axes[0][1]], others[0][axes[1][1]]))
            else:
                sums.append(np.einsum("ij,j->i", first, coefficients)[axes[0][1]])
        return np.concatenate(sums)


class ResponseSolver(FastSolver):
    """Each term is right to the tolerance times the peak of K at its lag."""

    def seconds(self, load: Load) -> float:
        """A load counts the observed points among its atoms. One in ten is taken to be a point."""
        modes = _Modes.around(self.kernel, np.zeros(self.kernel.dim), max(load.widths), load.duration, load.tolerance)
        return PATH_SECONDS + modes.plan(0.9 * load.atoms, 0.1 * load.atoms, _USUAL_TIMES, load.duration)[0]

    def bytes(self, load: Load) -> float:
        return 8.0 * (8 * load.atoms + 64 * _MOST_VALUES + 6 * _MOST_MODES**self.kernel.dim)

    def solve(self, coefficients: "Coefficients", path: CoupledAtoms, unknowns: "Unknowns", tolerance: float) -> None:
        raise ValueError("With a correlation, the recursion over pairs does not hold.")

    @np.errstate(over="ignore", invalid="ignore")
    def read(self, path: CoupledAtoms, weights: Floats, tolerance: float, t: Floats, x: Floats) -> Floats:
        order = np.argsort(path.acts, kind="stable")
        acts, y, weights = path.acts[order], path.x[order], weights[order]
        if (duration := float(t.max() - acts[0])) <= 0:
            return np.zeros(len(t))
        places, (times, counts) = np.concatenate([y, x]), np.unique(t, return_counts=True)
        width = float(np.ptp(places, axis=0).max())
        modes = _Modes.around(self.kernel, places.min(axis=0), width, duration, tolerance / 10)
        _, recent = modes.plan(len(acts), len(t), len(times), duration)
        if math.isinf(recent):
            return self._directly(acts, y, weights, t, x)

        series, values, done, now = _Series(modes, modes.count(recent)), np.empty(len(t)), 0, times[0]
        for time, points in zip(times, np.split(np.argsort(t, kind="stable"), np.cumsum(counts)[:-1]), strict=True):
            old, end = np.searchsorted(acts, [time - recent, time])
            series.advance(time - now)
            series.add(time - acts[done:old], y[done:old], weights[done:old])
            of_recent = self._directly(acts[old:end], y[old:end], weights[old:end], t[points], x[points])
            values[points], done, now = series(x[points]) + of_recent, old, time
        return values

    def _directly(self, acts: Floats, y: Floats, weights: Floats, t: Floats, x: Floats) -> Floats:
        from convstudy.solver.neighbours import read

        assert self.row is not None
        atoms = CoupledAtoms(ints([0, len(acts)]), acts, y, weights[:, None])
        return np.asarray(read(self.row, atoms, weights[None], np.full(1, np.inf), t, x[None])[0, 0])
