"""The main figure of a study or a sweep: the error against the level, the bound times its constant, and its terms."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from convstudy.formulas.rounding import significant, unit_fraction
from convstudy.model.levels import GRID_KEYS
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.convergence_curves import ErrorCurve
from convstudy.report.figures.facets import PANEL_EMS, Curve, Facets
from convstudy.report.figures.legends import add_key, plot_with_key
from convstudy.report.figures.markers import ERROR, STEP_ERROR, TOTAL_ERROR, draw_errors, measurable
from convstudy.report.figures.scales import log_scale, loggable, say_if_empty
from convstudy.report.figures.style import GREY, INK, marks, text_width, tint
from convstudy.sampling.level_keys import KEYS
from convstudy.study import wording
from convstudy.study.figure_options import FigureOptions
from convstudy.study.sweep.stacked import Sweep

_DRAWN = ("value", "low", "high")
_MOST_WITH_TERMS = 2  # curves in a panel. The terms of more would hide each other
_DEPTH = 25  # a term is followed until it is so many times smaller than the smallest error
_MARGIN = 1.4  # the factor by which the axis then reaches beyond the markers
_NARROW_EMS = 10  # the width of a panel against N, whose tick labels are short, in font sizes
_PALE = 0.25  # the strength of the colour inside a term's marker
_BOUND: dict[str, Any] = {"linestyle": "-", "linewidth": 1.0}
_ORDER: dict[str, Any] = {"linestyle": (0, (4, 2)), "linewidth": 0.9}
_FAINT: dict[str, Any] = {"linestyle": (0, (1, 2)), "linewidth": 0.6, "marker": ".", "markersize": 2.5, "zorder": 1.5}
# For each term: its name, its constant, and the colour, marker and dashes that tell it from the others in grey too.
_TERMS = {
    "r1": ("r₁", "C₁", marks(1)["color"], "^", (0, (4, 1.2, 1, 1.2))),
    "r2+r3": ("(r₂ + r₃)", "C₂", marks(0)["color"], "D", (0, (4, 2))),
    "r_mesh": ("r(mesh)", "C₃", marks(2)["color"], "v", (0, (1.2, 1.2))),
    "r_past": ("r(past)", "C₄", marks(3)["color"], "p", (0, (7, 1.5, 2, 1.5))),
}


def convergence_chart(sweep: Sweep) -> Chart:
    """One figure for all studies. Where a study has several terms, each p of it gets a panel by default."""
    options, is_alone = FigureOptions.of(sweep.results[0].config), len(sweep.results) == 1
    # A sweep's job keeps the sweep's roles, which name keys that it does not vary itself.
    roles = options if sweep.keys else replace(options, panels=None, color=None, marker=None)
    facets = Facets(sweep, roles, apart=any(result.is_joint for result in sweep.results))
    curves = {curve: _error_curve(sweep, curve) for curve in facets.curves}
    panels = facets.panels(facets.curves, lambda curve: curves[curve].kind)
    with_terms = [curves[curve] for panel in panels if len(panel) <= _MOST_WITH_TERMS for curve in panel]
    with_terms = [each for each in with_terms if each.terms]

    def draw_panel(ax: Axes, panel: list[Curve]) -> None:
        alike = [each for each in curves.values() if each.kind == curves[panel[0]].kind]
        _set_axes(ax, alike, 72 * options.width / options.font_size / chart.columns - (3.5 if shared else 6))
        for curve in panel:
            each, look = curves[curve], facets.look(curve)
            if each in with_terms and not facets.has_colours:
                look |= {"color": INK}
            if (each.whole["flag"] == "").any() and not facets.has_markers:
                add_key(ax, "error", marker="o", markersize=3.8)
            _draw_error(ax, each, look, _line_label(each, alike, with_terms), is_alone)
            if each in with_terms:
                _draw_terms(ax, each, look["color"] if facets.has_colours else None, _floor(alike))
        shown = pd.concat([rows for each in alike for rows in _tables(each, with_terms)])
        say_if_empty(ax, loggable(shown[["value", "line"]]), "No error to draw")
        if _is_cut([each for each in alike if each in with_terms], _floor(alike)):
            values = loggable(shown[["value", "low", "high", "error"]])
            low, high = np.nanmin(values[values >= _floor(alike)]), np.nanmax([*values.flat, *loggable(shown["line"])])
            ax.set_ylim(low / _MARGIN, high * _MARGIN)

    everything = list(curves.values())
    caption, data = _caption(everything, with_terms, is_alone), _data(sweep, everything, with_terms)
    shared = len({each.kind for each in everything}) == 1
    ems = _NARROW_EMS if all(each.against == "n" for each in everything) else PANEL_EMS
    chart = facets.chart("convergence", caption, data, panels, draw_panel, shared=shared, panel_ems=ems)
    height = 2.5 if chart.panels == 1 else 2.1 if chart.panels == chart.columns else 1.5
    if chart.panels > chart.columns and not shared:
        height += 0.4  # each row has its own labels
    return replace(chart, panel_height=height, options=options)


def _error_curve(sweep: Sweep, curve: Curve) -> ErrorCurve:
    study, terms = curve.fit["study"], sweep.terms
    return ErrorCurve(
        curve, sweep.results[study - 1], terms[(terms["study"] == study) & (terms["p"] == curve.fit["p"])]
    )


def _tables(each: ErrorCurve, with_terms: Sequence[ErrorCurve]) -> list[pd.DataFrame]:
    return [each.whole, *each.terms.values()] if each in with_terms else [each.whole]


def _set_axes(ax: Axes, alike: Sequence[ErrorCurve], ems: float) -> None:
    """Whole or close levels and a grid's widths are their own ticks, as far as they fit a panel `ems` wide."""
    axis, x = alike[0].axis, np.unique(np.concatenate([each.x for each in alike]))
    axis.apply(ax)
    log_scale(ax)
    ax.set_ylabel(_error_label(alike))
    ax.margins(0.07, 0.07)
    is_grid, is_whole = alike[0].against in GRID_KEYS, (x == x.round()).all()
    if not (is_grid or is_whole or x[-1] < 3 * x[0]):
        return
    labels = [
        unit_fraction(value, 3) if is_grid else significant(value, 12 if is_whole else 3, trim=True) for value in x
    ]
    places, kept = np.log(x) if axis.logarithmic else x, [0]
    gap = np.ptp(places) * (max(map(text_width, labels)) + 0.4) / (0.87 * ems)  # the margins take the rest
    for index in range(1, len(x)):
        if places[index] - places[kept[-1]] >= gap:
            kept.append(index)
    ax.set_xticks(x[kept], [labels[index] for index in kept])


def _error_label(alike: Sequence[ErrorCurve]) -> str:
    """The formula of the error. For p < 1 it has no root, and so is no norm."""
    (fine, coarse), measures = alike[0].solutions, [each.result.error_measure for each in alike]
    difference, orders = f"{fine} - {coarse}", sorted({each.curve.fit["p"] for each in alike})
    p = f"{orders[0]:g}" if len(orders) == 1 else "p"
    moment = rf"\mathrm{{E}}\,|{difference}|^{{{p}}}"
    over_space = rf"\mathrm{{E}}\,\|{difference}\|_{{L^{{{p}}}(dx)}}^{{{p}}}"
    names = {measure.label(1) for measure in measures}
    if measures[0].name == "weak":
        return rf"$|\mathrm{{E}}\,f({fine}) - \mathrm{{E}}\,f({coarse})|$"
    if measures[0].name == "quantile":
        return f"{names.pop() if len(names) == 1 else 'quantile'} of $|{difference}|$"
    if orders[0] >= 1:
        norm = rf"L^{{{p}}}(\Omega \times D)" if measures[0].name == "space" else p
        return rf"$\|{difference}\|_{{{norm}}}$"
    moment = over_space if measures[0].name == "space" else moment
    return f"${moment}$" if orders[-1] <= 1 else rf"$({moment})^{{1/\max(p, 1)}}$"


def _line_label(each: ErrorCurve, alike: Sequence[ErrorCurve], with_terms: Sequence[ErrorCurve]) -> str:
    if each.on_grid:
        rates = sorted({own.curve.fit["theory_rate"] for own in alike if own.whole["line"].notna().any()})
        orders = list(dict.fromkeys(significant(rate, 2, trim=True) for rate in rates))
        name = "expected order" if each.curve.fit["law"] == "power" else "expected rate"
        return f"{name} {', '.join(orders)}" if len(orders) <= 4 else name
    if each in with_terms:
        terms = " + ".join(_TERMS[term][1] + _TERMS[term][0] for term in each.terms)
        return each.words.in_legend(f"{each.words.bound} {terms}")
    return each.words.in_legend(f"C × {each.words.bound if each.is_total else each.words.bound_to_reference}")


def _draw_error(ax: Axes, each: ErrorCurve, look: dict[str, Any], line_label: str, is_alone: bool) -> None:
    """Only what is fitted itself, a grid's error against the exact solution, is hollow where the fit leaves it out."""
    rows, x, color = each.whole, each.x, look["color"]
    line = _ORDER if each.on_grid else _BOUND | ({"marker": "_", "markersize": 16} if len(x) == 1 else {})
    plot_with_key(ax, x, loggable(rows["line"]), line_label, color, **line)
    if each.on_grid:
        ax.plot(x, measurable(rows), color=color, linewidth=0.7)
    draw_errors(ax, x, rows if each.on_grid and each.is_total else rows.assign(in_fit=True), _DRAWN, look)
    if each.on_grid and not each.is_total:
        steps = loggable(rows["step_error"].where((rows["flag"] == "") & (rows["step_flag"] == "")))
        plot_with_key(ax, x, steps, "difference to the next level", color, **_FAINT)
    elif _shows_reference(each, is_alone):
        faint = GREY if color == INK else color
        plot_with_key(ax, x, measurable(rows), "distance from the reference", faint, **_FAINT)


def _shows_reference(each: ErrorCurve, is_alone: bool) -> bool:
    """A sweep has no room for the measured distance, unless it is all that some level has."""
    return each.is_total and not each.on_grid and (is_alone or bool(each.whole["value"].isna().any()))


def _draw_terms(ax: Axes, each: ErrorCurve, color: Any, floor: float) -> None:
    """Large pale markers, which stay visible behind the error where a term makes up all of it."""
    for term, rows in each.terms.items():
        name, constant, own_colour, marker, dashes = _TERMS[term]
        edge = color or own_colour
        line: dict[str, Any] = {"linestyle": dashes, "linewidth": 0.9, "zorder": 1.8}
        ax.plot(each.x, loggable(rows["line"]), color=edge, gid=term, **line)
        look = {"marker": marker, "markersize": 5.6, "markeredgewidth": 0.7}
        shown = rows[~((rows["value"] > 0) & (rows["value"] < floor))].assign(in_fit=True)
        pale = {"color": edge, "markerfacecolor": tint(edge, _PALE), "zorder": 1.9}
        draw_errors(ax, shown["x"].to_numpy(), shown, _DRAWN, look | pale)
        key = INK if color else own_colour
        label = f"{KEYS[rows['key'].iloc[0]].symbol} alone, and {constant}{name}"
        add_key(ax, label, color=key, markerfacecolor=tint(key, _PALE), **line | look)


def _floor(alike: Iterable[ErrorCurve]) -> float:
    """Where the vertical axis ends, so that a term that falls like a Gaussian does not squash the rest."""
    rows = pd.concat([each.whole for each in alike])
    return float(np.fmin.reduce([*loggable(rows["value"]) / _DEPTH, *loggable(rows["error"]) / 2]))


def _is_cut(curves: Iterable[ErrorCurve], floor: float) -> bool:
    return any((loggable(rows[["value", "line"]]) < floor).any() for each in curves for rows in each.terms.values())


def _caption(curves: Sequence[ErrorCurve], with_terms: Sequence[ErrorCurve], is_alone: bool) -> str:
    exact, grids = ([each for each in curves if each.on_grid == on_grid] for on_grid in (False, True))
    totals, words = [each for each in exact if each.is_total], wording.theory_words(each.result for each in curves)
    quantities = {each.result.error_measure.keys.get("quantity") for each in curves} - {None}
    sentences = ["The error at each level, with 95% intervals."]
    if len(quantities) == 1:
        sentences.append(f"The weak error is that of f = {quantities.pop()}.")
    if totals:
        sentences.append(
            f"Y is the limit {_limit(totals)}. The distance from it is the one measured from the reference, "
            "extended by theory to what the reference itself lacks."
        )
    if any(each.is_total for each in grids):
        sentences.append("On a grid, Y is the exact solution for the same atoms.")
    if any(each.against == "cells" for each in grids):
        sentences.append("The width h is that of the box over the number of cells or modes on an axis.")
    if any((each.whole["flag"] != "").any() for each in totals):
        sentences.append("A cross stands at the distance from the reference, which is not reliable there.")
    if not all(each.is_total for each in curves):
        sentences.append("An error against Y_ref is the distance from the reference, and leaves out what that lacks.")
    if any(rows["line"].notna().any() for each in exact for rows in each.terms.values()):
        sentences.append(
            "Pale markers show the error that one key alone causes, and the broken line beside them that key's term of "
            f"the {words.bound} times a constant, the largest ratio of error to term."
        )
    if any(each.terms and each.whole["line"].notna().any() for each in exact):
        sentences.append("The solid line is the sum of these products.")
    if plain := [each for each in exact if not each.terms and each.whole["line"].notna().any()]:
        sentences.append(
            f"The solid line is the {words.bound}'s {_term_names(plain)} times C, the largest ratio of the error to it."
        )
    if any(each.is_total and each.whole["line"].notna().any() for each in exact):
        sentences.append("Ratios against the limit count too, so a constant can exceed that of the table.")
    if is_alone and (constants := _constants(exact)):
        sentences.append(f"Here {constants}.")
    if any(each.terms and each not in with_terms for each in exact):
        sentences.append(f"The terms are left out of panels with more than {_MOST_WITH_TERMS} curves.")
    if any(_is_cut([each], _floor(own for own in curves if own.kind == each.kind)) for each in with_terms):
        sentences.append("A term that is far below the error leaves the axis.")
    if any(each.whole["line"].notna().any() for each in grids):
        sentences.append("The dashed line has the slope that is expected over these levels, at an arbitrary height.")
    if not all(each.is_total for each in grids):
        sentences.append("Compare it with the differences between levels, since a nearby reference bends the errors.")
    return words.with_caveat(" ".join(sentences))


def _limit(curves: Sequence[ErrorCurve]) -> str:
    """Such as "ε → 0, with the radius fixed"."""
    (varied, used), *others = {(tuple(each.varied), tuple(each.used)) for each in curves}
    if others:
        return "of the keys that each study varies, with its other keys fixed"
    fixed = [KEYS[key].noun for key in used if key not in varied]
    limit = " and ".join(f"{KEYS[key].symbol} → {'∞' if KEYS[key].finer > 0 else 0}" for key in varied)
    return f"{limit}, with {' and '.join(fixed)} fixed" if fixed else limit


def _term_names(curves: Sequence[ErrorCurve]) -> str:
    keys, *others = {tuple(KEYS[key].term for key in each.varied) for each in curves}
    names = " + ".join(_TERMS[key][0] for key in sorted(keys))
    part = "part for the varied keys" if others else f"part {names}"
    return part if all(each.is_total for each in curves) else f"{part}, between the two solutions,"


def _constants(curves: Sequence[ErrorCurve]) -> str:
    """Such as "C = 0.92 for p = 1; C = 0.61 for p = 1.5"."""
    found = []
    for each in curves:
        own = {_TERMS[term][1]: rows for term, rows in each.terms.items()} or {"C": each.whole}
        known = {name: value for name, rows in own.items() if np.isfinite(value := rows["constant"].iloc[0])}
        if listed := " and ".join(f"{name} = {significant(value, 2)}" for name, value in known.items()):
            subject = each.result.error_measure.subject(each.curve.fit["p"])
            found.append(f"{listed} for {subject}" if len(curves) > 1 else listed)
    return "; ".join(found)


def _data(sweep: Sweep, curves: Sequence[ErrorCurve], with_terms: Sequence[ErrorCurve]) -> pd.DataFrame:
    """A row for each level of each curve and term. `drawn` names the column of the marker, and `line` is beside it."""
    tables = [rows for each in curves for rows in _tables(each, with_terms)]
    steps = STEP_ERROR[:1] if any(each.on_grid and not each.is_total for each in curves) else ()
    columns = ["study", *sweep.keys, "p", "term", "level", "x", "drawn", *TOTAL_ERROR, *ERROR, *steps]
    columns = list(dict.fromkeys([*columns, "constant", "line", "flag"]))
    return pd.DataFrame([row for rows in tables for row in rows.to_dict("records")], columns=columns)
