"""Figures, tables and the HTML page."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from convstudy.study.result import Result


def report(
    results_or_folders: Iterable[Result | str | Path] | Result | str | Path,
    out: str | Path,
    labels: Iterable[Mapping[str, Any]] | None = None,
    jobs: pd.DataFrame | None = None,
    command: str | None = None,
) -> Path:
    """x"""
    from convstudy.report.writing import write_sweep

    return write_sweep(results_or_folders, out, labels, jobs, command)


# Importing this package binds `convstudy.report` to it, so it stands in for the function: in calls, and in help().
sys.modules[__name__].__class__ = type("CallablePackage", (ModuleType,), {"__call__": staticmethod(report)})
__wrapped__, __doc__ = report, f"report{inspect.signature(report)}\n\n{inspect.getdoc(report)}"
__all__: list[str] = []  # or help() would show the function twice
