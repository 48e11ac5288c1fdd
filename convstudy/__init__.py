"""Convergence studies for stochastic Volterra equations driven by space–time Lévy noise."""

import importlib
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that importing the package loads neither the compiler nor the plotting libraries.
_MODULES = {
    "refusal": ["InputError"],
    "model.equation": ["Equation"],
    "model.levels": ["Level", "Levels"],
    "model.kernels.heat": ["HeatKernel"],
    "model.kernels.wave": ["WaveKernel"],
    "model.kernels.cauchy": ["CauchyKernel"],
    "model.kernels.ambit": ["AmbitKernel"],
    "model.kernels.custom": ["CustomKernel"],
    "model.noises.tempered": ["TemperedStable", "Gamma", "VarianceGamma", "InverseGaussian", "CGMY"],
    "model.noises.nig": ["NIG"],
    "model.noises.compound_poisson": ["CompoundPoisson"],
    "model.noises.custom": ["CustomNoise"],
    "model.sigma": ["Constant", "Linear", "Tanh"],
    "model.free_field": ["GaussianField"],
    "sampling.atoms": ["Atoms"],
    "coupling.one_path": ["sample"],
    "sampling.schemes.truncation": ["Truncation"],
    "sampling.schemes.lepage": ["LePage"],
    "sampling.schemes.bondesson": ["Bondesson"],
    "sampling.schemes.thinning": ["Thinning"],
    "sampling.schemes.rosinski": ["Rosinski"],
    "sampling.schemes.custom": ["CustomSeries"],
    "solver.solution": ["solve"],
    "study.study": ["Study"],
    "coupling.limits": ["Limits"],
    "study.simulation": ["simulate"],
    "study.result": ["load"],
}
_HOMES = {name: module for module, names in _MODULES.items() for name in names}
__all__ = [*_HOMES, "report"]


def __getattr__(name: str) -> Any:
    if name == "report":
        return importlib.import_module("convstudy.report")  # the subpackage can be called
    if name not in _HOMES:
        raise AttributeError(f"module 'convstudy' has no attribute {name!r}")
    return getattr(importlib.import_module(f"convstudy.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
