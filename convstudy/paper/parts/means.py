"""Weak errors, errors over space and multilevel estimates, each against values that are known exactly."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.integrate import dblquad

from convstudy.paper.charts import Series, values_chart
from convstudy.paper.claims import Estimate
from convstudy.paper.evidence import Evidence, Run, paper_estimate
from convstudy.report.figures.multilevel import levels_chart


def weak(evidence: Evidence) -> None:
    """Beyond the paper: weak errors.

    The error in a mean E f(Y). The theory's value for a rate comes from a scaling argument, and is not proved.
    """
    for run in (*evidence.rates("weak_symmetric"), *evidence.rates("weak_one_sided")):
        if run.equation.sigma.constant is not None:
            statement = f"The weak error in the {run.study.error_measure.label(1)} is its exact value"
            _first_level(evidence, run, statement, run.result.errors["exact"].iloc[0])


def over_space(evidence: Evidence) -> None:
    """Beyond the paper: errors over space.

    The norm (E∫|D|^p dx)^(1/p), between Dirichlet walls.
    """
    run = evidence.rates("over_space")[0]
    rates = (math.pi * np.arange(1, 10**6)) ** 2
    of_kernel = (-np.expm1(-2 * rates * run.equation.horizon) / (2 * rates)).sum()
    first = run.result.errors.iloc[0]
    exact = math.sqrt(run.equation.noise.moment(2.0, first["reference_eps"], first["eps"]) * of_kernel)
    _first_level(
        evidence, run, "(E∫D² dx)^½ = (m₂·Σ (1 − exp(−2λₖt))/(2λₖ))^½, with the m₂ of the omitted jumps", exact, p=2.0
    )


def _first_level(evidence: Evidence, run: Run, statement: str, exact: float, p: float = 1.0) -> None:
    rows = run.result.errors[run.result.errors["p"] == p]
    measured = Estimate.of_rows(rows, "error")[0]
    evidence.equals(f"{statement} at ε = {rows['eps'].iloc[0]:g}", run.setting, measured, exact, run.key)


def estimates(evidence: Evidence) -> None:
    """Beyond the paper: means to a tolerance.

    Multilevel estimates for the true solution. Their intervals include the bias.

    Figures: cosine
    """
    for name, statement, u in (("decay", "E exp(−Y)", -1.0), ("cosine", "E cos Y", 1j)):
        equation, found, (value,) = paper_estimate(f"mean_of_{name}", evidence.quick, evidence.workers)
        noise: Any = equation.noise
        where = f"{'Symmetric' if noise.symmetric else 'One-sided'}, α = {noise.alpha:g}, σ = 1, Y0 = 0"
        chart = levels_chart(found)
        evidence.charts.append(replace(chart, name=name, caption=f"{statement}. {where}. {chart.caption}"))
        exact = _transform(u, noise.c * (1 + noise.symmetric), noise.alpha)
        evidence.equals(f"{statement} is the Lévy–Khintchine formula's", where, value, exact, name, found.summary_table)

    equation, found, values = paper_estimate("mean_of_linear", evidence.quick, evidence.workers)
    times = found.values["t"].to_numpy()
    means = np.exp(equation.noise.moment(1.0) * times)
    evidence.equals(
        "E Y = exp(m₁t) at t = 1", "One-sided, α = 0.4, σ = y", values[-1], means[-1], "mean", found.summary_table
    )
    series = [Series("estimated, bias included", times, values, means)]
    evidence.charts.append(values_chart("mean", "The mean on the whole line, with σ = y.", series, ("t", "E Y(t, 0)")))


def _transform(u: complex, c: float, alpha: float) -> float:
    """Return E exp(u·Y) for the heat kernel in d = t = 1, where |z| has the density c·z^(−1−α)·e^(−z)."""

    def exponent(offset: float, root: float) -> float:  # the lag is root², and the distance 2·root·offset
        term = u * math.exp(-(offset**2)) / (2 * math.sqrt(math.pi) * root)
        return 8 * root**2 * c * math.gamma(-alpha) * (complex(1 - term) ** alpha - 1).real

    return math.exp(dblquad(exponent, 0, 1, 0, 7)[0])
