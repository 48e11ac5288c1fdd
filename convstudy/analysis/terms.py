"""The bound term by term: the error that each varied key alone causes, and the verdict that follows from them.

Along a sequence such as radius = N and ε = N⁻³, r1 falls like a Gaussian and r2 + r3 like a power. Their sum has no one
slope at affordable N. So each term is fitted as a study of its own key, on the same paths.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from convstudy.analysis.measures import measure_of
from convstudy.analysis.record import Record, Row
from convstudy.analysis.sentences import OUR_BOUND, digits_of
from convstudy.analysis.verdicts import INCONCLUSIVE
from convstudy.model.levels import GRID_KEYS
from convstudy.sampling.level_keys import KEYS

_LEVEL_KEYS = [key for key in KEYS if key not in GRID_KEYS]
_OWN_COLUMNS = ["error", "ci_low", "ci_high", "bound", "constant", "total_error", "total_ci_low", "total_ci_high"]
_OWN_COLUMNS += ["total_bound", "exact", "step_error", "step_ci_low", "step_ci_high", "order", "in_fit", "flag"]
_OWN_COLUMNS += ["step_flag"]
TERM_COLUMNS = ["term", "key", "level", *_LEVEL_KEYS, "dim", "p", *_OWN_COLUMNS]
_NEGLIGIBLE = 0.01  # a term with a smaller share of the error does not shape its rate
_OUTCOMES = {
    "matches": "matches {} term by term",
    "faster": "falls faster than {}",
    "slower": "falls more slowly than {}",
    INCONCLUSIVE: "is inconclusive against {}",
}


def only_key(record: Record) -> list[str]:
    """The key in which the levels differ from the reference, if there is just one and no grid."""
    reference, coarsest = record["columns"][0], record["columns"][record["level_columns"][0]]
    keys = [key for key in _LEVEL_KEYS if not math.isnan(reference[key]) and coarsest[key] != reference[key]]
    if "n" in keys and not math.isnan(reference["eps"]):  # n only numbers the levels
        keys.remove("n")
    return keys if len(keys) == 1 and "grid" not in record else []


@dataclass(frozen=True, eq=False)
class Term:
    """One term for one p: its rows in terms.csv and its row in term_rates.csv.

    It `is_negligible` if it is too small at the finest levels to shape the study's error.
    """

    name: str
    errors: pd.DataFrame
    rates: Row
    is_negligible: bool

    @classmethod
    def of(cls, key: str, errors: pd.DataFrame, rates: Row, whole: pd.DataFrame) -> "Term":
        """From the `errors` and `rates` of the study of this key alone, and the errors of the `whole` study."""
        name, errors, whole = KEYS[key].term, errors.reset_index(), whole.reset_index()
        own = errors.assign(bound=errors.band_bound, total_bound=errors[list(KEYS[key].terms)].sum(axis=1))
        rows = pd.concat([whole[["level", *_LEVEL_KEYS, "dim", "p"]], own[_OWN_COLUMNS]], axis=1)
        # An error that cannot be measured may be too low, so the bound must be small as well.
        small = (errors.ci_high <= _NEGLIGIBLE * whole.error) & (
            (errors.flag == "") | (errors.band_bound <= _NEGLIGIBLE * whole.band_bound)
        )
        is_negligible = len(whole) > 1 and bool(small[1:].tail(2).all())
        return cls(name, rows.assign(term=name, key=key)[TERM_COLUMNS], {"term": name} | rates, is_negligible)

    @property
    def _is_passed_over(self) -> bool:
        return self.is_negligible and self.rates["verdict"] == INCONCLUSIVE

    @property
    def counts(self) -> bool:
        """Whether it bears on the study's verdict. A key that is coarse but never refined has no rate to judge."""
        return not self._is_passed_over and self.errors[self.rates["against"]].nunique() > 1

    def __str__(self) -> str:
        rate, theory, noun = self.rates["rate"], self.rates["theory_rate"], KEYS[self.rates["against"]].noun
        if self._is_passed_over:
            return f"{self.name} is negligible at the finest levels"
        if math.isnan(rate):
            return f"{self.name} has no rate"
        digits = digits_of(self.rates["ci_low"], self.rates["ci_high"])
        expected = "" if math.isnan(theory) else f" (theory {theory:.{digits}f})"
        return f"{self.name} has the rate {rate:.{digits}f} against {noun}{expected}"


def leading(terms: Sequence[Term], against: str) -> Row:
    """The `dominant` term, whose error is the largest at the finest level, and the level from which it is."""
    sizes = _sizes(terms)
    if not sizes.size or np.isnan(sizes[:, -1]).any() or not sizes[:, -1].any():
        return {"dominant": "", "dominant_from": math.nan}
    largest = np.where(np.isnan(sizes).any(axis=0), -1, sizes.argmax(axis=0))
    term, first = terms[largest[-1]], np.flatnonzero(largest != largest[-1]).max(initial=-1) + 1
    return {"dominant": term.name, "dominant_from": float(term.errors[against].iloc[first])}


def _sizes(terms: Sequence[Term]) -> np.ndarray:
    """Each term's errors by level, against the limit where that is known. NaN where they cannot be measured."""
    rows = []
    for term in terms:
        known = term.errors.flag.isin(["", "zero", "round-off"]) | term.is_negligible
        rows.append(term.errors.total_error.fillna(term.errors.error).where(known))
    return np.array(rows, dtype=float)


def judged_by_terms(terms: Sequence[Term], record: Record, notes: Sequence[str]) -> Row:
    """The entries of a study's row of rates that follow from its terms. `notes` are those on the sum's own fit.

    One slower term makes it slower, and one open term leaves it open. Otherwise the term whose bound falls the most
    slowly decides, since it leads in the limit.
    """
    counted = [term for term in terms if term.counts]
    words = [term.rates["verdict"] for term in counted] or [INCONCLUSIVE]
    slowest = max(counted or terms, key=_last_fall)
    word = next((word for word in ("slower", INCONCLUSIVE) if word in words), slowest.rates["verdict"])

    subject, against = measure_of(record).subject(slowest.rates["p"]), record["against"]
    bound = OUR_BOUND if slowest.rates["p"] > 2 else "the bound"
    outcome = _OUTCOMES[word].format("the expected rates" if record["by_scaling"] else bound)
    summary = f"For {subject} the error {outcome}: {', '.join(map(str, terms[:-1]))}, and {terms[-1]}."
    if (lead := leading(terms, against))["dominant"]:
        summary += f" {lead['dominant']} dominates from {KEYS[against].symbol} = {lead['dominant_from']:g} on"
        summary += "." if lead["dominant"] == slowest.name else f", but {slowest.name} falls more slowly."
    reasons = [f"{term.name}: {term.rates['reason']}" for term in counted if term.rates["verdict"] == word != "matches"]
    remarks = [f"{term.name}: {term.rates['note']}" for term in counted if term.rates["note"]]
    reason = " ".join(reason for reason in reasons if not reason.endswith(": "))
    return {"verdict": word, "summary": summary, "reason": reason, "note": " ".join([*notes, *remarks]).strip()}


def _last_fall(term: Term) -> float:
    """The factor by which a term's bound changes over the last step."""
    before, last = term.errors.total_bound.iloc[-2:]
    return last / before if before > 0 else 0.0
