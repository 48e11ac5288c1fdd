"""How often random studies report a wrong number without a flag. Their truth is known apart from the simulation.

    python -m benchmarks.audit [--auto] [--follow] [--studies 1000] [--seed 0] [--feature NAME] [--rows FILE.csv]
    python -m benchmarks.audit [--auto] --score FILE.csv ...

The check against exact errors is switched off, since most real studies have none. Exits with 1 if a target is missed.
"""

import argparse
import sys
from dataclasses import replace

import pandas as pd
from joblib import Parallel, delayed

from benchmarks.audit.cases import FEATURES, draw, feature_of
from benchmarks.audit.scoring import FAMILIES, by_family, causes, examine, figures

_TEXT = ["flag", "term", "cause", "command", *(f"of_{family}" for family in FAMILIES)]


def rows_of(index: int, given: argparse.Namespace) -> pd.DataFrame:
    feature = given.feature or feature_of(given.seed, index, given.measure)
    case = draw(given.seed, index, given.measure, given.auto, feature)
    if given.samples:
        case = replace(case, study=replace(case.study, samples=given.samples))
    return examine(case, given.follow).assign(study=f"{given.seed}:{index}")


def audited(given: argparse.Namespace) -> pd.DataFrame:
    """The rows of all studies. Each study's are written when it ends, so that a run that is cut short can be scored."""
    jobs = (delayed(rows_of)(index, given) for index in range(given.first, given.first + given.studies))
    parts = list[pd.DataFrame]()
    for rows in Parallel(given.workers, return_as="generator")(jobs):
        if given.rows:
            rows.to_csv(given.rows, index=False, header=not parts, mode="a" if parts else "w")
        parts.append(rows)
    return pd.concat(parts, ignore_index=True)


def stored(files: list[str]) -> pd.DataFrame:
    tables = (pd.read_csv(file, dtype=dict.fromkeys(_TEXT, str)).fillna(dict.fromkeys(_TEXT, "")) for file in files)
    return pd.concat(tables, ignore_index=True)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--auto", action="store_true", help="leave the levels and the number of paths to each study")
    parser.add_argument("--follow", action="store_true", help="also run the command that an inconclusive study gives")
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the number of the first study, to go on with a run")
    parser.add_argument("--seed", type=int, default=0, help="another seed draws other studies")
    parser.add_argument("--samples", type=int, help="paths per study; 2000 unless --auto is given")
    parser.add_argument("--measure", choices=["point", "space", "quantile", "weak"], help="draw only this one")
    parser.add_argument("--feature", choices=list(FEATURES), help="draw only correlated noise, only p > 2, or neither")
    parser.add_argument("--workers", type=int, default=-1)
    parser.add_argument("--rows", help="also write every row, with its truth, to this CSV file")
    parser.add_argument("--score", nargs="+", metavar="FILE", help="run nothing, and score the rows of earlier runs")
    given = parser.parse_args()
    if given.feature == "moments" and given.measure in ("quantile", "weak"):
        parser.error("Only the measures point and space have a p.")
    rows = stored(given.score) if given.score else audited(given)

    found = figures(rows, given.auto)
    print("| Figure | Measured | Target | Met |\n|---|---:|---:|---|")
    for figure in found:
        target = "" if figure.target is None else f"{'≤' if figure.at_most else '≥'} {figure.target:g}"
        value = f"{figure.value:,}" if isinstance(figure.value, int) else f"{figure.value:.3f}"
        print(f"| {figure.name} | {value} | {target} | {target and ('yes' if figure.met else 'NO')} |")
    print("\n| Why a study is inconclusive | Studies | Of them with σ = y |\n|---|---:|---:|")
    for cause, count, linear in causes(rows).itertuples(index=False):
        print(f"| {cause} | {count:,} | {linear:,} |")
    print("\n| Family | Rows | Unflagged | Covered | Total error | Verdict |\n|---|---:|---:|---:|---:|---:|")
    for name, count, *shares in by_family(rows).itertuples(index=False):
        print(f"| {name} | {count:,} | {' | '.join(f'{share:.3f}' for share in shares)} |")
    return 0 if all(figure.met for figure in found) else 1


if __name__ == "__main__":
    sys.exit(main())
