"""What a study will do, and what it will cost."""

import math
import time
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from convstudy.analysis.record import Row, Theory
from convstudy.paths.design import Design
from convstudy.phrases import paragraph, table
from convstudy.run.work import Work
from convstudy.sampling.level_keys import KEYS
from convstudy.study.cost import COMMAND_SECONDS

if TYPE_CHECKING:
    import pandas as pd

    from convstudy.study.study import Study


@dataclass(frozen=True, eq=False, repr=False)
class Plan:
    """What a study will do and cost, as `Study.plan` returns it. Print it, or read its tables.

    Parameters
    ----------
    study : Study
        The study that is planned.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(), cs.Gamma())
    >>> plan = cs.Study(equation, p=1).plan()
    >>> print(plan.rates.limit_rate[0])
    1.0
    """

    study: "Study"

    @property
    def samples(self) -> int:
        """The number of paths. With samples=auto, those of the first round."""
        return self.study.cost.samples

    @property
    def most_samples(self) -> int:
        """The most paths that samples=auto may take, and otherwise `samples`."""
        return self.study.budget.samples

    @property
    def _design(self) -> Design:
        return self.study.checked

    @property
    def seconds(self) -> float:
        """The expected time on one core for `samples` paths, without the start, compilation and the report."""
        with self.study.within_floats():
            return self.study.cost.seconds + self._timed_theory[1]

    @property
    def most_seconds(self) -> float:
        """The same for `most_samples` paths."""
        return self.seconds + self.study.budget.sampling - self.study.cost.sampling

    @property
    def memory(self) -> float:
        """The expected peak memory of the whole process in bytes, with one worker and `most_samples` paths."""
        return self.study.budget.memory

    @property
    def notes(self) -> list[str]:
        """Warnings about the study as a whole, and about errors for which even `most_samples` paths are too few."""
        with self.study.within_floats():
            return self._design.notes + [
                f"For {self.study.error_measure.subject(forecast.p)}: {note}"
                for forecast in self._design.forecasts
                for note in forecast.notes(self.most_samples, forecast.causes(self.most_samples))
            ]

    @property
    def assumptions(self) -> "pd.DataFrame":
        """Whether the paper's assumptions A1 to A7 hold for each p, with the reasons."""
        return self._table(self._theory["assumptions"])

    @property
    def levels(self) -> "pd.DataFrame":
        """A row per level and p, with the terms r1, r2, r3 of the error bound and the expected atoms per path."""
        return self._table(self._theory["bounds"])

    @property
    def rates(self) -> "pd.DataFrame":
        """The error bound's rate of convergence over these levels, its asymptotic rate, and the sharp rate."""
        return self._table(self._theory["rates"])

    @property
    def summability(self) -> "pd.DataFrame":
        """For a sequence in n, whether the theorems give almost sure convergence."""
        return self._table(self._theory["summability"])

    @property
    def _theory(self) -> Theory:
        return self._timed_theory[0]

    @cached_property
    def _timed_theory(self) -> tuple[Theory, float]:
        """The theory's tables and the seconds they took. A run computes them again, which can take minutes."""
        started = time.perf_counter()
        with self.study.within_floats():
            return self.study.theory(), time.perf_counter() - started

    def _table(self, rows: list[Row]) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(rows)

    def __repr__(self) -> str:
        design, sequence = self._design, self._design.sequence
        findings = self.assumptions.assign(p=lambda rows: rows.p.map("{:g}".format))
        grouped = (
            findings.groupby(["name", "status", "reason"], sort=False)
            .p.agg(", ".join)
            .sort_index(level=0, sort_remaining=False)
        )
        lines = ["Assumptions"]
        for (name, status, reason), ps in grouped.items():
            scope = "" if ps.count(",") + 1 == len(design.findings) else f" for p = {ps}"
            lines.append(paragraph(f"{name} {status}{scope}: {reason}"))
        terms = sorted({term for key in sequence.levels[0].given_keys() for term in KEYS[key].terms})
        levels = self.levels[["p", "level", *sequence.levels[0].given_keys(), *terms, "bound", "band_bound", "atoms"]]
        idle = [] if self.study.error_measure.of_moments else ["p"]
        heading = f"Rates against {sequence.law.against}, by the {sequence.law.name} law"
        if design.problem.has_own_method:
            heading += ", as the method states them"
        elif design.problem.grid_method or design.bounds[0].by_scaling:
            heading += ", expected by scaling"
        elif max(design.ps) > 2:
            heading += ", from convstudy's own bound for p > 2"
        if idle:
            heading += f" for {self.study.error_measure.subject(1)}"
        lines += ["", table(levels.drop(columns=idle)), "", heading, table(self.rates.drop(columns=idle))]
        lines += [paragraph(f"p = {row['p']:g}: {row['reason']}") for row in self._theory["summability"]]
        is_exact = design.problem.grid_method and not sequence.reference.on_grid
        reference = f"the exact solution at {sequence.reference}" if is_exact else sequence.reference
        lines += [
            "",
            f"Reference: {reference}, with about {design.work.size:,.0f} atoms per path.",
            f"{self.samples:,} paths by the {design.estimator} estimator and {solved_by(design.work)}: "
            f"about {duration(self.seconds + COMMAND_SECONDS)} on one core, start and report included, "
            f"and {self.study.cost.memory / 1e9:.2g} GB.",
        ]
        if self.most_samples > self.samples:
            lines.append(
                f"samples=auto adds paths until the rates' intervals are narrow enough, up to {self.most_samples:,}: "
                f"about {duration(self.most_seconds + COMMAND_SECONDS)} in all, and {self.memory / 1e9:.2g} GB."
            )
        elif self.study.samples is None:
            lines.append("samples=auto adds no paths, since more would not fit its budget of time and memory.")
        return "\n".join(lines + [paragraph(f"Note: {note}", "") for note in self.notes])


def solved_by(work: Work) -> str:
    """The solver or the grid method, for a plan's sentence."""
    if (method := work.problem.grid_method) is None:
        return f"the {work.solver} solver"
    return f"method={method.name}, whose time is a guess" if work.problem.has_own_method else f"method={method.name}"


def duration(seconds: float) -> str:
    for unit, length, most in (("s", 1, 120), ("min", 60, 120), ("h", 3600, 48)):
        if seconds < most * length:
            return f"{math.ceil(seconds / length)} {unit}"
    days = seconds / 86400
    return f"{days:,.0f} days" if days < 1e4 else f"{days / 365.25:.2g} years"
