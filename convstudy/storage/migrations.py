"""Reading what earlier formats stored, so that the rest of the package knows only the present one."""

from typing import Any


def migrate(record: dict[str, Any]) -> dict[str, Any]:
    """Return a stored record in the present form."""
    return record


def is_from_format_1(manifest: dict[str, Any] | None, record: dict[str, Any] | None) -> bool:
    """Say whether format 1's estimator may have drawn some of a folder's paths, so that no more may be added."""
    if record is None:
        return manifest is not None and manifest["format_version"] == 1
    return "inherited" in record or ("estimator" in record and "forecasts" not in record)
