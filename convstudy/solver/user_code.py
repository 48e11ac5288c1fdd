"""Compiling users' kernels and σ: once per process, and only if the compiled code gives what Python gives."""

import threading
import warnings
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar

import cloudpickle
import numpy as np
from numba.core.dispatcher import Dispatcher

from convstudy.model.arrays import Floats
from convstudy.sampling.compiling import jit

T = TypeVar("T")

_MOST_KEPT = 64
_kept: dict[tuple[object, bytes], Any] = {}
_lock = threading.Lock()


def scalar(function: Callable[..., Any]) -> Any:
    """A plain function in a form that compiled code can call."""
    if isinstance(function, Dispatcher):
        return function
    if isinstance(function, FunctionType):
        return jit(cache=False, boundscheck=True)(function)
    return function  # numba knows math.sin, np.tanh and their like as they are


def compile_once(part: object, expected: Floats, build: Callable[[], T], probe: Callable[[T], Floats]) -> T | None:
    """Return `build()`, or None if that fails or its `probe` differs from the `expected` values of the Python code.

    numba freezes the globals that a function reads, so the same function with other values is compiled anew.
    """
    key = (_fingerprint(part), expected.tobytes())
    with _lock:
        if key not in _kept:
            if len(_kept) >= _MOST_KEPT:
                del _kept[next(iter(_kept))]
            # The part is kept too, so that its id is not used again.
            _kept[key] = (_checked(expected, build, probe), part)
        return _kept[key][0]


def _fingerprint(part: object) -> object:
    """Equal for the copies that a worker unpickles, which are different objects each time."""
    try:
        return cloudpickle.dumps(part)
    except Exception:
        return id(part)


def _checked(expected: Floats, build: Callable[[], T], probe: Callable[[T], Floats]) -> T | None:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            result = build()
            found = probe(result)
    except Exception:  # numba refuses code with errors of many kinds; the NumPy path will raise any real one
        return None
    finite = np.isfinite(expected)
    scale = np.median(np.abs(expected[finite])) if finite.any() else 0.0
    return result if np.allclose(found[finite], expected[finite], rtol=1e-9, atol=1e-12 * scale + 1e-300) else None
