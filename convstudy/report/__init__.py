"""Figures, tables and the HTML page."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from convstudy.report.merged import Studies


def report(
    results_or_folders: Studies,
    out: str | Path,
    labels: Iterable[Mapping[str, Any]] | None = None,
    jobs: pd.DataFrame | None = None,
    command: str | None = None,
) -> Path:
    """Merge studies into one errors.csv, rates.csv, report.html, figures/ and tables/.

    Parameters
    ----------
    results_or_folders : Result, SweepResult, str or Path, or an iterable of them
        The studies and sweeps, or the folders in which they are stored.
    out : str or Path
        The folder to write. One whose tables or page came from something else is refused.
    labels : iterable of dict or None
        A dict of swept keys for each study. Without it they are the keys in which the configs differ.
        A key or a value may be `Math`.
    jobs : DataFrame or None
        Becomes jobs.csv. The page shows its rows whose `status` is not "done".
    command : str or None
        The command that repeats the sweep, shown on the page.

    Returns
    -------
    Path
        The page.

    Examples
    --------
    >>> import convstudy as cs
    >>> result = cs.Study(cs.Equation(cs.HeatKernel(), cs.Gamma()), samples=50).run()
    >>> cs.report([result], "merged", labels=[{"noise": "gamma"}]).name
    'report.html'
    """
    from convstudy.report.display import write_sweep

    return write_sweep(results_or_folders, out, labels, jobs, command)
