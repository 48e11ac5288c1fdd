"""The HTML page of a study, a sweep or an estimate: one file that needs no network."""

import base64
import functools
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from markupsafe import Markup
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath

from convstudy import __version__
from convstudy.analysis.measurement import FLAGS
from convstudy.formulas.rounding import setting, significant
from convstudy.report.estimate_tables import estimate_tables
from convstudy.report.figures.chart import Chart, png
from convstudy.report.figures.convergence import convergence_chart
from convstudy.report.figures.multilevel import levels_chart
from convstudy.report.figures.style import house_style
from convstudy.report.labels import Math, label_pieces, value_text
from convstudy.report.merged import gather, shared_name
from convstudy.report.table_formats import Table
from convstudy.report.tables import on_page, study_tables, sweep_tables, unfinished_table
from convstudy.study import wording
from convstudy.study.description import command as repeating_command
from convstudy.study.estimate.result import Estimate
from convstudy.study.estimate.tolerance import typed_tolerances
from convstudy.study.result import Result
from convstudy.study.sweep.stacked import Sweep

_COMMANDS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE3: "Q", Path.CURVE4: "C"}
_EM = 280  # the font size of a formula's outline, at which whole numbers are fine enough as coordinates
_MOST_SENTENCES = 8  # of the verdicts at the top of a sweep's page
# What a page shows where its caller gives nothing.
_EMPTY = dict.fromkeys(("title", "verdicts", "caveat", "assumptions", "almost_sure", "definitions"), "")
_EMPTY |= dict.fromkeys(("main_picture", "main_table", "caption"), "")
_MAIN = "convergence"  # the name of the figure and of the table that open a page


@functools.lru_cache(maxsize=64)
def typeset(source: str) -> Markup:
    """A formula as an SVG image that carries its source as a label, or the source itself if mathtext can't draw it."""
    font = FontProperties(family="STIXGeneral", math_fontfamily="stix", size=1.2 * _EM)
    try:
        with house_style():
            drawn = TextPath((0, 0), f"${source}$", prop=font)
    except (ValueError, RecursionError):
        return Markup("<code>{}</code>").format(source)
    points = np.rint(np.asarray(drawn.vertices) * (1, -1)).astype(int)  # in SVG, y points down
    outline = "".join(
        "Z" if code == Path.CLOSEPOLY else _COMMANDS[code] + " ".join(f"{value:.0f}" for value in segment)
        for segment, code in Path(points, drawn.codes).iter_segments(simplify=False)
    )
    (left, top), (width, height) = points.min(axis=0, initial=0) - 10, np.ptp([*points, (0, 0)], axis=0) + 20
    # It may shrink by a third to fit a narrow screen; beyond that it scrolls.
    size = f"width:{width / _EM:.1f}em;min-width:{width / _EM / 1.5:.1f}em"
    svg = Markup('<svg role="img" aria-label="{}" viewBox="{}" style="{}" fill="currentColor"><path d="{}"/></svg>')
    return svg.format(source, f"{left} {top} {width} {height}", size, outline)


def study_page(result: Result, pictures: Sequence[tuple[Chart, bytes]], tables: Sequence[Table]) -> str:
    """`pictures` holds each chart with its PNG."""
    return _render(
        "study.html",
        **_basis([result]),
        title=result.name or "Convergence study",
        facts=_facts(result),
        verdicts=list(result.rates.itertuples()),
        formulas=result.formulas,
        assumptions=_assumptions(result.assumptions),
        scope=result.scope_sentence,
        almost_sure=_almost_sure(result),
        **_main_first(pictures, tables),
        warnings=_warnings(result),
        command=repeating_command(result.config),
    )


def sweep_page(
    sweep: Sweep,
    pictures: Sequence[tuple[Chart, bytes]],
    tables: Sequence[Table],
    jobs: pd.DataFrame | None,
    command: str | None,
) -> str:
    results, total, numbered = sweep.results, len(sweep.results), list(enumerate(sweep.results, start=1))
    labels = [own | automatic for own, automatic in zip(sweep.labels, sweep.automatic, strict=True)]
    titles = {number: "".join(label_pieces(own)) or f"study {number}" for number, own in enumerate(labels, start=1)}
    shown = results[0].formulas if results else []
    studies = [
        {
            "title": titles[number],
            "link": sweep.links[number - 1],
            "facts": _facts(result),
            "verdicts": list(result.rates.itertuples()),
            "scope": result.scope_sentence,
            "almost_sure": _almost_sure(result),
            "formulas": [formula for formula in result.formulas if formula not in shown],
            "command": repeating_command(result.config),
        }
        for number, result in numbered
    ]
    verdicts = list(sweep.rates.assign(about=sweep.rates["study"].map(titles)).itertuples())
    if len(verdicts) > _MOST_SENTENCES:
        verdicts = [row for row in verdicts if row.verdict in ("slower", "inconclusive")]
    findings = [result.assumptions.assign(study=number) for number, result in numbered]
    warned: dict[str, list[int]] = {}
    for number, result in numbered:
        for warning in _warnings(result):
            warned.setdefault(warning, []).append(number)
    return _render(
        "sweep.html",
        **_basis(results),
        title=shared_name(results) or "Sweep of convergence studies",
        facts=[wording.counted(total, "study", "studies"), *(["over " + ", ".join(sweep.keys)] if sweep.keys else [])],
        tally=_tally(sweep, jobs),
        verdicts=verdicts[:_MOST_SENTENCES],
        formulas=shown,
        assumptions=_sweep_assumptions(pd.concat(findings), total) if findings else [],
        **_main_first(pictures, tables),
        unfinished=unfinished_table(jobs),
        studies=studies,
        warnings=[f"{_which(numbers, total)}: {warning}" for warning, numbers in warned.items()],
        command=command,
    )


def notebook_html(result: Result) -> str:
    """The main figure, the main table and the verdicts, with no style that could leak into the notebook."""
    return _notebook(gather(result), study_tables(result)[:1], list(result.rates.itertuples()), _warnings(result))


def sweep_notebook_html(sweep: Sweep, jobs: pd.DataFrame) -> str:
    """The same for a sweep, with its table of rates in place of a sentence for each."""
    return _notebook(sweep, sweep_tables(sweep)[:2], [], [_tally(sweep, jobs)])


def _notebook(sweep: Sweep, tables: Sequence[Table], verdicts: Sequence[Any], warnings: Sequence[str]) -> str:
    chart = convergence_chart(sweep)
    return _render(
        "notebook.html",
        **_basis(sweep.results),
        title=shared_name(sweep.results),
        picture=chart.picture(),
        caption=chart.caption,
        tables=tables,
        verdicts=verdicts,
        warnings=warnings,
    )


def estimate_page(found: Estimate, pictures: Sequence[tuple[Chart, bytes]], tables: Sequence[Table]) -> str:
    config = found.config
    return _render(
        "estimate.html",
        title=config.get("name") or "Estimate",
        facts=[
            f"d = {config['dim']}" if config["dim"] else "no space",
            config["scheme"]["name"],
            *([value_text("method", config["method"]["name"])] if "method" in config else []),
            *(typed.replace("_", " ").replace("=", " ") for typed in typed_tolerances(config)),
        ],
        values=tables[0],
        scope=found.summary_table,
        formulas=found.record["formulas"],
        pictures=pictures,
        tables=tables[1:],
        warnings=found.notes,
        command=repeating_command(config, "estimate"),
    )


def estimate_notebook_html(found: Estimate) -> str:
    picture, tables = png(levels_chart(found).figure()), estimate_tables(found)[:1]
    return _render("notebook.html", caveat=found.summary_table, picture=picture, tables=tables, warnings=found.notes)


def _render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(version=__version__, **_EMPTY | values)


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("convstudy.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["data_url"] = lambda data: "data:image/png;base64," + base64.b64encode(data).decode()
    environment.filters.update(typeset=typeset, verdict=wording.verdict, on_page=on_page)
    environment.tests["sortable"] = math.isfinite
    environment.tests["math"] = lambda text: isinstance(text, Math)
    return environment


def _basis(results: Sequence[Result]) -> dict[str, Any]:
    """What the errors are, and the warning if no theorem bounds them."""
    return {
        "definitions": list(dict.fromkeys(result.error_measure.definition() for result in results)),
        "caveat": wording.theory_words(results).caveat,
    }


def _main_first(pictures: Sequence[tuple[Chart, bytes]], tables: Sequence[Table]) -> dict[str, Any]:
    """The figure and the table that open the page, and the others."""
    return {
        "main_picture": next((picture for picture in pictures if picture[0].name == _MAIN), None),
        "main_table": next((table for table in tables if table.name == _MAIN), None),
        "pictures": [picture for picture in pictures if picture[0].name != _MAIN],
        "tables": [table for table in tables if table.name != _MAIN],
    }


def _almost_sure(result: Result) -> list[str]:
    return [
        f"Almost sure convergence, by the bound for p = {', '.join(map(setting, rows['p']))}: {reason}"
        for reason, rows in result.summability.groupby("reason", sort=False)
        if reason
    ]


def _facts(result: Result) -> list[str]:
    """The phrases under the page's title."""
    errors = result.errors
    first = errors.iloc[0]

    def level(values: Mapping[str, float]) -> str:
        return ", ".join(
            f"{wording.SYMBOLS[key]} = {significant(value, 5, trim=True)}"
            for key, value in values.items()
            if pd.notna(value)
        )

    fixed = level({key: first[key] for key in wording.SYMBOLS if errors[key].nunique() == 1})
    reference = level({key: first[f"reference_{key}"] for key in wording.SYMBOLS})
    is_exact = "grid" in result.record and result.record["grid"]["twin_columns"]
    return [
        f"d = {first['dim']}" if first["dim"] else "no space",
        str(result.config["scheme"]["name"]),
        *([value_text("method", method["name"])] if (method := result.config.get("method")) else []),
        wording.counted(errors["level"].nunique(), "level") + (f" at {fixed}" if fixed else ""),
        f"exact reference {reference}" if is_exact else f"reference {reference}",
        wording.counted(result.samples, "path"),
        "importance sampling" if first["estimator"] == "planted" else f"{first['estimator']} estimator",
    ]


def _warnings(result: Result) -> list[str]:
    warnings = list(result.notes)
    for (p, flag), rows in result.errors.groupby(["p", "flag"]):
        if flag:
            levels = f"{'levels' if len(rows) > 1 else 'level'} {', '.join(map(str, rows['level']))}"
            warnings.append(f"{result.error_measure.label(p)}: not measurable at {levels}: {FLAGS.get(flag, flag)}.")
    return list(dict.fromkeys(warnings))


def _assumptions(findings: pd.DataFrame) -> list[dict[str, str]]:
    """A row for each distinct finding, with its p unless it is the same for all."""
    rows = []
    for (name, status, reason), same in findings.groupby(["name", "status", "reason"]):
        orders = "" if len(same) == findings["p"].nunique() else f"p = {', '.join(map(setting, same['p']))}: "
        rows.append({"name": name, "status": status, "reason": orders + reason})
    return rows


def _sweep_assumptions(findings: pd.DataFrame, total: int) -> list[dict[str, str]]:
    """One row for all that holds throughout, and one for each other status of an assumption."""
    always = [name for name, rows in findings.groupby("name") if (rows["status"] == "holds").all()]
    rows = [{"name": "", "status": "holds", "reason": f"In every study: {', '.join(always)}."}] if always else []
    for (name, status), same in findings[findings["status"] != "holds"].groupby(["name", "status"]):
        for reason, alike in same.groupby("reason", sort=False):
            studies = _which(sorted(set(alike["study"])), total)
            rows.append({"name": name, "status": status, "reason": f"{studies}: {reason}"})
    return rows


def _which(numbers: list[int], total: int) -> str:
    if len(numbers) == total > 1:
        return "Every study"
    return f"{'Study' if len(numbers) == 1 else 'Studies'} {', '.join(map(str, numbers))}"


def _tally(sweep: Sweep, jobs: pd.DataFrame | None) -> str:
    """The verdicts counted, and the jobs that gave none."""
    verdicts = Counter(map(wording.verdict, sweep.rates.itertuples()))
    listed = ", ".join(f"{verdict} {count}" for verdict, count in verdicts.most_common())
    text = f"Verdicts on the rates: {listed}." if listed else "No study gave a result."
    statuses = Counter(() if jobs is None or jobs.empty else jobs["status"])
    if statuses["skipped"]:
        text += f" {wording.counted(statuses['skipped'], 'job was', 'jobs were')} skipped."
    if statuses["failed"]:
        text += f" {wording.counted(statuses['failed'], 'job')} failed."
    return text
