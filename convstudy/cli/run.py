"""`convstudy run`: one study, or a sweep of them."""

from typing import TYPE_CHECKING

from convstudy.cli.folders import command_line, output_folder, resumable
from convstudy.cli.showing import show_cost, show_notes, show_result
from convstudy.cli.terminal import is_watched, warn
from convstudy.config.arguments import Request, parse_arguments
from convstudy.config.settings import Settings, expand
from convstudy.config.unused_keys import check_study_keys

if TYPE_CHECKING:
    from convstudy.cli.jobs import Job
    from convstudy.cli.sweep_folder import SweepFolder


def main(arguments: list[str]) -> int:
    request = parse_arguments(arguments)
    expansion = expand(request)
    check_study_keys(request, expansion)
    return _run_sweep(request, expansion.jobs) if expansion.is_sweep else _run_study(request, expansion.jobs[0])


def _run_study(request: Request, settings: Settings) -> int:
    from convstudy.config.studies import make_study, run_options
    from convstudy.storage.store import check_folder, locked
    from convstudy.study.description import describe

    options = run_options(settings.values)
    study = make_study(settings.values)
    out = output_folder(settings.values.get("out"), "run")
    study = study._as_stored(out)
    check_folder(out, describe(study))
    plan = study.plan()
    early = list(plan.notes)
    show_notes(early)
    show_cost(plan.seconds)
    with resumable(request.words, out), locked(out):
        result = study.run(out=out, progress=is_watched(), report=False, **options)
        show_result(result, out, said=early)
    return 0


def _run_sweep(request: Request, settings: list[Settings]) -> int:
    from convstudy.cli.jobs import make_jobs
    from convstudy.cli.launching import launch_jobs, plan_launch
    from convstudy.cli.merging import merge
    from convstudy.cli.sweep_folder import SweepFolder
    from convstudy.storage.store import locked

    jobs = make_jobs(settings)
    launch = plan_launch(request.launcher, jobs)
    folder = SweepFolder(output_folder(settings[0].values.get("out"), "sweep"))
    folder.check(jobs)
    show_cost(sum(job.study.plan().seconds for job in jobs if job.study))
    with resumable(request.words, folder.path), locked(folder.path):
        folder.check(jobs)  # another sweep may have ended here since
        _begin(request, jobs, folder)
        interrupted = False
        try:
            launch_jobs(launch, jobs, folder)
        except KeyboardInterrupt:
            interrupted = True  # drawing a large report would keep the user waiting
            warn(f"`{command_line('report', [str(folder.path)])}` merges the jobs that are done.")
            raise
        finally:
            complete = not interrupted and merge(folder, folder.path, keys={})
    return 0 if complete else 1


def _begin(request: Request, jobs: "list[Job]", folder: "SweepFolder") -> None:
    """The command that is kept reads a copy of the config file, since the file itself may be edited or moved."""
    from convstudy.storage.files import write_atomically

    words, copy = list(request.words), folder.path / "sweep.yaml"
    content = request.config.read_bytes() if request.config and request.config.is_file() else None
    if content is not None:
        at = next(index for index, word in enumerate(words) if word.partition("=")[0] == "--config")
        words[at : at + 1 + (words[at] == "--config")] = ["--config", str(copy)]
    folder.begin(jobs, command_line("run", words))
    if content is not None:
        write_atomically(copy, content)
