"""One row of kernel values serves many small paths."""

import numpy as np
import pytest

import convstudy as cs
from convstudy.paths.simulator import LevelSimulator
from convstudy.run.problem import Problem
from convstudy.run.work import Work


@pytest.mark.parametrize("boundary", ["neumann", "periodic"])
def test_small_paths_on_a_box_do_not_depend_on_their_batch(boundary):
    problem = Problem(cs.Equation(cs.HeatKernel(diffusivity=0.3, boundary=boundary), cs.Gamma(c=2, decay=3)))
    simulator = LevelSimulator(Work(problem, [cs.Level(eps=1e-3)], problem.observe([0.5, 1], [0.1, 0.3, 0.6])))
    assert np.array_equal(simulator(0, 300)["y"], np.vstack([simulator(path, 1)["y"] for path in range(300)]))
