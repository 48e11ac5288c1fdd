"""The two methods as a textbook has them: dense matrices, and a loop over the steps of one path."""

import functools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse


@dataclass(frozen=True)
class Box:
    boundary: str
    dim: int = 1
    low: float = 0.0
    width: float = 1.0
    diffusivity: float = 1.0
    damping: float = 0.0

    def kernel(self, lag: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """G by images, for lags (n,) and places (n, d)."""
        variance, total = 2 * self.diffusivity * lag[:, None], np.zeros(y.shape)
        reach = math.ceil(7 * math.sqrt(variance.max()) / self.width) + 1
        image_sign = {"dirichlet": -1, "neumann": 1, "periodic": 0}[self.boundary]
        for n in range(-reach, reach + 1):
            total += np.exp(-((x - y + n * self.width * (1 + abs(image_sign))) ** 2) / (2 * variance))
            total += image_sign * np.exp(-((x + y - 2 * self.low + 2 * n * self.width) ** 2) / (2 * variance))
        return (total / np.sqrt(2 * math.pi * variance)).prod(axis=1) * np.exp(-self.damping * lag)


def _over_axes(vectors: list[np.ndarray]) -> np.ndarray:
    """Row by row, the Kronecker product."""
    return functools.reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), a.shape[1] * b.shape[1]), vectors)


@dataclass(frozen=True)
class Differences:
    box: Box
    cells: int
    dt: float
    theta: float = 1.0

    @functools.cached_property
    def axis(self) -> np.ndarray:
        count = self.cells + (self.box.boundary != "periodic")
        return self.box.low + self.box.width / self.cells * np.arange(count)

    @functools.cached_property
    def nodes(self) -> np.ndarray:
        return np.stack(np.meshgrid(*[self.axis] * self.box.dim, indexing="ij"), axis=-1).reshape(-1, self.box.dim)

    @functools.cached_property
    def volumes(self) -> np.ndarray:
        widths = np.full(len(self.axis), self.box.width / self.cells)
        widths[[0, -1]] /= 1 if self.box.boundary == "periodic" else 2
        return _over_axes([widths[None]] * self.box.dim)[0]

    @functools.cached_property
    def free(self) -> np.ndarray:
        """0 at the nodes that the walls hold, and else 1."""
        inner = np.ones(len(self.axis))
        inner[[0, -1]] = self.box.boundary != "dirichlet"
        return _over_axes([inner[None]] * self.box.dim)[0]

    @functools.cached_property
    def step(self) -> np.ndarray:
        count, box = len(self.axis), self.box
        second = -2 * np.eye(count)
        for j in range(count):
            for k in (j - 1, j + 1):
                second[j, k % count if box.boundary == "periodic" else abs(k) if k < count else count - 2] += 1
        second = second if box.dim == 1 else np.kron(second, np.eye(count)) + np.kron(np.eye(count), second)
        one = np.eye(len(second))
        rate = box.diffusivity * (self.cells / box.width) ** 2 * second * np.outer(self.free, self.free)
        rate -= box.damping * one
        return np.linalg.solve(one - self.theta * self.dt * rate, one + (1 - self.theta) * self.dt * rate) * self.free

    def nearest(self, x: np.ndarray) -> np.ndarray:
        index = np.floor((x - self.box.low) * self.cells / self.box.width + 0.5 + 1e-9).astype(int) % len(self.axis)
        return np.ravel_multi_index(tuple(index.T), [len(self.axis)] * self.box.dim)

    def solve(self, terms: Any, atoms: Any, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        """`terms` has the functions u0, y0, sigma and reaction, and the number drift."""
        u, wanted, node = terms.u0(self.nodes) * self.free, np.rint(t / self.dt).astype(int), self.nearest(atoms.x)
        history, when = [u], np.floor(atoms.t / self.dt)
        for n in range(wanted.max()):
            y, now = u + terms.y0(n * self.dt, self.nodes), when == n
            noise = np.bincount(node[now], atoms.z[now], len(u)) / self.volumes + terms.drift * self.dt
            u = self.step @ (u + terms.sigma(y) * noise + self.dt * terms.reaction(y))
            history.append(u)
        return np.array(history)[wanted, self.nearest(x)] + terms.y0(t, self.nodes[self.nearest(x)])

    def shapes(self, x: np.ndarray) -> sparse.csr_array:
        """The weight of each node in the value at each place."""
        return sparse.csr_array((np.ones(len(x)), (np.arange(len(x)), self.nearest(x))), (len(x), len(self.nodes)))

    @functools.cached_property
    def spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues of a step, and its orthonormal modes at the nodes."""
        root = np.sqrt(self.volumes)
        factors, vectors = np.linalg.eigh(self.step * root[:, None] / root)
        return factors, vectors / root[:, None]

    @property
    def factors(self) -> np.ndarray:
        return self.spectrum[0]

    @property
    def gains(self) -> np.ndarray:
        """What is left in each mode of a step's noise, at the end of that step."""
        return self.factors

    def modes(self, x: np.ndarray) -> np.ndarray:
        return self.shapes(x) @ self.spectrum[1]

    def rule(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """Gauss's places and weights on each half of a cell, or in the plane on each eighth, which is a triangle."""
        (u, w), dim, half = np.polynomial.legendre.leggauss(order), self.box.dim, self.box.width / self.cells / 2
        u, w = (u + 1) / 2, w / 2
        if dim == 2:
            lower = np.column_stack([np.repeat(u, order), np.outer(u, u).ravel()])
            u, w = np.vstack([lower, lower[:, ::-1]]), np.tile(np.outer(w * u, w).ravel(), 2)
        corners = np.indices([2 * self.cells] * dim).reshape(dim, -1).T
        x = self.box.low + half * (corners[:, None] + u.reshape(-1, dim))
        return x.reshape(-1, dim), np.tile(w * half**dim, len(corners))

    def loads(self, basis: "Galerkin") -> np.ndarray:
        """The inner products of its modes with those of the `basis`."""
        (x, weights), rows = self.rule(3 + basis.cells // self.cells), []
        shapes, line = self.shapes(x).T.tocsr(), replace(basis, box=replace(self.box, dim=1))
        for some, values in zip(
            *(np.split(it, shapes.indptr[1:-1]) for it in (shapes.indices, shapes.data)), strict=True
        ):
            first, *other = (line.modes(axis[:, None]) for axis in x[some].T)
            rows.append((first.T * values * weights[some] @ (other[0] if other else np.ones(len(some)))).ravel())
        return self.spectrum[1].T @ np.array(rows)

    def response(self, steps: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """At x, so many steps after a unit jump at y."""
        powers = self.factors ** np.arange(steps.max() + 1)[:, None]
        return np.einsum("ik,ik,ik->i", self.modes(x), self.modes(y), powers[steps])


@dataclass(frozen=True)
class Galerkin:
    box: Box
    cells: int
    dt: float

    @functools.cached_property
    def frequencies(self) -> np.ndarray:
        if self.box.boundary == "periodic":
            return 2 * math.pi * np.fft.fftfreq(self.cells, self.box.width / self.cells)
        return math.pi / self.box.width * (np.arange(self.cells) + (self.box.boundary == "dirichlet"))

    def modes(self, x: np.ndarray) -> np.ndarray:
        angles = (x.T[:, :, None] - self.box.low) * self.frequencies
        if self.box.boundary == "periodic":
            return _over_axes(list((np.cos(angles) + np.sin(angles)) / math.sqrt(self.box.width)))
        wave = np.sin if self.box.boundary == "dirichlet" else np.cos
        return _over_axes(list(wave(angles) * np.sqrt((1 + (self.frequencies > 0)) / self.box.width)))

    @functools.cached_property
    def factors(self) -> np.ndarray:
        along = np.exp(-self.box.diffusivity * self.frequencies**2 * self.dt)
        return _over_axes([along[None]] * self.box.dim)[0] * math.exp(-self.box.damping * self.dt)

    @property
    def gains(self) -> np.ndarray:
        return self.factors

    def solve(self, terms: Any, atoms: Any, t: np.ndarray, x: np.ndarray) -> np.ndarray:
        rule, wanted = Differences(self.box, 2 * self.cells, self.dt), np.rint(t / self.dt).astype(int)
        points, weights = np.polynomial.legendre.leggauss(4 * self.cells + 20)
        gauss = np.stack(np.meshgrid(*[points] * self.box.dim, indexing="ij"), axis=-1).reshape(-1, self.box.dim)
        gauss, at_nodes = self.box.low + self.box.width * (gauss + 1) / 2, self.modes(rule.nodes)
        c = _over_axes([weights[None] * self.box.width / 2] * self.box.dim)[0] * terms.u0(gauss) @ self.modes(gauss)
        history, when = [c], np.floor(atoms.t / self.dt)
        for n in range(wanted.max()):
            y, places = at_nodes @ c + terms.y0(n * self.dt, rule.nodes), atoms.x[when == n]
            smooth = self.dt * (terms.drift * terms.sigma(y) + terms.reaction(y)) * rule.volumes
            jumps = atoms.z[when == n] * terms.sigma(self.modes(places) @ c + terms.y0(n * self.dt, places))
            c = self.factors * (c + smooth @ at_nodes + jumps @ self.modes(places))
            history.append(c)
        return (np.array(history)[wanted] * self.modes(x)).sum(axis=1) + terms.y0(t, x)

    def loads(self, basis: "Galerkin") -> np.ndarray:
        shared = np.isclose(self.frequencies[:, None], basis.frequencies, atol=0).astype(float)
        return functools.reduce(np.kron, [shared] * self.box.dim)

    def response(self, steps: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        powers = self.factors ** np.arange(steps.max() + 1)[:, None]
        return np.einsum("ik,ik,ik->i", self.modes(x), self.modes(y), powers[steps])
