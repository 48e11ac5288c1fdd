"""A way to solve the drift, the reaction or white noise of some equations, in place of an atom for each node."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from convstudy.model.levels import Level
from convstudy.model.span import Span
from convstudy.numerics.arrays import Floats
from convstudy.run.coupling import Antithetic, Coupled

if TYPE_CHECKING:
    from convstudy.run.work import Work


@dataclass(frozen=True, eq=False)
class Integrator(ABC):
    """Solves the `exact_columns` of a `work`, and says beforehand what a path costs."""

    work: "Work"

    @property
    @abstractmethod
    def applies(self) -> bool:
        """Whether it solves this work."""

    @abstractmethod
    def coupling(
        self, levels: Sequence[Level], t: Floats, x: Floats, antithetics: Sequence[Antithetic], span: Span | None
    ) -> Coupled:
        """The solver for these levels at the points (t, x)."""

    @property
    @abstractmethod
    def seconds(self) -> float:
        """The time to solve one path and read it at the points, without drawing its jumps."""

    @property
    @abstractmethod
    def path_bytes(self) -> float:
        """The memory that each path of a batch takes, beside its jumps and its values at the points."""

    @property
    def inserted_seconds(self) -> float:
        """What the atoms that importance sampling inserts add to `seconds`, if that is noticeable."""
        return 0.0

    def check_size(self, where: str) -> None:  # noqa: B027
        """Refuse a path that is too large for the method itself. `where` names its level in the message."""

    @property
    def values(self) -> float:
        """The number of grid values that it computes for one path, which count against `limits.atoms`."""
        return 0.0

    @property
    def worker_bytes(self) -> float:
        """A worker's memory that does not grow with the batch."""
        return 0.0
