"""The largest size of a user's function on a space–time region, by a scan and a closer look."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from convstudy.numerics.arrays import Floats


@dataclass(frozen=True)
class Peak:
    """The largest |f| found, and where. It is infinite at a pole, and where f is undefined."""

    size: float
    t: float
    x: tuple[float, ...]

    def where(self) -> str:
        return f"t = {self.t:.4g}, x = {', '.join(f'{round(a, 6) + 0.0:.4g}' for a in self.x)}"


def find_peak(
    function: Callable[[Floats, Floats], Floats], dim: int, start: float, end: float, radius: float, domain: str
) -> Peak:
    """Search start ≤ t ≤ end and ‖x‖ ≤ radius."""
    low, high = np.array([start, *[-radius] * dim]), np.array([end, *[radius] * dim])

    def best(points: Floats) -> tuple[float, Floats]:
        points = np.clip(points, low, high)
        if domain == "ball":
            points[:, 1:] /= np.maximum(np.linalg.norm(points[:, 1:], axis=1, keepdims=True) / radius, 1)
        sizes = np.nan_to_num(np.abs(function(points[:, 0], points[:, 1:])), nan=math.inf, posinf=math.inf)
        worst = np.flatnonzero(sizes == sizes.max())
        return float(sizes.max()), points[worst[np.argmin(np.abs(points[worst]).sum(axis=1))]]

    scatter = np.random.default_rng(0).uniform(-1, 1, (1024, 1 + dim))
    spread = (low + high) / 2 + scatter * (high - low) / 2
    # Formulas tend to break down at round numbers.
    size, point = best(np.vstack([spread, np.round(spread * 2) / 2, np.round(spread), 0 * low, low, high]))
    sizes = [size]
    for zoom in range(1, 15):
        if math.isinf(size):
            break
        size, point = best(np.vstack([point, point + scatter[:256] * (high - low) / 5**zoom]))
        sizes.append(size)
    if len(sizes) > 5 and size > 1.05 * sizes[-5]:
        size = math.inf
    return Peak(size, float(point[0]), tuple(point[1:]))
