"""Keys that would have no effect on a command are refused, so that none is ever silently ignored."""

from collections.abc import Iterable, Mapping
from typing import Any

from convstudy.config.arguments import Request
from convstudy.config.settings import Expansion
from convstudy.refusal import InputError

_STUDY_ONLY = ("p", "reference", "estimator", "fit", "name", "workers", "backend", "scheduler")
_SAMPLING_ONLY = ("noise", "scheme", "modulation", "modulation_max", "levels.eps", "levels.n")


def check_study_keys(request: Request, expansion: Expansion) -> None:
    """Refuse what `run` and `plan` would not use."""
    jobs = [job.values for job in expansion.jobs]
    if any(values.get("atoms_file") for values in jobs):
        raise InputError("atoms_file has no effect on a study, which samples its atoms. Use `convstudy simulate`.")
    if "accuracy" in (*request.typed.fixed, *request.typed.swept):
        raise InputError("accuracy has no effect on a study, whose levels are its subject. Use `convstudy simulate`.")
    if all(values.get("scheduler") and values.get("backend") == "local" for values in jobs):
        raise InputError("scheduler has no effect with backend=local. Write backend=dask, or drop scheduler.")
    _check_solver(request, jobs)


def simulation_keys(request: Request, expansion: Expansion) -> tuple[dict[str, Any], list[str]]:
    """Return the keys that `simulate` uses, and notices.

    Other keys are refused if typed. Those in a file, which may be a study's, are passed over with a notice.
    """
    if expansion.is_sweep:
        raise InputError("simulate takes no sweep. Give each key one value, or use `convstudy run -m`.")
    values = expansion.jobs[0].values
    for key in _under(_STUDY_ONLY, request.typed.fixed):
        raise InputError(f"{key} has no effect on simulate, which measures no error. Drop it, or use `convstudy run`.")
    sampling = _unused_with_atoms(values) if values.get("atoms_file") else []
    for key in _under(sampling, request.typed.fixed):
        raise InputError(f"{key} has no effect with atoms_file, since nothing is sampled. Drop one of the two.")
    _check_solver(request, [values])

    unused = _under([*_STUDY_ONLY, *sampling], values)
    used = {key: value for key, value in values.items() if key not in unused}
    used |= {key: _one_level(key, used[key]) for key in _under(["levels"], used)}
    sections = dict.fromkeys(key.partition(".")[0] for key in unused if values[key] is not None)
    notes = [f"simulate does not use the file's {', '.join(sections)}."] if sections else []
    if used.get("atoms_file") and used.get("levels.radius"):
        notes.append("Every atom of atoms_file counts, also beyond levels.radius.")
    return used, notes


def _unused_with_atoms(values: Mapping[str, Any]) -> list[str]:
    # What is put back for the dropped jumps still depends on the noise and its level.
    compensated = values.get("centered") or values.get("small_jumps", "drop") != "drop"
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


def _check_solver(request: Request, jobs: list[dict[str, Any]]) -> None:
    typed = request.typed.fixed.keys() | request.typed.swept.keys()
    if "solver_tolerance" in typed and all(values.get("solver") == "direct" for values in jobs):
        raise InputError("solver_tolerance has no effect with solver=direct, which is exact. Drop one of the two.")


def _under(sections: Iterable[str], keys: Mapping[str, Any]) -> list[str]:
    return [key for key in keys if any(key == name or key.startswith(f"{name}.") for name in sections)]
