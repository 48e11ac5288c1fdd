"""Quadrature on boxes, for an integrand that is smooth between the level sets of one monotone function.

The integral is taken axis by axis, and each line is cut where a level set meets it or an edge of the rest of the box.
So a layer costs the same however thin it is. The idea is that of Saye's quadrature on implicitly defined volumes.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from convstudy.numerics.arrays import Bools, Floats, Ints


class LevelSets(NamedTuple):
    """The sets on which `function`, of points (n, d), has one of the rising `levels`."""

    function: Callable[[Floats], Floats]
    levels: Floats

    def axis_order(self, low: Floats, high: Floats) -> tuple[Ints, Bools]:
        """Each box's axes, the steepest last, and whether the slope along that one is even enough for `rule`.

        A line that nearly touches a level set would make the outer integrand singular.
        """
        dim = low.shape[1]
        shares = np.array(list(itertools.product((0.0, 0.5, 1.0), repeat=dim)))
        points = low[:, None] + (high - low)[:, None] * shares
        values = self.function(points.reshape(-1, dim)).reshape(-1, *[3] * dim)
        slopes = np.stack([np.abs(np.diff(values, axis=1 + k)).reshape(len(low), -1) for k in range(dim)], axis=1)
        least, most = slopes.min(axis=2), slopes.max(axis=2)
        is_even = (least > 0) & (most <= 2.5 * least)
        return np.argsort(least * np.where(is_even, 1.0, 1e-9), axis=1, kind="stable"), is_even.any(axis=1)

    def rule(self, low: Floats, high: Floats, order: Ints, count: int) -> tuple[Ints, Floats, Floats]:
        """The box, the place and the weight of each node, with `count` nodes on each piece of a line."""
        dim, (nodes, weights) = low.shape[1], legendre.leggauss(count)
        nodes, weights = (nodes + 1) / 2, weights / 2
        # Where a level set touches a face, the outermost integrands behave like square roots: nodes crowd there.
        crowded = nodes**2 * (3 - 2 * nodes), weights * 6 * nodes * (1 - nodes)
        box, points, volumes = np.arange(len(low)), low.copy(), np.ones(len(low))
        for step in range(dim):
            line, start, length = self._pieces(points, low[box], high[box], order[box, step:])
            shares, parts = crowded if step < dim - 2 else (nodes, weights)
            box, points = box[line].repeat(count), points[line].repeat(count, axis=0)
            points[np.arange(len(box)), order[box, step]] = (start[:, None] + length[:, None] * shares).ravel()
            volumes = ((volumes[line] * length)[:, None] * parts).ravel()
        return box, points, volumes

    def _pieces(self, points: Floats, low: Floats, high: Floats, axes: Ints) -> tuple[Ints, Floats, Floats]:
        """The line, start and length of the pieces along the first of `axes`. The others are yet to be integrated."""
        each, ends = np.arange(len(points)), np.array([low, high])
        corners = list(itertools.product((0, 1), repeat=axes.shape[1] - 1))
        edges = np.tile(points, (len(corners), 1, 1))
        for edge, corner in zip(edges, corners, strict=True):
            for side, axis in zip(corner, axes.T[1:], strict=True):
                edge[each, axis] = ends[side, each, axis]
        first, last = ends[:, each, axes[:, 0]]
        line = np.tile(each, len(corners))
        row, roots = self._roots(edges.reshape(len(line), -1), axes[line, 0], first[line], last[line])
        line, cuts = np.concatenate([each, line[row], each]), np.concatenate([first, roots, last])
        rising = np.lexsort((cuts, line))
        line, cuts = line[rising], cuts[rising]
        kept = np.flatnonzero((np.diff(line) == 0) & (np.diff(cuts) > 0))
        return line[kept], cuts[kept], np.diff(cuts)[kept]

    def _roots(self, points: Floats, axis: Ints, first: Floats, last: Floats) -> tuple[Ints, Floats]:
        """Where the lines meet the level sets, and which line does, by the Illinois method."""

        def at(rows: Ints, coordinate: Floats) -> Floats:
            places = points[rows]
            places[np.arange(len(rows)), axis[rows]] = coordinate
            return self.function(places)

        each = np.arange(len(points))
        before, after = at(each, first), at(each, last)
        row, k = np.nonzero((before[:, None] < self.levels) != (after[:, None] < self.levels))
        level, a, b = self.levels[k], first[row], last[row]
        at_a, at_b, close = before[row] - level, after[row] - level, 4e-16 * np.maximum(np.abs(a), np.abs(b))
        for _ in range(100):
            if not (k := np.flatnonzero((np.abs(b - a) > close) & (at_b != 0))).size:
                break
            new = b[k] - (b[k] - a[k]) * at_b[k] / (at_b[k] - at_a[k])
            value = at(row[k], new) - level[k]
            crossed = (value < 0) != (at_b[k] < 0)
            a[k], at_a[k] = np.where(crossed | (new == b[k]), b[k], a[k]), np.where(crossed, at_b[k], at_a[k] / 2)
            b[k], at_b[k] = new, value
        return row, np.clip(b, first[row], last[row])
