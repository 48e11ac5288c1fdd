"""What a study found."""

import os
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from convstudy.estimation import inheritance, pathwise
from convstudy.estimation.rates import FitOptions
from convstudy.estimation.record import Record
from convstudy.estimation.tables import Tables, describe_scope, tabulate
from convstudy.model.level_keys import KEYS
from convstudy.phrases import paragraph, table
from convstudy.refusal import number
from convstudy.storage import store
from convstudy.storage.batches import Batch
from convstudy.storage.csv_text import write_csv
from convstudy.study.figure_options import FigureOptions


class Result:
    """Errors, rates and verdicts, fitted from the stored paths. `Study.run` and `load` make one."""

    def __init__(
        self, config: dict[str, Any], record: Record, paths: Batch, pilot: Batch | None, timings: dict[str, Any]
    ) -> None:
        self.config, self.timings = config, timings
        self._record, self._paths, self._pilot = record, paths, pilot
        self._options = FitOptions.checked(
            config["fit"]["tolerance"], config["fit"]["levels"], len(record["level_columns"])
        )

    @cached_property
    def _tables(self) -> Tables:
        return tabulate(self._record, self._paths, self._pilot, self.config["seed"], self._options)

    @property
    def errors(self) -> pd.DataFrame:
        """A row per level and p, at the worst observed point."""
        return self._tables.errors

    @property
    def points(self) -> pd.DataFrame:
        """A row per level, p and observed point."""
        return self._tables.points

    @property
    def rates(self) -> pd.DataFrame:
        """A row per p."""
        return self._tables.rates

    @property
    def slopes(self) -> pd.DataFrame:
        """The local slope between each pair of neighbouring levels."""
        return self._tables.slopes

    @cached_property
    def differences(self) -> pd.DataFrame:
        """Y_reference − Y_level for each path and point. A mean over paths must use `weight`."""
        return pathwise.differences(self._record, self._paths)

    @cached_property
    def path_errors(self) -> pd.DataFrame:
        """The largest |difference| over the observed points, for each path without planted atoms."""
        return pathwise.path_errors(self._record, self._paths)

    def share_below(self, threshold: float) -> pd.DataFrame:
        """The share of paths whose error stays below `threshold` from each level on."""
        return pathwise.share_below(self._record, self._paths, number("threshold", threshold, above=0))

    @cached_property
    def norms(self) -> pd.DataFrame:
        """‖Y_level‖ at each observed point, which the theorems bound uniformly in the level."""
        return pathwise.solution_norms(self._record, self._paths, self.config["seed"])

    @property
    def summability(self) -> pd.DataFrame:
        """For a sequence in n, whether the theorems give almost sure convergence."""
        return pd.DataFrame(self._record["summability"], columns=["p", "summable", "least_k", "reason"])

    @property
    def assumptions(self) -> pd.DataFrame:
        return pd.DataFrame(self._record["assumptions"])

    @property
    def section(self) -> pd.DataFrame:
        """Path 0 at the last observed time, along the first axis. Level 0 is the reference."""
        x1, y = self._record["section"]["x1"], np.array(self._record["section"]["y"], dtype=float)
        return pd.DataFrame({"level": np.repeat(np.arange(len(y)), len(x1)), "x1": np.tile(x1, len(y)), "y": y.ravel()})

    @property
    def name(self) -> str | None:
        return self.config["name"]

    @property
    def samples(self) -> int:
        return len(self._paths["path"])

    @property
    def formulas(self) -> list[str]:
        """The equation and the scheme, in TeX."""
        return list(self._record["formulas"])

    @property
    def notes(self) -> list[str]:
        """Warnings about the study as a whole. Those about one p are in `rates`."""
        notes = [
            *self.timings.get("notices", []),
            *self._record["notes"],
            *inheritance.notes(self._record, self._paths),
        ]
        finest = self.errors[self.errors.level == self.errors.level.max()]
        if (finest.mesh_error > 3 * finest.error).any():
            notes.append(
                "The mesh matters more than the finest level's truncation: see mesh_error, the change from a mesh four "
                "times as coarse. The errors compare levels on one mesh, where most of that cancels. "
                "Lower levels.mesh to check."
            )
        return notes

    @property
    def _scope(self) -> str:
        """The sentence that names the reference, the limit, and what the fixed keys leave out."""
        rows = self.errors[(self.errors.p == self._record["p"][0]) & (self.errors.flag == "")]
        return describe_scope(self._record, rows.level.tolist(), rows.error.tolist())

    def refit(self, tolerance: float | None = None, levels: Any = None) -> "Result":
        """The same paths with another `fit.tolerance` or `fit.levels`. None keeps a key; "auto" frees the levels."""
        options = FitOptions.checked(
            self._options.tolerance if tolerance is None else tolerance,
            self._options.levels if levels is None else levels,
            len(self._record["level_columns"]),
        )
        config = {
            **self.config,
            "fit": {"tolerance": options.tolerance, "levels": list(options.levels or ()) or "auto"},
        }
        return Result(config, self._record, self._paths, self._pilot, self.timings)

    def restyle(self, width: float | None = None, font_size: float | None = None, dpi: int | None = None) -> "Result":
        """The same result with other `figure` keys for its report. None keeps a key."""
        given = {"width": width, "font_size": font_size, "dpi": dpi}
        keys = self.config.get("figure", {}) | {key: value for key, value in given.items() if value is not None}
        config = {**self.config, "figure": asdict(FigureOptions(**keys))}
        return Result(config, self._record, self._paths, self._pilot, self.timings)

    def save(self, folder: str | os.PathLike[str], report: bool = True) -> None:
        """Store the paths and write the tables, and the report unless `report` is false."""
        folder = Path(folder).expanduser()
        store.check_folder(folder, self.config, self._record["sampler_version"])
        with store.locked(folder):
            store.write(folder, store.Stored(self.config, self._record, self._paths, self._pilot, self.timings))
            self._write(folder, report)

    def _write(self, folder: str | os.PathLike[str], report: bool) -> None:
        for name in ("errors", "points", "rates"):
            write_csv(getattr(self, name), Path(folder, f"{name}.csv"))
        write_csv(pathwise.shares(self._record, self._paths), Path(folder, "shares.csv"))
        if report or Path(folder, "report.html").exists():  # an earlier report must not outlive its numbers
            from convstudy.report.writing import write_study

            write_study(self, Path(folder))

    def plot(self, ax: Any = None) -> Any:
        """Draw the errors against the level, on `ax` or in a new figure."""
        from convstudy.report.figures.errors import plot_errors

        return plot_errors(self, ax=ax)

    def _repr_html_(self) -> str:
        from convstudy.report.page import notebook_html

        return notebook_html(self)

    def __repr__(self) -> str:
        errors = self.errors
        keys = [key for key in KEYS if errors[key].nunique() > 1 or key == self._record["against"]]
        values = ["error", "ci_low", "ci_high", "exact", "total_error", "mesh_error", "band_bound", "atoms"]
        shown = errors[["p", "level", *keys, *values, *["flag"] * bool(errors.flag.any())]]
        empty = [name for name in ("exact", "total_error", "mesh_error") if shown[name].isna().all()]
        lines = [table(shown.drop(columns=empty)), "", paragraph(self._scope, "")]
        for row in self.rates.itertuples():
            lines += [paragraph(row.summary, ""), *([paragraph(row.note)] if row.note else [])]
        if any(isinstance(spec, str) and spec != "auto" for spec in self.config["levels"].values()):  # keys follow n
            lines += [paragraph(f"For p = {row.p:g}: {row.reason}", "") for row in self.summability.itertuples()]
        return "\n".join(lines)


def load(folder: str | os.PathLike[str]) -> Result:
    """Read a stored study. Nothing that it names is imported or run."""
    stored = store.read(Path(folder).expanduser())
    return Result(stored.config, stored.record, stored.paths, stored.pilot, stored.timings)
