"""How many workers fit in memory."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Room:
    """A memory budget in bytes: `free` in all, `per_worker` for a thread, and `per_process` more for a process."""

    free: float = math.inf
    per_worker: float = 1.0
    per_process: float = 0.0

    def threads(self, wanted: int) -> int:
        return max(1, int(min(wanted, self.free / self.per_worker)))

    def processes(self, wanted: int, threads: int) -> int:
        """How many processes fit beside `threads` threads, whose memory stays with the process that had them."""
        left = self.free - threads * self.per_worker
        return max(0, int(min(wanted, left / (self.per_worker + self.per_process))))
