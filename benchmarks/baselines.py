"""What the solver is measured against. Each gives Y(1, 0) for the heat kernel in d = 1, σ = tanh and Y0 = 1.

They take one level's atoms, with sorted and distinct times below 1.
"""

import ctypes
import math
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numba
import numpy as np

from convstudy.numerics.arrays import Floats

C_FLAGS = ("-O3", "-march=native", "-ffast-math")


def numpy_rows(t: Floats, x: Floats, z: Floats) -> float:
    """The paper's algorithm, row by row."""
    weights = np.empty(len(t))

    def value(count: int, now: float, here: float) -> float:
        lag = now - t[:count]
        row = np.exp(-((here - x[:count]) ** 2) / (4 * lag)) / np.sqrt(4 * np.pi * lag)
        return 1.0 + float(row @ weights[:count])

    for i in range(len(t)):
        weights[i] = z[i] * math.tanh(value(i, t[i], x[i]))
    return value(len(t), 1.0, 0.0)


@numba.njit(fastmath=True)
def scalar_loop(t: Floats, x: Floats, z: Floats) -> float:
    """The loop that one would write first in numba; the call to exp keeps it scalar."""
    n = len(t)
    weights, y = np.empty(n), 1.0
    for i in range(n + 1):
        now, here = (t[i], x[i]) if i < n else (1.0, 0.0)
        y = 1.0
        for j in range(i):
            lag = now - t[j]
            y += weights[j] * math.exp(-((here - x[j]) ** 2) / (4 * lag)) / math.sqrt(4 * math.pi * lag)
        if i < n:
            weights[i] = z[i] * math.tanh(y)
    return y


def c_loop() -> Callable[[Floats, Floats, Floats], float] | None:
    """The same loop in C with libmvec's vector exp, or None without gcc and libmvec."""
    with tempfile.TemporaryDirectory() as folder:
        source, built, shared = Path(__file__).with_name("loop.c"), f"{folder}/loop.o", f"{folder}/loop.so"
        try:
            subprocess.run(["gcc", *C_FLAGS, "-fPIC", "-c", source, "-o", built], check=True, capture_output=True)
            # Linked without -ffast-math, which would make the whole process flush tiny numbers to zero.
            subprocess.run(["gcc", "-shared", built, "-o", shared, "-lmvec", "-lm"], check=True, capture_output=True)
        except (OSError, subprocess.CalledProcessError):
            return None
        if b"_ZGV" not in Path(built).read_bytes():  # the prefix of libmvec's functions
            return None
        solve = ctypes.CDLL(shared).solve
    solve.argtypes = [ctypes.c_long, *[np.ctypeslib.ndpointer(np.float64, flags="C")] * 4]
    solve.restype = ctypes.c_double
    return lambda t, x, z: solve(len(t), t, x, z, np.empty(len(t)))
