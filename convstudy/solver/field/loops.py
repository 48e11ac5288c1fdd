"""The compiled loops of the field's solver.

The mode (i, j) lies on the ring max(i, j). `influence[shell_of[ring]]` is the most by which a unit amplitude on that
ring can change a later reading. In one dimension there is a single row i = 0, with the weight 1 and the rate 0.
"""

import math
from typing import NamedTuple

from numba import types, uint64

from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.compiling import compiled, declare_tuple
from convstudy.numerics.elementary import exp, sin


class State(NamedTuple):
    """V = Y − Y0 in each column, at that column's own time. Only the first `counts` rings are not 0.

    `sizes` sums the peaks of the jumps' effects, `errors` their numerical errors, and `misses` those errors that are
    above the tolerance. All three decay like the slowest mode.
    """

    amplitudes: Floats
    counts: Ints
    times: Floats
    sizes: Floats
    errors: Floats
    misses: Floats


_F, _I = types.float64, types.int64
_F1, _F2, _F3, _I1 = _F[::1], _F[:, ::1], _F[:, :, ::1], _I[::1]
_STATE = declare_tuple(State, _F3, _I1, _F1, _F1, _F1, _F1)


@compiled(types.void(_F3, _F2, _F1, _F1), fastmath={"contract"})
def fill_waves(out: Floats, x: Floats, frequencies: Floats, phases: Floats) -> None:
    """out[s, j, a] = sin(frequencies[j]·x[s, a] + phases[j])."""
    for s in range(len(out)):
        for j in range(out.shape[1]):
            row, places, frequency, phase = out[s, j], x[s], frequencies[j], phases[j]
            for a in range(uint64(len(row))):
                row[a] = sin(frequency * places[a] + phase)


@compiled(types.void(_F2, _F1, _F1, _F, _F, _I), fastmath={"contract"})
def add_gaussians(out: Floats, variances: Floats, offsets: Floats, place: float, width: float, image: int) -> None:
    """Add to each row a normal density and its images, at these offsets from a `place` in [0, width]."""
    low = high = 0.0
    for offset in offsets:
        low, high = min(low, offset), max(high, offset)
    for m, variance in enumerate(variances):
        row, rate, height = out[m], -0.5 / variance, 1 / math.sqrt(2 * math.pi * variance)
        reach = 8.6 * math.sqrt(variance)
        most = int(reach / width) + 1
        for n in range(-most, most + 1):
            is_mirrored = image != 0 and n % 2 == 1
            centre = (n + 1) * width - 2 * place if is_mirrored else n * width
            if low - reach < centre < high + reach:
                factor = image * height if is_mirrored else height
                for a in range(uint64(len(offsets))):
                    row[a] += factor * exp(rate * (offsets[a] - centre) ** 2)


@compiled(_I(_STATE, _I1, _F, _F1, _F, _F1, _I1, _F, _F2), fastmath={"reassoc", "contract"})
def flow(
    state: State,
    columns: Ints,
    t: float,
    rates: Floats,
    damping: float,
    influence: Floats,
    shell_of: Ints,
    share: float,
    scratch: Floats,
) -> int:
    """Let some columns decay until t. Then drop the outer rings that have at most this `share` of the influence.

    Returns the most rings that one of these columns has left.
    """
    most, is_plane, decays, rings = 0, state.amplitudes.shape[1] > 1, scratch[0], scratch[1]
    for column in columns:
        amplitudes, count, lag = state.amplitudes[column], state.counts[column], t - state.times[column]
        damped = math.exp(-damping * lag)
        for k in range(uint64(count)):
            decays[k] = exp(-rates[k] * lag)
            rings[k] = 0.0
        for i in range(count if is_plane else 1):
            row, of_row, inner = amplitudes[i], damped * decays[i] if is_plane else damped, 0.0
            for j in range(uint64(i)):
                row[j] *= of_row * decays[j]
                inner += abs(row[j])
            for j in range(uint64(i), uint64(count)):
                row[j] *= of_row * decays[j]
                rings[j] += abs(row[j])
            rings[i] += inner

        total, dropped, kept = 0.0, 0.0, count
        for k in range(uint64(count)):
            rings[k] *= influence[shell_of[k]]
            total += rings[k]
        while kept > 1 and dropped + rings[kept - 1] <= share * total < math.inf:
            kept -= 1
            dropped += rings[kept]
        for i in range(count if is_plane else 1):
            for j in range(kept if i < kept else 0, count):
                amplitudes[i, j] = 0.0

        slowest = damped * decays[0] * (decays[0] if is_plane else 1.0)
        state.sizes[column] *= slowest
        state.misses[column] *= slowest
        state.errors[column] = slowest * state.errors[column] + dropped
        state.times[column], state.counts[column] = t, kept
        most = max(most, kept)
    return most


@compiled(types.UniTuple(_F, 2)(_F3, _F3, _F3, _F1, _F1, _I1, _I, _F1), fastmath={"reassoc", "contract"})
def compare(
    fine: Floats,
    coarse: Floats,
    sigma: Floats,
    weights: Floats,
    influence: Floats,
    shell_of: Ints,
    outer: int,
    heights: Floats,
) -> tuple[float, float]:
    """The influence of the difference of two sets of coefficients, and the largest one from the ring `outer` on.

    Both are the worst over the columns, as shares of `heights`, which is set to each column's largest |sigma|.
    """
    worst_gap, worst_edge, is_plane = 0.0, 0.0, fine.shape[1] > 1
    for column in range(len(fine)):
        height = gap = edge = 0.0
        for i in range(sigma.shape[1]):
            for value in sigma[column, i]:
                height = max(height, abs(value))
        for i in range(fine.shape[1]):
            first, second, most, of_row = fine[column, i], coarse[column, i], influence[shell_of[i]], 0.0
            for j in range(uint64(len(first))):
                of_row += abs(first[j] - second[j]) * weights[j] * min(most, influence[shell_of[j]])
            gap += of_row * weights[i] if is_plane else of_row
            for j in range(0 if i >= outer else outer, len(first)):
                edge = max(edge, abs(first[j]))
        heights[column] = height
        if 0 < height < math.inf:
            worst_gap, worst_edge = max(worst_gap, gap / height), max(worst_edge, edge / height)
    return worst_gap, worst_edge


@compiled(types.void(_STATE, _F1, _I1, _F1, _F3, _F1, _F, _F, _F), fastmath={"contract"})
def add(
    state: State,
    weights: Floats,
    columns: Ints,
    z: Floats,
    coefficients: Floats,
    heights: Floats,
    peak: float,
    error: float,
    miss: float,
) -> None:
    """Add a jump's `Effect`, whose fields are the arguments from `columns` on."""
    is_plane = state.amplitudes.shape[1] > 1
    for n, column in enumerate(columns):
        for i in range(coefficients.shape[1]):
            row, source = state.amplitudes[column, i], coefficients[n, i]
            factor = z[column] * weights[i] if is_plane else z[column]
            for j in range(uint64(len(source))):
                row[j] += factor * weights[j] * source[j]
        state.counts[column] = max(state.counts[column], coefficients.shape[2])
        scale = abs(z[column]) * heights[n]
        state.sizes[column] += scale * peak
        state.errors[column] += scale * error
        state.misses[column] += scale * miss
