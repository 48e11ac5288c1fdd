"""Putting a request to convstudy, by running the very text that is printed."""

import io
import math
import re
import time
from contextlib import redirect_stderr, suppress
from functools import cache
from typing import Any

import numpy as np

import convstudy as cs
from benchmarks import single_level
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
        row |= {"outcome": "hours" if _only_for_time(str(error)) else "refused", "message": str(error)}
    except Exception as error:
        row |= {"outcome": "crashed", "message": repr(error)}
    return row | {"seconds": time.perf_counter() - start}


def _only_for_time(refusal: str) -> bool:
    """Whether it names limits.hours alone, and no cost that is past the default limit too."""
    costs = re.findall(r"(\d[\d.,e+]*) (h|hours|days|years)\b", refusal)
    too_long = any(unit in ("days", "years") or float(n.replace(",", "")) > cs.Limits().hours for n, unit in costs)
    return set(re.findall(r"limits\.\w+", refusal)) == {"limits.hours"} and not too_long


def _run(text: str) -> Any:
    return eval(text, {"cs": cs, "np": np})


class _Stopwatch(io.StringIO):
    """A stream for the progress bar. `start` is when the bar first showed, or else when the stream was made."""

    def __init__(self) -> None:
        super().__init__()
        self.start = time.process_time()

    def write(self, text: str) -> int:
        if text and not self.tell():
            self.start = time.process_time()
        return super().write(text)


def _simulate(request: Request, truth: Moments, seconds: float, keys: tuple[str, ...], row: dict[str, Any]) -> None:
    """A first call with few paths finds what one costs, and a second takes as many as fit into the time.

    The choice of the level must not count as their cost. So that is the lesser of the time since the progress bar
    showed, which may include compiling, and that of a path by itself, which includes its set-up.
    """
    row["call"] = request.call(f"samples={_FEWEST_PATHS}", *keys)
    with redirect_stderr(_Stopwatch()) as stopwatch:
        simulation = _run(request.call(f"samples={_FEWEST_PATHS}", "progress=True", *keys))
    cost = (time.process_time() - stopwatch.start) / _FEWEST_PATHS
    if _LEAST_SECONDS < cost < seconds:
        with suppress(cs.InputError):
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
    with single_level.works(row):
        values = _run(row["call"]).values
    row["message"] = ", ".join(sorted(set(values.flag.fillna("")) - {""}))
    if values.value.isna().any():
        row["outcome"] = "empty"
    else:
        row |= score_intervals(values.ci_low.to_numpy(), values.ci_high.to_numpy(), truth) | {"outcome": "answered"}
