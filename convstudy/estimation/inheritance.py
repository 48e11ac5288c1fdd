"""Paths that a folder of format 1 holds. Their weights are right, so they can be mixed with new ones.

But they may come from an estimator that sees less, whose limits then still apply.
"""

from dataclasses import asdict

from convstudy.coupling.design import Design
from convstudy.coupling.planting.proposal import Proposal
from convstudy.estimation.record import Inherited, Record
from convstudy.storage.batches import Batch


def inheritance(design: Design, estimator: str | None, stored: list[range]) -> Inherited | None:
    """What a record keeps of the paths that format 1's `estimator` drew, or None if it drew them as `design` does.

    That one planted short chains only, with no regard to damping or thin steps, and evenly on a shell.
    """
    proposal, equation = design.proposal, design.equation
    steered = not (equation.kernel.decay_rate or (proposal and (proposal.outskirts or proposal.thin_steps)))
    alike = proposal is None or (steered and not any(tilt.series for tilt in proposal.tilts))
    if not stored or (estimator == design.estimator and alike):
        return None
    earlier = None
    if estimator == "planted":
        earlier = Proposal(design.approximation, design.ladder, design.powers, design.observation, {})
    return {
        "estimator": estimator or "unknown",
        "paths": [[paths.start, paths.stop] for paths in stored],
        "forecasts": [asdict(forecaster.forecast(earlier, False, steered)) for forecaster in design.forecasters],
    }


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
