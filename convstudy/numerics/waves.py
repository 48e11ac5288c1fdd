"""A sum of plane waves at many points, in compiled code."""

from numba import types, uint64

from convstudy.numerics.arrays import Floats
from convstudy.numerics.compiling import compiled
from convstudy.numerics.elementary import cos
from convstudy.numerics.vector_math import dot

_V, _M = types.float64[::1], types.float64[:, ::1]


@compiled(types.void(_M, _M, _V, _V, _V, _V), fastmath={"contract"})
def add_waves(
    points: Floats, frequencies: Floats, phases: Floats, amplitudes: Floats, scratch: Floats, out: Floats
) -> None:
    """out[i] = Σ_k amplitudes[k]·cos(points[i] · frequencies[:, k] + phases[k]). `scratch` has a slot for each wave."""
    count = uint64(len(phases))
    for i in range(len(points)):
        for k in range(count):
            scratch[k] = phases[k]
        for axis in range(len(frequencies)):
            coordinate, along = points[i, axis], frequencies[axis]
            for k in range(count):
                scratch[k] += coordinate * along[k]
        for k in range(count):
            scratch[k] = cos(scratch[k])
        out[i] = dot(scratch, amplitudes, 0, len(phases))
