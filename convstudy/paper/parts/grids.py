"""Grid methods against the exact solution for the same jumps, and against truncation for the same work."""

from dataclasses import dataclass

import numpy as np

from convstudy.formulas.rounding import setting, significant
from convstudy.numerics.arrays import Floats
from convstudy.paper.charts import Series, values_chart
from convstudy.paper.claims import Claim, Estimate
from convstudy.paper.evidence import Evidence, Run

_TITLES = {"atoms": "truncation", "finite_difference": "finite differences", "spectral": "spectral"}


def grids(evidence: Evidence) -> None:
    """Beyond the paper: grid methods.

    Chen, Dang and Hong (arXiv 2409.14064) prove mean-square orders of almost ½ in space and ¼ in time for finite
    differences. Here they are measured on a periodic interval, with jumps of ±0.1 at the rate 20. The reference is the
    exact solution for the same jumps, except for the order in time, where the cells are fixed. For other p the theory's
    value comes from a scaling argument, and is not proved.

    Figures: orders
    """
    (run,) = evidence.rates("grid_cells")
    for row in run.result.errors.itertuples():
        statement = f"The error with {row.cells} cells is its exact value, p = 2"
        evidence.equals(statement, run.setting, Estimate(row.error, row.ci_low, row.ci_high), row.exact, run.key)
    evidence.rates("grid_space")
    evidence.rates("grid_time")
    series = []
    for run in evidence.rates("grid_orders"):
        rates = run.result.rates
        series.append(
            Series(_TITLES[run.labels["method"]], rates["p"], [*map(run.rate, rates["p"])], rates["limit_rate"])
        )
    caption = "The order in h for each p, from 32 to 256 cells with steps of h². The lines are the limits by scaling."
    evidence.charts.append(values_chart("orders", caption, series, ("p", "order in h"), "limit by scaling"))


@dataclass(frozen=True)
class _Curve:
    """One method's `work` at each level, and its `errors` (levels, 3) from the solution, with their intervals."""

    run: Run
    work: Floats
    errors: Floats

    @classmethod
    def of(cls, run: Run, rest: Floats) -> "_Curve":
        """`rest` is the reference's own error. For p = 2 and symmetric noise, the squares of the two errors add up."""
        rows = run.result.errors
        work = rows["work"].fillna(rows["atoms"] + rows["atoms"] ** 2 / 2).to_numpy()
        return cls(run, work, np.hypot(rows[["error", "ci_low", "ci_high"]].to_numpy(), rest))

    @property
    def title(self) -> str:
        return _TITLES[self.run.labels["method"]]

    def work_for(self, error: float) -> Floats:
        """The work for this error and its interval, from a power law through the three nearest levels."""
        near = np.argsort(np.abs(np.log(self.errors[:, 0] / error)))[:3]
        fits = np.polyfit(np.log(self.work[near]), np.log(self.errors[near]), 1)
        return np.exp((np.log(error) - fits[1]) / fits[0])


def methods(evidence: Evidence) -> None:
    """Beyond the paper: truncation against grids.

    The comparison that the paper leaves open. All three methods solve the same equation on the same jumps, with ε
    chosen to leave out about as much as a grid misses. Work counts the atoms, and then one kernel value for each pair
    of them under truncation, or each cell in each step on a grid. The error of the shared reference is estimated from
    the truncation study, and added in squares. The cheaper method is named after measuring. A grid needs at least
    truncation's atoms, so it wins only where their pairs cost more than its cells. The fast solver takes fewer pairs
    from several hundred atoms on, which is beyond the errors compared here.

    Figures: few-jumps, many-jumps
    """
    for name in ("few_jumps", "many_jumps"):
        runs = evidence.run(f"methods_{name}")
        finest = runs[0].result.errors.iloc[-1]
        totals, errors = (
            finest[names].to_numpy(float)
            for names in (["total_error", "total_ci_low", "total_ci_high"], ["error", "ci_low", "ci_high"])
        )
        exact, *others = curves = [_Curve.of(run, np.sqrt(totals**2 - errors**2)) for run in runs]
        series = [Series(it.title, it.work, [Estimate(*row) for row in it.errors], it.errors[:, 0]) for it in curves]
        alpha, figure = setting(exact.run.equation.noise.index), name.replace("_", "-")
        caption = f"The distance from the solution against the work, for α = {alpha}. Lower left is better."
        evidence.charts.append(values_chart(figure, caption, series, ("work per path", "error, p = 2"), "", "xy"))
        error = float(f"{max(curve.errors[-1, 0] for curve in curves) * 1.05:.2g}")
        for pair in ((exact, others[0]), (exact, others[1]), others):
            less, more = sorted(pair, key=lambda it: it.work_for(error)[0])
            evidence.claims.append(_compared(less, more, error, exact.run.setting, figure))


def _compared(less: _Curve, more: _Curve, error: float, where: str, figure: str) -> Claim:
    """The studies share random numbers, so the ratio's interval is the widest that the two intervals allow."""
    low, high = less.work_for(error), more.work_for(error)
    ratio = Estimate(high[0] / low[0], high[1:].min() / low[1:].max(), high[1:].max() / low[1:].min())
    statement = f"Work for the error {error:g}: {more.title} over {less.title} is above 1"
    note = f"About {significant(high[0], 2)} against {significant(low[0], 2)}."
    return Claim(statement, where, ratio, 1.0, ratio.above(1.0), figure, note)
