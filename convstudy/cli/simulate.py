"""`convstudy simulate`: sample paths at one level, or the solution for the user's own atoms."""

import contextlib
import hashlib
import itertools
import shutil
from pathlib import Path
from typing import TYPE_CHECKING

import convstudy as cs
from convstudy.cli.terminal import is_watched, say, show_notes
from convstudy.cli.waiting import resumable, show_cost, size_of
from convstudy.config.arguments import Request, command_line, parse_arguments
from convstudy.config.atoms_file.columns import AtomTable
from convstudy.config.atoms_file.reading import find_atoms, read_atoms
from convstudy.config.cfg_job import job_config
from convstudy.config.settings import Expansion, Settings, expand
from convstudy.config.studies import run_options, section, simulation_arguments, simulation_job, study_only_keys
from convstudy.refusal import InputError
from convstudy.storage.identity import SAMPLER_VERSION
from convstudy.storage.manifest import SIMULATION, locked, output_folder, read_manifest, write_manifest
from convstudy.study.conf_folder import parts
from convstudy.study.cost import COMMAND_SECONDS
from convstudy.study.description import is_written
from convstudy.study.figure_options import FigureOptions
from convstudy.study.plan import duration

if TYPE_CHECKING:
    from convstudy.study.simulation.sampling import Sampling

_RUNNING = ("workers", "backend", "scheduler")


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
        path, found = find_atoms(config["atoms_file"], job.reading.merged["atoms_file"].layer.folder)
        table = read_atoms(path, equation.dim, shared["limits"], config["atoms.columns"], equation.stationary)
        atoms = cs.Atoms(table.values[:, 0], table.values[:, 1:-1], table.values[:, -1])
        notes += found + table.notes
    about = {"command": command_line("simulate", request.words), "fingerprint": _fingerprint(job, table)}
    asked = Path(config["out"]).expanduser() if config["out"] else None

    # These load pandas, which a mistyped key should not wait for.
    from convstudy.study.simulation.result import FIELD, RECORD
    from convstudy.study.simulation.running import check_output, draw, into_folder
    from convstudy.study.simulation.sampling import Sampling

    is_former = asked is not None and _is_former(asked / RECORD, about["fingerprint"])
    shared["limits"] = shared["limits"].holding(look.drawing_bytes + (3 * table.values.nbytes if table else 0))
    sampling = Sampling(atoms=atoms, accuracy=config["accuracy"], announce=lambda note: show_notes([note]), **shared)
    check_output(sampling, None if is_former else asked, config["csv"], options)
    show_notes(early := [*notes, *sampling.notes])
    if only_plan:
        say(_plan(sampling, config["csv"]))
        return 0
    show_cost(sampling.cost(stored=True).simulating, "plan simulate")
    out = output_folder(config["out"], "simulate")
    with resumable("simulate", request.words, out), locked(out):
        if is_former:
            _set_aside(out / RECORD)
            write_manifest(out, sampling.config, 0, "interrupted", {}, SAMPLER_VERSION, SIMULATION)
        simulation = into_folder(sampling, out, config["csv"], options | {"progress": is_watched()}, about)
        show_notes(note for note in simulation.notes if note not in early)
        say(repr(simulation))
        if sampling.samples > 1 and min(equation.kernel.critical_p or 3, equation.noise.moment_limit) <= 2:
            say("Y has no variance here, so a standard error is only a rough guide.")
        say(f"\nField:  {out / FIELD}" + f"\nValues: {out / 'path.csv'}" * config["csv"])
        say(f"Atoms:  {out / 'atoms.csv'}")
        for figure in draw(sampling, simulation, out, look):
            say(f"Figure: {figure}")
    return 0


def _plan(sampling: "Sampling", csv: bool) -> str:
    from convstudy.study.simulation.result import level_lines

    cost, work = sampling.cost(stored=True, csv=csv), sampling.simulator.work
    with sampling.within_floats():
        seconds = COMMAND_SECONDS + cost.seconds
    lines = level_lines(sampling.level, sampling.bias)
    lines += [
        f"Paths: {sampling.samples:,}, each with {len(sampling.points):,} points and about {work.size:,.0f} atoms.",
        f"By the {work.method} solver: about {duration(seconds)} on one core, start and figures included, "
        f"and {(sampling.limits.held_bytes + cost.bytes) / 1e9:.2g} GB.",
        "On disk: " + ", ".join(f"{size_of(size)} for {name}" for name, size in cost.disk.items()) + ".",
    ]
    return "\n".join(lines)


def _fingerprint(job: Settings, table: AtomTable | None) -> str:
    """Digest the keys, spelled as in every stored simulation.json, so that each stays known as its simulation's."""
    spelled = {key: None for key in job.keys if key.partition(".")[0] in ("limits", "estimator", "solver")}
    settings, options = job.defaults | spelled | {"p": [1, 1.5]} | job.values, parts() | job.values
    settings |= {name: job.keys[name].default for name in _RUNNING}
    for name, key in job.keys.items():
        group = name.partition(".")[0]
        is_first = name in _RUNNING or (name == "accuracy" and name in job.values)
        counts = is_first or not key.built_in or is_written(key, job.config[name], options.get(group, ""))
        if name in ("out", "atoms_file", "atoms.columns", "csv") or group == "figure" or not counts:
            del settings[name]
    settings.pop("method._target_")
    if settings["small_jumps"] == "auto":
        settings["small_jumps"] = "drop"
    digest = hashlib.sha256(f"({sorted(settings.items())!r}, ".encode())
    for piece in itertools.chain(table.spelled() if table else ["None"], ")"):
        digest.update(piece.encode())
    return digest.hexdigest()


def _is_former(record: Path, fingerprint: str) -> bool:
    """Whether this same simulation wrote the folder before folders had a manifest. Another's is refused."""
    folder = record.parent
    with contextlib.suppress(OSError):  # checking the folder names the cause
        if record.is_file() and read_manifest(folder) is None:
            if fingerprint.encode() in record.read_bytes():
                return True
            raise InputError(
                f"out={folder} holds a different simulation: see its {record.name}. Choose a new or empty folder."
            )
    return False


def _set_aside(record: Path) -> None:
    """Keep a former folder's values: an automatic level may differ from the one that made them."""
    kept = record.with_name("format-1")
    kept.mkdir(exist_ok=True)
    shutil.copy(record, kept)
    for file in filter(Path.exists, map(record.with_name, ("path.csv", "atoms.csv"))):
        file.rename(kept / file.name)
    show_notes([f"This folder was of format 1. Its values are now in {kept}, and the paths are computed again."])
