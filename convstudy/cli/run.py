"""`convstudy run` for one study or a sweep, and `convstudy plan`, which says what that would do and writes nothing."""

from pathlib import Path

from convstudy.cli.terminal import is_watched, labelled_table, say, show_notes, show_reasons, show_result, warn
from convstudy.cli.waiting import resumable, show_cost, size_of
from convstudy.config.arguments import Request, command_line, parse_arguments
from convstudy.config.cfg_job import job_config
from convstudy.config.settings import Expansion, Settings, expand
from convstudy.config.studies import SIMULATING, TOLERANCES, make_study, run_options, study_jobs
from convstudy.report.pool import drawing_on
from convstudy.storage.files import write_atomically
from convstudy.storage.manifest import locked, output_folder
from convstudy.study.cost import COMMAND_SECONDS
from convstudy.study.figure_options import DRAWN_NEXT
from convstudy.study.plan import duration
from convstudy.study.study import Study
from convstudy.study.sweep.cost import SweepCost
from convstudy.study.sweep.folder import Job, SweepFolder
from convstudy.study.sweep.jobs import checked_jobs
from convstudy.study.sweep.running import begun


def main(arguments: list[str], only_plan: bool = False) -> int:
    subject = arguments[0] if only_plan and arguments[:1] in (["run"], ["simulate"], ["estimate"]) else None
    request = parse_arguments(arguments[bool(subject) :])
    expansion = expand(request)
    # `plan` without a subject tells it from the keys. A file may spell out every key, but an estimate's has no samples.
    given = expansion.jobs[0].values
    has_tolerance = any(key in expansion.typed or (key in given and "samples" not in given) for key in TOLERANCES)
    if subject == "estimate" or (only_plan and not subject and has_tolerance):
        from convstudy.cli import estimate

        return estimate.answer(request, expansion, only_plan=True)
    if subject == "simulate" or (only_plan and not subject and set(SIMULATING) & set(expansion.typed)):
        from convstudy.cli.simulate import answer

        return answer(request, expansion, only_plan=True)
    expansion = study_jobs(expansion)
    show_notes(expansion.notes)
    if "--cfg" in request.flags:
        say(job_config(expansion.jobs, request.flags))
    elif expansion.is_sweep:
        return (_plan_sweep if only_plan else _run_sweep)(request, expansion)
    elif only_plan:
        run_options(expansion.jobs[0].values)
        say(str(_checked_study(expansion.jobs[0]).plan()))
    else:
        _run_study(request, expansion)
    return 0


def _checked_study(job: Settings) -> Study:
    study = make_study(job)
    study.check_figure_options()
    if out := job.values.get("out"):
        study.check_out(Path(out).expanduser())
    return study


def _run_study(request: Request, expansion: Expansion) -> None:
    options, study = run_options(expansion.jobs[0].values), _checked_study(expansion.jobs[0])
    out, plan = output_folder(expansion.out, "run"), study.plan()
    show_notes(early := list(plan.notes))
    show_cost(study.cost.simulating)
    drawing = drawing_on(options["workers"], study.limits.spare_bytes - study.budget.bytes, study.cost.figure_bytes)
    with drawing, resumable("run", request.words, out), locked(out):
        result = study.run(out=out, progress=is_watched(), report=DRAWN_NEXT, **options)
        show_result(result, out, early)


def _jobs(expansion: Expansion) -> tuple[list[Job], SweepCost]:
    return checked_jobs(expansion.jobs, make_study, lambda job: run_options(job.values))


def _run_sweep(request: Request, expansion: Expansion) -> int:
    from convstudy.cli.launching import launch_jobs, plan_launch
    from convstudy.cli.report import merge

    jobs, cost = _jobs(expansion)
    launch = plan_launch(expansion.launcher, jobs, cost.processes)
    folder = SweepFolder(output_folder(expansion.out, "sweep"))
    folder.check(jobs)
    launch.check(folder)
    from convstudy.numerics.compiling import require_jit  # loads numba, for which no other refusal should wait

    require_jit()
    show_cost(cost.simulating)
    # The command that is kept reads a copy of the config file, since the file itself may be edited or moved.
    words, copy = list(request.words), folder.path / "sweep.yaml"
    content = request.config.read_bytes() if request.config and request.config.is_file() else None
    if content is not None:
        at = next(index for index, word in enumerate(words) if word.partition("=")[0] == "--config")
        words[at : at + (2 if words[at] == "--config" else 1)] = ["--config", str(copy)]
    workers = max(job.options.get("workers") or 0 for job in jobs)
    drawing = drawing_on(workers, cost.spare_bytes, cost.figure_bytes)
    with drawing, resumable("run", request.words, folder.path), begun(jobs, folder, command_line("run", words)):
        if content is not None:
            write_atomically(copy, content)
        try:
            launch_jobs(launch, jobs, folder)
        except KeyboardInterrupt:  # drawing a large report would keep the user waiting
            warn(f"`{command_line('report', [str(folder.path)])}` merges the jobs that are done.")
            raise
        except Exception:
            merge(folder, folder.path, keys={})
            raise
        return 0 if merge(folder, folder.path, keys={}) else 1


def _plan_sweep(request: Request, expansion: Expansion) -> int:
    from convstudy.cli.launching import plan_launch
    from convstudy.run.worker import usable_cores

    jobs, cost = _jobs(expansion)
    plan_launch(expansion.launcher, jobs, cost.processes)
    if expansion.out:
        SweepFolder(Path(expansion.out).expanduser()).check(jobs)
    labels, plans, notes = [job.labels for job in jobs if job.study], [study.plan() for study in cost.studies], []
    may_add, rows = any(study.samples is None for study in cost.studies), []
    for label, plan in zip(labels, plans, strict=True):
        row = {"time": duration(plan.seconds)}
        if may_add:
            most = {"most paths": f"{plan.most_samples:,}", "most time": duration(plan.most_seconds)}
            row = {"paths": f"{plan.samples:,}"} | row | most
        rows.append(row | {"memory": size_of(plan.memory)})
        notes += [(label, note) for note in plan.notes]
        plan.study.drop_caches()
    say(labelled_table(labels, rows))
    show_reasons("note", notes)
    show_reasons("skipped", [(job.labels, job.reason) for job in jobs if not job.study])
    cores = expansion.jobs[0].values.get("workers") or usable_cores()
    say(f"\nJobs: {len(plans)} to run, {len(jobs) - len(plans)} skipped")
    say(f"Total: {_total_time(sum(plan.seconds for plan in plans), cost.simulating, cores)}")
    if may_add:
        seconds, simulating = sum(it.most_seconds for it in plans), sum(it.study.budget.simulating for it in plans)
        say(f"If samples=auto takes the most paths: {_total_time(seconds, simulating, cores)}")
    say(f"Memory: at most {size_of(max(plan.memory for plan in plans))} for one job")
    return 0


def _total_time(seconds: float, simulating: float, cores: int) -> str:
    """The time of a command whose jobs take `seconds`. The cores share only the part that is spent `simulating`."""
    seconds += COMMAND_SECONDS
    shared = f", {duration(seconds - simulating * (1 - 1 / cores))} on {cores} cores" if cores > 1 else ""
    return f"about {duration(seconds)} on one core{shared}"
