"""Turns a Python function that uses only arithmetic and NumPy's ufuncs into a tree, by running it on symbols.

A tree compiles to vectorised code that is cached on disk, which the function itself does not.
"""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np

from convstudy.formulas.python_functions import takes
from convstudy.formulas.tree import COMPARISONS, ON_ARRAYS, Node, apply, numeral, variable

_OPERATIONS = {function: name for name, function in ON_ARRAYS.items()}
_MOST_STEPS = 500  # a longer function has a loop, which is better left one


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, node: Node) -> None:
        self.node = node

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        of_conditions = all(isinstance(each, _Condition) for each in inputs)
        if method != "__call__" or options or ufunc not in _OPERATIONS or (of_conditions and ufunc is not np.multiply):
            return NotImplemented
        kind = _Condition if of_conditions or _OPERATIONS[ufunc] in COMPARISONS else _Symbol
        return kind(apply(_OPERATIONS[ufunc], *map(_node, inputs)))

    def __bool__(self) -> bool:
        raise TypeError("A symbol has no value to branch on.")


class _Condition(_Symbol):
    """A comparison's result. Two may only be multiplied: NumPy adds them by "or", but a formula as numbers."""


def _node(value: Any) -> Node:
    if isinstance(value, _Symbol):
        return value.node
    if not isinstance(value, Real):
        raise TypeError("A formula has only real numbers.")
    return numeral(float(value))


def traced(function: Callable[..., Any], *names: str) -> Node | None:
    """The function of the variables with these names; None if it branches on one, or uses anything else."""
    try:
        tree = _node(function(*(_Symbol(variable(name)) for name in names)))
        return tree if len(tree.steps) <= _MOST_STEPS else None
    except Exception:  # a user's function may fail on symbols in any way; its calls on numbers raise any real error
        return None


def traced_kernel(function: Callable[..., Any], dim: int) -> Node | None:
    """G(t, x, s, y) in t, s, x1… and y1…. In d = 1 its places are numbers, and in d = 0 it may take none."""

    def of_coordinates(t: _Symbol, s: _Symbol, *coordinates: _Symbol) -> Any:
        if dim == 0 and takes(function, 2):
            return function(t, s)
        x, y = coordinates if dim == 1 else np.array(coordinates, dtype=object).reshape(2, dim)
        return function(t, x, s, y)

    return traced(of_coordinates, "t", "s", *(f"{letter}{k + 1}" for letter in "xy" for k in range(dim)))
