"""A kernel answers for itself: one that is not isotropic needs one class, and no other code asks which one it has."""

import ast
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import erf

import convstudy as cs
from convstudy.model.domain import DOMAINS, Domain


@dataclass(frozen=True)
class Plume(cs.Kernel):
    """e^(−t·lag) times a bell that the wind carries along the first axis."""

    dim: int = 1
    wind: float = 1.0
    name = "plume"
    critical_p, least_p, nonnegative = math.inf, 0.0, True

    def formula(self):
        wind = self.wind
        if self.dim == 1:
            return lambda t, x, s, y: np.exp(-t * (t - s) - (x - y - wind * (t - s)) ** 2)
        return lambda t, x, s, y: np.exp(-t * (t - s) - (x[0] - y[0] - wind * (t - s)) ** 2 - (x[1] - y[1]) ** 2)


def over_box(kernel, p, t, x, radius):
    def at(lag):
        centre = x - kernel.wind * lag * np.eye(kernel.dim)[0]
        axes = (erf(math.sqrt(p) * (radius - centre)) + erf(math.sqrt(p) * (radius + centre))) / 2
        return math.exp(-p * t * lag) * np.prod(axes * math.sqrt(math.pi / p))

    return quad(at, 0, t, epsabs=0, epsrel=1e-11)[0]


@pytest.mark.parametrize(("dim", "seed"), [(1, 0), (1, 1), (1, 2), (1, 3), (2, 4)])
def test_its_integrals_are_found(dim, seed):
    rng = np.random.default_rng(seed)
    kernel, x = Plume(dim, rng.uniform(-3, 3)), rng.uniform(-1, 1, dim)
    p, t, inner, outer = rng.uniform([0.5, 0.3, 0.5, 2], [2, 2, 1.5, 4])
    expected = over_box(kernel, p, t, x, outer) - over_box(kernel, p, t, x, inner)
    assert kernel.integral(p, t, x, inner, outer, "box") == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("dim", [1, 2])
def test_it_is_solved_in_compiled_code(dim):
    rng = np.random.default_rng(dim)
    kernel, t, x, z = Plume(dim, -2.0), np.sort(rng.random(40)), rng.uniform(-1, 1, (40, dim)), rng.normal(size=40)
    places, g, y = x[:, 0] if dim == 1 else x, kernel.formula(), []
    for i in range(40):
        y.append(1 + sum(g(t[i], places[i], t[j], places[j]) * math.tanh(y[j]) * z[j] for j in range(i)))
    solution = cs.solve(cs.Equation(kernel, cs.Gamma()), cs.Atoms(t, x, z))
    assert solution.notes == ()
    assert solution(t, x) == pytest.approx(y, rel=1e-12)


def test_a_field_of_any_plain_name_hides_nothing_that_a_study_asks():
    @dataclass(frozen=True)
    class Named(cs.IsotropicKernel):
        dim: int = 1
        spread: float = 1.0
        extent: float = 1.0
        row: float = 1.0
        lattice: float = 1.0
        critical_p, nonnegative = math.inf, True

        def formula(self):
            return lambda lag, r2: np.exp(-r2)

    equation = cs.Equation(Named(), cs.Gamma(), cs.Constant())
    errors = cs.Study(equation, levels=cs.Levels(eps=[0.1], radius=6), p=1, samples=5).run(workers=1).errors
    assert errors.exact[0] == pytest.approx(math.sqrt(math.pi) * (math.exp(-0.02) - math.exp(-0.2)), rel=1e-6)


def family(kind):
    return {kind.__name__}.union(*map(family, kind.__subclasses__()))


def type_tests(source):
    """The lines that ask for the class or the name of a kernel or a domain."""
    kernels = [getattr(cs, name) for name in cs.__all__ if name.endswith("Kernel")]
    classes = (family(cs.Kernel) | family(Domain)) - {"Kernel"}
    names = {*DOMAINS, *(kernel.name for kernel in kernels)} - {"custom"}
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Compare | ast.Match) or getattr(getattr(node, "func", None), "id", "") == "isinstance":
            for part in ast.walk(node):
                if getattr(part, "id", None) in {*classes, "BALL", "BOX"} or getattr(part, "value", None) in names:
                    yield node.lineno


def test_no_code_outside_a_kernel_or_a_domain_tests_which_one_it_has():
    assert list(type_tests("isinstance(k, HeatKernel)\ntype(k) is WaveKernel\nd == 'box'\nd == 'x'")) == [1, 2, 3]
    package = Path(cs.__file__).parent
    files = set(package.rglob("*.py")) - {*package.glob("model/kernels/*.py"), package / "model" / "domain.py"}
    assert [(file.name, line) for file in files for line in type_tests(file.read_text(encoding="utf-8"))] == []


def test_a_new_formula_does_not_inherit_the_closed_forms_of_the_old_one():
    @dataclass(frozen=True)
    class Twice(cs.HeatKernel):
        nonnegative = True

        def formula(self):
            heat = super().formula()
            return lambda lag, r2: 2 * heat(lag, r2)

    @dataclass(frozen=True)
    class Wide(cs.WaveKernel):
        def formula(self):
            return lambda lag, r2: 1.0 + 0 * r2

    def exact(kernel):
        equation, levels = cs.Equation(kernel, cs.Gamma(), cs.Constant()), cs.Levels(eps=[0.1], radius=7)
        return cs.Study(equation, levels=levels, p=[1, 1.5], samples=2).run(workers=1).errors.exact

    twice, heat = exact(Twice()), exact(cs.HeatKernel())
    assert twice[0] == pytest.approx(2 * heat[0], rel=1e-6)
    assert np.isnan(twice[1]) and heat[1] > 0
    atoms = cs.Atoms(np.full(500, 0.9), np.linspace(-50, 50, 500), np.ones(500))
    assert cs.solve(cs.Equation(Wide(), cs.Gamma(), cs.Constant()), atoms)(1.0, 0.0) == 501


def test_a_field_that_hides_a_method_is_refused():
    @dataclass(frozen=True)
    class Far(Plume):
        reach: float = 1.0

    with pytest.raises(cs.InputError, match="field reach hides"):
        cs.Study(cs.Equation(Far(), cs.Gamma()))
