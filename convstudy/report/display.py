"""How a study, a sweep, a simulation and an estimate are shown: which figures, tables and page each one gets.

The result classes use this package only through the names in `__all__`, which they import when they are first shown.

To add a figure, write a function that returns a `Chart` and list it in `study_charts` or `sweep_charts`. To add a
table, list a `Table` in `study_tables` or `sweep_tables`. Its files and its place on the page follow from that.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from convstudy.refusal import InputError
from convstudy.report.estimate_tables import estimate_tables
from convstudy.report.figures.animation import animation
from convstudy.report.figures.bounds import bounds_chart
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.comparison import work_chart
from convstudy.report.figures.convergence import convergence_chart
from convstudy.report.figures.errors import errors_chart, plot_errors
from convstudy.report.figures.fits import fit_charts, plot_fits
from convstudy.report.figures.jumps import MOST_PATHS
from convstudy.report.figures.means import means_chart
from convstudy.report.figures.multilevel import levels_chart
from convstudy.report.figures.paths import path_errors_chart, section_chart
from convstudy.report.figures.rates import overview_chart, trend_charts
from convstudy.report.figures.scales import loggable
from convstudy.report.figures.simulation import simulation_charts
from convstudy.report.figures.slopes import slopes_chart
from convstudy.report.figures.style import DEFAULTS
from convstudy.report.merged import Studies, gather, shared_name
from convstudy.report.own_files import Files, refuse_foreign, replace_report
from convstudy.report.page import (
    estimate_notebook_html,
    estimate_page,
    notebook_html,
    study_page,
    sweep_notebook_html,
    sweep_page,
)
from convstudy.report.pool import results_of
from convstudy.report.table_formats import Table
from convstudy.report.tables import study_tables, sweep_tables
from convstudy.storage.manifest import SWEEP_INDEX
from convstudy.study.estimate.result import Estimate
from convstudy.study.figure_options import FigureOptions, check_look, columns_of
from convstudy.study.result import Result
from convstudy.study.simulation.cost import MOST_DRAWN
from convstudy.study.simulation.result import Simulation
from convstudy.study.simulation.values import table
from convstudy.study.sweep.stacked import Sweep

__all__ = ["means_chart", "sweep_notebook_html", "write_estimate", "write_simulation", "write_study", "write_sweep"]
__all__ += ["estimate_notebook_html", "levels_chart", "notebook_html", "plot_errors", "plot_fits", "replace_report"]

_MERGED = ("errors", "rates", "terms", "term_rates")  # the tables of a sweep that stack those of its studies


def write_study(result: Result, folder: str | Path) -> Path:
    """Write report.html, figures/ and tables/; return the main figure's file."""
    check_look(result.config)
    charts, tables = study_charts(result), study_tables(result)
    files = figure_files(charts) | table_files(tables, result.config, result.name)
    replace_report(Path(folder), files | {"report.html": study_page(result, _pictures(charts, files), tables)})
    return Path(folder, "figures", charts[0].options.file_to_open(charts[0].name))


def write_sweep(
    sources: Studies,
    out: str | Path,
    labels: Iterable[Mapping[str, Any]] | None = None,
    jobs: pd.DataFrame | None = None,
    command: str | None = None,
) -> Path:
    """Write the merged CSV files, report.html, figures/ and tables/; return the page's path."""
    folder = Path(out).expanduser()
    if jobs is None and (folder / SWEEP_INDEX).exists():
        raise InputError(f"out={folder} holds a sweep, whose tables this report would replace. Choose another out.")
    refuse_foreign(folder, [*(f"{name}.csv" for name in _MERGED), "report.html"])
    sweep = gather(sources, labels, folder)
    if not sweep.results and jobs is None:
        raise InputError("A report needs at least one result or folder, got none.")
    if sweep.results:
        check_look(sweep.results[0].config, sweep.keys)
    files = sweep_files(sweep, sweep_charts(sweep), shared_name(sweep.results), jobs, command)
    refuse_foreign(folder, files)
    replace_report(folder, files)
    return folder / "report.html"


def sweep_files(sweep: Sweep, charts: list[Chart], topic: str, jobs: pd.DataFrame | None, command: str | None) -> Files:
    """The merged CSV files, these charts, the tables and the page. The `topic` goes into the tables' LaTeX labels."""
    tables, config = sweep_tables(sweep), sweep.results[0].config if sweep.results else {}
    files = figure_files(charts) | table_files(tables, config, topic)
    files |= {f"{name}.csv": sweep.for_readers(getattr(sweep, name)) for name in _MERGED}
    if jobs is not None:
        files["jobs.csv"] = jobs
    return files | {"report.html": sweep_page(sweep, _pictures(charts, files), tables, jobs, command)}


def write_simulation(
    simulation: Simulation,
    folder: str | Path,
    options: FigureOptions = DEFAULTS,
    film: pd.DataFrame | None = None,
    centre: float = 0.0,
) -> list[Path]:
    """Write figures/; return the main picture's file and any animation, which shows `film` or else the first path."""
    points = simulation.stored_values.grid.points
    # One point gets the distribution over many paths, a field its first path, and a path without space a few paths.
    paths = MOST_DRAWN if len(points) == 1 else 1 if points.places.size else MOST_PATHS
    shown = table(simulation.stored_values, paths)
    charts = simulation_charts(shown, simulation.atoms, centre)
    files = figure_files(replace(chart, options=options) for chart in charts)
    if moving := animation(shown if film is None else film, options, centre):
        files["figures/path.gif"] = moving
    replace_report(Path(folder), files)
    names = (options.file_to_open("path"), "path.gif")
    return [Path(folder, "figures", name) for name in names if f"figures/{name}" in files]


def write_estimate(found: Estimate, folder: Path) -> Path:
    """Write report.html, figures/ and tables/; return the file of the diagnostics."""
    options, tables = FigureOptions.of(found.config), estimate_tables(found)
    has_points = (found.values.filter(regex=r"^(t|x\d+)$").nunique() > 1).any()
    charts = [means_chart(found), levels_chart(found)] if has_points else [levels_chart(found)]
    charts = [replace(chart, options=options) for chart in charts]
    files = figure_files(charts) | table_files(tables, found.config, found.config.get("name"))
    files["report.html"] = estimate_page(found, _pictures(charts, files), tables)
    replace_report(folder, files)
    return folder / "figures" / options.file_to_open("levels")


def study_charts(result: Result) -> list[Chart]:
    """The main figure, and those of the others that have something to show."""
    errors, alone = result.errors, gather(result)
    charts = [convergence_chart(alone), errors_chart(result), bounds_chart(result)]
    if np.isfinite(result.slopes["slope"].to_numpy(float)).any():
        charts.append(slopes_chart(result))
    if errors["level"].nunique() > 1 and _shows_work(errors):
        charts.append(work_chart(alone))
    if np.isfinite(loggable(result.path_errors["error"])).any():
        charts.append(path_errors_chart(result))
    if np.isfinite(result.section["y"].to_numpy(float)).any():
        charts.append(section_chart(result))
    return _with_options(charts, alone)


def sweep_charts(sweep: Sweep) -> list[Chart]:
    if not sweep.results:
        return []
    options = FigureOptions.of(sweep.results[0].config)
    charts = [convergence_chart(sweep), *fit_charts(sweep, options), overview_chart(sweep), *trend_charts(sweep)]
    return _with_options([*charts, work_chart(sweep, options)] if _shows_work(sweep.errors) else charts, sweep)


def _with_options(charts: list[Chart], sweep: Sweep) -> list[Chart]:
    options = FigureOptions.of(sweep.results[0].config)
    return [replace(chart, options=options, data=sweep.for_readers(chart.data)) for chart in charts]


def _shows_work(errors: pd.DataFrame) -> bool:
    return bool(np.isfinite(loggable(errors[["atoms", "error"]])).all(axis=1).any())


def figure_files(charts: Iterable[Chart]) -> Files:
    drawn = results_of([chart.files for chart in charts])
    return {f"figures/{name}": content for files in drawn for name, content in files.items()}


def table_files(tables: Iterable[Table], config: Mapping[str, Any], topic: str | None) -> Files:
    files: Files = {}
    for whole in tables:
        printed = whole.for_print(columns_of(config))
        files |= {f"tables/{whole.name}.tex": printed.latex(topic or ""), f"tables/{whole.name}.md": printed.markdown()}
    return files


def _pictures(charts: Sequence[Chart], files: Files) -> list[tuple[Chart, Any]]:
    return [(chart, files.get(f"figures/{chart.name}.png") or chart.picture()) for chart in charts]
