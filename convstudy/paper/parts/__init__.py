"""The parts of the reproduction, in the order of the README.

A part is a function that collects claims and figures in an `Evidence`. Its docstring is its section of the README: the
first line is the title, and a last line "Figures: a, b" names the figures that are shown there.
"""

import importlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from convstudy.paper.evidence import Evidence


@dataclass(frozen=True)
class Part:
    """The function `name` of `module`. It is imported only when needed, so a misspelt name is refused at once."""

    module: str
    name: str

    def collect(self, evidence: "Evidence") -> None:
        self._function(evidence)

    @property
    def text(self) -> str:
        return inspect.getdoc(self._function) or self.name

    @property
    def title(self) -> str:
        return self.text.splitlines()[0].removesuffix(".")

    @property
    def _function(self) -> Callable[["Evidence"], None]:
        return getattr(importlib.import_module(f"{__name__}.{self.module}"), self.name)


_ORDER = (
    ("theorems", ("theorem1", "theorem2", "sharpness", "many_jumps", "space", "joint", "uniform", "almost_sure")),
    ("pictures", ("figures",)),
    ("theorems", ("work",)),
    ("corrections", ("corrections",)),
    ("outlook", ("modulation", "drift", "small_jumps", "gaussian", "stationary")),
    ("equations", ("boundaries", "no_space", "stable", "reaction", "fractional_heat")),
    ("means", ("weak", "over_space", "estimates")),
    ("grids", ("grids", "methods")),
    ("smoothness", ("strong_order", "weak_order")),
)
PARTS = tuple(Part(module, name) for module, names in _ORDER for name in names)
