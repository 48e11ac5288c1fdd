"""Which jobs a sweep has. The command and `convstudy.sweep` both hand their combinations of values to this module.

Not every combination is a job of its own: a key may have no effect with another key's value, and swept levels belong
together in one study. docs/sweeps.md has the rules.
"""

import collections
import hashlib
import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

from convstudy.analysis.measures import MEASURE_KEYS, measure_of
from convstudy.model.levels import GRID_KEYS
from convstudy.refusal import Inadmissible, InputError
from convstudy.storage.identity import canonical
from convstudy.study.study import Study
from convstudy.study.sweep.cost import SweepCost, check_count
from convstudy.study.sweep.folder import Job, title

MOST_JOBS = 10_000
TOO_MANY_JOBS = f"A sweep takes at most {MOST_JOBS:,} combinations. Sweep fewer values, or divide it."


@dataclass(frozen=True)
class Combination:
    """One value for each key. A key that `values` lacks has its default.

    `labels` has the swept keys, with their values as the tables show them. `level_key` is the one that the scheme is
    cut off by: "eps" for truncation, and "n" for a series.
    """

    values: dict[str, Any]
    labels: dict[str, Any]
    level_key: str


C = TypeVar("C", bound=Combination)


def distinct(combinations: Sequence[C]) -> list[C]:
    """Drop the keys that a combination has no use for, join swept levels, and merge what has become equal."""
    unused = [_unused(each) for each in combinations]
    throughout = set.intersection(*map(set, unused))  # such a key stays, so that it is refused
    level_keys = {each.level_key for each in combinations}
    trimmed = []
    for each, own in zip(combinations, unused, strict=True):
        dropped = (own.keys() - throughout) | _other_levels(each, level_keys)
        values, labels = ({key: it[key] for key in it if key not in dropped} for it in (each.values, each.labels))
        trimmed.append(replace(each, values=values, labels=labels))
    not_numbers = {key for each in trimmed for key, label in each.labels.items() if not isinstance(label, int | float)}
    equal: dict[tuple[str | None, str], list[C]] = collections.defaultdict(list)
    for each in trimmed:
        joined = _joined_key(each, not_numbers)
        equal[joined, repr([(key, canonical(it)) for key, it in each.labels.items() if key != joined])].append(each)
    return [_joined(group, key) if key else group[0] for (key, _), group in equal.items()]


def _unused(combination: Combination) -> dict[str, str]:
    """Return the keys that the error measure or the boundary leaves without effect, each with the reason."""
    values = combination.values
    measure = measure_of({"measure": str(values.get("measure", Study.measure)).lower()})
    remedies = {
        "p": f"It takes {measure.key}",
        "quantile": "Choose measure=quantile",
        "quantity": "Choose measure=weak",
    }
    unused = {key: f"with measure={measure.name}. {remedies[key]}" for key in MEASURE_KEYS if key != measure.key}
    if str(values.get("kernel.boundary")).lower() == "none":
        unused["kernel.extent"] = "with kernel.boundary=none. Choose a boundary"
    return unused


def refuse_unused(keys: Collection[str], combinations: Sequence[Combination]) -> None:
    """Refuse any of these keys if it has no effect in any combination."""
    unused = [_unused(each) for each in combinations]
    for key in sorted(set(keys).intersection(*unused)):
        raise InputError(f"{key} has no effect {unused[0][key]}, or drop {key}.")


def _other_levels(combination: Combination, level_keys: set[str]) -> set[str]:
    """Return the level keys that are meant for the sweep's other schemes or methods."""
    others = level_keys - {combination.level_key}
    if combination.labels.get("method") == "atoms":
        others |= set(GRID_KEYS)
    keys = {f"{section}.{key}" for section in ("levels", "reference") for key in others}
    if any(follows_n(value) for key, value in combination.values.items() if key.startswith("levels.")):
        keys.discard("levels.n")
    return keys


def follows_n(level: object) -> bool:
    """Say whether a level is an expression in n, cells or steps."""
    is_formula = isinstance(level, str) and not level.lstrip().startswith("[")
    return is_formula and bool(re.search(r"(?<![a-z])(n|cells|steps)\b", str(level), re.ASCII))


def _joined_key(combination: Combination, not_numbers: set[str]) -> str | None:
    """Return the first swept level key, whose numbers make one study, unless a level key is a list already."""
    levels = {key: value for key, value in combination.values.items() if key.startswith("levels.")}
    key = next((key for key in combination.labels if key in levels), None)
    return None if key in not_numbers or any(isinstance(value, list | tuple) for value in levels.values()) else key


def _joined(group: list[C], key: str) -> C:
    levels = list(dict.fromkeys(each.values[key] for each in group))
    labels = {name: value for name, value in group[0].labels.items() if name != key}
    return replace(group[0], values=group[0].values | {key: levels}, labels=labels)


def checked_jobs(
    combinations: Sequence[C], make_study: Callable[[C], Study], options_of: Callable[[C], dict[str, Any]]
) -> tuple[list[Job], SweepCost]:
    """Make every study before any runs. An inadmissible one is skipped; other bad input refuses the whole sweep."""
    jobs = []
    for each in combinations:
        try:
            options, study = options_of(each), make_study(each)
        except Inadmissible as refusal:
            jobs.append(Job(each.labels, reason=" ".join(str(refusal).split())))
        except InputError as error:
            raise InputError(f"With {title(each.labels)}: {error}" if each.labels else str(error)) from None
        else:
            check_count(len(combinations), study.limits)
            jobs.append(Job(each.labels, study, study.job_name, options))
            study.drop_caches()
    studies = [job.study for job in jobs if job.study]
    if not studies:
        reasons = list(dict.fromkeys(job.reason for job in jobs))
        raise InputError("\n".join(["No job of the sweep is admissible.", *reasons[:3]]))
    # The merged report takes the `figure` and `table` keys of the first study.
    studies[0].check_figure_options([key for job in jobs if job.study for key in job.labels])
    fitting = iter(studies := SweepCost(studies).sharing_memory())
    jobs = [replace(job, study=next(fitting)) if job.study else job for job in jobs]
    # Jobs that differ only in keys such as `samples` have one identity, and still need a folder each.
    sharing = collections.Counter(job.folder for job in jobs if job.study)
    return [_with_own_folder(job) if sharing[job.folder] > 1 else job for job in jobs], SweepCost(studies)


def _with_own_folder(job: Job) -> Job:
    suffix = hashlib.sha256(repr(sorted(job.labels.items())).encode()).hexdigest()[:8]
    return replace(job, folder=f"{job.folder}-{suffix}")
