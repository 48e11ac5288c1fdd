"""What a study's errors cover: the way on from the reference to the limit, and what its fixed keys leave out."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from convstudy.model.arrays import Floats
from convstudy.model.levels import FINER, Level, limit_of
from convstudy.sampling.defaults import keys
from convstudy.study.design import Design
from convstudy.study.extrapolation import Extrapolation
from convstudy.study.text import percentage
from convstudy.theory.additive import AdditiveErrors
from convstudy.theory.bounds import Bounds


@dataclass(frozen=True, eq=False)
class Scope:
    design: Design

    @property
    def varied(self) -> list[str]:
        return [key for key in keys(self.design.approximation) if self.design.ladder.varies(key)]

    @property
    def limit(self) -> Level:
        return limit_of(self.design.ladder.reference, self.varied)

    @cached_property
    def _models(self) -> list[AdditiveErrors]:
        pairs = zip(self.design.bounds, self.design.forecasters, strict=True)
        return [self._model(bounds, forecaster.place) for bounds, forecaster in pairs]

    def _model(self, bounds: Bounds, place: Floats) -> AdditiveErrors:
        design, times = self.design, self.design.observation.times
        t = float(times.min() if self.varied == ["past"] else times.max())
        return AdditiveErrors(bounds, design.ladder.columns, t or design.equation.horizon, place)

    def extrapolation(self, index: int) -> Extrapolation:
        """For the `index`-th p."""
        approximation, ladder, model = self.design.approximation, self.design.ladder, self._models[index]
        sigma, reference, cut = approximation.equation.sigma, ladder.reference, approximation.scheme.key
        rest, missing = model.log_norm(reference, self.limit), None
        if cut in self.varied and model.log_norm(reference, limit_of(reference, [cut])) >= rest - math.log(2):
            by_mean = not approximation.compensated and approximation.band_mean(reference) != 0

            def lacked(level: Level) -> float:
                return abs(approximation.band_mean(level)) if by_mean else approximation.band_moment(2.0, level)

            missing = [*map(lacked, ladder.levels)], [*map(lacked, ladder.partners)], lacked(reference)
        return Extrapolation(
            p=self.design.ps[index],
            steps=[model.log_norm(*pair) for pair in zip(ladder.levels, ladder.partners, strict=True)],
            bands=[model.log_norm(level, reference) for level in ladder.levels],
            totals=[model.log_norm(level, self.limit) for level in ladder.levels],
            rest=rest,
            missing=missing,
            lipschitz=0.0 if sigma.constant is not None else (sigma.lipschitz or 1.0) / model.typical_size,
        )

    def fixed(self) -> list[dict[str, Any]]:
        """For each fixed key, the share of the kernel or the jumps that it leaves out, and that part's norm.

        Both are taken at the place nearest to the edge.
        """
        design, places = self.design, self.design.observation.places
        approximation, reference = design.approximation, design.ladder.reference
        at_edge = places[approximation.region(reference).norm(places).argmax()]
        model = self._models[0] if len(places) == 1 else self._model(design.bounds[0], at_edge)
        rows = []
        for key in keys(approximation):
            if key in self.varied:
                continue
            limit, jumps = limit_of(reference, [key]), approximation.jumps
            if key == approximation.scheme.key:
                order = 2.0 if approximation.compensated or not approximation.equation.noise.sign else 1.0
                of = "the jumps' variance" if order == 2 else "the jumps' mean"
                share = approximation.band_moment(order, reference) / jumps.moment(
                    order, jumps.nothing, jumps.everything
                )
            else:
                of, share = "the kernel's mass", math.nan if key == "mesh" else model.lost_mass(reference, limit)
            log_norm = math.nan if key == "mesh" else model.log_norm(reference, limit)
            rows.append({"key": key, "share": share, "of": of, "log_norm": log_norm})
        return rows

    def within_domain(self) -> list[float]:
        """In a study of the past at a fixed radius, the share of each step's kernel mass that the domain holds."""
        ladder, model = self.design.ladder, self._models[0]
        if self.varied != ["past"]:
            return [1.0] * len(ladder.levels)
        return [model.held_mass(*pair) for pair in zip(ladder.levels, ladder.partners, strict=True)]


def describe_scope(record: dict[str, Any], levels: list[int], errors: list[float]) -> str:
    """One sentence, given the sound levels' numbers and errors for the first p."""
    reference = {key: value for key, value in record["columns"][0].items() if not math.isnan(value)}
    sentence = f"The errors are distances from the reference, at {Level(**reference)}"
    if "scope" not in record:
        return f"{sentence}."
    p = record["p"][0]
    sentence += ", and the total errors estimate those from the limit "
    sentence += " and ".join(f"{key} → {'∞' if FINER[key] > 0 else 0}" for key in record["scope"]["varied"])
    kept = []
    for row in record["scope"]["fixed"]:
        kept.append(f"{row['key']}={reference[row['key']]:.6g}")
        if row["key"] == "mesh" or math.isnan(row["share"]):
            continue
        kept[-1] += f", which leaves out {percentage(row['share'])} of {row['of']}"
        ratio = row["log_norm"] - record["extrapolations"][0]["bands"][levels[-1] - 1] if levels else math.nan
        # Feedback enlarges an old difference far more than a recent one, so its factor does not carry over.
        if 0 < ratio < 700 and (record["additive"] or "past" not in record["scope"]["varied"]):
            size = errors[-1] * math.exp(min(p, 1) * ratio)
            kept[-1] += f" (roughly {float(f'{size:.1g}'):g} for p = {p:g}, more than the finest level's error)"
    return f"{sentence}; both keep {', and '.join(kept)}." if kept else f"{sentence}."
