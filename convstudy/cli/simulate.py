"""`convstudy simulate`: sample paths at one level, or the solution for the user's own atoms."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import convstudy as cs
from convstudy.cli.terminal import is_watched, say, show_notes
from convstudy.cli.waiting import resumable, show_cost, size_of
from convstudy.config.arguments import Request, command_line, parse_arguments
from convstudy.config.atoms_file.reading import find_atoms, read_atoms
from convstudy.config.cfg_job import job_config
from convstudy.config.settings import Expansion, expand
from convstudy.config.studies import run_options, section, simulation_arguments, simulation_job, study_only_keys
from convstudy.run.problem import Problem
from convstudy.storage.manifest import locked, output_folder
from convstudy.study.cost import COMMAND_SECONDS
from convstudy.study.figure_options import FigureOptions
from convstudy.study.plan import duration, solved_by

if TYPE_CHECKING:
    from convstudy.study.simulation.sampling import Sampling


def main(arguments: list[str]) -> int:
    request = parse_arguments(arguments)
    return answer(request, expand(request))


def answer(request: Request, expansion: Expansion, only_plan: bool = False) -> int:
    job, notes = simulation_job(expansion)
    if "--cfg" in request.flags:
        say(job_config([job], request.flags, without=study_only_keys()))
        return 0
    config, shared, look = job.config, simulation_arguments(job), FigureOptions(**section(job, "figure"))
    look.check_font()
    equation, options, table, atoms = shared["equation"], run_options(job.values), None, None
    if config["atoms_file"]:
        path, found = find_atoms(config["atoms_file"], job.folder_of("atoms_file"))
        table = read_atoms(path, equation.dim, shared["limits"], config["atoms.columns"], equation.stationary)
        atoms = cs.Atoms(table.values[:, 0], table.values[:, 1:-1], table.values[:, -1])
        notes += found + table.notes
    about = {"command": command_line("simulate", request.words)}
    asked = Path(config["out"]).expanduser() if config["out"] else None

    # These load pandas, which a mistyped key should not wait for.
    from convstudy.study.simulation.result import FIELD
    from convstudy.study.simulation.running import check_output, draw, into_folder
    from convstudy.study.simulation.sampling import Sampling

    shared["limits"] = shared["limits"].holding(look.drawing_bytes + (3 * table.values.nbytes if table else 0))
    problem = Problem.among(shared)
    sampling = Sampling(
        problem, atoms=atoms, accuracy=config["accuracy"], announce=lambda note: show_notes([note]), **shared
    )
    check_output(sampling, asked, config["csv"], options)
    show_notes(early := [*notes, *sampling.notes])
    if only_plan:
        say(_plan(sampling, config["csv"]))
        return 0
    show_cost(sampling.cost(stored=True).simulating, "plan simulate")
    out = output_folder(config["out"], "simulate")
    with resumable("simulate", request.words, out), locked(out):
        simulation = into_folder(sampling, out, config["csv"], options | {"progress": is_watched()}, about)
        show_notes(note for note in simulation.notes if note not in early)
        say(repr(simulation))
        critical_p = math.inf if problem.grid_method else equation.kernel.critical_p or math.inf
        if sampling.samples > 1 and min(critical_p, equation.noise.moment_limit) <= 2:
            say("Y has no variance here, so a standard error is only a rough guide.")
        say(f"\nField:  {out / FIELD}")
        if config["csv"]:
            say(f"Values: {out / 'path.csv'}")
        say(f"Atoms:  {out / 'atoms.csv'}")
        for figure in draw(sampling, simulation, out, look):
            say(f"Figure: {figure}")
    return 0


def _plan(sampling: "Sampling", csv: bool) -> str:
    from convstudy.study.simulation.result import level_lines

    cost, work = sampling.cost(stored=True, csv=csv), sampling.work
    with sampling.within_floats():
        seconds = COMMAND_SECONDS + cost.seconds
    lines = level_lines(sampling.level, sampling.bias)
    lines += [
        f"Paths: {sampling.samples:,}, each with {len(sampling.points):,} points and about {work.size:,.0f} atoms.",
        f"By {solved_by(work)}: about {duration(seconds)} on one core, start and figures included, "
        f"and {cost.memory / 1e9:.2g} GB.",
        "On disk: " + ", ".join(f"{size_of(size)} for {name}" for name, size in cost.disk.items()) + ".",
    ]
    return "\n".join(lines)
