"""Compiling functions with numba, and keeping their machine code on disk.

Importing numba is slow, so import this only from modules that load when work starts.
"""

import contextlib
import functools
import hashlib
import sys
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future, wait
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar

import cloudpickle
import llvmlite.binding
import numba
import numpy as np
from numba import types
from numba.extending import is_jitted, typeof_impl

from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError


def require_jit() -> None:
    """Refuse to run with numba switched off, since the compiled loops use instructions that Python lacks."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise InputError("NUMBA_DISABLE_JIT is set, but paths can only be computed by compiled code. Unset it.")


require_jit()


def jit(*signature: Any, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like `numba.njit(...)`, always written with brackets: `@jit()`, `@jit(signature, fastmath=True)`.

    The code releases the GIL and divides as NumPy does. It is not cached on disk, so it may be a user's closure.
    """
    return numba.njit(*signature, nogil=True, error_model="numpy", **options)


def compiled(*signature: Any, passed_on: bool = False, **options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`jit` for this package's own functions. They must not allocate, because they skip numba's reference counting.

    One without a signature is for compiled callers only. One with a signature is compiled, or loaded from disk, when
    Python first uses it. If it is `passed_on`, its `pointer` can be an argument of other compiled functions.
    """
    # Counting references would double the time for paths of up to 100 atoms. Wrappers that nobody calls would only
    # slow down compilation. Unless fastmath is switched off, a function inherits it from its first caller.
    defaults = {
        "_nrt": False,
        "no_cpython_wrapper": not signature,
        "no_cfunc_wrapper": not passed_on,
        "fastmath": False,
    }
    if not signature:
        return jit(**defaults | options)
    return lambda function: _OnDemand(function, signature[0], defaults | options)


@functools.cache
def compile_source(source: str, signature: Any, **names: Any) -> Any:
    """Compile the function `generated` that the source defines. It may use the given `names`."""
    defined = {**names, "__name__": __name__}
    exec(compile(source, __file__, "exec"), defined)  # numba caches only functions that name a file as their own
    defined["generated"].__qualname__ += "_" + _digest(source.encode())
    return pointer(compiled(signature, passed_on=True, forceinline=True)(defined["generated"]))


def declare_tuple(kind: type, *fields: Any) -> Any:
    """numba's type for a NamedTuple class whose fields have these types.

    numba then takes every instance to have it, and does not inspect the fields. That saves much time for functions.
    """
    declared = types.NamedTuple(fields, kind)
    typeof_impl.register(kind)(lambda value, context: declared)
    return declared


@functools.cache
def pointer(function: Any) -> Any:
    """A `passed_on` function as an argument for another. Passed as it is, numba would look it up on every call."""
    return types.CompileResultWAP(*function.dispatcher.overloads.values())


class _OnDemand:
    """A function that is compiled for one signature when it is first used, and cached on disk if that is possible."""

    def __init__(self, function: Callable[..., Any], signature: Any, options: dict[str, Any]) -> None:
        self._function, self._signature, self._options = function, signature, options
        self._dispatcher: Any = None
        self._lock = threading.Lock()
        # numba names its cache files after the function, and checks only that function's own file for changes.
        closure = [cell.cell_contents for cell in function.__closure__ or ()]
        self._key = _digest(_BUILD, repr([function.__module__, function.__qualname__, closure]).encode())
        function.__qualname__ = f"{function.__name__}_{self._key}"

    @property
    def dispatcher(self) -> Any:
        with self._lock:
            if self._dispatcher is None:
                try:
                    self._dispatcher = self._through_cache()
                except (OSError, RuntimeError):  # the disk is full, or numba finds no folder that it can write to
                    self._dispatcher = jit(self._signature, **self._options)(self._function)
        return self._dispatcher

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    def _through_cache(self) -> Any:
        """numba runs whatever its files hold, so they are deleted unless they still match their checksum."""
        folder = Path(jit(cache=True)(self._function).stats.cache_path)
        checksum = folder / f"{self._key}.checksum"

        def files() -> list[Path]:
            return sorted(folder.glob(f"*{self._key}*.nb[ic]"))

        def present_checksum() -> bytes:
            return _digest(*map(Path.read_bytes, files())).encode()

        if not (checksum.exists() and checksum.read_bytes() == present_checksum()):
            for file in files():
                file.unlink(missing_ok=True)
        dispatcher = jit(self._signature, cache=True, **self._options)(self._function)
        if dispatcher.stats.cache_misses:
            checksum.write_bytes(present_checksum())
        return dispatcher


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:20]


def _build() -> bytes:
    """All that machine code depends on: the source files with compiled code, the compiler and the processor.

    numba's writers take no lock, so two processors that shared a file name could each be given the other's code.
    """
    sources = map(Path.read_bytes, sorted(Path(__file__).parents[1].rglob("*.py")))
    relevant = [source for source in sources if b"numerics.compiling" in source or b"PROGRAM_NAMES" in source]
    settings = [getattr(numba.config, name) for name in ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")]
    machine = [sys.version, numba.__version__, *settings, llvmlite.binding.get_host_cpu_name()]
    with contextlib.suppress(RuntimeError):  # LLVM cannot list them on every system
        machine.append(llvmlite.binding.get_host_cpu_features().flatten())
    return _digest(*relevant, repr(machine).encode()).encode()


_BUILD = _build()

T = TypeVar("T")

_MOST_KEPT = 64
_kept: dict[tuple[object, bytes], Any] = {}
_lock = threading.Lock()


def scalar(function: Callable[..., Any]) -> Any:
    """A plain function in a form that compiled code can call."""
    if is_jitted(function):
        return function
    if isinstance(function, FunctionType):
        return jit(boundscheck=True)(function)
    return function  # numba knows math.sin, np.tanh and their like as they are


def compile_once(part: object, expected: Floats, build: Callable[[], T], probe: Callable[[T], Floats]) -> T | None:
    """Compile a user's kernel or σ, the `part`, by calling `build`, and remember the result.

    Returns None if that fails, or if the result's `probe` differs from the `expected` values of the Python code.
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
    """A key that is equal for all copies of `part`. A worker unpickles a new copy for each batch."""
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
