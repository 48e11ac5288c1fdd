"""The levels of a grid method, what they are measured against, and the chains that are planted for them."""

import numpy as np
import pytest

import convstudy as cs
from convstudy.config.studies import studies_of
from convstudy.paths.simulator import PathSimulator
from convstudy.storage.identity import identity
from convstudy.study.description import describe

BASE = "kernel.boundary=periodic horizon=0.25 method=finite_difference noise=gamma "


def study(words):
    given = dict(word.split("=") for word in (BASE + words).split())
    return studies_of([f"{key}={value}" for key, value in given.items()])[0]


def grids(levels):
    return [(level.cells, level.steps) for level in levels]


@pytest.mark.parametrize(
    ("words", "against", "levels", "reference"),
    [
        ("p=2", "cells", [(8, 16), (16, 64), (32, 256), (64, 1024)], None),
        ("levels.cells=[16,8]", "cells", [(8, 16), (16, 64)], None),
        ("levels.cells=[4,2^3,16] kernel.diffusivity=2", "cells", [(4, 8), (8, 32), (16, 128)], None),
        ("levels.cells=[8,16] observe.t=[0.05,0.25]", "cells", [(8, 20), (16, 80)], None),
        ("levels.cells=[8,16] method.theta=0", "cells", [(8, 64), (16, 256)], None),
        ("levels.cells=[8,16] levels.steps=2*cells", "cells", [(8, 16), (16, 32)], None),
        ("levels.cells=[8,16] levels.steps=500", "cells", [(8, 500), (16, 500)], None),
        ("levels.steps=[16,64]", "steps", [(8, 16), (16, 64)], None),
        ("levels.steps=[64,256] method.theta=0", "steps", [(8, 64), (16, 256)], None),
        ("levels.n=[3,4] levels.cells=2^n", "cells", [(8, 16), (16, 64)], None),
        ("levels.cells=8", "cells", [(8, 16)], None),
        ("levels.cells=[8,16] drift=1 sigma=constant", "cells", [(8, 16), (16, 64)], None),
        ("levels.cells=[8,16] drift=1", "cells", [(8, 16), (16, 64)], (32, 256)),
        ("levels.cells=[8,16] gaussian=1", "cells", [(8, 16), (16, 64)], (32, 256)),
        ("levels.cells=[8,16] reaction=-100*y", "cells", [(8, 25), (16, 100)], (32, 400)),
        ("levels.cells=[8,16] reference.cells=64", "cells", [(8, 16), (16, 64)], (64, 1024)),
        ("levels.cells=32 levels.steps=[4,16]", "steps", [(32, 4), (32, 16)], (32, 64)),
        ("levels.cells=8 levels.eps=[0.1,0.01]", "eps", [(8, 16), (8, 16)], (8, 16)),
    ],
)
def test_what_is_left_open_follows_from_the_rest(words, against, levels, reference):
    made = study(words)
    sequence = made.checked.sequence
    assert (sequence.law.against, grids(sequence.levels)) == (against, levels)
    assert grids([sequence.reference]) == [reference or (None, None)]
    assert any("finer levels" in note for note in made.plan().notes) == bool(reference)
    if not reference:
        assert set(sequence.next_finer) == {sequence.reference}
    again = made.resolved.checked.sequence
    assert (again.columns, identity(describe(made.resolved))) == (sequence.columns, identity(describe(made)))


@pytest.mark.parametrize(
    ("words", "cells"),
    [
        ("p=[1.5,2]", [8, 16, 32, 64]),
        ("p=[1,2]", [128, 256, 512, 1024]),
        ("dim=2 p=1.5", [4, 8, 16, 32]),
        ("dim=2 p=1", [16, 32, 64, 128]),
        ("measure=quantile", [128, 256, 512, 1024]),
        ("measure=quantile method=spectral", [8, 16, 32, 64]),
        ("measure=weak", [8, 16, 32, 64]),
        ("measure=weak quantity=y^2", [128, 256, 512, 1024]),
        ("p=1 levels.steps=4*cells", [8, 16, 32, 64]),
        ("p=1 levels.eps=1/cells", [8, 16, 32, 64]),
        ("p=1 reference.cells=64", [4, 8, 16, 32]),
        ("reaction=-y", [4, 8, 16, 32]),
        ("reaction=-y horizon=1", [4, 8, 16]),
        ("gaussian=1 horizon=1", [4, 8, 16]),
    ],
)
def test_automatic_cells_are_as_fine_as_the_rate_needs_and_the_cost_allows(words, cells):
    made = study(words)
    assert [level.cells for level in made.checked.sequence.levels] == cells
    assert 2000 * made.checked.path_seconds < 30
    assert made.resolved.checked.sequence.columns == made.checked.sequence.columns


def test_many_jumps_give_way_to_finer_cells_unless_eps_is_given():
    many = "noise=tempered_stable noise.alpha=0.9 noise.c=30 p=1"
    free, held = (study(words).checked for words in (many, f"{many} levels.eps=0.01"))
    assert free.sequence.levels[0].cells == 64 and free.sequence.reference.eps > 0.01 and free.work.jumps >= 16
    assert held.sequence.levels[0].cells < 64 and held.sequence.reference.eps == 0.01


def test_eps_may_follow_the_grid_and_then_each_level_has_an_exact_partner():
    sequence = study("levels.cells=[4,8,16] levels.eps=cells^-2 reference.eps=1e-5").checked.sequence
    assert [level.eps for level in sequence.levels] == [1 / 16, 1 / 64, 1 / 256]
    assert [str(level) for level in sequence.next_finer] == [f"eps={1 / 4**k:.6g}" for k in (3, 4, 5)]
    assert sequence.reference == cs.Level(eps=1e-5)


def test_uneven_levels_have_partners_twice_as_fine():
    sequence = study("levels.cells=[8,12,20] reaction=-y").checked.sequence
    assert grids(sequence.next_finer) == [(16, 64), (24, 144), (40, 400)]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("method.theta=0 levels.cells=16 levels.steps=127", r"unstable.* = 0.00195312\. .* at least 128"),
        ("method.theta=0.25 dim=2 p=1 levels.cells=16 levels.steps=127", r"unstable.* = 0.00195312\. .* at least 128"),
        ("method.theta=0 levels.cells=[4,8] levels.steps=32 drift=1", "reference.steps to at least 128"),
        ("reaction=-100*y levels.cells=8 levels.steps=12", "reaction is explicit.* at least 13"),
        ("method.theta=1.5", "method.theta must be at least 0 and at most 1"),
        ("levels.cells=[8,12.5]", "whole number"),
        ("levels.cells=1", "at least 2"),
        ("levels.cells=[8,8]", "repeats the level 8"),
        ("levels.cells=[8,16] levels.steps=[64,16]", "levels.steps gets coarser"),
        ("levels.cells=[8,16] reference.cells=16", "reference must be finer"),
        ("levels.steps=[10,20] observe.t=[0.0625,0.25]", "multiples of 4"),
        ("observe.t=0.1234567", "simple fractions"),
        ("levels.mesh=0.01 reaction=-y", "Give levels.steps"),
        ("levels.eps=1/n", "follows levels.n"),
        ("levels.cells=steps levels.steps=cells", "follows levels.steps"),
        ("levels.cells=[6,14,22] gaussian=1", "small common multiple"),
        ("levels.cells=[1000,2000] reaction=-y", "grid values per path"),
        ("kernel.boundary=none", "heat equation on a box"),
        ("kernel=wave", "heat equation on a box"),
        ("dim=3 p=1", "dim=1 and dim=2"),
        ("stationary=true kernel.damping=1", "starts at the time 0"),
        ("method=atoms levels.cells=[8,16]", "Only a grid method"),
        ("method=atoms levels.n=[2,3] levels.eps=1/cells", "Only a grid method"),
    ],
)
def test_refusals_name_the_cause(words, message):
    with pytest.raises(cs.InputError, match=message):
        study(words)


def test_the_longest_stable_step_is_taken():
    assert np.isfinite(study("method.theta=0 levels.cells=16 levels.steps=128 samples=5").run().errors.error).all()


@pytest.mark.parametrize(
    "words",
    [
        "sigma=linear noise.c=10 p=[1,2]",
        "sigma=constant kernel.boundary=dirichlet dim=2 p=1.2 observe.x=[0.1,0.5] observe.t=[0.125,0.25]",
        "kernel.boundary=neumann kernel.extent=[-3,-1] measure=space modulation=x^2 levels.eps=1/cells",
    ],
)
def test_planted_paths_have_the_poisson_law_under_their_weights(words):
    design = study(words).checked
    drawn = PathSimulator(design).draw(np.arange(20_000))
    atoms, weights = drawn.atoms, drawn.known["weight"]
    counts, expected = np.diff(atoms.start), design.approximation.atoms(design.sequence.reference)
    recent = np.bincount(np.repeat(np.arange(20_000), counts), atoms.t > 0.225, 20_000)
    for values, mean in ((1.0, 1.0), (counts, expected), (recent, expected / 10)):
        terms = weights * values
        assert abs(terms.mean() - mean) < 4.5 * terms.std() / 20_000**0.5 + 1e-3 * mean < 0.15 * mean
