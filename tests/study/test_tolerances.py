"""An estimate's absolute and relative tolerances, for all quantities or for each."""

import numpy as np
import pytest

import convstudy as cs
from convstudy.run.problem import Problem
from convstudy.study.estimate.means import Means
from convstudy.study.estimate.tolerance import Tolerance

ADDITIVE = cs.Equation(cs.HeatKernel(), cs.Gamma(), sigma=1.0, free_term=0.0)  # E Y(t, x) = t


@pytest.mark.parametrize(
    ("absolute", "relative", "typed", "widths"),
    [
        (None, None, "tolerance=0.01", [0.01, 0.01]),
        (None, 0.001, "relative_tolerance=0.001", [0.001, 0.1]),
        (0.5, 0.02, "tolerance=0.5 relative_tolerance=0.02", [0.5, 2]),
        (np.array([0.1, 0]), (0, 0.02), "tolerance=[0.1,0] relative_tolerance=[0,0.02]", [0.1, 2]),
    ],
)
def test_the_looser_of_those_given_counts(absolute, relative, typed, widths):
    tolerance, sizes = Tolerance.checked(absolute, relative, [0, 1]), np.array([1.0, 100.0])
    assert (str(tolerance), tolerance.is_relative) == (typed, relative is not None)
    assert tolerance.of(sizes) == pytest.approx(widths)
    assert tolerance.scaled(3).of(sizes) / 3 == pytest.approx(widths)


def test_each_output_has_its_quantitys_entry_and_a_repeated_quantity_its_least():
    means = Means(Problem(ADDITIVE), ["y", np.max, "y", "y > 1"], [0.3, 0.2, 0.1, 0.4], observe_t=[0.5, 1])
    assert list(means.tolerance.of(np.ones(5))) == [0.1, 0.1, 0.2, 0.4, 0.4]
    assert (means.config["tolerance"], means.config["small_jumps"]) == ([0.1, 0.2, 0.4], "auto")


def test_a_folder_goes_on_with_a_tighter_relative_tolerance():
    keys = {"quantity": ["y", "-100*y"], "out": "means", "report": False, "workers": 1}
    cs.estimate(ADDITIVE, tolerance=[0.2, 20], **keys)
    found = cs.estimate(ADDITIVE, relative_tolerance=0.05, **keys)
    rows = found.values
    assert found.timings["reused"] > 0
    assert ((rows.ci_high - rows.ci_low) / 2 <= 0.05 * rows.value.abs()).all()
    assert (np.abs(rows.value - [1, -100]) <= 4 * rows.std_error + rows.bias).all()
    assert {key: it for key, it in cs.load("means").config.items() if key.endswith("tolerance")} == {
        "solver_tolerance": 1e-10,
        "relative_tolerance": 0.05,
    }


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"relative_tolerance": 0}, "relative_tolerance must be above 0"),
        ({"relative_tolerance": [0.1, 1]}, "relative_tolerance must be below 1"),
        ({"relative_tolerance": "2%"}, "relative_tolerance must be a finite number"),
        ({"tolerance": [0.1]}, "one entry for each quantity, which makes 2, got 1"),
        ({"tolerance": [0.1, None]}, "tolerance must be a finite number, got None"),
        ({"tolerance": [[0.1], [0.1]]}, "tolerance must be a finite number"),
        ({"tolerance": -1, "relative_tolerance": 0.1}, "tolerance must be at least 0"),
        ({"tolerance": [0.1, 0], "relative_tolerance": 0}, "must be above 0"),
        ({"tolerance": 1e-80}, "out of reach"),
    ],
)
def test_bad_tolerances_are_refused(keys, message):
    with pytest.raises(cs.InputError, match=message):
        cs.estimate(ADDITIVE, ["y", "y > 1"], **keys)
