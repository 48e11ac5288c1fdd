"""Estimates how much of a formula's integral lies in features that are too narrow for a lattice or samples to see.

Interval arithmetic finds the small boxes that could hold such a feature, and cubature measures a random sample of them.
"""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from convstudy.formulas.integrand import Formula
from convstudy.formulas.tree import Node, apply, names_in
from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.cubature import Effort, TooDetailed, moments

_EFFORT = Effort(nodes=6, tolerance=1e-2, enough=0.1, allowed=0.5, budget=2e5, scan=1)


class Axis(NamedTuple):
    """A variable's range, and the length against which a feature counts as narrow."""

    name: str
    low: float
    high: float
    finest: float


@functools.lru_cache(maxsize=256)
@np.errstate(all="ignore")
def hidden_share(tree: Node, *axes: Axis) -> float:
    """About the share of ∫|tree| over a box that lies in narrow features; 1 if they are too many.

    Where the formula's bounds on a small box exceed what samples in and around it show, cubature finds its mean.
    Boxes with a singularity are left out.
    """
    if not (used := [axis for axis in axes if axis.name in names_in(tree)]):
        return 0.0
    formula = Formula(apply("abs", tree), {axis.name: k for k, axis in enumerate(used)}, len(used))
    (low, high, finest), rng = np.array([axis[1:] for axis in used]).T, np.random.default_rng(0)
    usual = np.nan_to_num(formula(rng.uniform(low, high, (4096, len(used)))), posinf=0.0).mean()
    corners, width, weights = _rough_boxes(formula, low, high, finest, 1e-3 * usual, rng)
    for samples, kept in ((32, 256), (512, 32)):
        points = corners[:, None] + width * rng.uniform(-1, 2, (samples, len(used)))
        values = np.sort(np.nan_to_num(formula(points.reshape(-1, len(used)))).reshape(-1, samples))
        least, most = (
            values[:, samples // 16],
            values[:, -1 - samples // 16],
        )  # quantiles, so that a lucky hit does not count
        bounds = formula.bounds(corners, corners + width)
        excess = np.maximum(bounds.high - most, least - bounds.low)
        rows, weights = _some(np.where(np.isfinite(excess) & (excess > most - least), excess, 0.0), weights, kept, rng)
        if not rows.size:
            return 0.0
        corners, least, most = corners[rows], least[rows], most[rows]
    try:
        means = moments(formula, corners, corners + width, 1, _EFFORT, usual).means.ravel()
    except TooDetailed:
        return 1.0
    hidden = np.nansum(weights * np.abs(means - np.clip(means, least, most))) * math.prod(width / (high - low))
    return float(hidden and hidden / (hidden + usual))


def _rough_boxes(
    formula: Formula, low: Floats, high: Floats, finest: Floats, slight: float, rng: np.random.Generator
) -> tuple[Floats, Floats, Floats]:
    """Small boxes on which a formula may not be smooth: lower corners, their width, and how many each stands for."""
    corners, width, weights = low[None], high - low, np.ones(1)
    while True:
        rough = formula.bounds(corners, corners + width).rough
        rough = np.minimum(rough, rough[np.isfinite(rough)].max(initial=2 * slight + 1e-300))
        rows, weights = _some(np.where(rough > slight, rough, 0.0), weights, 1024, rng)
        halved = width / finest > max(1.0, (width / finest).max() / 2)
        halved &= halved.cumsum() <= 3
        if not (rows.size and halved.any()):
            return corners[rows], width, weights
        width = width / (1 + halved)
        shifts = np.array(list(itertools.product(*(range(1 + each) for each in halved)))) * width
        corners, weights = (corners[rows, None] + shifts).reshape(-1, len(low)), weights.repeat(len(shifts))


def _some(sizes: Floats, weights: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Up to `count` rows of positive size, with weights that keep sums unbiased. This is priority sampling."""
    keys = sizes * weights / rng.random(len(sizes))
    order = np.argsort(-keys)[: np.count_nonzero(sizes)]
    rows, threshold = order[:count], keys[order[count:]].max(initial=0.0)
    return rows, np.fmax(weights[rows], threshold / sizes[rows])
