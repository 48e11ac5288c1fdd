"""The interface of a Lévy measure π, which gives the rate and the sizes of the noise's jumps.

Only the density is required. Moments, the inverse tail and samplers have numerical defaults, from a `Profile`.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from convstudy.model.closed_forms import DefinedByFormula
from convstudy.model.noises.profile import Evaluator, Part, Profile, draw_mixture, evaluate
from convstudy.numerics.arrays import Floats
from convstudy.refusal import InputError, number

Sampler = Callable[[Floats], Floats]
"""Turns uniforms of shape (n, 2) into n signed sizes."""


class Tempering(NamedTuple):
    """The density c·|z|^(−1−α)·e^(−λ|z|). `decays` has the λ for z > 0 and, if there are such jumps, for z < 0."""

    c: float
    alpha: float
    decays: tuple[float, ...]


class Noise(DefinedByFormula, generic=True):
    """A Lévy measure π: jumps with a size in dz arrive at the rate π(dz) per unit of space–time volume.

    A subclass is a frozen dataclass whose fields are its parameters. It must define the class attribute `name`, and
    `density`, on both sides of 0. Masses, moments, truncation and LePage's series then follow numerically.
    Override `moment` or `latex` if you have formulas. A subclass that replaces its parent's `density` inherits
    none of its closed forms.

    Examples
    --------
    >>> import convstudy as cs
    >>> import dataclasses
    >>> import numpy as np
    >>> @dataclasses.dataclass(frozen=True)
    ... class Laplace(cs.Noise):
    ...     name = "laplace"
    ...     rate: float = 4.0
    ...
    ...     def density(self, z):
    ...         return self.rate * np.exp(-np.abs(z)) / 2
    >>> Laplace().symmetric, round(Laplace().moment(2), 9)
    (True, 8.0)
    """

    name: ClassVar[str] = "custom"
    exact: ClassVar[bool] = False
    """Whether `symmetric`, `index`, `moment_limit` and their like are known, rather than found numerically."""
    _key: ClassVar[str] = "noise"
    _defined_by, _harmless = "density", ("_key", "_landmarks")

    @abstractmethod
    def density(self, z: ArrayLike) -> Floats:
        """dπ/dz, in the shape of z.

        Parameters
        ----------
        z : array_like
            Signed sizes, none of them 0.
        """

    def latex(self) -> str:
        """The measure as a formula, with its numbers."""
        return r"\pi(dz) = f(z)\,dz"

    @property
    def symmetric(self) -> bool:
        """Whether π(−A) = π(A)."""
        return self._shape[0]

    @property
    def sign(self) -> int:
        """+1 if all jumps are positive, −1 if all are negative, 0 if there are both."""
        return self._shape[1]

    @property
    def index(self) -> float:
        """The α of the small jumps, whose density is like |z|^(−1−α); 0 for gamma noise and finite activity."""
        return max(self._profile.lower, 0.0)

    @property
    def finite_activity(self) -> bool:
        """Whether π has a finite mass."""
        return self._profile.lower < 0

    @property
    def finite_variation(self) -> bool:
        """Whether ∫_{|z|≤1} |z| π(dz) is finite."""
        return self.index < 1

    @property
    def moment_limit(self) -> float:
        """∫_{|z|>1} |z|^q π(dz) is finite exactly for q below this."""
        return self._profile.upper

    @property
    def is_stable(self) -> bool:
        """Whether it has one power law at all sizes, so that a solution exists though no moment of π does."""
        return False

    @property
    def tempering(self) -> Tempering | None:
        """The parameters of its density, if it is known to be a stable or a tempered stable one."""
        return None

    @property
    def notes(self) -> list[str]:
        """What the user should be told about the way the measure was read."""
        return []

    def mass(self, eps: float) -> float:
        """π(|z| > eps).

        Parameters
        ----------
        eps : float
            The size above which jumps count.
        """
        return self.moment(0.0, eps)

    def moment(self, q: float, low: float = 0.0, high: float = math.inf) -> float:
        """∫_{low<|z|≤high} |z|^q π(dz); inf if it diverges.

        Parameters
        ----------
        q : float
            The power of the size.
        low : float
            The size above which jumps count.
        high : float
            The size up to which they count.
        """
        return self._profile.moment(q, low, high)

    def mean(self, low: float = 0.0, high: float = math.inf) -> float:
        """∫_{low<|z|≤high} z π(dz); 0 for symmetric noise, even where it converges only as a principal value.

        Parameters
        ----------
        low : float
            The size above which jumps count.
        high : float
            The size up to which they count.
        """
        if self.symmetric:
            return 0.0
        if self.sign:
            return self.sign * self.moment(1.0, low, high)
        return self._two_sided_mean(low, high)

    def inverse_tail(self, r: ArrayLike, evaluator: Evaluator = evaluate) -> Floats:
        """The size x with π(|z| > x) = r, to about 1e-11 relative; 0 if r exceeds the whole mass or x underflows.

        Parameters
        ----------
        r : array_like
            Masses above 0.
        evaluator : callable
            Evaluates the table's polynomials. Samplers pass a compiled one.
        """
        r = np.asarray(r, dtype=float)
        return self._profile.inverse_tail(r.ravel(), evaluator).reshape(r.shape)

    def positive_share(self, size: Floats) -> Floats | float:
        """The probability that a jump with |z| = size > 0 is positive."""
        if self.symmetric or self.sign:
            return (1 + self.sign) / 2
        size = np.clip(size, *np.exp(self._profile.edges[[0, -1]]))
        with np.errstate(all="ignore"):
            return np.nan_to_num(self.density(size) / self._size_density(size), nan=0.5)

    def signed(self, size: Floats, uniforms: Floats) -> Floats:
        """Give each size a sign, which is positive if its uniform number is below `positive_share`."""
        return np.copysign(size, self.positive_share(size) - uniforms)

    def tilted(self, q: float, low: float = 0.0, high: float = math.inf) -> Sampler:
        """A sampler of low < |z| ≤ high in proportion to |z|^q π(dz).

        Parameters
        ----------
        q : float
            The power of the size.
        low : float
            The size above which jumps count.
        high : float
            The size up to which they count.

        Returns
        -------
        callable
            Turns uniforms of shape (n, 2) into n signed sizes. A range without mass gives zeros.
        """
        parts = self._parts(q, low, high)
        if any(math.isinf(part.mass) for part in parts):
            raise InputError(f"The noise has no finite moment of order p={q} on {low} < |z| ≤ {high}. Change p.")
        return partial(self._draw, parts)

    def _parts(self, q: float, low: float, high: float) -> list[Part]:
        """The measure |z|^q π(dz) of the sizes in that range, as a mixture."""
        return self._profile.tilted(q, low, high)

    def _draw(self, parts: list[Part], uniforms: Floats) -> Floats:
        return self.signed(draw_mixture(parts, uniforms[:, 0]), uniforms[:, 1])

    def _landmarks(self) -> list[float]:
        """Sizes near which the density has features too narrow to be found by search."""
        return []

    def _reflected_density(self, size: Floats) -> Floats:
        return self.density(-size)

    def _size_density(self, size: Floats) -> Floats:
        """The density of |z|."""
        up, down = self.density(size), self.density(-size)
        # A negative side must show, not hide in the sum.
        return np.where((up < 0) | (down < 0), np.minimum(up, down), up + down)

    def _two_sided_mean(self, low: float, high: float) -> float:
        up, down = self._side_profiles
        return up.moment(1.0, low, high) - down.moment(1.0, low, high)

    @cached_property
    def _side_profiles(self) -> list[Profile]:
        sides = [self.density, self._reflected_density]
        return [Profile(side, self._landmarks(), self._key, scan=not self.exact) for side in sides]

    @cached_property
    def _profile(self) -> Profile:
        """The table of the density of |z|, from which all numerical answers come. Making it checks the density."""
        try:
            profile = Profile(self._size_density, self._landmarks(), self._key, scan=not self.exact)
        except RecursionError:
            raise InputError(
                f"The density of {type(self).__name__} reads an attribute, such as index or sign, that is found from "
                "the density. State that attribute in the class, or read only its fields."
            ) from None
        if profile.lower >= 2:
            raise InputError(
                f"{self._key} is not a Lévy density: near 0 it must grow more slowly than |z|^-3, "
                f"but it is like |z|^{-1 - profile.lower:.4g}. Use a smaller power."
            )
        if profile.upper <= 0:
            raise InputError(
                f"{self._key} is not a Lévy density: far out it must fall faster than 1/|z|, "
                f"but it is like |z|^{-1 - profile.upper:.4g}. Temper it, for example by a factor exp(-abs(z))."
            )
        if profile.moment(0.0) == 0:
            raise InputError(
                f"{self._key} must have some mass, but it is 0 at every size tried. "
                "For jumps in a very narrow range use noise=compound_poisson."
            )
        # A subclass inherits the field `symmetric`, which may not be true of its own density.
        if self._changes_formula and vars(self).get("symmetric") and not self._shape_at(profile.sizes)[0]:
            raise InputError(
                f"{type(self).__name__} has symmetric=True, but its own density is not even. Set symmetric=False and "
                "give both sides in the density, or subclass Noise."
            )
        return profile

    @cached_property
    def _shape(self) -> tuple[bool, int]:
        return self._shape_at(self._profile.sizes)

    def _shape_at(self, sizes: Floats) -> tuple[bool, int]:
        """Whether the density is even, and the jumps' sign."""
        with np.errstate(all="ignore"):
            up, down = self.density(sizes), self.density(-sizes)
        return bool(np.allclose(up, down, rtol=1e-12, atol=0)), int(up.any()) - int(down.any())


def scale(key: str, value: object, **limits: float) -> float:
    """Check a parameter that sets the size or the rate of jumps, which must stay where a Profile can resolve them."""
    result = number(key, value, **limits)
    if result != 0 and not 1e-40 <= abs(result) <= 1e40:
        raise InputError(
            f"{key} must lie between 1e-40 and 1e40 in size, got {result}. Measure the jumps in other units."
        )
    return result
