"""A study of finite differences against the loop that one would write for it in NumPy."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import convstudy as cs
from benchmarks.grids.__main__ import EXACT_ROW, EXAMPLE
from benchmarks.timing import Row, against, side_by_side


def plain_loop(paths: int, reacts: bool, grids: list[int]) -> list[float]:
    """Implicit Euler by the FFT, with σ = tanh. It computes no exact solution, weights or intervals."""
    random, values = np.random.default_rng(0), []
    for _ in range(paths):
        count = random.poisson(5)
        t, x, z = random.uniform(0, 0.25, count), random.random(count), random.choice([-0.1, 0.1], count)
        for cells in grids:
            factors = 1 / (1 + 4 * np.sin(np.pi * np.arange(cells // 2 + 1) / cells) ** 2)
            u, increments = np.ones(cells), np.zeros((cells**2 // 4, cells))
            np.add.at(increments, ((t * cells**2).astype(int), np.rint(x * cells).astype(int) % cells), z * cells)
            for increment in increments:
                forced = u + np.tanh(u) * increment
                u = np.fft.irfft(factors * np.fft.rfft(forced - u / cells**2 if reacts else forced), cells)
            values.append(u[cells // 2])
    return values


def _study(equation: cs.Equation, cells: list[int], samples: int) -> object:
    study = cs.Study(equation, method=cs.FiniteDifference(), levels=cs.Levels(cells=cells), p=2, samples=samples)
    return study.run(workers=1).rates


def grids(quick: bool) -> Iterator[Row]:
    samples, looped, cells = (100, 2, list(EXACT_ROW)) if quick else (2000, 40, list(EXACT_ROW))
    for reacts in (False, True):
        equation = replace(EXAMPLE, sigma=cs.Tanh(), reaction="-y" if reacts else None)
        levels = cells[:-1] if reacts else cells  # the finest grid is then the reference
        _study(equation, levels, 10)
        works = partial(_study, equation, levels, samples), partial(plain_loop, looped, reacts, cells)
        own, plain = side_by_side(*works, quick=quick, least_rounds=3)
        plain *= samples / looped
        work = (
            "The same with a reaction, so that no step is empty"
            if reacts
            else f"Finite differences on 8 to 64 cells, {samples:,} paths: the whole study's speed over a NumPy loop"
        )
        yield Row(
            work, plain / own, f"{against(own, plain)}, scaled up from {looped} paths", at_least=None if reacts else 10
        )
