"""`convstudy report DIR`: refit and redraw a stored study, or merge the jobs of a sweep. It computes no paths."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import convstudy as cs
from convstudy.cli.terminal import say, show_files, show_reasons, show_result, warn
from convstudy.config.arguments import parse_arguments
from convstudy.config.catalogue import plain_keys
from convstudy.config.settings import expand
from convstudy.config.studies import refuse_roles
from convstudy.refusal import InputError
from convstudy.report.pool import drawing_on
from convstudy.storage import store
from convstudy.storage.identity import as_typed
from convstudy.storage.manifest import ESTIMATE, SWEEP_INDEX, kind_of, read_manifest, refuse_other_files
from convstudy.study.figure_options import DRAWN_NEXT, FigureOptions, check_look
from convstudy.study.sweep.folder import SweepFolder

_REVISABLE = ("fit.", "figure.", "table.")


def main(arguments: list[str]) -> int:
    source, words = _take_folder(arguments)
    request = parse_arguments(words)
    for flag in request.flags.keys() - {"--config"}:
        raise InputError(f"report does not take {flag}. It is for run, plan and simulate.")
    expansion, revisable = expand(request), [key for key in plain_keys() if key.startswith(_REVISABLE)]
    if expansion.is_sweep:
        raise InputError("report takes no sweep. Give the sweep's folder, as in `convstudy report DIR`.")
    given = expansion.jobs[0].values
    for key in given:
        if key not in (*revisable, "out") and (key, given[key]) != ("experiment", "none"):
            taken = ", ".join([*revisable, "out"])
            raise InputError(f"report takes only {taken}, got {key}. To change that, use `convstudy run`.")
    keys = {key: "auto" if given[key] is None else given[key] for key in revisable if key in given}
    out = Path(expansion.out).expanduser() if expansion.out else source
    if (manifest := read_manifest(source)) and kind_of(manifest) == ESTIMATE:
        return _report_estimate(source, out, keys)
    with drawing_on(None):
        return (_report_sweep if (source / SWEEP_INDEX).is_file() else _report_study)(source, out, keys)


def _take_folder(arguments: list[str]) -> tuple[Path, list[str]]:
    for index, word in enumerate(arguments):
        is_value = index > 0 and arguments[index - 1] == "--config"
        if not is_value and not word.startswith("-") and ("=" not in word or Path(word).is_dir()):
            if not Path(word).expanduser().is_dir():
                raise InputError(f"{word} is not a folder. Give the folder that `convstudy run` wrote.")
            return Path(word).expanduser(), arguments[:index] + arguments[index + 1 :]
    raise InputError("report needs the folder that `convstudy run` wrote, as in `convstudy report outputs/NAME`.")


def _report_study(source: Path, out: Path, keys: dict[str, Any]) -> int:
    from convstudy.study.result import read_result
    from convstudy.study.sweep.result import revised

    refuse_roles([key for key in keys if keys[key] != "auto"], "a single study")
    result = revised(read_result(source), keys)
    check_look(result.config)
    store.check_folder(out, result.config)
    with store.locked(out):
        result.save(out, report=DRAWN_NEXT)
        show_result(result, out)
    return 0


def _report_estimate(source: Path, out: Path, keys: dict[str, Any]) -> int:
    from convstudy.cli.estimate import show_estimate
    from convstudy.study.estimate.result import read_estimate

    refuse_roles(keys, "an estimate")
    for key in (key for key in keys if not key.startswith("figure.")):
        raise InputError(f"{key} has no effect on an estimate, whose report takes only the figure keys. Drop it.")
    found = read_estimate(source)
    look = FigureOptions(**found.config.get("figure", {}) | {key.removeprefix("figure."): keys[key] for key in keys})
    found.config["figure"] = look.keys
    if out.resolve() != source.resolve():
        refuse_other_files(out)
    with store.locked(out):
        show_estimate(found, out, said=[])
    return 0


def _report_sweep(source: Path, out: Path, keys: dict[str, Any]) -> int:
    if out.resolve() != source.resolve():
        refuse_other_files(out)
    with store.locked(out):
        folder = SweepFolder(source)
        keys = folder.read().revised | keys
        complete = merge(folder, out, keys)
        if out.resolve() == source.resolve():
            folder.revise(keys)
    return 0 if complete else 1


def merge(folder: SweepFolder, out: Path, keys: Mapping[str, Any]) -> bool:
    """Print the rates, and write the merged files to `out`, revised by `keys`. Return False if a job failed."""
    from convstudy.study.summary import sweep_verdicts, unfinished
    from convstudy.study.sweep.result import read_sweep

    index, swept = folder.read(), read_sweep(folder, keys, out)
    words = [shlex.quote(f"{key}={as_typed(value)}") for key, value in keys.items()]
    command = " ".join([index.command, *words]) if index.command else None
    results, labels = swept.results, swept.labels
    show_reasons(
        "note", [(label, note) for result, label in zip(results, labels, strict=True) for note in result.notes]
    )
    if results:
        say(sweep_verdicts(swept.stacked))
    for line in unfinished(swept):
        warn(line)
    say(f"\n{swept.tally}")
    cs.report(results, out, labels=labels, jobs=swept.jobs, command=command)
    show_files(out, results[0].config if results else {})
    return not (swept.jobs["status"] == "failed").any()
