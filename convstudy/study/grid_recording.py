"""What a grid method adds to a study's record: its expected rates, its exact errors, and what may excuse a miss."""

import math
from collections.abc import Container
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np

from convstudy.analysis.extrapolation import Extrapolation
from convstudy.analysis.measures import Measure
from convstudy.analysis.record import AcceptedRange, Record, Row, Theory
from convstudy.model.levels import GRID_KEYS, Level
from convstudy.numerics.arrays import Floats
from convstudy.paths.grid_control import control_bias
from convstudy.paths.grid_design import NO_FINITE_ORDER, GridDesign
from convstudy.sampling.grid import Grid
from convstudy.sampling.level_keys import KEYS, limit_of
from convstudy.solver.methods.stepping import ModalSolver
from convstudy.study.recording import Prediction, common_record, jumps_left_out, theory_of
from convstudy.theory.grid_errors import ExactGridErrors
from convstudy.theory.grid_orders import Orders
from convstudy.theory.limit_rates import key_rate

_MOST_EXACT_POINTS, _MOST_NODES = 200, 2**18  # for the time that the record takes
_LEAST_BEND = 0.03  # a smaller share of a slope is within the error of the model's quadrature
_SLOWEST, _FASTEST = 2 / 3, 2.0  # of a modelled slope over that of scaling. A part of the second order gives 2
_REACH = 4  # a feature within this many resolved lengths of a level still shows in its error


def grid_theory(design: GridDesign) -> Theory:
    """What is known before simulating."""
    return theory_of(design, GridPrediction)


def grid_record(design: GridDesign, measure: Measure) -> Record:
    """The record of a study whose levels are solved on grids."""
    sequence, method, count = design.sequence, design.grid_method, len(design.sequence.levels)
    record = common_record(design, measure, grid_theory(design), _exact_errors(design))
    record["formulas"] += method.step_latex()
    record["by_scaling"] = True
    left_out = jumps_left_out(design.approximation, sequence.reference)
    record["scope"] = {"fixed": [left_out], "within_domain": [1.0] * count}
    record["grid"] = {
        "twin_columns": [sequence.columns.index(level) for level in sequence.exact_solutions],
        "stated": method.expected_order is None,
        "leeway": [GridPrediction(design, bounds).accepted_ranges() for bounds in design.bounds],
        "bias": control_bias(design),
        "floor": _plateau_cause(design),
        "uneven": _roughness_of_y0(design),
    }
    if math.isnan(record["grid"]["bias"]) and method.expected_order is None and sequence.exact_solutions:
        record["notes"].append(
            "The control experiment does not apply here, or could not decide. So a slightly wrong limit would show "
            "only at levels whose own error is smaller."
        )
    if set(sequence.exact_solutions) == {
        sequence.reference
    }:  # the reference is the limit, so the errors are the total errors
        zeros = [0.0] * count
        record["extrapolations"] = [asdict(Extrapolation(p, zeros, zeros, zeros, -math.inf)) for p in design.ps]
    return record


def _plateau_cause(design: GridDesign) -> str:
    """Why the error of a correct method may stop falling, or ""."""
    if design.equation.dim and not design.sequence.refines("steps"):
        return "the steps are fixed. Raise levels.steps, or leave them at auto"
    if not design.approximation.domain.fixed:
        return "the grid has walls, and the exact solution has none. Raise levels.radius"
    is_moved = design.between_nodes and design.grid_method.reads_nearest_node
    return "the nearest node stays where it is. Observe at a node" if is_moved else ""


def _roughness_of_y0(design: GridDesign) -> str:
    """A clause if Y0 is not smooth. With four times the cells, a smooth Y0 changes a quarter as much between nodes."""
    equation, finest = design.equation, design.sequence.levels[-1]

    def largest_change(cells: float) -> float:
        grid = Grid(equation, replace(finest, cells=cells))
        values = equation.free(np.zeros(len(grid.nodes)), grid.nodes).reshape(grid.shape)
        change = max(float(np.abs(np.diff(values, axis=axis)).max()) for axis in range(values.ndim))
        return change if change > 1e-9 * np.abs(values).max() else 0.0

    if equation.dim and equation.free_function.constant is None and not design.sequence.why_inexact:
        cells = min(finest["cells"], _MOST_NODES ** (1 / equation.dim) // 4)
        if largest_change(4 * cells) > 0.4 * largest_change(cells):
            return "Y0 has a step, or a detail that the cells do not resolve. Try a smoother one"
    return ""


def _exact_errors(design: GridDesign) -> Floats:
    """Against the reference, the next finer level and the limit: (3, p, levels, points). They are known for p = 2."""
    sequence, points, cut = design.sequence, design.probe.outputs, design.approximation.scheme.key
    table = np.full((3, len(design.ps), len(sequence.levels), len(points)), math.nan)
    if sequence.why_inexact or 2 not in design.ps or design.probe.span or len(points) > _MOST_EXACT_POINTS:
        return table
    limit = limit_of(sequence.reference, [cut] if sequence.varies(cut) else [])
    for number, level in enumerate(sequence.levels):
        solver = design.grid_method.solver_for(design.approximation, level)
        if isinstance(solver, ModalSolver) and (exact := ExactGridErrors(solver)).known:
            finer = sequence.reference, sequence.next_finer[number], limit
            found = {fine: [exact(fine, t, x) for t, x in zip(points.t, points.x, strict=True)] for fine in set(finer)}
            table[:, design.ps.index(2), number] = [found[fine] for fine in finer]
    return table


@dataclass(frozen=True, eq=False)
class GridPrediction(Prediction):
    """Adds the grid's terms to the bound. They come from scaling, or from the rate that a custom method states."""

    design: GridDesign

    @cached_property
    def _orders(self) -> Orders | None:
        return None if self.design.problem.has_own_method else self.design.orders(self.bounds.p)

    @property
    def _refined(self) -> list[str]:
        return [key for key in GRID_KEYS if self.design.sequence.refines(key)]

    def _terms(self, level: Level) -> dict[str, float]:
        if self._orders:
            return {key: self._orders.term(key, level) for key in GRID_KEYS}
        rate, against = self.design.grid_method.stated_rate(self.bounds.p), self.design.sequence.law.against
        return {key: level[key] ** -rate if rate else math.nan for key in GRID_KEYS if key == against}

    def _total(self, level: Level, keys: Container[str]) -> float:
        terms = [term for key, term in self._terms(level).items() if key in keys]
        return self._orders.total(terms) if self._orders else sum(terms)

    def row(self, level: Level) -> Row:
        row, terms = super().row(level), self._terms(level)
        return row | {
            **{f"r_{key}": terms.get(key, math.nan) for key in GRID_KEYS},
            "bound": row["bound"] + self._total(level, GRID_KEYS),
            "band_bound": row["band_bound"] + self._total(level, self._refined),
            "work": row["atoms"] + level["steps"] * float(level.cells or 1) ** self.design.equation.dim,
        }

    def step_terms(self, level: Level, finer: Level) -> dict[str, float]:
        """A stated rate covers the jumps too, if they are refined with the grid."""
        if level in self._modelled:
            return {"r_grid": self._modelled[level]}
        if self._refined and not self._orders:
            return {"r_grid": self._total(level, self._refined)}
        return {"r_grid": self.bounds.size * self._total(level, self._refined)} | super().step_terms(level, finer)

    @cached_property
    def _modelled(self) -> dict[Level, float]:
        """Each level's distance from the next finer one for a constant σ, which also has the parts of higher order.

        There is none if it only confirms the slope of scaling, or if it is far from that. The method then fails on
        these levels, as an explicit one does at its limit of stability, and must not be said to match.
        """
        levels = self.design.sequence.levels
        with np.errstate(all="ignore"):
            if (errors := self.design.modelled_errors.get(self.bounds.p)) is None:
                return {}
            falls = np.diff(np.log([errors, [self._total(level, GRID_KEYS) for level in levels]]))
            bends, whole = falls[0] / falls[1], falls[0].sum() / falls[1].sum()
        is_bent = abs(whole - 1) > _LEAST_BEND and whole > _SLOWEST and 0 < bends.min() <= bends.max() < _FASTEST
        return dict(zip(levels, errors, strict=True)) if is_bent else {}

    def limit_rate(self, sharp: bool = False) -> float:
        """The rate of the slowest key, if all keys go on as they do over these levels. No rate is known to be sharp."""
        sequence, cut = self.design.sequence, self.design.approximation.scheme.key
        if sharp:
            return math.nan
        if sequence.law.against == cut:
            return key_rate(self.bounds, cut)
        if not self._orders:
            return self.design.grid_method.stated_rate(self.bounds.p) or math.nan
        rates = {key: self._orders.rate(key) for key in self._refined}
        if sequence.refines(cut):
            is_power = KEYS[cut].law(self.design.approximation, 0.0).name == "power"
            rates[cut] = key_rate(self.bounds, cut) if is_power else math.nan
        return float(np.min([rate * self._exponent(key) for key, rate in rates.items()]))

    def _exponent(self, key: str) -> float:
        """The a for which `key` gets finer like the a-th power of the key that the rate is fitted against."""
        levels, against = self.design.sequence.levels, self.design.sequence.law.against
        own, fitted = (abs(math.log(levels[-1][name] / levels[0][name])) for name in (key, against))
        return 1.0 if key == against else own / fitted

    def accepted_ranges(self) -> list[AcceptedRange]:
        """The rates other than the expected one that a correct method may show over these levels."""
        design, equation, refined, found = self.design, self.design.equation, self._refined, list[AcceptedRange]()
        coarsest, finest = design.sequence.levels[0], design.sequence.levels[-1]

        def accept(cause: str, least: float = -math.inf, most: float = math.inf) -> None:
            found.append({"least": least, "most": most, "cause": cause})

        if not equation.dim:
            return found
        orders = self._orders or design.orders(self.bounds.p)
        if self._orders and refined == ["cells"] and math.isinf(orders.rate("cells")) and equation.correlation:
            accept(NO_FINITE_ORDER + " It stops falling where it meets the error from the steps.")
        if len(refined) == 1:
            (varied,), (fixed,) = refined, set(GRID_KEYS) - set(refined)
            if _REACH * orders.length(fixed, finest) > orders.length(varied, finest):
                accept(
                    f"The {fixed} are fixed, and the finest level's {varied} come near to what they resolve, which "
                    f"bends the slope. Raise levels.{fixed}, or leave them at auto."
                )
        if design.between_nodes:
            accept("The distance to the nearest node bends the slope. Observe at a node, or use measure=space.")
        if not (self._orders and refined):
            return found

        length = _REACH * max(orders.length(key, coarsest) for key in GRID_KEYS)
        width = 2 * design.approximation.domain.radius_of(coarsest)
        if length > 2 * min(width, equation.kernel.spread_after(float(design.observation.times.max()))) * (1 + 1e-9):
            accept("The coarsest grids do not yet resolve how far the solution spreads. Finer levels would tell.")
        # The rates of an error that is proportional to the resolved length: h, or √Δt.
        first_order = [orders.root * self._exponent(key) / (1 if key == "cells" else 2) for key in refined]
        share = (length / width) ** equation.dim * equation.kernel.crossing_time(length) / equation.horizon
        smoothness = equation.correlation.smoothness if equation.correlation else 0.0
        if design.approximation.atoms(coarsest) * share > 1:
            cause = (
                "The levels are not yet asymptotic: a few cells hold several jumps in a few steps, which then act "
                "like white noise. Finer levels would tell."
            )
            of_white_noise = (smoothness + 1 - equation.dim / 2) * min(first_order)
            if not smoothness or of_white_noise < self.limit_rate():
                accept(cause, of_white_noise, self.limit_rate())
        least = min((orders.rate(key) - orders.shortfall(key, coarsest)) * self._exponent(key) for key in refined)
        cause = (
            "The levels are not yet asymptotic: the error has parts of different orders, and the slowest does not "
            "lead yet. Finer levels would tell."
        )
        accept(cause, least, max(orders.leading(key) * self._exponent(key) for key in refined))
        return found
