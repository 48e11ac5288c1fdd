"""Equations at the edge of what an integrator solves."""

import math

import numpy as np
import pytest
from scipy import special

import convstudy as cs

ORDINARY = cs.FractionalKernel(hurst=0.5)


def without_jumps(equation, t):
    return cs.simulate(equation, atoms=cs.Atoms(t=[], z=[]), observe_t=t).field.item()


@pytest.mark.parametrize("reaction", ["-tanh(max(y,0))", "-max(y,0)/(1+max(y,0))", "-min(10*max(y,0),1+abs(y))"])
def test_a_long_flow_rests_where_its_velocity_first_vanishes(reaction):
    """Each tangent at Y0 ends well below 0, where the velocity is 0 too."""
    equation = cs.Equation(ORDINARY, cs.Gamma(), reaction=reaction, free_term=2, horizon=500)
    assert without_jumps(equation, 500) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("reaction", "start", "horizon", "rest"),
    [("1-max(0,2-4*abs(y-5))", 0, 10, 4.75), ("-y+max(0,2-8*abs(y-1))", 3, 100, 10 / 9)],
)
def test_a_flow_does_not_step_over_a_point_of_rest(reaction, start, horizon, rest):
    """The velocity is affine but for a narrow stretch, in which it changes its sign."""
    equation = cs.Equation(ORDINARY, cs.Gamma(), reaction=reaction, free_term=start, horizon=horizon)
    assert without_jumps(equation, horizon) == pytest.approx(rest, rel=1e-7)


def test_an_ordinary_sde_takes_a_formula_whose_compiled_values_are_rejected():
    equation = cs.Equation(ORDINARY, cs.Gamma(), "sin(exp(y))")
    found = cs.simulate(equation, atoms=cs.Atoms(t=[0.5], z=[2.0]), observe_t=1).field.item()
    assert found == pytest.approx(1 + 2 * math.sin(math.e))


def test_the_lattice_of_a_function_that_does_not_compile_counts_against_the_limits():
    equation = cs.Equation(cs.HeatKernel(), cs.Gamma(), lambda y: special.erf(y), reaction="sin(y)")
    level = cs.Level(eps=0.1, radius=2, mesh=1 / 64)  # 2,048 nodes
    with pytest.raises(cs.InputError, match="atoms per path"):
        cs.simulate(equation, level=level, observe_t=1, observe_x=0, limits=cs.Limits(atoms=1000))


def test_an_affine_reaction_leaves_a_given_atom_alone_until_the_past_begins():
    kernel = cs.HeatKernel(damping=3, boundary="neumann")
    equation = cs.Equation(kernel, cs.Gamma(), 1, free_term=0, reaction="2*y", stationary=True)
    atoms = cs.Atoms(t=[-1.0], x=[0.5], z=[1.0])
    found = cs.simulate(equation, level=cs.Level(past=0.25), atoms=atoms, observe_t=1, observe_x=0.3).field.item()
    assert found == pytest.approx(np.exp(-3 * 2 + 2 * 1.25), rel=0.01)
