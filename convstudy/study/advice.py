"""The run that would settle an inconclusive verdict: more paths, finer levels, or both.

Each affordable run gets the chance that it ends in a verdict. The new rate is taken to be normal around the present
one, with both runs' sampling errors. At finer levels, its gap from the limit is taken to shrink as the error does, or
half as fast. The cheapest run with a good chance is advised.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from convstudy.analysis.bootstrap import Z
from convstudy.analysis.measurement import forecasts_of
from convstudy.analysis.record import Record, Remedy
from convstudy.analysis.verdicts import Judge
from convstudy.paths.forecast import ENOUGH_PATHS, LONG_CHAINS, TOO_RARE
from convstudy.sampling.level_keys import KEYS
from convstudy.storage.identity import Config, as_typed
from convstudy.study.cost import COMMAND_SECONDS
from convstudy.study.description import command, nested
from convstudy.study.plan import duration
from convstudy.study.remedies import AFFORDABLE_SECONDS

_GOOD_CHANCE = 0.9
_NORMALS = ndtri((np.arange(20) + 0.5) / 20)
_COUNTS = [digit * 10**power for power in range(3, 7) for digit in (1, 2, 5)][1:]
_PAST_FORECAST = 5  # a verdict needs this many times the paths at which the forecast's flags go
_NOTHING = f"No run of up to {duration(AFFORDABLE_SECONDS)} on one core is likely to settle it."


@dataclass(frozen=True)
class _Run:
    remedy: Remedy
    samples: int

    @property
    def seconds(self) -> float:
        return self.samples * self.remedy["path_seconds"]

    def chance(self, judge: Judge) -> float:
        """That of a verdict for one rate that has none."""
        measured, fit = judge.measured, judge.fit
        paths, shift = measured.bootstrap.paths, self.remedy["shift"][measured.record["against"]]
        if fit.obstacle:
            only_rare = set(measured.flags) <= {"", LONG_CHAINS, TOO_RARE} and any(measured.flags != "")
            enough = max((each.enough for each in forecasts_of(measured.record, measured.index)), default=math.inf)
            return float(only_rare and not self.remedy["keys"] and self.samples >= _PAST_FORECAST * enough)
        if not fit.theory > 0 or paths < ENOUGH_PATHS or not math.isfinite(fit.high - fit.low):
            return 0.0
        before = (fit.high - fit.low) / 2 / Z
        after = before * math.sqrt(paths / self.samples)
        limit, chances = judge.expected_limit, []
        for kept in {math.exp(-pace * fit.theory * shift) for pace in (0.5, 1.0)}:
            rates = limit + kept * (fit.rate - limit) + math.hypot(kept * before, after) * _NORMALS
            chances.append(np.mean([not judge.of(rate, rate - Z * after, rate + Z * after).is_open for rate in rates]))
        return float(np.mean(chances))


def advise(open_rates: Mapping[float, Sequence[Judge]], record: Record, config: Config) -> dict[float, tuple[str, str]]:
    """A sentence and a command for each p without a verdict, given its rates that have none. One command serves all."""
    judges = [judge for some in open_rates.values() for judge in some]
    if not judges or "remedies" not in record:
        return {}
    paths, advice = judges[0].measured.bootstrap.paths, dict.fromkeys(open_rates, (_NOTHING, ""))
    if keys := _defaults(judges, record, config):
        return dict.fromkeys(
            open_rates, _words("The default levels" if len(keys) > 1 else "More paths", "", config, keys)
        )
    best: tuple[_Run, list[float]] | None = None
    for run in sorted(_runs(record["remedies"], paths), key=lambda run: run.seconds):
        chances = {p: math.prod(map(run.chance, some)) for p, some in open_rates.items() if some}
        if len(settled := [p for p in chances if chances[p] >= _GOOD_CHANCE]) > len(best[1] if best else ()):
            best = run, settled
        if len(settled) == len(open_rates):
            break
    if best:
        run, settled = best
        what = "Finer levels" if run.remedy["keys"] else "More paths"
        time = f", in about {duration(run.seconds + COMMAND_SECONDS)} on one core"
        advice |= dict.fromkeys(settled, _words(what, time, config, run.remedy["keys"] | {"samples": run.samples}))
    return advice


def _runs(remedies: Sequence[Remedy], paths: int) -> Iterator[_Run]:
    for remedy in remedies:
        least = 0 if remedy["keys"] else 1.5 * paths
        yield from (_Run(remedy, count) for count in _COUNTS if least <= count <= remedy["most_paths"])


def _defaults(judges: Sequence[Judge], record: Record, config: Config) -> dict[str, Any]:
    """The keys to put back to `auto`, if the user's own values allow no verdict at all."""
    keys, against = {}, record["against"]
    follow = any(isinstance(spec, str) and spec != "auto" for spec in config["levels"].values())
    has_default = not follow and "terms" not in record and against in ("eps", "n", "cells")
    if has_default and any(judge.lacks_range for judge in judges):
        unset = [key for key in KEYS if key == against or isinstance(config["levels"].get(key), list)]
        keys = {f"levels.{key}": "auto" for key in unset} | {f"reference.{key}": "auto" for key in config["reference"]}
    if keys or judges[0].measured.bootstrap.paths < ENOUGH_PATHS:
        keys["samples"] = "auto"
    return keys


def _words(what: str, time: str, config: Config, keys: dict[str, Any]) -> tuple[str, str]:
    """The sentence and the command. A study with a Python object has no command, so its sentence has the keys."""
    changes = nested(keys)
    merged = {key: config[key] | value if isinstance(value, dict) else value for key, value in changes.items()}
    if line := command(config | merged):
        return f"{what} should settle it{time}:", line
    typed = " ".join(f"{key}={as_typed(value)}" for key, value in keys.items() if not key.startswith("reference."))
    return f"{what} should settle it{time}: {typed}.", ""
