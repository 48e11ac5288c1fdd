"""Automatic values of ε or N that can give a verdict.

The levels are in a study's identity and in its plan, so they are chosen from theory and never from a pilot run. For
any levels, the model of the error for σ = 1 predicts the fitted rate's relative excess over the bound's. A verdict
needs that excess to clear the ends of the accepted range by

    margin = distance to the nearest end − bias − z·(standard error with the affordable paths),

where the bias is that which feedback through σ, a bent quantity or a lattice may add. The usual levels are kept if
their margin is positive. Otherwise the cheapest with an ample margin are taken, but only for the verdict that the
finest affordable levels would get: a coarser stretch on which the rate happens to match is no answer.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from convstudy.analysis.bootstrap import SIGNIFICANT, Z
from convstudy.analysis.precision import FIRST_PATHS, ROUND_NUMBERS
from convstudy.analysis.slopes import bound_slopes, log_slope
from convstudy.model.levels import Level, Levels
from convstudy.numerics.arrays import Bools, Floats
from convstudy.paths.design import Design
from convstudy.paths.forecast import worst_place
from convstudy.paths.importance.proposal import obstacle
from convstudy.run.problem import Problem
from convstudy.run.timing import path_seconds
from convstudy.sampling.field_costs import USUAL_SECONDS
from convstudy.sampling.level_keys import damped_radius
from convstudy.study.cost import BUDGET_SECONDS, fewest_paths
from convstudy.theory.bounds import Bounds
from convstudy.theory.limit_rates import key_rate
from convstudy.theory.weak import WeakBounds, WeakErrorModel

_TOLERANCE = 0.1  # the default of fit.tolerance, which is not in the identity and so must not move the levels
# Margins, as shares of the bound's rate. Levels change only for a gain of `_WORTHWHILE`.
_AMPLE, _HOPELESS, _WORTHWHILE = 0.05, -0.15, 0.01
_SETTLED = 0.03  # an excess this near to that of the finest affordable levels counts as asymptotic
_WEIGHING = 1.6  # importance sampling makes a path about this much dearer
_SIGHTINGS = 200  # paths with a rare jump. The forecast's flag asks for far fewer, but counts them more strictly
_STEEPEST = 1e6  # stands in for the slope of a σ that is not Lipschitz
_LEAST_VARIANCE = 1e-40  # share of the dropped jumps' variance at which levels end, well before floats do

Stretch = Sequence[Level]
"""Evenly spaced levels from coarse to fine, and then their reference."""


def answering(designed: Callable[[Levels], Design], given: Levels, reference: Level) -> Design:
    """The design for the user's levels, with other values of ε or N if they left those open and the usual ones fail."""
    usual, specs = designed(given), vars(given)
    key, has_list = usual.approximation.scheme.key, any(isinstance(spec, tuple | str) for spec in specs.values())
    if usual.problem.grid_method or reference.given_keys() or has_list or specs[key] is not None:
        return usual
    search = _Search(usual)
    if (margins := search.own_margins()).min() >= 0:
        return usual
    best, least = usual, _score(margins) + _WORTHWHILE
    for levels in _regions(usual, given):
        search = search if levels is given else _Search(designed(levels))
        score, values = search.best(answered=margins >= 0)
        design = designed(replace(levels, **{key: values})) if score > least else None
        # Other values may get a far finer mesh, which the search has not counted.
        if design and _is_affordable(design, _path_seconds(design) / 2):
            best, least = design, score + _WORTHWHILE
        if least > _AMPLE:
            break
    return best


def _regions(usual: Design, given: Levels) -> Iterator[Levels]:
    """The user's levels, and then those on a smaller domain if a damping makes most of the automatic one idle."""
    yield given
    if given.radius is None and not usual.equation.stationary and (radius := usual.sequence.reference.radius):
        smaller = damped_radius(usual.approximation, usual.observation.extent(usual.approximation.domain))
        if smaller < radius / 2:
            yield replace(given, radius=smaller)


def _score(margins: Floats) -> float:
    return float(np.clip(margins, _HOPELESS, _AMPLE).mean())


class _Search:
    """The search among the values of ε or N, with the other keys as in `design`."""

    def __init__(self, design: Design) -> None:
        feedback = _Feedback(design)
        self._design, self._outlooks = design, [_Outlook(design, bounds, feedback) for bounds in design.bounds]

    def own_margins(self) -> Floats:
        """For each p, the margin of any verdict on the design's own levels."""
        sequence, seconds = self._design.sequence, _path_seconds(self._design)
        # A fit leaves out the coarse levels that bend its slope, as long as three stay.
        fitted = [[*sequence.levels[first:], sequence.reference] for first in range(len(sequence.levels) - 2)]
        margins = np.array([[max(each.margins(some, seconds).values()) for some in fitted] for each in self._outlooks])
        return np.where(margins[:, 0] > _HOPELESS, margins.max(axis=1), margins[:, 0])

    def best(self, answered: Bools) -> tuple[float, tuple[float, ...]]:
        """The best score, and its values. They keep the verdict of each p that is `answered`."""
        design, outlooks = self._design, self._outlooks
        progressions = [
            [*_affordable(design, values)] for values in design.approximation.cut.progressions(design.approximation)
        ]
        if not (stretches := [each for progression in progressions for each in progression]):
            return -math.inf, ()
        finest = max(
            (some[-1][0] for some in progressions if some), key=lambda some: design.approximation.atoms(some[0])
        )
        limits = np.array([each.excess(finest) for each in outlooks])
        sought = [each.verdict(limit) for each, limit in zip(outlooks, limits, strict=True)]
        best, values = (-math.inf, 0.0), tuple[float, ...]()
        for stretch, seconds in stretches:
            margins = np.array(
                [each.margins(stretch, seconds)[word] for each, word in zip(outlooks, sought, strict=True)]
            )
            gaps = np.nan_to_num(np.abs([each.excess(stretch) for each in outlooks] - limits) / (1 + np.abs(limits)))
            rank = _score(margins), -max(_SETTLED, *gaps)
            if rank > best and (margins[answered] >= 0).all():
                best, values = rank, tuple(map(design.approximation.value, stretch[:-1]))
            if best >= (_AMPLE, -_SETTLED):
                break
        return best[0], values


def _affordable(design: Design, values: list[float]) -> Iterator[tuple[Stretch, float]]:
    """The affordable stretches of these values, from coarse to fine, each with the seconds of a path."""
    approximation, count = design.approximation, len(design.sequence.levels) + 1
    levels = [replace(design.sequence.reference, **{approximation.scheme.key: value}) for value in values]
    least = _LEAST_VARIANCE * approximation.lacking_moment(2.0, levels[0])
    for first in range(len(levels) - count + 1):
        stretch = levels[first : first + count]
        if not approximation.lacking_moment(2.0, stretch[-1]) > least:
            return
        if not _is_affordable(design, seconds := _path_seconds(design, stretch)):
            return
        yield stretch, seconds


def _is_affordable(design: Design, seconds: float) -> bool:
    if design.equation.multiplies_field:
        return seconds <= _WEIGHING * USUAL_SECONDS[design.equation.dim]
    return seconds * FIRST_PATHS <= BUDGET_SECONDS


def _path_seconds(design: Design, stretch: Stretch = ()) -> float:
    """As if the solver and the estimator were automatic, so that studies which differ in those have the same levels."""
    problem = replace(design.problem, solver="auto", solver_tolerance=Problem.solver_tolerance)
    columns = [stretch[-1], *stretch[:-1], *design.sequence.rough] if stretch else design.sequence.columns
    work = replace(design.work, problem=problem, levels=columns)
    return _WEIGHING * path_seconds(work) + (work.integrator.inserted_seconds if work.integrator else 0.0)


@dataclass(frozen=True)
class _Step:
    """The difference between two successive levels, as theory expects it."""

    log_error: float
    bound_terms: dict[str, float]
    relative_variance: float
    bend: float  # by how much the logarithm of the true error over the modelled one may change along the step


class _Outlook:
    """What theory expects of the rate for one p, on any values of ε or N."""

    def __init__(self, design: Design, bounds: Bounds, feedback: "_Feedback") -> None:
        self._design, self._bounds, self._feedback, self._root = design, bounds, feedback, min(bounds.p, 1)
        approximation, sequence = design.approximation, design.sequence
        self._model = design.probe.additive(bounds, sequence.columns, *_worst_point(design))
        self._can_insert = design.probe.of_mean and not obstacle(approximation, sequence.reference, design.powers)
        self._limit_rate, self._sharp_rate = (
            key_rate(bounds, approximation.scheme.key, sharp) for sharp in (False, True)
        )
        self._known: dict[tuple[Level, Level], _Step] = {}

    def excess(self, stretch: Stretch) -> float:
        """The model's rate over the bound's, less 1. NaN if the bound does not fall."""
        coordinates, steps = self._steps(stretch)
        theory = bound_slopes(coordinates, [step.bound_terms for step in steps]).rate
        rate = self._root * float(log_slope(coordinates, np.array([step.log_error for step in steps])))
        return rate / theory - 1 if theory > 0 else math.nan

    def verdict(self, excess: float) -> str:
        """The verdict to look for if the finest levels have this excess."""
        is_sharp = self._sharp_rate <= (1 + _TOLERANCE) * self._limit_rate
        return "faster" if excess > _TOLERANCE and not is_sharp else "matches"

    @np.errstate(all="ignore")
    def margins(self, stretch: Stretch, seconds: float) -> dict[str, float]:
        """The margins of `matches` and `faster`, if a path takes so many seconds. −inf if there is no rate."""
        (coordinates, steps), excess = self._steps(stretch), self.excess(stretch)
        bound = bound_slopes(coordinates, [step.bound_terms for step in steps])
        # The fit reaches from the middle of the first step to that of the last.
        bend = sum(before.bend + after.bend for before, after in pairwise(steps)) / 2
        bias = self._root * bend / (bound.rate * np.ptp(coordinates))
        paths = np.clip(BUDGET_SECONDS / seconds, fewest_paths(self._design), ROUND_NUMBERS[-1])
        is_plain_mean = self._design.probe.of_mean and not self._can_insert
        if is_plain_mean and paths < _SIGHTINGS * max(step.relative_variance for step in steps):
            return dict.fromkeys(["matches", "faster"], -math.inf)
        centred = coordinates - coordinates.mean()
        variance = centred**2 @ [step.relative_variance for step in steps] / (centred @ centred) ** 2 / paths
        error = np.sqrt(variance) / bound.rate
        margins = {"matches": _TOLERANCE - abs(excess) - bias - Z * error, "faster": -math.inf}
        if self.verdict(excess) == "faster":
            most = (1 + _TOLERANCE) * np.nanmax([bound.rate, bound.whole, self._limit_rate]) / bound.rate
            margins["faster"] = 1 + excess - most - bias - SIGNIFICANT * error
        return {word: float(margin) if np.isfinite(margin) else -math.inf for word, margin in margins.items()}

    def _steps(self, stretch: Stretch) -> tuple[Floats, list[_Step]]:
        law, probe, model = self._design.sequence.law, self._design.probe, self._model
        for pair in pairwise(stretch):
            if pair not in self._known:
                variance = probe.relative_variance(model, *pair, self._can_insert)
                bend = probe.bend(model, *pair) + self._feedback(*pair)
                self._known[pair] = _Step(model.log_norm(*pair), self._bounds.weighted_terms(*pair), variance, bend)
        coordinates = np.array([law.coordinate(level[law.against]) for level in stretch[:-1]])
        return coordinates, [self._known[pair] for pair in pairwise(stretch)]


class _Feedback:
    """The logarithm of the factor by which the jumps between two levels enlarge any later difference.

    For σ = y that is their mean, or else about their variance, in the unit 1/Lip σ. A bounded σ flattens out.
    """

    def __init__(self, design: Design) -> None:
        sigma, sequence = design.equation.sigma, design.sequence
        self._share = 0.0 if sigma.constant is not None or sigma.lipschitz == 0 else 0.5 if sigma.bounded else 1.0
        bounds = WeakBounds(design.approximation, 1.0, design.bounds[0].places, sequence.reference, by_scaling=True)
        self._model = WeakErrorModel(bounds, sequence.columns, *_worst_point(design), unit=1.0)
        if self._share:
            self._model.unit = self._model.typical_size / min(sigma.lipschitz or 1.0, _STEEPEST)

    def __call__(self, coarse: Level, fine: Level) -> float:
        return self._share and self._share * math.exp(min(self._model.log_norm(coarse, fine), 100))


def _worst_point(design: Design) -> tuple[float, Floats]:
    points = design.observation
    return float(points.times.max()) or design.equation.horizon, worst_place(
        design.approximation, design.sequence, points
    )
