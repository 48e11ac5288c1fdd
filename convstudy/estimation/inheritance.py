"""Paths that a folder of format 1 holds. Their weights are right, so they can be mixed with new ones.

But they may come from an estimator that sees less, whose limits then still apply.
"""

from convstudy.estimation.record import Record
from convstudy.storage.batches import Batch


def estimator_of(record: Record, paths: Batch) -> str:
    """The estimators that drew the paths, as in "plain+planted"."""
    inherited = sum(map(len, inherited_paths(record, paths)))
    names = [record["inherited"]["estimator"]] if inherited else []
    return "+".join(dict.fromkeys(names + [record["estimator"]] * (inherited < len(paths["path"]))))


def inherited_paths(record: Record, paths: Batch) -> list[range]:
    """Those of `paths` that an earlier estimator drew."""
    last = int(paths["path"][-1])
    stretches = record["inherited"]["paths"] if "inherited" in record else []
    return [range(first, min(stop, last + 1)) for first, stop in stretches if first <= last]


def notes(record: Record, paths: Batch) -> list[str]:
    if "forecasts" not in record:
        return [
            "This study was stored without a forecast, so it has no total errors, and errors beyond the reach of its "
            "paths may not be flagged. Run it again with the same out to add both; the stored paths are kept."
        ]
    if not (stretches := inherited_paths(record, paths)):
        return []
    which = ", ".join(f"{stretch[0]} to {stretch[-1]}" for stretch in stretches)
    others = len(paths["path"]) - sum(map(len, stretches))
    rest = f", and the other {others:,} from the present {record['estimator']} one" if others else ""
    return [
        f"The paths {which} come from the {record['inherited']['estimator']} estimator of an earlier version{rest}. "
        "The flags allow for what that one may have missed. For the present one alone, choose a new out."
    ]
