"""Tables that look at single paths, as evidence of almost sure convergence, and the norms of the levels' solutions."""

import numpy as np
import pandas as pd
from scipy.special import betaincinv

from convstudy.analysis.bootstrap import Bootstrap
from convstudy.analysis.measurement import forecasts_of
from convstudy.analysis.measures import POINT, column, measure_of
from convstudy.analysis.record import Record
from convstudy.numerics.arrays import Floats
from convstudy.paths.forecast import LONG_CHAINS
from convstudy.storage.batches import Batch


def point_columns(record: Record, point: np.ndarray) -> dict[str, Floats]:
    """The columns t, x1, … for these indices of observed points."""
    x = np.array(record["x"])[point]
    return {"t": np.array(record["t"])[point], **{f"x{axis + 1}": x[:, axis] for axis in range(record["dim"])}}


def differences(record: Record, paths: Batch) -> pd.DataFrame:
    """Y_reference − Y_level for each path, level and point."""
    values = paths["difference"][:, np.array(record["level_columns"]) - 1]
    row, level, point = (index.ravel() for index in np.indices(values.shape))
    output, node = np.divmod(point, measure_of(record).nodes)
    where = point_columns(record, output)
    if "place" in paths:
        where |= {f"x{axis + 1}": paths["place"][row, node, axis] for axis in range(record["dim"])}
    columns = {"path": paths["path"][row], "level": level + 1, **where, "difference": values.ravel()}
    return pd.DataFrame({**columns, "weight": paths["weight"][row], "planted": paths["planted"][row]})


def _largest(record: Record, paths: Batch) -> Floats:
    """The largest |difference| over the points, (paths, levels), of the paths without inserted atoms.

    Whether a path gets inserted atoms is drawn independently of its other atoms, so these paths are a plain sample.
    """
    measure, levels = measure_of(record), (column(paths, "difference", index) for index in record["level_columns"])
    largest = [np.abs(measure.pooled(record, values, record["p"][0])).max(axis=1) for values in levels]
    return np.stack(largest, axis=1)[~paths["planted"]]


def path_errors(record: Record, paths: Batch) -> pd.DataFrame:
    errors = _largest(record, paths)
    row, level = (index.ravel() for index in np.indices(errors.shape))
    return pd.DataFrame({"path": paths["path"][~paths["planted"]][row], "level": level + 1, "error": errors.ravel()})


def share_below(record: Record, paths: Batch, threshold: float) -> pd.DataFrame:
    """The share of paths that stay below a threshold from each level on, with Clopper and Pearson's interval."""
    below = _largest(record, paths) < threshold
    count, total = np.logical_and.accumulate(below[:, ::-1], axis=1)[:, ::-1].sum(axis=0), len(below)
    low = np.where(count > 0, betaincinv(np.maximum(count, 1), total - count + 1, 0.025), 0.0)
    high = np.where(count < total, betaincinv(count + 1, np.maximum(total - count, 1), 0.975), 1.0)
    share = count / total if total else np.nan
    return pd.DataFrame(
        {"level": np.arange(len(count)) + 1, "share": share, "ci_low": low, "ci_high": high, "paths": total}
    )


def shares(record: Record, paths: Batch) -> pd.DataFrame:
    """`share_below` for the powers of ten among the errors, or for a dozen of them if there are more."""
    errors = _largest(record, paths)
    powers = np.log10(errors[np.isfinite(errors) & (errors > 0)])
    low, high = np.ceil(np.quantile(powers, [0.05, 1])).astype(int) if len(powers) else (0, 0)
    thresholds = [float(f"1e{power}") for power in range(high, low - 1, -1 - (high - low) // 12)]
    frames = {threshold: share_below(record, paths, threshold) for threshold in thresholds}
    return pd.concat(frames, names=["threshold"]).reset_index(level=0)


def solution_norms(record: Record, paths: Batch, seed: int) -> pd.DataFrame:
    """‖Y_level‖ for each p, level and point. |Y|^p has no variance at a tail index up to 2, and no mean up to 1."""
    bootstrap, frames, pooled = Bootstrap(paths["weight"], seed), [], measure_of(record).pooled
    # With constant σ, importance sampling inserts only small jumps, while the large ones give Y its tail.
    covered = record["estimator"] == "planted" and not record["additive"]
    for number, (p, tail_index) in enumerate(zip(record["p"], record["tail_index"], strict=True)):
        foreseen = [forecast.flags(bootstrap.paths, record["t"]) for forecast in forecasts_of(record, number)]
        for level, index in enumerate(record["level_columns"], start=1):
            with np.errstate(invalid="ignore", over="ignore"):
                values = paths["reference"] - column(paths, "difference", index)
                uncertainty = 1e-15 * np.abs(paths["reference"]) + column(paths, "uncertainty", index)
            norms = POINT.estimate(pooled(record, values, p), pooled(record, uncertainty, p), p, bootstrap)
            flag = np.where((norms.flag == "") & (not covered and tail_index <= 2), "heavy tail", norms.flag)
            for flags in foreseen:
                flag = np.where((flag == "") & (flags[level - 1] == LONG_CHAINS), LONG_CHAINS, flag)
            estimates = {"norm": norms.value, "ci_low": norms.low, "ci_high": norms.high, "flag": flag}
            if tail_index <= 1:  # with stable noise a difference can have a moment that Y lacks
                estimates |= dict.fromkeys(("norm", "ci_low", "ci_high"), np.full(len(flag), np.inf))
            points = point_columns(record, np.arange(len(flag)))
            frames.append(pd.DataFrame({"level": level, "p": float(p), **points, **estimates}))
    return pd.concat(frames, ignore_index=True)
