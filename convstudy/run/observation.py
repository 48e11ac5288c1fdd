"""The points (t, x) at which a solution is observed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from convstudy.formulas.numerals import Span, read_observed
from convstudy.model.domain import BALL, Domain
from convstudy.numerics.arrays import Floats, real_array
from convstudy.refusal import Inadmissible, InputError
from convstudy.run.limits import Limits

Observed = float | str | Sequence[float] | Sequence[Sequence[float]] | np.ndarray | None
_MOST_TELLING = 128
_FEWER = "Give fewer in observe.t and observe.x"


@dataclass(frozen=True, eq=False)
class Observation:
    """All pairs of `times` (k,) and `places` (j, d), with the place running fastest."""

    times: Floats
    places: Floats

    @property
    def t(self) -> Floats:
        return np.repeat(self.times, len(self.places))

    @property
    def x(self) -> Floats:
        return np.tile(self.places, (len(self.times), 1))

    def __len__(self) -> int:
        return len(self.times) * len(self.places)

    def extent(self, domain: Domain) -> float:
        """The largest norm of a place, in the norm whose ball is the domain."""
        return float(np.linalg.norm(self.places - domain.centre, domain.order, axis=1).max())

    def spelled(self, domain: Domain) -> list[Any] | None:
        """The places as a value of `observe.x`. For d > 1 it is flat only if the other coordinates and centre are 0."""
        if not (dim := self.places.shape[1]):
            return None
        is_flat = dim == 1 or not (domain.centre or self.places[:, 1:].any())
        return list((self.places[:, 0] if is_flat else self.places).tolist())

    def config(self, domain: Domain) -> dict[str, Any]:
        """The section `observe` of a stored config."""
        return {"observe": {"t": self.times.tolist(), "x": self.spelled(domain) or "auto"}}

    def telling_places(self, domain: Domain) -> Floats:
        """All places if they are few, and else those where the kernel's mass outside the domain should be largest.

        These are the first, the outermost by the domain's norm, by distance and on each axis, and some evenly between.
        A fixed domain cuts nothing off, and gets only the place nearest to its centre.
        """
        if domain.fixed:
            return self.places[[domain.norm(self.places).argmin()]]
        if len(self.places) <= _MOST_TELLING:
            return self.places
        by_norm, by_distance = (np.linalg.norm(self.places, order, axis=1).argsort() for order in (domain.order, 2))
        between = np.linspace(0, len(self.places) - 1, _MOST_TELLING // 4).astype(int)
        ends = [*by_norm[-8:], *by_distance[-8:], *self.places.argmin(axis=0), *self.places.argmax(axis=0)]
        return self.places[np.unique([*between, *by_norm[between], *ends])]


def observe(t: Any, x: Any, dim: int, horizon: float, limits: Limits, domain: Domain = BALL) -> Observation:
    """Read `observe.t` and `observe.x`. A flat list of places runs through the centre along the first axis.

    A string is parsed as on the command line, such as "linspace(0,1,11)".
    """
    t, x = _spelled_out({"observe.t": t, "observe.x": x}, dim, limits)
    times = np.atleast_1d(_numbers("observe.t", horizon if t is None else t))
    if times.ndim > 1:
        raise InputError("observe.t must be a number or a flat list, such as [0.5,1].")
    if times.min() < 0 or times.max() > horizon * (1 + 1e-12):
        raise InputError(
            f"observe.t must lie between 0 and horizon={horizon:g}, got {times.min():g} to {times.max():g}. "
            "Observe earlier, or raise horizon."
        )
    if not dim:
        if x is not None:
            raise Inadmissible("With dim=0 there is no space, so observe.x would have no effect. Drop it.")
        return Observation(_distinct(np.minimum(times, horizon)), np.empty((1, 0)))
    places = np.atleast_1d(_numbers("observe.x", domain.centre if x is None else x))
    if places.ndim == 1:
        places = np.pad(places[:, None], ((0, 0), (0, dim - 1)), constant_values=domain.centre)
    if places.shape[1:] != (dim,):
        raise InputError(
            f"Each place in observe.x needs dim={dim} coordinates, got an array of shape {places.shape}. "
            "A flat list gives places on the first axis."
        )
    domain.check_places(places, "observe.x")
    limits.check("points", len(times) * len(places), "observed points", _FEWER)
    return Observation(_distinct(np.minimum(times, horizon)), _distinct(places))


def _spelled_out(given: dict[str, Any], dim: int, limits: Limits) -> list[Any]:
    """Parse strings into numbers. A grid of points is checked against `limits.points` before it is allocated."""
    values = [
        (None if it == "auto" else read_observed(key, it)) if isinstance(it, str) else it for key, it in given.items()
    ]
    count = math.prod(it.size(dim) if isinstance(it, Span) else len(it) if isinstance(it, list) else 1 for it in values)
    limits.check("points", min(count, 1e300), "observed points", _FEWER)
    return [it.values(dim) if isinstance(it, Span) else it for it in values]


def _numbers(key: str, value: Any) -> Floats:
    array = real_array(key, value)
    if array.size == 0 or not np.isfinite(array).all():
        raise InputError(f"{key} must hold at least one number, and only finite ones, got {value!r}.")
    return array + 0.0  # −0 and 0 are one place


def _distinct(rows: Floats) -> Floats:
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])]


def even_times(last: float, mesh: float | None, steps: int) -> Floats:
    """Evenly spaced times from 0 to `last`, in at most `steps` steps, each a multiple of the mesh."""
    if mesh is not None:
        steps = max(count for count in range(1, steps + 1) if round(last / mesh) % count == 0)
    return np.linspace(0, last, steps + 1)
