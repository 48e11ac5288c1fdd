"""The law of a planted chain.

Going back from an observed point, a chain has M free links, one band link and M′ free links, with
P(M = m) = P(M′ = m) = (1 − q)·q^m. A free link is any jump of the reference, with a size ∝ |z|^p and a place ∝ G^p.
The band link is something that a level lacks: a small jump, placed the same way, or any jump, uniform on the shell
between that level's domain and the reference's.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from convstudy.model.arrays import Floats
from convstudy.model.kernels.base import LinkLaw
from convstudy.model.levels import Level
from convstudy.model.noises.base import Sampler
from convstudy.sampling.approximation import Approximation
from convstudy.study.ladder import Ladder

PLANTED_SHARE = 0.7
# A link between atoms reaches back over about this many atoms, so that the weights cost O(n).
_NEIGHBOURS = 96
# A band whose moment is smaller would overflow its density.
_LEAST_MOMENT = 1e-280


@dataclass(frozen=True, eq=False)
class Tilt:
    """The chain's law for one p. Sizes are split into strips at the cuts of all that is solved.

    A free link's size has the density |z|^p·`free` with respect to π. The band link is placed like G^p with the size
    density |z|^p·`near`[strip], or lies in the shell beyond `radii`[k] with the chance `far`[k].
    """

    p: float
    law: LinkLaw
    moments: Floats
    samplers: list[Sampler]
    free: float
    near: Floats
    far: Floats


class Proposal:
    """A mixture over p, the observed points and the levels, so that one set of paths serves them all."""

    def __init__(self, approximation: Approximation, ladder: Ladder, ps: Sequence[float], t: Floats, x: Floats) -> None:
        levels, reference = ladder.levels, ladder.reference
        jumps, equation = approximation.jumps, approximation.equation
        self.equation, self.region = equation, approximation.region(reference)
        self.t, self.x = t, x
        self.points = np.flatnonzero(t > self.region.start)
        self.continuing = 0.0 if equation.sigma.constant is not None else 0.5
        # The partners cut strips too: a planted jump's strip decides which columns have it.
        cuts = approximation.cuts(ladder.columns)
        values, self.cuts = list(cuts), np.array(list(cuts.values()))
        self.radii = np.array([level["radius"] for level in levels if level.radius != reference.radius])
        strips = list(pairwise([jumps.nothing, *values]))
        # What a finer mesh or a longer past adds is no jump, and is felt through any jump near the point.
        others = sum((level.mesh, level.past) != (reference.mesh, reference.past) for level in levels)

        self.tilts: list[Tilt] = []
        for p in ps:
            moments = np.array([jumps.moment(p, *strip) for strip in strips])
            law, samplers = equation.kernel.links(p), [jumps.tilted(p, *strip) for strip in strips]
            assert law is not None
            if not moments.sum() > _LEAST_MOMENT:
                continue
            firsts = [values.index(approximation.value(level)) + 1 for level in levels]
            bands = [moments * (np.arange(len(strips)) >= first) for first in firsts]
            densities = [(band > 0) / band.sum() for band in bands if band.sum() > _LEAST_MOMENT]
            densities += [np.full(len(strips), 1 / moments.sum())] * (others or not (densities or len(self.radii)))
            parts = len(densities) + len(self.radii)
            near, far = sum(densities, np.zeros(len(strips))) / parts, np.full(len(self.radii), 1 / parts)
            self.tilts.append(Tilt(p, law, moments, [draw for draw in samplers if draw], 1 / moments.sum(), near, far))

        duration = self.region.horizon - self.region.start
        local = all(tilt.law.local for tilt in self.tilts)
        self.reach = duration * min(1.0, _NEIGHBOURS / max(approximation.atoms(reference), 1.0)) if local else duration


def obstacle(approximation: Approximation, reference: Level, ps: Sequence[float]) -> str | None:
    """Why atoms cannot be planted, if they cannot."""
    kernel, jumps = approximation.equation.kernel, approximation.jumps
    if any(kernel.links(p) is None for p in ps):
        return f"kernel={kernel.name} gives no law for placing atoms"
    if jumps.tilted(ps[0], jumps.nothing, approximation.value(reference)) is None:
        return f"scheme={approximation.scheme.name} gives no law for their sizes"
    return None
