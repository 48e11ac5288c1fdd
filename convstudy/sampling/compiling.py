"""The one way this package calls numba. Import it only from modules that load when work starts."""

from collections.abc import Callable
from typing import Any

import numba


def jit(*signature: Any, cache: bool = True, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `numba.njit(...)`, always written with brackets: `@jit()`, `@jit(signature, fastmath=True)`.

    The code releases the GIL and divides as NumPy does. It is cached on disk where a cache folder is writable;
    pass `cache=False` for closures.
    """
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", **options}

    def decorate(function: Callable[..., Any]) -> Any:
        return numba.njit(*signature, **{**settings, "cache": cache and _can_cache(function)})(function)

    return decorate


def _can_cache(function: Callable[..., Any]) -> bool:
    """numba looks for a writable folder as soon as caching is asked for, before it compiles anything."""
    try:
        numba.njit(cache=True)(function)
    except RuntimeError:
        return False
    return True
