"""Figures, tables and the HTML page. Calling this package, `convstudy.report(results, out)`, merges studies."""

import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from convstudy.study.result import Result


class _CallablePackage(ModuleType):
    # Importing a subpackage binds its name in the parent, which would hide a function of the same name.
    def __call__(
        self,
        results_or_folders: "Iterable[Result | str | Path] | Result | str | Path",
        out: str | Path,
        labels: Iterable[Mapping[str, Any]] | None = None,
        jobs: "pd.DataFrame | None" = None,
        command: str | None = None,
    ) -> Path:
        """Write the merged errors.csv, rates.csv, report.html, figures/ and tables/; return the page's path.

        `labels` has a dict of swept keys for each study; without it they are the keys in which the configs differ.
        `jobs` becomes jobs.csv; the page shows its rows whose `status` is not "done", and `command`.
        """
        from convstudy.report.writing import write_sweep

        return write_sweep(results_or_folders, out, labels, jobs, command)


sys.modules[__name__].__class__ = _CallablePackage
