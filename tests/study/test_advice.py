"""An inconclusive verdict comes with a command that settles it, or says that none is affordable."""

import re
import shlex

import pytest
from study_cases import DEFAULT, heat, run

from convstudy.config.arguments import parse_arguments
from convstudy.config.settings import expand
from convstudy.config.studies import make_study, study_jobs


def result_of(command):
    words = shlex.split(command.removeprefix("convstudy run"))
    return make_study(study_jobs(expand(parse_arguments(words))).jobs[0]).run(workers=1)


@pytest.mark.parametrize(
    ("keys", "remedy"),
    [
        ("p=1 levels.eps=[0.1,0.01] samples=20", "More paths"),
        ("p=1 levels.eps=[0.02,0.01,0.005] samples=100", "More paths"),
        ("p=1 levels.eps=0.1 samples=200", "The default levels"),
        ("p=1 levels.eps=[10,5,2] samples=200", "The default levels"),
        pytest.param("p=1 sigma=linear levels.eps=[0.5,0.2,0.1] samples=4000", "Finer levels", marks=pytest.mark.slow),
        pytest.param("levels.n=[2,3,4,5] levels.radius=n levels.eps=n**-2 samples=300", "", marks=pytest.mark.slow),
    ],
)
def test_the_command_settles_it(keys, remedy):
    rates = result_of(keys).rates
    assert set(rates.verdict) == {"inconclusive"}
    assert re.search(f"{remedy} (should|may) settle it", rates.reason[0])
    assert rates.command[0] in rates.note[0]
    assert set(result_of(rates.command[0]).rates.verdict) == {"matches"}


def test_a_short_run_whose_errors_are_hidden_is_told_to_take_the_automatic_paths():
    rate = result_of("measure=weak quantity=y>2 noise=gamma levels.eps=[0.1,0.03,0.01] samples=100").rates.iloc[0]
    assert "cannot be told from 0" in rate.reason and rate.reason.endswith("More paths may settle it:")
    assert rate.command.startswith("convstudy run ") and "samples" not in rate.command


def test_a_verdict_needs_no_command():
    rates = run(DEFAULT, samples=500).rates
    assert rates.command.tolist() == rates.reason.tolist() == ["", ""]


def test_a_slope_that_has_not_settled_is_not_faster():
    """The error falls like ε^0.2 in the limit, but the reference would need far too many jumps to show that."""
    rate = result_of("p=1 noise.alpha=0.8 sigma=custom sigma.expr=sin(y)+1 samples=500").rates.iloc[0]
    assert rate.ci_low > 1.3 * rate.theory_rate
    assert (rate.verdict, rate.command) == ("inconclusive", "")
    assert "not yet asymptotic" in rate.reason
    assert "No run of up to 10 min" in rate.reason


def test_a_study_with_a_python_function_gets_the_keys():
    equation = heat(sigma=lambda y: 1 / (1 + y * y))
    rate = run(equation, levels={"eps": [0.1, 0.01]}, p=1, samples=20).rates.iloc[0]
    assert rate.command == ""
    assert rate.reason.endswith("More paths may settle it: samples=auto.")
