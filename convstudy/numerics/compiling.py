"""The one way this package calls numba. Import it only from modules that load when work starts."""

import contextlib
import functools
import hashlib
import pickle
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import cloudpickle
import numba
import numpy as np
from numba import typeof, types
from numba.core.caching import FunctionCache
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target

from convstudy.numerics.arrays import Floats
from convstudy.numerics.machine_code import with_arguments
from convstudy.refusal import InputError


def require_jit() -> None:
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise InputError("NUMBA_DISABLE_JIT is set, but paths can only be computed by compiled code. Unset it.")


require_jit()


def jit(*signature: Any, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `numba.njit(...)`, always written with brackets: `@jit()`, `@jit(signature, fastmath=True)`.

    The code releases the GIL and divides as NumPy does. It is not cached on disk, so it may be a user's closure.
    """
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", **options}

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher = numba.njit(**settings)(function)
        if signature:
            dispatcher.compile(*signature)
            dispatcher.disable_compile()
        return dispatcher

    return decorate


class _OptionalCache(FunctionCache):
    """A cache that cannot be written or read, as on a full disk, only costs the time to compile again."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._forget()

    def _forget(self) -> None:
        """numba writes the index first, which could then point to the code of an earlier version."""
        with contextlib.suppress(OSError):
            Path(self._cache_file._index_path).unlink()


# Compiled code has the functions that it calls in other files built into it.
_SOURCES = map(Path.read_bytes, sorted(Path(__file__).parents[1].rglob("*.py")))
_COMPILED = (source for source in _SOURCES if b"from numba" in source or b"machine_code" in source)
# numba's writers take no lock, so two processors that shared an index could each be given the other's code.
_PROCESSOR = repr(cpu_target.target_context.codegen().magic_tuple()).encode()
_DIGEST = hashlib.sha256(b"".join([*_COMPILED, _PROCESSOR])).hexdigest()[:8]


def compiled(*signature: Any, passed_on: bool = False, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`jit` for functions that call each other. They allocate nothing, and so skip numba's reference counting.

    One with a signature is compiled for it when it is first used, and cached on disk if a folder is writable. One
    without is for compiled callers only: sparing its Python wrapper shortens compilation. One that is `passed_on` to
    others needs a second wrapper, for `pointer`.

    numba renews a cached function only when its own file changes, but names the cache file after the function, so
    the digest of all files with compiled code, and of the processor, goes into that name.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += f"_{_DIGEST}"
        inner = not signature
        dispatcher = jit(_nrt=False, no_cpython_wrapper=inner, no_cfunc_wrapper=not passed_on, **options)(function)
        if inner:
            return dispatcher
        with contextlib.suppress(RuntimeError, OSError):  # numba finds no folder that it can write to
            dispatcher._cache = _OptionalCache(function)
        return _OnDemand(dispatcher, *signature)

    return decorate


class _OnDemand:
    def __init__(self, dispatcher: Any, signature: Any) -> None:
        self._dispatcher, self._signature, self._is_compiled = dispatcher, signature, False

    @property
    def ready(self) -> Any:
        if not self._is_compiled:
            with global_compiler_lock:
                if not self._is_compiled:
                    self._dispatcher.compile(self._signature)
                    self._dispatcher.disable_compile()
                    self._is_compiled = True
        return self._dispatcher

    def __call__(self, *arguments: Any) -> Any:
        return self.ready(*arguments)


def written(text: str, signature: Any, write: Callable[..., Any]) -> Any:
    """The function whose body `write(context, builder, arguments)` emits. It is cached on disk by the `text`.

    That must say all that the code depends on, apart from this package's source.
    """
    name = "written_" + hashlib.sha256(text.encode()).hexdigest()[:24]
    with _written_lock:
        if name not in _written:

            def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
                result = write(context, builder, arguments)
                return context.get_dummy_value() if result is None else result

            listed = ", ".join(f"a{k}" for k in range(len(signature.args)))
            body = with_arguments("body", len(signature.args), lambda *_: (signature, emit))
            namespace = {"body": body, "__name__": __name__}
            # numba caches a function beside the file that it names as its own.
            exec(compile(f"def {name}({listed}): return body({listed})", __file__, "exec"), namespace)
            _written[name] = compiled(signature, passed_on=True)(namespace[name])
        return _written[name]


_written: dict[str, Any] = {}
_written_lock = threading.Lock()


@functools.cache
def pointer(function: Any) -> Any:
    """A compiled function as an argument for another. Passed as it is, numba would look it up anew on every call."""
    (result,) = function.ready.overloads.values()
    wrapped = types.CompileResultWAP(result)
    vars(wrapped)["_numba_type_"] = typeof(wrapped)
    return wrapped


T = TypeVar("T")

_MOST_KEPT = 64
_kept: dict[tuple[object, bytes], Any] = {}
_lock = threading.Lock()


def scalar(function: Callable[..., Any]) -> Any:
    """A plain function in a form that compiled code can call."""
    if isinstance(function, Dispatcher):
        return function
    if isinstance(function, FunctionType):
        return jit(boundscheck=True)(function)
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


# Fewer pairs than this take a fraction of a second, which is no reason to start a thread.
_MANY_PAIRS = 1e8


def call_interruptibly(pairs: float, function: Callable[..., object], *arguments: Any) -> None:
    """Call a compiled function that visits at most so many pairs.

    Python handles signals only in the main thread, and not while compiled code runs there, so a long call gets a thread
    of its own. An interrupted call cannot be stopped: it runs on until it is done or the process ends.
    """
    if pairs < _MANY_PAIRS or threading.current_thread() is not threading.main_thread():
        function(*arguments)
        return
    outcome: Future[object] = Future()

    def work() -> None:
        try:
            outcome.set_result(function(*arguments))
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, daemon=True).start()  # an executor's thread would hold up the exit
    while not outcome.done():
        wait([outcome], timeout=0.2)  # an endless wait cannot be interrupted on every system
    outcome.result()
