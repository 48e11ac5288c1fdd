"""Dirichlet, Neumann and periodic boundary conditions along one axis of a box.

Each is described in two ways: by the method of images, which continues a function to the whole line, and by the
eigenfunctions of the Laplacian.
"""

import math
from dataclasses import dataclass

import numpy as np

from convstudy.model.domain import Enclosure
from convstudy.numerics.arrays import Floats


@dataclass(frozen=True)
class Boundary:
    """A wall reflects a source with the sign `image`. For 0 there is no reflection, and the two walls are one."""

    name: str
    image: int

    @property
    def absorbs(self) -> bool:
        return self.image < 0

    @property
    def conserving(self) -> "Boundary":
        """The condition that folds the line in the same way, and loses no mass."""
        return BOUNDARIES["neumann"] if self.absorbs else self

    def fold(self, x: Floats, box: Enclosure) -> tuple[Floats, Floats]:
        """The coordinates in the box of which x are images, and −1 where that takes a reflection, else 1."""
        turns, rest = np.divmod(x - box.low, box.width)
        inside = (box.low <= x) & (x <= box.high)
        reflected = (turns % 2 == 1) & bool(self.image) & ~inside
        folded = box.nearest(np.where(reflected, box.high - rest, box.low + rest), math.inf)
        return np.where(inside, x, folded), np.where(reflected, -1.0, 1.0)

    def fold_pairs(self, x: Floats, offset: Floats, box: Enclosure) -> tuple[Floats, Floats, Floats]:
        """Fold x and y = x − offset, and give their offset too, which keeps its digits however small it is."""
        x, way = self.fold(x, box)
        offset = offset * way
        y = self.fold(x - offset, box)[0]
        if not self.image:
            return x, y, offset - box.width * np.round(offset / box.width)
        below, above = offset - (x - box.low), -offset - (box.high - x)  # by how much y lies beyond each wall
        cases = [np.maximum(below, above) > box.width, below > 0, above > 0]
        return x, y, np.select(cases, [x - y, offset - 2 * below, offset + 2 * above], offset)

    def extended(self, x: Floats, box: Enclosure) -> tuple[Floats, Floats]:
        """For places (n, d): those in the box, and the signs, that continue a function to all of space."""
        folded, way = self.fold(x, box)
        return folded, way.prod(axis=1) if self.absorbs else np.ones(len(x))

    def frequencies(self, count: int) -> Floats:
        """On [0, 1] the first eigenfunctions have the eigenvalues −frequency²."""
        k = np.arange(count, dtype=np.float64)
        return math.pi * (k + self.absorbs if self.image else k + k % 2)

    def modes(self, u: Floats, count: int) -> Floats:
        """Those eigenfunctions at u in [0, 1], (n, count), not normalised."""
        angles = u[:, None] * self.frequencies(count)
        is_sine = np.full(count, self.absorbs) if self.image else np.arange(count) % 2 == 1
        return np.where(is_sine, np.sin(angles), np.cos(angles))


BOUNDARIES = {each.name: each for each in (Boundary("dirichlet", -1), Boundary("neumann", 1), Boundary("periodic", 0))}
