"""Random grid studies whose true errors are known."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import convstudy as cs
from benchmarks.audit.correlated import Profile
from benchmarks.grids.correlated import Correlated, CorrelatedLinear
from benchmarks.grids.elements import Elements
from benchmarks.grids.fine import FineDifferences, FineGalerkin
from benchmarks.grids.plain import Box
from benchmarks.grids.truth import Additive, multiplicative

FEATURES = {"plain": 0.55, "elements": 0.15, "correlation": 0.25, "moments": 0.05}
"""The shares of the studies: with none of these, of elements with white noise, and for any method the other two."""


def feature_of(seed: int, number: int) -> str:
    return str(np.random.default_rng([seed, number, 3]).choice(list(FEATURES), p=list(FEATURES.values())))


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
    elements: bool = False
    profile: Profile | None = None
    steps: list[int] | None = None

    @classmethod
    def draw(cls, random: np.random.Generator, feature: str = "plain") -> "Case":
        case = cls._plain(random)
        if feature == "plain":
            return case
        while (case.linear and feature != "correlation") or (feature == "moments" and case.box.dim > 1):
            case = cls._plain(random)
        if feature == "correlation":
            case = case.with_profile(random)
        if feature == "elements" or random.random() < 1 / 3:
            case = replace(case, elements=True, theta=float(random.choice([1, 1, 0.5, 0.7])))
        return replace(case, measure={"p": round(random.uniform(2.1, 2.5), 2)}) if feature == "moments" else case

    def with_profile(self, random: np.random.Generator) -> "Case":
        """With σ = y it gets any walls and method, on the coarse grids that its truth affords."""
        length, least = self.box.width * 0.03 * 10 ** random.random(), 1.5 if self.linear else 0.4 * self.box.dim
        profile = Profile(length, None if random.random() < 0.3 else random.uniform(least, 4))
        measures = [{"p": 2}, {"measure": "space", "p": 2}, {"measure": "weak", "quantity": "(y-1)^2"}]
        case = replace(self, profile=profile, measure=measures[random.choice([0, 0, 1, 1, 2])])
        if not self.linear:  # the spectral method's error on finer grids would be lost in the truth's rounding
            return replace(case, cells=[4, 8, 16]) if self.theta is None else case
        box = replace(self.box, boundary=str(random.choice(["periodic", "dirichlet", "neumann"])))
        first = math.ceil(32 * self.horizon * box.diffusivity / box.width**2)  # explicit Euler is just stable
        theta = self.theta if random.random() < 0.5 else None
        return replace(case, box=box, cells=[4, 8, 16], steps=[first, 4 * first, 16 * first], theta=theta)

    @classmethod
    def _plain(cls, random: np.random.Generator) -> "Case":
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
        correlation = self.profile and eval(self.profile.text)
        sigma = cs.Linear() if self.linear else 1.0
        return cs.Equation(kernel, noise, sigma, horizon=self.horizon, correlation=correlation)

    @property
    def method(self) -> str:
        return "spectral" if self.theta is None else "finite elements" if self.elements else "finite differences"

    def study(self, seed: int, samples: int) -> cs.Study:
        stepped = cs.FiniteElement if self.elements else cs.FiniteDifference
        method = cs.Spectral() if self.theta is None else stepped(self.theta)
        place = None if self.measure.get("measure") == "space" else [self.place]
        keys = {"seed": seed, "samples": samples, "observe_x": place, "method": method, **self.measure}
        levels = cs.Levels(cells=self.cells, steps=self.steps, eps=self.size / 2)
        return cs.Study(self.equation(), levels=levels, **keys)

    def truth(self, row: Any) -> float:
        level = self.box, int(row.cells), self.horizon / row.steps
        stepped = Elements if self.elements else FineDifferences
        grid = FineGalerkin(*level) if self.theta is None else stepped(*level, self.theta)
        if self.linear and not self.profile:
            return multiplicative(grid, self.rate * self.size**2, self.horizon)
        measure = self.measure.get("measure")
        point = self.horizon, None if measure == "space" else np.array(self.place)
        known: Any = Additive(grid, self.rate, self.size, *point)
        if self.profile:
            moments = CorrelatedLinear if self.linear else Correlated
            known = moments(grid, self.profile, self.rate * self.size**2, *point)
        if measure == "quantile":
            return known.quantile(self.measure["quantile"])
        return known.of_squares() if measure == "weak" else known.norm(row.p)
