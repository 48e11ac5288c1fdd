"""How often random studies report a wrong number without a flag. Their truth is known apart from the simulation.

    python -m benchmarks.audit [--studies 1000] [--seed 0] [--samples 2000] [--measure NAME] [--rows FILE.csv]

The check against exact errors is switched off, since most real studies have none. Exits with 1 if a target is missed.
"""

import argparse
import sys
from dataclasses import replace

import pandas as pd
from joblib import Parallel, delayed

from benchmarks.audit.cases import draw
from benchmarks.audit.scoring import by_family, examine, figures


def rows_of(seed: int, index: int, samples: int, measure: str | None = None) -> pd.DataFrame:
    case = draw(seed, index, measure)
    return examine(replace(case, study=replace(case.study, samples=samples))).assign(study=index)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=0, help="another seed draws other studies")
    parser.add_argument("--samples", type=int, default=2000, help="paths per study")
    parser.add_argument("--measure", choices=["point", "space", "quantile", "weak"], help="draw only this one")
    parser.add_argument("--workers", type=int, default=-1)
    parser.add_argument("--rows", help="also write every row, with its truth, to this CSV file")
    arguments = parser.parse_args()
    jobs = (
        delayed(rows_of)(arguments.seed, index, arguments.samples, arguments.measure)
        for index in range(arguments.studies)
    )
    rows = pd.concat(Parallel(arguments.workers)(jobs), ignore_index=True)
    if arguments.rows:
        rows.to_csv(arguments.rows, index=False)

    found = figures(rows)
    print("| Figure | Measured | Target | Met |\n|---|---:|---:|---|")
    for figure in found:
        target = "" if figure.target is None else f"{'≤' if figure.at_most else '≥'} {figure.target:g}"
        value = f"{figure.value:,}" if isinstance(figure.value, int) else f"{figure.value:.3f}"
        print(f"| {figure.name} | {value} | {target} | {target and ('yes' if figure.met else 'NO')} |")
    print("\n| Family | Rows | Unflagged | Covered | Total error |\n|---|---:|---:|---:|---:|")
    for name, count, *shares in by_family(rows).itertuples(index=False):
        print(f"| {name} | {count:,} | {' | '.join(f'{share:.3f}' for share in shares)} |")
    return 0 if all(figure.met for figure in found) else 1


if __name__ == "__main__":
    sys.exit(main())
