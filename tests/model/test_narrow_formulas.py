"""A typed kernel, noise or free term with a feature that samples miss is refused, and ordinary ones are not."""

import math

import numpy as np
import pytest

import convstudy as cs

QUIET = cs.CompoundPoisson(rate=1e-9)
AT = {"observe_t": 1, "observe_x": 0, "workers": 1}


def banded(band, dim=1):
    return cs.CustomKernel(f"exp(-lag-r^2)*(1+1e5*(abs({band})<1e-5))", dim)


@pytest.mark.parametrize(("band", "dim"), [("y-x/2-0.3", 1), ("y1-0.3", 2), ("x1-y1", 2), ("sin(300*lag)", 1)])
def test_a_band_that_quadrature_steps_over_gives_no_integral(band, dim):
    assert math.isnan(banded(band, dim).integral(1, 1, np.zeros(dim), outer=2))


def test_a_cone_with_a_periodic_factor_keeps_its_integral():
    assert cs.CustomKernel("(r<lag)*(2+sin(y))").integral(1, 1, [0], outer=2) == pytest.approx(2, rel=1e-6)


def test_a_noise_is_refused_if_its_table_lacks_periodic_bumps():
    bumpy = "exp(-z/100)*(1e-2+1e5*(abs(sin(z))<1e-7)*(z<{}))"
    with pytest.raises(cs.InputError, match="repeat too often"):
        cs.CustomNoise(bumpy.format(1000))
    mass = math.exp(-0.005) + 0.02 * sum(math.exp(-k * math.pi / 100) for k in (1, 2, 3))
    assert cs.CustomNoise(bumpy.format(10)).mass(0.5) == pytest.approx(mass, rel=1e-6)


@pytest.mark.parametrize(
    ("kernel", "free_term", "key"),
    [
        (cs.HeatKernel(1), "1e4*(abs(x-0.123)<1e-4)", "free_term"),
        (cs.HeatKernel(1), "cos(x)+1e8*exp(-1e8*((x-0.123)^2+(t-0.4)^2))", "free_term"),
        (banded("y-x/2-0.3"), 1, "kernel.expr"),
    ],
)
def test_a_feature_that_every_lattice_misses_is_refused(kernel, free_term, key):
    equation = cs.Equation(kernel, QUIET, sigma="y", drift=0.1, free_term=free_term)
    with pytest.raises(cs.InputError, match=f"{key} has a feature too narrow"):
        cs.simulate(equation, samples=2, **AT)
    with pytest.raises(cs.InputError, match=f"{key} has a feature too narrow"):
        cs.estimate(equation, tolerance=0.01, report=False, **AT)


def test_a_step_in_the_free_term_is_not_refused():
    equation = cs.Equation(cs.HeatKernel(1), QUIET, sigma="y", drift=0.1, free_term="abs(x)<1")
    found = cs.simulate(equation, samples=2, level=cs.Level(mesh=1 / 16, radius=3), **AT).paths.y
    assert 1.05 < found.mean() < math.exp(0.1)
