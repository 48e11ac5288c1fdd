"""The solvers' input, a batch of paths with their atoms in all levels, and their output at the observed points."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from convstudy.numerics.arrays import Floats, Ints, floats, ints
from convstudy.sampling.lattice import Nodes


@dataclass(frozen=True, eq=False)
class Links:
    """Pairs of points whose kernel value is given, and not computed from their coordinates.

    Importance sampling inserts atoms so close together that rounding would spoil G, or even make their times equal.
    `source` is an atom's index in the batch, in ascending order. `target` is a later atom of the same path, or
    −1−k for the observed point k. A pair is listed once.
    """

    target: Ints
    source: Ints
    value: Floats

    def __post_init__(self) -> None:
        for name, convert in (("target", ints), ("source", ints), ("value", floats)):
            object.__setattr__(self, name, convert(getattr(self, name)))
        if not (self.source.ndim == 1 and self.target.shape == self.source.shape == self.value.shape):
            raise ValueError("Links need one target, source and value each.")
        if np.any(np.diff(self.source) < 0):
            raise ValueError("Links must be sorted by source.")
        if np.any((self.target >= 0) & (self.target <= self.source)):
            raise ValueError("A link's target must come after its source.")


NO_LINKS = Links(ints([]), ints([]), floats([]))
_BY_ATOM = "t", "x", "z", "free", "own", "delay", "volume"


@dataclass(frozen=True, eq=False)
class CoupledAtoms:
    """The atoms of a batch of paths, with their size in every level.

    Path k holds the atoms start[k] ≤ j < start[k + 1], sorted by `t`, at the places `x` (n, d). z[j, l] is atom j's
    size in level l, or 0 if the level lacks it; column 0 is the reference. `free` is Y0 at the atoms, which a
    constant σ does not need. With Y read at t_j, atom j acts with the weight z·σ(Y + own_j·z·σ(Y)) strictly after
    the time t_j + delay_j. For a reaction f, `volume` is shaped like z and adds volume·f(Y) to z·σ(Y).
    `own`, `delay` and `volume` serve lattice nodes; None means 0. Without space a node's own share can be near 1,
    so it is taken implicitly: the argument of σ is the y with y = Y + own_j·z·σ(y). `lattice` has the nodes, and
    their indices in each path.
    """

    start: Ints
    t: Floats
    x: Floats
    z: Floats
    free: Floats | None = None
    own: Floats | None = None
    delay: Floats | None = None
    links: Links | None = None
    volume: Floats | None = None
    lattice: tuple[Nodes, Ints] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "start", ints(self.start))
        for name in _BY_ATOM:
            if getattr(self, name) is not None:
                object.__setattr__(self, name, floats(getattr(self, name)))
        # Compiled code checks no bounds, so everything it relies on is checked here.
        n = len(self.t)
        if any(a is not None and a.shape != (n,) for a in (self.t, self.free, self.own, self.delay)):
            raise ValueError(f"t, free, own and delay must have the shape ({n},).")
        if any(a.ndim != 2 or len(a) != n for a in (self.x, self.z)) or not self.levels:
            raise ValueError(f"x and z must have the shapes ({n}, d) and ({n}, levels).")
        if self.volume is not None and self.volume.shape != self.z.shape:
            raise ValueError("volume must have the shape of z.")
        if self.start[0] != 0 or self.start[-1] != n or (self.start[1:] < self.start[:-1]).any():
            raise ValueError(f"start must rise from 0 to {n}.")
        if not (np.isfinite(self.t).all() and np.isfinite(self.x).all()):
            raise ValueError("The atoms' times and places must be finite.")
        falls = np.zeros(n + 1, dtype=bool)
        np.less(self.t[1:], self.t[:-1], out=falls[1:n])
        falls[self.start] = False
        if falls.any():
            raise ValueError("Each path's atoms must be sorted by time.")
        if self.delay is not None and not np.all(self.delay >= 0):
            raise ValueError("A delay cannot be negative.")
        if self.links is not None:
            source, target = self.links.source, self.links.target
            if np.any((source < 0) | (source >= n)):
                raise ValueError("A link's source must be an atom of the batch.")
            if np.any(target >= self.start[np.searchsorted(self.start, source, side="right")]):
                raise ValueError("A link must stay within its path.")

    @property
    def paths(self) -> int:
        return len(self.start) - 1

    @property
    def levels(self) -> int:
        """The number of columns, the reference included."""
        return self.z.shape[1]

    @property
    def acts(self) -> Floats:
        """The time after which each atom acts."""
        return self.t if self.delay is None else self.t + self.delay

    @property
    def is_implicit(self) -> bool:
        return not self.x.shape[1]

    def paths_above(self, count: int) -> Ints:
        """The numbers of the paths that have more than so many atoms."""
        return (self.start[1:] - self.start[:-1] > count).nonzero()[0]

    def path(self, k: int) -> "CoupledAtoms":
        """Path k alone, as a batch of one."""
        first, last = self.start[k : k + 2]
        links = self.links
        if links is not None:
            mine = slice(*np.searchsorted(links.source, [first, last]))
            target = links.target[mine]
            links = Links(np.where(target < 0, target, target - first), links.source[mine] - first, links.value[mine])
        arrays: dict[str, Any] = {name: a[first:last] for name in _BY_ATOM if (a := getattr(self, name)) is not None}
        return CoupledAtoms(ints([0, last - first]), **arrays, links=links)


@dataclass(frozen=True, eq=False)
class Sums:
    """The solution at m observed points, for P paths and L columns."""

    reference: Floats  # (P, m): Y_ref − Y0
    differences: Floats  # (P, L − 1, m): Y_ref − Y_l
    uncertainty: Floats  # (P, L − 1, m): an estimate of each difference's absolute numerical error
    notes: tuple[str, ...] = ()
