"""Working out a study's record: theory's values, and what its errors cover on the way to the limit."""

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from convstudy.coupling.design import Design
from convstudy.coupling.observation import even_times
from convstudy.estimation.extrapolation import Extrapolation
from convstudy.estimation.measures import POINT, Measure
from convstudy.estimation.record import Record, Theory
from convstudy.estimation.slopes import bound_slopes
from convstudy.model.level_keys import KEYS, limit_of
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.poisson import draw_level
from convstudy.theory.additive import AdditiveErrors
from convstudy.theory.bounds import Bounds
from convstudy.theory.limit_rates import key_rate, sequence_decay, slowest, summability

SECTION_POINTS = 241
_SLIGHT = 0.1  # in a logarithm: the rough quadrature of chains errs by less


def theory_of(design: Design) -> Theory:
    """Tables, as lists of rows, of what is known before simulating."""
    ladder, law = design.ladder, design.ladder.law
    coordinates = [law.coordinate(level[law.against]) for level in ladder.levels]
    steps = [
        [bounds.weighted_terms(*pair) for pair in zip(ladder.levels, ladder.partners, strict=True)]
        for bounds in design.bounds
    ]
    sequence = law.against == "n" and not design.bounds[0].by_scaling
    return {
        "assumptions": [{"p": p, **asdict(finding)} for p, findings in design.findings.items() for finding in findings],
        "bounds": [
            bound_row(design, bounds, number) for bounds in design.bounds for number in range(len(ladder.levels))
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


def record_of(design: Design, measure: Measure) -> Record:
    ladder, points, equation = design.ladder, design.probe.outputs, design.equation
    notes, exact, scope = list[str](), design.probe.exact(ladder.reference), Scope(design, measure)
    if exact is not None and len(points) > exact.most_points and equation.additive_sigma is not None:
        notes.append(f"Exact errors are left out beyond {exact.most_points:,} observed points.")

    # By point first, since what is found for one serves all its levels.
    table = np.full((3, len(design.ps), len(ladder.levels), len(points)), math.nan)
    finer = [ladder.reference] * len(ladder.levels), ladder.partners, [scope.limit] * len(ladder.levels)
    for point, (t, x) in enumerate(zip(points.t, points.x, strict=True)):
        for kind, index, level in np.ndindex(table.shape[:3]) if exact and len(points) <= exact.most_points else ():
            assert exact is not None
            table[kind, index, level, point] = exact(design.ps[index], ladder.levels[level], finer[kind][level], t, x)

    def enclosures(p: float, level: Level) -> list[tuple[float, float]]:
        assert exact is not None
        return [exact.enclosure(p, level, ladder.reference, t, x) for t, x in zip(points.t, points.x, strict=True)]

    bounded = exact is not None and len(points) <= exact.most_enclosed
    record = shared_record(design, measure, theory_of(design), table)
    record["notes"] += notes
    record["enclosures"] = [[enclosures(p, level) for level in ladder.levels] for p in design.ps] if bounded else None
    record["amplification"] = [forecaster.amplification for forecaster in design.forecasters]
    record["extrapolations"] = [asdict(scope.extrapolation(index)) for index in range(len(design.ps))]
    record["scope"] = {
        "varied": scope.varied,
        "fixed": scope.fixed(),
        "within_domain": scope.within_domain(),
        "decay": equation.kernel.decay_rate if equation.stationary else 0.0,
    }
    if design.bounds[0].by_scaling:
        record["by_scaling"] = True
    return record


def shared_record(design: Design, measure: Measure, theory: Theory, exact: Floats) -> Record:
    """What every method's has. `exact` holds the errors against the reference, the partners and the limit."""
    ladder, law, points, equation = design.ladder, design.ladder.law, design.probe.outputs, design.equation
    record: Record = {
        **theory,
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
        "exact": exact[0].tolist(),
        "step_exact": exact[1].tolist(),
        "total_exact": exact[2].tolist(),
        "forecasts": [asdict(forecast) for forecast in design.forecasts],
        "estimator": design.estimator,
        "solver": design.method,
        "additive": equation.additive_sigma is not None,
        "tail_index": [design.tail_index(p) for p in design.ps],
        "gain": _gain(design),
        "formulas": [*equation.latex(), design.approximation.scheme.latex()],
        "section": _section(design),
        "pilot": design.pilot,
        "notes": list(design.notes),
    }
    return record if measure is POINT else cast(Record, record | measure.recorded(design.probe, ladder))


def _keys(level: Level) -> dict[str, float]:
    return {key: level.given_keys().get(key, math.nan) for key in KEYS}


def bound_row(design: Design, bounds: Bounds, number: int) -> dict[str, float]:
    level = design.ladder.levels[number]
    terms, band = bounds.terms(level), bounds.terms(level, design.ladder.reference)
    return {
        "p": bounds.p,
        "level": number + 1,
        **_keys(level),
        **terms.columns,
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
    paired = [key for key in ladder.reference.given_keys() if ladder.levels[0][key] != ladder.levels[-1][key]]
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
    if not equation.reaction_term and (equation.sigma.constant is not None or equation.sigma.as_linear is not None):
        return 0.0
    jumps, region = approximation.jumps, approximation.region(reference)
    sizes = [
        (p, approximation.intensity(reference)[0] * jumps.moment(p, jumps.nothing, approximation.value(reference)))
    ]
    sizes += [(q, size) for q, size in ((1.0, abs(equation.drift)), (2.0, equation.gaussian)) if size]
    over = equation.horizon, design.bounds[0].places[0], 0.0, region.radius, region.domain, region.start
    of_reaction = equation.reaction_term.rise * equation.kernel.integral(1.0, *over) if equation.reaction_term else 0.0
    if equation.sigma.constant is not None or equation.sigma.as_linear is not None:
        return of_reaction
    total = sum((size * equation.kernel.integral(q, *over)) ** (1 / q) for q, size in sizes)
    return (equation.sigma.lipschitz or 1.0) * total + of_reaction


def _section(design: Design) -> dict[str, Any]:
    """Path 0 along the first axis at the last observed time, or else over time: the reference, then each level."""
    ladder, approximation, time = design.ladder, design.approximation, float(design.observation.times.max())
    region, columns, paths = approximation.region(ladder.levels[0]), (ladder.reference, *ladder.levels), np.arange(1)
    atoms = draw_level(approximation, ladder.reference, design.seed, paths)
    if region.dim:
        x = region.centre + np.outer(np.linspace(-1, 1, SECTION_POINTS) * region.radius, np.eye(1, region.dim))
        t, axes = np.full(len(x), time), {"t": time, "x1": x[:, 0].tolist()}
    else:
        steps = math.gcd(*(int(level.steps or 0) for level in columns))
        mesh = region.horizon / steps if steps else ladder.levels[0].mesh
        t = even_times(time or region.horizon, mesh, SECTION_POINTS * 4)
        x, axes = np.empty((len(t), 0)), {"t": t.tolist()}
    solved = design.coupling(t, x, columns=columns).solve(atoms, paths)
    with np.errstate(invalid="ignore"):
        values = np.vstack([solved.reference, solved.reference - solved.differences[0]])
    return axes | {"y": values.tolist()}


def left_out(approximation: Approximation, level: Level) -> tuple[str, float]:
    """What measures the jumps, and the share of it that a level lacks."""
    jumps, order = (
        approximation.jumps,
        2.0 if approximation.compensated or not approximation.equation.noise.sign else 1.0,
    )
    whole = jumps.moment(order, jumps.nothing, jumps.everything)
    share = approximation.band_moment(order, level) / whole if whole < math.inf else math.nan
    return "the jumps' variance" if order == 2 else "the jumps' mean", share


@dataclass(frozen=True, eq=False)
class Scope:
    design: Design
    measure: Measure = POINT

    @property
    def varied(self) -> list[str]:
        return [key for key in self.design.approximation.keys if self.design.ladder.varies(key)]

    @property
    def limit(self) -> Level:
        return limit_of(self.design.ladder.reference, self.varied)

    @cached_property
    def _models(self) -> list[AdditiveErrors]:
        pairs = zip(self.design.bounds, self.design.forecasters, strict=True)
        return [self._model(bounds, forecaster.place) for bounds, forecaster in pairs]

    def _model(self, bounds: Bounds, place: Floats) -> AdditiveErrors:
        design, times = self.design, self.design.observation.times
        t = float(times.min() if self.varied == ["past"] else times.max())
        return self.measure.model(bounds, design.ladder.columns, t or design.equation.horizon, place)

    def extrapolation(self, index: int) -> Extrapolation:
        """For the `index`-th p."""
        approximation, ladder, model = self.design.approximation, self.design.ladder, self._models[index]
        sigma, reference, cut = approximation.equation.sigma, ladder.reference, approximation.scheme.key
        rest, missing = model.log_norm(reference, self.limit), None
        if cut in self.varied and model.log_norm(reference, limit_of(reference, [cut])) >= rest - math.log(2):
            by_mean = not approximation.compensated and approximation.band_mean(reference) != 0

            def lacked(level: Level) -> float:
                return abs(approximation.band_mean(level)) if by_mean else approximation.band_moment(2.0, level)

            missing = [*map(lacked, ladder.levels)], [*map(lacked, ladder.partners)], lacked(reference)
        runaway = self.design.forecasters[index].runaway(limit_of(reference, [cut])) if missing else 0.0
        return Extrapolation(
            p=self.design.ps[index],
            steps=[model.log_norm(*pair) for pair in zip(ladder.levels, ladder.partners, strict=True)],
            bands=[model.log_norm(level, reference) for level in ladder.levels],
            totals=[model.log_norm(level, self.limit) for level in ladder.levels],
            rest=rest,
            missing=missing,
            runaway=runaway if runaway > _SLIGHT else 0.0,
            lipschitz=(sigma.lipschitz or 1.0) / model.typical_size if model.drifting else 0.0,
        )

    def fixed(self) -> list[dict[str, Any]]:
        """For each fixed key, the share of the kernel or the jumps that it leaves out, and that part's norm.

        Both are taken at the place nearest to the edge.
        """
        design, places = self.design, self.design.observation.places
        approximation, reference = design.approximation, design.ladder.reference
        at_edge = places[approximation.region(reference).norm(places).argmax()]
        model = self._models[0] if len(places) == 1 else self._model(design.bounds[0], at_edge)
        rows = []
        for key in approximation.keys:
            if key in self.varied:
                continue
            limit = limit_of(reference, [key])
            if key == approximation.scheme.key:
                of, share = left_out(approximation, reference)
            else:
                of, share = "the kernel's mass", math.nan if key == "mesh" else model.lost_mass(reference, limit)
            log_norm = math.nan if key == "mesh" else model.log_norm(reference, limit)
            rows.append({"key": key, "share": share, "of": of, "log_norm": log_norm})
        return rows

    def within_domain(self) -> list[float]:
        """In a study of the past at a fixed radius, the share of each step's kernel mass that the domain holds."""
        ladder, model = self.design.ladder, self._models[0]
        if self.varied != ["past"]:
            return [1.0] * len(ladder.levels)
        return [model.held_mass(*pair) for pair in zip(ladder.levels, ladder.partners, strict=True)]
