"""Paths of the heat equation on an interval, for any σ, reaction and drift, by an exponential midpoint rule."""

import math

import numpy as np
from numba import njit
from numpy.random import Generator

from benchmarks.audit.boxes import Box
from benchmarks.audit.quadrature import Floats
from benchmarks.requests.truths.formulas import evaluate, look_up, tabulate
from benchmarks.requests.truths.model import Law, Model

_LOST = 1e-3  # the share of ∫z² π(dz) in the jumps that their mean replaces
_MODES, _STEPS_PER_UNIT, _RATE = 32, 64, 15
_TICKS, _SITES = 32, 2048  # the modes take a jump at one of so many times in half a step, and at one of so many places
_WORK = 4e6  # steps and jumps


def solve(model: Model, rng: Generator, paths: int | None = None, refinement: int = 1) -> Law:
    """`free_term` must be a number, and σ constant if there is white noise. The observed times must be ends of steps.

    The line is taken as a circle, on which the kernel hardly reaches the other side. What the higher modes add at an
    observed point is put back: the exact kernel for the last step's jumps, and the variance for white noise.
    """
    kernel, eps = model.kernel, model.noise.cut(2, _LOST, _RATE)
    box = model.box or Box("periodic", 6 * kernel.width(model.horizon) + np.ptp(model.places), ())
    places = np.array(model.places, float) % box.length if model.box is None else np.array(model.places, float)
    modes, half = _MODES * refinement * (1 if model.box else 2), 0.5 / _STEPS_PER_UNIT / refinement
    if paths is None:
        work = model.horizon * (_STEPS_PER_UNIT * (1 + bool(model.gaussian)) + model.noise.mass(eps) * box.length / 3)
        paths = int(np.clip(_WORK / work * (_MODES / modes) ** 1.5, 15_000, 100_000))
    atoms = model.atoms(eps, (0.0, box.length), paths, rng)

    sites, grid = (box.length * (np.arange(n) + 0.5) / n for n in (_SITES, modes + 1))
    (waves, at_sites), (_, at_grid), (_, at_places) = (box.modes(modes, x) for x in (sites, grid, places))
    rates = np.maximum(kernel.pace * waves**2 + kernel.damping, 1e-12)
    lags = half * np.arange(_TICKS + 1)[:, None] / _TICKS
    white = model.sigma * math.sqrt(model.gaussian) if model.gaussian else 0.0
    kicks = white * np.sqrt(-np.expm1(-2 * rates * half) / (2 * rates))
    first = evaluate(model.initial or 0, x=sites) @ at_sites * box.length / _SITES
    tables = (first, np.exp(-rates * lags), -np.expm1(-rates * lags) / rates, kicks, at_sites, at_grid)
    tables += (at_grid.T * box.length / len(grid), at_places)
    free = float(model.free_term if model.initial is None else 0)
    terms = (free, tabulate(model.sigma), tabulate(f"{model.reaction or 0} + {model.drift_above(eps)}*({model.sigma})"))
    ticks = (atoms.t / half * _TICKS + 0.5).astype(np.int64)
    ends = np.rint(np.array(model.times) / half).astype(np.int64)
    site = (atoms.x / box.length * _SITES).astype(np.int64)
    tables = tuple(np.ascontiguousarray(table, np.float32) for table in tables)
    values, weights = _paths(atoms.starts, ticks, site, atoms.z, terms, tables, ends, rng)

    for k, (t, end) in enumerate(zip(model.times, ends, strict=True)):
        (recent,) = np.nonzero((ticks < end * _TICKS) & (ticks >= (end - 2) * _TICKS))
        rounded = np.exp(-np.outer(half * (end - ticks[recent] / _TICKS), rates)) * at_sites[site[recent]]
        extra = -rounded @ at_places.T
        (late,) = np.nonzero((ticks == end * _TICKS) & (atoms.t < t))
        recent, extra = np.append(recent, late), np.vstack([extra, np.zeros((len(late), len(places)))])
        lag = (t - atoms.t[recent])[:, None]
        for sign, image in box.images(atoms.x[recent, None], 1):
            extra += sign * np.exp(-kernel.damping * lag) * kernel.at(lag, places - image)
        np.add.at(values[:, k], np.searchsorted(atoms.starts, recent, "right") - 1, weights[recent, None] * extra)
    if white:
        waves, higher = box.modes(200 * modes, places)
        variance = (higher**2 / (2 * kernel.pace * np.maximum(waves, 1) ** 2))[:, modes:].sum(axis=1)
        values += white * np.sqrt(variance) * rng.standard_normal(values.shape)
    return Law(values.reshape(paths, -1))


@njit(cache=True, fastmath=True, inline="always")
def _dot(rows: np.ndarray, row: int, vector: np.ndarray) -> float:
    total = np.float32(0)
    for k in range(len(vector)):
        total += rows[row, k] * vector[k]
    return total


@njit(cache=True, fastmath=True)
def _paths(
    starts: np.ndarray,
    ticks: np.ndarray,
    site: np.ndarray,
    z: Floats,
    terms: tuple,
    tables: tuple,
    ends: np.ndarray,
    rng: Generator,
) -> tuple[np.ndarray, Floats]:
    """Y by path, time and place, and σ(Y)·z for each jump. `a` holds the modes of Y − Y0, and `push` the forcing's."""
    (free, sigma, forcing), (first, decays, gains, kicks, at_sites, at_grid, to_modes, at_places) = terms, tables
    values, weights = np.empty((len(starts) - 1, len(ends), len(at_places))), np.zeros(len(z))
    a, push, f = first.copy(), first.copy(), np.empty(len(at_grid), np.float32)
    tiny = np.float32(1e-20)  # keeps a decayed mode from becoming a subnormal number, which is slow
    for path in range(len(values)):
        a[:], push[:], i, seen = first, 0, starts[path], 0
        for half in range(ends[-1]):
            if half == 0 or half % 2:
                for j in range(len(f)):
                    f[j] = look_up(forcing, free + _dot(at_grid, j, a))
                for k in range(len(a)):
                    new = _dot(to_modes, k, f)
                    if half:  # the first half of the step ran on the last step's forcing
                        a[k] += gains[_TICKS, k] * (new - push[k])
                    push[k] = new
            now = 0
            while now < _TICKS:
                tick = min(ticks[i] - half * _TICKS, _TICKS) if i < starts[path + 1] else _TICKS
                for k in range(len(a)):
                    a[k] = decays[tick - now, k] * a[k] + gains[tick - now, k] * push[k] + tiny
                now = tick
                if tick < _TICKS:
                    weights[i] = z[i] * look_up(sigma, free + _dot(at_sites, site[i], a))
                    weight = np.float32(weights[i])
                    for k in range(len(a)):
                        a[k] += weight * at_sites[site[i], k]
                    i += 1
            if kicks[0]:
                for k in range(len(a)):
                    a[k] += kicks[k] * rng.standard_normal()
            if half + 1 == ends[seen]:
                for j in range(len(at_places)):
                    values[path, seen, j] = free + _dot(at_places, j, a)
                seen += 1
        for late in range(i, starts[path + 1]):
            weights[late] = z[late] * look_up(sigma, free + _dot(at_sites, site[late], a))
    return values, weights
