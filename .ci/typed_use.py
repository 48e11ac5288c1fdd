"""What a user's type checker must see. It is checked, not run: `mypy --strict` fails on a needless ignore."""

from pathlib import Path

import convstudy as cs
import convstudy.report.figures.chart
from convstudy import report

equation = cs.Equation(kernel=cs.HeatKernel(dim=1), noise=cs.Gamma(c=2))
result: cs.Result = cs.Study(equation, levels=cs.Levels(eps=[0.1, 0.01])).run()
pages: list[Path] = [cs.report([result, "folder"], "out"), report(result, "out"), convstudy.report(result, "out")]
cs.plot_work([result])
cs.Equation(cs.HeatKernel(boundary="dirichlet", extent=(0, 2)), cs.Stable(alpha=1.5), reaction="-y")
cs.solve(cs.Equation(cs.FractionalKernel(), cs.Gamma()), cs.Atoms(t=[0.5], z=[1.0]))(1.0)

cs.HeatKernal()  # type: ignore[attr-defined]
cs.HeatKernel(dim="one")  # type: ignore[arg-type]
cs.report([result])  # type: ignore[call-arg]
