"""Whether `limits.memory` holds, and how far off `plan`'s time is, for random commands. It needs an idle Linux.

    python -m benchmarks.limits [--commands 120] [--seed 0] [--keys PATTERN]

Each command gets the least `limits.memory` that admits it, and is killed at twice that. Exits with 1 on a miss.
"""

import argparse
import re
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.limits.cases import draw
from benchmarks.limits.watching import Watched, watched
from convstudy.config.studies import studies_of
from convstudy.refusal import InputError
from convstudy.study.cost import StudyCost

_MOST_SECONDS, _MOST_GB = 40, 4
_UNITS = {"s": 1, "min": 60, "h": 3600, "days": 86400}


def least_limit(words: list[str]) -> float | None:
    """The GB that a command's refusal asks for, rounded up; None if it is refused for another cause."""
    found = re.search(r"about (\S+) GB of memory", watched([*words, "limits.memory=0.01"]).printed)
    return float(found[1]) * 1.005 if found else None


def _samples(keys: list[str], seconds: float) -> int:
    """So many that the paths, and not the start, take most of the time. Halved until the results fit."""
    try:
        (study,) = studies_of([*keys, "samples=1"])
    except InputError:
        return 1
    design = study.checked
    samples = max(20, int(seconds / design.path_seconds))
    while samples > 20 and StudyCost(design, samples).memory > 1e9 * _MOST_GB:
        samples //= 2
    return samples


def measure_study(keys: list[str], random: np.random.Generator, out: str) -> list[dict]:
    keys = [*keys, f"samples={_samples(keys, random.uniform(0, 25))}"]
    if (limit := least_limit(["plan", *keys])) is None or limit > _MOST_GB:
        return []
    workers, keys = random.choice([1, 1, 2]), [*keys, f"limits.memory={limit:.4g}"]
    plan = watched(["plan", *keys], 2 * limit, 2 * _MOST_SECONDS)
    if plan.seconds >= 2 * _MOST_SECONDS:
        return []
    return _planned_and_run("run", keys, plan, limit, workers, out)


def measure_simulation(keys: list[str], random: np.random.Generator, out: str) -> list[dict]:
    keys, limit = [*keys, f"samples={int(10 ** random.uniform(0, 3.5))}", f"csv={random.random() < 0.5}"], 0.01
    # Choosing the level can need more than is known at first, and is refused before the rest.
    for _ in range(4):
        plan = watched(["plan", "simulate", *keys, f"limits.memory={limit:.4g}"], max(2 * limit, 1), 2 * _MOST_SECONDS)
        if not (found := re.search(r"about (\S+) GB of memory", plan.printed)):
            break
        if (limit := float(found[1]) * 1.005) > _MOST_GB:
            return []
    if plan.status == 2 or plan.seconds >= 2 * _MOST_SECONDS:
        return []
    return _planned_and_run(
        "simulate", [*keys, f"limits.memory={limit:.4g}"], plan, limit, random.choice([1, 1, 2]), out
    )


def _planned_and_run(command: str, keys: list[str], plan: Watched, limit: float, workers: int, out: str) -> list[dict]:
    rows = [{"command": f"plan {command}", "keys": keys, "status": plan.status, "memory": plan.gigabytes / limit}]
    said = re.search(r"about ([\d,]+) (\w+) on one core", plan.printed)
    if said and (planned := int(said[1].replace(",", "")) * _UNITS[said[2]]) <= _MOST_SECONDS:
        run = watched([command, *keys, f"workers={workers}", f"out={out}"], 2 * limit)
        rows.append({"command": command, "keys": keys, "status": run.status, "memory": run.gigabytes / limit})
        rows[-1] |= {"time": run.seconds / planned} if workers == 1 else {}
    return rows


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--commands", type=int, default=120, help="how many are drawn; some are inadmissible or too long"
    )
    parser.add_argument("--seed", type=int, default=0, help="another seed draws other commands")
    parser.add_argument("--only", choices=["run", "simulate"], help="pass over the draws of the other command")
    parser.add_argument("--keys", default="", help="pass over the draws whose keys lack this regular expression")
    arguments = parser.parse_args()
    rows = []
    for index in range(arguments.commands):
        random, simulate = np.random.default_rng([arguments.seed, index, 1]), index % 4 == 3
        keys = draw(arguments.seed, index, simulate)
        if arguments.only == ("run" if simulate else "simulate") or not re.search(arguments.keys, " ".join(keys)):
            continue
        with tempfile.TemporaryDirectory() as folder:
            measure = measure_simulation if simulate else measure_study
            for row in measure(keys, random, str(Path(folder, "out"))):
                rows.append({"time": np.nan} | row)
                line = "{command}: exit {status}, memory {memory:.2f}, time {time:.2f}".format(**rows[-1])
                print(index, line, *row["keys"], file=sys.stderr, flush=True)

    table = pd.DataFrame(rows)
    print("| Command | Count | Failed | Memory over the limit: median, most | Time over plan's: least, median, most |")
    print("|---|---:|---:|---|---|")
    for command, some in table.groupby("command"):
        memory = ", ".join(f"{share:.2f}" for share in some.memory.quantile([0.5, 1]))
        time = ", ".join(f"{ratio:.2f}" for ratio in some.time.quantile([0, 0.5, 1]).dropna())
        print(f"| `{command}` | {len(some)} | {(some.status != 0).sum()} | {memory} | {time} |")
    return int(((table.status != 0) | (table.memory > 1) | (table.time > 3) | (table.time < 1 / 3)).any())


if __name__ == "__main__":
    sys.exit(main())
