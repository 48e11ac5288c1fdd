"""The tables of several studies stacked into one, with each study's number and labels in the first columns."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from convstudy.analysis.measures import POINT
from convstudy.analysis.terms import TERM_COLUMNS
from convstudy.formulas.rounding import setting
from convstudy.refusal import InputError
from convstudy.sampling.level_keys import KEYS
from convstudy.study.result import Result

_RATE_COLUMNS = ["p", "rate", "ci_low", "ci_high", "verdict"]


@dataclass(frozen=True)
class Sweep:
    """Results with, for each, its swept keys and a relative link to its own page ("" if it has none)."""

    results: list[Result]
    labels: list[dict[str, Any]]
    links: list[str]

    @classmethod
    def of(cls, results: list[Result], labels: Iterable[Mapping[str, Any]], links: list[str] | None = None) -> "Sweep":
        """From labels as a user gives them."""
        given = list(labels)
        if len(given) != len(results) or not all(isinstance(label, Mapping) for label in given):
            raise InputError(f"labels must hold a dict for each of the {len(results)} studies, got {given!r}.")
        if any("study" in label for label in given):
            raise InputError("labels can't use the key 'study', which numbers the studies. Try 'name'.")
        tidied = [{key if isinstance(key, str) else str(key): _tidy(own[key]) for key in own} for own in given]
        return cls(results, tidied, links or [""] * len(results))

    @cached_property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for label in self.labels for key in label))

    @cached_property
    def errors(self) -> pd.DataFrame:
        return self._merged([result.errors for result in self.results], ["level", "p", "error", "ci_low", "ci_high"])

    @cached_property
    def rates(self) -> pd.DataFrame:
        return self._merged([result.rates for result in self.results], _RATE_COLUMNS)

    @cached_property
    def terms(self) -> pd.DataFrame:
        return self._merged([result.terms for result in self.results], TERM_COLUMNS)

    @cached_property
    def term_rates(self) -> pd.DataFrame:
        return self._merged([result.term_rates for result in self.results], ["term", *_RATE_COLUMNS])

    @cached_property
    def judged_rates(self) -> pd.DataFrame:
        return self._merged([result.judged_rates for result in self.results], ["term", *_RATE_COLUMNS])

    @property
    def of_moments(self) -> bool:
        """Whether every error has a p."""
        return all(result.error_measure.of_moments for result in self.results)

    def values(self, study: int, p: float) -> dict[str, Any]:
        """The labels of a study's error for one p.

        If the errors are not all moments, "p" holds the measure's name, such as "median", and the keys that define the
        measure are left out.
        """
        measure = self.results[study - 1].error_measure
        said = {} if self.of_moments else measure.keys
        labels = {key: value for key, value in self.labels[study - 1].items() if (key, value) not in said.items()}
        return labels | {"p": p if self.of_moments or measure is POINT else measure.label(p)}

    def measures(self, rows: pd.DataFrame) -> list[str]:
        """For each row of a merged table, a text such as "p = 1.5" or "median"."""
        return [self.results[k - 1].error_measure.label(p) for k, p in zip(rows["study"], rows["p"], strict=True)]

    def for_readers(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows with an empty p for errors that are no moments. Rows without a `study` are the first study's."""
        if self.of_moments or "p" not in rows:
            return rows
        studies = rows["study"] if "study" in rows else [1] * len(rows)
        return rows.assign(p=rows["p"].where([self.results[k - 1].error_measure.of_moments for k in studies]))

    @cached_property
    def automatic(self) -> list[dict[str, float]]:
        """For each study, the level keys that it holds fixed, if the studies differ in one that is not swept."""
        fixed = [
            {
                f"levels.{key}": float(errors[key].iloc[0])
                for key in KEYS
                if errors[key].nunique() == 1 and key != against
            }
            for errors, against in ((result.errors, result.rates["against"].iloc[0]) for result in self.results)
        ]
        typed = {(study, key) for study, label in enumerate(self.labels) for key in label if label[key] != "auto"}
        keys = dict.fromkeys(key for own in fixed for key in own)
        differing = [key for key in keys if len({own[key] for own in fixed if key in own}) > 1]
        return [
            {key: own[key] for key in differing if key in own and (study, key) not in typed}
            for study, own in enumerate(fixed)
        ]

    def _merged(self, frames: list[pd.DataFrame], least: list[str]) -> pd.DataFrame:
        """The frames stacked, after the study's number and its labels. A column such as `dim` is its own label."""
        rows = [
            {"study": study} | {key: _cell(label.get(key)) for key in self.keys} | row
            for study, (frame, label) in enumerate(zip(frames, self.labels, strict=True), start=1)
            for row in frame.to_dict("records")
        ]
        widest = max(frames, key=lambda frame: frame.shape[1]).columns if frames else least
        columns = dict.fromkeys(["study", *self.keys, *widest, *(key for frame in frames for key in frame)])
        return pd.DataFrame(rows, columns=list(columns))


def _tidy(value: Any) -> Any:
    """A plain value, without the last digits that a range of floats leaves."""
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return float(f"{value:.15g}") if isinstance(value, float) else value


def _cell(value: Any) -> Any:
    return value if value is None or isinstance(value, str | int | float) else setting(value)
