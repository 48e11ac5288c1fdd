"""Where the noise acts most: where the modulation is high, and where σ(Y0) is large. For forecasts, so only roughly."""

import contextlib
import math

import numpy as np

from convstudy.model.arrays import Floats
from convstudy.model.equation import Equation
from convstudy.model.initial import HeatFlow
from convstudy.model.kernels.base import Kernel
from convstudy.model.refusal import InputError
from convstudy.sampling.defaults import spread
from convstudy.theory.scatter import Scatter

_FEW_POINTS = 2000  # at which any heat flow is affordable


@np.errstate(all="ignore")
def rough_free(equation: Equation, t: Floats, x: Floats) -> Floats:
    """Y0, also far outside the domain; 0 where it is undefined. A costly heat flow gives way to u0 itself."""
    free = equation.free_function
    if not isinstance(free, HeatFlow):
        return _finite(free(t, x))
    if len(t) <= _FEW_POINTS or (equation.dim == 1 and free.tame):
        with contextlib.suppress(InputError):
            return _finite(free(t, x))
    return _finite(np.exp(-free.kernel.damping * t) * free.condition(t, x))


@np.errstate(all="ignore")
def rates(equation: Equation, nodes: Scatter) -> Floats:
    """The modulation at the nodes."""
    if equation.intensity is None or not len(nodes.t):
        return np.ones(len(nodes.t))
    return _finite(equation.intensity(nodes.t, nodes.x)).clip(0)


@np.errstate(all="ignore")
def sizes(equation: Equation, nodes: Scatter) -> Floats:
    """|σ(Y0)| at the nodes, or 1 if that is the same everywhere."""
    if equation.sigma.constant is None and equation.free_function.constant is None and equation.free_field is None:
        found = _finite(np.abs(equation.sigma(rough_free(equation, nodes.t, nodes.x)))) if len(nodes.t) else nodes.t
        if found.any():
            return found
    return np.ones(len(nodes.t))


@np.errstate(all="ignore")
def felt_kernel(equation: Equation) -> Kernel:
    """The kernel with less damping if σ(Y0) dies away too, as under `initial`: then an old jump counts no less."""
    kernel = equation.kernel
    if equation.sigma.constant is not None or equation.free_function.constant is not None or not kernel.decay_rate:
        return kernel
    times = min(equation.horizon, 200 / kernel.decay_rate) * np.array([0.1, 0.5, 0.9])
    places = np.outer(np.linspace(-2, 2, 17) * spread(kernel, equation.horizon), np.eye(equation.dim)[0])
    largest = [np.abs(equation.sigma(rough_free(equation, np.full(len(places), t), places))).max() for t in times]
    rate = float((-np.diff(np.log(largest)) / np.diff(times)).min())
    if not 1e-6 < rate / kernel.decay_rate < math.inf:
        return kernel
    return kernel._decaying_at(0.0 if rate > (1 - 1e-6) * kernel.decay_rate else kernel.decay_rate - rate) or kernel


def _finite(values: Floats) -> Floats:
    return np.where(np.isfinite(values), values, 0.0)
