"""How large an initial condition gets: over all of space, and around the points at which it is smoothed."""

import contextlib
import functools
import math
from collections.abc import Callable

import numpy as np

from convstudy.model.arrays import Floats
from convstudy.model.refusal import InputError

_RADII = np.append(np.linspace(0.03, 1, 8), np.geomspace(1.1, 1e8, 200))
_BEYOND = np.arange(36.0)  # deviations, after which the normal density outweighs any float
_LARGEST = np.finfo(float).max


class Growth:
    """|u| on rays in all directions, for a `function` u that takes places (n, dim)."""

    def __init__(self, function: Callable[[Floats], Floats], dim: int) -> None:
        self._function, self._dim, self._rays = function, dim, _rays(dim)

    @functools.cached_property
    def _extremes(self) -> tuple[float, float]:
        """The largest |u| within 1 of the origin, and anywhere."""
        sizes = self._sizes(np.zeros((1, self._dim)), _RADII[None])[0]
        return float(sizes[_RADII <= 1].max()), float(sizes.max())

    @property
    def tame(self) -> bool:
        """Whether u is nowhere so large that the normal density's far tail could matter."""
        near, anywhere = self._extremes
        return anywhere <= 100 * max(near, 1.0)

    @property
    def unit(self) -> float:
        """The size against which an error counts where u is 0 or nearly so."""
        near, anywhere = self._extremes
        return anywhere if anywhere <= 1e12 else min(near, 1.0) or 1.0

    def near(self, deviation: Floats, places: Floats) -> Floats:
        """The mean of |u| within a deviation of each place."""
        return self._sizes(places, deviation[:, None] * [0.37, 0.91]).mean(axis=(1, 2))

    def beyond(self, deviation: Floats, places: Floats, reach: Floats) -> Floats:
        """Roughly E |u(x + deviation·Z)| over |Z| > reach, and rather too much than too little."""
        r, dim = reach[:, None] + _BEYOND, self._dim
        sizes = (self._sizes(places, deviation[:, None] * r) / len(self._rays)).sum(axis=2)
        sizes[:, :-1] = np.maximum(sizes[:, :-1], sizes[:, 1:])  # u may step up just after a sample
        log_density = (dim - 1) * np.log(r) - r * r / 2 - (dim / 2 - 1) * math.log(2) - math.lgamma(dim / 2)
        return np.exp(np.log(np.minimum(sizes, _LARGEST)) + log_density).sum(axis=1) / 2

    def _sizes(self, places: Floats, distances: Floats) -> Floats:
        """|u| by place, distance and ray. Far out u need not be defined, and then counts as 0."""
        points = places[:, None, None] + distances[:, :, None, None] * self._rays
        values = np.zeros(points.shape[:-1])
        try:
            values[:] = self._function(points.reshape(-1, self._dim)).reshape(values.shape)
        except InputError:
            for k, around in enumerate(points):
                with contextlib.suppress(InputError):
                    for j, ring in enumerate(around):
                        values[k, j] = self._function(ring)
        return np.nan_to_num(np.abs(values))


def _rays(dim: int) -> Floats:
    """Unit vectors, evenly spread."""
    if dim == 1:
        return np.array([[1.0], [-1.0]])
    if dim == 2:
        angle = 2 * math.pi * (np.arange(32) + 0.1) / 32
        return np.column_stack([np.cos(angle), np.sin(angle)])
    height, turn = np.linspace(-1, 1, 257)[1::2], math.pi * (3 - math.sqrt(5)) * np.arange(128)
    return np.column_stack([np.sqrt(1 - height**2) * np.cos(turn), np.sqrt(1 - height**2) * np.sin(turn), height])
