"""A kernel's formula in the lag and the distance alone, integrated between the points at which it switches."""

import functools
from dataclasses import dataclass

import numpy as np

from convstudy.model.arrays import Floats
from convstudy.model.formula_tree import Node, evaluate, names_in, scalar_function
from convstudy.model.kernels.base import Formula, IsotropicKernel
from convstudy.model.kernels.polar import tidy
from convstudy.model.quadrature import Estimate
from convstudy.model.switches import switches, switching_points, turning_points

_SCALES = 0.9382 * 10.0 ** np.concatenate([np.arange(-33, -3, 3), np.arange(-3, 3, 1 / 12), np.arange(3, 34, 3)])
_GRIDS = {"lag": _SCALES, "r2": _SCALES**2}
_OTHER = {"lag": "r2", "r2": "lag"}
# Relative distances from a switching point, and the polynomial through the far ones at the close ones.
_FAR = np.array([-0.06, -0.04, -0.02, 0.02, 0.04, 0.06])
_CLOSE = np.outer([-1, 1], np.geomspace(1e-12, 1e-2, 11)).ravel()
_FAR_TO_CLOSE = np.vander(_CLOSE, _FAR.size) @ np.linalg.inv(np.vander(_FAR))


@functools.lru_cache(maxsize=64)
def radial_kernel(tree: Node, dim: int) -> IsotropicKernel:
    """The kernel of a formula in `lag` and the squared distance `r2`."""
    return (_SwitchingKernel if switches(tree) else _RadialKernel)(tree, dim)


@dataclass(frozen=True)
class _RadialKernel(IsotropicKernel):
    tree: Node
    dim: int

    def formula(self) -> Formula:
        return scalar_function(self.tree, ("lag", "r2"))

    def _on_arrays(self) -> Formula:
        return self._values

    def _for_quadrature(self) -> Formula:
        return lambda lag, r2: tidy(self._values(lag, r2), np.sqrt(r2))

    def _values(self, lag: Floats, r2: Floats) -> Floats:
        return np.broadcast_to(evaluate(self.tree, {"lag": lag, "r2": r2}), np.broadcast(lag, r2).shape)


@dataclass(frozen=True)
class _SwitchingKernel(_RadialKernel):
    """The inner integral is split where the formula switches, and the outer one where that pattern changes."""

    def _rings(self, p: float, low: Floats, high: Floats, first: float, last: float, signed: bool) -> Estimate:
        if self._gentle(last):
            return self._plain._rings(p, low, high, first, last, signed)
        return super()._rings(p, low, high, first, last, signed)

    def _gentle(self, last: float) -> bool:
        """Whether G is close to a polynomial around every switching point, for lags up to `last`."""
        if last not in self._verdicts:
            self._verdicts[last] = self._gentle_in("lag", last) and self._gentle_in("r2", last)
        return self._verdicts[last]

    def _gentle_in(self, name: str, last: float) -> bool:
        other = _OTHER[name]
        probes = np.union1d(_GRIDS[other], np.outer(self._fixed_breaks(other), 1 + _CLOSE))
        points, probes = np.broadcast_arrays(self._breaks(name, probes), probes[:, None])
        kept = np.isfinite(points) & ({name: points, other: probes}["lag"] <= 1.2 * last)
        factors = (1 + np.append(_FAR, _CLOSE)) ** (2 if name == "r2" else 1)
        values = self._values(**{name: points[kept, None] * factors, other: probes[kept, None]})
        far, close = values[:, : _FAR.size], values[:, _FAR.size :]
        misfit = np.abs(close - np.einsum("nj,ij->ni", far, _FAR_TO_CLOSE))
        return bool((misfit <= 1e-6 * np.abs(far).max(axis=1, keepdims=True) + 1e-250).all())

    @functools.cached_property
    def _plain(self) -> _RadialKernel:
        return _RadialKernel(self.tree, self.dim)

    @functools.cached_property
    def _verdicts(self) -> dict[float, bool]:
        return {}

    @functools.cached_property
    def _parts(self) -> list[Node]:
        return switches(self.tree)

    @functools.cached_property
    def _known(self) -> dict[str, Floats]:
        """For each variable, its breaks as the outer one that hold whatever the inner one's range is."""
        return {}

    @functools.cached_property
    def _moving(self) -> bool:
        return any(len(names_in(part)) > 1 for part in self._parts)

    def _breaks(self, name: str, other: Floats) -> Floats:
        if not self._moving:
            return self._fixed_breaks(name)
        grid = _GRIDS[_OTHER[name]]
        values, place = np.unique(np.clip(other, grid[0], grid[-1]), return_inverse=True)
        return switching_points(self._parts, name, _GRIDS[name], {_OTHER[name]: values})[place]

    def _fixed_breaks(self, name: str) -> Floats:
        if name not in self._known:
            grid, other = _GRIDS[name], _OTHER[name]
            own = switching_points([part for part in self._parts if names_in(part) == {name}], name, grid, {})[0]
            if self._moving and len(self._parts) > 1:
                own = np.union1d(own, turning_points(self._parts, name, np.union1d(grid, own), other, _GRIDS[other]))
            self._known[name] = own[None]
        return self._known[name]

    def _outer_breaks(self, name: str, low: Floats, high: Floats) -> Floats:
        fixed = self._fixed_breaks(name)
        if not self._moving:
            return fixed
        if name == "lag":
            low, high = low**2, high**2
        return np.hstack([np.repeat(fixed, low.size, axis=0), self._breaks(name, low), self._breaks(name, high)])
