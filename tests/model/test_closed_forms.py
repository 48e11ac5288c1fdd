"""A subclass that changes a formula gets none of its parent's closed forms. One that changes none keeps them."""

import inspect
import math
from dataclasses import dataclass

import cloudpickle
import numpy as np
import pytest
from scipy.integrate import quad

import convstudy as cs
from convstudy.solver.compiled_sigma import compile_sigma
from convstudy.storage.fingerprint import fingerprint


def built_in(base):
    kinds = [getattr(cs, name) for name in cs.__all__]
    generic = (base, cs.IsotropicKernel)
    return [kind for kind in kinds if isinstance(kind, type) and issubclass(kind, base) and kind not in generic]


KERNELS, NOISES, SIGMAS = built_in(cs.Kernel), built_in(cs.Noise), built_in(cs.Sigma)
KEYS = {"CustomKernel": ["exp(-r^2)"], "CustomNoise": ["exp(-z)/z^1.2"], "CustomSigma": ["sin(y)"]}


def made(kind, **members):
    """An object of the class, or with `members` of a subclass that has them."""
    keys = KEYS.get(kind.__name__, [])
    return type("Mine", (kind,), members)(*keys) if members else kind(*keys)


def test_the_lists_are_not_empty():
    assert cs.WaveKernel in KERNELS and cs.NIG in NOISES and cs.Tanh in SIGMAS


def bell(self):
    """It is bounded, changes its sign, and has a power tail, as no built-in kernel does."""
    if isinstance(self, cs.IsotropicKernel):
        return lambda lag, r2: np.exp(-3 * lag) * (1 - r2 / 4) / (1 + r2) ** 3
    return lambda t, x, s, y: np.exp(-3 * (t - s)) * (1 - (x - y) ** 2 / 4) / (1 + (x - y) ** 2) ** 3


@pytest.mark.parametrize("kind", KERNELS)
def test_a_kernel_with_a_new_formula_answers_for_that_one(kind):
    kernel = made(kind, formula=bell)
    x, in_space = np.zeros(kernel.dim), 5 * math.pi / 16 + math.pi / 32 if kernel.dim else 1.0
    assert kernel.integral(1, 1.0, x, signed=True) == pytest.approx(in_space * -math.expm1(-3) / 3, rel=1e-6)
    assert (kernel.critical_p, kernel.decay_rate, kernel.nonnegative) == (math.inf, 3, False)
    assert (kernel.name, kernel.latex(), kernel.reach(1.0)) == ("custom", "G(t, x; s, y)", math.inf)
    assert kernel.links(1.0) is kernel.fast_solver_name is kernel.whole_space_forms is None
    assert math.isnan(kernel.stable_limit_index) and kernel.lattice_for(0.01).own == 0
    if kernel.dim:
        assert (kernel.least_p, kernel.radius_law, kernel.radius_rate(1, 1.0)) == (0.25, "power", 3)
        assert 0.5 < kernel.spread_after(100.0) < 2
    atoms = cs.Atoms(t=[0.5], x=[x + 3.0], z=[1.0])
    found = cs.solve(cs.Equation(kernel, cs.Gamma(), cs.Constant(), free_term=0), atoms)([1.0], [x])
    assert found == pytest.approx(math.exp(-1.5) * (-1.25e-3 if kernel.dim else 1.0))


@pytest.mark.parametrize("kind", KERNELS)
def test_a_kernel_with_the_old_formula_keeps_its_closed_forms(kind):
    def answers(kernel):
        return kernel.name, kernel.latex(), kernel.nonnegative, kernel.lattice_for(0.01), type(kernel.links(1.0))

    kernel, parent = made(kind, remark="mine"), made(kind)
    assert answers(kernel) == answers(parent)
    assert kernel.fast_solver_name == parent.fast_solver_name


@dataclass(frozen=True)
class Slow(cs.HeatKernel):
    def formula(self):
        return lambda lag, r2: np.exp(-r2 / lag) / np.sqrt(np.pi * lag)


def test_a_new_heat_kernel_has_no_flow_of_the_old_one():
    assert Slow().radius_rate(1, 1.0) == pytest.approx(1.0)
    with pytest.raises(cs.InputError, match="a formula of its own"):
        cs.Equation(Slow(), cs.Gamma(), initial="cos(x)")


def test_a_kernel_names_the_field_that_is_its_decay_rate():
    @dataclass(frozen=True)
    class Squared(cs.IsotropicKernel):
        dim: int = 1
        damping: float = 1.0
        decay_rate = property(lambda self: self.damping**2)

        def formula(self):
            return lambda lag, r2: np.exp(-self.decay_rate * lag - r2)

    @dataclass(frozen=True)
    class Declared(cs.IsotropicKernel):
        dim: int = 1
        loss: float = 1.0
        decay_key = "loss"

        def formula(self):
            return lambda lag, r2: np.exp(-self.loss * lag - r2)

    assert Squared().with_decay_rate(2.0) is None and Slow(damping=1.0).with_decay_rate(2.0) is None
    faster = Declared().with_decay_rate(2.0)
    assert faster.decay_rate == 2
    assert faster.integral(1, 0.0, [0.0], start=-math.inf) == pytest.approx(math.sqrt(math.pi) / 2)


@pytest.mark.parametrize("kind", [cs.HeatKernel, cs.WaveKernel])
def test_a_subclass_has_its_parents_keys_and_is_refused_a_boundary(kind):
    mine = type("Mine", (kind,), {"formula": bell})
    assert inspect.signature(mine) == inspect.signature(kind)
    with pytest.raises(cs.InputError, match="not their subclass Mine"):
        mine(boundary="neumann")


def test_what_a_subclass_states_counts_until_the_formula_changes_again():
    class Stated(Slow):
        critical_p = 2.5

    class Bell:
        formula = bell

    class Mixed(Bell, Stated):
        nonnegative = True

    assert (Slow().critical_p, Stated().critical_p, Mixed().critical_p) == (3, 2.5, math.inf)
    assert Mixed().nonnegative and not Stated().nonnegative


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        (cs.HeatKernel, "at"),
        (cs.HeatKernel, "__call__"),
        (cs.CustomKernel, "__call__"),
        (type(cs.HeatKernel(boundary="neumann")), "formula"),
    ],
)
def test_a_change_that_the_integrals_would_not_follow_is_refused(kind, method):
    with pytest.raises(cs.InputError, match=f"Mine overrides .*{method}.* put the change in `formula`"):
        type("Mine", (kind,), {method: lambda self, *arguments: 1.0})


def test_a_subclass_reaches_a_worker_and_keeps_its_fingerprint():
    class Local(cs.HeatKernel):
        formula = bell

    kernel = Local()
    before = fingerprint(kernel)
    assert kernel.decay_rate == 3 and kernel.spread_after(1.0) < 2
    assert fingerprint(kernel) == before
    assert cloudpickle.loads(cloudpickle.dumps(kernel)).decay_rate == 3


@pytest.mark.parametrize("kind", NOISES)
def test_a_noise_with_a_new_density_answers_for_that_one(kind):
    def density(self, z):
        return kind.density(self, z) * np.abs(z) ** -0.3 * np.exp(-np.abs(z))

    noise, parent = made(kind, density=density), made(kind)
    sides = [quad(lambda z, k=k: z * z * density(parent, k * z), 0, np.inf)[0] for k in (1, -1)]
    assert noise.moment(2) == pytest.approx(sum(sides), rel=1e-6)
    assert noise.mass(float(noise.inverse_tail(0.5))) == pytest.approx(0.5, rel=1e-6)
    assert noise.index == pytest.approx(0.0 if parent.finite_activity else parent.index + 0.3)
    assert (noise.sign, noise.moment_limit, noise.latex()) == (parent.sign, math.inf, r"\pi(dz) = f(z)\,dz")
    for scheme in (cs.Bondesson(), cs.Rosinski(), cs.Thinning()):
        with pytest.raises(cs.InputError, match="choose scheme from lepage, truncation"):
            cs.sample(cs.Equation(cs.HeatKernel(), noise), scheme, cs.Level(n=5, radius=1))


@pytest.mark.parametrize("kind", NOISES)
def test_a_noise_with_the_old_density_keeps_its_closed_forms(kind):
    noise, parent = made(kind, remark="mine"), made(kind)
    assert (noise.latex(), noise.exact, noise.tempering) == (parent.latex(), parent.exact, parent.tempering)


@pytest.mark.parametrize(("scheme", "level"), [(cs.Truncation(), cs.Level(eps=1e-4)), (cs.LePage(), cs.Level(n=50))])
def test_three_times_the_density_gives_three_times_the_mean(scheme, level):
    noise = made(cs.Gamma, density=lambda self, z: 3 * cs.Gamma.density(self, z))
    equation = cs.Equation(cs.FractionalKernel(hurst=0.5), noise, cs.Constant(), free_term=0)
    found = cs.simulate(equation, scheme, level=level, observe_t=1, samples=4000, workers=1).paths.y
    assert noise.mean() == pytest.approx(3)
    assert found.mean() == pytest.approx(3, abs=4 * math.sqrt(1.5 / 4000))


@pytest.mark.parametrize("kind", [cs.Stable, cs.TemperedStable, cs.CompoundPoisson])
def test_a_parents_field_does_not_make_a_skewed_density_symmetric(kind):
    skewed = type("Skewed", (kind,), {"density": lambda self, z: kind.density(self, z) * (1 + (np.asarray(z) > 0))})
    with pytest.raises(cs.InputError, match="symmetric=True, but its own density is not even"):
        cs.sample(cs.Equation(cs.HeatKernel(), skewed(symmetric=True)), cs.Truncation(), cs.Level(eps=0.1, radius=1))


def test_a_density_that_reads_what_is_found_from_it_is_refused():
    noise = made(cs.Gamma, density=lambda self, z: np.exp(-np.abs(z)) / np.abs(z) ** (1 + self.index))
    with pytest.raises(cs.InputError, match="State that attribute"):
        noise.mass(1.0)


@pytest.mark.parametrize("kind", SIGMAS)
def test_a_sigma_with_a_new_formula_answers_for_that_one(kind):
    sigma = made(kind, __call__=lambda self, y: 3 * np.sin(y))
    assert (sigma.lipschitz, sigma.bounded, sigma.constant, sigma.as_linear) == (3, True, None, None)
    assert (sigma.name, sigma.latex()) == ("custom", r"\mathrm{Mine}(y)")
    assert sigma.drop(1.0, 1e-20) == pytest.approx(3e-20 * math.cos(1), rel=1e-8, abs=0)
    equation = cs.Equation(cs.FractionalKernel(hurst=0.5), cs.Gamma(), sigma)
    first = 1 + 3 * math.sin(1)
    assert cs.solve(equation, cs.Atoms(t=[0.2, 0.6], z=[1.0, 0.5]))(1.0) == pytest.approx(first + 1.5 * math.sin(first))


@pytest.mark.parametrize("kind", SIGMAS)
def test_a_sigma_with_the_old_formula_is_compiled(kind):
    compiled = compile_sigma(made(kind, remark="mine"))
    assert compiled.value(compiled.shape, 0.7) == pytest.approx(made(kind)(0.7))


def test_a_sigma_that_is_no_longer_linear_has_no_exact_error():
    def exact(sigma):
        equation = cs.Equation(cs.FractionalKernel(hurst=0.5), cs.Gamma(), sigma)
        return cs.Study(equation, levels=cs.Levels(eps=[0.1]), p=1, samples=2).run(workers=1).errors.exact[0]

    assert exact(cs.Linear()) > 0
    assert np.isnan(exact(made(cs.Linear, __call__=lambda self, y: np.sin(y))))
