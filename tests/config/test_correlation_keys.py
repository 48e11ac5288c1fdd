import dataclasses

import pytest

import convstudy as cs
from convstudy.config.arguments import parse_arguments
from convstudy.config.settings import expand
from convstudy.config.studies import make_study
from convstudy.model.assumptions import check
from convstudy.study.description import command, describe
from convstudy.study.sweep.grid import combinations_of, study_of

BOX = cs.HeatKernel(diffusivity=0.5, boundary="neumann")
MATERN = cs.MaternCorrelation(0.2, 3)


def study(correlation, kernel=BOX):
    return cs.Study(cs.Equation(kernel, cs.Gamma(), 1.0, correlation=correlation), p=1)


def test_the_stored_command_gives_the_same_equation():
    words = command(describe(study(MATERN))).replace("'", "").split()[2:]
    (job,) = expand(parse_arguments(words)).jobs
    assert make_study(job).equation == study(MATERN).equation


def test_only_a_correlation_enters_the_config():
    white, correlated = describe(study(None)), describe(study(MATERN))
    assert "correlation" not in white
    assert correlated["correlation"] == {"name": "matern", "length": 0.2, "order": 3.0}
    assert correlated["kernel"] == white["kernel"]


def test_an_equation_takes_no_correlation_from_the_kernel_of_another():
    equation = study(MATERN).equation
    assert cs.Equation(equation.kernel, cs.Gamma()).kernel == BOX
    assert dataclasses.replace(equation, correlation=None).kernel == BOX
    assert dataclasses.replace(equation, horizon=2).kernel == equation.kernel != BOX


def test_a_sweep_varies_the_correlation_and_the_kernel():
    swept = {"correlation": ["none", "matern"], "correlation.order": [1, 4], "kernel.diffusivity": [2]}
    equations = [study_of(each).equation for each in combinations_of(study(MATERN), swept)]
    assert [each.correlation for each in equations] == [None, *(cs.MaternCorrelation(0.2, s) for s in (1, 4))]
    assert {each.kernel.uncorrelated for each in equations} == {dataclasses.replace(BOX, diffusivity=2)}


@pytest.mark.parametrize(("length", "radius"), [(1e-4, 0.02), (2.0, 2.83)])
def test_the_default_radius_holds_the_profile(length, radius):
    slow = cs.HeatKernel(diffusivity=1e-4)
    equation = cs.Equation(slow, cs.Gamma(), 1.0, correlation=cs.GaussianCorrelation(length))
    assert cs.sample(equation, cs.Truncation(), cs.Level(eps=0.1)).level.radius == radius


def test_the_assumptions_say_that_the_paper_has_no_correlation():
    """In the plane ∫∫G² is infinite, so that A5 is true only of the response."""
    equation = cs.Equation(cs.HeatKernel(2), cs.Gamma(), correlation=cs.GaussianCorrelation())
    assert "G stands for the response G∗φ to one jump. The paper has no" in check(equation, 2)[2].reason
    assert "response" not in check(cs.Equation(cs.HeatKernel(), cs.Gamma()), 2)[2].reason
