"""Making a study, or the arguments of `simulate` or `estimate`, from the settings of a job.

Which keys a command takes follows from the signature of its Python function. A typed key that would have no effect is
refused. One in a file, which may have been written for another command, is passed over with a notice.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import convstudy as cs
from convstudy.config.arguments import parse_arguments
from convstudy.config.settings import Expansion, Settings, expand
from convstudy.config.values import as_argument
from convstudy.refusal import Inadmissible, InputError, choice
from convstudy.study.conf_folder import parts
from convstudy.study.figure_options import ROLES
from convstudy.study.schema import Key, arguments_for, fields_of, part_keys
from convstudy.study.study import Study
from convstudy.study.sweep.jobs import refuse_unused

SIMULATING = ("accuracy", "csv", "atoms_file", "atoms.columns")
TOLERANCES = ("tolerance", "relative_tolerance")
_ESTIMATING = (*TOLERANCES, "limits.hours")
_SAMPLING = ("noise", "scheme", "modulation", "modulation_max", "levels.eps", "levels.n")


def studies_of(words: Sequence[str]) -> list[Study]:
    """Return the studies that `convstudy run WORDS` would make, as for ["experiment=series", "samples=100"].

    A sweep gives one for each job, and raises Inadmissible where the command would skip one.
    """
    return [make_study(job) for job in study_jobs(expand(parse_arguments(words))).jobs]


def make_study(job: Settings) -> Study:
    """Make the study of one job, which checks everything in it."""
    return Study(**_arguments(job, Study))


def simulation_arguments(job: Settings) -> dict[str, Any]:
    """Return the arguments of `simulate` that a study takes too, and its level."""
    return _arguments(job, cs.simulate)


def estimate_arguments(job: Settings) -> dict[str, Any]:
    """Return the arguments of `estimate` that say what is estimated."""
    return _arguments(job, cs.estimate) | {key: job.config[key] for key in TOLERANCES}


def section(job: Settings, name: str) -> dict[str, Any]:
    """Return the keys under `name`, without that prefix."""
    return {key.removeprefix(f"{name}."): value for key, value in job.config.items() if key.startswith(f"{name}.")}


def _arguments(job: Settings, function: Callable[..., Any]) -> dict[str, Any]:
    """Return those arguments of a study that `function` takes. Its `level`, if it has one, comes from `levels`."""
    config, taken = job.config, inspect.signature(function).parameters

    def value_of(key: Key) -> Any:
        if key.name in parts():
            return _part(job, key.name, value_of)
        return config[key.name] if key.metadata.keys() & {"spans", "several"} else as_argument(key, config[key.name])

    arguments = arguments_for([key for key in fields_of(Study) if key.path[0] in taken], value_of)
    space, domain = arguments["equation"].kernel.own_space, job.values.get("domain")
    if space and domain and domain.lower() != space.name:
        raise Inadmissible(f"domain={domain} would have no effect. {space.fixed}")
    if "level" in taken:
        levels = {
            key: _one_level(f"levels.{key}", value)
            for key, value in section(job, "levels").items()
            if value is not None
        }
        arguments["level"] = cs.Level(**levels)
    return arguments


def _part(job: Settings, group: str, value_of: Callable[[Key], Any]) -> Any:
    """Make the noise, the kernel or another part; None for the option `none`."""
    option, maker = job.values.get(group, parts()[group]), job.makers.get(group)
    if maker is None and option != "none":
        raise InputError(f"{group}={option} names no class. Add `_target_: MODULE.CLASS` to its file.")
    try:
        part = maker(**arguments_for(part_keys(maker, group).values(), value_of)) if maker else None
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(f"{group}={option} cannot be made: {error}. Check its class and keys.") from None
    if group == "kernel" and job.values.get("dim") not in (None, dim := getattr(part, "dim", None)):
        raise Inadmissible(f"kernel={option} has dim={dim}, got dim={job.values['dim']}. Drop the key dim.")
    return part


def backend_of(given: Mapping[str, Any]) -> Any:
    """Return the back end as given. A scheduler implies Dask."""
    return given.get("backend", "dask" if given.get("scheduler") else "local")


def run_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Return the arguments of `Study.run` that say where the paths are computed."""
    from convstudy.run.runner import check_backend

    backend = choice("backend", backend_of(given), ("local", "dask"))
    scheduler = given.get("scheduler") if backend == "dask" else None
    if scheduler and given.get("workers"):
        raise InputError("workers has no effect with scheduler, whose cluster has its own. Drop one of the two.")
    check_backend(given.get("workers"), backend, scheduler)
    return {"workers": given.get("workers"), "backend": backend, "scheduler": scheduler}


def study_jobs(expansion: Expansion) -> Expansion:
    """Refuse the keys that `run` and `plan` would not use."""
    with_atoms = ["atoms_file" for job in expansion.jobs if job.values.get("atoms_file")]
    _refuse(SIMULATING, [*expansion.typed, *with_atoms], "on a study. Use `convstudy simulate`")
    _refuse(
        _ESTIMATING, expansion.typed, "on a study. Use `convstudy estimate`; a verdict's tolerance is fit.tolerance"
    )
    if not expansion.is_sweep:
        refuse_roles(expansion.typed, "a single study")
    _refuse_overruled(expansion)
    return expansion


def estimate_job(expansion: Expansion) -> tuple[Settings, list[str]]:
    """Return the settings of `estimate`, and notices."""
    if expansion.is_sweep:
        raise InputError("estimate takes no sweep. Give each key one value; quantity=[a,b] estimates several at once.")
    others = unused_by_estimate()
    _refuse(others, expansion.typed, "on estimate, which chooses its own levels and paths to meet tolerance. Drop it")
    refuse_roles(expansion.typed, "estimate")
    _refuse_overruled(expansion, of_estimate=True)
    return expansion.jobs[0], _notes(expansion, others, "estimate")


def simulation_job(expansion: Expansion) -> tuple[Settings, list[str]]:
    """Return the settings of `simulate`, and notices."""
    if expansion.is_sweep:
        raise InputError("simulate takes no sweep. Give each key one value, or use `convstudy run -m`.")
    job, typed, measuring = expansion.jobs[0], expansion.typed, study_only_keys()
    _refuse(measuring, typed, "on simulate, which measures no error. Drop it, or use `convstudy run`")
    _refuse(TOLERANCES, typed, "on simulate. Use `convstudy estimate`; a simulation's tolerance is accuracy")
    refuse_roles(typed, "simulate")
    if job.values.get("samples") is None:
        _refuse(["samples"], typed, "as auto on simulate, which judges no rate. Give a number of paths")
    if job.values.get("atoms_file"):
        sampling = _unused_with_atoms(job.values)
        _refuse(sampling, typed, "with atoms_file, since nothing is sampled. Drop one of the two")
    else:
        sampling = []
        _refuse(["atoms.columns"], typed, "without atoms_file. Give the file, or drop it")
    _refuse_overruled(expansion)

    notes, unused = _notes(expansion, [*measuring, *sampling], "simulate"), _under([*measuring, *sampling], job.values)
    used = {key: value for key, value in job.values.items() if key not in unused}
    used["samples"] = used.get("samples") or 1
    if used.get("atoms_file") and used.get("levels.radius"):
        notes.append("Every atom of atoms_file counts, also beyond levels.radius.")
    # A part that is passed over leaves its place to the default one.
    usual = expand(parse_arguments([])).jobs[0].makers if unused else {}
    return replace(
        job, values=used, makers=job.makers | {group: usual[group] for group in usual if group in unused}
    ), notes


def unused_by_estimate() -> list[str]:
    """Return the keys of a study and of a simulation that `estimate` has no argument for."""
    return [*_not_taken(fields_of(Study), cs.estimate, "name"), *SIMULATING]


def study_only_keys() -> list[str]:
    """Return the keys of a study and of its run that `simulate` has no argument for."""
    return _not_taken([*fields_of(Study), *fields_of(Study.run)], cs.simulate, "out", "self")


def _not_taken(keys: Iterable[Key], function: Callable[..., Any], *also_taken: str) -> list[str]:
    taken = {"levels" if name == "level" else name for name in (*inspect.signature(function).parameters, *also_taken)}
    return [key.name for key in keys if key.path[0] not in taken and not key.name.startswith("figure.")]


def _unused_with_atoms(values: Mapping[str, Any]) -> list[str]:
    # What is put back for the dropped jumps still depends on the noise and its level.
    compensated = values.get("centered") or values.get("small_jumps") in ("mean", "gaussian")
    unused = ["accuracy"] if compensated else ["accuracy", *_SAMPLING]
    is_random = values.get("gaussian") or values.get("small_jumps") == "gaussian"
    if not is_random and values.get("free_field", "none") == "none":
        unused += ["seed"] if values.get("samples") == 1 else ["seed", "samples"]
    return unused


def _one_level(key: str, level: Any) -> float | None:
    single = level[0] if isinstance(level, list) and len(level) == 1 else level
    if isinstance(single, list | str):
        raise InputError(f"This command takes one level, but {key} is {level}. Give it one number.")
    return single


def _notes(expansion: Expansion, unused: Iterable[str], command: str) -> list[str]:
    values = expansion.jobs[0].values
    if sections := dict.fromkeys(key.partition(".")[0] for key in _under(unused, values) if values[key] is not None):
        return [*expansion.notes, f"{command} does not use the file's {', '.join(sections)}."]
    return list(expansion.notes)


def refuse_roles(typed: Iterable[str], subject: str) -> None:
    """Refuse figure.panels, figure.color and figure.marker, which only a sweep has a use for."""
    keys = [f"figure.{role}" for role in ROLES]
    _refuse(keys, typed, f"on {subject}: it names a swept key. Drop it, or use `convstudy run -m`")


def _refuse_overruled(expansion: Expansion, of_estimate: bool = False) -> None:
    """Refuse a key that another key leaves without effect in every job."""
    jobs, meant = expansion.jobs, set(expansion.typed) - {"kernel.extent"}
    if of_estimate:
        meant.discard("quantity")
    elif "measure" not in meant:  # a typed measure may replace a file's, whose own keys then stay behind
        meant |= {
            key for key in ("quantile", "quantity") if any(job.config[key] != getattr(Study, key) for job in jobs)
        }
    refuse_unused(meant, jobs)
    if all(job.values.get("scheduler") and job.values.get("backend") == "local" for job in jobs):
        raise InputError("scheduler has no effect with backend=local. Write backend=dask, or drop scheduler.")
    if all(job.values.get("solver") == "direct" for job in jobs):
        _refuse(["solver_tolerance"], expansion.typed, "with solver=direct, which is exact. Drop one of the two")


def _refuse(sections: Iterable[str], typed: Iterable[str], reason: str) -> None:
    if keys := _under(sections, typed):
        raise InputError(f"{keys[0]} has no effect {reason}.")


def _under(sections: Iterable[str], keys: Iterable[str]) -> list[str]:
    return [key for key in keys if any(key == name or key.startswith(f"{name}.") for name in sections)]
