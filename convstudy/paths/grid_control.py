"""A consistency test for a grid method: its response to a layer of small jumps, whose exact effect is known.

A layer is many jumps at one time, with sizes that vary smoothly in space. Random jumps leave errors that hide a wrong
coefficient. A layer leaves only the method's smooth discretisation errors, which can be extrapolated to h = 0. If the
study's own levels do not show that they vanish there, finer ones decide.
"""

import contextlib
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.paths.grid_design import GridDesign
from convstudy.refusal import InputError, MethodError
from convstudy.sampling.grid import Grid
from convstudy.sampling.grid_noise import GridNoise
from convstudy.solver.methods.base import LevelSolver

_MOST_JUMPS, _MOST_VALUES = 2**16, 4e7
_MOST_MODES = 1024  # since a built-in method holds every mode's value at every jump of a layer
_LARGER = 5.3
_LEAST_BIAS = 0.003
_MOST_DOUBLINGS = 3
_LEAST_KEPT = 1e-3  # of a layer, once a correlation has spread it past absorbing walls


def control_bias(design: GridDesign) -> float:
    """The relative error that stays in the limit: 0 if none shows, and NaN if the experiment cannot tell."""
    equation, levels = design.equation, list(design.sequence.levels[-3:])
    if design.sequence.why_inexact or len(levels) < 2 or not equation.kernel.is_heat_in_a_box:
        return math.nan
    layers, bias = _Layers(design, levels[-1]), math.nan
    if not design.problem.has_own_method and levels[-1]["cells"] > (most := _MOST_MODES ** (1 / equation.dim)):
        halvings = math.ceil(math.log2(levels[-1]["cells"] / most))
        levels = [level for k in (2, 1, 0) if (level := layers.doubled(-halvings - k))]
        if len(levels) < 2:
            return math.nan
        layers = _Layers(design, levels[-1])
    errors = layers.errors(levels)
    if errors is None or _vanish(errors, levels):
        return math.nan if errors is None else 0.0
    if levels == [*map(layers.doubled, (-2, -1, 0))]:
        bias = _bias(errors)
    # The user has not asked for these levels, so a method may fail on them.
    with contextlib.suppress(MethodError, InputError):
        for last in range(1 if layers.doubled(-1) in levels else 2, _MOST_DOUBLINGS + 1):
            finer = [level for k in range(last - 2, last + 1) if (level := layers.doubled(k))]
            if (errors := layers.errors(finer)) is None:
                break
            if _vanish(errors, finer):
                return 0.0
            levels, bias = finer, _bias(errors)
            if math.isfinite(bias):
                break
    # Repeat with larger jumps: a true bias stays, while one from rounding or a solver's tolerance changes.
    again = replace(layers, size=_LARGER * layers.size).errors(levels) if math.isfinite(bias) else None
    return bias if again is not None and math.isclose(_bias(again), bias, rel_tol=0.3) else math.nan


@dataclass(frozen=True, eq=False)
class _Layers:
    """Two layers of jumps, each at the start of a step, and early enough for the slowest mode to fade noticeably."""

    design: GridDesign
    finest: Level
    size: float = 0.003
    """A layer's amplitude times Lip σ. It is small, so that the interaction of a layer's jumps is negligible."""

    def doubled(self, times: int) -> Level | None:
        """The finest level with 2^times as many cells and the same Δt/h², or None if the counts are not whole."""
        cells, steps = self.finest["cells"] * 2.0**times, self.finest["steps"] * 4.0**times
        is_whole = cells >= 2 and cells.is_integer() and steps.is_integer()
        return replace(self.finest, cells=cells, steps=steps) if is_whole else None

    @np.errstate(all="ignore")
    def errors(self, levels: list[Level]) -> Floats | None:
        """The relative errors at the centre, (levels, layers). None if they cost too much or cannot be judged."""
        equation, region = self.design.equation, self.design.approximation.region(self.finest)
        pieces, last = 2 * int(levels[-1]["cells"]), levels[-1]
        values = 0.0 if last in self.design.sequence.levels else last["steps"] * last["cells"] ** equation.dim
        if pieces**equation.dim > _MOST_JUMPS or values > _MOST_VALUES or not self._time[0]:
            return None
        layer = Grid(equation, Level(cells=pieces, steps=1), cell_centres=True)
        x, size = layer.nodes, self.size / (equation.sigma.lipschitz or abs(equation.sigma.constant or 0) / 100 or 1.0)
        z = size * np.prod(np.cos(math.pi * (x - region.centre) / (2 * region.radius)) ** 2 * layer.h, axis=1)
        spread = z if layer.smoothing is None else layer.smoothing.of_drift(z.reshape(layer.shape)).ravel()
        if spread.sum() < _LEAST_KEPT * z.sum():
            return None
        solvers = {level: self.design.grid_method.solver_for(self.design.approximation, level) for level in levels}
        quiet, rounding = self._answers(solvers, z[:0], x[:0], z[:0])
        errors = []
        for start in self._starts:
            t = np.full(len(z), start)
            exact = equation.kernel.uncorrelated(self._time[0], region.centre, t, x)
            exact = exact * equation.sigma(equation.free(t, x)) * spread
            effects = self._answers(solvers, t, x, z)[0] - quiet
            # Signs may cancel, the effect may be lost in round-off, and a method may ignore such small jumps.
            if not (abs(exact.sum()) > max(0.5 * np.abs(exact).sum(), 1e5 * rounding.max()) and effects.any()):
                return None
            errors.append(effects / exact.sum() - 1)
        return np.transpose(errors)

    @cached_property
    def _time(self) -> Floats:
        return self.design.observation.times.max(keepdims=True)

    @cached_property
    def _starts(self) -> Floats:
        equation, steps = self.design.equation, int(self.finest["steps"])
        age = 0.7 * equation.kernel.crossing_time(self.design.approximation.region(self.finest).radius / math.pi)
        # Use the longest step that coarser levels may share, unless it is too long to approximate the age.
        units = [equation.horizon / steps * k for k in (16, 4, 1) if steps % k == 0]
        unit = next((unit for unit in units if unit < 1.5 * age), units[-1])
        ages = max(1, round(age / unit)) * unit * np.array([1, 2])
        return np.unique(np.maximum(self._time[0] - ages, 0.0)) + 1e-6 * units[-1]

    def _answers(self, solvers: dict[Level, LevelSolver], t: Floats, x: Floats, z: Floats) -> Floats:
        """Y and its round-off at each level."""
        approximation, found = self.design.approximation, []
        for level, solver in solvers.items():
            noise = GridNoise(approximation, level, np.array([-1]), np.array([0, len(z)]), t, x, z)
            centre = approximation.region(level).centre[None, None]
            found.append(solver(noise, self._time, centre))
        return np.reshape(found, (len(solvers), 2)).T


@np.errstate(all="ignore")
def _vanish(errors: Floats, levels: list[Level]) -> bool:
    """Whether Richardson extrapolation of the first or the second order takes the errors to about 0."""
    ratio = levels[-1]["cells"] / levels[-2]["cells"]
    limits = np.array([errors[-1] + (errors[-1] - errors[-2]) / (ratio**order - 1) for order in (1, 2)])
    is_small = np.abs(limits) < np.maximum(_LEAST_BIAS, np.abs(errors[-1]) / 10)
    return bool(is_small.all(axis=1).any())


@np.errstate(all="ignore")
def _bias(errors: Floats) -> float:
    """The errors' limit from three doubling levels, or NaN unless each layer clearly has a limit other than 0."""
    earlier, last = np.diff(errors, axis=0)
    settles = (np.abs(last) < 0.6 * np.abs(earlier)) | (np.abs(errors - errors[-1]).max(axis=0) < _LEAST_BIAS / 10)
    # What is still to come is at most the last change, if the order is at least 1.
    is_clear = np.abs(errors[-1]) > _LEAST_BIAS + 2 * np.abs(last)
    limits = errors[-1] + last * np.clip(np.nan_to_num(last / (earlier - last)), 0, 1)
    return float(limits[np.abs(limits).argmax()]) if (settles & is_clear).all() else math.nan
