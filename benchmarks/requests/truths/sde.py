"""Paths for H = ½, where dY = f(Y) dt + σ(Y) dΛ. Between the jumps they follow Platen's scheme of weak order 2."""

import math

import numpy as np
from numba import njit
from numpy.random import Generator

from benchmarks.audit.quadrature import Floats
from benchmarks.requests.truths.formulas import look_up, tabulate
from benchmarks.requests.truths.model import Law, Model

_LOST = 0.01  # the share of ∫|z|³ π(dz) in the jumps that a Brownian motion with their mean and variance replaces
_RATE, _STEP = 25, 1 / 48
_WORK = 2e7  # steps


def solve(model: Model, rng: Generator, paths: int | None = None, refinement: int = 1) -> Law:
    eps = model.noise.cut(3, _LOST / refinement**2, _RATE * refinement)
    variance = model.gaussian + model.noise.moment(2, eps)
    variance = variance if variance > 1e-10 else 0.0
    paths = paths or int(np.clip(_WORK / model.horizon / (1 / _STEP + 3 * model.noise.mass(eps)), 20_000, 200_000))
    atoms = model.atoms(eps, (0.0, 1.0), paths, rng)
    terms = (tabulate(model.reaction or 0), tabulate(model.sigma), model.drift_above(eps), math.sqrt(variance))
    times = np.array(model.times, float)
    return Law(_paths(atoms.starts, atoms.t, atoms.z, float(model.free_term), terms, times, _STEP / refinement, rng))


@njit(cache=True, fastmath=True)
def _paths(
    starts: np.ndarray, s: Floats, z: Floats, first: float, terms: tuple, times: Floats, longest: float, rng: Generator
) -> Floats:
    reaction, sigma, drift, deviation = terms
    values = np.empty((len(starts) - 1, len(times)))
    for path in range(len(values)):
        y, now, i = first, 0.0, starts[path]
        for k in range(len(times)):
            while now < times[k]:
                jump = s[i] if i < starts[path + 1] else 2 * times[-1]
                end = min(now + longest, times[k], jump)
                step, now = max(end - now, 1e-14), end
                root, here = math.sqrt(step), look_up(sigma, y)
                a, b = look_up(reaction, y) + drift * here, deviation * here
                normal = rng.standard_normal() if deviation else 0.0
                moved = y + a * step
                guess = moved + b * root * normal
                y += step * (a + look_up(reaction, guess) + drift * look_up(sigma, guess)) / 2
                if deviation:
                    up, down = (
                        deviation * look_up(sigma, moved + b * root),
                        deviation * look_up(sigma, moved - b * root),
                    )
                    y += root * ((up + down + 2 * b) * normal + (up - down) * (normal**2 - 1)) / 4
                if end == jump:
                    y += z[i] * look_up(sigma, y)
                    i += 1
            values[path, k] = y
    return values
