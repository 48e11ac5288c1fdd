"""The configs in conf/experiment/paper/, read as the other commands read them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

import convstudy as cs
from convstudy.config.arguments import parse_arguments
from convstudy.config.settings import Settings, expand
from convstudy.config.studies import make_study, simulation_arguments
from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.path import draw_level
from convstudy.sampling.poisson import MarkedAtoms
from convstudy.study.study import Study

_QUICK_SHARE, _QUICK_LEAST = 20, 120


@dataclass(frozen=True)
class Sampled:
    """Y of shape (paths, times, places), at the times `t` and the places `x` on the first axis."""

    t: Floats
    x: Floats
    y: Floats


@dataclass(frozen=True)
class Setup:
    """An experiment for `convstudy simulate`: one level, and the other arguments of `simulate`."""

    level: Level
    samples: int
    arguments: dict[str, Any]

    @property
    def equation(self) -> Equation:
        return self.arguments["equation"]

    @property
    def approximation(self) -> Approximation:
        return Approximation(self.equation, self.arguments["scheme"], self.arguments["domain"])

    def simulate(self) -> Sampled:
        paths = cs.simulate(level=self.level, samples=self.samples, **self.arguments).paths
        t, x = np.unique(paths["t"]), np.unique(paths["x1"])
        y = paths.sort_values(["path", "t", "x1"])["y"].to_numpy()
        return Sampled(t, x, y.reshape(self.samples, len(t), len(x)))

    def draw(self, paths: int) -> MarkedAtoms:
        """Return the atoms of the first so many paths."""
        return draw_level(self.approximation, self.level, self.arguments["seed"], np.arange(paths))


def paper_studies(name: str, words: tuple[str, ...], quick: bool) -> list[tuple[Study, dict[str, Any]]]:
    """Return each study of `convstudy run experiment=paper/NAME WORDS`, with its swept keys."""
    jobs = [_scaled(job, quick) for job in _jobs(name, words)]
    return [(make_study(job), job.labels) for job in jobs]


def paper_setup(name: str, words: tuple[str, ...], quick: bool) -> Setup:
    """Return what `convstudy simulate experiment=paper/NAME WORDS` would simulate."""
    (job,) = _jobs(name, words)
    arguments = simulation_arguments(_scaled(job, quick))
    return Setup(arguments.pop("level"), arguments.pop("samples"), arguments)


def _jobs(name: str, words: tuple[str, ...]) -> list[Settings]:
    return expand(parse_arguments([f"experiment=paper/{name}", *words])).jobs


def _scaled(job: Settings, quick: bool) -> Settings:
    samples = job.values.get("samples", 1)
    if quick:
        samples = min(samples, max(_QUICK_LEAST, samples // _QUICK_SHARE))
    return replace(job, values=job.values | {"samples": samples})
