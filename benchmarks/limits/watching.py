"""Running a command under a cap on the memory of all its processes."""

import contextlib
import math
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil


@dataclass(frozen=True)
class Watched:
    status: int
    printed: str
    seconds: float
    gigabytes: float


def watched(words: list[str], most_gigabytes: float = 2.0, most_seconds: float = math.inf) -> Watched:
    """Run `convstudy`, and kill it past either cap. Its memory is the sum of its processes' peaks."""
    peaks: dict[int, float] = {}
    with tempfile.TemporaryFile("w+") as log:
        started = time.perf_counter()
        process = psutil.Popen([sys.executable, "-m", "convstudy", *words], stdout=log, stderr=subprocess.STDOUT)
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, OSError, IndexError):  # one of them has just ended
                for each in (process, *process.children(recursive=True)):
                    status = Path(f"/proc/{each.pid}/status").read_text()
                    peaks[each.pid] = 1024e-9 * float(status.split("VmHWM:")[1].split()[0])
            if sum(peaks.values()) > most_gigabytes or time.perf_counter() - started > most_seconds:
                process.kill()
            time.sleep(0.02)
        log.seek(0)
        return Watched(process.returncode, log.read(), time.perf_counter() - started, sum(peaks.values()))
