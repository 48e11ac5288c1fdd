"""A hash of a user's Python function or object, by which a stored run recognises it.

It is the same in every process, and changes when the code changes or a value that the code uses. `joblib.hash` and
`dask.tokenize` would not do, since both miss a changed global variable.
"""

import contextlib
import dataclasses
import functools
import gc
import hashlib
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

_LITERALS = (type(None), bool, int, float, complex, str, bytes, type(Ellipsis))
# NumPy's global generator is left out: SciPy's distributions hold it, and every process seeds it anew.
_GLOBAL_GENERATOR = getattr(np.random.random_sample, "__self__", None)
_NO_MEMBERS = ("_abc_impl", "__annotate__", "__annotate_func__")  # Python 3.14 keeps annotations in a function


def fingerprint(value: object) -> str:
    """Digest code, constants, defaults, captured variables and the globals that the code names, recursively.

    File names, line numbers and comments stay out. So does whatever the code reads from outside Python when it runs.
    """
    return _Hasher().digest(value)[:16]


def is_users_module(name: str | None) -> bool:
    """Tell the user's own code from this package, the standard library and installed libraries."""
    if name is not None and name.partition(".")[0] == "convstudy":
        return False
    module = sys.modules.get(name or "")
    if module is None or name == "__main__":
        return True
    file = getattr(module, "__dict__", {}).get("__file__")
    return isinstance(file, str) and not any(Path(file).is_relative_to(folder) for folder in _library_folders())


@functools.cache
def _library_folders() -> tuple[str, ...]:
    standard = [sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")]
    return (*standard, *site.getsitepackages(), site.getusersitepackages())


class _Hasher:
    """Hashes an object by its type and the hashes of its parts."""

    def __init__(self) -> None:
        # The object is held with its digest, so that its id is not given to another.
        self._seen: dict[int, tuple[object, str]] = {}

    def digest(self, value: object) -> str:
        if type(value) in _LITERALS:
            return _hash(repr(value))
        if id(value) not in self._seen:
            self._seen[id(value)] = (value, "cycle")
            parts = [self.digest(part) for part in self._parts(value)]
            if isinstance(value, set | frozenset):
                parts.sort()
            self._seen[id(value)] = (value, _hash(" ".join([type(value).__name__, *parts])))
        return self._seen[id(value)][1]

    def _parts(self, value: Any) -> list[Any]:
        if type(value) in (list, tuple, set, frozenset):
            return list(value)
        if type(value) in (dict, types.MappingProxyType):
            return list(value.items())
        if type(value) is np.ndarray or isinstance(value, np.generic):
            content = value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest()
            return [str(value.dtype), value.shape, content]
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_consts, value.co_names, value.co_argcount, value.co_kwonlyargcount]
        if isinstance(value, types.FunctionType):
            return list(_function_parts(value))
        if isinstance(value, types.MethodType):
            return [value.__func__, value.__self__]
        if isinstance(value, types.ModuleType):
            return [value.__name__]
        if isinstance(value, type):
            return _class_parts(value)
        return _object_parts(value)


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode("utf-8", "backslashreplace")).hexdigest()


def _function_parts(function: types.FunctionType) -> Iterator[object]:
    """A library's function counts by its name, and the user's own by its code and all that the code refers to."""
    own = is_users_module(function.__globals__.get("__name__"))
    if not own and "<locals>" not in function.__qualname__:
        yield from (function.__module__, function.__qualname__, function.__code__.co_consts, function.__defaults__)
        return
    yield from (function.__code__, function.__defaults__, function.__kwdefaults__, vars(function) if own else None)
    names = sorted(_names(function.__code__))
    reached = [function.__globals__[name] for name in names if own and name in function.__globals__]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # a variable that is not assigned yet
            reached.append(cell.cell_contents)
    # `settings.scale` changes with the attribute, though the module `settings` keeps its name.
    opened = set()
    for value in reached:
        yield value
        if isinstance(value, types.ModuleType) and value not in opened and is_users_module(value.__name__):
            opened.add(value)
            reached.extend(vars(value)[name] for name in names if name in vars(value))


def _names(code: types.CodeType) -> set[str]:
    inner = [_names(constant) for constant in code.co_consts if isinstance(constant, types.CodeType)]
    return set(code.co_names).union(*inner)


def _class_parts(kind: type) -> list[Any]:
    if not is_users_module(kind.__module__):
        return [kind.__module__, kind.__qualname__]
    members = [
        (name, member)
        for name, member in sorted(vars(kind).items())
        if name not in _NO_MEMBERS and (not name.startswith("__") or isinstance(member, types.FunctionType))
    ]
    return [kind.__name__, kind.__bases__, members]


def _object_parts(value: Any) -> list[Any]:
    kind = type(value)
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, np.ufunc):  # one made by np.frompyfunc shows its function only to the garbage collector
        return [value.__name__, *filter(callable, gc.get_referents(value))]
    if value is _GLOBAL_GENERATOR:
        return []
    if not is_users_module(kind.__module__) and hasattr(value, "__wrapped__"):  # compiled, vectorised or cached
        return [kind, value.__wrapped__]
    if dataclasses.is_dataclass(value) and hasattr(value, "__dict__"):
        lazy = {name for name in vars(value) if isinstance(getattr(kind, name, None), functools.cached_property)}
        declared = {field.name for field in dataclasses.fields(value) if field.init}
        kept = vars(value).keys() - lazy if is_users_module(kind.__module__) else declared
        return [kind, [(name, getattr(value, name)) for name in sorted(kept)]]
    try:
        recipe = value.__reduce_ex__(4)
    except Exception:  # open files, locks and the like: only their attributes can matter
        return [kind, getattr(value, "__dict__", None)]
    if isinstance(recipe, str):
        return [getattr(value, "__module__", None), recipe]
    return [kind, *(list(part) if isinstance(part, Iterator) else part for part in recipe)]
