"""Studies of finite elements, as a whole."""

import pytest

import convstudy as cs
from convstudy.paths.simulator import PathSimulator


@pytest.mark.parametrize(("dim", "measure"), [(1, "point"), (1, "space"), (2, "point")])
def test_the_expected_rate_on_coarse_meshes_is_the_measured_one(dim, measure):
    """Scaling alone expects about 1.7, which is 13 to 36% too much."""
    equation = cs.Equation(cs.HeatKernel(dim, boundary="neumann"), cs.TemperedStable(), 1.0, horizon=0.25)
    keys = {"levels": cs.Levels(cells=[4, 8, 16]), "measure": measure, "p": 1, "samples": 4000}
    rate = cs.Study(equation, method=cs.FiniteElement(), **keys).run().rates.iloc[0]
    assert rate.theory_rate == pytest.approx(rate.rate, rel=0.05)
    assert rate.verdict == "matches"


def test_a_batch_fills_the_columns_that_are_summed_at_once():
    equation = cs.Equation(cs.HeatKernel(2, boundary="dirichlet"), cs.Gamma(), reaction="-y", horizon=0.25)
    study = cs.Study(equation, method=cs.FiniteElement(), levels=cs.Levels(cells=[16, 32]), p=1, samples=300)
    assert PathSimulator(study.checked).batch_size % 16 == 0
