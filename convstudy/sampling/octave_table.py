"""A table of a monotone function that is read without a logarithm or a search."""

from collections.abc import Callable

import numpy as np

from convstudy.numerics.arrays import Floats, floats

PIECE_BITS, TERMS = 47, 8
"""A piece holds the floats that differ only in their last PIECE_BITS bits. Its polynomial has TERMS coefficients."""
_PIECES = 24 * 2 ** (52 - PIECE_BITS)
_TOLERANCE = 1e-10
# Chebyshev points of [−1/2, 1/2] with both ends. Every other one is a node, and those between check the polynomial.
_POINTS = np.cos(np.linspace(0, np.pi, 2 * TERMS - 1)) / 2
_TO_POWERS = np.linalg.inv(np.vander(_POINTS[::2], increasing=True))


class OctaveTable:
    """A polynomial on each of 32 equal pieces of the 24 octaves below `top`. A float's leading bits name its piece.

    The function itself serves other arguments, and the pieces on which a polynomial is off by over 1e-10 of its value.
    """

    @np.errstate(all="ignore")
    def __init__(self, function: Callable[[Floats], Floats], top: float) -> None:
        self._function = function
        self._first = max((int(np.float64(top).view(np.int64)) >> PIECE_BITS) + 1 - _PIECES, 1)
        edges = ((self._first + np.arange(_PIECES + 1)) << PIECE_BITS).view(np.float64)
        points = edges[:-1, None] + np.diff(edges)[:, None] * (_POINTS + 0.5)
        values = function(points.ravel()).reshape(points.shape)
        # einsum, unlike a BLAS product, rounds alike on any number of threads. A constant piece comes out exactly.
        self._powers = floats(np.einsum("pj,ij->pi", values[:, ::2] - values[:, :1], _TO_POWERS))
        self._powers[:, 0] += values[:, 0]
        fitted = np.einsum("pi,ji->pj", self._powers, np.vander(_POINTS, TERMS, increasing=True))
        self._powers[~(np.abs(fitted - values) <= _TOLERANCE * np.abs(values)).all(axis=1)] = np.nan

    def __call__(self, arguments: Floats) -> Floats:
        from convstudy.sampling.compiled_loops import fill_from_octaves

        values = np.empty(len(arguments))
        if fill_from_octaves(self._powers, self._first, floats(arguments).view(np.int64), values):
            missing = np.flatnonzero(np.isnan(values))
            values[missing] = self._function(arguments[missing])
        return values
