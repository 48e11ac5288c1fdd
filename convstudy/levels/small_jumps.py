"""small_jumps=auto: whether to drop the jumps that a level lacks, or to put back their mean or also their variance."""

import contextlib
import math
from collections.abc import Callable

from convstudy.levels.hierarchy import Hierarchy
from convstudy.model.assumptions import best_findings
from convstudy.refusal import InputError
from convstudy.run.problem import Problem
from convstudy.sampling.kernel_integrals import KernelIntegrals

_MANY_JUMPS = 30
_WORTH_WHITE_NOISE = 2e4  # atoms per path. A lattice for white noise has about as many nodes


def by_size(
    plain: Hierarchy, hierarchy_of: Callable[[Problem], Hierarchy], bias: float, few_atoms: float = 0.0
) -> list[Hierarchy]:
    """A hierarchy for each usable treatment of the small jumps, sorted by the atoms and nodes needed for this bias.

    All have the same true solution. If dropping the jumps takes no more than `few_atoms`, nothing else is tried.
    A user's own method also gets only `plain`, since it may ignore all of the noise but its jumps.
    """
    problem, equation = plain.problem, plain.problem.equation
    if equation.small_jumps != "auto" or problem.has_own_method or has_paths_without_jumps(plain):
        return [plain]
    sizes, lacks_no_mean = {plain: plain.size_for(bias)}, equation.centered or equation.noise.symmetric
    for way, least in (("mean", few_atoms), ("gaussian", _WORTH_WHITE_NOISE)):
        if min(sizes.values()) <= least or (way == "mean" and lacks_no_mean):
            continue
        other = problem.with_equation(small_jumps=way)
        if best_findings(other.equation)[0] is None:
            continue
        with contextlib.suppress(InputError):  # the kernel or the times may allow neither a lattice nor an integral
            hierarchy = hierarchy_of(other)
            points = hierarchy.points
            KernelIntegrals(other.approximation).drift(hierarchy[0].level, points.t[-1:], points.x[-1:])
            # White noise changes the paths most, so it is chosen only if it halves the size.
            sizes[hierarchy] = hierarchy.size_for(bias, min(1e8, *sizes.values())) * (2 if way == "gaussian" else 1)
    return sorted(sizes, key=sizes.__getitem__)


def has_paths_without_jumps(hierarchy: Hierarchy) -> bool:
    """Whether paths without jumps may matter. Any compensation would move them across a threshold such as Y > Y0."""
    times = hierarchy.points.times
    earliest = float(times[times > 0].min(initial=math.inf))
    return hierarchy.approximation.equation.noise.finite_activity and hierarchy.usual_jump(earliest)[1] < _MANY_JUMPS
