"""Strict JSON that still carries NaN and infinities, as {"$float": "nan"}."""

import json
import math
from typing import Any

import numpy as np


def to_json(value: object, indent: int | None = None) -> str:
    """Encode nested dicts, sequences, arrays and numbers. Floats keep all their digits."""
    return json.dumps(_tagged(value), indent=indent, allow_nan=False)


def from_json(text: str | bytes) -> Any:
    """Decode what `to_json` wrote."""
    return json.loads(text, object_hook=lambda item: float(item["$float"]) if item.keys() == {"$float"} else item)


def _tagged(value: object) -> object:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _tagged(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_tagged(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {"$float": repr(value)}
    return value
