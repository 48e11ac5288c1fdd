"""One suite over all level keys, so that a new one is tested by being listed."""

import math
from dataclasses import fields, replace

import numpy as np
import pytest

import convstudy as cs
from convstudy.levels.automatic import complete, needs_of
from convstudy.model.levels import GRID_KEYS
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.level_keys import KEYS
from convstudy.sampling.poisson import draw_level
from convstudy.theory.bounds import Bounds

EQUATION = cs.Equation(cs.HeatKernel(damping=4.0), cs.TemperedStable(c=0.1), drift=0.1, stationary=True)
TIMES = np.array([1.0])


@pytest.fixture(params=[name for name in KEYS if name not in GRID_KEYS])
def key(request):
    """Those of a grid take no atom from a level, and have their tests with the grid methods."""
    return KEYS[request.param]


@pytest.fixture
def setting(key):
    settings = (Approximation(EQUATION, scheme) for scheme in (cs.Truncation(), cs.LePage()))
    return next(filter(key.applies, settings))


@pytest.fixture
def pair(key, setting):
    """The default level, and one that is finer in this key alone."""
    level = complete(setting, cs.Level(), 0.0, TIMES)
    return level, replace(level, **{key.name: level[key.name] * 2.0**key.finer})


def test_levels_have_a_field_for_each_key():
    assert [field.name for field in fields(cs.Level)] == [field.name for field in fields(cs.Levels)] == list(KEYS)


def test_a_finer_level_has_smaller_terms_of_this_key_and_the_same_others(key, setting, pair):
    bounds = Bounds(setting, 1.5, np.zeros((1, 1)), pair[1])
    lacked = bounds.terms(*pair).columns
    assert {name for name, term in lacked.items() if term > 0} == set(key.terms)
    coarse, fine = (bounds.terms(level).columns for level in pair)
    assert all(fine[name] < coarse[name] for name in key.terms)


def test_a_level_has_just_the_atoms_that_it_draws_alone(key, setting, pair):
    atoms, select = draw_level(setting, pair[1], 0, np.arange(20)), key.selector(setting, pair)
    kept = np.ones((len(atoms.t), 2), dtype=bool) if select is None else select(atoms)
    for column, level in zip(kept.T, pair, strict=True):
        assert np.array_equal(atoms.t[column], draw_level(setting, level, 0, np.arange(20)).t)


def test_its_law_and_its_refinements_run_from_coarse_to_fine(key, setting, pair):
    law, (coarse, fine) = key.law(setting, 0.0), (level[key.name] for level in pair)
    assert math.isclose(law.advance(coarse, law.position(fine) - law.position(coarse)), fine)
    values = [coarse, *key.refinements(setting, pair[0], needs_of(setting, pair[0], 0.0, TIMES))]
    assert law.coordinate(fine) > law.coordinate(coarse) and (key.finer * np.diff(values) > 0).all()


@pytest.mark.parametrize("key", KEYS.values(), ids=KEYS)
def test_a_key_that_does_not_apply_is_refused_with_its_reason(key):
    plain = cs.Equation(cs.HeatKernel(), cs.Gamma())
    for scheme in (cs.Truncation(), cs.LePage()):
        if not key.applies(Approximation(plain, scheme)):
            with pytest.raises(cs.InputError, match=rf"levels.{key.name} would have no effect\. \w"):
                cs.Study(plain, scheme, cs.Levels(**{key.name: 2.0}))
