"""Computing all that theory says about a study. It is stored beside the paths, as the study's *record*.

The record has the bounds, the exact errors where they are known, and what is needed to extend an error against the
reference to the error against the true solution. With it a stored study can be fitted again without its equation.
`analysis/record.py` has the layout. A grid method replaces the bounds and adds its own part, in `grid_recording.py`.
"""

import math
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, cast

import numpy as np

from convstudy.analysis.extrapolation import Extrapolation
from convstudy.analysis.measures import Measure
from convstudy.analysis.record import Record, Row, Theory
from convstudy.analysis.slopes import bound_slopes
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.paths.design import Design
from convstudy.run.observation import even_times
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.level_keys import KEYS, limit_of
from convstudy.sampling.poisson import draw_level
from convstudy.theory.bounds import Bounds
from convstudy.theory.error_model import ErrorModel
from convstudy.theory.limit_rates import key_rate, sequence_decay, slowest, summability

SECTION_POINTS = 241
_LEAST_RUNAWAY = 0.1  # a smaller logarithm is within the error of the rough quadrature that gives it


@dataclass(frozen=True, eq=False)
class Prediction:
    """What the theorems predict of a study's levels, for the p of `bounds`."""

    design: Design
    bounds: Bounds

    def row(self, level: Level) -> Row:
        """The terms of a level's bound against the solution, and against the reference."""
        terms, to_reference = self.bounds.terms(level), self.bounds.terms(level, self.design.sequence.reference)
        return {
            "p": self.bounds.p,
            "level": self.design.sequence.levels.index(level) + 1,
            **_keys(level),
            **terms.columns,
            "bound": terms.total,
            "band_r1": to_reference.r1,
            "band_r2": to_reference.r2,
            "band_r3": to_reference.r3,
            "band_bound": to_reference.total,
            "atoms": self.design.approximation.atoms(level),
        }

    def step_terms(self, level: Level, finer: Level) -> dict[str, float]:
        """The terms of the bound between two successive levels."""
        return self.bounds.weighted_terms(level, finer)

    def limit_rate(self, sharp: bool = False) -> float:
        """The bound's rate in the limit, or the `sharp` one. NaN if the keys that vary together have no such limit."""
        sequence, against = self.design.sequence, self.design.sequence.law.against
        varied = [key for key in sequence.reference.given_keys() if sequence.levels[0][key] != sequence.levels[-1][key]]
        if any(key != against and key not in sequence.formulas for key in varied):
            return math.nan
        if not sequence.formulas:
            return key_rate(self.bounds, against, sharp)
        decays = sequence_decay(self.bounds, sequence.formulas, sharp, sequence.law.name)
        decay, cut = slowest(decays), self.design.approximation.scheme.key
        known = decay.settled and math.isfinite(decay.power) and (not sharp or cut in decays)
        return decay.power if known else math.nan


def theory_of(design: Design, prediction: type[Prediction] = Prediction) -> Theory:
    """What is known before simulating."""
    sequence, law = design.sequence, design.sequence.law
    coordinates = [law.coordinate(level[law.against]) for level in sequence.levels]
    predictions = [prediction(design, bounds) for bounds in design.bounds]
    steps = [[*map(each.step_terms, sequence.levels, sequence.next_finer)] for each in predictions]
    is_sequence = law.against == "n" and not design.bounds[0].by_scaling and not sequence.levels[0].on_grid
    return {
        "assumptions": [{"p": p, **asdict(finding)} for p, findings in design.findings.items() for finding in findings],
        "bounds": [each.row(level) for each in predictions for level in sequence.levels],
        "coordinates": coordinates,
        "step_terms": steps,
        "rates": [
            {
                "p": each.bounds.p,
                "theory_rate": bound_slopes(np.array(coordinates), terms).rate,
                "limit_rate": each.limit_rate(),
                "sharp_rate": each.limit_rate(sharp=True),
            }
            for each, terms in zip(predictions, steps, strict=True)
        ],
        "summability": [
            asdict(summability(bounds, sequence.formulas, sequence.levels[-1]))
            for bounds in design.bounds
            if is_sequence
        ],
    }


def common_record(design: Design, measure: Measure, theory: Theory, exact: Floats) -> Record:
    """The record as far as it is the same for all methods.

    `exact` has the errors against the reference, the next finer level and the limit: (3, p, levels, points).
    """
    columns, points, equation = design.sequence.columns, design.probe.outputs, design.equation
    record = {
        **theory,
        **measure.keys,
        **design.probe.recorded(columns),
        **_of_levels(design, columns, exact),
        "dim": equation.dim,
        "p": design.ps,
        "columns": [_keys(level) for level in columns],
        "t": points.t.tolist(),
        "x": points.x.tolist(),
        "by_scaling": design.bounds[0].by_scaling,
        "estimator": design.estimator,
        "solver": design.work.solver,
        "additive": equation.additive_sigma is not None,
        "tail_index": [design.tail_index(p) for p in design.ps],
        "gain": _gain(design),
        "formulas": [*equation.latex(), design.approximation.scheme.latex()],
        "section": _section(design),
        "pilot": design.pilot,
        "notes": list(design.notes),
    }
    return cast(Record, record | {"enclosures": None, "amplification": [], "extrapolations": []})


def _of_levels(design: Design, columns: tuple[Level, ...], exact: Floats) -> Row:
    """Where a design's levels are among the solved `columns`, their law, and what their paths can see."""
    sequence, law = design.sequence, design.sequence.law
    return {
        "against": law.against,
        "law": law.name,
        "abscissae": [law.abscissa(level[law.against]) for level in sequence.levels],
        "level_columns": [columns.index(level) for level in sequence.levels],
        "partner_columns": [columns.index(level) for level in sequence.next_finer],
        "rough_column": columns.index(sequence.rough[0]) if sequence.rough else None,
        "rough_level_columns": [columns.index(level) for level in sequence.rough[1:]],
        "exact": exact[0].tolist(),
        "step_exact": exact[1].tolist(),
        "total_exact": exact[2].tolist(),
        "forecasts": [asdict(forecast) for forecast in design.forecasts],
    }


def record_of(design: Design, measure: Measure) -> Record:
    """The record of a study whose levels are solved exactly."""
    record = {**common_record(design, measure, theory_of(design), _exact_errors(design)), **_against_limit(design)}
    exact = design.probe.exact(design.sequence.reference)
    if exact is not None and len(design.probe.outputs) > exact.most_points and record["additive"]:
        record["notes"] = [*design.notes, f"Exact errors are left out beyond {exact.most_points:,} observed points."]
    if design.terms:
        record["terms"] = [_term_record(term, design.sequence.columns) for term in design.terms.values()]
    return cast(Record, record)


def _term_record(term: Design, columns: tuple[Level, ...]) -> Row:
    """The entries in which the record of a term's own study differs from the whole study's."""
    theory = {key: value for key, value in theory_of(term).items() if key not in ("assumptions", "summability")}
    return theory | _of_levels(term, columns, _exact_errors(term)) | _against_limit(term)


def _exact_errors(design: Design) -> Floats:
    sequence, points, exact = design.sequence, design.probe.outputs, design.probe.exact(design.sequence.reference)
    table = np.full((3, len(design.ps), len(sequence.levels), len(points)), math.nan)
    if exact is not None and len(points) <= exact.most_points:
        count = len(sequence.levels)
        finer = [sequence.reference] * count, sequence.next_finer, [Scope(design).limit] * count
        # The points are outermost, since a point's integrals serve all its levels.
        for point, (t, x) in enumerate(zip(points.t, points.x, strict=True)):
            for kind, index, level in np.ndindex(table.shape[:3]):
                pair = sequence.levels[level], finer[kind][level]
                table[kind, index, level, point] = exact(design.ps[index], *pair, t, x)
    return table


def _against_limit(design: Design) -> Row:
    """The rigorous bounds on the errors, and what extends the errors from the reference to the limit."""
    sequence, points, equation, scope = design.sequence, design.probe.outputs, design.equation, Scope(design)
    exact, each_point = design.probe.exact(sequence.reference), list(zip(points.t, points.x, strict=True))
    enclosures = None
    if exact is not None and len(points) <= exact.most_enclosed:
        enclosures = [
            [[exact.enclosure(p, level, sequence.reference, t, x) for t, x in each_point] for level in sequence.levels]
            for p in design.ps
        ]
    return {
        "enclosures": enclosures,
        "amplification": [forecaster.amplification for forecaster in design.forecasters],
        "extrapolations": [asdict(scope.extrapolation(index)) for index in range(len(design.ps))],
        "scope": {
            "varied": scope.varied,
            "fixed": scope.fixed(),
            "within_domain": scope.within_domain(),
            "decay": equation.kernel.decay_rate if equation.stationary else 0.0,
        },
    }


def _keys(level: Level) -> dict[str, float]:
    return {key: level.given_keys().get(key, math.nan) for key in KEYS}


def _gain(design: Design) -> float:
    """How strongly the equation amplifies a difference: Lip(σ) times the L^p size of ∫G dΛ, plus a reaction's part.

    The bound's constant C(T) grows exponentially with it. A linear σ adds nothing, since a difference then grows just
    as Y does and never saturates.
    """
    approximation, equation, reference = design.approximation, design.equation, design.sequence.reference
    jumps, region, p = approximation.jumps, approximation.region(reference), min(design.ps)
    over = equation.horizon, design.bounds[0].places[0], 0.0, region.radius, region.domain, region.start
    of_reaction = equation.reaction_term.rise * equation.kernel.integral(1.0, *over) if equation.reaction_term else 0.0
    if equation.sigma.constant is not None or equation.sigma.as_linear is not None:
        return of_reaction
    moment = approximation.intensity(reference)[0] * jumps.moment(p, jumps.nothing, approximation.value(reference))
    sizes = [(p, moment), *((q, size) for q, size in ((1.0, abs(equation.drift)), (2.0, equation.gaussian)) if size)]
    total = sum((size * equation.kernel.integral(q, *over)) ** (1 / q) for q, size in sizes)
    return (equation.sigma.lipschitz or 1.0) * total + of_reaction


def _section(design: Design) -> Row:
    """Path 0 at the reference and all levels, to be drawn: along x1 at the last time, or else over time."""
    sequence, approximation, time = design.sequence, design.approximation, float(design.observation.times.max())
    region, columns, paths = (
        approximation.region(sequence.levels[0]),
        (sequence.reference, *sequence.levels),
        np.arange(1),
    )
    atoms = draw_level(approximation, sequence.reference, design.problem.seed, paths)
    if region.dim:
        x = region.centre + np.outer(np.linspace(-1, 1, SECTION_POINTS) * region.radius, np.eye(1, region.dim))
        t, axes = np.full(len(x), time), {"t": time, "x1": x[:, 0].tolist()}
    else:
        steps = math.gcd(*(int(level.steps or 0) for level in columns))
        mesh = region.horizon / steps if steps else sequence.levels[0].mesh
        t = even_times(time or region.horizon, mesh, SECTION_POINTS * 4)
        x, axes = np.empty((len(t), 0)), {"t": t.tolist()}
    solved = design.work.coupling(t, x, levels=columns).solve(atoms, paths)
    with np.errstate(invalid="ignore"):
        values = np.vstack([solved.reference, solved.reference - solved.differences[0]])
    return axes | {"y": values.tolist()}


def jumps_left_out(approximation: Approximation, level: Level) -> Row:
    """The `share` that a level lacks `of` the jumps' mean, or of their variance if they have both signs."""
    jumps, both_signs = approximation.jumps, approximation.compensated or not approximation.equation.noise.sign
    order, of = (2.0, "variance") if both_signs else (1.0, "mean")
    whole = jumps.moment(order, jumps.nothing, jumps.everything)
    share = approximation.lacking_moment(order, level) / whole if whole < math.inf else math.nan
    return {"share": share, "of": f"the jumps' {of}"}


@dataclass(frozen=True, eq=False)
class Scope:
    """Which errors a study sees: those of the level keys that vary, and not those of the keys that stay fixed."""

    design: Design

    @property
    def varied(self) -> list[str]:
        return [key for key in self.design.approximation.keys if self.design.sequence.varies(key)]

    @property
    def limit(self) -> Level:
        return limit_of(self.design.sequence.reference, self.varied)

    @cached_property
    def _additive(self) -> list[ErrorModel]:
        """For each p, the errors for σ = 1."""
        pairs = zip(self.design.bounds, self.design.forecasters, strict=True)
        return [self._additive_at(bounds, forecaster.place) for bounds, forecaster in pairs]

    def _additive_at(self, bounds: Bounds, place: Floats) -> ErrorModel:
        design, times = self.design, self.design.observation.times
        t = float(times.min() if self.varied == ["past"] else times.max())
        return design.probe.additive(bounds, design.sequence.columns, t or design.equation.horizon, place)

    def extrapolation(self, index: int) -> Extrapolation:
        """What turns errors against the reference into total errors, for the `index`-th p."""
        approximation, sequence, additive = self.design.approximation, self.design.sequence, self._additive[index]
        sigma, reference, cut = approximation.equation.sigma, sequence.reference, approximation.scheme.key
        rest, missing, runaway = additive.log_norm(reference, self.limit), None, 0.0
        if cut in self.varied and additive.log_norm(reference, limit_of(reference, [cut])) >= rest - math.log(2):
            # Small jumps make up at least half of what the reference lacks.
            by_mean = not approximation.compensated and approximation.lacking_mean(reference) != 0

            def lacked(level: Level) -> float:
                return abs(approximation.lacking_mean(level)) if by_mean else approximation.lacking_moment(2.0, level)

            missing = [*map(lacked, sequence.levels)], [*map(lacked, sequence.next_finer)], lacked(reference)
            runaway = self.design.forecasters[index].runaway(limit_of(reference, [cut]))
        return Extrapolation(
            p=self.design.ps[index],
            steps=[*map(additive.log_norm, sequence.levels, sequence.next_finer)],
            bands=[additive.log_norm(level, reference) for level in sequence.levels],
            totals=[additive.log_norm(level, self.limit) for level in sequence.levels],
            rest=rest,
            missing=missing,
            runaway=runaway if runaway > _LEAST_RUNAWAY else 0.0,
            lipschitz=(sigma.lipschitz or 1.0) / additive.typical_size if additive.drifting else 0.0,
        )

    def fixed(self) -> list[Row]:
        """For each fixed key, the share of the kernel or the jumps that it leaves out, and that part's norm for σ = 1.

        Both are taken at the place nearest to the edge. For the mesh, neither is known.
        """
        design, places = self.design, self.design.observation.places
        approximation, reference, rows = design.approximation, design.sequence.reference, list[dict[str, Any]]()
        at_edge = places[approximation.region(reference).norm(places).argmax()]
        additive = self._additive[0] if len(places) == 1 else self._additive_at(design.bounds[0], at_edge)
        for key in (key for key in approximation.keys if key not in self.varied):
            limit = limit_of(reference, [key])
            row = {"key": key, "share": math.nan, "of": "the kernel's mass", "log_norm": math.nan}
            if key == approximation.scheme.key:
                row |= jumps_left_out(approximation, reference) | {"log_norm": additive.log_norm(reference, limit)}
            elif key != "mesh":
                row |= {"share": additive.lost_mass(reference, limit), "log_norm": additive.log_norm(reference, limit)}
            rows.append(row)
        return rows

    def within_domain(self) -> list[float]:
        """In a study of the past, the share inside the domain of the kernel's mass between successive levels."""
        sequence = self.design.sequence
        if self.varied != ["past"]:
            return [1.0] * len(sequence.levels)
        return [*map(self._additive[0].held_mass, sequence.levels, sequence.next_finer)]
