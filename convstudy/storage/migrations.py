"""Reading the records that earlier versions stored, so that the rest of the package knows only the present form.

Format 1 had no forecasts and no total errors, and sampled with another estimator. An earlier version could add paths
to such a folder. That gave a record of format 2 whose key `inherited` says which paths came from format 1.
"""

from typing import Any

import numpy as np

from convstudy.storage.batches import Batch

_NO_FORECAST = (
    "This study was stored without a forecast, so it has no total errors, and errors beyond the reach of its paths "
    "may not be flagged. Run it again with another out to get both."
)


def migrate(stored: Any, paths: Batch) -> Any:
    """Return the record of a study with these `paths` in the present form. The stored record is not changed."""
    record = {
        "measure": "point",
        "by_scaling": False,
        "rough_level_columns": [],
        "total_exact": np.full(np.shape(stored["exact"]), np.nan).tolist(),
        "enclosures": None,
        "forecasts": [],
        "amplification": [],
        "extrapolations": [],
        "scope": {"varied": [], "fixed": [], "within_domain": [1.0] * len(stored["level_columns"]), "decay": 0.0},
    } | stored
    record["columns"] = [{"cells": np.nan, "steps": np.nan} | level for level in record["columns"]]
    if "forecasts" not in stored:
        record["notes"] = [*record["notes"], _NO_FORECAST]
    if inherited := record.pop("inherited", None):
        record |= _with_inherited(record, inherited, paths["path"])
    return record


def _with_inherited(record: dict[str, Any], inherited: dict[str, Any], paths: np.ndarray) -> dict[str, Any]:
    """Every path has its own weight, so the two estimators' paths can be mixed. But the limits of both apply."""
    stretches = [range(first, min(stop, paths[-1] + 1)) for first, stop in inherited["paths"] if first <= paths[-1]]
    if not stretches:
        return {}
    estimator, others = inherited["estimator"], len(paths) - sum(map(len, stretches))
    which = ", ".join(f"{stretch[0]} to {stretch[-1]}" for stretch in stretches)
    note = f"The paths {which} come from the {estimator} estimator of an earlier version"
    if others > 0:
        note += f", and the other {others:,} from the present {record['estimator']} one"
        estimator = "+".join(dict.fromkeys([estimator, record["estimator"]]))
    note += ". The flags allow for what that one may have missed. For the present one alone, choose a new out."
    forecasts = record["forecasts"] + inherited["forecasts"]
    return {"estimator": estimator, "forecasts": forecasts, "notes": [*record["notes"], note]}


def is_from_format_1(manifest: dict[str, Any] | None, record: dict[str, Any] | None) -> bool:
    """Say whether format 1's estimator may have drawn some of a folder's paths, so that no more may be added."""
    if record is None:
        return manifest is not None and manifest["format_version"] == 1
    return "inherited" in record or ("estimator" in record and "forecasts" not in record)
