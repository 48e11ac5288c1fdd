"""`convstudy estimate`: means of the true solution to a tolerance."""

from pathlib import Path
from typing import TYPE_CHECKING

from convstudy.cli.terminal import is_watched, say, show_notes
from convstudy.cli.waiting import resumable
from convstudy.config.arguments import Request, parse_arguments
from convstudy.config.cfg_job import job_config
from convstudy.config.settings import Expansion, expand
from convstudy.config.studies import estimate_arguments, estimate_job, run_options, section, unused_by_estimate
from convstudy.run.problem import Problem
from convstudy.storage.manifest import locked, output_folder
from convstudy.study.estimate import running
from convstudy.study.estimate.means import Means
from convstudy.study.figure_options import FigureOptions

if TYPE_CHECKING:
    from convstudy.study.estimate.result import Estimate


def main(arguments: list[str]) -> int:
    request = parse_arguments(arguments)
    return answer(request, expand(request))


def answer(request: Request, expansion: Expansion, only_plan: bool = False) -> int:
    job, notes = estimate_job(expansion)
    if "--cfg" in request.flags:
        say(job_config([job], request.flags, without=unused_by_estimate()))
        return 0
    look, options = FigureOptions(**section(job, "figure")), run_options(job.values)
    look.check_font()
    arguments = estimate_arguments(job)
    means = Means(Problem.among(arguments), **arguments)
    running.check_output(means, Path(job.config["out"]).expanduser() if job.config["out"] else None, options)
    show_notes(early := [*notes, *means.notes])
    if only_plan:
        from convstudy.study.estimate.planning import plan

        say(plan(means, options))
        return 0
    out, keys = output_folder(job.config["out"], "estimate"), {"name": job.config["name"], "figure": look.keys}
    with resumable("estimate", request.words, out), locked(out):
        found = running.run_estimate(means, out, options, is_watched(), lambda note: show_notes([note]), keys)
        show_estimate(found, out, said=early)
    return 0


def show_estimate(found: "Estimate", out: Path, said: list[str]) -> None:
    """Print the table; then, as that takes a while, draw the report and name it."""
    show_notes(note for note in found.notes if note not in said)
    say(str(found))
    found.write_files(out, report=True)
    figure = out / "figures" / FigureOptions.of(found.config).file_to_open("levels")
    say(f"\nValues: {out / 'estimate.csv'}\nFigure: {figure}\nReport: {out / 'report.html'}")
