"""A study with everything checked and every `auto` settled."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from convstudy.coupling import automatic
from convstudy.coupling.forecast import Forecast, Forecaster, telling_place
from convstudy.coupling.ladder import Ladder
from convstudy.coupling.memory import path_bytes
from convstudy.coupling.observation import Observation
from convstudy.coupling.planting.focus import Focus
from convstudy.coupling.planting.proposal import Aim, Proposal, obstacle
from convstudy.coupling.probes import LIGHT_TAIL, Probe
from convstudy.coupling.shared_atoms import Coupled, Coupling
from convstudy.model.assumptions import Finding, Waived, best_findings, check
from convstudy.model.equation import Equation
from convstudy.model.kernels.base import Kernel
from convstudy.model.levels import Level
from convstudy.model.span import Span
from convstudy.numerics.arrays import Floats
from convstudy.refusal import Inadmissible, InputError
from convstudy.sampling.approximation import Approximation
from convstudy.solver import choice
from convstudy.solver.methods.base import Effort
from convstudy.theory.bounds import Bounds

_BULKY = ("forecasters", "proposal")


@dataclass(frozen=True, eq=False)
class Design:
    approximation: Approximation
    ladder: Ladder
    probe: Probe
    findings: dict[float, list[Finding]]
    seed: int
    asked_estimator: str
    asked_solver: str
    tolerance: float
    pilot: int
    """The further paths that the measure asks for."""

    @property
    def equation(self) -> Equation:
        return self.approximation.equation

    @property
    def observation(self) -> Observation:
        return self.probe.observation

    @property
    def read(self) -> Observation:
        """The points at which a path is solved."""
        return self.probe.read(telling_place(self.approximation, self.ladder, self.observation))

    @property
    def columns(self) -> tuple[Level, ...]:
        """All that is solved: the ladder's columns, and the levels that are mirrored."""
        return (*self.ladder.columns, *(mirror.level for mirror in self.probe.mirrors))

    @property
    def solved(self) -> tuple[Level, ...]:
        """Those of them that the recursion over the atoms solves."""
        return self.columns

    @property
    def of_jumps(self) -> Ladder:
        """The ladder as far as it says which atoms a level has."""
        return self.ladder

    def coupling(self, t: Floats, x: Floats, span: Span | None = None, columns: tuple[Level, ...] = ()) -> Coupled:
        """For some columns, or else for all that the probe reads."""
        own, mirrors = (columns, []) if columns else (self.ladder.columns, self.probe.mirrors)
        return Coupling(self.approximation, own, t, x, self.seed, self.method, self.tolerance, mirrors, span)

    @property
    def effort(self) -> Effort:
        """What a path takes beside that recursion."""
        return Effort(0.0, 0.0, 0.0, 0.0)

    @cached_property
    def ps(self) -> list[float]:
        """The p that no assumption rules out."""
        return [p for p, findings in self.findings.items() if not _failures(findings)]

    @cached_property
    def bounds(self) -> list[Bounds]:
        places = self.observation.telling_places(self.approximation.domain)
        return [self.probe.bounds(p, places, self.ladder.reference) for p in self.ps]

    @cached_property
    def powers(self) -> list[float]:
        """For each p, the power of a difference that planting and the forecast serve."""
        return self.probe.powers(self.ps)

    @cached_property
    def size(self) -> float:
        """Expected atoms per path, lattice nodes included."""
        by_mesh = {level.mesh: level for level in reversed(self.ladder.columns)}
        nodes = sum(self.approximation.nodes(level) for level in by_mesh.values())
        return self.approximation.atoms(self.ladder.reference) + nodes

    @property
    def terms(self) -> float:
        """The same, with the terms that sampling draws and then discards."""
        return self.size + self.approximation.discarded(self.ladder.reference)

    @property
    def path_bytes(self) -> float:
        sizes = self.size, self.terms, len(self.read)
        return path_bytes(self.approximation, self.columns, *sizes) + self.effort.bytes

    @cached_property
    def method(self) -> str:
        approximation, ladder = self.approximation, self.ladder
        # What a far shell adds is a Gaussian tail, which the fast solver cuts off.
        inner = [level["radius"] for level in ladder.columns if level.radius != ladder.reference.radius]
        distance = max(inner) - self.observation.extent(approximation.domain) if inner else 0.0
        sizes = self.size, len(self.solved) or 1
        return choose_solver(approximation, ladder.reference, *sizes, self.asked_solver, self.tolerance, distance)

    def tail_index(self, p: float) -> float:
        """|Y|^p has finite moments below this. One jump just before the point, or one large jump, sets it."""
        critical = self.equation.kernel.critical_p
        return math.nan if critical is None else min(critical, self.equation.noise.moment_limit) / p

    @cached_property
    def forecasters(self) -> list[Forecaster]:
        return [Forecaster(self.approximation, self.of_jumps, self.observation, p) for p in self.powers]

    @cached_property
    def _wants_planting(self) -> bool:
        if self.asked_estimator != "auto" or not self.probe.of_mean:
            return self.asked_estimator == "planted"
        if self.probe.prefers_planting:
            return True
        if self.ladder.varies("radius") or not all(
            forecaster.tail_index > LIGHT_TAIL for forecaster in self.forecasters
        ):
            return True
        return not all(forecaster.plain_suffices for forecaster in self.forecasters)

    @cached_property
    def _obstacle(self) -> str | None:
        return obstacle(self.approximation, self.of_jumps.reference, self.powers)

    @property
    def estimator(self) -> str:
        return "planted" if self._wants_planting and self._obstacle is None else "plain"

    @cached_property
    def aims(self) -> dict[float, Aim]:
        """The p whose chains call for a series."""
        return {forecaster.p: aim for forecaster in self.forecasters if (aim := forecaster.aim)}

    @cached_property
    def proposal(self) -> Proposal | None:
        """None if nothing is planted."""
        if self.estimator == "plain":
            return None
        planted = self.powers, self.observation, self.aims, self.read, self._any_jump, self._focus
        proposal = Proposal(self.approximation, self.of_jumps, *planted)
        return proposal if proposal.tilts else None

    @property
    def _any_jump(self) -> bool:
        return self.probe.any_jump

    @property
    def _focus(self) -> Focus | None:
        return None

    @cached_property
    def forecasts(self) -> list[Forecast]:
        if not self.probe.of_mean:
            return []
        could_plant = self.estimator == "plain" and self._obstacle is None
        return [self.probe.foreseen(each.forecast(self.proposal, could_plant)) for each in self.forecasters]

    def __getstate__(self) -> dict[str, Any]:
        """A worker makes the proposal's tables again, which is quicker than sending them."""
        return {name: value for name, value in vars(self).items() if name not in _BULKY}

    def lighten(self) -> None:
        """Forget the same tables, of which a sweep would otherwise hold every job's."""
        for name in _BULKY:
            vars(self).pop(name, None)

    @cached_property
    def notes(self) -> list[str]:
        """What the user should know before trusting the numbers."""
        notes = [f"p={p:g} is skipped. {_failures(found)}" for p, found in self.findings.items() if p not in self.ps]
        unchecked = {
            f"{f.name} is not checkable: {f.reason}"
            for p in self.ps
            for f in self.findings[p]
            if f.status == "not checkable"
        }
        notes += sorted(unchecked)
        notes += sorted({f.reason for p in self.ps for f in self.findings[p] if isinstance(f, Waived)})
        notes += self.equation.noise.notes + self.equation.sigma.overflow_notes
        notes += self.equation.reaction_term.overflow_notes if self.equation.reaction_term else []
        if self._wants_planting and self._obstacle is not None:
            notes.append(f"The plain estimator is used, since {self._obstacle}. Its intervals may be too narrow.")
        return notes + self._level_notes

    @property
    def _level_notes(self) -> list[str]:
        approximation, reference = self.approximation, self.ladder.reference
        # The mean that is put back for small jumps is largest at the coarsest level.
        coarsest = replace(reference, **{approximation.scheme.key: approximation.value(self.ladder.levels[0])})
        stiffest = max(reference, coarsest, key=approximation.drift_bound)
        notes = list(automatic.mesh_notes(approximation, stiffest, float(self.observation.times.max())))
        notes += automatic.existence_notes(approximation, reference, self.ps)
        return notes if self.ladder.varies("past") else notes + automatic.past_notes(approximation, reference)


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


def choose_solver(
    approximation: Approximation,
    level: Level,
    size: float,
    columns: int,
    solver: str,
    tolerance: float,
    distance: float = 0.0,
) -> str:
    equation, region = approximation.equation, approximation.region(level)
    extents = region.horizon - region.start, 2 * region.radius
    return choice.choose(solver, equation.kernel, equation.sigma, size, columns, *extents, tolerance, distance=distance)


def _failures(findings: list[Finding]) -> str:
    """A6 and A7 fail whenever A5 does, which says it all."""
    failed = [finding for finding in findings if finding.rules_out]
    causes = [finding for finding in failed if finding.name <= "A5"] or failed
    return " ".join(f"{finding.name} fails: {finding.reason}" for finding in causes)
