"""The reaction f(y), which adds the term ∫∫ G(t, x; s, y)·f(Y(s, y)) dy ds to the equation."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from convstudy.model.kernels.base import Kernel
from convstudy.model.sigma import CustomSigma
from convstudy.refusal import Inadmissible, InputError, number


@dataclass(frozen=True)
class Reaction(CustomSigma):
    """The function f. Its formula is read, scanned and compiled in the same way as that of a custom σ."""

    _key: ClassVar[str] = "reaction"

    @cached_property
    def rise(self) -> float:
        """Its steepest slope upwards. Only that makes errors compound."""
        side = np.union1d(np.geomspace(1e-3, 1e8, 400), np.linspace(0, 20, 2001))
        y = np.append(-side[:0:-1], side)
        with np.errstate(all="ignore"):
            slopes = np.diff(self(y)) / np.diff(y)
        return min(float(slopes[np.isfinite(slopes)].max(initial=0.0)), self.lipschitz)

    @property
    def size(self) -> float:
        """The b for which |f(y)| ≤ b·(1 + |y|), by which it counts as a drift does."""
        return max(self.lipschitz, abs(float(self([0.0])[0])))


def reaction_of(source: Any, kernel: Kernel) -> Reaction | None:
    """The reaction that the key gives, or None if it is 0. It must be Lipschitz."""
    if source is None:
        return None
    if isinstance(source, type):
        raise InputError(f"reaction must be a formula in y or a function, got the class {source.__name__}.")
    reaction = Reaction(source if isinstance(source, str) or callable(source) else repr(number("reaction", source)))
    if math.isinf(reaction.lipschitz):
        critical, spikes = kernel.critical_p or math.inf, ""
        if math.isfinite(critical) and not reaction.bounded:
            spikes = f" Just after a jump Y is like z·G, so |Y|^q is integrable only for q < {critical:.6g}."
        raise Inadmissible(
            f"reaction must be Lipschitz, but {reaction.growth.flaw}.{spikes} Give a continuous f of bounded slope, "
            "or cap y inside it, as in reaction='y-min(max(y,-2),2)^3' for Allen–Cahn."
        )
    return None if reaction.constant == 0 else reaction
