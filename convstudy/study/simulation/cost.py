"""The time, memory and disk space of a simulation."""

import shutil
from functools import cached_property
from pathlib import Path

from convstudy.numerics.arrays import Floats
from convstudy.paths.simulator import LevelSimulator
from convstudy.refusal import InputError
from convstudy.run.cost import Cost
from convstudy.run.timing import path_seconds
from convstudy.study.cost import drift_seconds

MOST_DRAWN = 200_000
"""The most paths that the plot of a distribution shows."""
_POINT_BYTES = 700  # for each observed point: its share of the figures, and its text in the config and the table
_PICTURE_BYTES, _DRAWN_BYTES = 3e7, 250
_STORING_SECONDS, _SPELLING_SECONDS, _POINT_SECONDS = 6e-8, 8e-7, 1.5e-5
_DIGITS = 21


class SimulationCost(Cost):
    """The values are `stored` in a folder, perhaps also as `csv`, or else they stay in memory."""

    def __init__(self, simulator: LevelSimulator, samples: int, stored: bool, csv: bool) -> None:
        work, at_once, points = simulator.work, min(samples, simulator.batch_size), len(simulator.work.points)
        self.stored, self.csv = stored, csv
        kept = 40.0 * at_once * points + samples
        if stored:
            drawn = min(samples, MOST_DRAWN) if points == 1 else 0
            kept += _POINT_BYTES * points + _PICTURE_BYTES + _DRAWN_BYTES * drawn
        else:  # the values are there twice, once as the field
            kept += 16.0 * samples * points + 100.0 * points
        super().__init__(work, samples, path_seconds(work), at_once, kept)

    @cached_property
    def seconds(self) -> float:
        """The seconds on one core, without the start, compilation and the usual figures."""
        per_value = _STORING_SECONDS + (_SPELLING_SECONDS if self.csv else 0.0)
        per_point = self.work.problem.equation.free_function.seconds + _POINT_SECONDS + per_value * self.paths
        return self.simulating + per_point * len(self.work.points) + drift_seconds(self.work)

    @cached_property
    def disk(self) -> dict[str, float]:
        """The bytes of the large files."""
        points = self.work.points
        row = _width(points.times) + points.places.shape[1] * _width(points.places.ravel())
        sizes = {"field.nc": 8.0 * len(points) + 4, "store": 8.0 * len(points) + 8}
        sizes |= {"path.csv": len(points) * (row + len(str(self.paths)) + _DIGITS)} if self.csv else {}
        return {name: self.paths * size for name, size in sizes.items()}

    def check_disk(self, folder: Path) -> None:
        """Refuse a run that the disk cannot hold. Old output files stay until the new are whole, so both need room."""
        needed = sum(self.disk.values()) - sum(file.stat().st_size for file in folder.glob("store/*.npz"))
        free = shutil.disk_usage(next(place for place in (folder, *folder.absolute().parents) if place.exists())).free
        if needed > free > 0:  # some network disks report 0
            raise InputError(
                f"This needs about {needed / 1e9:,.1f} GB in {folder}, where {free / 1e9:,.1f} GB are free. "
                f"{'Give csv=false, lower' if self.csv else 'Lower'} samples, or choose another out."
            )


def _width(values: Floats) -> float:
    """The mean length of these values as CSV cells, estimated from about 200 of them."""
    some = values[:: len(values) // 211 + 1].tolist()
    return sum(len(repr(value)) + 1 for value in some) / (len(some) or 1)
