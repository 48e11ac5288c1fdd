"""What each key of a level (eps, n, radius, mesh, past, cells, steps) means to the rest of the package.

Each has a `LevelKey` in `KEYS`. It says which way the key gets finer, by which law the error then falls, what its
default is, which atoms a level has, and which terms of the error bound belong to it.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Bools, Floats
from convstudy.refusal import Inadmissible, InputError
from convstudy.sampling import field_costs
from convstudy.sampling.reaction_nodes import node_cost

if TYPE_CHECKING:
    from convstudy.sampling.approximation import Approximation

# Jumps per path at which a study of 2,000 paths takes seconds.
_ATOMS = 1400
# Nodes per path for a mesh that nothing else constrains, and for one that a strong drift calls for.
_NODES, _MOST_NODES = 5000, 150_000
_PROGRESSION = range(24)


@dataclass(frozen=True)
class Needs:
    """What a default must serve: the observed `times` and places up to `extent` from the origin.

    A stationary solution forgets its start at `rate`. `resolves` says whether a level's mesh is fine enough.
    """

    extent: float
    times: Floats
    rate: float | None
    resolves: Callable[[Level], bool]


@dataclass(frozen=True)
class Law:
    """error ≈ C·e^(−rate·coordinate): a "power", "exponential" or "gaussian" of the key `against`.

    A radius counts from `origin`, the farthest observed place.
    """

    name: str
    against: str
    origin: float = 0.0
    shift: float = 1.0

    def abscissa(self, value: float) -> float:
        return value - self.origin

    def position(self, value: float) -> float:
        """The scale on which a step is a shift. It grows as levels get finer."""
        abscissa = self.abscissa(value)
        return KEYS[self.against].finer * math.log(abscissa) if self.name == "power" else abscissa

    def coordinate(self, value: float) -> float:
        return self.position(value) ** 2 if self.name == "gaussian" else self.position(value)

    def advance(self, value: float, step: float) -> float:
        if self.name == "power":
            return self.origin + self.abscissa(value) * math.exp(KEYS[self.against].finer * step)
        return value + step

    def step(self, steps: Sequence[float]) -> float:
        """The step from the finest level to the reference, given those between the levels. Its cost caps it."""
        if self.name != "power":
            return min(steps, default=self.shift)
        usual, longest = map(math.log, KEYS[self.against].ratios)
        return min(*steps, longest) if steps else usual


class LevelKey(ABC):
    """A field of `Level` and `Levels`."""

    name: ClassVar[str]
    finer: ClassVar[int]
    """The sign of a change that makes a level finer."""
    symbol: ClassVar[str]
    noun: ClassVar[str]
    axis: ClassVar[str]
    """What it is called in a table, in a sentence and on an axis."""
    tex: ClassVar[str] = ""
    """Its symbol in LaTeX, unless that is a word."""
    terms: ClassVar[dict[str, str]]
    """The columns of its terms in the bound, with their labels. `Bounds` has their formulas."""
    unused: ClassVar[str] = ""
    """What to say if it is given where it does not apply."""
    ratios: ClassVar[tuple[float, float]] = 2, 4
    """Under a power law, the reference's ratio to a single level, and its largest to the finest of several."""

    @property
    def term(self) -> str:
        """The name of its part of the bound in terms.csv, such as r2+r3."""
        return "+".join(self.terms)

    def applies(self, setting: Approximation) -> bool:
        return True

    def refusal(self, setting: Approximation, group: str) -> InputError:
        """For a value in `group`, "levels" or "reference", where it does not apply."""
        return InputError(f"{group}.{self.name} would have no effect. {self.unused}")

    def law(self, setting: Approximation, extent: float) -> Law:
        """How the error falls if it varies alone."""
        return Law("power", self.name)

    @abstractmethod
    def default(self, setting: Approximation, level: Level, needs: Needs) -> float:
        """Its value if it is held fixed. That depends on the equation alone, never on timing or the machine."""

    def refinements(self, setting: Approximation, level: Level, needs: Needs) -> list[float]:
        """Ever finer values than the level's, among which `simulate` chooses."""
        return []

    def selector(self, setting: Approximation, levels: Sequence[Level]) -> Callable[[Any], Bools] | None:
        """Tells from the marked atoms which levels have each, (n, L). None if this key takes no atom from any."""
        return None


class Cut(LevelKey):
    """The key by which a scheme keeps finitely many jumps."""

    terms: ClassVar = {"r2": "r₂, small jumps", "r3": "r₃, their mean"}

    def applies(self, setting: Approximation) -> bool:
        return setting.cut.name == self.name

    def default(self, setting: Approximation, level: Level, needs: Needs) -> float:
        values = self._candidates(setting, level)
        return next((value for value in values if self._affordable(setting, level, value)), values[-1])

    def selector(self, setting: Approximation, levels: Sequence[Level]) -> Callable[[Any], Bools]:
        cuts = setting.cuts(levels)
        last = np.array([cuts[level[self.name]] for level in levels])
        # Level by level in memory, since NumPy is slow along a short last axis.
        return lambda atoms: (atoms.arrival <= last[:, None]).T

    @abstractmethod
    def usual_values(self, setting: Approximation, level: Level) -> tuple[float, ...]:
        """A study's first choice of values on the region of `level`, from coarse to fine.

        The reference, one step finer, stays within `_ATOMS` unless the levels would then be too coarse to be of use.
        """

    @abstractmethod
    def progressions(self, setting: Approximation) -> list[list[float]]:
        """Evenly spaced values from the large jumps on, the widest spacing first.

        A study takes a stretch of one of them if its usual values are unlikely to give a verdict.
        """

    @abstractmethod
    def _candidates(self, setting: Approximation, level: Level) -> list[float]:
        """For the default, from fine to coarse."""

    def _affordable(self, setting: Approximation, level: Level, value: float) -> bool:
        level = replace(level, **{self.name: value})
        if setting.atoms(level) > _ATOMS:
            return False
        return not setting.equation.multiplies_field or field_costs.is_affordable(setting, level)


def _large_size(setting: Approximation) -> float:
    """A power of ten, at most 1, near the size from which jumps count as large."""
    second, third = (setting.equation.noise.moment(q) for q in (2.0, 3.0))
    return min(1.0, 10.0 ** round(math.log10(third / second))) if 0 < third < math.inf else 1.0


class _Eps(Cut):
    name, finer, ratios = "eps", -1, (10, 10)
    symbol, noun, axis = "ε", "ε", "truncation level ε"
    tex = r"$\varepsilon$"
    unused = "A series is cut by its number of terms: use levels.n, or scheme=truncation."

    def usual_values(self, setting: Approximation, level: Level) -> tuple[float, ...]:
        scale = _large_size(setting)
        for decades in (6, 5):
            if self._affordable(setting, level, scale / 10**decades):
                return tuple(float(f"{scale / 10 ** (decades - k):.0e}") for k in (4, 3, 2, 1))
        finest = 2.0 ** math.floor(math.log2(scale / 10**5))
        # Levels above the scale would say nothing of the small jumps, so cost gives way there.
        while not self._affordable(setting, level, finest) and finest < scale / 64:
            finest *= 2
        ratio = 4 if finest * 4**4 < scale / 8 else 2
        return tuple(finest * ratio**k for k in (4, 3, 2, 1))

    def progressions(self, setting: Approximation) -> list[list[float]]:
        scale = _large_size(setting)
        first = 2.0 ** math.floor(math.log2(scale))
        decades = [float(f"{scale / 10**k:.0e}") for k in _PROGRESSION]
        return [decades, *([first / ratio**k for k in _PROGRESSION] for ratio in (4, 2))]

    def refinements(self, setting: Approximation, level: Level, needs: Needs) -> list[float]:
        decades = (float(f"{digit}e{power}") for power in range(40, -60, -1) for digit in (5, 2, 1))
        return [value for value in decades if value < level["eps"]][:48]

    def _candidates(self, setting: Approximation, level: Level) -> list[float]:
        return [_large_size(setting) / 100 * 2**k for k in range(5)]


class _Terms(Cut):
    name, finer = "n", 1
    symbol, noun, axis, tex = "N", "N", "N", "$N$"
    unused = "Truncation is cut by levels.eps. Choose a series with scheme=, or let ε follow n: levels.eps='n**-3'."

    def law(self, setting: Approximation, extent: float) -> Law:
        return Law(setting.jumps.law, self.name, shift=2 / (setting.jumps.rate(1.0) or 1.0))

    def usual_values(self, setting: Approximation, level: Level) -> tuple[float, ...]:
        if setting.jumps.law == "exponential":
            return tuple(float(f"{k / (setting.jumps.rate(1.0) or 1.0):.6g}") for k in (4, 6, 8, 10, 12))
        finest, noise = 640.0, setting.equation.noise
        if noise.finite_activity:
            finest = min(finest, 2.0 ** math.floor(math.log2(noise.mass(0.0))))
        while not self._affordable(setting, level, finest) and finest > 80:
            finest /= 2
        return tuple(finest / 2**k for k in (5, 4, 3, 2, 1))

    def progressions(self, setting: Approximation) -> list[list[float]]:
        if setting.jumps.law == "exponential":
            steps = (float(f"{e_folds / (setting.jumps.rate(1.0) or 1.0):.2g}") for e_folds in (2, 1, 0.5))
            return [[float(f"{step * (k + 1):.6g}") for k in _PROGRESSION] for step in steps]
        large_jumps = setting.equation.noise.mass(_large_size(setting) / 4) or 1.0
        first = 10 * 2.0 ** math.floor(math.log2(large_jumps / 40))
        return [[first * ratio**k for k in _PROGRESSION] for ratio in (4, 2)]

    def refinements(self, setting: Approximation, level: Level, needs: Needs) -> list[float]:
        return [float(f"{level['n'] * 1.25**k:.3g}") for k in range(1, 80)]

    def _candidates(self, setting: Approximation, level: Level) -> list[float]:
        first = self.usual_values(setting, level)[2] if setting.jumps.law == "exponential" else 40.0
        return [first / 2**k for k in range(4)]


def damped_radius(setting: Approximation, extent: float) -> float:
    """The default radius for the lag at which the kernel's damping has left e⁻⁴ of it; inf without a damping."""
    rate = setting.equation.kernel.decay_rate
    return _radius_after(setting, 4 / rate, extent) if rate > 0 else math.inf


def _radius_after(setting: Approximation, lag: float, extent: float) -> float:
    equation = setting.equation
    return extent + float(f"{equation.spread_after(lag) * {1: 2.0, 2: 1.5}.get(equation.dim, 1.25):.3g}")


class _Radius(LevelKey):
    name, finer = "radius", 1
    symbol, noun, axis = "radius", "the radius", "radius"
    terms: ClassVar = {"r1": "r₁, space"}

    def applies(self, setting: Approximation) -> bool:
        return not setting.domain.fixed

    def refusal(self, setting: Approximation, group: str) -> InputError:
        return Inadmissible(f"{group}.radius would have no effect. {setting.domain.fixed}")

    def law(self, setting: Approximation, extent: float) -> Law:
        kind = setting.equation.kernel.radius_law
        # Summed over all lags, a damped Gaussian falls exponentially with the distance.
        return Law("exponential" if setting.equation.stationary and kind == "gaussian" else kind, self.name, extent)

    def default(self, setting: Approximation, level: Level, needs: Needs) -> float:
        horizon = setting.equation.horizon
        return _radius_after(setting, horizon if needs.rate is None else max(horizon, 4 / needs.rate), needs.extent)

    def refinements(self, setting: Approximation, level: Level, needs: Needs) -> list[float]:
        margin = self.default(setting, level, replace(needs, extent=0.0))
        radii = (float(f"{needs.extent + float(f'{margin * 1.1**k:.3g}'):.12g}") for k in range(-7, 80))
        return [radius for radius in radii if radius > level["radius"]]

    def selector(self, setting: Approximation, levels: Sequence[Level]) -> Callable[[Any], Bools] | None:
        radii = np.array([level["radius"] for level in levels])
        return (lambda atoms: (atoms.norm <= radii[:, None]).T) if np.ptp(radii) else None


class _Mesh(LevelKey):
    name, finer, ratios = "mesh", -1, (4, 4)
    symbol, noun, axis = "mesh", "the mesh", "mesh"
    terms: ClassVar = {"r_mesh": "mesh (derived here)"}
    unused = "Only a reaction, a Gaussian part, or a drift with a varying σ, is put on a mesh."

    def applies(self, setting: Approximation) -> bool:
        return setting.needs_mesh

    def default(self, setting: Approximation, level: Level, needs: Needs) -> float:
        """The observed times' common divisor over a power of 4, so that four times the mesh fits them too.

        It is T/16, or T/64 (T/256 without space) if that is cheap. It is finer only if it would not resolve the
        equation.
        """
        horizon = setting.equation.horizon
        last = float(needs.times.max()) or horizon
        cells = common_denominator(needs.times / last, 10_000)
        if cells > 10_000 or not fits(last / cells, needs.times):
            raise InputError(
                "A drift, a reaction or a Gaussian part is put on a lattice in time, so the times in observe.t must be "
                "multiples of one step, at least 1/10,000 of the last. Space them evenly, as in observe.t=[0.25,0.5,1]."
            )
        mesh = last / cells / 4
        while True:
            nodes = setting.nodes(replace(level, mesh=mesh / 4))
            wanted = nodes <= _NODES and mesh > horizon / (64 if setting.equation.dim else 256)
            is_affordable = nodes * node_cost(setting) <= _MOST_NODES
            needed = is_affordable and (mesh > horizon / 16 or not needs.resolves(replace(level, mesh=mesh)))
            if not (wanted or needed):
                return mesh
            mesh /= 4

    def refinements(self, setting: Approximation, level: Level, needs: Needs) -> list[float]:
        ratio = 4 if setting.has_white_noise else 2
        return [level["mesh"] / ratio**k for k in range(1, 48 // ratio)]


class _Past(LevelKey):
    name, finer = "past", 1
    symbol, noun, axis = "past", "the past", "length of the past"
    terms: ClassVar = {"r_past": "past (derived here)"}
    unused = "Only a stationary solution has a past: set stationary=true."

    def applies(self, setting: Approximation) -> bool:
        return setting.equation.stationary

    def law(self, setting: Approximation, extent: float) -> Law:
        return Law("exponential", self.name, shift=2 / setting.equation.kernel.decay_rate)

    def default(self, setting: Approximation, level: Level, needs: Needs) -> float:
        """So long that the start is forgotten but for e^(−8), or 0.03%."""
        assert needs.rate is not None
        return float(math.ceil(8 / needs.rate - 1e-6))

    def refinements(self, setting: Approximation, level: Level, needs: Needs) -> list[float]:
        return [float(f"{level['past'] * 1.2**k:.3g}") for k in range(1, 10)]

    def selector(self, setting: Approximation, levels: Sequence[Level]) -> Callable[[Any], Bools] | None:
        starts = np.array([level.start_time for level in levels])
        return (lambda atoms: (atoms.t >= starts[:, None]).T) if np.ptp(starts) else None


class _GridKey(LevelKey):
    """A key of a grid method. It applies to no scheme by itself, and the method chooses its default."""

    finer = 1
    unused = "Only a grid method has cells and steps: set method=finite_difference, finite_element or spectral."

    def applies(self, setting: Approximation) -> bool:
        return False

    def default(self, setting: Approximation, level: Level, needs: Needs) -> float:
        raise self.refusal(setting, "levels")


class _Cells(_GridKey):
    name, symbol, noun, axis = "cells", "cells", "the cells", "cells per axis"
    terms: ClassVar = {"r_cells": "cells"}


class _Steps(_GridKey):
    name, symbol, noun, axis = "steps", "steps", "the steps", "time steps"
    terms: ClassVar = {"r_steps": "steps"}


KEYS: dict[str, LevelKey] = {
    key.name: key for key in (_Eps(), _Terms(), _Radius(), _Mesh(), _Past(), _Cells(), _Steps())
}


def common_denominator(shares: Floats, most: int) -> int:
    """The least common denominator of the fractions nearest to the shares, each with a denominator up to `most`."""
    return math.lcm(*(Fraction(share).limit_denominator(most).denominator for share in shares))


def fits(step: float, values: Floats) -> bool:
    """Whether all values are whole multiples of the step."""
    return bool(np.allclose(values / step, np.round(values / step), rtol=1e-12, atol=1e-9))


class _Limit(Level):
    """A level some of whose keys have gone all the way, to 0 or to infinity."""

    def __post_init__(self) -> None:
        pass


def limit_of(level: Level, keys: Iterable[str]) -> Level:
    """The level with these keys at their limits, for theory's formulas. It cannot be simulated."""
    return _Limit(**level.given_keys() | {key: math.inf if KEYS[key].finer > 0 else 0.0 for key in keys})
