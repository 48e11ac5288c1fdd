"""The time and the memory of a run's paths, whether it is a study, a simulation or an estimate."""

import math
from dataclasses import dataclass

from convstudy.run.room import Room
from convstudy.run.work import Work
from convstudy.run.worker import WAITING_BATCHES

PROCESS_BYTES = 3e8  # Python and the libraries in a worker's process, which draws no figures


@dataclass(frozen=True, eq=False)
class Cost:
    """The cost of `paths` paths of this `work`, which take `path_seconds` each and come in batches of `at_once`.

    The run holds `kept` bytes outside its workers, and `fitting` more bytes for its tables and figures at the end.
    """

    work: Work
    paths: int
    path_seconds: float
    at_once: int
    kept: float = 0.0
    fitting: float = 0.0

    @property
    def simulating(self) -> float:
        """Seconds on one core for all paths."""
        return self.paths * self.path_seconds + math.ceil(self.paths / self.at_once) * self.work.effort.overhead

    @property
    def _per_worker(self) -> float:
        waiting = 8.0 * len(self.work.points) * len(self.work.columns) * WAITING_BATCHES
        return self.work.worker_bytes + self.at_once * (self.work.path_bytes + waiting)

    @property
    def bytes(self) -> float:
        """The run's memory with one worker, not counting Python and its libraries."""
        return self.kept + self.work.lattice_bytes + self._per_worker + self.fitting

    @property
    def memory(self) -> float:
        return self.work.problem.limits.held_bytes + self.bytes

    def check(self, remedy: str) -> None:
        """Refuse a run that is past `limits.memory` even with one worker."""
        self.work.problem.limits.check_memory(self.bytes, remedy)

    @property
    def room(self) -> Room:
        """The memory left for the workers, and what each thread and each process needs."""
        left = self.work.problem.limits.spare_bytes - self.kept - self.work.lattice_bytes
        return Room(left, self._per_worker, PROCESS_BYTES + self.work.lattice_bytes)
