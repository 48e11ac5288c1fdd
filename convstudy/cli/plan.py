"""`convstudy plan`: what `run` would do with the same keys, and at what cost. It simulates and writes nothing."""

from pathlib import Path

from convstudy.cli.showing import labelled_table, show_reasons
from convstudy.cli.terminal import say
from convstudy.config.arguments import Request, parse_arguments
from convstudy.config.settings import Settings, expand
from convstudy.config.unused_keys import check_study_keys


def main(arguments: list[str]) -> int:
    request = parse_arguments(arguments)
    expansion = expand(request)
    check_study_keys(request, expansion)
    out = expansion.jobs[0].values.get("out")
    folder = Path(out).expanduser() if out else None
    if expansion.is_sweep:
        _plan_sweep(request, expansion.jobs, folder)
    else:
        _plan_study(expansion.jobs[0], folder)
    return 0


def _plan_study(settings: Settings, out: Path | None) -> None:
    from convstudy.config.studies import make_study, run_options
    from convstudy.storage.store import check_folder
    from convstudy.study.description import describe

    run_options(settings.values)
    study = make_study(settings.values)
    if out:
        study = study._as_stored(out)
        check_folder(out, describe(study))
    say(str(study.plan()))


def _plan_sweep(request: Request, settings: list[Settings], out: Path | None) -> None:
    from convstudy.cli.jobs import make_jobs
    from convstudy.cli.launching import plan_launch
    from convstudy.cli.sweep_folder import SweepFolder
    from convstudy.execution.cores import usable_cores
    from convstudy.study.plan import duration

    jobs = make_jobs(settings)
    plan_launch(request.launcher, jobs)
    if out:
        SweepFolder(out).check(jobs)
    labels = [job.labels for job in jobs if job.study]
    plans = [job.study.plan() for job in jobs if job.study]
    say(labelled_table(labels, [{"time": duration(plan.seconds), "memory": _size(plan.memory)} for plan in plans]))
    show_reasons("note", [(label, note) for label, plan in zip(labels, plans, strict=True) for note in plan.notes])
    show_reasons("skipped", [(job.labels, job.reason) for job in jobs if not job.study])
    seconds = sum(plan.seconds for plan in plans)
    cores = settings[0].values.get("workers") or usable_cores()
    say(f"\nJobs: {len(plans)} to run, {len(jobs) - len(plans)} skipped")
    shared = f", {duration(seconds / cores)} on {cores} cores" if cores > 1 else ""
    say(f"Total: about {duration(seconds)} on one core{shared}")
    say(f"Memory: at most {_size(max(plan.memory for plan in plans))} for one job")


def _size(memory: float) -> str:
    return f"{memory / 1e6:.3g} MB" if memory < 999e6 else f"{memory / 1e9:,.1f} GB"
