"""The time and memory of a sweep, whose command holds every study, and in the end every result."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from convstudy.coupling.limits import BASE_BYTES, Limits
from convstudy.refusal import InputError
from convstudy.study.cost import COMMAND_SECONDS, Cost
from convstudy.study.study import Study

_JOB_SECONDS, _JOB_BYTES = 0.5, 5e5  # its theory, and its share of the report


@dataclass(frozen=True)
class SweepCost:
    studies: Sequence[Study]

    @cached_property
    def _costs(self) -> list[Cost]:
        costs = [study._cost for study in self.studies]
        for cost in costs:
            cost.simulating  # noqa: B018  (it settles the estimator, which is what needs the bulky tables)
            cost.design.lighten()
        return costs

    @property
    def simulating(self) -> float:
        """Seconds on one core for all paths."""
        return sum(cost.simulating for cost in self._costs)

    def seconds(self, of_jobs: Sequence[float]) -> float:
        """For the whole command on one core, given each job's own."""
        return COMMAND_SECONDS + sum(of_jobs) + _JOB_SECONDS * len(of_jobs)

    @property
    def _limits(self) -> Limits:
        """The widest of the jobs', less what the studies themselves take."""
        widest = max((study.limits for study in self.studies), key=lambda limits: limits.memory)
        return widest._holding(_JOB_BYTES * len(self.studies))

    def check(self) -> None:
        """Refuse a sweep whose results cannot be merged within the limit."""
        costs = self._costs
        merging = sum(cost.kept for cost in costs) + max(cost.bytes - cost.kept for cost in costs)
        self._limits._check_memory(merging, "The sweep's report holds every job's paths: lower samples, or divide it")

    def processes(self, wanted: int) -> int:
        """How many of the jobs' workers fit on this machine at once, if each may be a process."""
        each = BASE_BYTES + max(cost.bytes for cost in self._costs)
        if not (count := int(min(wanted, self._limits._spare_bytes / each))):
            raise InputError(
                f"A job's own process needs about {each / 1e9:.2g} GB beside this one, for which limits.memory leaves "
                "no room. Raise it, or use hydra/launcher=basic."
            )
        return count
