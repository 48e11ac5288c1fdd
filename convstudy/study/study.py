"""A convergence study: what the user asks for."""

import contextlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from convstudy.coupling.design import Design, admissible
from convstudy.coupling.ladder import build_ladder
from convstudy.coupling.limits import Limits
from convstudy.coupling.observation import observe
from convstudy.coupling.simulator import PathSimulator
from convstudy.estimation.measures import POINT
from convstudy.estimation.rates import FitOptions
from convstudy.model.domain import domain_of
from convstudy.model.equation import Equation
from convstudy.model.levels import Level, Levels
from convstudy.refusal import Inadmissible, InputError, choice, integer, number
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.schemes.base import Scheme
from convstudy.sampling.schemes.truncation import Truncation
from convstudy.solver.choice import SOLVERS, check_tolerance
from convstudy.study.figure_options import FigureOptions
from convstudy.study.plan import Plan, memory

if TYPE_CHECKING:
    from convstudy.study.result import Result


@dataclass(frozen=True)
class Study:
    """The L^p errors of several levels against a finer reference, all on the same atoms, and their rate.

    Making a study checks it. Each argument is the config key of the same name; `observe_t` is `observe.t`,
    and so on. None stands for `auto`.
    """

    equation: Equation
    scheme: Scheme = field(default_factory=Truncation)
    levels: Levels = field(default_factory=Levels)
    reference: Level = field(default_factory=Level)
    p: float | Sequence[float] = (1.0, 1.5)
    samples: int = 2000
    seed: int = 0
    domain: str = "ball"
    observe_t: Any = None
    observe_x: Any = None
    estimator: str = "auto"
    solver: str = "auto"
    solver_tolerance: float = 1e-10
    fit_tolerance: float = 0.1
    fit_levels: Sequence[int] | None = None
    name: str | None = None
    limits: Limits = field(default_factory=Limits)
    figure_width: float = FigureOptions.width
    figure_font_size: float = FigureOptions.font_size
    figure_dpi: int = FigureOptions.dpi

    def __post_init__(self) -> None:
        for key, kind in (("levels", Levels), ("reference", Level), ("limits", Limits)):
            if not isinstance(getattr(self, key), kind):
                raise InputError(f"{key} must be a convstudy.{kind.__name__}, got {getattr(self, key)!r}.")
        approximation = Approximation(self.equation, self.scheme, domain_of(self.domain))
        ps = tuple(dict.fromkeys(number("p", p, above=0) for p in np.ravel(np.array(self.p, dtype=object))))
        if not ps:
            raise InputError("p is an empty list. Give at least one value, such as p=1.")
        checked = {
            "p": ps,
            "samples": integer("samples", self.samples, at_least=1, at_most=10**10),
            "seed": integer("seed", self.seed, at_least=0),
            "domain": approximation.domain.name,
            "estimator": choice("estimator", self.estimator, ("auto", "plain", "planted")),
            "solver": choice("solver", self.solver, SOLVERS),
            "solver_tolerance": check_tolerance(self.solver_tolerance),
            "name": None if self.name is None else str(self.name),
        }
        figure = FigureOptions(self.figure_width, self.figure_font_size, self.figure_dpi)
        vars(self).update(checked, figure_width=figure.width, figure_font_size=figure.font_size, figure_dpi=figure.dpi)
        design = self._check(approximation, ps)
        options = FitOptions.checked(self.fit_tolerance, self.fit_levels, len(design.ladder.levels))
        vars(self).update(fit_tolerance=options.tolerance, fit_levels=options.levels, _design=design)

    def _check(self, approximation: Approximation, ps: tuple[float, ...]) -> Design:
        equation = self.equation
        if equation.small_jumps == "gaussian":
            raise Inadmissible(
                "small_jumps=gaussian improves the law of Y, but not its L^p distance from a reference on the same "
                "atoms, which is what a study measures. Use it with `convstudy simulate`, or set small_jumps=mean."
            )
        findings = admissible(equation, ps)
        approximation.check_noise()
        points = observe(self.observe_t, self.observe_x, equation.dim, equation.horizon, self.limits)
        ladder = build_ladder(approximation, self.levels, self.reference, points, self.limits)
        equation.check_free(ladder.reference["radius"], approximation.domain)
        design = Design(
            approximation,
            ladder,
            points,
            findings,
            self.seed,
            self.estimator,
            self.solver,
            self.solver_tolerance,
            POINT.pilot(len(points)),
        )
        self.limits.check(
            "atoms", design.terms, f"atoms per path at the reference ({ladder.reference})", "Choose coarser levels"
        )
        self.limits.check(
            "memory",
            memory(design, self.samples) / 1e9,
            "GB of memory",
            "Lower samples, the observed points or the atoms",
        )
        return design

    @property
    def _checked(self) -> Design:
        return vars(self)["_design"]

    @cached_property
    def resolved(self) -> "Study":
        """The same study with its levels, reference and observed points written out."""
        ladder, points = self._checked.ladder, self._checked.observation
        places = points.places if points.places[:, 1:].any() else points.places[:, 0]
        observed = {"observe_t": points.times.tolist(), "observe_x": places.tolist()}
        return replace(self, levels=ladder.as_levels(), reference=ladder.reference, **observed)

    @cached_property
    def _narrow(self) -> "Study | None":
        """For a study of the past, the same with the narrower automatic radius that folders of format 1 have."""
        design = self._checked
        if self.levels.radius is not None or self.reference.radius is not None or not design.ladder.varies("past"):
            return None
        return replace(self, levels=replace(self.levels, radius=design.ladder.narrow_radius))

    def _as_stored(self, folder: Path) -> "Study":
        """This study, with the radius that it was begun with in `folder`."""
        from convstudy.storage.manifest import read_manifest
        from convstudy.study.description import describe, differences

        manifest = read_manifest(folder) if self._narrow else None
        if manifest and self._narrow and not differences(manifest["config"], describe(self._narrow)):
            return self._narrow
        return self

    def plan(self) -> Plan:
        """The assumptions, the bounds and the cost, without simulating."""
        return Plan(self._checked, self.samples)

    def run(
        self,
        workers: int | None = None,
        out: str | os.PathLike[str] | None = None,
        backend: str = "local",
        scheduler: str | None = None,
        progress: bool = False,
        report: bool = True,
    ) -> "Result":
        """Simulate, on all cores by default.

        With `out`, paths are stored there as they come and a later run goes on from them. The tables follow,
        and the report unless `report` is false.
        """
        from convstudy.estimation.inheritance import inheritance
        from convstudy.execution.running import check_backend, run_paths
        from convstudy.storage import store
        from convstudy.study.description import describe
        from convstudy.study.recording import record_of
        from convstudy.study.result import Result

        check_backend(workers, backend, scheduler)
        out = None if out is None else Path(out).expanduser()
        study = self if out is None else self._as_stored(out)
        design, config = study._checked, describe(study)
        if out is not None:
            store.check_folder(out, config)
        with contextlib.nullcontext() if out is None else store.locked(out):
            stored = run_paths(
                PathSimulator(design),
                config,
                lambda: record_of(design, POINT),
                self.samples,
                design.pilot,
                out,
                workers,
                backend,
                scheduler,
                progress,
                partial(inheritance, design),
            )
            result = Result(stored.config, stored.record, stored.paths, stored.pilot, stored.timings)
            if out is not None:
                result._write(out, report)
        return result
