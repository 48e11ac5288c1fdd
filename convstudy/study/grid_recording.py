"""The record of a study of a grid method: the rates that are expected of it, and its exact errors."""

import math
from collections.abc import Container
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from convstudy.coupling.grids.control import control_bias
from convstudy.coupling.grids.design import GridDesign
from convstudy.estimation.extrapolation import Extrapolation
from convstudy.estimation.measures import Measure
from convstudy.estimation.record import Leeway, Record, Theory
from convstudy.estimation.slopes import bound_slopes
from convstudy.model.level_keys import KEYS, limit_of
from convstudy.model.levels import GRID_KEYS, Level
from convstudy.numerics.arrays import Floats
from convstudy.sampling.grid import Grid
from convstudy.solver.methods.stepping import ModalSolver
from convstudy.study.recording import bound_row, left_out, shared_record
from convstudy.theory.bounds import Bounds
from convstudy.theory.grid_errors import ExactGridErrors
from convstudy.theory.grid_orders import Orders
from convstudy.theory.limit_rates import key_rate

_MOST_EXACT_POINTS, _MOST_NODES = 200, 2**18
_REACH = 4  # in lengths that a level resolves: what lies this near to one still shows in its error


def grid_theory(design: GridDesign) -> Theory:
    ladder, law = design.ladder, design.ladder.law
    coordinates = [law.coordinate(level[law.against]) for level in ladder.levels]
    expected = [_Expected(design, bounds) for bounds in design.bounds]
    steps = [[each.step_terms(*pair) for pair in zip(ladder.levels, ladder.partners, strict=True)] for each in expected]
    return {
        "assumptions": [{"p": p, **asdict(finding)} for p, findings in design.findings.items() for finding in findings],
        "bounds": [each.row(number) for each in expected for number in range(len(ladder.levels))],
        "coordinates": coordinates,
        "step_terms": steps,
        "rates": [
            {
                "p": each.bounds.p,
                "theory_rate": bound_slopes(np.array(coordinates), terms).rate,
                "limit_rate": each.limit,
                "sharp_rate": math.nan,
            }
            for each, terms in zip(expected, steps, strict=True)
        ],
        "summability": [],
    }


def grid_record(design: GridDesign, measure: Measure) -> Record:
    ladder, method, count = design.ladder, design.grid_method, len(design.ladder.levels)
    varied = [key for key in ladder.levels[0].given_keys() if ladder.varies(key)]
    record = shared_record(design, measure, grid_theory(design), _exact_errors(design))
    record["formulas"] += method.step_latex()
    record["by_scaling"] = True
    of, share = left_out(design.approximation, ladder.reference)
    fixed = [{"key": design.approximation.scheme.key, "share": share, "of": of, "log_norm": math.nan}]
    record["scope"] = {"varied": varied, "fixed": fixed, "within_domain": [1.0] * count, "decay": 0.0}
    record["grid"] = {
        "twin_columns": [ladder.columns.index(level) for level in ladder.twins],
        "stated": method.expected_order is None,
        "leeway": [_Expected(design, bounds).leeway for bounds in design.bounds],
        "bias": (bias := control_bias(design)),
        "floor": _floor(design),
        "uneven": _uneven(design),
    }
    if math.isnan(bias) and method.expected_order is None and ladder.twins:
        record["notes"].append(
            "The control experiment does not apply here, or could not decide. So a slightly wrong limit would show "
            "only at levels whose own error is smaller."
        )
    if set(ladder.twins) == {ladder.reference}:  # the reference is the limit
        nothing = [0.0] * count
        record["extrapolations"] = [
            asdict(Extrapolation(p, nothing, nothing, nothing, -math.inf, None, 0.0)) for p in design.ps
        ]
    return record


def _floor(design: GridDesign) -> str:
    """Why the error of a sound method may stop falling, if it may."""
    if design.equation.dim and not design.ladder.refines("steps"):
        return "the steps are fixed. Raise levels.steps, or leave them at auto"
    if not design.approximation.domain.fixed:
        return "the grid has walls, and the exact solution has none. Raise levels.radius"
    return "the nearest node stays where it is. Observe at a node" * design.between_nodes


def _uneven(design: GridDesign) -> str:
    equation, finest = design.equation, design.ladder.levels[-1]
    if equation.dim and equation.free_function.constant is None and not design.ladder.why_inexact:
        cells = min(finest["cells"], _MOST_NODES ** (1 / equation.dim) // 4)
        if _largest_change(design, replace(finest, cells=4 * cells)) > 0.4 * _largest_change(
            design, replace(finest, cells=cells)
        ):
            return "Y0 has a step, or a detail that the cells do not resolve. Try a smoother one"
    return ""


def _largest_change(design: GridDesign, level: Level) -> float:
    """Of Y0 at the start, from one node to the next."""
    grid = Grid(design.equation, level)
    values = design.equation.free(np.zeros(len(grid.nodes)), grid.nodes).reshape(grid.shape)
    changes = max(float(np.abs(np.diff(values, axis=axis)).max()) for axis in range(values.ndim))
    return changes * (changes > 1e-9 * np.abs(values).max())


def _exact_errors(design: GridDesign) -> Floats:
    """Against the reference, the partner and the limit: (3, p, levels, points)."""
    ladder, points, cut = design.ladder, design.probe.outputs, design.approximation.scheme.key
    table = np.full((3, len(design.ps), len(ladder.levels), len(points)), math.nan)
    if ladder.why_inexact or 2 not in design.ps or design.probe.span or len(points) > _MOST_EXACT_POINTS:
        return table
    limit = limit_of(ladder.reference, [cut] * ladder.varies(cut))
    for number, (level, partner) in enumerate(zip(ladder.levels, ladder.partners, strict=True)):
        solver = design.grid_method.solver_for(design.approximation, level)
        if isinstance(solver, ModalSolver) and (exact := ExactGridErrors(solver)).known:
            finer = ladder.reference, partner, limit
            found = {fine: [exact(fine, t, x) for t, x in zip(points.t, points.x, strict=True)] for fine in set(finer)}
            table[:, design.ps.index(2), number] = [found[fine] for fine in finer]
    return table


@dataclass(frozen=True, eq=False)
class _Expected:
    """For one p. A method with a known order gets its terms by scaling, and another has the one that it states."""

    design: GridDesign
    bounds: Bounds

    @cached_property
    def _orders(self) -> Orders | None:
        order = self.design.grid_method.expected_order
        return None if order is None else self.design.probe.orders(self.bounds.p, order)

    @property
    def _refined(self) -> list[str]:
        return [key for key in GRID_KEYS if self.design.ladder.refines(key)]

    def _terms(self, level: Level) -> dict[str, float]:
        if self._orders:
            return {key: self._orders.term(key, level) for key in GRID_KEYS}
        rate, against = self.design.grid_method.stated_rate(self.bounds.p), self.design.ladder.law.against
        return {key: level[key] ** -rate if rate else math.nan for key in GRID_KEYS if key == against}

    def step_terms(self, level: Level, partner: Level) -> dict[str, float]:
        """A method's own rate covers the jumps too, if they follow the grid."""
        if self._refined and not self._orders:
            return {"r_grid": self._total(level, self._refined)}
        own = self.bounds.size * self._total(level, self._refined)
        return {"r_grid": own} | self.bounds.weighted_terms(level, partner)

    def _total(self, level: Level, keys: Container[str]) -> float:
        terms = [term for key, term in self._terms(level).items() if key in keys]
        return self._orders.total(terms) if self._orders else sum(terms)

    def row(self, number: int) -> dict[str, Any]:
        ladder = self.design.ladder
        row, level = bound_row(self.design, self.bounds, number), ladder.levels[number]
        terms = self._terms(level)
        return row | {
            **{f"r_{key}": terms.get(key, math.nan) for key in GRID_KEYS},
            "bound": row["bound"] + self._total(level, GRID_KEYS),
            "band_bound": row["band_bound"] + self._total(level, self._refined),
            "work": row["atoms"] + level["steps"] * float(level.cells or 1) ** self.design.equation.dim,
        }

    @property
    def limit(self) -> float:
        """The slowest key's rate, if all go on as they do over the last step."""
        ladder, cut, against = self.design.ladder, self.design.approximation.scheme.key, self.design.ladder.law.against
        if against == cut:
            return key_rate(self.bounds, cut)
        if not self._orders:
            return self.design.grid_method.stated_rate(self.bounds.p) or math.nan
        rates = {key: self._orders.rate(key) for key in self._refined}
        if ladder.refines(cut):
            is_power = KEYS[cut].law(self.design.approximation, 0.0).name == "power"
            rates[cut] = key_rate(self.bounds, cut) if is_power else math.nan
        return float(np.min([rate * self._speed(key) for key, rate in rates.items()]))

    def _speed(self, key: str) -> float:
        """The power of the fitted key with which another gets finer."""
        levels, against = self.design.ladder.levels, self.design.ladder.law.against
        if key == against:
            return 1.0
        own, fitted = (abs(math.log(levels[-1][name] / levels[0][name])) for name in (key, against))
        return own / fitted

    @property
    def leeway(self) -> list[Leeway]:
        """The rates that a sound method may show over these levels, each with its cause."""
        design, levels, found = self.design, self.design.ladder.levels, list[Leeway]()
        if not design.equation.dim:
            return found
        lengths = self._orders or design.probe.orders(self.bounds.p, 1.0)
        if len(self._refined) == 1:
            (varied,), (fixed,) = self._refined, set(GRID_KEYS) - set(self._refined)
            if _REACH * lengths.length(fixed, levels[-1]) > lengths.length(varied, levels[-1]):
                cause = (
                    f"The {fixed} are fixed, and the finest level's {varied} come near to what they resolve, which "
                    f"bends the slope. Raise levels.{fixed}, or leave them at auto."
                )
                found.append({"least": -math.inf, "most": math.inf, "cause": cause})
        if design.between_nodes:
            cause = "The distance to the nearest node bends the slope. Observe at a node, or use measure=space."
            found.append({"least": -math.inf, "most": math.inf, "cause": cause})
        if self._orders and self._refined:
            found += self._early(self._orders)
        return found

    def _early(self, orders: Orders) -> list[Leeway]:
        """Before the limit is reached."""
        design, coarsest, equation = self.design, self.design.ladder.levels[0], self.design.equation
        length = _REACH * max(orders.length(key, coarsest) for key in GRID_KEYS)
        width, found = 2 * design.approximation.domain.radius_of(coarsest), list[Leeway]()
        if length > 2 * min(width, equation.kernel.spread_after(float(design.observation.times.max()))) * (1 + 1e-9):
            cause = "The coarsest grids do not yet resolve how far the solution spreads. Finer levels would tell."
            found.append({"least": -math.inf, "most": math.inf, "cause": cause})
        share = (length / width) ** equation.dim * equation.kernel.crossing_time(length) / equation.horizon
        if design.approximation.atoms(coarsest) * share > 1:
            white = orders.root * (1 - equation.dim / 2) * min(map(self._speed_of_length, self._refined))
            cause = (
                "The levels are not yet asymptotic: a few cells hold several jumps in a few steps, which then act "
                "like white noise. Finer levels would tell."
            )
            found.append({"least": white, "most": self.limit, "cause": cause})
        least = min((orders.rate(key) - orders.shortfall(key, coarsest)) * self._speed(key) for key in self._refined)
        cause = (
            "The levels are not yet asymptotic: the error has parts of different orders, and the slowest does not "
            "lead yet. Finer levels would tell."
        )
        most = max(2 * orders.root * self._speed_of_length(key) for key in self._refined)
        return [*found, {"least": least, "most": most, "cause": cause}]

    def _speed_of_length(self, key: str) -> float:
        return self._speed(key) / (1 if key == "cells" else 2)
