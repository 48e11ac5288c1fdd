"""`measure=space`, against series in the eigenfunctions and integrals that need no nodes."""

import math

import numpy as np
import pytest

import convstudy as cs
from tests.support.study_cases import assert_agrees, heat, run

LEVELS = {"eps": [0.1, 0.03, 0.01]}
SYMMETRIC, POSITIVE = cs.TemperedStable(1.0, 0.5, symmetric=True), cs.TemperedStable(1.0, 0.5)


def band(noise, p, rows):
    return np.array([noise.moment(p, rows.reference_eps.iloc[0], eps) for eps in rows.eps])


@pytest.mark.parametrize(("noise", "small_jumps"), [(SYMMETRIC, "drop"), (POSITIVE, "mean")])
def test_the_mean_square_error_between_dirichlet_walls(noise, small_jumps):
    equation = cs.Equation(cs.HeatKernel(boundary="dirichlet"), noise, 1.0, horizon=0.25, small_jumps=small_jumps)
    rows = run(equation, levels=LEVELS, measure="space", p=2).errors
    truth = np.sqrt(0.0829690 * band(noise, 2.0, rows))
    assert rows.exact.to_numpy() == pytest.approx(truth, rel=1e-4)
    assert_agrees(rows, truth, precision=0.025)
    assert (set(rows.estimator), set(rows.measure), set(rows.flag)) == ({"planted"}, {"space"}, {""})


def test_spikes_from_a_narrow_strip_of_noise_are_not_missed():
    """The kernel hardly leaves the strip, which would lie between 32 fixed nodes. Neumann walls keep every jump."""
    kernel = cs.HeatKernel(diffusivity=1e-7, boundary="neumann")
    equation = cs.Equation(kernel, POSITIVE, 1.0, modulation="20*(0.503<x1<0.513)")
    rows = run(equation, levels=LEVELS, measure="space", p=1, samples=4000).errors
    assert_agrees(rows, 0.2 * band(POSITIVE, 1.0, rows))


@pytest.mark.parametrize("solver", ["direct", "fast"])
def test_a_span_of_the_plane_counts_by_its_area_and_the_worst_time_is_taken(solver):
    equation, keys = heat(dim=2, c=0.2, sigma=cs.Linear(), horizon=0.5), {"p": 1, "samples": 200, "solver": solver}
    places = {"observe_t": [0.5, 0.1], "observe_x": [[-0.5, 0], [0.5, 0.4]]}
    result = run(equation, levels=LEVELS | {"radius": 4.5}, measure="space", **keys, **places)
    rows = result.errors
    kept, missed = np.array([equation.noise.moment(1.0, eps) for eps in rows.eps]), band(equation.noise, 1.0, rows)
    assert_agrees(rows, 0.4 * np.exp(kept / 2) * np.expm1(missed / 2))
    assert set(rows.t) == {0.5}
    assert "integrated over [-0.5, 0.5] × [0, 0.4]" in result.scope_sentence


def test_each_path_is_read_at_its_own_places():
    equation = heat(c=0.5, free_term="cos(x1)", free_field=cs.GaussianField())
    result = run(
        equation, levels=LEVELS | {"radius": 2}, measure="space", observe_x=[-1, 1], estimator="plain", samples=3
    )
    rows = result.differences.query("path == 2 and level == 1")
    fine, coarse = (
        cs.solve(equation, cs.sample(equation, cs.Truncation(), cs.Level(eps, radius=2), path=2))(1.0, rows.x1)
        for eps in (result.errors.reference_eps[0], 0.1)
    )
    assert rows.difference.to_numpy() == pytest.approx(fine - coarse)
    assert result.differences.x1.nunique() == 3 * 32
    assert result.path_errors.error[6] == pytest.approx(2 * np.abs(fine - coarse).mean())


def test_p_below_1_has_no_root():
    keys = {"levels": LEVELS | {"radius": 8}, "p": 0.75, "samples": 500}
    rows, at_point = (
        run(heat(sigma=1), measure="space", observe_x=[-1.5, 1.5], **keys).errors,
        run(heat(sigma=1), **keys).errors,
    )
    assert rows.exact.to_numpy() == pytest.approx(3 * at_point.exact.to_numpy())
    assert_agrees(rows, rows.exact)
    assert math.isfinite(rows.total_error[0])


def test_it_needs_a_stretch_of_space(convstudy):
    assert "observe.x=[-1,1]" in convstudy("run measure=space", 2).err
    assert "Drop observe.x" in convstudy("run measure=space kernel.boundary=neumann observe.x=0.3", 2).err
    assert "no space" in convstudy("run measure=space kernel=fractional", 2).err


@pytest.mark.slow
def test_a_sweep_tells_the_measures_apart_and_its_jobs_resume(convstudy):
    line = "run -m measure=point,space,weak kernel.boundary=dirichlet p=2 levels.eps=[0.1,0.03] out=swept samples="
    shown = convstudy(f"{line}30").out
    assert all(label in shown for label in ("p = 2 ", "p = 2 over space", "mean of y"))
    folder = f"swept/{cs.load('swept').jobs.folder[1]}"
    convstudy(f"run --config {folder}/config.yaml samples=40 out={folder}")
    assert cs.load(folder).timings["reused"] == 30
