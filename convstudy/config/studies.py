"""From settings to the library's objects. A key that would have no effect on a command is refused, never ignored."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import convstudy as cs
from convstudy.config.arguments import parse_arguments
from convstudy.config.settings import Expansion, Settings, expand
from convstudy.config.values import as_argument
from convstudy.refusal import Inadmissible, InputError, choice
from convstudy.study.conf_folder import parts
from convstudy.study.estimate.problem import Problem
from convstudy.study.figure_options import ROLES
from convstudy.study.schema import Key, fields_of, part_keys
from convstudy.study.study import Study
from convstudy.study.sweep.idle_keys import idle_keys, reason

_ESTIMATING = ("tolerance", "limits.hours")
_SAMPLING_ONLY = ("noise", "scheme", "modulation", "modulation_max", "levels.eps", "levels.n")


def studies_of(words: Sequence[str]) -> list[Study]:
    """Return the studies that `convstudy run WORDS` would make, as for ["experiment=series", "samples=100"].

    A sweep gives one for each job, and raises Inadmissible where the command would skip one.
    """
    return [make_study(job) for job in study_jobs(expand(parse_arguments(words))).jobs]


def make_study(job: Settings) -> Study:
    """Make the study of one job, which checks everything in it."""
    return Study(**_checked_domain(job, _arguments(job, fields_of(Study))))


def _checked_domain(job: Settings, arguments: dict[str, Any]) -> dict[str, Any]:
    space, given = arguments["equation"].kernel.own_space, job.values.get("domain")
    if space and given and given.lower() != space.name:
        raise Inadmissible(f"domain={given} would have no effect. {space.fixed}")
    return arguments


def simulation_arguments(job: Settings) -> dict[str, Any]:
    """Return the arguments of `simulate` that a study takes too, and its level."""
    keys = [key for key in fields_of(Study) if key.path[0] in inspect.signature(cs.simulate).parameters]
    level = cs.Level(**{key: value for key, value in section(job, "levels").items() if value is not None})
    return _checked_domain(job, _arguments(job, keys)) | {"level": level}


def estimate_arguments(job: Settings) -> dict[str, Any]:
    """Return the arguments of `estimate` that say what is estimated."""
    keys = [key for key in fields_of(Study) if key.path[0] in inspect.signature(Problem).parameters]
    return _checked_domain(job, _arguments(job, keys)) | {"tolerance": job.config["tolerance"]}


def section(job: Settings, name: str) -> dict[str, Any]:
    """Return the keys under `name`, without that prefix."""
    return {key.removeprefix(f"{name}."): value for key, value in job.config.items() if key.startswith(f"{name}.")}


def _arguments(job: Settings, keys: Iterable[Key]) -> dict[str, Any]:
    """Return the value of each key's field, having made the parts and the dataclasses among them."""
    config, arguments = job.config, {}
    for key in keys:
        if key.name in parts():
            value = _part(job, key.name)
        elif key.is_section:
            value = key.annotation(**_arguments(job, fields_of(key.annotation, key.name)))
        else:
            value = (
                config[key.name] if key.metadata.keys() & {"spans", "several"} else as_argument(key, config[key.name])
            )
        arguments[key.path[0]] = value
    return arguments


def _part(job: Settings, group: str) -> Any:
    """Make the noise, kernel, σ, field or scheme; None for the option `none`."""
    option, target = job.config.get(group, parts()[group]), job.defaults.get(f"{group}._target_")
    if target is None and option != "none":
        raise InputError(f"{group}={option} names no class. Add `_target_: MODULE.CLASS` to its file.")
    if target is None:
        return None
    maker = job.reading.sources.conf.target(target)
    try:
        part = maker(**_arguments(job, part_keys(maker, group).values()))
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{group}={option} cannot be made from {target}: {error}. Check its class and keys.") from None
    if group == "kernel" and job.values.get("dim") not in (None, dim := getattr(part, "dim", None)):
        raise Inadmissible(f"kernel={option} has dim={dim}, got dim={job.values['dim']}. Drop the key dim.")
    return part


def backend_of(given: Mapping[str, Any]) -> Any:
    """Return the back end as given. A scheduler implies Dask."""
    return given.get("backend", "dask" if given.get("scheduler") else "local")


def run_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of `Study.run` that say where the paths are computed."""
    from convstudy.execution.running import check_backend

    backend = choice("backend", backend_of(given), ("local", "dask"))
    scheduler = given.get("scheduler") if backend == "dask" else None
    if scheduler and given.get("workers"):
        raise InputError("workers has no effect with scheduler, whose cluster has its own. Drop one of the two.")
    check_backend(given.get("workers"), backend, scheduler)
    return {"workers": given.get("workers"), "backend": backend, "scheduler": scheduler}


def study_jobs(expansion: Expansion) -> Expansion:
    """Refuse the keys that `run` and `plan` would not use."""
    jobs = [job.values for job in expansion.jobs]
    if any(values.get("atoms_file") for values in jobs):
        raise InputError("atoms_file has no effect on a study, which samples its atoms. Use `convstudy simulate`.")
    if "atoms.columns" in expansion.typed:
        raise InputError("atoms.columns has no effect on a study, which samples its atoms. Use `convstudy simulate`.")
    if "accuracy" in expansion.typed:
        raise InputError("accuracy has no effect on a study, whose levels are its subject. Use `convstudy simulate`.")
    if "csv" in expansion.typed:
        raise InputError("csv has no effect on a study, whose tables are small. Use `convstudy simulate`.")
    _refuse_estimating(expansion, "a study", " For the verdict's, give fit.tolerance.")
    if not expansion.is_sweep:
        refuse_roles(expansion.typed, "a single study")
    _check_idle_keys(expansion)
    return expansion


def _refuse_estimating(expansion: Expansion, subject: str, hint: str = "") -> None:
    for key in _under(_ESTIMATING, expansion.typed):
        raise InputError(f"{key} has no effect on {subject}. Use `convstudy estimate`.{hint * (key == 'tolerance')}")


def estimate_job(expansion: Expansion) -> tuple[Settings, list[str]]:
    """Return the keys that `estimate` uses, and notices. Other keys are refused if typed, and else passed over."""
    if expansion.is_sweep:
        raise InputError("estimate takes no sweep. Give each key one value; quantity=[a,b] estimates several at once.")
    job, others = expansion.jobs[0], unused_by_estimate()
    for key in _under(others, expansion.typed):
        raise InputError(
            f"{key} has no effect on estimate, which chooses its own levels and paths to meet tolerance. Drop it."
        )
    refuse_roles(expansion.typed, "estimate")
    _check_idle_keys(expansion, used="quantity")
    unused = dict.fromkeys(key.partition(".")[0] for key in _under(others, job.values) if job.values[key] is not None)
    return job, [*expansion.notes, *[f"estimate does not use the file's {', '.join(unused)}."] * bool(unused)]


def unused_by_estimate() -> list[str]:
    """Return the keys of a study and of a simulation that `estimate` has no argument for."""
    taken = {*inspect.signature(Problem).parameters, "name"}
    keys = [key.name for key in fields_of(Study) if key.path[0] not in taken and not key.name.startswith("figure.")]
    return [*keys, "accuracy", "csv", "atoms_file", "atoms.columns"]


def refuse_roles(typed: Iterable[str], subject: str) -> None:
    """Refuse the `figure` keys that only a sweep has a use for."""
    for key in _under([f"figure.{role}" for role in ROLES], typed):
        raise InputError(f"{key} has no effect on {subject}: it names a swept key. Drop it, or use `convstudy run -m`.")


def simulation_job(expansion: Expansion) -> tuple[Settings, list[str]]:
    """Return the keys that `simulate` uses, and notices.

    Other keys are refused if typed. Those in a file, which may be a study's, are passed over with a notice.
    """
    if expansion.is_sweep:
        raise InputError("simulate takes no sweep. Give each key one value, or use `convstudy run -m`.")
    job, measuring = expansion.jobs[0], study_only_keys()
    for key in _under(measuring, expansion.typed):
        raise InputError(f"{key} has no effect on simulate, which measures no error. Drop it, or use `convstudy run`.")
    refuse_roles(expansion.typed, "simulate")
    _refuse_estimating(expansion, "simulate", " For a level's, give accuracy.")
    if "atoms.columns" in expansion.typed and not job.values.get("atoms_file"):
        raise InputError("atoms.columns has no effect without atoms_file. Give the file, or drop it.")
    sampling = _unused_with_atoms(job.values) if job.values.get("atoms_file") else []
    for key in _under(sampling, expansion.typed):
        raise InputError(f"{key} has no effect with atoms_file, since nothing is sampled. Drop one of the two.")
    _check_idle_keys(expansion)

    unused = _under([*measuring, *sampling], job.values)
    used = {key: value for key, value in job.values.items() if key not in unused}
    used |= {key: _one_level(key, used[key]) for key in _under(["levels"], used)}
    sections = dict.fromkeys(key.partition(".")[0] for key in unused if job.values[key] is not None)
    notes = [f"simulate does not use the file's {', '.join(sections)}."] if sections else []
    if used.get("atoms_file") and used.get("levels.radius"):
        notes.append("Every atom of atoms_file counts, also beyond levels.radius.")
    if dropped := parts().keys() & unused:
        job = _with_default_parts(job, dropped)
    return replace(job, values={"samples": 1} | used), [*expansion.notes, *notes]


def _with_default_parts(job: Settings, groups: set[str]) -> Settings:
    """A part that is passed over leaves its place to the default one."""
    plain = expand(parse_arguments([])).jobs[0]
    defaults, keys = (
        {key: own[key] for key in own if not _under(groups, [key])} | {key: usual[key] for key in _under(groups, usual)}
        for own, usual in ((job.defaults, plain.defaults), (job.keys, plain.keys))
    )
    return replace(job, defaults=defaults, keys=keys)


def study_only_keys() -> list[str]:
    """Return the keys of a study and of its run that `simulate` has no argument for."""
    taken = {*inspect.signature(cs.simulate).parameters, "levels", "out", "self"}
    keys = [*fields_of(Study), *fields_of(Study.run)]
    return [key.name for key in keys if key.path[0] not in taken and not key.name.startswith("figure.")]


def _unused_with_atoms(values: Mapping[str, Any]) -> list[str]:
    # What is put back for the dropped jumps still depends on the noise and its level.
    compensated = values.get("centered") or values.get("small_jumps") in ("mean", "gaussian")
    unused = ["accuracy"] if compensated else ["accuracy", *_SAMPLING_ONLY]
    is_random = values.get("gaussian") or values.get("small_jumps") == "gaussian"
    if not is_random and values.get("free_field", "none") == "none":
        unused += ["seed"] if values.get("samples") == 1 else ["seed", "samples"]
    return unused


def _one_level(key: str, level: Any) -> float | None:
    single = level[0] if isinstance(level, list) and len(level) == 1 else level
    if isinstance(single, list | str):
        raise InputError(f"simulate takes one level, but {key} is {level}. Give it one number.")
    return single


def _check_idle_keys(expansion: Expansion, used: str = "") -> None:
    # A stored config spells out p, and a typed measure may replace a file's.
    meant = set(expansion.typed) - {used}
    for key in ("quantile", "quantity") * ("measure" not in meant and not used):
        if any(job.config[key] != getattr(Study, key) for job in expansion.jobs):
            meant.add(key)
    for key in sorted(meant.intersection(*(idle_keys({"measure": job.config["measure"]}) for job in expansion.jobs))):
        raise InputError(reason(key, expansion.jobs[0].config))
    if all(job.values.get("scheduler") and job.values.get("backend") == "local" for job in expansion.jobs):
        raise InputError("scheduler has no effect with backend=local. Write backend=dask, or drop scheduler.")
    if "solver_tolerance" in expansion.typed and all(job.config["solver"] == "direct" for job in expansion.jobs):
        raise InputError("solver_tolerance has no effect with solver=direct, which is exact. Drop one of the two.")


def _under(sections: Iterable[str], keys: Iterable[str]) -> list[str]:
    return [key for key in keys if any(key == name or key.startswith(f"{name}.") for name in sections)]
