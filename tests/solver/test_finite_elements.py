"""Linear elements against a plain scikit-fem loop, Galerkin's exact loads, and the exact solution."""

import numpy as np
import pytest

import convstudy as cs
from benchmarks.elements import PlainElements
from tests.solver.test_grid_methods import BOUNDARIES, levels_of, random_setting


def on_elements(equation, atoms, cells, steps, x, t=None, theta=1.0):
    level, t = cs.Level(cells=cells, steps=steps), equation.horizon if t is None else t
    keys = {"method": cs.FiniteElement(theta), "level": level, "observe_t": t, "observe_x": x, "workers": 1}
    return cs.simulate(equation, atoms=atoms, **keys).field.values.ravel()


@pytest.mark.parametrize("theta", [1.0, 0.6])
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_each_path_is_that_of_a_plain_loop(boundary, dim, continuous, theta):
    box, terms, equation, x = random_setting(int(10 * theta), boundary, dim, continuous)
    times, grids = [0.2, 0.0, 0.1], [(5, 4), (10, 20)]
    study = cs.Study(
        equation,
        method=cs.FiniteElement(theta),
        levels=cs.Levels(eps=0.005, cells=[5, 10], steps=[4, 20]),
        **{"observe_t": times, "observe_x": x, "samples": 3, "p": 1, "estimator": "plain"},
    )
    found, jumps_only = levels_of(study), cs.Equation(equation.kernel, equation.noise, horizon=0.2)
    for level, (cells, steps) in enumerate(grids):
        plain = PlainElements(box, cells, 0.2 / steps, theta)
        for path in range(3):
            atoms = cs.sample(jumps_only, cs.Truncation(), cs.Level(eps=0.005), path=path)
            expected = plain.solve(terms, atoms, np.repeat(times, len(x)), np.tile(x, (3, 1)))
            assert found[path, level] == pytest.approx(expected, rel=1e-8, abs=1e-8)
