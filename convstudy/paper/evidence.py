"""What a part collects: its claims, its figures and the results of its studies."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

from convstudy.model.equation import Equation
from convstudy.paper.claims import Claim, Estimate
from convstudy.paper.experiments import Setup, paper_setup, paper_studies
from convstudy.report import wording
from convstudy.report.figures.chart import Chart
from convstudy.report.figures.errors import errors_chart
from convstudy.report.merged import Sweep, gather
from convstudy.report.own_files import Files
from convstudy.report.page import sweep_page
from convstudy.report.rounding import setting, significant
from convstudy.report.tables import sweep_tables
from convstudy.study.result import Result
from convstudy.study.study import Study

_SCHEMES = {"lepage": "LePage", "bondesson": "Bondesson", "rosinski": "Rosiński"}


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
        row = (rates if p is None else rates[rates["p"] == p]).iloc[0]
        return Estimate(row["rate"], row["ci_low"], row["ci_high"])


@dataclass
class Evidence:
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
            runs.append(Run(study, study.run(workers=self.workers), labels, key, _described(study)))
        self.runs += runs
        return runs

    def setup(self, name: str, *words: str) -> Setup:
        return paper_setup(name, words, self.quick)

    def rates(self, name: str, *words: str) -> list[Run]:
        """Run an experiment, and add each study's figure and a claim for each of its rates."""
        runs = self.run(name, *words)
        for run in runs:
            self.draw(run, errors_chart(run.result))
            for row in run.result.rates.itertuples():
                statement = f"Rate r in {wording.law(row.against, row.law)}, p = {setting(row.p)}"
                self.claims.append(
                    Claim(statement, run.setting, run.rate(row.p), row.theory_rate, row.verdict, run.key, _note(row))
                )
        return runs

    def draw(self, run: Run, chart: Chart, suffix: str = "") -> str:
        """Add a figure of one study, and return its name."""
        self.charts.append(replace(chart, name=run.key + suffix, caption=f"{run.setting}. {chart.caption}"))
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

    def files(self, command: str) -> Files:
        """Return the figures and, if there are studies, their merged tables and page."""
        files: Files = {f"figures/{name}": data for chart in self.charts for name, data in chart.files().items()}
        if self.runs:
            sweep = self.sweep
            tables = sweep_tables(sweep)
            pictures: list[Any] = [(chart, files[f"figures/{chart.name}.png"]) for chart in self.charts]
            files |= {"errors.csv": sweep.errors, "rates.csv": sweep.rates}
            files |= {f"tables/{table.name}.tex": table.latex() for table in tables}
            files["report.html"] = sweep_page(sweep, pictures, tables, None, command)
        return files


def scheme_title(study: Study) -> str:
    return _SCHEMES.get(study.scheme.name, study.scheme.name)


def _sigma(equation: Equation) -> str:
    sigma = equation.sigma
    if sigma.constant is not None:
        return f"σ = {setting(sigma.constant)}"
    return f"σ = {'y' if sigma.name == 'linear' else sigma.name}"


def _described(study: Study) -> str:
    equation, scheme = study.equation, study.scheme.name
    words = [str(study.name)]
    if equation.noise.index:
        words.append(f"α = {setting(equation.noise.index)}")
    if scheme != "truncation":
        words.append(scheme_title(study))
    if equation.small_jumps != "drop":
        words.append(f"small jumps by their {equation.small_jumps}")
    text = ", ".join([*words, f"d = {equation.dim}", _sigma(equation)])
    return text[0].upper() + text[1:]


def _note(row: Any) -> str:
    if row.verdict in ("slower", "inconclusive"):
        return str(row.note)
    if row.verdict == "faster" and not math.isnan(row.sharp_rate):
        return f"Not sharp. A scaling argument, not a proof, gives the limit {significant(row.sharp_rate, trim=True)}."
    return ""
