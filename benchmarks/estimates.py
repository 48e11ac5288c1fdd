"""A multilevel estimate against the best single level, its time as the tolerance falls, and its plan."""

import math
import time
from collections.abc import Iterator
from functools import partial

import numpy as np

import convstudy as cs
from benchmarks.coverage import known_cases
from benchmarks.qmcpy_baseline import PROBLEMS
from benchmarks.timing import Row, against, side_by_side
from convstudy.run.problem import Problem
from convstudy.study.estimate.means import Means
from convstudy.study.estimate.planning import piloted
from convstudy.study.simulation.sampling import Sampling

EQUATION = cs.Equation(
    cs.HeatKernel(), cs.TemperedStable(c=0.1, alpha=1.2, symmetric=True), cs.Tanh(), small_jumps="drop"
)
RADIUS = 2.0
_PLANNED_SECONDS = 15.0


def _estimate(tolerance: float, seed: int = 0) -> cs.Estimate:
    return cs.estimate(EQUATION, "cos(y)", tolerance, seed=seed, workers=1)


def _best_single_level(tolerance: float, quick: bool) -> tuple[float, float]:
    """Its seconds, scaled up from a sample, and its ε.

    It is told its bias in ε and its variance, and is not charged for the bias of its radius or any fixed cost.
    """
    levels = cs.Levels(eps=[1 / 16, 1 / 32, 1 / 64], radius=RADIUS)
    errors = cs.Study(EQUATION, levels=levels, samples=2000 if quick else 100_000, measure="weak", quantity="cos(y)")
    finest = errors.run(workers=1).errors.iloc[-1]
    constant = finest.step_error / (finest.eps**0.8 - finest.reference_eps**0.8)
    y = cs.simulate(
        EQUATION, level=cs.Level(1 / 64, radius=RADIUS), observe_t=1, observe_x=0, samples=20_000, workers=1
    )
    variance, options = float(np.cos(y.field).var()), []
    for share in (0.3, 0.4, 0.5, 0.6, 0.7):
        eps = float((share * tolerance / constant) ** 1.25)
        simulator = Sampling(Problem(EQUATION), level=cs.Level(eps, radius=RADIUS), observe_t=1, observe_x=0).simulator
        simulator.prepare()
        (seconds,) = side_by_side(partial(simulator, 0, simulator.batch_size), quick=quick)
        options.append((seconds / simulator.batch_size * variance * (1.96 / (1 - share) / tolerance) ** 2, eps))
    return min(options)


def estimate(quick: bool) -> Iterator[Row]:
    loose, tight = (2e-2, 1e-2) if quick else (1.6e-3, 2e-4)
    _estimate(loose / 2, seed=1)  # compiles both solvers
    rough, fine = side_by_side(partial(_estimate, loose), partial(_estimate, tight), quick=quick, least_rounds=2)
    single, eps = _best_single_level(tight, quick)
    work = f"`estimate` to {tight:g}, σ = tanh, f = cos, α = 1.2: speed over the best single level"
    yield Row(work, single / fine, f"{against(fine, single)}, scaled up from a batch at ε = {eps:.2g}", at_least=30)
    halving = (fine / rough) ** (1 / math.log2(loose / tight))
    yield Row(f"The same from {loose:g} on: time for each halving", halving, against(fine, rough), at_most=4.8)


def plan(quick: bool) -> Iterator[Row]:
    """Each tolerance is lowered until `plan` expects _PLANNED_SECONDS of paths, far more than its pilot takes."""
    cases = [(known.equation, known.quantity, known.tolerance) for known in known_cases().values()]
    cases += [(problem.equation(), problem.quantity, tolerance) for problem, tolerance, _ in PROBLEMS]
    ratios = []
    for equation, quantity, tolerance in cases[:1] if quick else cases:
        planned = 0.0
        while planned < (1e-9 if quick else _PLANNED_SECONDS):
            tolerance *= max(math.sqrt(planned / _PLANNED_SECONDS / 1.5), 0.1) if planned else 1.0
            planned = piloted(Means(Problem(equation), quantity, tolerance), {"workers": 1})[2].sum()
        start = time.perf_counter()
        cs.estimate(equation, quantity, tolerance, workers=1)
        ratios.append(planned / (time.perf_counter() - start))
    worst = max(max(ratios), 1 / min(ratios))
    detail = f"from {min(ratios):.2g} to {max(ratios):.2g} times the real one"
    yield Row(
        f"`plan` for {len(ratios)} estimates: the largest factor by which its time is off", worst, detail, at_most=3
    )
