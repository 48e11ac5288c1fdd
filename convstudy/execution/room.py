"""How many workers fit in memory."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Room:
    """The bytes `free` for workers, those that each takes, and those that it takes further in a process of its own."""

    free: float = math.inf
    per_worker: float = 1.0
    per_process: float = 0.0

    def threads(self, wanted: int) -> int:
        return max(1, int(min(wanted, self.free / self.per_worker)))

    def processes(self, wanted: int, threads: int) -> int:
        """How many processes fit beside `threads` threads, whose memory stays with the process that had them."""
        left = self.free - threads * self.per_worker
        return max(0, int(min(wanted, left / (self.per_worker + self.per_process))))
