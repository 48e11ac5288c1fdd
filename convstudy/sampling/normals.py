"""Standard normals for a batch of paths, in one compiled call.

Each path's Philox stream seeds SFC64, the generator of `numpy.random.SFC64`, which is several times faster than Philox
on the long rows that white noise needs. The method of Box and Muller turns its uniforms into normals, and vectorises.
"""

import math

import numpy as np
from numba import types, uint64

from convstudy.numerics.arrays import Floats, Ints
from convstudy.numerics.compiling import compiled
from convstudy.numerics.elementary import log, sin_pi
from convstudy.sampling.streams import Stream, uniforms

_WARM_UP = 12  # rounds that mix the seed's words, as in NumPy


def normals(seed: int, paths: Ints, count: int) -> Floats:
    """The shape is (paths, count). A row depends only on the seed, its path and the count."""
    out = np.empty((len(paths), count + count % 2))
    _fill(uniforms(seed, Stream.GAUSSIAN, paths, 3).view(np.uint64), out)
    return out[:, :count]


@compiled(types.void(types.uint64[:, ::1], types.float64[:, ::1]), fastmath={"contract"})
def _fill(seeds: np.ndarray, out: Floats) -> None:
    half = out.shape[1] // 2
    for i in range(len(out)):
        a, b, c, row = seeds[i, 0], seeds[i, 1], seeds[i, 2], out[i]
        for k in range(-_WARM_UP, len(row)):
            word = a + b + uint64(k + _WARM_UP + 1)
            a, b, c = b ^ (b >> uint64(11)), c + (c << uint64(3)), ((c << uint64(24)) | (c >> uint64(40))) + word
            row[uint64(max(k, 0))] = (np.int64(word >> uint64(12)) + 0.5) * 2.0**-52
        first, second = row[:half], row[half:]
        for j in range(uint64(half)):
            first[j] = math.sqrt(-2.0 * log(first[j]))
        for j in range(uint64(half)):
            radius, turn = first[j], second[j] - 0.5
            sine, cosine = sin_pi(turn), sin_pi(0.5 - abs(turn))  # of half the angle
            first[j], second[j] = radius * (1.0 - 2.0 * sine * sine), radius * 2.0 * sine * cosine
