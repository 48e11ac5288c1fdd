"""Convergence studies for stochastic Volterra equations driven by space–time Lévy noise."""

import ast
import importlib
import inspect
import sys
from typing import TYPE_CHECKING

# The first import of a subpackage binds its name here. Doing that now leaves the name `report` to the function.
from convstudy.report import report as report

__version__ = "0.1.0"

# The other public names. Type checkers read these imports, and `_load` makes each when its name is first used.
if TYPE_CHECKING:
    from convstudy.levels.automatic import sample as sample
    from convstudy.model.correlation import (
        GaussianCorrelation as GaussianCorrelation,
        MaternCorrelation as MaternCorrelation,
    )
    from convstudy.model.equation import Equation as Equation
    from convstudy.model.free_field import GaussianField as GaussianField
    from convstudy.model.kernels.ambit import AmbitKernel as AmbitKernel
    from convstudy.model.kernels.base import IsotropicKernel as IsotropicKernel, Kernel as Kernel
    from convstudy.model.kernels.cauchy import CauchyKernel as CauchyKernel
    from convstudy.model.kernels.custom import CustomKernel as CustomKernel
    from convstudy.model.kernels.fractional import FractionalKernel as FractionalKernel
    from convstudy.model.kernels.fractional_heat import FractionalHeatKernel as FractionalHeatKernel
    from convstudy.model.kernels.heat import HeatKernel as HeatKernel
    from convstudy.model.kernels.wave import WaveKernel as WaveKernel
    from convstudy.model.levels import Level as Level, Levels as Levels
    from convstudy.model.noises.base import Noise as Noise
    from convstudy.model.noises.compound_poisson import CompoundPoisson as CompoundPoisson
    from convstudy.model.noises.custom import CustomNoise as CustomNoise
    from convstudy.model.noises.nig import NIG as NIG
    from convstudy.model.noises.stable import Stable as Stable
    from convstudy.model.noises.tempered import (
        CGMY as CGMY,
        Gamma as Gamma,
        InverseGaussian as InverseGaussian,
        TemperedStable as TemperedStable,
        VarianceGamma as VarianceGamma,
    )
    from convstudy.model.sigma import Constant as Constant, Linear as Linear, Sigma as Sigma, Tanh as Tanh
    from convstudy.refusal import Inadmissible as Inadmissible, InputError as InputError, MethodError as MethodError
    from convstudy.report.figures.bounds import plot_bounds as plot_bounds
    from convstudy.report.figures.chart import save_figure as save_figure
    from convstudy.report.figures.comparison import plot_work as plot_work
    from convstudy.report.figures.errors import plot_errors as plot_errors
    from convstudy.report.figures.paths import plot_path_errors as plot_path_errors, plot_section as plot_section
    from convstudy.report.figures.rates import plot_rates as plot_rates
    from convstudy.report.figures.slopes import plot_slopes as plot_slopes
    from convstudy.report.labels import Math as Math
    from convstudy.run.limits import Limits as Limits
    from convstudy.sampling.atoms import Atoms as Atoms
    from convstudy.sampling.grid import Grid as Grid
    from convstudy.sampling.schemes.base import Scheme as Scheme
    from convstudy.sampling.schemes.bondesson import Bondesson as Bondesson
    from convstudy.sampling.schemes.custom import CustomSeries as CustomSeries
    from convstudy.sampling.schemes.lepage import LePage as LePage
    from convstudy.sampling.schemes.rosinski import Rosinski as Rosinski
    from convstudy.sampling.schemes.thinning import Thinning as Thinning
    from convstudy.sampling.schemes.truncation import Truncation as Truncation
    from convstudy.solver.methods.custom import CustomMethod as CustomMethod
    from convstudy.solver.methods.elements import FiniteElement as FiniteElement
    from convstudy.solver.methods.heat import FiniteDifference as FiniteDifference, Spectral as Spectral
    from convstudy.solver.solution import Solution as Solution, solve as solve
    from convstudy.study.estimate.result import Estimate as Estimate
    from convstudy.study.estimate.running import estimate as estimate
    from convstudy.study.loading import load as load
    from convstudy.study.plan import Plan as Plan
    from convstudy.study.result import Result as Result
    from convstudy.study.simulation.result import Simulation as Simulation
    from convstudy.study.simulation.running import simulate as simulate
    from convstudy.study.study import Study as Study
    from convstudy.study.sweep.result import SweepResult as SweepResult
    from convstudy.study.sweep.running import sweep as sweep

_HOMES = {
    alias.asname: str(node.module)
    for node in ast.walk(ast.parse(inspect.getsource(sys.modules[__name__])))
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
    if alias.asname
}


def _load(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'convstudy' has no attribute {name!r}")
    return getattr(importlib.import_module(_HOMES[name]), name)


if not TYPE_CHECKING:  # a checker that saw __getattr__ would accept any misspelt name
    __getattr__, __dir__, __all__ = _load, _HOMES.keys, sorted(_HOMES)
