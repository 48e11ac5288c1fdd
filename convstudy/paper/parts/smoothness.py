"""The published orders of grid methods for noise that is correlated in space."""

from collections.abc import Callable, Sequence

from convstudy.paper.charts import Series, values_chart
from convstudy.paper.claims import Claim, Estimate
from convstudy.paper.evidence import Evidence, Run
from convstudy.report.labels import value_text

_SMOOTHNESS = "order s of the correlation"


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
        for run in runs:
            rate, order = run.rate(), _strong_order(run)
            evidence.claims.append(Claim("Strong order in h", run.setting, rate, order, rate.near(order), figure))
        caption = f"The strong order in h against the smoothness of the noise, in d = {dim}."
        series = _by_method(runs, _strong_order)
        evidence.charts.append(values_chart(figure, caption, series, (_SMOOTHNESS, "order in h"), "theory"))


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
        rate, half, order = of_mean.rate(), of_norm.rate(), 2 * _strong_order(of_mean)
        # The two studies share random numbers, so the ratio's interval is the widest that theirs allow.
        ratio = Estimate(rate.value / half.value, rate.low / half.high, rate.high / half.low)
        evidence.claims += [
            Claim("Weak order in h", of_mean.setting, rate, order, rate.near(order), figure),
            Claim("Weak order over strong order", of_mean.setting, ratio, 2.0, ratio.near(2.0), figure),
        ]
    series = [
        *_by_method(weak, lambda run: 2 * _strong_order(run), "weak, "),
        *_by_method(strong, _strong_order, "strong, "),
    ]
    caption = "The order in h of the error in E Y², and of the error (E∫D² dx)^½."
    evidence.charts.append(values_chart(figure, caption, series, (_SMOOTHNESS, "order in h"), "theory"))


def _strong_order(run: Run) -> float:
    """The published order, which the studies' own expected rates do not enter."""
    derivatives = run.labels["correlation.order"] + 1 - run.equation.dim / 2
    return derivatives if run.labels["method"] == "spectral" else min(derivatives, 2.0)


def _by_method(runs: Sequence[Run], order: Callable[[Run], float], prefix: str = "") -> list[Series]:
    series = []
    for method in dict.fromkeys(run.labels["method"] for run in runs):
        own = [run for run in runs if run.labels["method"] == method]
        smoothness, rates = [run.labels["correlation.order"] for run in own], [run.rate() for run in own]
        series.append(Series(prefix + value_text("method", method), smoothness, rates, [*map(order, own)]))
    return series
