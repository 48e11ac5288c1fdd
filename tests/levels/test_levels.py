"""From the user's levels to the sequence that is simulated."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from study_cases import DEFAULT, heat, run

import convstudy as cs
from convstudy.refusal import Inadmissible


def sequence(equation=DEFAULT, scheme=None, reference=None, **levels):
    return cs.Study(
        equation, scheme or cs.Truncation(), cs.Levels(**levels), cs.Level(**reference or {})
    ).checked.sequence


def test_the_default_ladder():
    study = cs.Study(DEFAULT).resolved
    assert study.levels == cs.Levels(eps=[1e-2, 1e-3, 1e-4, 1e-5], radius=2)
    assert study.reference == cs.Level(eps=1e-6, radius=2)


@pytest.mark.slow
@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("scheme", [cs.Truncation(), cs.LePage(), cs.Rosinski()], ids=lambda scheme: scheme.name)
@pytest.mark.parametrize(("alpha", "decay"), [(0.2, 1), (0.9, 1), (1.1, 1), (0.1, 1e4), (0.5, 1e-6)])
def test_automatic_levels_are_cheap_and_not_empty(dim, scheme, alpha, decay):
    equation = cs.Equation(cs.HeatKernel(dim=dim), cs.TemperedStable(0.5, alpha, decay, True))
    design = cs.Study(equation, scheme, p=1.5).checked
    assert len(design.sequence.levels) >= 4
    assert design.work.size > 20
    assert design.path_seconds < 0.02


@pytest.mark.parametrize("keys", [{"horizon": 100}, {"modulation": 1000}, {"noise": cs.TemperedStable(1, 0.5, 1e4)}])
def test_automatic_levels_stay_among_the_small_jumps_whatever_they_cost(keys):
    assert (cs.Study(replace(DEFAULT, **keys)).plan().rates.theory_rate > 0.4).all()


def test_the_automatic_mesh_fits_any_one_time():
    assert cs.Study(heat(drift=1.0), observe_t=0.5**0.5).resolved.reference.mesh == pytest.approx(0.5**0.5 / 64)
    with pytest.raises(cs.InputError, match="multiples of one step"):
        cs.Study(heat(drift=1.0), observe_t=[0.5**0.5, 1])


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.integers(1, 200), min_size=2, max_size=6, unique=True))
def test_partners_are_one_common_step_finer(numbers):
    found = sequence(eps=[number / 1000 for number in numbers])
    values = [level.eps for level in (*found.levels, found.reference)]
    assert values == sorted(values, reverse=True)
    step = min(np.divide(values[:-1], values[1:]))
    assert [
        level.eps / partner.eps for level, partner in zip(found.levels, found.next_finer, strict=True)
    ] == pytest.approx([step] * len(numbers))


def test_a_joint_sequence_follows_n():
    found = sequence(n=[5, 2, 3, 4], radius="n", eps="n**-3")
    for level, n in zip((*found.levels, *found.next_finer), [2, 3, 4, 5, 2.5, 3.75, 5, 6.25], strict=True):
        assert (level.n, level.radius, level.eps) == pytest.approx((n, n, n**-3))
    assert found.reference == found.next_finer[-1]


@pytest.mark.parametrize(
    "levels",
    [{}, {"eps": 0.1}, {"radius": [2, 3]}, {"n": [2, 3], "eps": "n^-3"}, {"eps": [0.1, 0.01], "radius": [2, 3]}],
)
def test_a_resolved_study_is_the_same_study(levels):
    study = cs.Study(DEFAULT, levels=cs.Levels(**levels))
    assert study.resolved.checked.sequence == study.checked.sequence
    assert study.resolved.resolved == study.resolved


def test_two_spellings_of_the_observed_points_are_one_study():
    assert cs.Study(heat(2), observe_t=1, observe_x=[[0, 0]]).resolved == cs.Study(heat(2)).resolved


def test_a_mesh_can_follow_n():
    assert sequence(heat(gaussian=1.0), n=[1, 2, 3], mesh="4^-n", eps=0.1).reference.mesh == 4.0**-4
    assert sequence(heat(drift=1.0), n=[2, 3, 4], mesh="1/n^2", eps="n^-2").reference.mesh == 1 / 64


def test_the_reference_may_be_finer_in_a_fixed_key():
    found = sequence(eps=[0.1, 0.01], radius=2, reference={"radius": 3})
    assert found.reference == cs.Level(eps=1e-3, radius=3)
    assert {partner.radius for partner in found.next_finer} == {2}
    assert sequence(eps=0.1, radius=2, reference={"radius": 3}).reference == cs.Level(eps=0.1, radius=3)


def test_automatic_levels_stay_above_a_given_reference():
    assert [level.eps for level in sequence(reference={"eps": 1e-4}).levels] == pytest.approx([1, 0.1, 0.01, 1e-3])


@pytest.mark.parametrize(
    ("levels", "reference", "keys", "words"),
    [
        ({"eps": [0.1, 0.01, 0.1]}, {}, {}, "repeats the level 0.1"),
        ({"eps": [0.1, 0.01]}, {"eps": 0.05}, {}, "reference must be finer"),
        ({"eps": [0.1, 0.01]}, {"eps": 0.01}, {}, "reference must be finer"),
        ({"eps": [0.1, 0.01]}, {"radius": 1}, {}, "reference.radius=1"),
        ({"radius": [1, 2]}, {}, {"observe_x": 1.5}, "inside the smallest domain"),
        ({"eps": [0.1, 0.01], "radius": [3, 2]}, {}, {}, "levels.radius gets coarser"),
        ({"eps": [0.1, 0.01], "radius": [1, 2, 3]}, {}, {}, "one length"),
        ({"n": [10, 20]}, {}, {}, "levels.n would have no effect"),
        ({"eps": 0.1}, {}, {"scheme": cs.LePage()}, "levels.eps would have no effect"),
        ({"mesh": 0.25}, {}, {}, "levels.mesh would have no effect"),
        ({}, {"past": 3}, {}, "reference.past would have no effect"),
        ({"eps": "1/n"}, {}, {}, "follows levels.n"),
        ({"n": [1, 2], "eps": "n - 2"}, {}, {}, "at n=1"),
        ({"eps": [1e-20, 1e-21]}, {}, {}, "atoms per path.*limits.atoms"),
        ({"eps": np.geomspace(0.1, 0.01, 65)}, {}, {}, "limits.levels"),
        ({}, {}, {"samples": 10**9}, "limits.memory"),
        ({}, {}, {"observe_t": 2}, "between 0 and horizon"),
        ({}, {}, {"observe_x": [[0, 0]]}, "dim=1 coordinates"),
        ({}, {}, {"fit_levels": [1, 9]}, "fit.levels"),
        ({}, {}, {"p": math.nan}, "p must be a finite number"),
    ],
)
def test_refusals(levels, reference, keys, words):
    with pytest.raises(cs.InputError, match=words):
        cs.Study(DEFAULT, levels=cs.Levels(**levels), reference=cs.Level(**reference), **keys)


def test_a_p_that_fails_is_skipped_unless_all_do():
    result = run(heat(2), levels={"eps": 0.1}, p=[1, 2], samples=10)
    assert result.rates.p.tolist() == [1]
    assert "p=2 is skipped. A5 fails" in result.notes[0]
    with pytest.raises(Inadmissible, match="A5 fails"):
        cs.Study(heat(2), p=2)


@pytest.mark.parametrize("keys", [{}, {"free_field": cs.GaussianField()}, {"drift": 0.5, "gaussian": 0.1}])
def test_a_study_solves_the_paths_that_sample_gives(keys):
    equation = replace(DEFAULT, **keys)
    mesh = {"mesh": 1 / 16} if "drift" in keys else {}
    result = run(equation, levels={"eps": [0.1, 0.01], "radius": [1, 2], **mesh}, estimator="plain", samples=3, seed=5)

    def solved(eps, radius):
        atoms = cs.sample(equation, cs.Truncation(), cs.Level(eps=eps, radius=radius, **mesh), seed=5, path=2)
        return cs.solve(equation, atoms)(1.0, 0.0)[0]

    found = result.differences.query("path == 2").difference.to_numpy()
    if "gaussian" not in keys:
        assert found == pytest.approx([solved(1e-3, 3) - solved(0.1, 1), solved(1e-3, 3) - solved(0.01, 2)], rel=1e-9)
    simulated = cs.simulate(equation, level=cs.Level(eps=1e-3, radius=3, **mesh), observe_t=1, samples=3, seed=5)
    assert simulated.paths.y[2] == pytest.approx(solved(1e-3, 3), rel=1e-9)
    assert result.path_values["reference"][2, 0] == pytest.approx(solved(1e-3, 3), rel=1e-9)
