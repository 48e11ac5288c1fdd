"""Solving levels whose affine drift and reaction are a change of the damping and the free term.

Each level has its own drift, and so its own equation of jumps alone. Where the drift factors out, levels with similar
drifts share one such equation, and with it the kernel's values. Each then gets the rest of its drift afterwards.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from convstudy.model.affine_terms import AffineTerms
from convstudy.model.levels import Level
from convstudy.model.span import Span
from convstudy.numerics.arrays import Bools, Floats, Ints
from convstudy.run.coupling import Antithetic, Coupled, Solved, Values
from convstudy.run.integrator import Integrator
from convstudy.sampling.poisson import MarkedAtoms
from convstudy.solver.problem import Links

if TYPE_CHECKING:
    from convstudy.run.work import Work

# Levels that share a kernel grow by factors that differ by at most e^_E_FOLDS. Their differences lose that much.
_E_FOLDS = 6.0


@dataclass(frozen=True, eq=False)
class _Group:
    """The `columns` that are solved with one `drift`, from one `start`. They are the `own` columns of a `work`."""

    drift: float
    start: float
    columns: list[int]
    own: list[int]
    work: "Work"


class DampingIntegrator(Integrator):
    """Solves equations of jumps alone, for an approximation that has `affine_terms`."""

    @property
    def applies(self) -> bool:
        return self.work.approximation.affine_terms is not None

    def coupling(
        self, levels: Sequence[Level], t: Floats, x: Floats, antithetics: Sequence[Antithetic], span: Span | None
    ) -> Coupled:
        return _DampedCoupling(replace(self.work, levels=levels, antithetics=antithetics), t, x, span)

    @property
    def seconds(self) -> float:
        from convstudy.run.timing import seconds_beyond_drawing

        return sum(seconds_beyond_drawing(group.work) for group in self._groups)

    @property
    def path_bytes(self) -> float:
        return 80.0 * len(self.work.columns) * len(self.work.points)

    @property
    def worker_bytes(self) -> float:
        return max(group.work.worker_bytes for group in self._groups)

    @cached_property
    def _groups(self) -> list[_Group]:
        return _groups(self.work)


def _terms(work: "Work") -> AffineTerms:
    assert work.approximation.affine_terms is not None
    return work.approximation.affine_terms


def _groups(work: "Work") -> list[_Group]:
    """The group with the reference comes first. A level's group does not depend on which other levels there are."""
    terms, problem, count = _terms(work), work.problem, len(work.levels)
    members = defaultdict[tuple[float, float], list[int]](list)
    for column, level in enumerate(work.columns):
        drift = work.approximation.drift(level)
        if terms.drift_factors_out:
            scale = terms.sigma.slope * (problem.equation.horizon - level.start_time) / _E_FOLDS
            drift = round(drift * scale) / scale if scale else 0.0
        members[drift, level.start_time].append(column)

    groups = []
    for (drift, start), columns in members.items():
        levels = [work.levels[column] for column in columns if column < count]
        paths = [work.antithetics[column - count] for column in columns if column >= count]
        kept = [level for level in dict.fromkeys(path.kept for path in paths) if level not in levels]
        own = [*range(len(levels)), *range(len(levels) + len(kept), len(columns) + len(kept))]
        plain = replace(problem, equation=terms.absorbed(drift, start))
        part = replace(work, problem=plain, levels=levels + kept, antithetics=paths)
        groups.append(_Group(drift, start, columns, own, part))
    return groups


class _DampedCoupling(Coupled):
    """With V the solution of its group's equation, a level has Y = V + w·σ(V), for the gain w of its further drift."""

    def __init__(self, work: "Work", t: Floats, x: Floats, span: Span | None) -> None:
        super().__init__(work.approximation, work.columns, t, x, work.problem.seed)
        self._counted, self._terms, self._groups = len(work.levels), _terms(work), _groups(work)
        self._couplings = [group.work.coupling(t, x, span) for group in self._groups]
        self._drifts = np.array([work.approximation.drift(level) for level in work.columns])
        self._gaps = np.array([work.approximation.drift_gap(work.levels[0], level) for level in work.columns])

    @property
    def precision(self) -> float:
        return max(coupling.precision for coupling in self._couplings)

    @np.errstate(over="ignore", invalid="ignore")
    def values(self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None) -> Values:
        y, uncertainty = np.empty((2, len(paths), len(self._columns), len(self._t)))
        for group, coupling in zip(self._groups, self._couplings, strict=True):
            own, linked = self._atoms_of(group, atoms, links, self._t)
            found, gain = coupling.values(own, paths, linked), self._gain(group, self._drifts - group.drift, self._t)
            y[:, group.columns] = self._gained(found.y[:, group.own], gain)
            uncertainty[:, group.columns] = found.uncertainty[:, group.own] * (1 + self._terms.sigma.slope * gain)
        return Values(y, uncertainty + 1e-14 * np.abs(y))

    @np.errstate(over="ignore", invalid="ignore")
    def solve(
        self, atoms: MarkedAtoms, paths: Ints, links: Links | None = None, places: Floats | None = None
    ) -> Solved:
        """In the reference's group, Y − Y_level = (1 + slope·w)·(V − V_level + σ(V)·w′), for the gain w′ of the gap."""
        t, sigma = self._t if places is None else self._t.repeat(places.shape[1]), self._terms.sigma
        differences, uncertainty = np.empty((2, len(paths), len(self._columns), len(t)))
        for group, coupling in zip(self._groups, self._couplings, strict=True):
            own, linked = self._atoms_of(group, atoms, links, t)
            found, gain = coupling.solve(own, paths, linked, places), self._gain(group, self._drifts - group.drift, t)
            v, factor = found.reference[:, None], 1 + sigma.slope * gain
            apart, errors = (np.hstack([0 * v, it])[:, group.own] for it in (found.differences, found.uncertainty))
            if group is self._groups[0]:
                reference, first, of_gap = self._gained(v, gain[:1]), found, self._gain(group, self._gaps, t)
                differences[:, group.columns] = factor * (apart + sigma(v) * of_gap)
                rounded = factor * np.abs(of_gap) * (np.abs(sigma.slope * v) + abs(sigma.intercept))
            else:
                differences[:, group.columns] = reference - self._gained(v - apart, gain)
                rounded = np.abs(reference) + factor * np.abs(v)
            uncertainty[:, group.columns] = factor * errors + self.precision * rounded
        return Solved(reference[:, 0], differences[:, 1:], uncertainty[:, 1:], first.notes, first.missed)

    def _gain(self, group: _Group, drifts: Floats, t: Floats) -> Floats:
        """The gain of each column's entry in `drifts`, (columns, m). It is 0 where a group has a single drift."""
        if not self._terms.drift_factors_out:
            return np.zeros((len(group.columns), len(t)))
        return self._terms.gain(drifts[group.columns, None], np.maximum(t - group.start, 0.0))

    def _gained(self, v: Floats, gain: Floats) -> Floats:
        return v + gain * self._terms.sigma(v) if gain.any() else v

    def _atoms_of(
        self, group: _Group, atoms: MarkedAtoms, links: Links | None, t: Floats
    ) -> tuple[MarkedAtoms, Links | None]:
        """The atoms that a group's levels have, and the links with its kernel's values. t has each point's time."""
        if links is not None:
            rate = self._equation.kernel.decay_rate - group.work.problem.equation.kernel.decay_rate
            ends = np.append(atoms.t, t[::-1])[links.target]  # the target −1 − k is the point k
            links = replace(links, value=links.value * np.exp(rate * (ends - atoms.t[links.source])))
        return (
            (atoms, links)
            if 0 in group.columns
            else _some(atoms, links, np.asarray(self.members(atoms)[:, group.columns].any(axis=1)))
        )


def _some(atoms: MarkedAtoms, links: Links | None, kept: Bools) -> tuple[MarkedAtoms, Links | None]:
    before = np.append(0, np.cumsum(kept))
    some = MarkedAtoms(before[atoms.start], *(values[kept] for name, values in vars(atoms).items() if name != "start"))
    if links is None:
        return some, None
    to_point, target = links.target < 0, np.maximum(links.target, 0)
    used = kept[links.source] & (to_point | kept[target])
    target = np.where(to_point, links.target, before[target])
    return some, Links(target[used], before[links.source[used]], links.value[used])
