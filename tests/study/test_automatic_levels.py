"""Levels left at auto: kept where they answer, and else moved to where the rate can be seen."""

import shlex
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import gamma, gammaincc

import convstudy as cs
from convstudy.config.studies import studies_of

EVENT = "measure=weak 'quantity=y>1.5' noise=gamma"


def study_of(words):
    return studies_of(shlex.split(words))[0]


def usual(study):
    """The same study on the levels that cost alone would choose."""
    design = study.checked
    values = design.approximation.cut.usual_values(design.approximation, design.sequence.reference)
    return replace(study, levels=replace(study.levels, **{study.scheme.key: values}))


@pytest.mark.parametrize(
    ("words", "levels"),
    [
        ("", cs.Levels(eps=[1e-2, 1e-3, 1e-4, 1e-5], radius=2)),
        ("measure=quantile", cs.Levels(eps=[1e-2, 1e-3, 1e-4, 1e-5], radius=2)),
        ("measure=weak quantity=y^2 noise.symmetric=true", cs.Levels(eps=[0.1, 1e-2, 1e-3, 1e-4], radius=2)),
        ("measure=weak 'quantity=exp(-y)' dim=2", cs.Levels(eps=[0.1, 1e-2, 1e-3, 1e-4], radius=1.5)),
        ("scheme=lepage", cs.Levels(n=[10, 20, 40, 80, 160], radius=2)),
    ],
)
def test_levels_that_answer_stay_those_of_stored_folders(words, levels):
    assert study_of(words).resolved.levels == levels


@pytest.mark.parametrize("other", ["samples=50", "seed=3", "solver=direct", "estimator=plain", "fit.tolerance=0.3"])
def test_the_choice_follows_from_the_equation_and_the_measure(other):
    assert study_of(f"{EVENT} {other}").resolved.levels == study_of(EVENT).resolved.levels


@pytest.mark.parametrize("given", ["levels.eps=[1e-2,1e-3,1e-4,1e-5]", "reference.eps=1e-6"])
def test_given_levels_and_references_are_left_alone(given):
    assert study_of(f"{EVENT} {given}").resolved.levels.eps == (1e-2, 1e-3, 1e-4, 1e-5)


@pytest.mark.parametrize(("c", "alpha"), [(6, 0.5), (20, 0.3), (2, 0.6)])
def test_strong_feedback_gets_levels_on_which_the_true_rate_is_the_limit(c, alpha):
    """For dY = Y dL with positive jumps, E Y = exp(m_1(ε)) at the time 1, and the rate tends to 1 − α."""

    def true_excess(study):
        sequence = study.checked.sequence
        eps = np.array([level.eps for level in (*sequence.levels, sequence.reference)])
        means = np.exp(c * gamma(1 - alpha) * gammaincc(1 - alpha, eps))
        return np.polyfit(np.log(eps[:-1]), np.log(np.diff(means)), 1)[0] / (1 - alpha) - 1

    study = cs.Study(cs.Equation(cs.FractionalKernel(0.5), cs.TemperedStable(c, alpha), cs.Linear()), p=1)
    assert abs(true_excess(study)) < 0.1 < abs(true_excess(usual(study)))


def test_no_coarse_levels_are_sought_out_on_which_a_faster_rate_matches():
    """Rare symmetric jumps have the bound's rate 1 − α for p = 1, and common ones the rate 1 − α/2."""
    study = study_of("sigma=constant noise.symmetric=true noise.c=0.1 p=1 kernel=ambit scheme=thinning")
    assert study.checked.sequence.reference.n >= usual(study).checked.sequence.reference.n


def test_a_strong_damping_shrinks_the_domain_if_a_typical_path_would_see_no_jump():
    words = "measure=quantile sigma=constant dim=2 kernel.damping=400"
    study = study_of(words)
    assert study.resolved.levels.radius < 0.2
    assert study_of(f"{words} levels.radius=1.5").resolved.levels.radius == 1.5


def test_the_weak_rate_of_dropped_positive_jumps_is_that_of_their_mean():
    """E Y − E Y_ε = m_1(ε)·∫G for σ = 1, and in d = 3 the kernel has no power that could weigh the second order."""
    words = "measure=weak sigma=constant dim=3 kernel.damping=1e4 levels.radius=0.1"
    plan = study_of(f"{words} levels.eps=[1e-2,1e-3,1e-4]").plan()
    assert plan.rates.theory_rate[0] == pytest.approx(0.6, abs=0.005)


@pytest.mark.slow
def test_a_weak_error_of_the_second_order_gets_levels_that_are_coarse_enough_to_show_it():
    study = study_of("measure=weak 'quantity=sin(y)' small_jumps=mean sigma=constant")
    (rate,) = study.run(workers=1).rates.itertuples()
    assert rate.verdict == "matches"
    assert rate.rate == pytest.approx(rate.exact_rate, abs=rate.ci_high - rate.ci_low)
    assert np.isnan(replace(usual(study), samples=2000).run(workers=1).rates.rate[0])
