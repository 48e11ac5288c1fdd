"""small_jumps=auto: whether to drop the jumps that a level lacks, or to put back their mean or also their variance."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

from convstudy.levels.hierarchy import Hierarchy
from convstudy.model.assumptions import best_findings
from convstudy.refusal import InputError
from convstudy.run.problem import Problem
from convstudy.sampling.kernel_integrals import KernelIntegrals

_MANY_JUMPS = 30
_FREE = 0.9  # a stand-in that needs no mesh lowers the bias at no cost, so it wins a tie
_WORTH_WHITE_NOISE = 2e4  # atoms per path. A lattice for white noise has about as many nodes


def by_size(
    plain: Hierarchy, hierarchy_of: Callable[[Problem], Hierarchy], bias: float, few_atoms: float = 0.0
) -> list[Hierarchy]:
    """A hierarchy for each usable treatment of the small jumps, sorted by the atoms and nodes needed for this bias.

    All have the same true solution. If dropping the jumps takes no more than `few_atoms`, nothing else is tried.
    """
    sizes = {plain: plain.size_for(bias)}
    for way in replacements(plain):
        other = plain.problem.with_equation(small_jumps=way)
        # White noise changes the paths most. Unless it needs no mesh and suits the jumps, it must halve the size.
        is_doubtful = way == "gaussian" and (other.approximation.needs_mesh or other.equation.noise.finite_variation)
        if min(sizes.values()) <= (_WORTH_WHITE_NOISE if is_doubtful else few_atoms):
            continue
        with contextlib.suppress(InputError):  # the kernel or the times may allow neither a lattice nor an integral
            hierarchy = hierarchy_of(other)
            points = hierarchy.points
            KernelIntegrals(other.approximation).drift(hierarchy[0].level, points.t[-1:], points.x[-1:])
            size = hierarchy.size_for(bias, min(1e8, *sizes.values()))
            sizes[hierarchy] = size * (2.0 if is_doubtful else 1.0 if hierarchy.approximation.needs_mesh else _FREE)
    # If no size is affordable, the one that puts back the most comes closest.
    return sorted(reversed(sizes) if min(sizes.values()) == math.inf else sizes, key=sizes.__getitem__)


def replacements(plain: Hierarchy) -> list[str]:
    """What may stand in for the small jumps. Nothing does for a user's own method, which may see only the jumps."""
    problem, equation = plain.problem, plain.problem.equation
    if equation.small_jumps != "auto" or problem.has_own_method or has_paths_without_jumps(plain):
        return []
    ways = ["gaussian"] if equation.centered or equation.noise.symmetric else ["mean", "gaussian"]
    return [way for way in ways if best_findings(replace(equation, small_jumps=way))[0] is not None]


def has_paths_without_jumps(hierarchy: Hierarchy) -> bool:
    """Whether paths without jumps may matter. Any compensation would move them across a threshold such as Y > Y0."""
    times = hierarchy.points.times
    earliest = float(times[times > 0].min(initial=math.inf))
    return hierarchy.approximation.equation.noise.finite_activity and hierarchy.usual_jump(earliest)[1] < _MANY_JUMPS
