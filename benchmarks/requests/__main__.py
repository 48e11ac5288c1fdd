"""How often `simulate` and `estimate` are wrong under their defaults. Each request's truth is known apart from them.

    python -m benchmarks.requests simulate|estimate [--count 300] [--seed 0] [--family F ...] [--only N ...]

Each request prints its scores and its call, which runs after `import convstudy as cs, numpy as np`. The gaps and errors
of `simulate` are in units of accuracy × size, and an excess above 1 is a miss. Exits with 1 if a target is missed.
"""

import argparse
import sys
from dataclasses import replace
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from benchmarks.requests.families import FAMILIES
from benchmarks.requests.request import COMMANDS, draw, family_of
from benchmarks.requests.running import examine
from benchmarks.requests.scoring import by_family, figures


def row_of(index: int, arguments: argparse.Namespace) -> dict[str, Any]:
    request = replace(draw(arguments.command, arguments.seed, index), method=arguments.method)
    return examine(request, request.truth(arguments.cache), arguments.seconds, arguments.limit / 3600)


def line_of(row: dict[str, Any]) -> str:
    verdict, scores = row["outcome"], ""
    if "excess" in row:
        verdict = "MISS×3" if row["excess"] > 3 else "MISS" if row["excess"] > 1 else "ok"
        scores = (
            f"{row['paths']} paths, mean {row['mean_gap']:+.2f} ± {row['mean_error']:.2f}, "
            f"deviation {row['deviation_gap']:+.2f} ± {row['deviation_error']:.2f}, excess {row['excess']:.2f}"
        )
    elif "covered" in row:
        verdict = "ok" if row["covered"] == 1 else "MISS"
        scores = f"covered {row['covered']:.2f}, gap {row['gap']:+.2f} half-widths"
    remark = f"  # {' '.join(row['message'].split())}" if row["message"] else ""
    return f"{row['index']:3} {row['family']:10} {row['seconds']:5.1f} s {verdict:8} {scores} | {row['call']}{remark}"


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("command", choices=COMMANDS)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0, help="another seed draws other requests")
    parser.add_argument("--family", choices=list(FAMILIES), nargs="+", default=FAMILIES, help="run only their requests")
    parser.add_argument("--only", type=int, nargs="+", metavar="N", help="run only the requests with these numbers")
    parser.add_argument("--method", help="a grid method, for those of the requests that are heat equations on a box")
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seconds", type=float, default=2, help="the time for a simulation's paths")
    parser.add_argument("--limit", type=float, default=60, help="limits.hours, in seconds")
    parser.add_argument("--cache", default="build/truths", help="the folder that keeps the truths")
    parser.add_argument("--truths", action="store_true", help="only compute the truths and keep them")
    parser.add_argument("--csv", help="also write a row per request to this file")
    arguments = parser.parse_args()
    numbers = arguments.only or range(arguments.count)
    arguments.indices = [index for index in numbers if family_of(index) in arguments.family]
    if arguments.method:
        arguments.indices = [k for k in arguments.indices if draw(arguments.command, arguments.seed, k).suits_grids]
    if not arguments.indices:
        parser.error("No request is left. Raise --count, or leave out --family.")
    return arguments


def main() -> int:
    arguments = parse()
    if arguments.truths:
        for index in arguments.indices:
            draw(arguments.command, arguments.seed, index).truth(arguments.cache)
        return 0
    parallel, done = Parallel(arguments.workers, batch_size=1, return_as="generator_unordered"), []
    for row in parallel(delayed(row_of)(index, arguments) for index in arguments.indices):
        print(line_of(row), flush=True)
        done.append(row)
        if arguments.csv:
            pd.DataFrame(done).sort_values("index").to_csv(arguments.csv, index=False)
    rows = pd.DataFrame(done).sort_values("index")

    for row in rows[rows.outcome == "hours"].to_dict("records"):
        print(f"\nRequest {row['index']} is past limits.hours: {row['message']}")
    print(f"\n{by_family(rows, arguments.command).to_string(index=False, float_format='{:.3f}'.format)}")
    found = figures(rows, arguments.command)
    print("\n| Figure | Measured | Target | Met |\n|---|---:|---:|---|")
    for figure in found:
        target = "" if figure.target is None else f"{'≤' if figure.at_most else '≥'} {figure.target:g}"
        print(f"| {figure.name} | {figure.value:.3g} | {target} | {target and ('yes' if figure.met else 'NO')} |")
    return 0 if all(figure.met for figure in found) else 1


if __name__ == "__main__":
    sys.exit(main())
