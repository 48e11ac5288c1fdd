"""The expected time of the direct solver, in seconds on one core.

The constants were measured once and are not calibrated at run time, so that no choice depends on the machine.
"""

FEW_ATOMS = 96  # a path of up to this many is solved by `small_paths`; a multiple of its 8 lanes
PAIR_SECONDS = 1.9e-9  # one value of the heat kernel in d = 1, used by the reference
PAIR_AXIS_SECONDS = 0.6e-9  # what each further axis adds to it
PAIR_LEVEL_SECONDS = 0.04e-9  # what each further column adds to it, on average
ATOM_SECONDS = 1.5e-7  # σ and book-keeping, per atom
ATOM_LEVEL_SECONDS = 2e-8
MEASURED_SHARE = 0.55  # of a fast solver's seconds in these units, which it takes on a recent processor


def pairwise_seconds(atoms: float, pairs: float, levels: int, dim: int, slowness: float = 1.0) -> float:
    """The expected time over so many atoms and pairs of them, if a kernel value takes `slowness` times as long."""
    per_pair = slowness * PAIR_SECONDS + max(dim - 1, 0) * PAIR_AXIS_SECONDS + (levels - 1) * PAIR_LEVEL_SECONDS
    return pairs * per_pair + atoms * (ATOM_SECONDS + (levels - 1) * ATOM_LEVEL_SECONDS)
