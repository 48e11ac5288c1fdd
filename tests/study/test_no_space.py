"""Equations in time alone."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from study_cases import assert_agrees, assert_mean, run

import convstudy as cs


def mittag_leffler(order, x):
    return sum(x**k / math.gamma(order * k + 1) for k in range(80))


def test_the_mean_is_a_mittag_leffler_function():
    equation = cs.Equation(cs.FractionalKernel(0.3), cs.Gamma(c=10, decay=10), cs.Linear())
    field = cs.simulate(equation, level=cs.Level(eps=1e-6), observe_t=1, samples=20_000, workers=1).field
    assert field.dims == ("path", "t")
    assert mittag_leffler(0.8, 1) == pytest.approx(3.2945692)
    assert_mean(field.values.ravel(), 3.2945692, precision=0.005)


@pytest.mark.parametrize("hurst", [-0.1, 0.3, 0.9])
def test_errors_are_the_gaps_between_such_functions(hurst):
    noise = cs.Gamma(c=3, decay=5)
    equation = cs.Equation(cs.FractionalKernel(hurst), noise, cs.Linear(), horizon=1.3)
    rows = run(equation, None, {"eps": 1e-4}, {"eps": [0.1, 0.01]}, p=1, samples=4000).errors
    means = np.array([mittag_leffler(hurst + 0.5, noise.mean(eps) * 1.3 ** (hurst + 0.5)) for eps in (1e-4, 0.1, 0.01)])
    assert_agrees(rows, means[0] - means[1:])
    np.testing.assert_allclose(rows.exact, means[0] - means[1:], rtol=1e-6)


@pytest.mark.parametrize(
    "scheme", [cs.Truncation(), cs.LePage(), cs.Bondesson(), cs.Thinning(), cs.Rosinski()], ids=repr
)
def test_an_ordinary_sde_is_the_product_over_its_jumps(scheme):
    equation = cs.Equation(cs.FractionalKernel(0.5), cs.TemperedStable(symmetric=True), cs.Linear(), horizon=2)
    level, times = cs.Level(eps=1e-3) if scheme.key == "eps" else cs.Level(n=40), [0.3, 1.1, 2]
    field = cs.simulate(equation, scheme, level, observe_t=times, samples=3, workers=1).field
    for path in range(3):
        atoms = cs.sample(equation, scheme, level, seed=0, path=path)
        assert len(atoms) > 5
        np.testing.assert_allclose(field[path], [np.prod(1 + atoms.z[atoms.t < t]) for t in times], rtol=1e-12)


def test_a_stationary_process_with_a_gaussian_part_has_its_variance():
    noise = cs.CompoundPoisson(rate=30, jumps="constant", size=0.1, symmetric=True)
    keys = {"free_term": 0, "stationary": True, "gaussian": 0.5}
    equation = cs.Equation(cs.FractionalKernel(0.3, damping=2), noise, cs.Constant(), **keys)
    y = cs.simulate(equation, observe_t=1, samples=20_000, workers=1).field.values.ravel()
    assert_mean(y**2, 0.8 * math.gamma(0.6) * 4**-0.6 / math.gamma(0.8) ** 2, slack=0.02)  # twice the accuracy


@pytest.mark.slow
def test_the_rates_for_symmetric_tempered_noise():
    equation = cs.Equation(cs.FractionalKernel(0.3), cs.TemperedStable(0.5, 0.5, 1.0, symmetric=True))
    rates = run(equation, levels={"eps": [1e-2, 1e-3, 1e-4]}, p=[1, 2], samples=2000).rates
    np.testing.assert_allclose(rates.rate, [0.746, 0.750], atol=0.05)
    np.testing.assert_allclose(rates.sharp_rate, 0.75)


def test_a_singular_kernel_lengthens_the_chains_that_overcome_its_damping():
    """Here 2,000 paths see less than a tenth of the error."""
    equation = cs.Equation(cs.FractionalKernel(0, 0.24), cs.TemperedStable(11, 0.69, 1.9), cs.Linear(), horizon=65)
    rows = run(equation, cs.Rosinski(), {"n": 3}, {"n": [0.25, 0.6]}, p=1).errors
    assert set(rows.flag) == {"long chains"}


def test_no_total_error_is_given_if_only_the_missing_jumps_overcome_the_damping():
    equation = cs.Equation(cs.FractionalKernel(0, 20), cs.TemperedStable(8.5, 0.6, 30), cs.Linear())
    rows = run(equation, None, {"eps": 0.003}, {"eps": [0.024, 0.012, 0.006]}, p=1, samples=500).errors
    assert set(rows.flag) == {""} and (rows.total_exact > 100 * rows.error).all() and rows.total_error.isna().all()


@pytest.mark.parametrize(("slope", "warned"), [(20, False), (150, True)])
def test_the_mesh_is_judged_by_the_pace_that_a_singular_kernel_gives_a_reaction(slope, warned):
    """With the order ½, the slope a makes Y grow like e^(a²t)."""
    equation = cs.Equation(cs.FractionalKernel(0), cs.Gamma(), horizon=0.01, reaction=f"{slope}*y")
    notes = cs.Study(equation, levels=cs.Levels(eps=[0.1, 0.01], mesh=1e-5), p=1).plan().notes
    assert any("too coarse for the reaction" in note for note in notes) == warned


def test_p_is_admissible_only_where_the_kernel_is_integrable():
    equation = cs.Equation(cs.FractionalKernel(-0.2), cs.Gamma())
    assert cs.Study(equation, p=1.42).plan().rates["p"].item() == 1.42
    with pytest.raises(cs.Inadmissible, match=r"Admissible is 0 < p < 1\.42857"):
        cs.Study(equation, p=1.43)


def test_a_path_is_drawn_with_its_jumps(convstudy):
    Path("atoms.csv").write_text("t,z\n0.2,1\n0.6,-0.25\n")
    convstudy("simulate kernel=fractional kernel.hurst=0.5 sigma=linear atoms_file=atoms.csv out=path")
    values = pd.read_csv("path/path.csv")
    assert list(values) == ["path", "t", "y"]
    np.testing.assert_allclose(values.y, np.select([values.t > 0.6, values.t > 0.2], [1.5, 2], 1))
    assert Path("path/figures/path.png").exists() and not Path("path/figures/path.gif").exists()


def test_a_study_has_a_report_and_no_columns_for_space(convstudy):
    convstudy("run kernel=custom dim=0 kernel.expr='exp(-lag)' levels.eps=[0.1,0.01] p=1 samples=30 workers=1 out=a")
    assert "x1" not in pd.read_csv("a/errors.csv") and Path("a/figures/section.png").exists()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("levels.radius=2", "no space, and so no radius"),
        ("observe.x=1", "observe.x"),
        ("dim=1", "kernel=fractional_heat"),
        ("free_term=x", "free_term"),
        ("initial=1", "free_term instead"),
    ],
)
def test_keys_of_space_are_refused(convstudy, keys, words):
    assert words in " ".join(convstudy(f"run kernel=fractional {keys}", 2).err.split())
