"""What a simulation found, and how its folder is read."""

import json
import math
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from convstudy.model.levels import CompensatedLevel, Level
from convstudy.refusal import InputError
from convstudy.run.observation import Observation
from convstudy.storage import store
from convstudy.storage.batches import file_checksum
from convstudy.storage.csv_text import read_csv
from convstudy.storage.identity import Config
from convstudy.storage.manifest import ATOMS, SIMULATION, read_manifest
from convstudy.storage.netcdf import FieldFile
from convstudy.storage.text_files import to_yaml
from convstudy.study.simulation.values import Grid, InMemory, OnDisk, Statistics, Values, table

if TYPE_CHECKING:
    from xarray import DataArray

RECORD, FIELD = "simulation.json", "field.nc"
_MOST_ROWS = 12


class Simulation:
    """Sample paths, as `simulate` and `load` return them: `field` is a labelled array, and `paths` a table.

    Parameters
    ----------
    paths : pandas.DataFrame or Values
        The columns path, t, x1… and y, or the same values as a run holds them.
    atoms : pandas.DataFrame
        The first path's jumps: t, x1… and z.
    level : Level
        The keys that shaped the paths.
    notes : list of str
        Warnings, such as by how much the level misses the accuracy.
    bias : float
        The measured bound on the level's bias, as a share of the solution's size. It is NaN if there is none.
    statistics : Statistics or None
        The values' range, mean and spread, if they are known already.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(), cs.Gamma())
    >>> simulation = cs.simulate(equation, level=cs.Level(eps=0.1), observe_t=1.0, observe_x=[0, 1], samples=3)
    >>> list(simulation.paths), simulation.field.dims
    (['path', 't', 'x1', 'y'], ('path', 't', 'x1'))
    """

    def __init__(
        self,
        paths: pd.DataFrame | Values,
        atoms: pd.DataFrame,
        level: Level,
        notes: list[str],
        bias: float = math.nan,
        statistics: Statistics | None = None,
    ) -> None:
        self.stored_values: Values = (
            InMemory.of_table(paths, attributes({}, level)) if isinstance(paths, pd.DataFrame) else paths
        )
        self.atoms, self.level, self.bias = atoms, level, bias
        self.notes, self._statistics = list(dict.fromkeys(notes)), statistics

    @cached_property
    def paths(self) -> pd.DataFrame:
        """The columns path, t, x1… and y. It is made when it is first used, and is several times the field's size."""
        return table(self.stored_values)

    @cached_property
    def field(self) -> "DataArray":
        """Y over path, t and x1…, or over `place` if the places make no grid. From a folder it is read as needed."""
        return self.stored_values.field()

    def __repr__(self) -> str:
        if self._statistics is None:
            self._statistics = Statistics()
            for _, y in self.stored_values.blocks():
                self._statistics.add(y)
        found, points = self._statistics, len(self.stored_values.grid.points)
        lines = level_lines(self.level, self.bias)
        lines.append(f"Paths: {found.paths:,}. Points on each: {points:,}. Atoms on the first: {len(self.atoms):,}.")
        if few := found.paths * points <= _MOST_ROWS:
            lines.append(table(self.stored_values).to_string(index=False, float_format="{:.10g}".format))
        else:
            lines.append(f"Y lies between {found.low:.6g} and {found.high:.6g}.")
        if found.paths == 1:
            return "\n".join(lines if few else [*lines, f"Its mean over the points is {found.mean[-1]:.6g}."])
        errors = found.deviation / np.sqrt(found.paths)
        if not 1 < points <= _MOST_ROWS:
            over = " over the points" if points > 1 else ""
            return "\n".join(
                [*lines, f"Its mean{over} is {found.mean[-1]:.6g}, with a standard error of {errors[-1]:.2g}."]
            )
        means = (
            table(self.stored_values, 1).drop(columns=["path", "y"]).assign(mean=found.mean[:-1], std_error=errors[:-1])
        )
        formats: Any = {"std_error": "{:.2g}".format}
        return "\n".join([*lines, means.to_string(index=False, float_format="{:.6g}".format, formatters=formats)])


def level_lines(level: Level, bias: float) -> list[str]:
    """The level and its bias, for the terminal. Given atoms may leave neither."""
    if not str(level):
        return []
    if not math.isfinite(bias):
        return [f"Level: {level}."]
    return [f"Level: {level}.", f"Bias: at most {max(math.ceil(1000 * bias), 1) / 10:g}% of the solution's size."]


def record_of(simulation: Simulation) -> dict[str, Any]:
    """The entries of simulation.json: the level, the notes, and the bias if it is known."""
    level, record = simulation.level, {"level": simulation.level.given_keys(), "notes": list(simulation.notes)}
    chosen = {"small_jumps": level.small_jumps} if isinstance(level, CompensatedLevel) else {}
    return record | chosen | ({"bias": simulation.bias} if math.isfinite(simulation.bias) else {})


def attributes(config: Config, level: Level) -> dict[str, str]:
    """The field's attributes. The config leaves out the observed points, which are the field's coordinates."""
    rest = {key: value for key, value in config.items() if key != "observe"}
    return ({"config": to_yaml(rest)} if rest else {}) | {"level": json.dumps(level.given_keys())}


def read_simulation(folder: Path) -> Simulation:
    """Read a simulation, even an unfinished one. A folder without a manifest has its values in path.csv alone."""
    if (manifest := read_manifest(folder)) is None:
        record = _read_record(folder)
        return Simulation(_read_paths(folder / "path.csv"), _read_table(folder / ATOMS), *record)
    config, checksum = manifest["config"], manifest.get("checksums", {}).get(ATOMS)
    times = np.array(config["observe"]["t"], dtype=float)
    places = np.array(config["observe"]["x"] if config["dim"] else [[]], dtype=float)
    places = places if places.ndim == 2 else np.pad(places[:, None], ((0, 0), (0, config["dim"] - 1)))
    grid = Grid(Observation(times, places))
    file = FieldFile(folder.resolve() / FIELD, config["samples"], len(grid.points))
    if manifest["status"] == "done" and file.is_whole() and (folder / RECORD).is_file():
        on_disk = OnDisk(grid, file, manifest["identity"])
        on_disk.checked()
        return Simulation(on_disk, _read_table(folder / ATOMS, checksum), *_read_record(folder))
    stored, level = store.read(folder, SIMULATION), Level(**{k: v for k, v in config["levels"].items() if v != "auto"})
    values = InMemory(grid, stored.paths["path"], stored.paths["y"], attributes(config, level))
    notes = [*stored.timings["notices"], *stored.record["notes"]]
    return Simulation(values, _read_table(folder / ATOMS, checksum), level, notes)


def _read_record(folder: Path) -> tuple[Level, list[str], float]:
    try:
        record = json.loads((folder / RECORD).read_bytes())
        keys, way = record.get("level", {}), record.get("small_jumps")
        level = CompensatedLevel(**keys, small_jumps=way) if way else Level(**keys)
        return level, list(record.get("notes", [])), float(record.get("bias", math.nan))
    except (ValueError, TypeError, AttributeError):
        raise _damaged(folder / RECORD) from None


def _read_table(file: Path, checksum: str | None = None) -> pd.DataFrame:
    """Refuse a table that ends within a line, or that has another checksum than the one noted for it."""
    try:
        with file.open("rb") as opened:
            opened.seek(-1, os.SEEK_END)
            ends_whole = opened.read() == b"\n"
        if ends_whole and (checksum is None or checksum == file_checksum(file)):
            return read_csv(file)
    except (OSError, ValueError):
        pass
    raise _damaged(file)


def _read_paths(file: Path) -> pd.DataFrame:
    """Refuse a table whose paths do not all have the same number of points."""
    paths = _read_table(file)
    if "path" not in paths or paths["path"].value_counts().nunique() != 1:
        raise _damaged(file)
    return paths


def _damaged(file: Path) -> InputError:
    return InputError(f"{file} is damaged or missing. Simulate again with the same out, which restores it.")
