"""A user's own method, which is called for one path and level at a time."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from convstudy.formulas.python_functions import takes
from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.refusal import Inadmissible, InputError, MethodError, number
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.grid_noise import GridNoise
from convstudy.solver.methods.base import Effort, GridMethod, LevelSolver

_CALL = "step(equation, atoms, level, t, x)"


@dataclass(frozen=True)
class CustomMethod(GridMethod):
    """A numerical method of your own, for any kernel.

    Parameters
    ----------
    step : callable
        step(equation, atoms, level, t, x) solves one path at one level, and gives Y at the m points with the times
        t (m,) and the places x (m, d). `level` has `cells` and `steps`, and `Grid` bins the atoms. It must depend on
        its arguments alone, and may be called from several threads at once.
    expected_rate : float, callable or None
        The r in error ≈ C·cells^(−r), or in steps^(−r) if only those vary; or a function of p that gives it.
        Without it a rate gets no verdict.

    Examples
    --------
    >>> import convstudy as cs
    >>> def euler(equation, atoms, level, t, x):
    ...     grid, history = cs.Grid(equation, level), [1.0]
    ...     for increment in grid.increments(atoms):
    ...         history.append(history[-1] + equation.sigma(history[-1]) * increment)
    ...     return grid.read(history, t, x)
    >>> equation = cs.Equation(cs.FractionalKernel(hurst=0.5), cs.Gamma(c=4))
    >>> method = cs.CustomMethod(euler, expected_rate=1)
    >>> study = cs.Study(equation, method=method, levels=cs.Levels(steps=[8, 16, 32]), p=1, samples=50)
    >>> study.run().rates.against[0]
    'steps'
    """

    name: ClassVar[str] = "custom"

    step: Callable[..., Any]
    expected_rate: float | Callable[[float], float] | None = None

    def __post_init__(self) -> None:
        if not callable(self.step) or not takes(self.step, 5):
            raise InputError(f"CustomMethod needs a function {_CALL} of five arguments, got {self.step!r:.60}.")
        if self.expected_rate is not None and not callable(self.expected_rate):
            object.__setattr__(self, "expected_rate", self.stated_rate(1.0))

    def check_equation(self, equation: Equation) -> None:
        if equation.free_field is not None:
            raise Inadmissible("A CustomMethod is not handed the random part of Y0. Drop free_field.")

    def solver_for(self, approximation: Approximation, level: Level) -> LevelSolver:
        return _Calls(self.step, approximation, level)

    def stated_rate(self, p: float) -> float | None:
        if (stated := self.expected_rate) is None:
            return None
        return number("expected_rate", stated(p) if callable(stated) else stated, above=0, at_most=30)

    def step_latex(self) -> list[str]:
        return []


@dataclass(frozen=True, eq=False)
class _Calls(LevelSolver):
    step: Callable[..., Any]
    approximation: Approximation
    level: Level

    def __call__(self, noise: GridNoise, t: Floats, x: Floats) -> tuple[Floats, Floats]:
        y = np.array([self._path(noise, row, t, x[row % len(x)]) for row in range(len(noise.paths))])
        return y, 1e-14 * np.abs(y)

    def effort(self, points: int) -> Effort:
        """A guess: that of a loop over the steps in NumPy."""
        steps = self.level["steps"]
        values = steps * ((self.level.cells or 0) + 1.0) ** self.approximation.equation.dim
        return Effort(2e-4 + 2e-5 * steps + 2e-8 * values, 0.0, 32.0 * values, values)

    def _path(self, noise: GridNoise, row: int, t: Floats, x: Floats) -> Floats:
        atoms, name = noise.atoms(row), getattr(self.step, "__name__", type(self.step).__name__)
        try:
            given = self.step(self.approximation.equation, atoms, self.level, t.copy(), x.copy())
        except Exception as error:
            # As text, the traceback also gets here from another process.
            own = error.__traceback__.tb_next if error.__traceback__ else None
            told = "".join(traceback.format_exception(type(error), error, own)).rstrip()
            path = noise.paths[row]
            where = f"{f'path {path}' if path >= 0 else 'a control experiment'} at the level {self.level}"
            failure = MethodError(f"Your method {name} raised {type(error).__name__}, on {where}.\n\n{told}")
            failure.failed_path = int(path)
            raise failure from error
        try:
            values = np.asarray(given)
        except ValueError:
            values = np.asarray(None)
        if values.dtype.kind not in "fiu" or values.size != len(t) or max(values.shape, default=1) != len(t):
            got = f"{values.dtype} values of shape {values.shape}" if values.dtype.kind in "fiuc" else f"{given!r:.60}"
            raise InputError(
                f"Your method {name} must return a real number for each of the {len(t)} points (t, x), got {got}. "
                "Grid.read takes them from the solution at the nodes."
            )
        return values.astype(float).ravel()
