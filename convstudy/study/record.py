"""All that a fit and a report need besides the paths, as plain data. A stored study then needs no model to be read."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from convstudy.model.levels import KEYS, Level
from convstudy.model.sigma import Linear
from convstudy.sampling.path import draw_level
from convstudy.study.coupling import Coupling
from convstudy.study.design import Design
from convstudy.study.scope import Scope
from convstudy.study.slopes import bound_slopes
from convstudy.theory.bounds import Bounds
from convstudy.theory.exact import ExactErrors
from convstudy.theory.limit_rates import key_rate, sequence_decay, slowest
from convstudy.theory.summability import summability

# Each exact error, and each pair of rigorous bounds, takes a few integrals.
_MOST_EXACT_POINTS, _MOST_BOUNDED_POINTS = 2000, 32
_SECTION_POINTS = 241


def theory_of(design: Design) -> dict[str, Any]:
    """Tables, as lists of rows, of what is known before simulating."""
    ladder, law = design.ladder, design.ladder.law
    coordinates = [law.coordinate(level[law.against]) for level in ladder.levels]
    steps = [
        [bounds.weighted_terms(*pair) for pair in zip(ladder.levels, ladder.partners, strict=True)]
        for bounds in design.bounds
    ]
    sequence = law.against == "n"
    return {
        "assumptions": [{"p": p, **asdict(finding)} for p, findings in design.findings.items() for finding in findings],
        "bounds": [
            _bound_row(design, bounds, number) for bounds in design.bounds for number in range(len(ladder.levels))
        ],
        "coordinates": coordinates,
        "step_terms": steps,
        "rates": [
            {
                "p": bounds.p,
                "theory_rate": bound_slopes(np.array(coordinates), terms).rate,
                "limit_rate": _limit(design, bounds, sharp=False),
                "sharp_rate": _limit(design, bounds, sharp=True),
            }
            for bounds, terms in zip(design.bounds, steps, strict=True)
        ],
        "summability": [
            asdict(summability(bounds, ladder.formulas, ladder.levels[-1])) for bounds in design.bounds if sequence
        ],
    }


def record_of(design: Design) -> dict[str, Any]:
    ladder, law, points, equation = design.ladder, design.ladder.law, design.observation, design.equation
    notes = list(design.notes)
    if len(points) > _MOST_EXACT_POINTS and equation.sigma.constant is not None:
        notes.append(f"Exact errors are left out beyond {_MOST_EXACT_POINTS:,} observed points.")
    exact, scope = ExactErrors(design.approximation), Scope(design)

    def exact_errors(finer: tuple[Level, ...]) -> list[list[list[float]]]:
        def at(p: float, coarse: Level, fine: Level) -> list[float]:
            if len(points) > _MOST_EXACT_POINTS:
                return [math.nan] * len(points)
            return [exact(p, coarse, fine, t, x) for t, x in zip(points.t, points.x, strict=True)]

        return [[at(p, *pair) for pair in zip(ladder.levels, finer, strict=True)] for p in design.ps]

    def enclosures(p: float, level: Level) -> list[tuple[float, float]]:
        return [exact.enclosure(p, level, ladder.reference, t, x) for t, x in zip(points.t, points.x, strict=True)]

    bounded = len(points) <= _MOST_BOUNDED_POINTS
    return {
        **theory_of(design),
        "dim": equation.dim,
        "p": design.ps,
        "against": law.against,
        "law": law.name,
        "abscissae": [law.abscissa(level[law.against]) for level in ladder.levels],
        "columns": [_keys(level) for level in ladder.columns],
        "level_columns": [ladder.columns.index(level) for level in ladder.levels],
        "partner_columns": [ladder.columns.index(level) for level in ladder.partners],
        "rough_column": ladder.columns.index(ladder.rough[0]) if ladder.rough else None,
        "rough_level_columns": [ladder.columns.index(level) for level in ladder.rough[1:]],
        "t": points.t.tolist(),
        "x": points.x.tolist(),
        "exact": exact_errors((ladder.reference,) * len(ladder.levels)),
        "step_exact": exact_errors(ladder.partners),
        "total_exact": exact_errors((scope.limit,) * len(ladder.levels)),
        "enclosures": [[enclosures(p, level) for level in ladder.levels] for p in design.ps] if bounded else None,
        "forecasts": [asdict(forecast) for forecast in design.forecasts],
        "amplification": [forecaster.amplification for forecaster in design.forecasters],
        "extrapolations": [asdict(scope.extrapolation(index)) for index in range(len(design.ps))],
        "scope": {
            "varied": scope.varied,
            "fixed": scope.fixed(),
            "within_domain": scope.within_domain(),
            "decay": equation.kernel.decay_rate if equation.stationary else 0.0,
        },
        "estimator": design.estimator,
        "solver": design.method,
        "additive": equation.sigma.constant is not None,
        "tail_index": [design.tail_index(p) for p in design.ps],
        "gain": _gain(design),
        "formulas": [*equation.latex(), design.approximation.scheme.latex()],
        "section": _section(design),
        "pilot": design.pilot,
        "notes": notes,
    }


def _keys(level: Level) -> dict[str, float]:
    return {key: level._values().get(key, math.nan) for key in KEYS}


def _bound_row(design: Design, bounds: Bounds, number: int) -> dict[str, float]:
    level = design.ladder.levels[number]
    terms, band = bounds.terms(level), bounds.terms(level, design.ladder.reference)
    return {
        "p": bounds.p,
        "level": number + 1,
        **_keys(level),
        "r1": terms.r1,
        "r2": terms.r2,
        "r3": terms.r3,
        "r_mesh": terms.r_drift + terms.r_gaussian,
        "r_past": terms.r_past,
        "bound": terms.total,
        "band_r1": band.r1,
        "band_r2": band.r2,
        "band_r3": band.r3,
        "band_bound": band.total,
        "atoms": design.approximation.atoms(level),
    }


def _limit(design: Design, bounds: Bounds, sharp: bool) -> float:
    """NaN where the keys that vary together have no limit in the fitted law."""
    ladder, against = design.ladder, design.ladder.law.against
    paired = [key for key in ladder.reference._values() if ladder.levels[0][key] != ladder.levels[-1][key]]
    if any(key != against and key not in ladder.formulas for key in paired):
        return math.nan
    if not ladder.formulas:
        return key_rate(bounds, against, sharp)
    decays = sequence_decay(bounds, ladder.formulas, sharp, ladder.law.name)
    decay = slowest(decays)
    known = decay.settled and math.isfinite(decay.power) and (not sharp or design.approximation.scheme.key in decays)
    return decay.power if known else math.nan


def _gain(design: Design) -> float:
    """Lip(σ) times the L^p size of the noise's integral of G. The constant C(T) grows exponentially with it.

    0 for a linear σ, under which a difference grows just as Y does and never saturates.
    """
    approximation, equation, reference, p = (
        design.approximation,
        design.equation,
        design.ladder.reference,
        min(design.ps),
    )
    if equation.sigma.constant is not None or isinstance(equation.sigma, Linear):
        return 0.0
    jumps, region = approximation.jumps, approximation.region(reference)
    sizes = [
        (p, approximation.intensity(reference)[0] * jumps.moment(p, jumps.nothing, approximation.value(reference)))
    ]
    sizes += [(q, size) for q, size in ((1.0, abs(equation.drift)), (2.0, equation.gaussian)) if size]
    over = equation.horizon, design.observation.places[0], 0.0, region.radius, region.domain, region.start
    total = sum((size * equation.kernel.integral(q, *over)) ** (1 / q) for q, size in sizes)
    return (equation.sigma.lipschitz or 1.0) * total


def _section(design: Design) -> dict[str, Any]:
    """Path 0 at the last observed time, along the first axis: the reference, then each level."""
    ladder, time = design.ladder, float(design.observation.times.max())
    axis = np.linspace(-1, 1, _SECTION_POINTS) * ladder.levels[0]["radius"]
    x = np.pad(axis[:, None], ((0, 0), (0, design.equation.dim - 1)))
    columns, paths = (ladder.reference, *ladder.levels), np.arange(1)
    coupling = Coupling(
        design.approximation, columns, np.full(len(x), time), x, design.seed, design.method, design.tolerance
    )
    solved = coupling.solve(draw_level(design.approximation, ladder.reference, design.seed, paths), paths)
    with np.errstate(invalid="ignore"):
        values = np.vstack([solved.reference, solved.reference - solved.differences[0]])
    return {"t": time, "x1": axis.tolist(), "y": values.tolist()}
