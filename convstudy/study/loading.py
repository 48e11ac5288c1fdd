"""Opening any folder that convstudy wrote."""

import os
from pathlib import Path
from typing import Any

from convstudy.storage.manifest import ESTIMATE, SIMULATION, SWEEP_INDEX, kind_of, read_manifest
from convstudy.study.estimate.result import read_estimate
from convstudy.study.result import read_result
from convstudy.study.simulation.result import RECORD, read_simulation
from convstudy.study.sweep.folder import SweepFolder
from convstudy.study.sweep.result import read_sweep


def load(folder: str | os.PathLike[str]) -> Any:
    """Read a stored study, sweep, simulation or estimate. Nothing that it names is imported or run.

    Parameters
    ----------
    folder : str or Path
        The `out` of a run, a sweep, a simulation or an estimate.

    Returns
    -------
    Result, SweepResult, Simulation or Estimate
        With the paths or jobs that are there, also if it is unfinished.

    Examples
    --------
    >>> import convstudy as cs
    >>> import tempfile
    >>> equation = cs.Equation(cs.HeatKernel(), cs.Gamma())
    >>> result = cs.Study(equation, levels=cs.Levels(eps=[0.1, 0.01]), p=1, samples=20).run(workers=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(folder, report=False)
    ...     cs.load(folder).samples
    20
    """
    path = Path(folder).expanduser()
    if (path / SWEEP_INDEX).is_file():
        return read_sweep(SweepFolder(path), SweepFolder(path).read().revised, path)
    manifest = read_manifest(path)
    if manifest and kind_of(manifest) == ESTIMATE:
        return read_estimate(path)
    if kind_of(manifest) == SIMULATION if manifest else (path / RECORD).is_file():
        return read_simulation(path)
    return read_result(path)
