"""One step of the recursion: an atom's weights, from the summed effects of the earlier atoms on it.

With Y the reference at atom j and D = Y − Y_l, the atom acts on the reference with the weight z_0·σ(Y), and on the
difference with σ(Y)·(z_0 − z_l) + z_l·(σ(Y) − σ(Y − D)). No two solutions are ever subtracted.
A reaction adds the same terms, with f for σ and a lattice node's volume for z.
"""

from typing import NamedTuple

import numpy as np
from numba import types

from convstudy.numerics.arrays import Floats, Ints, floats
from convstudy.numerics.compiling import compiled
from convstudy.solver.compiled_sigma import Coefficients, Compiled, drop_of, value_of
from convstudy.solver.in_numpy import LARGE_DIFFERENCE
from convstudy.solver.problem import CoupledAtoms

_MOST_ITERATIONS = 60


class Unknowns(NamedTuple):
    """What the recursion needs at each atom besides its place, and where it puts its results."""

    z: Floats
    volume: Floats  # empty without a reaction
    wanted: Floats  # 0 where a level lacks an atom
    free: Floats
    own: Floats  # empty if no atom acts on itself
    is_implicit: bool
    precision: float  # the relative error of a sum
    # (2L − 1, n): the reference's weight, the differences' weights, and the latter's absolute errors. Until an atom
    # is solved, its first L entries hold what the atoms that are not in the cells contribute to its sums.
    weights: Floats
    reference: Floats  # Y_ref − Y0 at each atom; empty if not wanted

    def in_order(self, order: Ints) -> "Unknowns":
        """The same for the atoms in another order, with new arrays for the results."""
        z, volume, free, own = (
            a.take(order, axis=0) if len(a) else a for a in (self.z, self.volume, self.free, self.own)
        )
        wanted = z if self.wanted is self.z else self.wanted.take(order, axis=0)
        results = np.zeros(self.weights.shape), np.empty(len(self.reference))
        return Unknowns(z, volume, wanted, free, own, self.is_implicit, self.precision, *results)


_VECTOR, _MATRIX = types.float64[::1], types.float64[:, ::1]
UNKNOWNS = types.NamedTuple(
    [*[_MATRIX] * 3, _VECTOR, _VECTOR, types.boolean, types.float64, _MATRIX, _VECTOR], Unknowns
)


def unknowns_of(atoms: CoupledAtoms, precision: float, weights: Floats) -> Unknowns:
    """`weights` must be all zero."""
    assert atoms.free is not None
    own = floats([]) if atoms.own is None else atoms.own
    volume, wanted = (atoms.z[:0], atoms.z) if atoms.volume is None else (atoms.volume, abs(atoms.z) + atoms.volume)
    return Unknowns(atoms.z, volume, wanted, atoms.free, own, atoms.is_implicit, precision, weights, floats([]))


@compiled()
def _sensitivity(g: Compiled, y: float, difference: float, shift: float) -> float:
    """How much g(y − difference) changes within the difference's own error."""
    return g.drop(g.shape, y, difference + shift) - g.drop(g.shape, y, difference - shift)


@compiled(forceinline=True)
def _difference_weight(
    g: Compiled, precision: float, at_y: float, sizes: Floats, level: int, y: float, difference: float
) -> tuple[float, float]:
    """g(y)·(z_0 − z_l) + z_l·(g(y) − g(y − difference)) and its absolute error, for g = σ or f and at_y = g(y)."""
    weight = at_y * (sizes[0] - sizes[level])
    error = precision * abs(weight)
    if sizes[level] != 0.0:
        fall = sizes[level] * drop_of(g, y, difference)
        weight, error = weight + fall, error + precision * abs(fall)
        if abs(difference) > LARGE_DIFFERENCE:
            error += abs(sizes[level] * _sensitivity(g, y, difference, precision * difference))
    return weight, error


@compiled()
def _implicit(
    coefficients: Coefficients, z: Floats, volume: Floats, reacts: bool, own: float, level: int, y: float, start: float
) -> float:
    """Solve u = start + own·weight(u) for one level, by the Illinois variant of the secant method.

    For the reference u is Y. For another level it is the difference from the reference's solution y.
    """
    sigma, f = coefficients.sigma, coefficients.reaction
    u, last, other, last_gap, other_gap = start, start, start, 0.0, 0.0
    for step in range(_MOST_ITERATIONS):
        at = y if level else u
        weight = sigma.value(sigma.shape, at) * (z[0] - z[level] if level else z[0])
        if reacts:
            weight += f.value(f.shape, at) * (volume[0] - volume[level] if level else volume[0])
        if level:
            weight += z[level] * sigma.drop(sigma.shape, y, u) + (
                volume[level] * f.drop(f.shape, y, u) if reacts else 0.0
            )
        gap = start + own * weight - u
        if not abs(gap) > 4e-16 * (abs(start) + abs(u)):
            break
        if not step:
            last, last_gap, u = u, gap, u + gap
            continue
        if gap * last_gap > 0 > gap * other_gap:
            other_gap /= 2
        else:
            other, other_gap = last, last_gap
        if gap == other_gap:
            break
        last, last_gap, u = u, gap, u - gap * (u - other) / (gap - other_gap)
        if abs(u - last) <= 4e-16 * abs(u):
            break
    return u


@compiled(forceinline=True)
def weigh_atom(coefficients: Coefficients, unknowns: Unknowns, sums: Floats, j: int) -> None:
    """Turn the sums at atom j into its weights. One that acts on itself adds those to its sums, and starts again."""
    sigma, f = coefficients.sigma, coefficients.reaction
    z, precision = unknowns.z[j], unknowns.precision
    if len(unknowns.reference):
        unknowns.reference[j] = sums[0]
    own = unknowns.own[j] if len(unknowns.own) else 0.0
    reacts = types.bool_(False)  # a literal would compile `_implicit` twice
    for level in range(len(sums) if len(unknowns.volume) else 0):
        reacts |= unknowns.volume[j, level] != 0.0
    volume = unknowns.volume[j] if reacts else z
    y = unknowns.free[j] + sums[0]
    if own != 0.0 and unknowns.is_implicit:
        for level in range(len(sums)):
            start = sums[level] if level else y
            sums[level] = _implicit(coefficients, z, volume, reacts, own, level, y, start)
            y = sums[0]
        own = 0.0
    for _ in range(2 if own != 0.0 else 1):
        factor, rate = value_of(sigma, y), value_of(f, y) if reacts else 0.0
        total = z[0] * factor + volume[0] * rate if reacts else z[0] * factor
        unknowns.weights[0, j] = total
        for level in range(1, len(sums)):
            weight, error = _difference_weight(sigma, precision, factor, z, level, y, sums[level])
            if reacts:
                more = _difference_weight(f, precision, rate, volume, level, y, sums[level])
                weight, error = weight + more[0], error + more[1]
            unknowns.weights[level, j] = weight
            unknowns.weights[len(sums) - 1 + level, j] = error
            sums[level] += own * weight
        y += own * total
