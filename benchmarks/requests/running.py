"""Putting a request to convstudy, by running the very text that is printed."""

import math
import time
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

import convstudy as cs
from benchmarks.requests.request import Request
from benchmarks.requests.scoring import score_intervals, score_paths
from benchmarks.requests.truths.targets import Means, Moments

_FEWEST_PATHS, _LEAST_SECONDS = 40, 4e-5


def examine(request: Request, truth: Moments | Means, seconds: float, hours: float) -> dict[str, Any]:
    """A row with the call, its outcome and its scores."""
    row = {"index": request.index, "family": request.family, "method": request.problem.method, "message": ""}
    keys, start = ("workers=1", f"limits=cs.Limits(hours={hours:.3g})"), time.perf_counter()
    try:
        if request.command == "simulate":
            _simulate(request, truth, seconds, keys, row)
        else:
            _estimate(request, truth, keys, row)
    except cs.InputError as error:
        row |= {"outcome": "hours" if "limits.hours" in str(error) else "refused", "message": str(error)}
    except Exception as error:
        row |= {"outcome": "crashed", "message": repr(error)}
    return row | {"seconds": time.perf_counter() - start}


def _run(text: str) -> Any:
    return eval(text, {"cs": cs, "np": np})


def _simulate(request: Request, truth: Moments, seconds: float, keys: tuple[str, ...], row: dict[str, Any]) -> None:
    row["call"], start = request.call(f"samples={_FEWEST_PATHS}", *keys), time.perf_counter()
    simulation = _run(row["call"])
    cost = (time.perf_counter() - start) / _FEWEST_PATHS
    with suppress(cs.InputError):  # that time includes choosing the level, which a single path's does not
        cost = min(cost, _path_seconds(_run(request.problem.equation), simulation.level) - _overhead())
    paths = int(seconds / max(cost, _LEAST_SECONDS))
    if paths > 2 * _FEWEST_PATHS:
        row["call"] = request.call(f"samples={paths}", *keys)
        simulation = _run(row["call"])
    y = simulation.paths.y.to_numpy().reshape(-1, len(request.problem.model.points))
    row |= score_paths(y, truth) | {"outcome": "answered", "level": str(simulation.level)}
    row["message"] = " ".join(simulation.notes)


def _path_seconds(equation: cs.Equation, level: cs.Level, tries: int = 3) -> float:
    least = math.inf
    for path in range(tries):
        start = time.process_time()
        cs.solve(equation, cs.sample(equation, cs.Truncation(), level, seed=0, path=path))
        least = min(least, time.process_time() - start)
    return least


@cache
def _overhead() -> float:
    """What a single path without atoms takes, and a path of a simulation does not."""
    equation = cs.Equation(cs.HeatKernel(), cs.CompoundPoisson(rate=1e-9))
    return _path_seconds(equation, cs.Level(eps=0.1, radius=1.0), tries=20)


def _estimate(request: Request, truth: Means, keys: tuple[str, ...], row: dict[str, Any]) -> None:
    quantities = ", ".join(each if each.startswith("lambda") else repr(each) for each in truth.quantities)
    row["call"] = request.call(f"[{quantities}]", f"tolerance={truth.tolerance}", *keys)
    values = _run(row["call"]).values
    row["message"] = ", ".join(sorted(set(values.flag.fillna("")) - {""}))
    if values.value.isna().any():
        row["outcome"] = "empty"
    else:
        row |= score_intervals(values.ci_low.to_numpy(), values.ci_high.to_numpy(), truth) | {"outcome": "answered"}
