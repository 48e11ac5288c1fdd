"""A request as the call that a user would type, with its truth."""

import hashlib
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from joblib import Memory
from numpy.random import Generator

from benchmarks.audit.boxes import BoxHeat
from benchmarks.audit.kernels import Heat
from benchmarks.requests.families import FAMILIES, Problem
from benchmarks.requests.truths import fourier, moments, product, profiles, recursion, sde, spectral, targets
from benchmarks.requests.truths.formulas import of_difference
from benchmarks.requests.truths.model import Law

COMMANDS = ("simulate", "estimate")
_EXACT = {"fourier": fourier.solve, "moments": moments.solve}
_SAMPLED = {module.__name__.split(".")[-1]: module.solve for module in (product, profiles, recursion, sde, spectral)}


@dataclass(frozen=True)
class Request:
    command: str
    seed: int
    index: int
    family: str
    problem: Problem
    method: str | None = field(default=None, repr=False)  # a grid method, which has the same truth

    @property
    def suits_grids(self) -> bool:
        return isinstance(self.problem.model.kernel, BoxHeat) and not self.problem.model.stationary

    def truth(self, cache: str | None = None) -> targets.Moments | targets.Means:
        """A cached truth is used only while the code of the truths is unchanged."""
        code = b"".join(path.read_bytes() for path in sorted(Path(targets.__file__).parent.glob("*.py")))
        key = repr(replace(self, problem=replace(self.problem, equation=""))), hashlib.sha256(code).hexdigest()
        return Memory(cache, verbose=0).cache(_truth, ignore=["request"])(self, key)

    def call(self, *arguments: str) -> str:
        """Python text that needs `cs` and `np`. The arguments follow the equation."""
        model = self.problem.model
        keys = [f"observe_t={list(model.times)}"]
        if model.kernel.dim:
            keys.append(f"observe_x={[x if model.kernel.dim == 1 else [x, 0.5] for x in model.places]}")
        if self.method:
            keys.append(f"method={self.method!r}")
        keys.append(f"seed={1000 * self.seed + self.index}")
        return f"cs.{self.command}({', '.join([self.problem.equation, *arguments, *keys])})"


def family_of(index: int) -> str:
    return list(FAMILIES)[index % len(FAMILIES)]


def draw(command: str, seed: int, index: int) -> Request:
    """The families take turns. A tolerance needs a spread, so an estimate's equation has some noise."""
    rng, family = np.random.default_rng([COMMANDS.index(command), seed, index, 0]), family_of(index)
    while True:
        problem = FAMILIES[family](rng)
        if command == "simulate" or problem.model.gaussian + problem.model.noise.moment(2) > 1e-6:
            return Request(command, seed, index, family, problem)


def law_of(problem: Problem, rng: Generator) -> Law:
    if problem.method in _EXACT:
        return _EXACT[problem.method](problem.model)
    return _SAMPLED[problem.method](problem.model, rng)


def _truth(request: Request, key: tuple[str, str]) -> targets.Moments | targets.Means:
    rng = np.random.default_rng([COMMANDS.index(request.command), request.seed, request.index, 1])
    model = request.problem.model
    if request.command == "simulate":
        return targets.moments(law_of(request.problem, rng), model.critical_p)
    on_a_line = type(model.kernel) in (Heat, BoxHeat) and model.kernel.dim == 1 and not model.stationary
    if request.problem.method == "fourier" and on_a_line and len(model.places) > 1 and rng.random() < 0.4:
        found = _means(fourier.difference(model), model.critical_p, rng)
        return replace(found, quantities=[of_difference(each) for each in found.quantities])
    return _means(law_of(request.problem, rng), model.critical_p, rng)


def _means(law: Law, critical_p: float, rng: Generator) -> targets.Means:
    return targets.means(law, targets.draw_quantities(law, critical_p, rng), critical_p)
