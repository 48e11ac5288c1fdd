"""Paths for any σ and noise without a drift, in d ≤ 1: Y at each jump is a sum over the earlier jumps."""

import math

import numpy as np
from numba import njit
from numpy.random import Generator

from benchmarks.audit.boxes import BoxHeat
from benchmarks.audit.fractional import Fractional
from benchmarks.audit.kernels import Bump, Cone, Heat
from benchmarks.audit.quadrature import Floats
from benchmarks.requests.truths.formulas import evaluate, look_up, tabulate
from benchmarks.requests.truths.model import Law, Model

_POWER, _HEAT, _CONE, _BUMP = range(4)
_KINDS = {Fractional: _POWER, Heat: _HEAT, BoxHeat: _HEAT, Cone: _CONE, Bump: _BUMP}
_LOST = 2e-4  # the share of ∫|z| π(dz) in the jumps that are dropped
_WORK = 3e7  # evaluations of the kernel


def solve(model: Model, rng: Generator, paths: int | None = None) -> Law:
    kernel, box, eps = model.kernel, model.box, model.noise.cut(1, _LOST)
    kind, (t, x) = _KINDS[type(kernel)], np.array(model.points).T.copy()
    signs, shifts, ends = np.ones(1), np.zeros(1), (0.0, 1.0)
    if box:
        count = math.ceil(6 * kernel.width(model.horizon) / box.length / (1 if box.boundary == "periodic" else 2))
        (_, shifts), (_, moved) = (np.array(box.images(y, count)).T.copy() for y in (0.0, 1.0))
        signs, ends = np.array(box.images(0.0, count))[:, 0].copy(), (0.0, box.length)
    elif kernel.dim:  # less than 1e-4 of ∫∫G is outside
        reach = {_HEAT: 5, _CONE: 1, _BUMP: 5}[kind] * kernel.width(model.horizon)
        ends = (x.min() - reach, x.max() + reach)
    images = (signs, moved - shifts if box else signs, shifts)
    power = kernel.hurst - 0.5 if kind == _POWER else 0.0
    height = 1 / math.gamma(power + 1) if kind == _POWER else kernel.height if kind == _CONE else 1.0
    shape = (kind, float(kernel.pace), float(kernel.damping), float(height), power)
    jumps = np.diff(model.atoms(eps, ends, 200, rng).starts).mean()
    paths = paths or int(np.clip(_WORK / (1 + jumps * (jumps / 2 + len(t) + 10) * len(signs) ** 0.5), 20_000, 200_000))
    atoms = model.atoms(eps, ends, paths, rng)
    free = evaluate(model.free_term, t=atoms.t, x=atoms.x)
    sums = _sums(atoms.starts, atoms.t, atoms.x, atoms.z, free, tabulate(model.sigma), t, x, shape, images)
    return Law(sums + evaluate(model.free_term, t=t, x=x))


@njit(cache=True, fastmath=True, inline="always")
def _green(lag: float, x: float, y: float, shape: tuple, images: tuple) -> float:
    kind, pace, damping, height, power = shape
    if kind == _POWER:
        return height * math.exp(power * math.log(lag) - damping * lag)
    if kind == _CONE:
        return height * math.exp(-damping * lag) if abs(x - y) <= pace * lag else 0.0
    if kind == _BUMP:
        return math.exp(-damping * lag - ((x - y) / pace) ** 2)
    (signs, directions, shifts), total = images, 0.0
    for k in range(len(signs)):
        square = (x - directions[k] * y - shifts[k]) ** 2
        if square < 56 * pace * lag:
            total += signs[k] * math.exp(-damping * lag - square / (4 * pace * lag))
    return total / math.sqrt(4 * math.pi * pace * lag)


@njit(cache=True, fastmath=True)
def _sums(
    starts: np.ndarray,
    s: Floats,
    y: Floats,
    z: Floats,
    free: Floats,
    sigma: Floats,
    t: Floats,
    x: Floats,
    shape: tuple,
    images: tuple,
) -> Floats:
    sums, weights = np.zeros((len(starts) - 1, len(t))), np.empty(len(s))
    for path in range(len(sums)):
        for i in range(starts[path], starts[path + 1]):
            value = free[i]
            for j in range(starts[path], i):
                if s[j] < s[i]:
                    value += weights[j] * _green(s[i] - s[j], y[i], y[j], shape, images)
            weights[i] = z[i] * look_up(sigma, value)
            for k in range(len(t)):
                if s[i] < t[k]:
                    sums[path, k] += weights[i] * _green(t[k] - s[i], x[k], y[i], shape, images)
    return sums
