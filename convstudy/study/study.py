"""A convergence study: what the user asks for."""

import contextlib
import copy
import math
import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from convstudy.analysis.measures import MEASURE_KEYS, Measure, measure_of
from convstudy.analysis.rates import FitOptions
from convstudy.analysis.record import Record, Theory
from convstudy.levels.grid_sequence import GridSequenceMaker
from convstudy.levels.sequence import LevelSequence, level_sequence
from convstudy.model.domain import domain_of
from convstudy.model.equation import Equation
from convstudy.model.float_range import within_floats
from convstudy.model.levels import Level, Levels
from convstudy.model.quantity import Quantity, QuantitySource
from convstudy.paths.design import Design, admissible, check_powers
from convstudy.paths.grid_design import GridDesign
from convstudy.paths.grid_levels import grid_sequence
from convstudy.paths.simulator import PathSimulator
from convstudy.refusal import Inadmissible, InputError, choice, integer, number
from convstudy.run.limits import Limits
from convstudy.run.observation import Observed
from convstudy.run.problem import Problem
from convstudy.sampling.schemes.base import Scheme
from convstudy.sampling.schemes.truncation import Truncation
from convstudy.solver.fast.base import DEFAULT_TOLERANCE
from convstudy.solver.methods.base import Method, OnAtoms
from convstudy.storage import store
from convstudy.storage.identity import identity, is_repeatable
from convstudy.study.asymptotic import answering
from convstudy.study.cost import MOST_GUESSED_PATHS, StudyCost, first_paths, room_for_paths
from convstudy.study.description import describe
from convstudy.study.figure_options import FigureOptions, check_look, checked_columns
from convstudy.study.grid_recording import grid_record, grid_theory
from convstudy.study.plan import Plan
from convstudy.study.recording import record_of, theory_of
from convstudy.study.remedies import remedies_of

if TYPE_CHECKING:
    from convstudy.run.cluster import Scheduler
    from convstudy.study.result import Result


@dataclass(frozen=True)
class Study:
    """The L^p errors of several levels against a finer reference, all on the same atoms, and their rate.

    Making a study checks it. Each argument is the config key of the same name; `observe_t` is `observe.t`,
    and so on. None stands for `auto`.

    Parameters
    ----------
    equation : Equation
        The equation whose solution is approximated.
    scheme : Scheme
        How the jumps are generated and cut off. Truncation by default.
    levels : Levels
        The approximations that are compared.
    reference : Level
        The fine level that errors are measured against. By default finer in what varies, and equal in the rest.
    p : float or sequence of float
        The exponent of the L^p error, or several, which are measured on the same paths.
    samples : int, optional
        The number of paths. With "auto", a study takes 2,000, and then more until the rates' intervals are narrow
        enough for a verdict, within about 20 s of one core. For simulate, the default is 1.
    seed : int
        With a path's index, it decides the path.
    domain : str
        "ball", or "box" with the radius as half-width. A kernel with a boundary has its own box.
    observe_t : float, sequence of float or str, optional
        The observed times, or text such as "linspace(0.5,1,6)". The horizon by default.
    observe_x : float, sequence or str, optional
        The observed places, each paired with every time. A flat list lies on the first axis, and a list of lists gives
        full places. "grid(a,b,k)" has k values on every axis. The origin by default, or the centre of a box with walls.
    estimator : str
        "plain" Monte Carlo, "planted" for importance sampling by inserted atoms, or "auto".
    solver : str
        "direct", "fast" or "auto".
    solver_tolerance : float
        The accuracy of a fast solver, and of that for correlated noise with a varying σ or a reaction.
    fit_tolerance : float
        The relative tolerance of the verdict on a rate.
    fit_levels : sequence of int, optional
        The levels that enter the fit, counted from 1, coarse to fine.
    name : str, optional
        A title.
    limits : Limits
        The sizes past which the study is refused.
    figure_width : float
        The width of the figures, in inches.
    figure_font_size : float
        The size of their text, in points.
    figure_dpi : int
        The dots per inch of their PNG files.
    figure_height : float, optional
        Their height, in inches. By default it follows from the panels.
    figure_font : str, optional
        "serif", "sans-serif", "monospace", or the name of an installed font.
    figure_panels : str, optional
        For a sweep: the swept key, or "p", that the panels stand for, or "none".
    figure_color : str, optional
        The same for the colours.
    figure_marker : str, optional
        The same for the markers.
    table_columns : sequence of str, optional
        The columns of the LaTeX and Markdown tables, by their names in the CSV files, and any keys.
    measure : str
        "point" for the L^p norm of the difference at the worst observed point, "space" for that norm over the box or
        the span of the observed places, "quantile" for a quantile of its size, or "weak" for the error in a mean.
    quantile : float
        For that measure, the share of the paths whose error is smaller.
    quantity : str or callable
        For the weak error or an estimate, the f in E f(Y): a formula in y, or a function of a path's values at all
        observed points.
    method : FiniteDifference, FiniteElement, Spectral, CustomMethod or str
        How a level is solved. By default, "atoms", exactly. The others have `cells` and `steps` among their levels.
    figure_formats : sequence of str, optional
        The files of each figure: any of "pdf", "png", "eps" and "svg". By default the first two.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(dim=1), cs.Gamma())
    >>> study = cs.Study(equation, levels=cs.Levels(eps=[0.1, 0.01, 0.001], radius=2), p=1, samples=200)
    >>> len(study.run().errors)
    3
    """

    equation: Equation = field(metadata={"key": ""})
    scheme: Scheme = field(default_factory=Truncation)
    levels: Levels = field(default_factory=Levels)
    reference: Level = field(default_factory=Level)
    p: float | Sequence[float] | np.ndarray = (1.0, 1.5)
    samples: int | str | None = field(default=None, metadata={"at_least": 1})
    seed: int = field(default=0, metadata={"at_least": 0})
    domain: str = "ball"
    observe_t: Observed = field(default=None, metadata={"key": "observe.t", "spans": True})
    observe_x: Observed = field(default=None, metadata={"key": "observe.x", "spans": True})
    estimator: str = "auto"
    solver: str = "auto"
    solver_tolerance: float = DEFAULT_TOLERANCE
    fit_tolerance: float = field(default=0.1, metadata={"key": "fit.tolerance"})
    fit_levels: Sequence[int] | None = field(default=None, metadata={"key": "fit.levels"})
    name: str | None = field(default=None, metadata={"verbatim": True})
    limits: Limits = field(default_factory=Limits, metadata={"unset": ()})
    figure_width: float = field(default=FigureOptions.width, metadata={"key": "figure.width"})
    figure_font_size: float = field(default=FigureOptions.font_size, metadata={"key": "figure.font_size"})
    figure_dpi: int = field(default=FigureOptions.dpi, metadata={"key": "figure.dpi"})
    figure_height: float | None = field(default=None, metadata={"key": "figure.height"})
    figure_font: str | None = field(default=None, metadata={"key": "figure.font", "words": ()})
    figure_panels: str | None = field(default=None, metadata={"key": "figure.panels", "words": ("none",)})
    figure_color: str | None = field(default=None, metadata={"key": "figure.color", "words": ("none",)})
    figure_marker: str | None = field(default=None, metadata={"key": "figure.marker", "words": ("none",)})
    table_columns: Sequence[str] | None = field(default=None, metadata={"key": "table.columns"})
    measure: str = "point"
    quantile: float = 0.5
    quantity: QuantitySource = field(default="y", metadata={"several": True})
    method: Method | str = field(default_factory=OnAtoms)
    figure_formats: Sequence[str] | None = field(default=None, metadata={"key": "figure.formats"})

    def __post_init__(self) -> None:
        for key, kind in (("levels", Levels), ("reference", Level)):
            if not isinstance(getattr(self, key), kind):
                raise InputError(f"{key} must be a convstudy.{kind.__name__}, got {getattr(self, key)!r}.")
        problem = Problem.among(dict(vars(self))).for_levels(self.levels, self.reference)
        ps = tuple(dict.fromkeys(number("p", p, above=0) for p in np.ravel(np.array(self.p, dtype=object))))
        if not ps:
            raise InputError("p is an empty list. Give at least one value, such as p=1.")
        checked = {
            **{key: getattr(problem, key) for key in ("scheme", "method", "seed", "solver", "solver_tolerance")},
            "quantity": Quantity(self.quantity).source,
            "p": ps,
            "samples": _checked_samples(self.samples),
            "domain": domain_of(self.domain).name,
            "measure": self.error_measure.name,
            "quantile": number("quantile", self.quantile),
            "estimator": choice("estimator", self.estimator, ("auto", "plain", "planted")),
            "name": None if self.name is None else str(self.name),
            "table_columns": checked_columns(self.table_columns),
        }
        vars(self).update(checked, **{f"figure_{name}": value for name, value in vars(self._figure).items()})
        with self.within_floats():
            vars(self)["_design"] = answering(partial(self._designed, problem, ps), self.levels, self.reference)
            self.checked.work.check_size(
                f"at the reference ({self.checked.sequence.reference})", "Choose coarser levels"
            )
            self.cost.check("Lower samples, the observed points, the atoms or the lattice's nodes")
        options = FitOptions.checked(self.fit_tolerance, self.fit_levels, len(self.checked.sequence.levels))
        vars(self).update(fit_tolerance=options.tolerance, fit_levels=options.levels)

    def _designed(self, problem: Problem, ps: tuple[float, ...], levels: Levels) -> Design:
        equation, approximation = self.equation, problem.approximation
        measure, domain = self.error_measure, approximation.domain
        if equation.small_jumps == "gaussian" and not measure.signed:
            raise Inadmissible(
                "small_jumps=gaussian improves the law of Y, but not its distance from a reference on the same atoms. "
                "Use it with measure=weak or `convstudy simulate`, or set small_jumps=mean."
            )
        findings = admissible(equation, ps if measure.of_moments else None)
        approximation.check_noise()
        points = problem.observe(self.observe_t, self.observe_x)
        points = measure.observation(
            approximation, points, self.observe_x is not None and str(self.observe_x) != "auto"
        )
        if method := problem.grid_method:
            maker = GridSequenceMaker(approximation, method, points, levels, self.reference)
            sequence: LevelSequence = grid_sequence(maker, problem, ps, partial(measure.probe, approximation, points))
        else:
            sequence = level_sequence(approximation, levels, self.reference, points, self.limits)
        if measure.of_moments and equation.noise.is_stable and not sequence.levels[0].same_region(sequence.reference):
            findings = admissible(equation, ps, region_grows=True)
        if measure.of_moments:
            check_powers(
                approximation, sequence, [p for p, found in findings.items() if not any(f.rules_out for f in found)]
            )
        equation.check_free(domain.radius_of(sequence.reference), domain)
        probe = measure.probe(approximation, points, sequence)
        if self.estimator == "planted" and not probe.of_mean:
            raise Inadmissible(
                f"estimator=planted has no use with measure={measure.name}, which rare paths do not move. Drop it."
            )
        kind: Any = GridDesign if method else Design
        return kind(problem, sequence, probe, findings, self.estimator, measure.pilot(len(probe.outputs)))

    def within_floats(self) -> contextlib.AbstractContextManager[None]:
        return within_floats(self.equation, levels=self.levels, reference=self.reference)

    def theory(self) -> Theory:
        design = self.checked
        return grid_theory(design) if isinstance(design, GridDesign) else theory_of(design)

    def _record(self) -> Record:
        design, measure = self.checked, self.error_measure
        record = grid_record(design, measure) if isinstance(design, GridDesign) else record_of(design, measure)
        record["remedies"] = remedies_of(self.cost)
        record["default_levels"] = getattr(self.levels, design.sequence.law.against) is None
        return record

    @property
    def error_measure(self) -> Measure:
        return measure_of(vars(self))

    @property
    def _figure(self) -> FigureOptions:
        return FigureOptions(**{each.name: getattr(self, f"figure_{each.name}") for each in fields(FigureOptions)})

    def check_figure_options(self, swept: Sequence[str] | None = None) -> None:
        check_look(describe(self), swept)

    def check_out(self, out: Path) -> None:
        """Refuse a folder in which this study cannot be run. Write nothing."""
        store.check_resumable(out, describe(self))
        if self.checked.sequence.terms:
            store.check_terms(out, out)

    @cached_property
    def cost(self) -> StudyCost:
        """The cost of the paths that a run takes in any case."""
        samples = self.samples if isinstance(self.samples, int) else first_paths(self.checked)
        return StudyCost(self.checked, samples, self._figure.drawing_bytes)

    @cached_property
    def budget(self) -> StudyCost:
        """The cost of the most paths that a run may take."""
        if self.samples is not None:
            return self.cost
        most = math.inf if is_repeatable(describe(self)) else MOST_GUESSED_PATHS
        return self.cost.largest(room_for_paths(self.limits.spare_bytes - self.cost.bytes, self.cost.memory), most)

    def with_budget(self, budget: StudyCost) -> "Study":
        """The same study with a smaller budget, for a sweep whose jobs must share the memory."""
        study = copy.copy(self)
        vars(study)["budget"] = budget
        return study

    @property
    def checked(self) -> Design:
        """The study with every `auto` settled."""
        return vars(self)["_design"]

    def drop_caches(self) -> None:
        self.checked.drop_tables()

    @cached_property
    def resolved(self) -> "Study":
        """The same study with its levels, reference and observed points written out. Only a run settles `samples`."""
        sequence, points, domain = self.checked.sequence, self.checked.observation, self.checked.approximation.domain
        settled: dict[str, Any] = {"observe_t": points.times.tolist(), "observe_x": points.spelled(domain)}
        # A key that the measure has no use for must not tell two studies apart.
        settled |= {key: getattr(Study, key) for key in MEASURE_KEYS if key != self.error_measure.key}
        levels = replace(self.levels, **asdict(sequence.as_levels()))
        return replace(self, levels=levels, reference=sequence.reference, domain=domain.name, **settled)

    @property
    def job_name(self) -> str:
        """The name of its folder in a sweep."""
        return identity(describe(self))[:12]

    def plan(self) -> Plan:
        """The assumptions, the bounds and the cost, without simulating.

        Returns
        -------
        Plan
            Print it for a summary.
        """
        return Plan(self)

    def run(
        self,
        workers: int | None = None,
        out: str | os.PathLike[str] | None = None,
        backend: str = "local",
        scheduler: "Scheduler | None" = None,
        progress: bool = False,
        report: bool = True,
    ) -> "Result":
        """Simulate the paths, and measure the errors and their rate.

        Parameters
        ----------
        workers : int, optional
            The number of cores. All by default.
        out : str or path, optional
            A folder in which paths are stored as they come, and then the tables. A later run goes on from them.
        backend : str
            "local" or "dask".
        scheduler : str, Dask client or Dask cluster, optional
            The address of a running Dask scheduler, which implies the back end "dask". A client or a cluster stays
            open.
        progress : bool
            Whether to show a progress bar.
        report : bool
            Whether to draw the report into `out`.

        Returns
        -------
        Result
            Its numbers do not depend on the workers, the back end, or how often the run was stopped.
        """
        from convstudy.run.runner import check_backend, run_paths
        from convstudy.study.rounds import Rounds

        design, config, room = self.checked, describe(self), self.budget.room
        check_backend(workers, backend, scheduler, room)
        if out is not None:
            out = Path(out).expanduser()
            if report:
                check_look(config)
            self.check_out(out)
        with contextlib.nullcontext() if out is None else store.locked(out), self.within_floats():
            where: dict[str, Any] = {"out": out, "workers": workers, "backend": backend, "scheduler": scheduler}
            rounds, first = Rounds(self.budget.samples), (self.cost.samples, design.pilot, room, progress)
            budget = self.budget.samples if self.samples is None else None
            stored = run_paths(PathSimulator(design), config, self._record, *first, budget, rounds.wanted, **where)
            result = rounds.result(stored)
            if out is not None:
                result.write_files(out, report)
        return result


def _checked_samples(samples: object) -> int | None:
    if samples is None or (isinstance(samples, str) and samples.lower() == "auto"):
        return None
    if isinstance(samples, str) and samples.isalpha():
        raise InputError(f"samples must be a whole number or auto, got {samples!r}.")
    return integer("samples", samples, at_least=1, at_most=10**10)
