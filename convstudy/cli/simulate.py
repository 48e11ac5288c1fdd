"""`convstudy simulate`: sample paths at one level, or the solution for the user's own atoms."""

import hashlib
import itertools
import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

import convstudy as cs
from convstudy.cli.terminal import say, show_notes
from convstudy.config.arguments import command_line, parse_arguments
from convstudy.config.atoms_file.columns import AtomTable
from convstudy.config.atoms_file.reading import find_atoms, read_atoms
from convstudy.config.cfg_job import job_config
from convstudy.config.settings import Settings, expand
from convstudy.config.studies import section, simulation_arguments, simulation_job, study_only_keys
from convstudy.model.equation import Equation
from convstudy.refusal import InputError
from convstudy.storage.files import write_atomically
from convstudy.storage.manifest import output_folder, refuse_other_files
from convstudy.study.conf_folder import parts
from convstudy.study.description import is_written
from convstudy.study.figure_options import FigureOptions

if TYPE_CHECKING:
    from convstudy.study.simulation import Simulation

_RECORD = "simulation.json"
_MOST_ROWS = 12


def main(arguments: list[str]) -> int:
    request = parse_arguments(arguments)
    job, notes = simulation_job(expand(request))
    if "--cfg" in request.flags:
        say(job_config([job], request.flags, without=study_only_keys()))
        return 0
    config, shared, look = job.config, simulation_arguments(job), FigureOptions(**section(job, "figure"))
    equation, table, atoms = shared["equation"], None, None
    if config["atoms_file"]:
        path, found = find_atoms(config["atoms_file"], job.reading.merged["atoms_file"].layer.folder)
        table = read_atoms(path, equation.dim, shared["limits"], config["atoms.columns"], equation.stationary)
        atoms = cs.Atoms(table.values[:, 0], table.values[:, 1:-1], table.values[:, -1])
        notes += found + table.notes
    fingerprint = _fingerprint(job, table)
    if config["out"]:
        _check_folder(Path(config["out"]).expanduser(), fingerprint)

    shared["limits"] = shared["limits"]._holding(look._bytes + (3 * table.values.nbytes if table else 0))
    simulation = cs.simulate(atoms=atoms, accuracy=config["accuracy"], **shared)
    show_notes([*notes, *simulation.notes])
    say(_summary(simulation, equation))

    from convstudy.report.writing import write_simulation

    out = output_folder(config["out"], "simulate")
    record: dict[str, Any] = {"command": command_line("simulate", request.words), "fingerprint": fingerprint}
    record |= {"level": simulation.level._values(), "notes": simulation.notes}
    write_atomically(out / _RECORD, json.dumps(record, indent=1) + "\n")
    figure = write_simulation(simulation, out, look)
    say(f"\nValues: {out / 'path.csv'}\nAtoms:  {out / 'atoms.csv'}\nFigure: {figure}")
    return 0


def _fingerprint(job: Settings, table: AtomTable | None) -> str:
    """Digest the keys, spelled as in every stored simulation.json, so that each stays known as its simulation's."""
    spelled = {key: None for key in job.keys if key.partition(".")[0] in ("limits", "estimator", "solver")}
    settings, options = job.defaults | spelled | {"p": [1, 1.5]} | job.values, parts() | job.values
    for name, key in job.keys.items():
        group = name.partition(".")[0]
        is_first = name in ("workers", "backend", "scheduler") or (name == "accuracy" and name in job.values)
        counts = is_first or not key.built_in or is_written(key, job.config[name], options.get(group, ""))
        if name in ("out", "atoms_file", "atoms.columns") or group == "figure" or not counts:
            del settings[name]
    digest = hashlib.sha256(f"({sorted(settings.items())!r}, ".encode())
    for piece in itertools.chain(table.spelled() if table else ["None"], ")"):
        digest.update(piece.encode())
    return digest.hexdigest()


def _check_folder(folder: Path, fingerprint: str) -> None:
    """Accept an empty folder, or one that this same simulation wrote."""
    record = folder / _RECORD
    if not record.is_file():
        refuse_other_files(folder)
    elif fingerprint.encode() not in record.read_bytes():
        raise InputError(f"out={folder} holds a different simulation: see its {_RECORD}. Choose a new or empty folder.")


def _summary(simulation: "Simulation", equation: Equation) -> str:
    paths = simulation.paths
    count = paths["path"].nunique()
    values = paths["y"].to_numpy().reshape(count, -1)
    lines = [f"Level: {simulation.level}."] * bool(str(simulation.level))
    lines.append(
        f"Paths: {count:,}. Points on each: {values.shape[1]:,}. Atoms on the first: {len(simulation.atoms):,}."
    )
    if len(paths) <= _MOST_ROWS:
        lines.append(paths.to_string(index=False, float_format="{:.10g}".format))
    else:
        lines.append(f"Y lies between {paths['y'].min():.6g} and {paths['y'].max():.6g}.")
    if count == 1:
        return "\n".join(lines + [f"Its mean over the points is {values.mean():.6g}."] * (len(paths) > _MOST_ROWS))

    with np.errstate(all="ignore"):
        values = values if values.shape[1] <= _MOST_ROWS else values.mean(axis=1, keepdims=True)
        means, errors = values.mean(axis=0), values.std(axis=0, ddof=1) / np.sqrt(count)
    if len(means) == 1:
        over = " over the points" * (len(paths) > count)
        lines.append(f"Its mean{over} is {means[0]:.6g}, with a standard error of {errors[0]:.2g}.")
    else:
        table = paths[: len(means)].drop(columns=["path", "y"]).assign(mean=means, std_error=errors)
        lines.append(
            table.to_string(index=False, float_format="{:.6g}".format, formatters={"std_error": "{:.2g}".format})
        )
    if min(equation.kernel.critical_p or 3, equation.noise.moment_limit) <= 2:
        lines.append("Y has no variance here, so a standard error is only a rough guide.")
    return "\n".join(lines)
