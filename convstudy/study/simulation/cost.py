"""The time, memory and disk space of a simulation."""

import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from convstudy.coupling.limits import Limits
from convstudy.coupling.memory import lattice_bytes, worker_bytes
from convstudy.coupling.simulator import LevelSimulator
from convstudy.coupling.timing import solving_seconds
from convstudy.execution.room import Room
from convstudy.execution.worker import WAITING_BATCHES
from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError
from convstudy.study.cost import PROCESS_BYTES, drift_seconds

MOST_DRAWN = 200_000
"""The paths that the picture of a distribution shows."""
_POINT_BYTES = 700  # its pictures, and its text in the config and the table
_PICTURE_BYTES, _DRAWN_BYTES = 3e7, 250
_STORING_SECONDS, _SPELLING_SECONDS, _POINT_SECONDS = 6e-8, 8e-7, 1.5e-5
_DIGITS = 21


@dataclass(frozen=True, eq=False)
class SimulationCost:
    """`stored` says whether the values go to a folder, or else stay in memory."""

    simulator: LevelSimulator
    samples: int
    stored: bool
    csv: bool

    @property
    def _points(self) -> int:
        return len(self.simulator.work.observation)

    @property
    def simulating(self) -> float:
        """Seconds on one core for all paths."""
        return self.samples * solving_seconds(self.simulator.work)

    @cached_property
    def seconds(self) -> float:
        """On one core, without the start, compilation and the usual figures."""
        work, per_value = self.simulator.work, _STORING_SECONDS + _SPELLING_SECONDS * self.csv
        per_point = work.approximation.equation.free_function.seconds + _POINT_SECONDS + per_value * self.samples
        return self.simulating + per_point * self._points + drift_seconds(work)

    @property
    def _batch(self) -> int:
        return min(self.samples, self.simulator.batch_size)

    @cached_property
    def _thread(self) -> float:
        work = self.simulator.work
        solver = worker_bytes(work.approximation, work.columns, work.size + self._points, work.method, work.tolerance)
        return solver + self._batch * (work.path_bytes + 8.0 * self._points * WAITING_BATCHES)

    @cached_property
    def _lattice(self) -> float:
        return lattice_bytes(self.simulator.work.approximation, self.simulator.work.columns)

    @property
    def _kept(self) -> float:
        """Beside the workers. In memory the values are there twice, once as the field."""
        taking = 40.0 * self._batch * self._points + self.samples
        if not self.stored:
            return taking + 16.0 * self.samples * self._points + 100.0 * self._points
        drawn = _DRAWN_BYTES * min(self.samples, MOST_DRAWN) * (self._points == 1)
        return taking + _POINT_BYTES * self._points + _PICTURE_BYTES + drawn

    @property
    def bytes(self) -> float:
        """With one worker, beside Python and its libraries."""
        return self._kept + self._lattice + self._thread

    def check(self, limits: Limits) -> None:
        fewer = "Lower the" if self.stored else "Give out=FOLDER, or lower samples, the"
        limits.check_memory(self.bytes, f"{fewer} observed points or the lattice's nodes")

    def room(self, limits: Limits) -> Room:
        return Room(limits.spare_bytes - self._kept - self._lattice, self._thread, PROCESS_BYTES + self._lattice)

    @cached_property
    def disk(self) -> dict[str, float]:
        """The bytes of the large files."""
        points = self.simulator.work.observation
        row = _width(points.times) + points.places.shape[1] * _width(points.places.ravel())
        sizes = {"field.nc": 8.0 * len(points) + 4, "store": 8.0 * len(points) + 8}
        sizes |= {"path.csv": len(points) * (row + len(str(self.samples)) + _DIGITS)} if self.csv else {}
        return {name: self.samples * size for name, size in sizes.items()}

    def check_disk(self, folder: Path) -> None:
        """Files are replaced only once their successors are whole, so only the stored paths count as there."""
        needed = sum(self.disk.values()) - sum(file.stat().st_size for file in folder.glob("store/*.npz"))
        free = shutil.disk_usage(next(place for place in (folder, *folder.absolute().parents) if place.exists())).free
        if needed > free > 0:  # some network disks report 0
            raise InputError(
                f"This needs about {needed / 1e9:,.1f} GB in {folder}, where {free / 1e9:,.1f} GB are free. "
                f"{'Give csv=false, lower' if self.csv else 'Lower'} samples, or choose another out."
            )


def _width(values: Floats) -> float:
    """The mean length of a cell, from a few hundred."""
    some = values[:: len(values) // 211 + 1].tolist()
    return sum(len(repr(value)) + 1 for value in some) / (len(some) or 1)
