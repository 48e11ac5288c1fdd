"""Linear elements with the θ-scheme, by dense matrices. Each square is cut along its rising diagonal."""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from benchmarks.grids.plain import Differences


@dataclass(frozen=True)
class Elements(Differences):
    def _simplices(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each place: the d + 1 nodes of its simplex, their hats' values, and the hats' gradients."""
        dim, scaled = self.box.dim, (x - self.box.low) * self.cells / self.box.width
        corner = np.minimum(np.floor(scaled), self.cells - 1)
        moves = np.eye(dim)[np.argsort(corner - scaled, axis=1)]  # from corner to corner, the largest coordinate first
        corners = (corner[:, None] + np.pad(moves.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])).astype(int)
        nodes = np.ravel_multi_index(tuple(np.moveaxis(corners, -1, 0)), [len(self.axis)] * dim, "wrap")
        values = -np.diff(np.sort(scaled - corner, axis=1)[:, ::-1], axis=1, prepend=1, append=0)
        return nodes, values, -np.diff(moves, axis=1, prepend=0, append=0) * self.cells / self.box.width

    def shapes(self, x: np.ndarray) -> sparse.csr_array:
        nodes, values, _ = self._simplices(x)
        rows = np.repeat(np.arange(len(x)), nodes.shape[1])
        return sparse.csr_array((values.ravel(), (rows, nodes.ravel())), (len(x), len(self.nodes)))

    @functools.cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        (x, weights), box, free = self.rule(3), self.box, self.free > 0
        hats, (nodes, _, gradients) = self.shapes(x), self._simplices(x)
        mass, stiffness = (hats.T * weights @ hats).toarray(), np.zeros((len(free), len(free)))
        np.add.at(
            stiffness, (nodes[:, :, None], nodes[:, None]), np.einsum("n,nid,njd->nij", weights, *[gradients] * 2)
        )
        squares, vectors = linalg.eigh(stiffness[free][:, free], mass[free][:, free])
        decay = self.dt * (box.diffusivity * squares + box.damping)
        return (1 - (1 - self.theta) * decay) / (1 + self.theta * decay), np.eye(len(free))[:, free] @ vectors

    @property
    def gains(self) -> np.ndarray:
        """1/(1 + θ·λ·Δt), since the load passes only through the implicit part of its step."""
        return self.theta * self.factors + 1 - self.theta

    def response(self, steps: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        (factors, vectors), values = self.spectrum, np.zeros(len(steps))
        at_x, at_y = self.shapes(x), self.shapes(y)
        for n in np.unique(steps):
            some = np.flatnonzero(steps == n)
            values[some] = (at_x[some] @ vectors) * (at_y[some] @ vectors) @ (self.gains * factors ** (n - 1))
        return values
