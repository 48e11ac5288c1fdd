"""The result of a sweep: each job's result, and their tables merged."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from convstudy.refusal import InputError
from convstudy.study.description import nested
from convstudy.study.figure_options import FigureOptions
from convstudy.study.result import Result, read_result
from convstudy.study.summary import sweep_summary
from convstudy.study.sweep.folder import Job, Outcome, SweepFolder
from convstudy.study.sweep.stacked import Sweep

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNFINISHED = Outcome("failed", "The sweep stopped before this job ended. The same command goes on with it.")


@dataclass(frozen=True, eq=False)
class SweepResult:
    """The studies of a sweep, and their merged tables. `sweep` and `load` make one.

    Parameters
    ----------
    results : list of Result
        Those of the jobs that are done.
    labels : list of dict
        The swept values of each result.
    jobs : pandas.DataFrame
        A row for every job: its swept values, `status`, `reason` and `folder`.

    Examples
    --------
    >>> import convstudy as cs
    >>> study = cs.Study(cs.Equation(cs.HeatKernel(), cs.Gamma()), levels=cs.Levels(eps=[0.1, 0.01]), p=1, samples=20)
    >>> swept = cs.sweep(study, {"noise.decay": [1, 2]})
    >>> swept.labels
    [{'noise.decay': 1}, {'noise.decay': 2}]
    """

    results: list[Result]
    labels: list[dict[str, Any]]
    jobs: pd.DataFrame

    @cached_property
    def stacked(self) -> Sweep:
        return Sweep.of(self.results, self.labels)

    @property
    def errors(self) -> pd.DataFrame:
        """The rows of every result's errors, after its number from 1 and its swept values. A quantile has no p."""
        return self.stacked.for_readers(self.stacked.errors)

    @property
    def rates(self) -> pd.DataFrame:
        """The same for the rates."""
        return self.stacked.for_readers(self.stacked.rates)

    @property
    def terms(self) -> pd.DataFrame:
        """The same for the errors that each varied key alone causes."""
        return self.stacked.for_readers(self.stacked.terms)

    @property
    def term_rates(self) -> pd.DataFrame:
        """The same for their rates."""
        return self.stacked.for_readers(self.stacked.term_rates)

    def restyle(self, **keys: Any) -> "SweepResult":
        """The same sweep with other `figure` and `table` keys, for `plot` and `report`.

        Parameters
        ----------
        keys : optional
            As for `Result.restyle`.
        """
        return replace(self, results=[result.restyle(**keys) for result in self.results])

    def plot(
        self,
        ax: "Axes | Sequence[Axes] | None" = None,
        panels: str | None = None,
        color: str | None = None,
        marker: str | None = None,
    ) -> "Axes":
        """Draw the differences between successive levels, their fits and the theory's slopes; return the first axes.

        Without `ax` it opens a figure, or one for each law if the studies differ in that.

        Parameters
        ----------
        ax : Axes, a sequence of them, or None
            One Axes takes everything, and a sequence a panel each.
        panels : str or None
            The swept key, or "p", that the panels stand for, or "none". By default as the key `figure.panels` says.
        color : str or None
            The same for the colours.
        marker : str or None
            The same for the markers.
        """
        from convstudy.report.display import plot_fits

        if not self.results:
            raise InputError("No job of the sweep is done, so there is nothing to draw. Its `jobs` has the reasons.")
        given = {"panels": panels, "color": color, "marker": marker}
        keys = self.results[0].config["figure"] | {role: key for role, key in given.items() if key is not None}
        return plot_fits(self.stacked, FigureOptions(**keys), ax)

    def _repr_html_(self) -> str | None:
        from convstudy.report.display import sweep_notebook_html

        return sweep_notebook_html(self.stacked, self.jobs) if self.results else None

    def __repr__(self) -> str:
        return sweep_summary(self)

    @property
    def tally(self) -> str:
        """How many jobs are done, skipped and failed, as a line of text."""
        statuses = list(self.jobs["status"])
        return "Jobs: " + ", ".join(f"{statuses.count(status)} {status}" for status in ("done", "skipped", "failed"))


def collected(entries: Sequence[Job], endings: Sequence[Result | Outcome], parent: Path) -> SweepResult:
    """Collect each job's result, or its outcome if it has none. `parent` holds the jobs' folders."""
    outcomes = [ending if isinstance(ending, Outcome) else Outcome("done") for ending in endings]
    jobs = pd.DataFrame([entry.labels for entry in entries], index=range(len(entries)), dtype=object).assign(
        status=[outcome.status for outcome in outcomes],
        reason=[outcome.reason for outcome in outcomes],
        folder=[entry.folder and (parent / entry.folder).as_posix() for entry in entries],
    )
    done = [
        (ending, entry.labels) for entry, ending in zip(entries, endings, strict=True) if isinstance(ending, Result)
    ]
    return SweepResult([result for result, _ in done], [labels for _, labels in done], jobs)


def read_sweep(folder: SweepFolder, keys: Mapping[str, Any], seen_from: Path) -> SweepResult:
    """Read the jobs that are done, with these `fit`, `figure` and `table` keys. Folders are relative to `seen_from`."""
    entries, endings = folder.read().jobs, list[Result | Outcome]()
    for entry in entries:
        outcome = (folder.outcome(entry.folder) or _UNFINISHED) if entry.folder else Outcome("skipped", entry.reason)
        if outcome.status == "done":
            try:
                result = read_result(folder.job(entry.folder))
            except (InputError, OSError) as error:
                outcome = Outcome("failed", str(error))
            else:
                endings.append(revised(result, keys))
                continue
        endings.append(outcome)
    return collected(entries, endings, Path(os.path.relpath(folder.job("").resolve(), seen_from.resolve())))


def revised(result: Result, keys: Mapping[str, Any]) -> Result:
    """Return the result with the given `fit`, `figure` and `table` keys."""
    config = nested(keys)
    look = config.get("figure", {}) | config.get("table", {})
    return result.refit(**config.get("fit", {})).restyle(**look) if keys else result
