"""`convstudy simulate`: sample paths at one level, or the solution for the user's own atoms."""

import hashlib
import json
from pathlib import Path
from typing import TYPE_CHECKING

from convstudy.cli.arguments import parse_arguments
from convstudy.cli.atoms_file import AtomTable, read_atoms
from convstudy.cli.effects import simulation_keys
from convstudy.cli.folders import command_line, output_folder, refuse_other_files
from convstudy.cli.settings import expand
from convstudy.cli.showing import show_notes
from convstudy.cli.terminal import say
from convstudy.model.refusal import InputError

if TYPE_CHECKING:
    from convstudy.sampling.atoms import Atoms
    from convstudy.study.simulation import Simulation

_RECORD = "simulation.json"


def main(arguments: list[str]) -> int:
    request = parse_arguments(arguments)
    given, notes = simulation_keys(request, expand(request))

    import convstudy as cs
    from convstudy.cli.composition import composed, section
    from convstudy.cli.studies import shared_arguments
    from convstudy.study.figure_options import FigureOptions
    from convstudy.study.files import write_atomically

    config = composed({"samples": 1} | given)
    shared = shared_arguments(config)
    level, look = cs.Level(**section(config, "levels")), FigureOptions(**section(config, "figure"))
    table = atoms = None
    if config["atoms_file"]:
        path = Path(config["atoms_file"]).expanduser()
        table = read_atoms(path, config["dim"], shared["limits"].file_size, negative_times=config["stationary"])
        atoms = _as_atoms(table, config["dim"])
        notes += table.notes
    settings = {key: value for key, value in config.items() if not key.startswith(("out", "atoms_file", "figure."))}
    fingerprint = hashlib.sha256(repr((sorted(settings.items()), table)).encode()).hexdigest()
    if config["out"]:
        _check_folder(Path(config["out"]).expanduser(), fingerprint)

    simulation = cs.simulate(level=level, samples=config["samples"], atoms=atoms, **shared)
    show_notes([*notes, *simulation.notes])
    say(_summary(simulation))

    from convstudy.report.writing import write_simulation

    out = output_folder(config["out"], "simulate")
    record = {"command": command_line("simulate", request.words), "fingerprint": fingerprint}
    write_atomically(out / _RECORD, json.dumps(record, indent=1) + "\n")
    figure = write_simulation(simulation, out, look)
    say(f"\nValues: {out / 'path.csv'}\nAtoms:  {out / 'atoms.csv'}\nFigure: {figure}")
    return 0


def _as_atoms(table: AtomTable, dim: int) -> "Atoms":
    import numpy as np

    from convstudy.sampling.atoms import Atoms

    return Atoms(np.array(table.t), np.reshape(table.x, (-1, dim)), np.array(table.z))


def _check_folder(folder: Path, fingerprint: str) -> None:
    """Accept an empty folder, or one that this same simulation wrote."""
    record = folder / _RECORD
    if not record.is_file():
        refuse_other_files(folder)
    elif fingerprint.encode() not in record.read_bytes():
        raise InputError(f"out={folder} holds a different simulation: see its {_RECORD}. Choose a new or empty folder.")


def _summary(simulation: "Simulation") -> str:
    paths = simulation.paths
    count = paths["path"].nunique()
    head = f"Paths: {count:,}. Points on each: {len(paths) // count:,}. Atoms on the first: {len(simulation.atoms):,}."
    if level := str(simulation.level):
        head = f"Level: {level}.\n{head}"
    if len(paths) <= 12:
        return f"{head}\n{paths.to_string(index=False, float_format='{:.10g}'.format)}"
    return (
        f"{head}\nY lies between {paths['y'].min():.6g} and {paths['y'].max():.6g}, with mean {paths['y'].mean():.6g}."
    )
