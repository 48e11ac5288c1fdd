"""Several studies, told apart by their labels, with their tables merged."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from convstudy.estimation.measures import POINT
from convstudy.model.level_keys import KEYS
from convstudy.refusal import InputError
from convstudy.report.labels import label_pieces
from convstudy.report.rounding import setting
from convstudy.storage.identity import dotted
from convstudy.study.loading import load
from convstudy.study.result import Result
from convstudy.study.sweep.result import SweepResult

Studies = Iterable[Result | SweepResult | str | Path] | Result | SweepResult | str | Path
# These mostly follow from other keys, so they label studies only when nothing else tells them apart.
_DERIVED = ("levels", "reference", "observe", "limits", "figure", "table", "name")


@dataclass(frozen=True)
class Sweep:
    """Results with, for each, its swept keys and a relative link to its own page ("" if it has none)."""

    results: list[Result]
    labels: list[dict[str, Any]]
    links: list[str]

    @cached_property
    def keys(self) -> list[str]:
        return list(dict.fromkeys(key for label in self.labels for key in label))

    @cached_property
    def errors(self) -> pd.DataFrame:
        return self._merged([result.errors for result in self.results], ["level", "p", "error", "ci_low", "ci_high"])

    @cached_property
    def rates(self) -> pd.DataFrame:
        return self._merged([result.rates for result in self.results], ["p", "rate", "ci_low", "ci_high", "verdict"])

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

    def title(self, study: int) -> str:
        """The labels of the study with this number, from 1."""
        return "".join(label_pieces(self.labels[study - 1] | self.automatic[study - 1])) or f"study {study}"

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


def gather(
    sources: Studies,
    labels: Iterable[Mapping[str, Any]] | None = None,
    out: Path | None = None,
) -> Sweep:
    """The sweep of these results or stored studies, with links as seen from the folder `out`."""
    items = list(sources) if isinstance(sources, Iterable) and not isinstance(sources, str) else [sources]
    results: list[Result] = []
    links, swept = list[str](), list[dict[str, Any]]()
    for item in items:
        is_folder = isinstance(item, str | os.PathLike)
        found = load(item) if isinstance(item, str | os.PathLike) else item
        if not hasattr(found, "errors"):
            raise InputError(
                f"A report is made of results or their folders, got {item if is_folder else type(item).__name__}. "
                "Pass what study.run() or sweep() gave."
            )
        results += found.results if isinstance(found, SweepResult) else [found]
        swept += found.labels if isinstance(found, SweepResult) else []
        link = _link(Path(str(item), "report.html").expanduser(), out) if out and is_folder else ""
        links += [link] * (len(results) - len(links))
    if labels is None and len(items) == 1 and swept:
        labels = swept
    if labels is None:
        return Sweep(results, _differences(results), links)
    given = list(labels)
    if len(given) != len(results) or not all(isinstance(label, Mapping) for label in given):
        raise InputError(f"labels must hold a dict for each of the {len(results)} studies, got {given!r}.")
    if any("study" in label for label in given):
        raise InputError("labels can't use the key 'study', which numbers the studies. Try 'name'.")
    return Sweep(
        results,
        [{key if isinstance(key, str) else str(key): _tidy(value) for key, value in label.items()} for label in given],
        links,
    )


def shared_name(results: Iterable[Result]) -> str:
    names = {result.name for result in results}
    return (names.pop() if len(names) == 1 else None) or ""


def _link(page: Path, out: Path) -> str:
    if not page.is_file() or not page.resolve().is_relative_to(out.resolve().parent):
        return ""
    return quote(Path(os.path.relpath(page.resolve(), out.resolve())).as_posix())


def keys_of(result: Result) -> dict[str, Any]:
    """Its dotted config, with the keys of its measure, and with p only if that has one."""
    config, measure = dotted(result.config), result.error_measure
    return {key: value for key, value in config.items() if key != "p" or measure.of_moments} | measure.keys


def _differences(results: list[Result]) -> list[dict[str, Any]]:
    """For each result, its values of the keys in which the configs differ."""
    flat = _with_named_functions(list(map(keys_of, results)))
    keys = dict.fromkeys(key for config in flat for key in config)
    differing = [key for key in keys if len({setting(config[key]) for config in flat if key in config}) > 1]
    chosen = [key for key in differing if key.split(".")[0] not in _DERIVED or key == "name"]

    def kinds(among: list[str]) -> int:
        return len({tuple(setting(config.get(key)) for key in among) for config in flat})

    # Add any key that tells more studies apart. It need not be in `differing`, since a config may omit a default.
    for key in sorted([*differing, *keys], key=lambda key: key.split(".")[0] in _DERIVED):
        if kinds([*chosen, key]) > kinds(chosen):
            chosen.append(key)
    return [{key: _tidy(config.get(key)) for key in chosen} for config in flat]


def _with_named_functions(configs: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """A Python object goes by its name, and a number if another has that name too, and not by its fingerprint."""
    seen: dict[tuple[str, str], list[str]] = {}
    for config in configs:
        for key in [key.removesuffix(".fingerprint") for key in config if key.endswith(".fingerprint")]:
            name, fingerprint, _ = (config.pop(f"{key}.{part}") for part in ("python", "fingerprint", "repeatable"))
            namesakes = seen.setdefault((key, name), [])
            if fingerprint not in namesakes:
                namesakes.append(fingerprint)
            config[key] = f"{name} {namesakes.index(fingerprint) + 1}" if fingerprint != namesakes[0] else name
    return configs


def _tidy(value: Any) -> Any:
    """A plain value, without the last digits that a range of floats leaves."""
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    return float(f"{value:.15g}") if isinstance(value, float) else value


def _cell(value: Any) -> Any:
    return value if value is None or isinstance(value, str | int | float) else setting(value)
