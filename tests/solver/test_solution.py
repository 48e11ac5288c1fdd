import math

import numpy as np
import pytest

import convstudy as cs
from benchmarks import differences


def equation(dim=1, **parts):
    return cs.Equation(kernel=cs.HeatKernel(dim), noise=cs.Gamma(), **{"sigma": cs.Linear(), **parts})


def heat(lag, offset):
    return math.exp(-(offset**2) / (4 * lag)) / math.sqrt(4 * math.pi * lag)


@pytest.mark.parametrize("solver", ["auto", "direct", "fast"])
def test_two_unsorted_atoms_by_hand(solver):
    solution = cs.solve(equation(free_term="1 + t + x"), cs.Atoms([0.6, 0.2], [0.5, -0.1], [3.0, 2.0]), solver)
    first = 2.0 * 1.1
    second = 3.0 * (2.1 + heat(0.4, 0.6) * first)
    expected = [2 + heat(0.8, 0.1) * first + heat(0.4, 0.5) * second, 1.6 + heat(0.4, 0.1) * first, 1.1]
    np.testing.assert_allclose(solution([1.0, 0.6, 0.1], np.zeros((3, 1))), expected, rtol=1e-13)


@pytest.mark.parametrize("solver", ["direct", "fast"])
def test_no_atoms_and_no_points(solver):
    solution = cs.solve(equation(2, free_term=3.0), cs.Atoms([], [], []), solver)
    assert solution(1.0, [0.0, 0.0]).tolist() == [3.0]
    assert solution([], np.zeros((0, 2))).shape == (0,)


def test_one_time_or_place_serves_all_points():
    solution = cs.solve(equation(), cs.Atoms([0.2], [0.0], [1.0]))
    np.testing.assert_allclose(solution(1.0, [0.0, 0.5]), [1 + heat(0.8, 0.0), 1 + heat(0.8, 0.5)])
    np.testing.assert_allclose(solution([0.7, 1.0], 0.5), [1 + heat(0.5, 0.5), 1 + heat(0.8, 0.5)])


@pytest.mark.parametrize(
    ("t", "x"), [([1, 1, 1], np.zeros((2, 2))), ([1], np.zeros((1, 3))), ([np.nan], [[0, 0]]), ("soon", [[0, 0]])]
)
def test_bad_points_are_refused(t, x):
    with pytest.raises(cs.InputError, match=r"\(m, 2\)|t must be an array of real numbers"):
        cs.solve(equation(2), cs.Atoms([0.2], [[0.0, 0.0]], [1.0]))(t, x)


def test_atoms_of_another_dimension_are_refused():
    with pytest.raises(cs.InputError, match="dim=2"):
        cs.solve(equation(2), cs.Atoms([0.2], [0.0], [1.0]))


def test_finite_differences_approach_the_solution_at_second_order():
    atoms = differences.given_atoms()
    exact = differences.by_recursion(atoms)
    gaps = np.array([np.abs(differences.by_differences(2.0**-k, "numpy")(atoms) - exact).max() for k in (3, 4, 5)])
    np.testing.assert_allclose(gaps[:-1] / gaps[1:], 4, rtol=0.1)
    assert gaps[-1] < 1e-3 * exact.max()
