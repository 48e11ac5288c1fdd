"""Random grid studies whose true errors are known."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

import convstudy as cs
from benchmarks.grids.fine import FineDifferences, FineGalerkin
from benchmarks.grids.plain import Box
from benchmarks.grids.truth import Additive, multiplicative


@dataclass(frozen=True)
class Case:
    box: Box
    horizon: float
    rate: float
    size: float
    linear: bool
    theta: float | None
    """None for the spectral method."""
    cells: list[int]
    place: list[float]
    measure: dict[str, Any]

    @classmethod
    def draw(cls, random: np.random.Generator) -> "Case":
        def between(low: float, high: float) -> float:
            return math.exp(random.uniform(math.log(low), math.log(high)))

        linear = random.random() < 0.25
        dim, width, diffusivity = 1 if linear else int(random.choice([1, 1, 2])), between(0.1, 10), between(0.01, 100)
        horizon = between(0.03, 1) * width**2 / diffusivity
        boundary = "periodic" if linear else str(random.choice(["periodic", "dirichlet", "neumann"]))
        damping = 0.0 if linear else float(random.choice([0, between(0.3, 10) / horizon]))
        box, jumps = Box(boundary, dim, random.uniform(-2, 2), width, diffusivity, damping), between(1, 300)
        first = int(random.choice([6, 8, 10] if dim == 1 else [4]))
        cells = [first * 2**k for k in range(4 if dim == 1 else 3)]
        thetas = [1.0, 1.0, 0.5, 0.0, 0.7]
        theta = random.choice(thetas if linear else [*thetas, None, None, None])  # None is the spectral method
        shares = random.uniform(0.05, 0.95, dim) if random.random() < 0.3 and not linear else np.full(dim, 0.5)
        most = 2.0 if dim == 1 else 1.6
        measures: list[dict[str, Any]] = [{"p": [round(random.uniform(0.5, 1.4), 2), most]}] * 3
        if 2 < jumps < 30:
            measures.append({"measure": "quantile", "quantile": 0.8})
        if dim == 1:
            measures += [{"measure": "space", "p": 2}, {"measure": "weak", "quantity": "(y-1)^2"}]
        measure = {"p": 2} if linear else measures[random.integers(len(measures))]
        # Under σ = y the noise's variance sets the order of the chaos that carries the error.
        squares = width * (1 / (horizon + math.sqrt(horizon * width**2 / diffusivity / 2)))
        rate = jumps / (horizon * width**dim)
        size = math.sqrt(between(0.03, 3) * squares / rate) if linear else between(0.01, 10)
        return cls(box, horizon, rate, size, linear, theta, cells, list(box.low + width * shares), measure)

    def equation(self, diffusivity: float = 1.0) -> cs.Equation:
        box = self.box
        walls = {"boundary": box.boundary, "extent": (box.low, box.low + box.width)}
        kernel = cs.HeatKernel(box.dim, box.diffusivity * diffusivity, box.damping, **walls)
        noise = cs.CompoundPoisson(self.rate, "constant", self.size, symmetric=True)
        return cs.Equation(kernel, noise, cs.Linear() if self.linear else 1.0, horizon=self.horizon)

    def study(self, seed: int, samples: int) -> cs.Study:
        method = cs.Spectral() if self.theta is None else cs.FiniteDifference(self.theta)
        place = None if self.measure.get("measure") == "space" else [self.place]
        keys = {"seed": seed, "samples": samples, "observe_x": place, "method": method, **self.measure}
        return cs.Study(self.equation(), levels=cs.Levels(cells=self.cells, eps=self.size / 2), **keys)

    def truth(self, row: Any) -> float:
        level = self.box, int(row.cells), self.horizon / row.steps
        grid = FineGalerkin(*level) if self.theta is None else FineDifferences(*level, self.theta)
        if self.linear:
            return multiplicative(grid, self.rate * self.size**2, self.horizon)
        measure = self.measure.get("measure")
        known = Additive(grid, self.rate, self.size, self.horizon, None if measure == "space" else np.array(self.place))
        if measure == "quantile":
            return known.quantile(self.measure["quantile"])
        return known.of_squares() if measure == "weak" else known.norm(row.p)
