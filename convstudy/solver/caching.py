"""A disk cache for compiled functions that notices changes in the files they call into."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import typeof, types

from convstudy.sampling.compiling import jit

# Compiled code in other files has these files' functions built into it.
_CALLED = ("vector_math.py", "lanes.py", "cells.py", "recursion.py", "grid.py")
_DIGEST = hashlib.sha256(b"".join(Path(__file__).with_name(name).read_bytes() for name in _CALLED)).hexdigest()[:8]

# Sums may be reordered, which lets them vectorise. Unlike fastmath=True, this keeps inf and NaN meaningful.
REORDER = {"reassoc", "contract"}


def compiled(*signature: Any, allocates: bool = False, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`jit` for the solver's functions. Those that allocate nothing skip numba's reference counting.

    Without a signature, a function is for compiled callers only: sparing its Python wrapper shortens compilation.
    numba renews a cached function only when its own file changes, but names the cache file after the function, so
    the digest of the called files goes into that name.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{_DIGEST}"
        inner = not signature
        return jit(*signature, _nrt=allocates, no_cpython_wrapper=inner, no_cfunc_wrapper=inner, **options)(function)

    return decorate


@functools.cache
def pointer(function: Any) -> Any:
    """A compiled function as an argument for another. Passed as it is, numba would look it up anew on every call."""
    (result,) = function.overloads.values()
    wrapped = types.CompileResultWAP(result)
    vars(wrapped)["_numba_type_"] = typeof(wrapped)
    return wrapped
