"""Checking that stored paths come out the same today. The identity cannot see a file that a user's function reads."""

import math
from pathlib import Path

import numpy as np

from convstudy.refusal import InputError
from convstudy.storage.batches import PILOT, Batch, span

ROUNDING = 1e-8
"""The share of a path's largest value by which another processor or library may move its values."""

_MOST_PATHS = 8
_COUNTED_VALUES = 1000
_ERROR_OF = {"difference": "uncertainty", "correction": "noise"}
_ERROR_MARGIN = 10.0


class ChangedPaths(InputError):
    """A stored path differs from the same path as it is computed now."""


class Recheck:
    """Picks a few consecutive paths from the batches that it sees, at most `batch_size`, and compares them."""

    def __init__(self, batch_size: int = _MOST_PATHS) -> None:
        self._count = min(batch_size, _MOST_PATHS)
        self._stored: Batch = {}
        self._variety = 0

    @property
    def paths(self) -> range:
        """Those to compute again. There are none if no batch was seen."""
        return span(self._stored) if self._stored else range(0)

    def see(self, batch: Batch) -> None:
        """Keep the paths with the most distinct values, starting where two neighbours differ.

        A path that no jump reaches shows nothing of the kernel or σ. All such paths are alike, so of two that differ
        at most one is such a path. A study goes by its differences, in which a random Y0 cancels.
        """
        keys = ["difference"] if "difference" in batch else [key for key in batch if batch[key].dtype.kind == "f"]
        values = np.hstack([_rows(batch[key]) for key in keys])
        changes = np.flatnonzero((values[1:] != values[:-1]).any(axis=1))
        first = int(changes[0]) if len(changes) else 0
        rows = slice(first, first + self._count)
        variety = len(np.unique(values[rows, :: 1 + values.shape[1] // _COUNTED_VALUES]))
        if variety > self._variety or not self._stored:
            self._stored, self._variety = {key: array[rows].copy() for key, array in batch.items()}, variety

    def compare(self, again: Batch, folder: Path) -> None:
        """Refuse `folder` if these paths differ beyond rounding."""
        stored, differs = self._stored, np.zeros(len(self.paths), dtype=bool)
        for key in (stored.keys() & again.keys()) - set(_ERROR_OF.values()):
            differs |= _differs(stored, again, key)
        if differs.any():
            index = int(stored["path"][differs][0])
            name = "block of paths" if "sums" in stored else "pilot path" if index >= PILOT else "path"
            raise ChangedPaths(
                f"out={folder} holds a {name} (number {index % PILOT}) that comes out differently when it is computed "
                "again. The keys are the same, so something else has changed: a file or library that your own "
                "functions use, or the version of convstudy. Undo that, or choose another out. This folder is left as "
                "it is, and `convstudy.load` still reads it."
            )


def _rows(values: np.ndarray) -> np.ndarray:
    return values.reshape(len(values), math.prod(values.shape[1:]))


@np.errstate(all="ignore")
def _differs(stored: Batch, again: Batch, key: str) -> np.ndarray:
    """Say for each path whether an array has moved by more than rounding and its stored numerical error."""
    old, new = _rows(stored[key]), _rows(again[key])
    if old.shape != new.shape:
        return np.ones(len(old), dtype=bool)
    if old.dtype.kind != "f":
        return (old != new).any(axis=1)
    allowed = ROUNDING * np.abs(old).max(axis=1, keepdims=True, initial=0.0, where=np.isfinite(old))
    if key in _ERROR_OF:
        allowed = allowed + _ERROR_MARGIN * np.nan_to_num(_rows(stored[_ERROR_OF[key]]))
    both_overflow = ~np.isfinite(old) & ~np.isfinite(new)
    return ~(both_overflow | (np.abs(new - old) <= allowed)).all(axis=1)
