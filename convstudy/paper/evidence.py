"""What a part runs, from the configs in conf/experiment/paper/, and the claims and figures that it collects."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

import convstudy as cs
from convstudy.config.arguments import parse_arguments
from convstudy.config.settings import Settings, expand
from convstudy.config.studies import estimate_arguments, make_study, simulation_arguments
from convstudy.formulas.rounding import setting, significant
from convstudy.model.domain import domain_of
from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.paper.claims import Claim, Estimate
from convstudy.report.display import figure_files, sweep_files
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.errors import errors_chart
from convstudy.report.labels import value_text
from convstudy.report.merged import gather
from convstudy.report.own_files import Files
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.poisson import MarkedAtoms, draw_level
from convstudy.study import wording
from convstudy.study.result import Result
from convstudy.study.study import Study
from convstudy.study.sweep.stacked import Sweep

_QUICK_SHARE, _QUICK_LEAST = 20, 120  # quick=true takes one path in 20, but at least 120


@dataclass(frozen=True)
class Sampled:
    """Y of shape (paths, times, places), at the times `t` and the places `x` on the first axis."""

    t: Floats
    x: Floats
    y: Floats


@dataclass(frozen=True)
class Setup:
    """An experiment for `convstudy simulate`: one level, and the other arguments of `simulate`."""

    level: Level
    samples: int
    arguments: dict[str, Any]

    @property
    def equation(self) -> Equation:
        return self.arguments["equation"]

    @property
    def approximation(self) -> Approximation:
        return Approximation(self.equation, self.arguments["scheme"], domain_of(self.arguments["domain"]))

    def simulate(self) -> Sampled:
        y = cs.simulate(level=self.level, samples=self.samples, **self.arguments).field
        t, x = y["t"].values, y["x1"].values if self.equation.dim else np.zeros(1)
        return Sampled(t, x, y.values.reshape(self.samples, len(t), len(x)))

    def draw(self, paths: int) -> MarkedAtoms:
        """Return the atoms of the first so many paths."""
        return draw_level(self.approximation, self.level, self.arguments["seed"], np.arange(paths))


def paper_studies(name: str, words: tuple[str, ...], quick: bool) -> list[tuple[Study, dict[str, Any]]]:
    """Return each study of `convstudy run experiment=paper/NAME WORDS`, with its swept keys."""
    jobs = [_scaled(job, quick) for job in _jobs(name, words)]
    return [(make_study(job), job.labels) for job in jobs]


def paper_setup(name: str, words: tuple[str, ...], quick: bool) -> Setup:
    """Return what `convstudy simulate experiment=paper/NAME WORDS` would simulate."""
    (job,) = _jobs(name, words)
    arguments = simulation_arguments(_scaled(job, quick))
    return Setup(arguments.pop("level"), arguments.pop("samples"), arguments)


def paper_estimate(name: str, quick: bool, workers: int | None) -> tuple[Equation, "cs.Estimate", list[Estimate]]:
    """Return the equation of `convstudy estimate experiment=paper/NAME`, what that finds, and its values."""
    (job,) = _jobs(name, ())
    arguments = estimate_arguments(job)
    arguments["tolerance"] *= math.sqrt(_QUICK_SHARE) if quick else 1
    found = cs.estimate(**arguments, workers=workers)
    return arguments["equation"], found, Estimate.of_rows(found.values, "value")


def _jobs(name: str, words: tuple[str, ...]) -> list[Settings]:
    return expand(parse_arguments([f"experiment=paper/{name}", *words])).jobs


def _scaled(job: Settings, quick: bool) -> Settings:
    samples = job.values.get("samples", 1)
    if quick:
        samples = min(samples, max(_QUICK_LEAST, samples // _QUICK_SHARE))
    return replace(job, values=job.values | {"samples": samples})


@dataclass(frozen=True)
class Run:
    """A study with its result. `key` names its figures, and `setting` describes it."""

    study: Study
    result: Result
    labels: dict[str, Any]
    key: str
    setting: str

    @property
    def equation(self) -> Equation:
        return self.study.equation

    def rate(self, p: float | None = None) -> Estimate:
        """Return the rate for `p`, by default the first."""
        rates = self.result.rates
        return Estimate.of_rows(rates if p is None else rates[rates["p"] == p], "rate")[0]


@dataclass
class Evidence:
    """What one part of the reproduction collects: its claims, its figures and the studies that it ran."""

    quick: bool
    workers: int | None
    claims: list[Claim] = field(default_factory=list)
    charts: list[Chart] = field(default_factory=list)
    runs: list[Run] = field(default_factory=list)

    def run(self, name: str, *words: str) -> list[Run]:
        """Run the studies of an experiment."""
        runs = []
        for study, labels in paper_studies(name, words, self.quick):
            key = "-".join([name, *(f"{key.split('.')[-1]}-{setting(value)}" for key, value in labels.items())])
            key = re.sub(r"[^a-z0-9]+", "-", key)
            runs.append(Run(study, study.run(workers=self.workers), labels, key, _described(study, labels)))
        self.runs += runs
        return runs

    def setup(self, name: str, *words: str) -> Setup:
        return paper_setup(name, words, self.quick)

    def rates(self, name: str, *words: str) -> list[Run]:
        """Run an experiment, and add each study's figure and a claim for each of its rates."""
        runs = self.run(name, *words)
        for run in runs:
            self.draw(run, errors_chart(run.result))
            self.claim_rates(run, run.key)
        return runs

    def claim_rates(self, run: Run, figure: str) -> None:
        """Add a claim for each rate that was compared with theory: a study's own, or those of its terms."""
        for row in run.result.judged_rates.itertuples():
            of_term = f" of the term {row.term}" if row.term else ""
            law, measure = wording.law(row.against, row.law), run.study.error_measure.label(row.p)
            statement, rate = f"Rate r{of_term} in {law}, {measure}", Estimate(row.rate, row.ci_low, row.ci_high)
            self.claims.append(Claim(statement, run.setting, rate, row.theory_rate, row.verdict, figure, _note(row)))

    def draw(self, run: Run, chart: Chart, suffix: str = "") -> str:
        """Add a figure of one study, and return its name."""
        caption, data = f"{run.setting}. {chart.caption}", gather([run.result]).for_readers(chart.data)
        self.charts.append(replace(chart, name=run.key + suffix, caption=caption, data=data))
        return self.charts[-1].name

    def equals(
        self, statement: str, where: str, measured: Estimate, exact: float, figure: str = "", note: str = ""
    ) -> None:
        """Add the claim that a quantity has an exact value."""
        verdict = measured.against(exact)
        if verdict == "inconclusive":
            note = f"{note} The interval is too wide for a verdict: it needs more paths.".strip()
        self.claims.append(Claim(statement, where, measured, exact, verdict, figure, note))

    @property
    def sweep(self) -> Sweep:
        labels = [
            {"name": run.result.name, "dim": run.equation.dim, "scheme": run.study.scheme.name} | run.labels
            for run in self.runs
        ]
        alike = {key for key in ("dim", "scheme") if len({label[key] for label in labels}) == 1}
        labels = [{key: value for key, value in label.items() if key not in alike} for label in labels]
        return gather([run.result for run in self.runs], labels)

    def files(self, part: str, command: str) -> Files:
        """Return the figures and, if there are studies, their merged tables and page."""
        return sweep_files(self.sweep, self.charts, part, None, command) if self.runs else figure_files(self.charts)


def _sigma(equation: Equation) -> str:
    sigma = equation.sigma
    if sigma.constant is not None:
        return f"σ = {setting(sigma.constant)}"
    return f"σ = {'y' if sigma.name == 'linear' else sigma.name}"


def _described(study: Study, labels: dict[str, Any]) -> str:
    equation, scheme = study.equation, study.scheme.name
    words = [str(study.name)]
    if equation.noise.index:
        words.append(f"α = {setting(equation.noise.index)}")
    if scheme != "truncation":
        words.append(value_text("scheme", scheme))
    if labels.get("method", "atoms") != "atoms":
        words.append(value_text("method", labels["method"]))
    if "correlation.order" in labels:
        words.append(f"s = {setting(labels['correlation.order'])}")
    if "levels.eps" in labels:
        words.append(f"ε = {value_text('levels.eps', labels['levels.eps'])}")
    if equation.replaces_small_jumps:
        words.append(f"small jumps by their {equation.small_jumps}")
    text = ", ".join([*words, f"d = {equation.dim}" if equation.dim else "no space", _sigma(equation)])
    return text[0].upper() + text[1:]


def _note(row: Any) -> str:
    if row.verdict in ("slower", "inconclusive"):
        return f"{row.reason} {row.command}".strip()
    if row.verdict == "faster" and not math.isnan(row.sharp_rate):
        return f"Not sharp. A scaling argument, not a proof, gives the limit {significant(row.sharp_rate, trim=True)}."
    return ""
