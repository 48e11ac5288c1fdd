"""Levels of approximation: the smallest jump, the terms of a series, the radius, the mesh, the past and the grid.

A `Level` is one approximation. `Levels` is what the user says about all those of a study.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from convstudy.formulas.expression import Expression, constant
from convstudy.formulas.numerals import is_list, read_numbers
from convstudy.refusal import InputError, choice, integer, number

Spec = float | str | Sequence[float] | np.ndarray | None
GRID_KEYS = ("cells", "steps")


@dataclass(frozen=True)
class Level:
    """One approximation. What is left at None is chosen to suit the equation, or is not used.

    Parameters
    ----------
    eps : float or None
        For truncation, the size below which jumps are dropped.
    n : float or None
        For a series, the terms per unit volume.
    radius : float or None
        The radius of the domain. There is none with a boundary, or without space.
    mesh : float or None
        The time step for a drift, a reaction or a Gaussian part. If it is given, it is used also where none is needed.
    past : float or None
        How far back a stationary solution starts.
    cells : int or None
        For a grid method, the cells or modes on each axis.
    steps : int or None
        For a grid method, the time steps up to the horizon.

    Examples
    --------
    >>> import convstudy as cs
    >>> print(cs.Level(eps=1e-3, radius=2))
    eps=0.001, radius=2
    """

    eps: float | None = None
    n: float | None = None
    radius: float | None = None
    mesh: float | None = None
    past: float | None = None
    cells: float | None = None
    steps: float | None = None

    def __post_init__(self) -> None:
        vars(self).update({key: _value(key, f"A level's {key}", value) for key, value in self.given_keys().items()})

    def __getitem__(self, key: str) -> float:
        """The value of a key that is set."""
        value = getattr(self, key)
        if value is None:
            raise KeyError(key)
        return float(value)

    def given_keys(self) -> dict[str, float]:
        """The keys that are set, with their values."""
        return {key: value for key, value in vars(self).items() if value is not None and key in Level.__match_args__}

    @property
    def start_time(self) -> float:
        """The time at which its noise begins."""
        return -self.past if self.past else 0.0

    def same_region(self, other: "Level") -> bool:
        return (self.radius, self.past) == (other.radius, other.past)

    @property
    def off_grid(self) -> "Level":
        """The level with the same jumps, solved exactly and not by a grid method."""
        return replace(self, cells=None, steps=None)

    @property
    def on_grid(self) -> bool:
        return self.steps is not None

    def __str__(self) -> str:
        return ", ".join(f"{key}={value:.{15 if key in GRID_KEYS else 6}g}" for key, value in self.given_keys().items())


@dataclass(frozen=True)
class CompensatedLevel(Level):
    """A level for which small_jumps=auto chose to put something back. Given again, it gives the same paths."""

    small_jumps: str = "mean"

    def __post_init__(self) -> None:
        super().__post_init__()
        choice("small_jumps", self.small_jumps, ("mean", "gaussian"))

    def __str__(self) -> str:
        return f"{super().__str__()}, small_jumps={self.small_jumps}"


@dataclass(frozen=True)
class Levels:
    """The levels of a study.

    A number is held fixed, a list is varied, and text such as "n**-3" follows `n`, or under a grid method `cells` or
    `steps`. Lists of one length are paired. A list may be text, such as "logspace(-1,-4,4)". What is left at None is
    chosen to suit the equation.

    Parameters
    ----------
    eps : float, list, str or None
        For truncation, the size below which jumps are dropped.
    n : float, list, str or None
        For a series, the terms per unit volume. Also the n that formulas follow.
    radius : float, list, str or None
        The radius of the domain. There is none with a boundary, or without space.
    mesh : float, list, str or None
        The time step for a drift, a reaction or a Gaussian part. If it is given, it is used also where none is needed.
    past : float, list, str or None
        How far back a stationary solution starts.
    cells : int, list, str or None
        For a grid method, the cells or modes on each axis.
    steps : int, list, str or None
        For a grid method, the time steps up to the horizon. By default each lasts about h²/diffusivity.

    Examples
    --------
    >>> import convstudy as cs
    >>> paper = cs.Levels(n=[2, 3, 4], radius="n", eps="n**-3")
    >>> cs.Levels(eps=[0.1, 0.01], radius=2).eps
    (0.1, 0.01)
    """

    eps: Spec = None
    n: Spec = None
    radius: Spec = None
    mesh: Spec = None
    past: Spec = None
    cells: Spec = None
    steps: Spec = None

    def __post_init__(self) -> None:
        vars(self).update({key: _checked(key, spec) for key, spec in vars(self).items()})
        lengths = {key: len(value) for key, value in vars(self).items() if isinstance(value, tuple)}
        if len(set(lengths.values())) > 1:
            told = ", ".join(f"levels.{key} has {length}" for key, length in lengths.items())
            raise InputError(f"Lists of levels are paired, so they need one length: {told}. A number is held fixed.")


def formula(key: str, text: str) -> Expression:
    """The expression in other keys that `levels.<key>` follows."""
    return Expression(text, ("n", *GRID_KEYS), f"levels.{key}")


def _value(key: str, name: str, value: object) -> float:
    if key not in GRID_KEYS:
        return number(name, value, above=0)
    if abs((size := number(name, value)) - round(size)) < 1e-12 * size:  # as from geomspace
        value = round(size)
    return integer(name, value, at_least=2 if key == "cells" else 1, at_most=10**12)


def _checked(key: str, spec: object) -> Spec:
    name = f"levels.{key}"
    if spec is None or (isinstance(spec, str) and spec == "auto"):
        return None
    if isinstance(spec, str) and is_list(spec):
        spec = read_numbers(name, spec)
    if isinstance(spec, str):
        if not (followed := formula(key, spec).names):
            return _value(key, name, constant(spec, name))
        if key in followed:
            raise InputError(f"{name} must be a number or a list, got {spec!r}. The other keys can follow it.")
        return spec
    if isinstance(spec, Sequence) or np.ndim(spec) > 0:  # type: ignore[arg-type]
        values = tuple(_value(key, name, value) for value in spec)  # type: ignore[attr-defined]
        if not values:
            raise InputError(f"{name} is an empty list. Give at least one level, or leave it at auto.")
        return values
    return _value(key, name, spec)
