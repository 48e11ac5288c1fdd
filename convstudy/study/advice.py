"""The run that would settle an inconclusive verdict: more paths, finer levels, or both.

Each affordable run gets the chance that it ends in a verdict. The new rate is taken to be normal around the true one,
which is known from the present run. At finer levels, its gap from the limit is taken to shrink as the error does, or
half as fast, and the sampling error to go on as it does over the present levels.

The cheapest run with a good chance is advised, and one on the same levels comes first.
"""

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from scipy.special import ndtri

from convstudy.analysis.bootstrap import Z
from convstudy.analysis.measurement import forecasts_of
from convstudy.analysis.measures import FEW_PATHS, NEAR_ZERO, measure_of
from convstudy.analysis.precision import FIRST_PATHS
from convstudy.analysis.record import Record, Remedy
from convstudy.analysis.slopes import slope
from convstudy.analysis.verdicts import Judge
from convstudy.paths.forecast import ENOUGH_PATHS, HEAVY_TAIL, LONG_CHAINS, TOO_RARE
from convstudy.sampling.level_keys import KEYS
from convstudy.storage.identity import Config, as_typed
from convstudy.study.cost import COMMAND_SECONDS
from convstudy.study.description import command, nested
from convstudy.study.plan import duration
from convstudy.study.remedies import AFFORDABLE_SECONDS

_CHANCES = (0.9, "should"), (0.8, "may"), (0.7, "may"), (0.6, "may"), (0.5, "may")
_USUAL_GAP = 0.05  # of a true rate from its limit, as a share of that
_NORMALS = ndtri((np.arange(20) + 0.5) / 20)
_COUNTS = [digit * 10**power for power in range(3, 7) for digit in (1, 2, 5)][1:]
_LONGEST_FALL = math.log(1e9)  # from the present coarsest level. Beyond it the solver's own error may hide a difference
_PAST_FORECAST = 5  # a verdict needs this many times the paths at which the forecast's flags go
_FOR_WANT_OF_PATHS = {TOO_RARE, HEAVY_TAIL, NEAR_ZERO, FEW_PATHS}
_NOTHING = f"No run of up to {duration(AFFORDABLE_SECONDS)} on one core can be expected to settle it."


@dataclass(frozen=True)
class _Run:
    remedy: Remedy
    samples: int

    @property
    def seconds(self) -> float:
        return self.samples * self.remedy["path_seconds"]

    @property
    def is_finer(self) -> bool:
        return any(self.remedy["shift"].values())

    def chance(self, judge: Judge) -> float:
        """That of a verdict for one rate that has none."""
        measured, fit = judge.measured, judge.fit
        paths, shift = measured.bootstrap.paths, self.remedy["shift"][measured.record["against"]]
        if fit.obstacle:
            only_rare = set(measured.flags) <= {"", LONG_CHAINS, TOO_RARE} and any(measured.flags != "")
            enough = max((each.enough for each in forecasts_of(measured.record, measured.index)), default=math.inf)
            return float(only_rare and not self.is_finer and self.samples >= _PAST_FORECAST * enough)
        if not fit.theory > 0 or not math.isfinite(fit.high - fit.low):
            return 0.0
        record = measured.record
        is_lost = fit.theory * (shift + np.ptp(record["coordinates"])) > _LONGEST_FALL
        if self.is_finer and is_lost:  # which leaves a term of the radius too small to hold up a verdict on a norm
            return float("terms" in record and record["against"] == "radius" and not measure_of(record).signed)
        error, limit, chances = (fit.high - fit.low) / 2 / Z, judge.expected_limit, []
        after = error * math.sqrt(paths / self.samples) * math.exp(min(_widening(judge) * shift, 50))
        gap, doubt = _gap(fit.rate - limit, error, _USUAL_GAP * fit.theory)
        for kept in {math.exp(-pace * fit.theory * shift) for pace in (0.5, 1.0)}:
            rates = limit + kept * gap + math.hypot(kept * doubt, after) * _NORMALS
            chances.append(np.mean([not judge.of(rate, rate - Z * after, rate + Z * after).is_open for rate in rates]))
        return float(np.mean(chances))


def _widening(judge: Judge) -> float:
    """The rate at which the differences' relative sampling error grows along the levels, or 0 if it falls."""
    steps, used = judge.measured.successive, judge.fit.used
    coordinates = np.array(judge.measured.record["coordinates"])[used]
    return float(np.fmax(0.0, -slope(coordinates, (steps.high - steps.low)[used] / steps.value[used])))


def _gap(measured: float, error: float, usual: float) -> tuple[float, float]:
    """The posterior mean and standard deviation of a true rate's gap from its limit, under a Cauchy prior."""
    gaps = measured + error * _NORMALS
    weights = 1 / (1 + (gaps / usual) ** 2)
    mean = float(np.average(gaps, weights=weights))
    return mean, math.sqrt(np.average((gaps - mean) ** 2, weights=weights))


def advise(open_rates: Mapping[float, Sequence[Judge]], record: Record, config: Config) -> dict[float, tuple[str, str]]:
    """A sentence and a command for each p without a verdict, given its open rates. One serves all, if it can."""
    judges = [judge for some in open_rates.values() for judge in some]
    if not judges:
        return {}
    if plain := _plain_advice(judges, record, config):
        return dict.fromkeys(open_rates, plain)
    paths = judges[0].measured.bootstrap.paths
    runs = sorted(_runs(record["remedies"], paths), key=lambda run: (run.is_finer, run.seconds))

    @functools.cache
    def chances(index: int) -> dict[float, float]:
        return {p: math.prod(map(runs[index].chance, some)) for p, some in open_rates.items() if some}

    for count, (least, verb), index in product(range(len(open_rates), 0, -1), _CHANCES, range(len(runs))):
        if len(settled := [p for p, chance in chances(index).items() if chance >= least]) == count:
            run, others = runs[index], {p: some for p, some in open_rates.items() if p not in settled}
            what = f"{'Finer levels' if run.is_finer else 'More paths'} {verb} settle it"
            what += f", in about {duration(run.seconds + COMMAND_SECONDS)} on one core"
            words = _words(what, config, run.remedy["keys"] | {"samples": run.samples})
            return advise(others, record, config) | dict.fromkeys(settled, words)
    if paths < FIRST_PATHS and any(_FOR_WANT_OF_PATHS.intersection(judge.measured.flags) for judge in judges):
        return dict.fromkeys(open_rates, _automatic_paths(record, config))
    return dict.fromkeys(open_rates, (_NOTHING, ""))


def _runs(remedies: Sequence[Remedy], paths: int) -> Iterator[_Run]:
    runs = (_Run(remedy, count) for remedy in remedies for count in _COUNTS if count <= remedy["most_paths"])
    return (run for run in runs if run.is_finer or run.samples > 1.5 * paths)


def _plain_advice(judges: Sequence[Judge], record: Record, config: Config) -> tuple[str, str] | None:
    """The defaults, if there is too little to predict from: no stored costs, no range of levels, or very few paths."""
    if "remedies" not in record:
        return _words("A run with a new out may settle it, or will say what would", config, {"samples": "auto"})
    follow = any(isinstance(spec, str) and spec != "auto" for spec in config["levels"].values())
    has_default = not follow and "terms" not in record and record["against"] in ("eps", "n", "cells")
    if has_default and not record["default_levels"] and any(judge.lacks_range for judge in judges):
        unset = [key for key in KEYS if key == record["against"] or isinstance(config["levels"].get(key), list)]
        keys = [*(f"levels.{key}" for key in unset), *(f"reference.{key}" for key in config["reference"]), "samples"]
        return _words("The default levels may settle it", config, dict.fromkeys(keys, "auto"))
    if judges[0].measured.bootstrap.paths < ENOUGH_PATHS:
        return _automatic_paths(record, config)
    return None


def _automatic_paths(record: Record, config: Config) -> tuple[str, str]:
    return _words("More paths may settle it", config, record["remedies"][0]["keys"] | {"samples": "auto"})


def _words(what: str, config: Config, keys: dict[str, Any]) -> tuple[str, str]:
    """The sentence and the command. A study with a Python object has no command, so its sentence has the keys."""
    changes = nested(keys)
    merged = {key: config[key] | value if isinstance(value, dict) else value for key, value in changes.items()}
    if line := command(config | merged | {"name": None, "figure": {}, "table": {}}):  # the look changes no table
        return f"{what}:", line
    typed = " ".join(f"{key}={as_typed(value)}" for key, value in keys.items() if not key.startswith("reference."))
    return f"{what}: {typed}.", ""
