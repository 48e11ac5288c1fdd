"""`simulate` against specialised samplers of two processes in time: rough Gaussian noise, and a gamma trawl.

Each timed call makes its equation anew and chooses its own level. The laws are checked before the timing.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from ambit_stochastics.trawl import trawl
from scipy import signal, stats

import convstudy as cs
from benchmarks.timing import Row, against, side_by_side
from convstudy.numerics.arrays import Floats

HURST, STEPS, TIMES = 0.1, 256, 1000
_DECORRELATION = 6.1  # about the shortest that ambit-stochastics accepts; it leaves out 0.2% of the trawl


def rough_paths(paths: int) -> Floats:
    equation = cs.Equation(cs.FractionalKernel(HURST), cs.Gamma(), 1.0, free_term=0, modulation=0, gaussian=1.0)
    return cs.simulate(equation, observe_t=np.arange(1, STEPS + 1) / STEPS, samples=paths, workers=1).field.values


def hybrid_scheme(paths: int) -> Floats:
    """The scheme of Bennedsen, Lunde and Pakkanen with one exact cell, and the kernel's mean over each other cell."""
    order, normals = HURST + 0.5, np.random.default_rng(0).standard_normal((2, paths, STEPS))
    scale = STEPS**-HURST / math.gamma(order)
    means = scale * np.diff(np.arange(STEPS + 1) ** order) / order
    rest = scale * math.sqrt(1 / (2 * HURST) - 1 / order**2)  # of the last cell's integral, given its increment
    return np.asarray(signal.fftconvolve(normals[0], means[None], axes=1)[:, :STEPS] + rest * normals[1])


def rough_noise(quick: bool) -> Iterator[Row]:
    paths = 500 if quick else 10_000
    # A late step has the variance of a step of fractional Brownian motion.
    of_step = STEPS ** (-2 * HURST) / (math.gamma(2 * HURST + 1) * math.sin(math.pi * HURST))
    at_end, steps = 1 / (2 * HURST * math.gamma(HURST + 0.5) ** 2), []
    for y in (rough_paths(paths), hybrid_scheme(paths)):
        assert stats.kstest(y[:, -1] / math.sqrt(at_end), "norm").pvalue > 1e-4
        steps.append(float(np.mean(np.diff(y[:, STEPS // 8 :]) ** 2)))
    assert abs(steps[1] / of_step - 1) < 0.04
    ours, theirs = side_by_side(partial(rough_paths, paths), partial(hybrid_scheme, paths), quick=quick, least_rounds=5)
    work = f"White noise with H = {HURST}, {paths:,} paths of {STEPS} times: time over a NumPy hybrid scheme's"
    yield Row(work, ours / theirs, against(ours, theirs), at_most=1)
    detail = f"{steps[0]:.4g} against the true {of_step:.4g}; the hybrid scheme has {steps[1]:.4g}"
    yield Row(
        "The same: the error of a step's variance", 100 * abs(steps[0] / of_step - 1), detail, at_most=2, unit="%"
    )


def trawl_paths(paths: int, step: float) -> Floats:
    """The trawl has the width e^(−lag), so Y is exponential, with the correlation e^(−lag)."""
    kernel, times = cs.CustomKernel("where(r < exp(-lag)/2, 1, 0)"), step * np.arange(1, TIMES + 1)
    equation = cs.Equation(kernel, cs.Gamma(c=1, decay=1), 1.0, free_term=0, horizon=times[-1], stationary=True)
    return cs.simulate(equation, observe_t=times, observe_x=0.0, samples=paths, workers=1).field.values[..., 0]


def slice_partition(paths: int, step: float) -> Floats:
    """With a finite decorrelation time, which is many times faster than without."""
    process = trawl(
        nr_simulations=paths,
        nr_trawls=TIMES,
        trawl_function=lambda s: np.exp(s) * (s <= 0),
        tau=step,
        decorrelation_time=-_DECORRELATION,
        gaussian_part_params=(0, 0),
        jump_part_name="gamma",
        jump_part_params=(1, 1),
    )
    process.simulate("slice", slice_convolution_type="diagonals")
    return np.asarray(process.values)


def _check_trawl(y: Floats, step: float) -> None:
    """Means over time of Y, Y², Y³ and a product at a lag, within four standard errors and the accuracy of 1%."""
    lag = round(1 / step)
    products = (y - 1)[:, lag:] * (y - 1)[:, :-lag]
    for values, expected in ((y, 1.0), (y**2, 2.0), (y**3, 6.0), (products, math.exp(-lag * step))):
        means = values.mean(axis=1)
        assert abs(means.mean() - expected) < 4 * stats.sem(means) + 0.01 * expected, (means.mean(), expected)


def gamma_trawl(quick: bool) -> Iterator[Row]:
    """The peer's time grows with the observed times within one correlation time, and ours with the horizon."""
    paths = 20 if quick else 200
    np.random.seed(0)  # noqa: NPY002  (the peer draws from NumPy's global generator)
    for step in (0.1,) if quick else (0.1, 1.0):
        works = partial(trawl_paths, paths, step), partial(slice_partition, paths, step)
        for work in works:
            _check_trawl(work(), step)
        ours, theirs = side_by_side(*works, quick=quick, least_rounds=3)
        name = f"A gamma trawl, {paths} paths of {TIMES:,} times {step:g} apart: time over ambit-stochastics'"
        yield Row(name, ours / theirs, against(ours, theirs), at_most=0.5)


def processes(quick: bool) -> Iterator[Row]:
    yield from rough_noise(quick)
    yield from gamma_trawl(quick)
