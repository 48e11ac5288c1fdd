"""The result of a study: its tables of errors and rates, and the ways to refit, store and draw them."""

import os
from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from convstudy.analysis import pathwise
from convstudy.analysis.measures import Measure, measure_of
from convstudy.analysis.rates import FitOptions
from convstudy.analysis.record import Record, has_finer_levels
from convstudy.analysis.tables import describe_scope, tabulate
from convstudy.refusal import number
from convstudy.storage import store
from convstudy.storage.batches import Batch
from convstudy.storage.csv_text import write_csv
from convstudy.storage.migrations import migrate
from convstudy.study.advice import advise
from convstudy.study.figure_options import DRAWN_NEXT, FigureOptions, check_look, checked_columns
from convstudy.study.summary import study_summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FILES = ("errors", "points", "rates", "terms", "term_rates")


class Result:
    """Errors, rates and verdicts, fitted from the stored paths. `Study.run` and `load` make one.

    Parameters
    ----------
    config : dict
        The resolved keys of the study.
    record : dict
        Theory's values, as in store/record.json.
    paths : dict of arrays
        The values of each path.
    pilot : dict of arrays or None
        Those of the paths that choose the worst point.
    timings : dict
        The time that the runs took, and their notices.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(), cs.Gamma())
    >>> result = cs.Study(equation, levels=cs.Levels(eps=[0.1, 0.01]), p=1, samples=20).run(workers=1)
    >>> result.errors.eps.tolist()
    [0.1, 0.01]
    """

    def __init__(
        self, config: dict[str, Any], record: Record, paths: Batch, pilot: Batch | None, timings: dict[str, Any]
    ) -> None:
        self.config, self.timings = config, timings
        self.record: Record = migrate(record, paths)
        self.path_values, self._pilot = paths, pilot
        self._stored_record = record  # saved as it came, so that a copy of an old folder is still known as one
        self._options = FitOptions.checked(
            config["fit"]["tolerance"], config["fit"]["levels"], len(record["level_columns"])
        )

    @cached_property
    def _tables(self) -> dict[str, pd.DataFrame]:
        adviser = partial(advise, record=self.record, config=self.config)
        return tabulate(self.record, self.path_values, self._pilot, self.config["seed"], self._options, adviser)

    @property
    def errors(self) -> pd.DataFrame:
        """A row per level and p, at the worst observed point."""
        return self._tables["errors"]

    @property
    def points(self) -> pd.DataFrame:
        """A row per level, p and observed point."""
        return self._tables["points"]

    @property
    def rates(self) -> pd.DataFrame:
        """A row per p."""
        return self._tables["rates"]

    @property
    def terms(self) -> pd.DataFrame:
        """A row per level, p and varied key: the error that this key alone causes, and its term of the bound."""
        return self._tables["terms"]

    @property
    def term_rates(self) -> pd.DataFrame:
        """A row per p and term, with the columns of `rates`."""
        return self._tables["term_rates"]

    @property
    def is_joint(self) -> bool:
        """Whether several keys vary and each one's term was measured, so that the verdict follows from the terms."""
        return "terms" in self.record

    @property
    def judged_rates(self) -> pd.DataFrame:
        """The rates that were compared with theory: the terms', or else the study's own with an empty `term`."""
        return self.term_rates if self.is_joint else self.rates.assign(term="", negligible=False)

    @property
    def slopes(self) -> pd.DataFrame:
        """The local slope between each pair of neighbouring levels."""
        return self._tables["slopes"]

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Y_reference − Y_level for each path and point. A mean over paths must use `weight`."""
        return pathwise.differences(self.record, self.path_values)

    @cached_property
    def path_errors(self) -> pd.DataFrame:
        """The largest |difference| over the observed points, for each path without inserted atoms."""
        return pathwise.path_errors(self.record, self.path_values)

    def share_below(self, threshold: float) -> pd.DataFrame:
        """The share of paths whose error stays below a threshold from each level on.

        Parameters
        ----------
        threshold : float
            The largest error that counts as small.
        """
        return pathwise.share_below(self.record, self.path_values, number("threshold", threshold, above=0))

    @cached_property
    def norms(self) -> pd.DataFrame:
        """‖Y_level‖ at each observed point, which the theorems bound uniformly in the level."""
        return pathwise.solution_norms(self.record, self.path_values, self.config["seed"])

    @property
    def summability(self) -> pd.DataFrame:
        """For a sequence in n, whether the theorems give almost sure convergence."""
        return pd.DataFrame(self.record["summability"], columns=["p", "summable", "least_k", "reason"])

    @property
    def assumptions(self) -> pd.DataFrame:
        """A1 to A7 for each p, with the reasons."""
        return pd.DataFrame(self.record["assumptions"])

    @property
    def section(self) -> pd.DataFrame:
        """Path 0 at the last observed time, along `x1`, or without space over `t`. Level 0 is the reference."""
        name = "x1" if self.record["dim"] else "t"
        axis, y = self.record["section"][name], np.array(self.record["section"]["y"], dtype=float)
        levels = np.repeat(np.arange(len(y)), len(axis))
        return pd.DataFrame({"level": levels, name: np.tile(axis, len(y)), "y": y.ravel()})

    @property
    def error_measure(self) -> Measure:
        """How the error was measured."""
        return measure_of(self.record)

    @property
    def has_finer_levels(self) -> bool:
        """Whether the rate is fitted to differences between successive levels, rather than to the errors."""
        return has_finer_levels(self.record)

    @property
    def name(self) -> str | None:
        """The study's title."""
        return self.config["name"]

    @property
    def samples(self) -> int:
        """The number of paths."""
        return len(self.path_values["path"])

    @property
    def formulas(self) -> list[str]:
        """The equation and the scheme, in TeX."""
        return list(self.record["formulas"])

    @property
    def notes(self) -> list[str]:
        """Warnings about the study as a whole. Those about one p are in `rates`."""
        notes = [*self.timings.get("notices", []), *self.record["notes"]]
        finest = self.errors[self.errors.level == self.errors.level.max()]
        if (finest.mesh_error > 3 * finest.error).any():
            notes.append(
                "The mesh matters more than the finest level's truncation: see mesh_error, the change from a mesh four "
                "times as coarse. The errors compare levels on one mesh, where most of that cancels. "
                "Lower levels.mesh to check."
            )
        return notes

    @property
    def scope_sentence(self) -> str:
        """The sentence that names the reference, the limit, and what the fixed keys leave out."""
        return describe_scope(self.record, self.errors)

    def refit(self, tolerance: float | None = None, levels: Sequence[int] | str | None = None) -> "Result":
        """The same paths with another fit. None keeps a key.

        Parameters
        ----------
        tolerance : float or None
            The relative tolerance of the verdict.
        levels : list of int, "auto" or None
            The levels that enter the fit, counted from 1; "auto" lets the data choose.
        """
        options = FitOptions.checked(
            self._options.tolerance if tolerance is None else tolerance,
            self._options.levels if levels is None else levels,
            len(self.record["level_columns"]),
        )
        fit = {"tolerance": options.tolerance, "levels": list(options.levels or ()) or "auto"}
        return self._with(self.config | {"fit": fit})

    def _with(self, config: dict[str, Any]) -> "Result":
        return Result(config, self._stored_record, self.path_values, self._pilot, self.timings)

    def restyle(
        self,
        width: float | None = None,
        font_size: float | None = None,
        dpi: int | None = None,
        height: float | str | None = None,
        font: str | None = None,
        panels: str | None = None,
        color: str | None = None,
        marker: str | None = None,
        columns: Sequence[str] | None = None,
        formats: Sequence[str] | str | None = None,
    ) -> "Result":
        """The same result with other `figure` and `table` keys for its report.

        None keeps a key. From `height` on, "auto" gives back its default.

        Parameters
        ----------
        width : float or None
            In inches.
        font_size : float or None
            In points.
        dpi : int or None
            Of the PNG files.
        height : float, "auto" or None
            In inches.
        font : str or None
            A family such as "serif", or an installed font.
        panels : str or None
            In a merged report that starts with this result, the label that the panels stand for.
        color : str or None
            The same for the colours.
        marker : str or None
            The same for the markers.
        columns : list of str or None
            Those of the LaTeX and Markdown tables.
        formats : list of str or None
            The files of each figure: any of "pdf", "png", "eps" and "svg".
        """
        values = width, font_size, dpi, height, font, panels, color, marker, formats
        given = {
            each.name: value for each, value in zip(fields(FigureOptions), values, strict=True) if value is not None
        }
        config = {**self.config, "figure": FigureOptions(**self.config.get("figure", {}) | given).keys}
        if columns is not None:
            config.pop("table", None)
            config |= {"table": {"columns": list(names)}} if (names := checked_columns(columns)) else {}
        return self._with(config)

    def save(self, folder: str | os.PathLike[str], report: bool = True) -> None:
        """Store the paths, and write the tables.

        Parameters
        ----------
        folder : str or Path
            A new or empty folder, or one of the same study.
        report : bool
            Whether to write the page and the figures too.
        """
        folder = Path(folder).expanduser()
        if report:
            check_look(self.config)
        store.check_folder(folder, self.config, self.record["sampler_version"])
        with store.locked(folder):
            stored = store.Stored(self.config, self._stored_record, self.path_values, self._pilot, self.timings)
            store.write(folder, stored)
            self.write_files(folder, report)

    def write_files(self, folder: str | os.PathLike[str], report: bool) -> None:
        """Write the tables, and with `report` the page, into a folder that already holds the paths."""
        tables = {name: getattr(self, name) for name in _FILES}  # fitting may still fail
        had_report = Path(folder, "report.html").exists()
        if had_report:  # it must not outlive its numbers, even if drawing the next one is interrupted
            from convstudy.report.display import replace_report

            replace_report(Path(folder), {})
        for name, rows in tables.items():
            write_csv(rows, Path(folder, f"{name}.csv"))
        write_csv(pathwise.shares(self.record, self.path_values), Path(folder, "shares.csv"))
        if report or (had_report and report is not DRAWN_NEXT):
            from convstudy.report.display import write_study

            write_study(self, Path(folder))

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None, color: Any = None, label: str | None = None) -> "Axes":
        """Draw the errors against the level, and return the first axes.

        With `color` or `label` it draws only what was fitted, so that several results can share axes and a legend.

        Parameters
        ----------
        ax : Axes, two Axes or None
            Where to draw; by default in a new figure.
        color : matplotlib colour or None
            By default the next that these axes lack.
        label : str, Math or None
            The result's name in the legend.
        """
        from convstudy.report.display import plot_errors

        return plot_errors(self, ax, color, label)

    def _repr_html_(self) -> str:
        from convstudy.report.display import notebook_html

        return notebook_html(self)

    def __repr__(self) -> str:
        return study_summary(self)


def read_result(folder: Path) -> Result:
    stored = store.read(folder)
    return Result(stored.config, stored.record, stored.paths, stored.pilot, stored.timings)
