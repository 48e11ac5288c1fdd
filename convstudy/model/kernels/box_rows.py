"""The compiled heat and wave kernels on a box, as the row functions that `rows` describes.

A wall acts like a reflected copy of the source, its image. The heat kernel is the sum over the nearest images at short
lags, and the sum over the first eigenfunctions at long ones.
"""

import functools
import math

import numpy as np
from numba import uint64

from convstudy.formulas.expression import Expression
from convstudy.model.boundaries import Boundary
from convstudy.model.domain import Enclosure
from convstudy.model.kernels.rows import ROW, Row, of_formula, raise_to
from convstudy.numerics.arrays import Floats, floats
from convstudy.numerics.compiling import compiled, pointer
from convstudy.numerics.elementary import bounded_exp, exp, expm1, log, sin_pi
from convstudy.numerics.vector_math import LANES

# The sums switch at the scaled time τ = diffusivity·lag/width² = 1/32. Either one then leaves out about e^(−32).
_LONG, _MODES = 1 / 32, 11


def heat(box: Enclosure, walls: Boundary, pace: float, factor: float, power: float, decay: float) -> Row:
    """factor·lag^power·e^(−decay·lag) times the kernel without its decay. The scaled time is τ = pace·lag."""
    return Row(pointer(_heat), floats([box.low, box.high, walls.image, pace, factor, power, decay]))


def wave(box: Enclosure, walls: Boundary, speed: float, height: float) -> Row:
    """`height` times the number of images of the source that lie within the cone, counted with their signs."""
    function, own = _wave()
    period = (box.high - box.low) * (1 + abs(walls.image))
    return Row(function, np.append(own, [box.low, box.high, period, walls.image, speed, height]))


@functools.cache
def _wave() -> Row:
    def images_within(distance: str) -> str:
        return f"(floor((speed*lag - {distance}) / period) + floor((speed*lag + {distance}) / period) + 1)"

    by_wall = "min((x1 - a) + (y1 - a), (b - x1) + (b - y1))"
    text = f"height * ({images_within('abs(u1)')} + image * {images_within(by_wall)})"
    constants = "a", "b", "period", "image", "speed", "height"
    return of_formula(Expression(text, ("lag", "x1", "y1", "u1", *constants), "The wave kernel").tree, 1, constants)


@compiled(fastmath={"contract"}, forceinline=True)
def _by_images(tau: float, gap: float, below: float, above: float) -> float:
    """Neumann's kernel on [0, 1], from the distances to the source and to its images in the two walls."""
    rate = -0.25 / tau
    direct = bounded_exp(rate * gap * gap) + bounded_exp(rate * (2 - gap) * (2 - gap))
    reflected = bounded_exp(rate * below * below) + bounded_exp(rate * above * above)
    return (direct + reflected) * math.sqrt(rate * (-1 / math.pi))


@compiled(fastmath={"contract"}, forceinline=True)
def _by_absorbed_images(tau: float, near: float, gap: float, far: float) -> float:
    """Dirichlet's kernel on [0, 1]. The images are grouped as in `box_heat`, so that nothing cancels at a wall."""
    rate, same_wall, other = -1 / tau, near + gap < far, min(near + gap, far)
    distance = 2 - near - other if same_wall else gap
    a, b = expm1(rate * near * (distance + near)), expm1(rate * other * (distance + other))
    four = bounded_exp(0.25 * rate * distance * distance) * (a * b + (1 + a) * (1 + b) * expm1(2 * rate * near * other))
    pair = -bounded_exp(0.25 * rate * gap * gap) * expm1(rate * near * (gap + near))
    return (pair - four if same_wall else four) * math.sqrt(rate * (-0.25 / math.pi))


@compiled(fastmath={"contract"}, forceinline=True)
def _by_modes(tau: float, x: tuple[float, float], y: tuple[float, float], absorbs: bool) -> float:
    """On [0, 1], from each place's cos(πu) and first mode. Dirichlet's kernel is multiplied by e^(π²τ)."""
    q = bounded_exp(-(math.pi**2) * tau)
    decay, step, square = 1.0 if absorbs else q, q * q * q, q * q
    x_last = y_last = 0.0 if absorbs else 1.0
    x_mode, y_mode, total = x[1], y[1], x_last / 2
    for _ in range(_MODES):
        total += decay * x_mode * y_mode
        x_last, x_mode, y_last, y_mode = x_mode, 2 * x[0] * x_mode - x_last, y_mode, 2 * y[0] * y_mode - y_last
        decay, step = decay * step, step * square
        decay, step = decay if decay > 1e-30 else 0.0, step if step > 1e-30 else 0.0  # underflow is slow
    return 2 * total


@compiled(fastmath={"contract"}, forceinline=True)
def first_mode(below: float, above: float, absorbs: bool) -> tuple[float, float]:
    """cos(πu) and the first eigenfunction, at these distances from the walls."""
    cosine = sin_pi((above - below) / 2)
    return cosine, sin_pi(min(below, above)) if absorbs else cosine


def _heat_values(
    parameters: Floats,
    t: float,
    x: Floats,
    times: Floats,
    places: Floats,
    low: int,
    high: int,
    power: float,
    out: Floats,
) -> None:
    """Atoms are nearly sorted by time, so the modes serve the start of the row and the images its end."""
    a, b, image, pace = parameters[0], parameters[1], parameters[2], parameters[3]
    unit, absorbs, count, earlier = 1 / (b - a), image < 0, high - low, times[low:]
    factor, lag_power, decay = parameters[4] * unit ** len(x), parameters[5], parameters[6]
    if image == 0:  # by symmetry, a circle is an interval of half its length with reflecting walls
        pace *= 4
    # `_by_modes` leaves out the decay that absorbing walls cause, so the images must lose it too.
    switch, regained = _LONG / pace, len(x) * math.pi**2 * pace if absorbs else 0.0
    first_short, end_long = 0, count
    while first_short < count and t - earlier[first_short] >= switch:
        first_short += 1
    while end_long > 0 and t - earlier[end_long - 1] < switch:
        end_long -= 1
    # A loop's scalar remainder may round differently, and which atoms fall into it would depend on the batch.
    first_short, end_long = first_short & -LANES, min((end_long + LANES - 1) & -LANES, count)

    if lag_power == 0.0 and decay == 0.0 and not absorbs:
        for j in range(uint64(count)):
            out[j] = factor
    elif lag_power == 0.0:
        for j in range(uint64(count)):
            lag = max(t - earlier[j], 0.0)
            out[j] = factor * exp((regained * (lag < switch) - decay) * lag)
    else:
        for j in range(uint64(count)):
            lag = max(t - earlier[j], 1e-300)
            out[j] = factor * exp((regained * (lag < switch) - decay) * lag + lag_power * log(lag))

    for axis in range(len(x)):
        here, there = x[axis], places[axis, low:]
        below, above = max(here - a, 0.0) * unit, max(b - here, 0.0) * unit
        own = first_mode(below, above, absorbs) if image != 0 else (1.0, 1.0)
        for j in range(uint64(end_long)):
            lag, gap = t - earlier[j], abs(here - there[j]) * unit
            turn = 2 * min(gap, 1 - gap)
            near, far = ((there[j] - a) * unit, (b - there[j]) * unit) if image != 0 else (turn, 1 - turn)
            value = _by_modes(pace * max(lag, switch), own, first_mode(near, far, absorbs), absorbs)
            out[j] *= value if lag >= switch else 1.0
        late, others, tail = earlier[first_short:], there[first_short:], out[first_short:]
        if absorbs:
            for j in range(uint64(count - first_short)):
                lag, gap = t - late[j], abs(here - others[j]) * unit
                lower, upper = min(below, max(others[j] - a, 0.0) * unit), min(above, max(b - others[j], 0.0) * unit)
                value = _by_absorbed_images(pace * max(lag, 1e-200), min(lower, upper), gap, max(lower, upper))
                tail[j] *= (value if lag > 0.0 else 0.0) if lag < switch else 1.0
            continue
        for j in range(uint64(count - first_short)):
            lag, gap = t - late[j], abs(here - others[j]) * unit
            near, far = below + (others[j] - a) * unit, above + (b - others[j]) * unit
            if image == 0:
                gap = near = 2 * min(gap, min(below + (b - others[j]) * unit, above + (others[j] - a) * unit))
                far = 2 - gap
            value = _by_images(pace * max(lag, 1e-200), gap, near, far)
            tail[j] *= (value if lag > 0.0 else 0.0) if lag < switch else 1.0
    raise_to(power, out, count)


# As a row for the solvers, and for other rows to call.
heat_values = compiled(fastmath={"contract"})(_heat_values)
_heat = compiled(ROW.signature, passed_on=True, fastmath={"contract"})(_heat_values)
