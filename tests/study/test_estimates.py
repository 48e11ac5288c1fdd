"""`estimate`, against exact means. `python -m benchmarks.coverage` measures how often its intervals hold."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import convstudy as cs
from benchmarks.coverage import known_cases, random_row, summary
from convstudy.run.problem import Problem
from convstudy.sampling.level_keys import KEYS
from convstudy.study.estimate.means import Means
from convstudy.study.estimate.rounds import Estimation
from tests.support.study_cases import heat

GAMMA = cs.Equation(cs.HeatKernel(), cs.Gamma())


def assert_holds(found, exact, tolerance):
    """Within the bias and 4 standard errors."""
    rows = found.values
    assert set(rows.flag) == {""}
    assert ((rows.ci_high - rows.ci_low) / 2 <= tolerance).all()
    assert (np.abs(rows.value - exact) <= 4 * rows.std_error + rows.bias + 1e-12).all(), (rows, exact)


@pytest.mark.parametrize("index", range(7))
def test_known_means(index):
    known = list(known_cases().values())[index]
    found = cs.estimate(known.equation, known.quantity, known.tolerance)
    assert_holds(found, known.exact, known.tolerance)
    assert found.values.value[0] == pytest.approx(found.levels["mean"].sum())


@pytest.mark.slow
def test_random_equations_are_covered():
    """Among 14, a true coverage of 0.95 gives four misses or more four times in a thousand."""
    found = summary(pd.DataFrame([random_row(0, index) for index in range(14)]))
    assert found["Unflagged"] >= 10
    assert found["Covered"] > 0.75
    assert found["Largest error / half-width"] < 2


@pytest.mark.parametrize(
    ("equation", "quantity", "exact", "key"),
    [
        (cs.Equation(cs.HeatKernel(damping=2), cs.Gamma(), cs.Linear(), stationary=True), "y", 2.0, "past"),
        (
            heat(c=0.2, sigma=1, reaction="-2*abs(y)"),
            "y",
            math.exp(-2) + 0.1 * math.sqrt(math.pi) * -math.expm1(-2),
            "mesh",
        ),
        (
            heat(symmetric=True, c=0.1, sigma=1, free_term=0, gaussian=0.2),
            "y^2",
            (0.2 + 0.1 * math.sqrt(math.pi)) / math.sqrt(2 * math.pi),
            "mesh",
        ),
        (cs.Equation(cs.CauchyKernel(), cs.Gamma(), 1.0), "y", 2.0, "radius"),
    ],
)
def test_every_key_that_causes_bias_is_refined(equation, quantity, exact, key):
    found = cs.estimate(equation, quantity, 0.02)
    assert_holds(found, exact, 0.02)
    first = Means(Problem(equation), quantity).hierarchy[0].level
    assert KEYS[key].finer * (found.levels[key].iloc[-1] - first[key]) > 0


@pytest.mark.parametrize("scheme", [cs.LePage(), cs.Bondesson(), cs.Rosinski(), cs.Thinning()])
def test_every_scheme_has_the_same_limit(scheme):
    known = known_cases()["E e^(−Y), positive noise"]
    assert_holds(cs.estimate(known.equation, "exp(-y)", 5e-3, scheme), known.exact, 5e-3)


def test_the_mean_of_the_small_jumps_is_put_back_where_that_helps():
    def small_jumps(noise):
        return cs.estimate(cs.Equation(cs.HeatKernel(), noise), "cos(y)", 0.2).record["small_jumps"]

    assert (small_jumps(cs.TemperedStable(alpha=0.8)), small_jumps(cs.Gamma())) == ("mean", "drop")


def test_one_level_suffices_where_it_is_exact():
    """Y = 1 + N/2 for a Poisson number N of jumps in the cone, whose area is 1."""
    equation = cs.Equation(cs.WaveKernel(boundary="periodic", extent=(-2, 2)), cs.CompoundPoisson(2.0, "constant"), 1.0)
    found = cs.estimate(equation, "y > 1.7", 0.01)
    assert_holds(found, 1 - 3 * math.exp(-2), 0.01)
    assert (len(found.levels), found.values.bias[0]) == (1, 0.0)


@pytest.mark.parametrize("small_jumps", ["drop", "mean", "gaussian"])
def test_paths_without_a_jump_stay_at_the_free_term(small_jumps):
    equation = cs.Equation(cs.WaveKernel(), cs.CompoundPoisson(0.5), 1.0, free_term=0.0, small_jumps=small_jumps)
    assert_holds(cs.estimate(equation, "y > 0", 0.01), -math.expm1(-0.5), 0.01)


@pytest.mark.parametrize(
    ("kernel", "exact"),
    [
        (cs.HeatKernel(), 1.0),
        (cs.HeatKernel(dim=2), 1.0),
        (cs.HeatKernel(diffusivity=1e-4, boundary="neumann"), -math.expm1(-0.01)),
    ],
)
def test_an_event_that_faint_jumps_decide_is_flagged(kernel, exact):
    """The heat kernel is positive everywhere, so any jump at all lifts Y above Y0."""
    equation = cs.Equation(kernel, cs.CompoundPoisson(0.01), 1.0)
    rows = cs.estimate(equation, ["y > 1", "y > 1.01", lambda y: y > 1], exact / 10).values
    assert list(rows.flag) == ["edge at Y0", "", "edge at Y0"]
    assert rows.value.isna().tolist() == [True, False, True]


def test_several_quantities_and_points_share_the_paths():
    equation = cs.Equation(cs.HeatKernel(boundary="dirichlet"), cs.Gamma(), cs.Linear(), initial="sin(pi*x)")
    found = cs.estimate(equation, ["y", "2", np.sum], 5e-3, observe_t=[0, 0.1], observe_x=[0, 0.25, 0.5])
    means = np.outer([1, math.exp(0.1 * (1 - math.pi**2))], np.sin(math.pi * np.array([0, 0.25, 0.5]))).ravel()
    assert_holds(found, [*means, *[2] * 6, means.sum()], 5e-3)
    assert list(found.values.std_error > 0) == [False] * 4 + [True] * 2 + [False] * 6 + [True]
    assert found.values.x1.isna().tolist() == [False] * 12 + [True]


@pytest.mark.slow
def test_every_round_adds_work_if_one_point_lacks_paths_and_another_a_level(monkeypatch):
    advance = Estimation.advance

    def checked(self, *pilot):
        spent, goes_on = self.spent, advance(self, *pilot)
        assert self.spent > spent or not goes_on
        return goes_on

    monkeypatch.setattr(Estimation, "advance", checked)
    noise = cs.CompoundPoisson(rate=5, size=0.5, symmetric=True)
    equation = cs.Equation(cs.WaveKernel(), noise, 1.0, gaussian=1.0, horizon=0.5)
    assert_holds(cs.estimate(equation, "y", 0.0094, observe_t=[0.25, 0.5], observe_x=[0, 0.5], seed=3), 1.0, 0.0094)


def test_a_quantity_without_a_variance_is_planted_or_refused():
    equation = heat(symmetric=True, c=0.5, sigma=1, free_term=0)
    found = cs.estimate(equation, "y^2", 4e-3)
    assert_holds(found, math.gamma(1.5) / math.sqrt(2 * math.pi), 4e-3)
    assert set(found.levels.estimator) == {"planted"}
    assert (found.levels["kurtosis"] < 30).all()
    typed = cs.CustomKernel("lag^(-0.3)", dim=0)
    with pytest.raises(cs.Inadmissible, match="may have no variance"):
        cs.estimate(cs.Equation(typed, cs.Gamma(), 1.0), "y^2", 0.5)
    with pytest.raises(cs.Inadmissible, match="has no mean"):
        cs.estimate(heat(dim=2), "y^2")


def test_a_mean_that_rare_chains_carry_is_flagged():
    found = cs.estimate(heat(symmetric=True, c=4, sigma=cs.Linear(), horizon=2), "y^2", 1e9)
    assert found.values.flag[0] == "long chains" and math.isnan(found.values.value[0])


def test_an_event_that_was_never_seen_keeps_an_interval():
    found = cs.estimate(GAMMA, "y > 1e4", 2e-3)
    (row,) = found.values.itertuples()
    assert (row.value, row.ci_low, row.flag) == (0, 0, "never seen")
    assert 3 / found.levels.paths[0] < row.ci_high <= 2e-3


@pytest.mark.parametrize(
    ("noise", "t", "quantity", "tolerance", "exact"),
    [
        (cs.Gamma(1e-4, 1.0), 1.0, "y", 2e-5, 1e-4),
        (cs.Gamma(1e-4, 1.0), 1.0, "tanh(y/1000)", 2e-8, 1e-7),
        (cs.Gamma(1.0, 1.0), [1e-4, 1.0], "y", 2e-2, [1e-4, 1.0]),
    ],
)
def test_jumps_too_rare_for_the_first_paths_are_waited_for(noise, t, quantity, tolerance, exact):
    equation = cs.Equation(cs.HeatKernel(), noise, 1.0, free_term=0.0)
    assert_holds(cs.estimate(equation, quantity, tolerance, observe_t=t), exact, tolerance)


def test_an_event_that_the_coarse_levels_cannot_reach_is_found():
    """Strong noise makes Y about normal, and nearly all of its spread comes from jumps that level 0 lacks."""
    equation = cs.Equation(
        cs.FractionalKernel(hurst=0.5), cs.CompoundPoisson(2000.0, "uniform", low=0.9, high=1.1), 1.0
    )
    found = cs.estimate(equation, "y > 2001", 0.05)
    assert abs(found.values.value[0] - 0.5) < 0.1


def test_a_tolerance_out_of_reach_is_refused_or_announced_with_its_cost(monkeypatch, caplog):
    with pytest.raises(cs.InputError, match=r"out of reach: it would take about .* years.* tolerance=\S+ should be"):
        cs.estimate(GAMMA, "y > 2", 1e-8)
    with pytest.raises(cs.InputError, match="out of reach"):
        cs.estimate(heat(symmetric=True, alpha=1.9, sigma=1, small_jumps="drop"), "cos(y)", 1e-3)
    monkeypatch.setattr("convstudy.study.estimate.running.LONG_SECONDS", 0.01)
    cs.estimate(GAMMA, "y > 2", 0.02)
    assert "tolerance=0.02 takes about" in caplog.text


def test_the_result_depends_neither_on_the_workers_nor_on_what_was_stored(monkeypatch):
    def estimate(tolerance, **keys):
        return cs.estimate(GAMMA, ["y", "y > 2"], tolerance, report=False, **keys)

    fresh, rough = estimate(0.01, workers=1), estimate(0.04, out="mean", workers=2)
    first = {path.name for path in Path("mean/store").glob("*.npz")}
    advance, rounds = Estimation.advance, iter(range(3))

    def interrupted(self, *pilot):
        if next(rounds, None) is None:
            raise KeyboardInterrupt
        return advance(self, *pilot)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt, match="finished batches are kept"):
        patch.setattr(Estimation, "advance", interrupted)
        estimate(0.01, out="mean")
    assert set(cs.load("mean").values.flag) == {"unfinished"}
    damaged = Path("mean/store", min(first))
    damaged.write_bytes(damaged.read_bytes()[:-9])
    resumed = estimate(0.01, out="mean", workers=2)
    assert resumed.timings["reused"] >= len(first) - 1
    assert "was damaged" in resumed.notes[0]
    for found in (resumed, cs.load("mean")):
        assert found.values.equals(fresh.values)
        assert found.levels.equals(fresh.levels)
    again = estimate(0.04, out="mean")
    assert again.values.equals(rough.values)
    assert again.timings["computed"] == 0
    assert sum(path.stat().st_size for path in Path("mean/store").iterdir()) < 8 * fresh.levels.paths.sum()
    with pytest.raises(cs.InputError, match="different estimate: seed"):
        estimate(0.04, out="mean", seed=1)


@pytest.mark.slow
def test_dask_gives_the_same_result():
    def spread(y):
        return y.max() - y.min()

    keys = {"equation": GAMMA, "quantity": spread, "tolerance": 0.02, "observe_x": [0, 1]}
    assert cs.estimate(**keys, backend="dask", workers=2).values.equals(cs.estimate(**keys, workers=1).values)


@pytest.mark.parametrize(
    ("modulation", "smoothed"),
    [
        ("20*(x1>3)", lambda lag: 10 * math.erfc(1.5 / math.sqrt(lag))),
        ("50*exp(-4*(x1-4)^2)", lambda lag: 50 * math.exp(-64 / (1 + 16 * lag)) / math.sqrt(1 + 16 * lag)),
    ],
)
def test_noise_far_from_the_point_is_found(modulation, smoothed):
    equation = cs.Equation(cs.HeatKernel(), cs.Gamma(), 1.0, modulation=modulation)
    exact = 1 + quad(smoothed, 0, 1)[0]
    assert_holds(cs.estimate(equation, "y", 2e-3), exact, 2e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"quantity": []}, "empty list"),
        ({"quantity": 3}, "one formula in y or a function"),
        ({"quantity": "x+1"}, "the name 'x' is unknown"),
        ({"quantity": lambda y: "high"}, "one real number"),
        ({"quantity": lambda y: y[5]}, "IndexError"),
        ({"tolerance": 0}, "above 0"),
        ({"observe_t": 2}, "horizon"),
    ],
)
def test_bad_input_is_refused(keys, message):
    with pytest.raises(cs.InputError, match=message):
        cs.estimate(GAMMA, **keys)
