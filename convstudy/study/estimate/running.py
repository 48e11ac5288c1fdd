"""Running an estimate with a study's workers and store."""

import contextlib
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from convstudy.model.equation import Equation
from convstudy.model.quantity import QuantitySource
from convstudy.refusal import flag
from convstudy.run.limits import Limits
from convstudy.run.observation import Observed
from convstudy.run.problem import Problem
from convstudy.sampling.schemes.base import Scheme
from convstudy.solver.fast.base import DEFAULT_TOLERANCE
from convstudy.solver.methods.base import Method
from convstudy.storage.files import from_json, to_json
from convstudy.storage.manifest import ESTIMATE, check_folder, locked
from convstudy.study.cost import LONG_SECONDS, log_note
from convstudy.study.estimate.means import Means
from convstudy.study.estimate.tolerance import GivenTolerance
from convstudy.study.plan import duration

if TYPE_CHECKING:
    from convstudy.run.cluster import Scheduler
    from convstudy.study.estimate.result import Estimate


def estimate(
    equation: Equation,
    quantity: QuantitySource | Sequence[QuantitySource] = "y",
    tolerance: GivenTolerance = None,
    scheme: Scheme | None = None,
    observe_t: Observed = None,
    observe_x: Observed = None,
    seed: int = 0,
    domain: str = "ball",
    solver: str = "auto",
    solver_tolerance: float = DEFAULT_TOLERANCE,
    limits: Limits | None = None,
    workers: int | None = None,
    out: str | os.PathLike[str] | None = None,
    backend: str = "local",
    scheduler: "Scheduler | None" = None,
    progress: bool = False,
    report: bool = True,
    method: Method | str = "atoms",
    relative_tolerance: GivenTolerance = None,
) -> "Estimate":
    """E f(Y) of the true solution to a tolerance, by multilevel Monte Carlo. It chooses the levels and the paths.

    Parameters
    ----------
    equation : Equation
        The equation.
    quantity : str, callable or a list of them
        f as a formula in y, such as "y > 3", which is taken at each observed point. A function takes a path's values
        at all of them, with the place running fastest, so it can be a maximum or an integral.
    tolerance : float, a list of them, or None
        The largest half-width of a 95% interval, bias included. A list has an entry for each quantity. By default
        0.01, unless `relative_tolerance` is given.
    scheme : Scheme or None
        How the jumps are generated and cut off; truncation by default.
    observe_t : array_like, str or None
        The times; by default the horizon.
    observe_x : array_like, str or None
        The places, as for a study; by default the centre.
    seed : int
        The seed of all random numbers.
    domain : str
        "ball" or "box", the shape of the levels' domains.
    solver : str
        "auto", "direct" or "fast".
    solver_tolerance : float
        The relative accuracy of a fast solver, and of that for correlated noise with a varying σ or a reaction.
    limits : Limits or None
        The most atoms, memory and hours. A tolerance that takes more is refused, with its cost.
    workers : int or None
        The number of cores. All by default.
    out : str, path or None
        A folder for the sums, the tables and the report. A later run goes on from it, also with a smaller tolerance.
    backend : str
        "local" or "dask".
    scheduler : str, Dask client, Dask cluster or None
        A running Dask scheduler, which implies the back end "dask".
    progress : bool
        Whether to show a progress bar.
    report : bool
        Whether to draw the report into `out`.
    method : FiniteDifference, FiniteElement, Spectral, CustomMethod or str
        How a level is solved. By default, "atoms", exactly. With the others, the levels are ever finer grids.
    relative_tolerance : float, a list of them, or None
        The largest half-width as a share of |mean|. With `tolerance` too, an interval must meet the looser of the two.

    Returns
    -------
    Estimate
        Its numbers do not depend on the workers, the back end, or what `out` held before.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(), cs.Gamma(), sigma=1.0, free_term=0.0)
    >>> found = cs.estimate(equation, ["y", "y > 2"], tolerance=0.02)
    >>> print(round(found.values.value[0], 1))
    1.0
    """
    report = flag("report", report)
    problem = Problem(equation, scheme, domain, seed, solver, solver_tolerance, limits or Limits(), method)
    means = Means(problem, quantity, tolerance, observe_t, observe_x, relative_tolerance)
    options = {"workers": workers, "backend": backend, "scheduler": scheduler}
    folder = None if out is None else Path(out).expanduser()
    if folder is None:
        return run_estimate(means, None, options, progress)
    check_output(means, folder, options)
    with locked(folder):
        found = run_estimate(means, folder, options, progress)
        found.write_files(folder, report)
    return found


def check_output(means: Means, folder: Path | None, options: Mapping[str, Any]) -> None:
    from convstudy.run.runner import check_backend

    check_backend(**options)
    if folder is not None:
        check_folder(folder, means.config, kind=ESTIMATE)


def run_estimate(
    means: Means,
    folder: Path | None,
    options: Mapping[str, Any],
    progress: bool = False,
    announce: Callable[[str], object] = log_note,
    keys: Mapping[str, Any] | None = None,
) -> "Estimate":
    """Run rounds until the tolerance is met. `announce` gets a note on a long run, and `keys` extend the config."""
    from tqdm import tqdm

    from convstudy.run.runner import Run
    from convstudy.study.estimate.recording import record_of
    from convstudy.study.estimate.result import Estimate
    from convstudy.study.estimate.rounds import Estimation
    from convstudy.study.estimate.treatments import cheapest

    config, announced = means.config | dict(keys or {}), LONG_SECONDS / 2
    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    bar = tqdm(total=1.0, disable=not progress, leave=False, dynamic_ncols=True, bar_format=layout)

    def counted(seconds: float) -> None:
        bar.total = max(bar.total, bar.n + 1.01 * seconds)
        bar.update(seconds)

    def keep(estimation: Estimation) -> None:
        if folder is not None:
            run.keep(record_of(estimation, done=False))

    with means.problem.within_floats(), Run(config, ESTIMATE, folder, **options) as run, contextlib.closing(bar):
        estimation = cheapest(means, run, counted, keep)
        while True:
            keep(estimation)
            whole = estimation.forecast()
            bar.total = max(whole.total, bar.n)
            if whole.total > 2 * announced and not estimation.is_unsure:
                announced = whole.total
                note = f"{means.tolerance} takes about {duration(whole.total)} on one core, for "
                note += f"{whole.paths.sum():.2g} paths."
                announce(note if folder is None else f"{note} Ctrl-C keeps what is finished.")
            if not estimation.advance():
                break
        record = record_of(estimation, done=True)
        run.keep(record)
    return Estimate(config, from_json(to_json(record)), run.timings)
