"""Gathering the studies of a merged report from results or folders, and finding the labels that tell them apart."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

from convstudy.formulas.rounding import setting
from convstudy.refusal import InputError
from convstudy.storage.identity import dotted
from convstudy.study.loading import load
from convstudy.study.result import Result
from convstudy.study.sweep.result import SweepResult
from convstudy.study.sweep.stacked import Sweep

Studies = Iterable[Result | SweepResult | str | Path] | Result | SweepResult | str | Path
# These mostly follow from other keys, so they label studies only when nothing else tells them apart.
_DERIVED = ("levels", "reference", "observe", "limits", "figure", "table", "name")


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
    return Sweep.of(results, _differences(results) if labels is None else labels, links)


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
    return [{key: config.get(key) for key in chosen} for config in flat]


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
