"""What a path typically costs if a jump multiplies the whole field."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from convstudy.model.levels import Level

if TYPE_CHECKING:
    from convstudy.sampling.approximation import Approximation


@dataclass(frozen=True, eq=False)
class FieldCosts:
    approximation: "Approximation"
    level: Level
    tolerance: float = 1e-10

    def seconds(self, jumps: Sequence[float], times: int = 1, places: int = 1) -> float:
        return 5e-4 + max(jumps) * (2e-4 if self.approximation.equation.dim == 1 else 3e-3)

    @cached_property
    def grid_values(self) -> float:
        return 4 * self.approximation.nodes(self.level)

    def bytes(self, events: float, columns: int) -> float:
        return 1e8 + 5e3 * events
