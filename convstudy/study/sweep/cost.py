"""The time and memory of a sweep. One process holds every job's study, and in the end every result."""

from collections.abc import Sequence
from dataclasses import dataclass

from convstudy.refusal import InputError
from convstudy.run.limits import Limits
from convstudy.study.cost import StudyCost, room_for_paths
from convstudy.study.study import Study

_JOB_BYTES = 6e5  # the memory of one job's study, and of its share of the report


def check_count(count: int, limits: Limits) -> None:
    """Refuse so many jobs that their studies alone would not fit."""
    limits.check_memory(_JOB_BYTES * count, "Sweep fewer values")


def _merging(costs: Sequence[StudyCost]) -> float:
    """The bytes of all stored paths, and the largest working memory of one job."""
    return sum(cost.kept for cost in costs) + max(cost.bytes - cost.kept for cost in costs)


@dataclass(frozen=True)
class SweepCost:
    """Making one refuses a sweep whose results cannot be merged within the largest `limits.memory` of its jobs."""

    studies: Sequence[Study]

    def __post_init__(self) -> None:
        advice = "The sweep's report holds every job's paths: lower samples, or divide it"
        self._limits.check_memory(_merging([study.cost for study in self.studies]), advice)

    def sharing_memory(self) -> list[Study]:
        """The studies, with equal shares of the spare memory if the paths that samples=auto may add would not fit."""
        costs = [study.cost for study in self.studies]
        room = room_for_paths(self._limits.spare_bytes - _merging(costs), max(cost.memory for cost in costs))
        if _merging([study.budget for study in self.studies]) - _merging(costs) <= room:
            return list(self.studies)
        return [it.with_budget(it.cost.largest(room / len(costs), it.budget.samples)) for it in self.studies]

    @property
    def spare_bytes(self) -> float:
        """The memory that is left while the results are merged, if every job takes its whole budget."""
        return self._limits.spare_bytes - _merging([study.budget for study in self.studies])

    @property
    def figure_bytes(self) -> float:
        return max(study.cost.figure_bytes for study in self.studies)

    @property
    def simulating(self) -> float:
        """Seconds on one core for the paths that the jobs take in any case."""
        return sum(study.cost.simulating for study in self.studies)

    @property
    def _limits(self) -> Limits:
        widest = max((study.limits for study in self.studies), key=lambda limits: limits.memory)
        return widest.holding(_JOB_BYTES * len(self.studies))

    def processes(self, wanted: int) -> int:
        """How many of the jobs' workers fit on this machine at once, if each may be a process."""
        each = max(study.budget.memory for study in self.studies)
        if not (count := int(min(wanted, self._limits.spare_bytes / each))):
            raise InputError(
                f"A job's own process needs about {each / 1e9:.2g} GB beside this one, for which limits.memory leaves "
                "no room. Raise it, or use hydra/launcher=basic."
            )
        return count
