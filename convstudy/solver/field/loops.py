"""The compiled loops of the field's solver.

Coefficients have the shape (columns, rows, modes), with a single row in one dimension. The mode (i, j) lies on the
ring max(i, j), and `weights[shell[ring]]` is the most that a unit of it can change a later value.
"""

import math

from numba import types, uint64

from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.compiling import compiled
from convstudy.numerics.elementary import exp

_F, _I = types.float64, types.int64
_F1, _F2, _F3, _I1 = _F[::1], _F[:, ::1], _F[:, :, ::1], _I[::1]


@compiled(types.void(_F2, _F1, _F, _F, _I), fastmath={"contract"})
def fill_modes(out: Floats, x: Floats, low: float, width: float, image: int) -> None:
    """The eigenfunctions of norm 1 at x, in the order of `Boundary.modes`. The last four rows are scratch space."""
    count, height = len(out) - 4, math.sqrt(2 / width)
    cos, sin, turn_cos, turn_sin = out[count], out[count + 1], out[count + 2], out[count + 3]
    for a in range(len(x)):
        angle = (x[a] - low) * math.pi / width * (1 if image else 2)
        turn_cos[a], turn_sin[a], cos[a], sin[a] = math.cos(angle), math.sin(angle), height, 0.0
        out[0, a] = height / math.sqrt(2)
    for k in range(image >= 0, count):
        row, is_sine = out[k], image < 0 or (image == 0 and k % 2 == 1)
        if image or is_sine:
            for a in range(uint64(len(x))):
                c, s = cos[a], sin[a]
                cos[a], sin[a] = c * turn_cos[a] - s * turn_sin[a], s * turn_cos[a] + c * turn_sin[a]
        source = sin if is_sine else cos
        for a in range(uint64(len(x))):
            row[a] = source[a]


@compiled(types.void(_F2, _F1, _F1, _F, _F, _I), fastmath={"contract"})
def add_gaussians(out: Floats, variances: Floats, offsets: Floats, place: float, width: float, image: int) -> None:
    """Add to each row a normal density and its images, at these offsets from a `place` in [0, width]."""
    low = high = 0.0
    for offset in offsets:
        low, high = min(low, offset), max(high, offset)
    for m in range(len(variances)):
        row, reach, height = out[m], 8.6 * math.sqrt(variances[m]), 1 / math.sqrt(2 * math.pi * variances[m])
        most, rate = int(min(reach / width, 1e3)) + 1, -0.5 / variances[m]
        for n in range(-most, most + 1):
            is_mirrored = image != 0 and n % 2 == 1
            centre = (n + 1) * width - 2 * place if is_mirrored else n * width
            if low - reach < centre < high + reach:
                factor = image * height if is_mirrored else height
                for a in range(uint64(len(offsets))):
                    row[a] += factor * exp(rate * (offsets[a] - centre) ** 2)


@compiled(_I(_F3, _I1, _F2, _I1, _F, _F1, _F, _F1, _I1, _F, _F1), fastmath={"reassoc", "contract"})
def advance(
    state: Floats,
    counts: Ints,
    ledger: Floats,
    columns: Ints,
    t: float,
    rates: Floats,
    damping: float,
    weights: Floats,
    shell: Ints,
    share: float,
    scratch: Floats,
) -> int:
    """Let some columns flow until t, and drop the outer rings that hold at most this `share` of their weighted sum.

    A column's row of `ledger` has its time, and then three sizes that decay with it, of which the second is its
    error. Returns the largest count of modes that is left.
    """
    most, is_flat = 0, state.shape[1] == 1
    for column in columns:
        count, lag, own = counts[column], t - ledger[column, 0], state[column]
        factors, rings, damped = scratch[:count], scratch[count : 2 * count], math.exp(-damping * lag)
        for k in range(uint64(count)):
            factors[k], rings[k] = exp(-rates[k] * lag), 0.0
        for i in range(1 if is_flat else count):
            row, factor, inner = own[i], damped if is_flat else damped * factors[i], 0.0
            for j in range(uint64(count)):
                row[j] *= factor * factors[j]
            for j in range(uint64(i)):
                inner += abs(row[j])
            for j in range(uint64(i), uint64(count)):
                rings[j] += abs(row[j])
            rings[i] += inner
        total, dropped = 0.0, 0.0
        for k in range(uint64(count)):
            rings[k] *= weights[shell[k]]
            total += rings[k]
        while count > 1 and dropped + rings[count - 1] <= share * total < math.inf:
            count -= 1
            dropped += rings[count]
        own[: counts[column], count : counts[column]] = 0.0
        own[count : counts[column], :count] = 0.0
        for k in range(1, 4):
            ledger[column, k] *= damped * factors[0] ** (1 if is_flat else 2)
        ledger[column, 0], counts[column], most = t, count, max(most, count)
        ledger[column, 2] += dropped
    return most


@compiled(types.UniTuple(_F, 2)(_F3, _F3, _F2, _F1, _I1, _I, _F1), fastmath={"reassoc", "contract"})
def measure(
    fine: Floats, coarse: Floats, values: Floats, weights: Floats, shell: Ints, top: int, heights: Floats
) -> tuple[float, float]:
    """The weighted difference of two sets of coefficients, and the largest coefficient from the ring `top` on.

    Both are the worst over the columns, as shares of `heights`, which is set to the largest |values| of each.
    """
    apart = outer = 0.0
    for column in range(len(fine)):
        height = gap = edge = 0.0
        for value in values[column]:
            height = max(height, abs(value))
        for i in range(fine.shape[1]):
            first, second, most = fine[column, i], coarse[column, i], weights[shell[i]]
            for j in range(uint64(len(first))):
                gap += abs(first[j] - second[j]) * min(most, weights[shell[j]])
            for value in first[0 if i >= top else top :]:
                edge = max(edge, abs(value))
        heights[column] = height
        if 0 < height < math.inf:
            apart, outer = max(apart, gap / height), max(outer, edge / height)
    return apart, outer


@compiled(types.void(_F3, _I1, _F2, _I1, _F3, _F1, _F1, types.UniTuple(_F, 3)), fastmath={"contract"})
def add(
    state: Floats,
    counts: Ints,
    ledger: Floats,
    columns: Ints,
    effect: Floats,
    z: Floats,
    heights: Floats,
    entries: tuple[float, float, float],
) -> None:
    """Add z·effect to some columns, and |z|·height·entries to their sizes in the ledger."""
    for n, column in enumerate(columns):
        for i in range(effect.shape[1]):
            row, source, size = state[column, i], effect[n, i], z[column]
            for j in range(uint64(len(source))):
                row[j] += size * source[j]
        counts[column] = max(counts[column], effect.shape[2])
        for k in range(3):
            ledger[column, k + 1] += abs(z[column]) * heights[n] * entries[k]
