"""The keys that one choice leaves without effect. A sweep drops them for the jobs with that choice."""

from collections.abc import Mapping
from typing import Any

from convstudy.estimation.measures import measure_of

REASONS = {
    "quantile": "quantile has no effect with measure=point. Add measure=quantile, or drop it.",
    "p": "p has no effect with measure=quantile, which takes the key quantile. Drop one of the two.",
    "kernel.extent": "kernel.extent has no effect with kernel.boundary=none. Choose a boundary, or drop it.",
}


def idle_keys(values: Mapping[str, Any]) -> set[str]:
    """Return those of one job, from its `measure` and `kernel.boundary`."""
    measure = measure_of({key: str(values[key]).lower() for key in values.keys() & {"measure"}})
    has_no_box = str(values.get("kernel.boundary", "")).lower() == "none"
    return {"quantile" if measure.of_moments else "p", *["kernel.extent"] * has_no_box}
