"""The responses of `plain.py` for grids too fine for dense matrices: by images and the FFT, or axis by axis."""

import itertools
import math
from dataclasses import replace

import numpy as np

from benchmarks.grids.plain import Differences, Galerkin


class FineDifferences(Differences):
    def response(self, steps: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """A box with walls is half of a circle, on which each jump has a mirror image."""
        box, h = self.box, self.box.width / self.cells
        image = {"dirichlet": -1, "neumann": 1, "periodic": 0}[box.boundary]
        count = self.cells * (1 + abs(image))
        along = box.diffusivity * (2 / h * np.sin(math.pi * np.arange(count) / count)) ** 2
        decay = self.dt * (box.damping + (along if box.dim == 1 else np.add.outer(along, along)))[..., : count // 2 + 1]
        factors = (1 - (1 - self.theta) * decay) / (1 + self.theta * decay)
        logs = np.log(np.abs(factors) + 1e-300)
        i, j = (np.floor((places - box.low) / h + 0.5 + 1e-9).astype(int) for places in (x, y))
        values = np.zeros(len(steps))
        for n in np.unique(steps):
            powers = np.exp(np.maximum(n * logs, -200)) * (np.sign(factors) if n % 2 else 1)
            table, some = np.fft.irfftn(powers, [count] * box.dim, range(box.dim)), np.flatnonzero(steps == n)
            for sides in itertools.product([1, -1] if image else [1], repeat=box.dim):
                values[some] += image ** sides.count(-1) * table[tuple(((i[some] - sides * j[some]) % count).T)]
        return values / h**box.dim


class FineGalerkin(Galerkin):
    def response(self, steps: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The product over the axes, without the modes that have decayed by more than e^−30."""
        box, values = self.box, np.exp(-self.box.damping * self.dt * steps)
        for n in np.unique(steps):
            alive = 4 + math.ceil(box.width / math.pi * math.sqrt(30 / (box.diffusivity * n * self.dt)))
            line = Galerkin(replace(box, dim=1, damping=0.0), min(self.cells, alive), n * self.dt)
            some = np.flatnonzero(steps == n)
            for axis in range(box.dim):
                values[some] *= (line.modes(x[some, axis, None]) * line.modes(y[some, axis, None])) @ line.factors
        return values
