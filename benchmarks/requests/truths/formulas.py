"""The audit's own formulas, evaluated by NumPy."""

import re
from typing import Any

import numpy as np
from numba import njit

from benchmarks.audit.quadrature import Floats

_NAMES = {name: getattr(np, name) for name in ("abs", "cos", "exp", "log", "pi", "sin", "sqrt", "tanh")}
_NAMES |= {"min": np.minimum, "max": np.maximum}
_END, _PER_UNIT = 64, 256


def evaluate(formula: str | float, **variables: Any) -> Floats:
    values = eval(str(formula).replace("^", "**"), _NAMES | variables)
    return values + np.zeros(np.broadcast(*variables.values()).shape)


def of_difference(formula: str) -> str:
    """A formula in y as the text of a function that applies it to the difference of a path's last two values."""
    text = re.sub(r"\b(cos|exp|tanh)\b", r"np.\1", formula.replace("^", "**"))
    return "lambda y: " + re.sub(r"\by\b", "(y[-1] - y[-2])", text)


def tabulate(formula: str | float) -> Floats:
    """A function of y for `look_up`: its values on [−64, 64], and then its mean slopes to the left and the right."""
    values = evaluate(formula, y=np.linspace(-_END, _END, 2 * _END * _PER_UNIT + 1))
    far = np.array([-1e9, 1e9])
    return np.append(values, evaluate(formula, y=far) / far)


@njit(cache=True, inline="always")
def look_up(table: Floats, y: float) -> float:
    if y <= -_END:
        return table[0] + table[-2] * (y + _END)
    if y >= _END - 1e-9:
        return table[-3] + table[-1] * (y - _END)
    position = (y + _END) * _PER_UNIT
    index = int(position)
    return table[index] + (position - index) * (table[index + 1] - table[index])
