"""Building a result's tables of errors, rates, terms and local slopes. docs/glossary.md describes their columns."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from convstudy.analysis.bootstrap import Bootstrap
from convstudy.analysis.extrapolation import Extrapolation
from convstudy.analysis.measurement import Measurement, measure_levels
from convstudy.analysis.measures import POINT, measure_of
from convstudy.analysis.pathwise import point_columns
from convstudy.analysis.rates import Fit, FitOptions, fit_rate, mesh_dependence
from convstudy.analysis.record import Record, Row, has_exact_solution, has_finer_levels, term_records
from convstudy.analysis.sentences import summary
from convstudy.analysis.slopes import bound_slopes, slope
from convstudy.analysis.terms import TERM_COLUMNS, Term, judged_by_terms, leading, only_key
from convstudy.analysis.verdicts import INCONCLUSIVE, Judge, Verdict
from convstudy.analysis.wrong_limit import wrong_limit
from convstudy.model.levels import GRID_KEYS, Level
from convstudy.phrases import level_numbers, percentage
from convstudy.sampling.level_keys import KEYS
from convstudy.storage.batches import Batch

_MOST_WIDENING = 100.0  # of the ratio of an interval's ends. A total error with a wider interval says nothing
_LEAST_GROWTH = 0.01  # of the work over the fitted levels. With less, no rate is fitted against it
_SLOPE_COLUMNS = ["p", "level", "next_level", "abscissa", "slope", "ci_low", "ci_high", "theory_slope"]

Adviser = Callable[[dict[float, list[Judge]]], dict[float, tuple[str, str]]]
"""From the rates without a verdict at each p, the sentence and the command that would settle them."""


def tabulate(
    record: Record, paths: Batch, pilot: Batch | None, seed: int, fit: FitOptions, advise: Adviser
) -> dict[str, pd.DataFrame]:
    """The tables "errors", "points", "rates", "slopes", "terms" and "term_rates"."""
    with threadpool_limits(1):  # so that the last digits do not depend on the number of threads
        bootstrap = Bootstrap(paths["weight"], seed)
        found = wrong_limit(record, paths, bootstrap)

        def fitted(record: Record, index: int) -> _Fitted:
            measured = measure_levels(record, paths, pilot, index, bootstrap)
            judge, points = Judge(measured, fit_rate(measured, fit), fit.tolerance), _points(measured, paths)
            return _Fitted(judge, judge.verdict.given(found), points, _errors(measured, judge.fit, points))

        of_terms = term_records(record)
        by_p = [_Answer(fitted(record, k), [fitted(each, k) for each in of_terms]) for k in range(len(record["p"]))]
        advice = advise({each.rates["p"]: each.open_rates for each in by_p if each.rates["verdict"] == INCONCLUSIVE})
        slopes = [row for each in by_p for row in _slopes(each.whole.judge.measured)]
    terms = [term.errors for each in by_p for term in each.terms]
    term_rates = [term.rates | each.lead | {"negligible": term.is_negligible} for each in by_p for term in each.terms]
    return {
        "errors": pd.concat([each.whole.errors for each in by_p], ignore_index=True),
        "points": pd.concat([each.whole.points for each in by_p], ignore_index=True),
        "rates": pd.DataFrame([each.advised(*advice.get(each.rates["p"], ("", ""))) for each in by_p]),
        "slopes": pd.DataFrame(slopes, columns=_SLOPE_COLUMNS, dtype=None if slopes else float),
        "terms": pd.concat(terms, ignore_index=True) if terms else pd.DataFrame(columns=TERM_COLUMNS),
        "term_rates": pd.DataFrame(term_rates, columns=["term", *by_p[0].rates, "negligible"]),
    }


@dataclass(frozen=True, eq=False)
class _Fitted:
    """One p of a study, or of one of its terms, with its rows in the tables."""

    judge: Judge
    verdict: Verdict
    points: pd.DataFrame
    errors: pd.DataFrame

    @cached_property
    def rates(self) -> Row:
        return _rate(self.judge.measured, self.judge.fit, self.verdict, self.errors)


@dataclass(frozen=True, eq=False)
class _Answer:
    """One p of a study: the fit of its `whole` error and, if several keys vary, those of its `parts`."""

    whole: _Fitted
    parts: list[_Fitted]

    @cached_property
    def terms(self) -> list[Term]:
        """If only one key varies, the whole error is that key's term."""
        by_key = {part.rates["against"]: part for part in self.parts}
        by_key = by_key or dict.fromkeys(only_key(self.whole.judge.measured.record), self.whole)
        return [Term.of(key, part.errors, part.rates, self.whole.errors) for key, part in by_key.items()]

    @cached_property
    def lead(self) -> Row:
        return leading(self.terms, self.whole.rates["against"])

    @cached_property
    def rates(self) -> Row:
        measured, fit, row = self.whole.judge.measured, self.whole.judge.fit, self.whole.rates | self.lead
        if self.parts:
            row |= judged_by_terms(self.terms, measured.record, [fit.obstacle, *fit.notes])
        # If the errors depend on the mesh they may be wrong, which qualifies any verdict.
        return row | {"reason": " ".join([*mesh_dependence(measured, fit.used), row["reason"]]).strip()}

    @property
    def open_rates(self) -> list[Judge]:
        """The rates that bear on the verdict, and have none."""
        judged = [self.whole]
        if self.parts:
            judged = [part for part, term in zip(self.parts, self.terms, strict=True) if term.counts]
        return [each.judge for each in judged if each.judge.verdict.is_open]

    def advised(self, sentence: str, command: str) -> Row:
        """Its row of the rates, with this advice."""
        reason, note = f"{self.rates['reason']} {sentence}", f"{self.rates['note']} {sentence} {command}"
        return self.rates | {"reason": reason.strip(), "note": note.strip(), "command": command}


def _points(measured: Measurement, paths: Batch) -> pd.DataFrame:
    """A row for each level and observed point."""
    record, index, errors, steps = measured.record, measured.index, measured.to_reference, measured.to_finer
    p, count, measure = record["p"][index], len(record["t"]), measure_of(record)
    bounds = pd.DataFrame([row for row in record["bounds"] if row["p"] == p])

    def by_level(*names: str) -> dict[str, np.ndarray]:
        return {name: np.repeat(values.to_numpy(), count) for name, values in bounds.reindex(columns=names).items()}

    band_bound, reference = by_level("band_bound")["band_bound"], record["columns"][0]
    return pd.DataFrame(
        {
            **by_level("level", "eps", "n", "radius"),
            "dim": record["dim"],
            "p": float(p),
            **point_columns(record, np.tile(np.arange(count), len(bounds))),
            "error": errors.value.ravel(),
            "ci_low": errors.low.ravel(),
            "ci_high": errors.high.ravel(),
            "step_error": steps.value.ravel(),
            **by_level("r1", "r2", "r3", "bound", "band_bound"),
            "exact": np.ravel(record["exact"][index]),
            "atoms": np.repeat(paths["atoms"].mean(axis=0)[record["level_columns"]], count),
            "samples": len(paths["path"]),
            "estimator": record["estimator"],
            **{f"reference_{key}": reference[key] for key in KEYS if key not in GRID_KEYS},
            **by_level(*(key for key in KEYS if key not in GRID_KEYS)),
            **by_level(*(term for key in KEYS if key not in GRID_KEYS for term in KEYS[key].terms)),
            **by_level("band_r1", "band_r2", "band_r3"),
            "mesh_error": measured.mesh_error.ravel(),
            "step_ci_low": steps.low.ravel(),
            "step_ci_high": steps.high.ravel(),
            "step_exact": np.ravel(record["step_exact"][index]),
            "constant": errors.value.ravel() / np.where(band_bound > 0, band_bound, np.nan),
            "tail_index": errors.tail_index.ravel(),
            "ess": errors.ess.ravel(),
            "max_share": errors.max_share.ravel(),
            "flag": errors.flag.ravel(),
            "step_flag": steps.flag.ravel(),
            **({} if measure is POINT else measure.keys),
            **({"sign": errors.sign.ravel(), "step_sign": steps.sign.ravel()} if measure.signed else {}),
            **by_level(*GRID_KEYS, "r_cells", "r_steps", "work"),
            **{f"reference_{key}": reference[key] for key in GRID_KEYS},
            **({"own_bound": p > 2} if max(record["p"]) > 2 and not record["by_scaling"] else {}),
        }
    )


def _errors(measured: Measurement, fit: Fit, points: pd.DataFrame) -> pd.DataFrame:
    """Each level's row of `points` at its worst point, with the fitted line and the total error."""
    record, coordinates, fitted = measured.record, np.array(measured.record["coordinates"]), math.nan
    if fit.used.any():
        height = np.log(measured.successive.value[fit.used]).mean()
        with np.errstate(over="ignore"):
            fitted = np.exp(height - fit.rate * (coordinates - coordinates[fit.used].mean()))
    rows = points.iloc[np.arange(len(coordinates)) * len(record["t"]) + measured.worst]
    rows = rows.assign(abscissa=record["abscissae"], in_fit=fit.used, fitted=fitted)
    rows["total_error"], rows["total_ci_low"], rows["total_ci_high"] = _total_errors(measured)
    with np.errstate(all="ignore"):
        logs = np.log(np.where(measured.flags == "", measured.successive.value, np.nan))
        order = -np.diff(logs, prepend=np.nan) / np.diff(coordinates, prepend=np.nan)
    return rows.assign(total_exact=measured.at_worst(record["total_exact"][measured.index]), order=order)


def _total_errors(measured: Measurement) -> np.ndarray:
    """Their values and intervals. NaN where the error itself is not reliable, or the limit is too far off to tell."""
    record, errors, steps, reliable = measured.record, measured.errors, measured.successive, measured.flags == ""
    if not record["extrapolations"]:
        return np.full(3, np.nan)
    extrapolation = Extrapolation(**record["extrapolations"][measured.index])
    total = extrapolation.total(errors.value, steps.value, reliable)
    low, _ = measured.bootstrap.interval(extrapolation.total(errors.resampled, steps.resampled, reliable, side=-1))
    _, high = measured.bootstrap.interval(extrapolation.total(errors.resampled, steps.resampled, reliable, side=1))
    with np.errstate(all="ignore"):
        widening = high / low / (errors.high / errors.low)
    known = np.isin(errors.flag, ["", "zero"]) & np.isfinite(total) & ~(widening > _MOST_WIDENING)
    if has_finer_levels(record):
        additive = np.array(extrapolation.bands)
        known &= measure_of(record).extrapolates(record, errors, additive, total, steps.sign[reliable])
    else:
        low, high = errors.low, errors.high
    return np.where(known, [total, low, high], np.nan)


def _rate(measured: Measurement, fit: Fit, verdict: Verdict, errors: pd.DataFrame) -> Row:
    """The row of one p in the table of rates."""
    record, theory = measured.record, measured.record["rates"][measured.index]
    notes = [] if verdict.wrong_limit else list(fit.notes)
    exact_rate, work_rate = math.nan, (math.nan,) * 3
    if fit.used.any():
        exact_rate = float(slope(np.array(record["coordinates"])[fit.used], errors.step_exact.to_numpy()[fit.used]))
        work = np.array([row.get("work", row["atoms"]) for row in record["bounds"] if row["p"] == theory["p"]])
        if (least := work[fit.used].min()) > 0 and work[fit.used].max() > (1 + _LEAST_GROWTH) * least:
            work_rate = measured.rate(np.log(np.maximum(work, least)), fit.used)
    if record["extrapolations"] and (missing := ((errors.flag == "") & errors.total_error.isna()).to_numpy()).any():
        notes.append(
            f"There is no total error at {level_numbers(missing)}: the reference lacks so much that it cannot be "
            "estimated, and it may be far above the error."
        )
    return {
        "dim": record["dim"],
        "p": float(theory["p"]),
        "against": record["against"],
        "law": record["law"],
        "rate": fit.rate,
        "ci_low": fit.low,
        "ci_high": fit.high,
        "theory_rate": fit.theory,
        "limit_rate": theory["limit_rate"],
        "sharp_rate": theory["sharp_rate"],
        "verdict": verdict.word,
        "note": " ".join([*notes, verdict.reason]).strip(),
        "exact_rate": exact_rate,
        "constant": errors.constant[errors.flag == ""].max(),
        "fit_levels": " ".join(map(str, errors.level[fit.used])),
        "summary": summary(record, theory["p"], fit, verdict),
        **({"wrong_limit": verdict.wrong_limit is not None} if "grid" in record else {}),
        **dict(zip(("work_rate", "work_ci_low", "work_ci_high"), work_rate, strict=True)),
        **measure_of(record).keys,
        "reason": verdict.reason,
        "command": "",
    }


def _slopes(measured: Measurement) -> list[tuple[float, ...]]:
    """The local slopes between neighbouring levels whose errors are reliable, each placed midway between the two."""
    record, index, reliable, rows = measured.record, measured.index, measured.flags == "", list[tuple[float, ...]]()
    coordinates, abscissae = np.array(record["coordinates"]), np.array(record["abscissae"])
    for level in np.flatnonzero(reliable[:-1] & reliable[1:]).tolist():
        pair = slice(level, level + 2)
        middle = math.sqrt(abscissae[pair].prod()) if record["law"] == "power" else abscissae[pair].mean()
        theory = bound_slopes(coordinates[pair], record["step_terms"][index][pair]).rate
        rate, low, high = measured.rate(coordinates, pair)
        rows.append((float(record["p"][index]), level + 1, level + 2, middle, rate, low, high, theory))
    return rows


def describe_scope(record: Record, errors: pd.DataFrame) -> str:
    """The sentence under the table of `errors` that names the reference, the limit, and what fixed keys leave out."""
    reference: dict[str, Any] = {key: value for key, value in record["columns"][0].items() if not math.isnan(value)}
    what = "the exact solution for the same atoms" if has_exact_solution(record) else "the reference"
    sentence = f"The errors are distances from {what}, at {Level(**reference)}"
    scope, p = record["scope"], record["p"][0]
    if "span" in record:
        sentence += f", integrated over {record['span']}"
    if "grid" in record and (cut := scope["fixed"][0])["share"] > 0:
        return f"{sentence}. The reference leaves out {percentage(cut['share'])} of {cut['of']}."
    if "grid" in record or not record["extrapolations"]:
        return f"{sentence}."
    sentence += ", and the total errors estimate those from the limit "
    sentence += " and ".join(f"{key} → {'∞' if KEYS[key].finer > 0 else 0}" for key in scope["varied"])
    reliable, kept = errors[(errors.p == p) & (errors.flag == "")], []
    for row in scope["fixed"]:
        kept.append(f"{row['key']}={reference[row['key']]:.6g}")
        if math.isnan(row["share"]):
            continue
        kept[-1] += f", which leaves out {percentage(row['share'])} of {row['of']}"
        # Feedback enlarges an old difference far more than a recent one, so its factor does not carry over.
        if len(reliable) and (record["additive"] or "past" not in scope["varied"]):
            log_ratio = row["log_norm"] - record["extrapolations"][0]["bands"][reliable.level.iloc[-1] - 1]
            if 0 < log_ratio < 700:
                size = float(f"{reliable.error.iloc[-1] * math.exp(min(p, 1) * log_ratio):.1g}")
                subject = measure_of(record).subject(p)
                kept[-1] += f" (roughly {size:g} for {subject}, more than the finest level's error)"
    return f"{sentence}; both keep {', and '.join(kept)}." if kept else f"{sentence}."
