"""Refusing values so large or so small that their powers leave the range of floats."""

import contextlib
import math
from collections.abc import Iterator

from convstudy.model.equation import Equation
from convstudy.refusal import InputError

_ORDINARY = 30  # a value within this many powers of ten from 1 is not blamed


@contextlib.contextmanager
def within_floats(equation: Equation, **levels: object) -> Iterator[None]:
    """If arithmetic fails in the block, blame the most extreme key. If none is extreme, it is a bug, and is raised."""
    try:
        yield
    except InputError:
        raise
    except (ArithmeticError, ValueError) as error:
        parts = {f"{name}.": part for name, part in (vars(equation) | levels).items()} | {"": equation}
        sizes = [
            (abs(math.log10(abs(value))), prefix + name, value)
            for prefix, part in parts.items()
            for name, given in getattr(part, "__dict__", {}).items()
            for value in (given if isinstance(given, tuple) else [given])
            if name in getattr(part, "__dataclass_fields__", ()) and isinstance(value, float) and value
        ]
        size, key, value = max(sizes, default=(0.0, "", 0.0))
        if size <= _ORDINARY:
            raise
        raise InputError(
            f"{key}={value:g} is too {'large' if abs(value) > 1 else 'small'}: its powers leave the range of floats. "
            "Choose units in which it is nearer to 1."
        ) from error
