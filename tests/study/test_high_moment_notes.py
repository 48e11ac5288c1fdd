"""What plans, results and estimates say about moments above 2."""

import convstudy as cs
from convstudy.run.problem import Problem
from convstudy.study.estimate.means import Means

SYMMETRIC = cs.TemperedStable(symmetric=True)


def test_the_bound_is_labelled_as_ours_only_above_two():
    for p in (2, 4):
        study = cs.Study(cs.Equation(cs.WaveKernel(1), SYMMETRIC, 1.0), levels=cs.Levels(eps=[0.1, 0.01]), p=p)
        result = study.run(1)
        for text in (repr(study.plan()), str(result), result.rates.summary[0]):
            assert ("convstudy's own" in " ".join(text.split())) == (p > 2)
        assert ("own_bound" in result.errors) == (p > 2)


def test_an_estimate_warns_of_a_power_that_the_stationary_solution_may_lack():
    """Here E Y⁴ is infinite, since ∫((1 + z)⁴ − 1) π = 4.8 exceeds four times the damping."""
    noise = cs.CompoundPoisson(rate=1.5, jumps="constant", size=0.7, symmetric=True)
    problem = Problem(cs.Equation(cs.FractionalKernel(0.5, damping=1), noise, cs.Linear(), stationary=True))
    assert any("L^4" in note for note in Means(problem, "y^4", 0.1, None, None).notes)
    assert not Means(problem, "y", 0.1, None, None).notes
