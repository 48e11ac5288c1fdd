"""A short audit, and proof that it can fail."""

import pandas as pd
import pytest

from benchmarks.audit.__main__ import stored
from benchmarks.audit.cases import draw
from benchmarks.audit.scoring import causes, examine, figures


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


def missed(rows, auto=False):
    return {figure.name for figure in figures(rows, auto) if not figure.met}


@pytest.mark.slow
def test_a_joint_study_is_judged_through_its_terms(rows):
    terms = rows.term != ""
    assert set(rows.term[terms]) == {"r1", "r2+r3"}
    measurable = rows[terms & (rows.flag == "")]
    assert len(measurable)
    assert ((measurable.error - measurable.truth).abs() < 1.5 * (measurable.ci_high - measurable.ci_low)).all()
    joint = rows.study.isin(rows.study[terms])
    wrong = "Those that contradict the true rate"
    assert wrong in missed(rows.assign(verdict=rows.verdict.mask(terms, "slower"), excess=rows.excess.mask(terms, 0.0)))
    assert wrong not in missed(rows.assign(verdict=rows.verdict.mask(joint & ~terms, "slower")))


@pytest.mark.slow
def test_faster_must_hold_at_much_finer_levels(rows):
    assert "Those that are not faster there" in missed(rows.assign(far_excess=0.0))


@pytest.mark.slow
def test_automatic_levels_must_give_verdicts_and_advice_must_settle_the_rest(rows):
    undecided = rows.assign(verdict="inconclusive", cause="Too coarse")
    assert "Studies with a verdict" in missed(undecided, auto=True) - missed(undecided)
    assert causes(undecided).to_numpy().tolist()[0][:2] == ["Too coarse", rows.study.nunique()]
    assert "Those that it settles" in missed(pd.concat([undecided, undecided.assign(followed=True)]))
    assert "Those that it settles" not in missed(pd.concat([undecided, rows.assign(followed=True, verdict="matches")]))


@pytest.mark.slow
def test_stored_rows_get_the_same_score(rows, tmp_path):
    rows.to_csv(tmp_path / "rows.csv", index=False)
    assert measured(stored([tmp_path / "rows.csv"])) == pytest.approx(measured(rows), nan_ok=True)


def test_automatic_cases_list_no_levels_but_those_of_a_sequence():
    for case in (draw(0, index, auto=True) for index in range(4)):
        levels = case.study.levels
        assert case.study.samples is None
        assert (levels.eps, levels.n) == (None, None) or case.families["level"] == "joint"
