"""What typed keys mean, before any study is made."""

import pytest

from convstudy.refusal import InputError


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("samples=1e4", {"samples": 10_000}),
        ("seed=010", {"seed": 10}),
        ("seed=9007199254740993", {"seed": 2**53 + 1}),
        ("levels.eps=[2**-4,2^-5,1/64]", {"levels.eps": [0.0625, 0.03125, 0.015625]}),
        ("'levels.eps=[0.1, 0.01]'", {"levels.eps": [0.1, 0.01]}),
        ("levels.eps=[0.1, 0.01] seed=1", {"levels.eps": [0.1, 0.01], "seed": 1}),
        ("levels.n=range(2,5) levels.eps=n**-3", {"levels.n": [2, 3, 4], "levels.eps": "n**-3"}),
        ("levels.radius=ln(8)/ln(2) levels.eps=auto", {"levels.radius": pytest.approx(3), "levels.eps": None}),
        ("noise=Gamma", {"noise": "gamma"}),
        ("noise=Variance-Gamma", {"noise": "variance_gamma"}),
        ("noise.symmetric=no centered=True", {"noise.symmetric": False, "centered": True}),
        ("+samples=5 ++Seed=2", {"samples": 5, "seed": 2}),
        ("samples=5 samples=6", {"samples": 6}),
        ("sigma=custom 'sigma.expr=max(y,0)+1'", {"sigma": "custom", "sigma.expr": "max(y,0)+1"}),
        ("sigma=custom \"sigma.expr='sin(y)'\"", {"sigma": "custom", "sigma.expr": "sin(y)"}),
        ("'observe.x=[[0,1], [1,2]]'", {"observe.x": [[0, 1], [1, 2]]}),
        ("'name==a, ${oc.env:HOME} [<b>' seed=1", {"name": "=a, ${oc.env:HOME} [<b>", "seed": 1}),
        ("name=010 out=1e4", {"name": "010", "out": "1e4"}),
    ],
)
def test_taken_as_meant(values, line, meant):
    assert values(line) == meant


def test_linspace_is_on_one_axis_and_grid_on_all(values):
    assert values("observe.x=linspace(0,0.3,4)")["observe.x"].values(2) == [0, 0.1, 0.2, 0.3]
    assert values("observe.x=grid(-1,1,2)")["observe.x"].values(2) == [[-1, -1], [-1, 1], [1, -1], [1, 1]]


def test_typed_keys_lie_over_an_experiment(values):
    assert values("experiment=series noise.c=3")["noise.decay"] == 0.1
    assert values("experiment=series noise.c=3")["noise.c"] == 3
    assert "noise.decay" not in values("experiment=series noise=tempered_stable")


def test_range_labels_are_round(jobs):
    assert [job.labels["noise.alpha"] for job in jobs("-m noise.alpha=range(0.1,0.4,0.1)")] == [0.1, 0.2, 0.3]


@pytest.mark.parametrize("key", ["levels.eps", "levels.n", "levels.radius"])
def test_a_swept_level_is_one_study(values, key):
    assert values(f"-m {key}=2,3,4") == values(f"{key}=[2,3,4]")


def test_a_second_swept_level_makes_separate_studies(jobs):
    found = jobs("-m levels.eps=0.1,0.01 levels.radius=2,3")
    assert [job.labels for job in found] == [{"levels.radius": 2}, {"levels.radius": 3}]
    assert [job.values["levels.eps"] for job in found] == [[0.1, 0.01]] * 2
    assert found == jobs("-m levels.radius=2,3 levels.eps=[0.1,0.01]")


def test_levels_that_are_not_all_numbers_stay_separate(jobs):
    assert [job.labels["levels.radius"] for job in jobs("-m levels.radius=2,3,auto")] == [2, 3, "auto"]


def test_swept_lists_stay_separate(jobs):
    found = jobs("-m levels.eps=[0.1,0.01],[0.2,0.02]")
    assert [job.labels["levels.eps"] for job in found] == ["[0.1,0.01]", "[0.2,0.02]"]


def test_each_swept_scheme_gets_its_own_level_key(jobs):
    truncation, lepage = jobs("-m scheme=truncation,lepage levels.eps=0.1,0.01 levels.n=10,20 reference.n=80")
    assert truncation.values == {"experiment": "none", "scheme": "truncation", "levels.eps": [0.1, 0.01]}
    assert lepage.values == {"experiment": "none", "scheme": "lepage", "levels.n": [10, 20], "reference.n": 80}


def test_truncation_keeps_the_n_that_its_levels_follow(jobs):
    truncation, lepage = jobs("-m scheme=truncation,lepage levels.n=[2,3] levels.eps=n**-3")
    assert truncation.values["levels.n"] == lepage.values["levels.n"] == [2, 3]
    assert "levels.eps" not in lepage.values


def test_a_parameter_is_dropped_for_the_option_that_lacks_it(jobs):
    assert [job.labels for job in jobs("-m noise=gamma,tempered_stable noise.alpha=0.2,0.4,2/5")] == [
        {"noise": "gamma"},
        {"noise": "tempered_stable", "noise.alpha": 0.2},
        {"noise": "tempered_stable", "noise.alpha": 0.4},
    ]


def test_equal_values_are_one_job(jobs):
    assert len(jobs("-m noise.c=1,1.0,2/2")) == 1


def test_a_parameter_that_no_swept_option_has_is_refused(jobs):
    with pytest.raises(InputError, match=r"noise\.alpha has no effect"):
        jobs("-m noise=gamma,nig noise.alpha=0.2")


def test_hydras_sweep_functions(jobs):
    assert [job.labels["seed"] for job in jobs("-m seed=choice(3,5)")] == [3, 5]
    assert [job.labels["noise"] for job in jobs("-m noise=glob(*gamma)")] == ["gamma", "variance_gamma"]


def test_a_typed_value_replaces_an_axis_of_a_ready_sweep(jobs):
    assert [job.labels for job in jobs("experiment=sweep_alpha noise.alpha=0.3")] == [
        {"noise.symmetric": False},
        {"noise.symmetric": True},
    ]


def test_experiments_can_be_swept(jobs):
    space, gamma = jobs("-m experiment=space,gamma")
    assert (space.labels, space.values["levels.radius"]) == ({"experiment": "space"}, [2, 3, 4, 5])
    assert (gamma.labels, gamma.values["levels.radius"]) == ({"experiment": "gamma"}, 2)


def test_linspace_and_logspace_give_lists_and_sweeps(values, jobs):
    assert values("levels.eps=logspace(-1,-5,5)")["levels.eps"] == [0.1, 0.01, 1e-3, 1e-4, 1e-5]
    swept = jobs("-m noise.alpha=linspace(0.1,0.5,3) observe.x=linspace(0,1,4)")
    assert [job.labels for job in swept] == [{"noise.alpha": alpha} for alpha in (0.1, 0.3, 0.5)]
