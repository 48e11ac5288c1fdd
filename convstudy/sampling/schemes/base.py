"""The interface of a scheme, which lists a noise's jumps so that a level can keep finitely many.

Every scheme is a series representation. The jumps are H(r, V), where the arrivals r are a Poisson process with rate 1
per unit of space–time volume, and the marks V are independent. A level keeps the arrivals up to some cut.
"""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

from convstudy.model.noises.base import Noise, Sampler
from convstudy.numerics.arrays import Floats
from convstudy.refusal import Inadmissible


class Jumps(ABC):
    """A scheme's jumps for one noise. Its methods take levels by their value: ε for truncation, and N for a series.

    The jumps *between* `coarse` and `fine` are those that the second level has and the first lacks.
    The defaults are those of a series.
    """

    nothing: ClassVar[float] = 0.0
    """The level value that keeps no jump."""
    everything: ClassVar[float] = math.inf
    """The level value that keeps them all."""

    def __init__(self, noise: Noise) -> None:
        self.noise = noise

    @property
    @abstractmethod
    def marks(self) -> int:
        """How many uniforms `sizes` needs for each arrival."""

    @abstractmethod
    def sizes(self, arrival: Floats, uniforms: Floats) -> Floats:
        """The signed sizes H(r, V), from uniforms of shape (n, marks). A term that is no jump is 0."""

    def quick_sizes(self, arrival: Floats, uniforms: Floats, cut: float) -> Floats:
        """`sizes` for arrivals up to `cut`, which may be off by 1e-10 of their value if that saves time."""
        return self.sizes(arrival, uniforms)

    def cut(self, value: float) -> float:
        """The arrival up to which a level keeps atoms."""
        return value

    @abstractmethod
    def count(self, value: float) -> float:
        """The expected number of a level's nonzero terms per unit of space–time volume."""

    @abstractmethod
    def moment(self, q: float, coarse: float, fine: float) -> float:
        """∫|z|^q over the jumps between two levels, per unit of volume; accurate relative to its own size."""

    @abstractmethod
    def mean(self, coarse: float, fine: float) -> float:
        """∫z over the same jumps, per unit of volume."""

    def tilted(self, q: float, coarse: float, fine: float) -> Sampler | None:
        """Draws from those jumps in proportion to |z|^q, or zeros if there are none. None if the scheme can't."""
        return None

    def reversal_chances(self, z: Floats) -> Floats | None:
        """For antithetic paths, the chance with which each jump's sign may be reversed; None if unknown.

        The jumps between any two levels must keep their law.
        """
        return None

    @property
    def law(self) -> str:
        """How the error falls with the level value: "power" or "exponential"."""
        return "exponential" if self.noise.index == 0 and not self.noise.finite_activity else "power"

    def rate(self, theta: float) -> float | None:
        """The rate, under `law`, of a quantity that falls like ε^theta under truncation; None if unknown.

        This default holds when the N-th term is about the x with π(|z| > x) = N.
        """
        if self.noise.finite_activity:
            return None
        if self.noise.index > 0:
            return theta / self.noise.index
        # The density is C/|z| near 0, so every factor e in size takes C more terms.
        return theta / float(f"{self.noise.moment(0.0, 1e-50, math.e * 1e-50):.12g}")


class Scheme(ABC):
    """A way to keep finitely many jumps: the terms H(r, V) whose arrival r lies below a level's cut.

    For a series of your own, `CustomSeries` needs only H and the law of V. A subclass is a frozen dataclass that
    must define the class attribute `name`, `latex`, and `_jumps(noise)`. That returns a `Jumps`, as imported below,
    which must define `marks`, `sizes`, `count`, `moment` and `mean`. A scheme that serves only some noises defines
    the class method `_obstacle(noise)`: what it needs and the noise lacks, as text, or else None.

    Examples
    --------
    >>> import convstudy as cs
    >>> import dataclasses
    >>> import numpy as np
    >>> from convstudy.sampling.schemes.base import Jumps
    >>> class EqualJumps(Jumps):  # for noise whose jumps all have the size 1
    ...     marks = 0
    ...
    ...     def sizes(self, arrival, uniforms):
    ...         return np.where(arrival <= self.noise.rate, 1.0, 0.0)
    ...
    ...     def count(self, value):
    ...         return min(value, self.noise.rate)
    ...
    ...     def moment(self, q, coarse, fine):
    ...         return self.mean(coarse, fine)
    ...
    ...     def mean(self, coarse, fine):
    ...         return max(self.count(fine) - self.count(coarse), 0.0)
    >>> @dataclasses.dataclass(frozen=True)
    ... class Counting(cs.Scheme):
    ...     name = "counting"
    ...
    ...     def latex(self):
    ...         return "H(r) = 1"
    ...
    ...     def _jumps(self, noise):
    ...         return EqualJumps(noise)
    ...
    ...     @classmethod
    ...     def _obstacle(cls, noise):
    ...         unit = isinstance(noise, cs.CompoundPoisson) and noise == cs.CompoundPoisson(noise.rate, "constant")
    ...         return None if unit else "jumps of size 1"
    >>> Counting().bind(cs.CompoundPoisson(rate=10.0, jumps="constant")).mean(4.0, 20.0)
    6.0
    """

    name: ClassVar[str]
    key: ClassVar[str] = "n"
    """The level key that the scheme reads: "eps" or "n"."""

    @abstractmethod
    def latex(self) -> str:
        """Which jumps a level keeps, as a formula."""

    @abstractmethod
    def _jumps(self, noise: Noise) -> Jumps:
        """Bind to a noise that has no `_obstacle`."""

    @classmethod
    def _obstacle(cls, noise: Noise) -> str | None:
        """What the scheme needs and this noise lacks, if anything."""
        return None

    @classmethod
    def serves(cls, noise: Noise) -> bool:
        """Whether the scheme exists for this noise."""
        return cls._obstacle(noise) is None

    def bind(self, noise: Noise) -> Jumps:
        """This scheme's jumps for a noise.

        Parameters
        ----------
        noise : Noise
            The Lévy measure whose jumps are listed.

        Returns
        -------
        Jumps
            Their sizes, and their counts and moments between two levels.

        Raises
        ------
        Inadmissible
            If the scheme does not exist for this noise. The message names those that do.
        """
        obstacle = self._obstacle(noise)
        if obstacle is not None:
            raise Inadmissible(
                f"scheme={self.name} does not exist for noise={noise.name}: it needs {obstacle}. "
                f"For this noise choose scheme from {', '.join(serving(noise))}."
            )
        return self._jumps(noise)


def serving(noise: Noise) -> list[str]:
    """The names of the ready schemes that exist for a noise."""
    from convstudy.sampling.schemes import bondesson, lepage, rosinski, thinning, truncation

    ready = bondesson.Bondesson, lepage.LePage, rosinski.Rosinski, thinning.Thinning, truncation.Truncation
    return [kind.name for kind in ready if kind.serves(noise)]
