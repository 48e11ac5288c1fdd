"""A short audit, and proof that it can fail."""

import pandas as pd
import pytest

from benchmarks.audit.cases import draw
from benchmarks.audit.scoring import examine, figures


@pytest.fixture(scope="module")
def rows():
    cases = [case for index in range(36) if (case := draw(0, index)).families["level"] != "mesh"]
    return pd.concat([examine(case).assign(study=index) for index, case in enumerate(cases)], ignore_index=True)


def measured(rows):
    return {figure.name: figure.value for figure in figures(rows)}


@pytest.mark.slow
def test_short_audit(rows):
    """Among 30 studies, a true coverage of 0.95 gives less than 0.8 about once in a thousand."""
    found = measured(rows)
    assert found["Rows that are unflagged"] >= 0.75
    assert found["Unflagged intervals that cover"] >= 0.8
    assert found["Total errors that cover, or are within 15%"] >= 0.85
    assert found["Exact errors off by over 1%"] == 0


@pytest.mark.slow
def test_estimates_that_are_a_third_too_low_fail_it(rows):
    low = rows.assign(
        **{name: rows[name] * 2 / 3 for name in ("error", "ci_low", "ci_high", "exact")}, verdict="faster"
    )
    missed = {figure.name for figure in figures(low) if not figure.met}
    assert missed >= {
        "Unflagged intervals that cover",
        "Unflagged rows off by over three half-widths",
        "Those that contradict the true rate",
        "Exact errors off by over 1%",
    }
