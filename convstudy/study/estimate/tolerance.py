"""How narrow an estimate's intervals must be: an absolute and a relative tolerance, for all quantities or for each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError, number

GivenTolerance = float | Sequence[float] | None
_Entries = float | tuple[float, ...] | None

_DEFAULT = 0.01
_LEAST = 1e-70  # the fourth powers of such deviations are still floats


@dataclass(frozen=True, eq=False)
class Tolerance:
    """An interval's half-width must be at most max(absolute, relative·|mean|). One that is None counts as 0.

    A tuple has an entry for each quantity, and `widths` is the number of each quantity's outputs.
    """

    absolute: _Entries
    relative: _Entries
    widths: tuple[int, ...]

    @classmethod
    def checked(cls, absolute: GivenTolerance, relative: GivenTolerance, firsts: list[int]) -> "Tolerance":
        """Check what a user gave, for one output of each quantity.

        The k-th listed quantity is first listed at `firsts[k]`. One that is repeated takes the least of its entries.
        """
        if absolute is None and relative is None:
            absolute = _DEFAULT
        tolerance = cls(
            _entries("tolerance", absolute, firsts, may_be_zero=relative is not None),
            _entries("relative_tolerance", relative, firsts, may_be_zero=absolute is not None),
            (1,) * len(set(firsts)),
        )
        if np.max(tolerance.relative or 0.0) >= 1:
            raise InputError(
                f"relative_tolerance must be below 1, got {_typed(tolerance.relative)}. "
                "It is a share of the mean: write 0.02 for 2%."
            )
        if (least := tolerance.of(np.ones(len(tolerance.widths))).min()) == 0:
            raise InputError(f"{tolerance} leaves a quantity no room. One of its two tolerances must be above 0.")
        if least < _LEAST:
            raise InputError(
                f"{tolerance} is out of reach. Give at least {_LEAST:g}, and scale the quantity up if it is that small."
            )
        return tolerance

    def of(self, sizes: Floats) -> Floats:
        """The largest half-width for each output, given the sizes |mean|. A size that is NaN counts as 0."""
        absolute, relative = (
            np.broadcast_to(each or 0.0, len(self.widths)).repeat(self.widths)
            for each in (self.absolute, self.relative)
        )
        return np.asarray(np.maximum(absolute, relative * np.nan_to_num(sizes)))

    @property
    def is_relative(self) -> bool:
        """Whether any half-width depends on its mean."""
        return bool(np.any(self.relative))

    def scaled(self, factor: float) -> "Tolerance":
        """The tolerance that allows `factor` times the half-widths."""
        return replace(self, absolute=_times(self.absolute, factor), relative=_times(self.relative, factor))

    @property
    def config(self) -> dict[str, Any]:
        """The keys that are given."""
        keys = {"tolerance": self.absolute, "relative_tolerance": self.relative}
        return {key: list(it) if isinstance(it, tuple) else it for key, it in keys.items() if it is not None}

    def __str__(self) -> str:
        return " ".join(typed_tolerances(self.config))


def typed_tolerances(config: Mapping[str, Any]) -> list[str]:
    """The tolerances in an estimate's config, each as it is typed."""
    return [f"{key}={_typed(config[key])}" for key in ("tolerance", "relative_tolerance") if key in config]


def _entries(key: str, given: Any, firsts: list[int], may_be_zero: bool) -> _Entries:
    def checked(value: object) -> float:
        return number(key, value, at_least=0) if may_be_zero else number(key, value, above=0)

    if given is None:
        return None
    if not isinstance(given, list | tuple) and np.ndim(given) == 0:
        return checked(given)
    if len(given) != len(firsts):
        raise InputError(
            f"{key} must have one entry for each quantity, which makes {len(firsts)}, got {len(given)}. "
            "Or give one number for all."
        )
    entries = np.array([checked(value) for value in given])
    return tuple(float(entries[np.equal(firsts, first)].min()) for first in dict.fromkeys(firsts))


def _times(entries: _Entries, factor: float) -> _Entries:
    if isinstance(entries, tuple):
        return tuple(factor * entry for entry in entries)
    return None if entries is None else factor * entries


def _typed(entries: Any) -> str:
    return f"[{','.join(map(_typed, entries))}]" if isinstance(entries, list | tuple) else f"{entries:g}"
