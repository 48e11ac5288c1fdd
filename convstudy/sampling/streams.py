"""Random numbers addressed by seed, purpose and path, so that no draw depends on what was drawn before it."""

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError, integer


class Stream(IntEnum):
    """What random numbers are for. The values enter every stored result and must not change."""

    ATOMS = 0
    INSERTION = 1
    FIELD = 2
    GAUSSIAN = 3
    BOOTSTRAP = 4
    PLACES = 5
    SINGLE_CELL = 6


def check_seed(seed: object) -> int:
    if (checked := integer("seed", seed, at_least=0)) >= 2**64:
        raise InputError(f"seed must be below 2**64, got {checked}. Choose a smaller one.")
    return checked


def key(seed: int, stream: Stream) -> np.ndarray:
    """The Philox key of a stream."""
    return np.array([check_seed(seed), int(stream)], dtype=np.uint64)


def uniforms(seed: int, stream: Stream, paths: ArrayLike, count: int) -> Floats:
    """Uniforms in (0, 1) of shape (paths, count). A row depends on its path alone; a larger count only extends it."""
    from convstudy.sampling.compiled_loops import fill_uniforms

    indices = np.array(paths, dtype=np.int64, ndmin=1)
    out = np.empty((indices.size, count))
    fill_uniforms(key(seed, stream), indices, out)
    return out


def generator(seed: int, stream: Stream, *indices: int) -> np.random.Generator:
    """A NumPy generator of its own for each seed, stream and tuple of indices."""
    # Two 32-bit words for every index: with words of varying number, (2**32,) would collide with (0, 1).
    words = [word for index in indices for word in divmod(int(index) % 2**64, 2**32)]
    entropy = int(key(seed, stream)[0])
    return np.random.Generator(np.random.PCG64(np.random.SeedSequence(entropy, spawn_key=(int(stream), *words))))
