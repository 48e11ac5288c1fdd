"""The published orders of grid methods for noise that is correlated in space."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from convstudy.formulas.rounding import significant
from convstudy.paper.charts import Series, values_chart
from convstudy.paper.claims import TOLERANCE, Claim, Estimate
from convstudy.paper.evidence import Evidence, Run
from convstudy.report.labels import value_text

_SMOOTHNESS = "order s of the correlation"
_OUTSIDE = f"The interval does not lie within {TOLERANCE:.0%} of the limit."


def strong_order(evidence: Evidence) -> None:
    """Beyond the paper: the strong order against the noise's smoothness.

    With Matérn noise of the order s, the solution has just under s + 1 − d/2 derivatives in mean square. That is the
    spectral method's order in h, and linear elements have the lesser of it and 2: see Kovács, Lindner and Schilling
    (arXiv 1411.1051). The error is (E∫D² dx)^½ on the torus, against the exact solution for the same jumps. The steps
    shrink fast enough not to lower the order.

    Figures: strong-d1, strong-d2
    """
    for dim in (1, 2):
        runs, figure = evidence.run(f"smooth_d{dim}"), f"strong-d{dim}"
        evidence.claims += [_order_claim("Strong order in h", run, 1, figure) for run in runs]
        caption = f"The strong order in h against the smoothness of the noise, in d = {dim}."
        evidence.charts.append(
            values_chart(figure, caption, _by_method(runs, 1), (_SMOOTHNESS, "order in h"), "theory")
        )


def weak_order(evidence: Evidence) -> None:
    """Beyond the paper: the weak order is twice the strong one.

    Kovács, Lindner and Schilling (arXiv 1411.1051) prove this for additive Lévy noise. The weak error here is that of
    E Y², and both orders are measured for the same equation. The noise is rough, because linear elements have no order
    above 2, not even a weak one.

    Figures: weak-and-strong
    """
    weak, strong = evidence.run("smooth_weak"), evidence.run("smooth_weak_twin")
    figure = "weak-and-strong"
    for of_mean, of_norm in zip(weak, strong, strict=True):
        rate, half = of_mean.rate(), of_norm.rate()
        # The two studies share random numbers, so the ratio's interval is the widest that theirs allow.
        ratio = Estimate(rate.value / half.value, rate.low / half.high, rate.high / half.low)
        note = "" if ratio.near(2.0) == "matches" else _OUTSIDE
        evidence.claims += [
            _order_claim("Weak order in h", of_mean, 2, figure),
            Claim("Weak order over strong order", of_mean.setting, ratio, 2.0, ratio.near(2.0), figure, note),
        ]
    series = _by_method(weak, 2, "weak, ") + _by_method(strong, 1, "strong, ")
    caption = "The order in h of the error in E Y², and of the error (E∫D² dx)^½."
    evidence.charts.append(values_chart(figure, caption, series, (_SMOOTHNESS, "order in h"), "theory"))


def _order_claim(statement: str, run: Run, times: int, figure: str) -> Claim:
    order = float(_published(run, times, run.labels["correlation.order"]))
    rate, expected = run.rate(), significant(run.result.rates["theory_rate"].item(), trim=True)
    verdict = rate.near(order)
    note = "" if verdict == "matches" else f"{_OUTSIDE} On these grids, the slope is expected to be {expected}."
    return Claim(statement, run.setting, rate, order, verdict, figure, note)


def _published(run: Run, times: int, smoothness: Any) -> Any:
    """A multiple of the published strong order. The studies' own expected rates do not enter it."""
    most = math.inf if run.labels["method"] == "spectral" else 2.0
    return times * np.minimum(smoothness + 1 - run.equation.dim / 2, most)


def _by_method(runs: Sequence[Run], times: int, prefix: str = "") -> list[Series]:
    series = []
    for method in dict.fromkeys(run.labels["method"] for run in runs):
        own = [run for run in runs if run.labels["method"] == method]
        smoothness, rates = [run.labels["correlation.order"] for run in own], [run.rate() for run in own]
        line = partial(_published, own[0], times)
        series.append(Series(prefix + value_text("method", method), smoothness, rates, line))
    return series
