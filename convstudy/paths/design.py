"""A design: the levels that share their atoms, the values computed on each path, and the sampling method.

A study has one design, and an estimate has one for each of its levels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

from convstudy.levels import automatic
from convstudy.levels.sequence import LevelSequence
from convstudy.model.assumptions import Finding, Waived, best_findings, check
from convstudy.model.equation import Equation
from convstudy.model.kernels.base import Kernel
from convstudy.paths.forecast import Forecast, Forecaster, worst_place
from convstudy.paths.importance.grid_proposal import GridProposal
from convstudy.paths.importance.proposal import LARGE_ATOMS, NEIGHBOURS, ChaosTarget, Proposal, obstacle
from convstudy.paths.probes import LIGHT_TAIL, Probe
from convstudy.refusal import Inadmissible, InputError
from convstudy.run.observation import Observation
from convstudy.run.problem import Problem
from convstudy.run.timing import path_seconds, relative_cost, seconds_of, share_before
from convstudy.run.work import Work
from convstudy.sampling.approximation import Approximation
from convstudy.theory.bounds import Bounds

_BULKY = ("forecasters", "proposal", "terms")
_POWERS = 1e-270, 1e150


@dataclass(frozen=True, eq=False)
class Design:
    """`findings` has the checked assumptions for each p. `pilot` counts the extra paths that the measure needs."""

    problem: Problem
    sequence: LevelSequence
    probe: Probe
    findings: dict[float, list[Finding]]
    asked_estimator: str
    pilot: int = 0

    @property
    def approximation(self) -> Approximation:
        return self.problem.approximation

    @property
    def equation(self) -> Equation:
        return self.problem.equation

    @property
    def observation(self) -> Observation:
        return self.probe.observation

    @property
    def of_jumps(self) -> LevelSequence:
        """The levels without their grids, which is all that decides their atoms."""
        return self.sequence

    @cached_property
    def work(self) -> Work:
        points = self.probe.read(worst_place(self.approximation, self.sequence, self.observation))
        extent = self.observation.extent(self.approximation.domain)
        return Work(self.problem, self.sequence.columns, points, self.probe.antithetics, extent)

    @property
    def weighing_seconds(self) -> float:
        """What importance sampling adds to the time of a path."""
        return _weighing_seconds(self.work, self.powers, len(self.aims)) if self.estimator == "planted" else 0.0

    @property
    def path_seconds(self) -> float:
        return path_seconds(self.work) + self.weighing_seconds

    @cached_property
    def ps(self) -> list[float]:
        """The p that no assumption rules out."""
        return [p for p, findings in self.findings.items() if not _failures(findings)]

    @cached_property
    def bounds(self) -> list[Bounds]:
        places = self.observation.telling_places(self.approximation.domain)
        return [self.probe.bounds(p, places, self.sequence.reference) for p in self.ps]

    @cached_property
    def powers(self) -> list[float]:
        """For each p, the q of E|D|^q that importance sampling and the forecast aim at. D is a level difference."""
        return self.probe.powers(self.ps)

    def tail_index(self, p: float) -> float:
        """The order below which |Y|^p has finite moments. A jump just before the point, or a large jump, sets it."""
        critical = self.equation.kernel.critical_p
        return math.nan if critical is None else min(critical, self.equation.noise.moment_limit) / p

    @cached_property
    def forecasters(self) -> list[Forecaster]:
        return [self.probe.forecaster(p)(self.approximation, self.of_jumps, self.observation, p) for p in self.powers]

    @cached_property
    def _wants_insertion(self) -> bool:
        if self.asked_estimator != "auto" or not self.probe.of_mean:
            return self.asked_estimator == "planted"
        if self.probe.prefers_inserted_atoms:
            return True
        if self.sequence.varies("radius") or not all(
            forecaster.tail_index > LIGHT_TAIL for forecaster in self.forecasters
        ):
            return True
        return not all(forecaster.plain_suffices for forecaster in self.forecasters)

    @cached_property
    def _obstacle(self) -> str | None:
        return obstacle(self.approximation, self.of_jumps.reference, self.powers)

    @property
    def estimator(self) -> str:
        return "planted" if self._wants_insertion and self._obstacle is None else "plain"

    @cached_property
    def aims(self) -> dict[float, ChaosTarget]:
        """Importance sampling's targets for each p at which high-order terms of the chaos expansion matter."""
        return {forecaster.p: aim for forecaster in self.forecasters if (aim := forecaster.aim)}

    @cached_property
    def proposal(self) -> Proposal | None:
        """The law of the inserted atoms, or None without importance sampling."""
        if self.estimator == "plain":
            return None
        purposes = self.powers, self.observation, self.aims, self.work.points, self._any_jump, self._focus
        proposal = Proposal(self.approximation, self.of_jumps, *purposes)
        return proposal if proposal.tilts else None

    @property
    def _any_jump(self) -> bool:
        """Whether jumps that every level has are inserted too."""
        return self.probe.any_jump

    @property
    def _focus(self) -> GridProposal | None:
        return None

    @cached_property
    def forecasts(self) -> list[Forecast]:
        if not self.probe.of_mean:
            return []
        asked = self.proposal, self.estimator == "plain" and self._obstacle is None, not self.probe.is_bounded
        return [self.probe.foreseen(each.forecast(*asked)) for each in self.forecasters]

    @cached_property
    def terms(self) -> dict[str, "TermDesign"]:
        """If several keys vary, the part of the design that measures each one's error alone."""
        shared = self.probe, self.findings, self.asked_estimator, self.pilot
        return {key: TermDesign(self.problem, each, *shared, whole=self) for key, each in self.sequence.terms.items()}

    def __getstate__(self) -> dict[str, Any]:
        """A worker makes the proposal's tables again, which is quicker than sending them."""
        return {name: value for name, value in vars(self).items() if name not in _BULKY}

    def drop_tables(self) -> None:
        """Free the forecasters and the proposal, so that a sweep does not hold those of every job."""
        for name in _BULKY:
            vars(self).pop(name, None)

    @cached_property
    def notes(self) -> list[str]:
        """What the user should know before trusting the numbers."""
        notes = [f"p={p:g} is skipped. {_failures(found)}" for p, found in self.findings.items() if p not in self.ps]
        findings = [finding for p in self.ps for finding in self.findings[p]]
        notes += sorted({finding.reason for finding in findings if isinstance(finding, Waived)})
        notes += self.problem.notes(findings, self.sequence.levels[0])
        if self._wants_insertion and self._obstacle is not None:
            notes.append(f"The plain estimator is used, since {self._obstacle}. Its intervals may be too narrow.")
        return notes + self._level_notes

    @property
    def _level_notes(self) -> list[str]:
        approximation, reference = self.approximation, self.sequence.reference
        # The mean that is put back for small jumps is largest at the coarsest level.
        coarsest = replace(reference, **{approximation.scheme.key: approximation.value(self.sequence.levels[0])})
        stiffest = max(reference, coarsest, key=approximation.drift_bound)
        notes = list(automatic.mesh_notes(approximation, stiffest, float(self.observation.times.max())))
        notes += automatic.existence_notes(approximation, reference, self.ps)
        return notes if self.sequence.varies("past") else notes + automatic.past_notes(approximation, reference)


@dataclass(frozen=True, eq=False)
class TermDesign(Design):
    """The levels in which one key is coarse. They are solved on the paths of the `whole` design."""

    whole: Design = field(kw_only=True)

    @property
    def estimator(self) -> str:
        return self.whole.estimator

    @cached_property
    def proposal(self) -> Proposal | None:
        return self.whole.proposal

    @cached_property
    def bounds(self) -> list[Bounds]:
        return self.whole.bounds


def _weighing_seconds(work: Work, powers: Sequence[float], series: int) -> float:
    """The seconds for one path's importance weight. `series` counts the `powers` that need high chaos orders."""
    equation, jumps, read = work.problem.equation, work.jumps, len(work.points) * share_before(work)
    links = equation.kernel.links(powers[0])
    neighbours = (
        min(jumps / 2, NEIGHBOURS if links and links.local else jumps) if equation.sigma.constant is None else 0
    )
    pairs = jumps * (len(powers) * (neighbours + read) + series * (min(jumps, LARGE_ATOMS) / 2 + read))
    powered = sum(p != 1 for p in powers) / len(powers)
    count = {"kernel value": pairs * relative_cost(work), "inserted atom": jumps * len(powers)}
    solving = work.integrator.inserted_seconds if work.integrator else 0.0
    return solving + seconds_of(count | {"weighed pair": pairs, "power": pairs * powered})


def admissible(
    equation: Equation, ps: tuple[float, ...] | None, region_grows: bool = False
) -> dict[float, list[Finding]]:
    """The assumptions for each p. Refuses if they fail for all.

    An error without a p needs only that a solution exists. It scales as a norm with p = 1, and is listed as one.
    """
    for name, value in vars(equation.kernel).items():
        if callable(getattr(Kernel, name, None)) and not callable(value):
            raise InputError(f"The kernel's field {name} hides the method Kernel.{name}. Rename the field.")
    if ps is None:
        p, found = best_findings(equation, region_grows)
        if p is None:
            raise Inadmissible(f"The equation is admissible for no p, so it may have no solution. {_failures(found)}")
        return {1.0: found}
    findings = {p: check(equation, p, region_grows) for p in ps}
    if all(_failures(found) for found in findings.values()):
        raise Inadmissible("\n".join(f"p={p:g} is not admissible. {_failures(found)}" for p, found in findings.items()))
    return findings


def check_powers(approximation: Approximation, sequence: LevelSequence, ps: Sequence[float]) -> None:
    """Refuse a p above 2 for which the p-th moment of the jumps between two levels leaves the range of floats."""
    for p, pair in product(ps, zip(sequence.levels, sequence.next_finer, strict=True)):
        if p > 2 and 0 < approximation.lacking_moment(2.0, *pair) < math.inf:
            moment = approximation.lacking_moment(p, *pair)
            if not _POWERS[0] < moment < _POWERS[1] and p < approximation.equation.noise.moment_limit:
                raise InputError(
                    f"p={p:g} is too high for the jumps that the level {pair[0]} lacks: ∫|z|^p π is {moment:.3g}, "
                    f"and must lie between {_POWERS[0]:g} and {_POWERS[1]:g}. Lower p, or choose levels and units with "
                    "jumps nearer to 1."
                )


def _failures(findings: list[Finding]) -> str:
    """A sentence for each failed assumption. A6 and A7 are left out if an earlier one fails, since they follow A5."""
    failed = [finding for finding in findings if finding.rules_out]
    causes = [finding for finding in failed if finding.name <= "A5"] or failed
    return " ".join(f"{finding.name} fails: {finding.reason}" for finding in causes)
