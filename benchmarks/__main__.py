"""Measure the speed targets and print them as a Markdown table. Run it on an idle machine."""

import argparse
import os
import platform
from pathlib import Path

import numba
import numpy as np

from benchmarks import (
    elements,
    estimates,
    families,
    fields,
    flows,
    kernels,
    processes,
    qmcpy_baseline,
    reactions,
    release,
    small_paths,
    solvers,
    studies,
)
from benchmarks.grids import speed

PARTS = {
    "direct": solvers.direct,
    "levels": solvers.levels,
    "fast": solvers.fast,
    "million": solvers.million,
    "auto": solvers.auto,
    "kernels": kernels.fast,
    "kernels_auto": kernels.auto,
    "typed": kernels.typed,
    "pde": solvers.finite_differences,
    "study": studies.plain,
    "planted": studies.importance_sampling,
    "paths": studies.paths,
    "workers": studies.workers,
    "estimate": estimates.estimate,
    "qmcpy": qmcpy_baseline.peer,
    "plan": estimates.plan,
    "small_paths": small_paths.small_paths,
    "flows": flows.flows,
    "reactions": reactions.reactions,
    "processes": processes.processes,
    "families": families.families,
    "grids": speed.grids,
    "elements": elements.elements,
    "fields": fields.fields,
    "startup": studies.startup,
    "release": release.release,
}


def _hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    model = next(
        (line.partition(":")[2].strip() for line in lines if line.startswith("model name")), platform.machine()
    )
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}, numba {numba.__version__}"
    return f"{model}, {os.cpu_count()} logical cores; {versions}."


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, only to see that everything runs")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.parts if name not in PARTS]:
        parser.error(f"unknown part {unknown[0]!r}; choose from {', '.join(PARTS)}")

    print(_hardware(), "", "| Work | Measured | Target | Met | Detail |", "|---|---|---|---|---|", sep="\n")
    for name in options.parts or PARTS:
        for row in PARTS[name](options.quick):
            print(row.markdown(judged=not options.quick), flush=True)


if __name__ == "__main__":
    main()
