"""The atoms (t, x, z) of one path: a jump of size z at the time t and the place x."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from convstudy.numerics.arrays import Floats, real_array
from convstudy.refusal import InputError

if TYPE_CHECKING:
    from convstudy.sampling.grid import Grid


@dataclass(frozen=True, eq=False, init=False)
class Atoms:
    """The n atoms of one path, in any order: each a jump of size z at the time t and the place x.

    The arrays are copied, and must be finite numbers: masked values and dates are refused.

    Parameters
    ----------
    t : array_like
        The times, of shape (n,). A negative time belongs to the past of a stationary equation.
    x : array_like or None
        The places, of shape (n, d), or (n,) in one dimension. Leave them out if there is no space.
    z : array_like
        The signed sizes, of shape (n,).

    Examples
    --------
    >>> import convstudy as cs
    >>> atoms = cs.Atoms(t=[0.2, 0.5], x=[0.0, 0.3], z=[1.0, -0.5])
    >>> len(atoms), atoms.dim
    (2, 1)
    """

    t: Floats
    x: Floats
    z: Floats

    def __init__(self, t: ArrayLike, x: ArrayLike | None = None, z: ArrayLike | None = None) -> None:
        if z is None:
            raise InputError("Atoms need their sizes z. Write Atoms(t, x, z), or without space Atoms(t, z=z).")
        times, sizes = _finite("t", t), _finite("z", z)
        places = np.empty((len(times), 0)) if x is None else _finite("x", x)
        if places.ndim == 1:
            places = places[:, None]
        if times.ndim != 1 or sizes.shape != times.shape or places.shape[:-1] != times.shape:
            of_x = places.shape if x is None else np.shape(x)
            raise InputError(
                f"Atoms need t and z of shape (n,) and x of shape (n, d), got t {np.shape(t)}, x {of_x} "
                f"and z {np.shape(z)}. Give one time, one row of x and one size for each atom."
            )
        for name, values in (("t", times), ("x", places), ("z", sizes)):
            object.__setattr__(self, name, values)

    def __len__(self) -> int:
        return len(self.t)

    @property
    def dim(self) -> int:
        """The dimension d of space."""
        return self.x.shape[1]

    def continuous_increments(self, grid: "Grid") -> Floats | None:
        """What each cell of a grid takes of the drift and the white noise in a step, over its volume."""
        equation = grid.equation
        if equation.gaussian or equation.centered or equation.replaces_small_jumps:
            raise InputError(
                "With centered, small_jumps or gaussian, a path is more than its jumps, so increments needs the "
                "atoms that a study hands to its method."
            )
        return equation.drift * grid.dt * grid.smoothed_unit if equation.drift else None


def _finite(name: str, values: ArrayLike) -> Floats:
    array = np.atleast_1d(real_array(f"The atoms' {name}", values))
    bad = np.argwhere(~np.isfinite(array))
    if bad.size:
        raise InputError(
            f"The atoms' {name} must be finite, but {name}[{bad[0, 0]}] is {array[bad[0, 0]]}. "
            "Correct or drop that atom."
        )
    return array
