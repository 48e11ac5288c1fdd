"""`convstudy report DIR`: refit and redraw a stored study or sweep. It simulates nothing."""

from pathlib import Path
from typing import Any

from convstudy.cli.folders import refuse_other_files
from convstudy.cli.revision import REVISABLE, revised
from convstudy.cli.showing import show_result
from convstudy.config.arguments import parse_arguments
from convstudy.config.settings import expand
from convstudy.refusal import InputError

_KEYS = (*REVISABLE, "out")


def main(arguments: list[str]) -> int:
    source, words = _take_folder(arguments)
    request = parse_arguments(words)
    if request.multirun or request.launcher or request.file.swept:
        raise InputError("report takes no sweep. Give the sweep's folder, as in `convstudy report DIR`.")
    for key in request.file.fixed | request.typed.fixed:
        if key not in _KEYS:
            raise InputError(f"report takes only {', '.join(_KEYS)}, got {key}. To change that, use `convstudy run`.")
    given = expand(request).jobs[0].values
    keys = {key: "auto" if given[key] is None else given[key] for key in REVISABLE if key in given}
    out = Path(given["out"]).expanduser() if given.get("out") else source

    from convstudy.storage.manifest import SWEEP_INDEX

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
    import convstudy as cs
    from convstudy.storage.store import check_folder, locked

    result = revised(cs.load(source), keys)
    check_folder(out, result.config)
    with locked(out):
        result.save(out, report=False)
        show_result(result, out)
    return 0


def _report_sweep(source: Path, out: Path, keys: dict[str, Any]) -> int:
    from convstudy.cli.merging import merge
    from convstudy.cli.sweep_folder import SweepFolder
    from convstudy.storage.store import locked

    if out.resolve() != source.resolve():
        refuse_other_files(out)
    with locked(out):
        folder = SweepFolder(source)
        keys = folder.read().revised | keys
        complete = merge(folder, out, keys)
        if out.resolve() == source.resolve():
            folder.revise(keys)
    return 0 if complete else 1
