"""From settings to the library's objects."""

from collections.abc import Mapping, Sequence
from typing import Any

import convstudy as cs
from convstudy.config.arguments import parse_arguments
from convstudy.config.composition import composed, make_part, section
from convstudy.config.settings import expand
from convstudy.config.unused_keys import check_study_keys
from convstudy.config.values import Span
from convstudy.coupling.limits import Limits
from convstudy.execution.running import check_backend
from convstudy.refusal import InputError, choice
from convstudy.study.study import Study

_EQUATION_KEYS = (
    *("free_term", "horizon", "initial", "modulation", "modulation_max"),
    *("drift", "centered", "small_jumps", "gaussian", "stationary"),
)


def studies_of(words: Sequence[str]) -> list[Study]:
    """Return the studies that `convstudy run WORDS` would make, as for ["experiment=series", "samples=100"].

    A sweep gives one for each job, and raises Inadmissible where the command would skip one.
    """
    request = parse_arguments(words)
    expansion = expand(request)
    check_study_keys(request, expansion)
    return [make_study(job.values) for job in expansion.jobs]


def make_study(given: Mapping[str, Any]) -> Study:
    """Make the study of one job, which checks everything in it."""
    config = composed(given)
    return Study(
        levels=cs.Levels(**section(config, "levels")),
        reference=cs.Level(**section(config, "reference")),
        p=config["p"],
        samples=config["samples"],
        estimator=config["estimator"] or "auto",
        fit_tolerance=config["fit.tolerance"],
        fit_levels=config["fit.levels"],
        name=config["name"],
        **{f"figure_{key}": value for key, value in section(config, "figure").items()},
        **shared_arguments(config),
    )


def shared_arguments(config: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments that a study and a simulation both take."""
    limits = Limits(**{key: value for key, value in section(config, "limits").items() if value is not None})
    equation = cs.Equation(
        kernel=make_part(config, "kernel", dim=config["dim"]),
        noise=make_part(config, "noise"),
        sigma=make_part(config, "sigma"),
        free_field=make_part(config, "free_field"),
        **{key: config[key] for key in _EQUATION_KEYS},
    )
    return {
        "equation": equation,
        "scheme": make_part(config, "scheme"),
        "limits": limits,
        **_observed(config, limits),
        "solver": config["solver"] or "auto",
        **{key: config[key] for key in ("seed", "domain", "solver_tolerance")},
    }


def _observed(config: Mapping[str, Any], limits: Limits) -> dict[str, Any]:
    dim, observed = config["dim"], section(config, "observe")
    points = 1
    for value in observed.values():
        points *= value.size(dim) if isinstance(value, Span) else len(value) if isinstance(value, list) else 1
    limits.check("points", min(points, 1e300), "observed points", "Give fewer in observe.t and observe.x")
    return {
        f"observe_{key}": value.values(dim) if isinstance(value, Span) else value for key, value in observed.items()
    }


def run_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of `Study.run` that say where the paths are computed. A scheduler implies Dask."""
    backend = choice("backend", given.get("backend", "dask" if given.get("scheduler") else "local"), ("local", "dask"))
    scheduler = given.get("scheduler") if backend == "dask" else None
    if scheduler and given.get("workers"):
        raise InputError("workers has no effect with scheduler, whose cluster has its own. Drop one of the two.")
    check_backend(given.get("workers"), backend, scheduler)
    return {"workers": given.get("workers"), "backend": backend, "scheduler": scheduler}
