"""The figure `convergence`: what it draws, read off its axes and compared with closed forms, and where it is shown."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from legibility import assert_legible
from made_up import made_up, partly_measured
from scipy.integrate import quad
from scipy.special import erfc

import convstudy as cs
from convstudy.report.display import study_charts, sweep_charts, write_study
from convstudy.report.figures.convergence import convergence_chart
from convstudy.report.merged import gather
from convstudy.report.page import notebook_html, study_page, sweep_notebook_html, sweep_page
from convstudy.report.tables import study_tables, sweep_tables

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")
FORMATS = Path(__file__).parents[1] / "storage" / "formats"
N = np.array([1.0, 2, 3, 5])


def additive(decay):
    return cs.Equation(cs.HeatKernel(dim=1), cs.Gamma(c=1.0, decay=decay), cs.Constant(1.0))


def mass_outside(radius):
    """Of the heat kernel up to t = 1. It is r1 for p = 1."""
    return np.array([quad(lambda t, r=r: erfc(r / (2 * np.sqrt(t))), 0, 1)[0] for r in np.atleast_1d(radius)])


def mean_below(eps, decay):
    """Of the gamma noise's jumps. It is r2 for p = 1."""
    return -np.expm1(-decay * eps) / decay


@pytest.fixture(scope="module")
def joint():
    levels = cs.Levels(n=N, radius="n", eps="0.05*n**-2")
    return cs.Study(additive(2.0), levels=levels, p=[1, 1.5], samples=300).run(workers=1)


def figure_of(results, labels=None):
    return convergence_chart(gather(results, labels)).figure()


def line(ax, start):
    (found,) = [own for own in ax.lines if str(own.get_gid()).startswith(start) and len(own.get_xdata())]
    return found.get_xydata().T


def markers(ax, marker):
    points = np.concatenate([own.get_xydata() for own in ax.lines if own.get_marker() == marker])
    return points[np.isfinite(points).all(axis=1)].T


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def assert_proportional(values, truth):
    np.testing.assert_allclose(values / truth, values[0] / truth[0], rtol=2e-3)


@pytest.mark.parametrize("seed", range(2))
def test_one_key_gets_its_own_term_and_not_that_of_a_fixed_key(seed):
    random = np.random.default_rng(seed)
    decay, radius, eps = random.uniform(1, 3), random.uniform(1, 2), random.uniform(0.05, 0.2) / 4.0 ** np.arange(3)
    result = cs.Study(additive(decay), levels=cs.Levels(eps=eps, radius=radius), p=1, samples=500).run(workers=1)
    (ax,) = figure_of(result).axes
    (x, errors), bound = markers(ax, "o"), line(ax, "C × bound")[1]
    np.testing.assert_allclose(x, eps)
    half_width = (result.errors["total_ci_high"] - result.errors["total_ci_low"]) / 2
    assert (np.abs(errors - (1 - mass_outside(radius)) * mean_below(eps, decay)) < 2 * half_width).all()
    assert_proportional(bound, mean_below(eps, decay))
    assert (bound / errors).min() == pytest.approx(1, abs=0.01)
    np.testing.assert_allclose(line(ax, "distance from the reference")[1], result.errors["error"])
    assert ax.get_ylabel() == r"$\|Y - Y_{\varepsilon}\|_{1}$"


def test_a_joint_study_shows_each_term_and_their_sum(joint):
    chart = convergence_chart(gather(joint))
    figure = chart.figure()
    first, second = figure.axes
    r1, r2 = line(first, "r1")[1], line(first, "r2+r3")[1]
    assert_proportional(r1, mass_outside(N))
    assert_proportional(r2, mean_below(0.05 / N**2, 2.0))
    np.testing.assert_allclose(line(first, "bound")[1], r1 + r2)
    assert markers(first, "^")[1][0] > markers(first, "D")[1][0]  # the radius leads at first
    assert [label.get_text() for label in first.get_xticklabels()] == ["1", "2", "3", "5"]
    assert r1[-1] < first.get_ylim()[0] < markers(first, "o")[1].min() < 40 * first.get_ylim()[0]
    assert "bound C₁r₁ + C₂(r₂ + r₃)" in legend(figure) and "extended by theory" in chart.caption
    # For p > 1 the constant against the reference would put the line below the errors.
    assert (markers(second, "D")[1] <= line(second, "r2+r3")[1] * (1 + 1e-12)).all()
    assert_legible(chart)

    rows = chart.data[chart.data["p"] == 1.5]
    for term, marker, name in ((rows["term"].isna(), "o", "bound"), (rows["term"] == "r2+r3", "D", "r2+r3")):
        np.testing.assert_allclose(rows[term][["x", "total_error"]].T, markers(second, marker))
        np.testing.assert_allclose(rows[term]["line"], line(second, name)[1])


@pytest.mark.parametrize(
    ("keys", "grid", "terms"),
    [
        ({}, (4, 2), True),
        ({"width": 5}, (2, 4), True),
        ({"color": "p"}, (2, 2), True),
        ({"panels": "dim"}, (1, 2), False),
    ],
)
@pytest.mark.slow
def test_the_panels_of_a_joint_sweep(joint, keys, grid, terms):
    labels = [{"dim": dim, "levels.eps": f"n**-{k}"} for dim in (1, 2) for k in (2, 3)]
    chart = convergence_chart(gather([joint.restyle(**keys)] * 4, labels))
    figure = chart.figure()
    assert figure.axes[0].get_gridspec().get_geometry() == grid
    assert ("radius alone, and C₁r₁" in legend(figure)) == terms == chart.data["term"].notna().any()
    assert ("terms are left out" in chart.caption) != terms
    assert_legible(chart)


def test_a_term_that_is_too_small_to_measure_leaves_the_bound_and_the_axis_alone():
    n = np.array([15.0, 20, 30])
    result = cs.Study(additive(1.0), levels=cs.Levels(n=n, radius="n", eps="1/n"), p=1, samples=100).run(workers=1)
    assert result.term_rates.set_index("term")["constant"].isna()["r1"]
    (ax,) = figure_of(result).axes
    assert_proportional(line(ax, "bound")[1], mean_below(1 / n, 1.0))
    assert ax.get_ylim()[0] > result.errors["error"].min() / 2


def test_no_figure_compares_the_sum_with_theory(joint):
    charts = study_charts(joint) + sweep_charts(gather([joint] * 2, [{"noise.c": 1}, {"noise.c": 2}]))
    for chart in charts:
        if chart.name in ("errors", "slopes"):
            assert not any("slope" in text or "sharp" in text for text in legend(chart.figure()))
    compared = set(map(tuple, joint.term_rates[["rate", "theory_rate"]].to_numpy()))
    shown = [chart.data for chart in charts if chart.name.startswith(("rates", "trend"))]
    assert len(shown) == 3 and all(
        set(map(tuple, own[["rate", "theory_rate"]].to_numpy())) <= compared for own in shown
    )


@pytest.mark.parametrize(
    ("levels", "x", "label"),
    [
        (cs.Levels(cells=[6, 12, 24], eps=0.1), [1 / 2, 1 / 4, 1 / 8], r"$\|Y - Y_{h}\|_{2}$"),
        (
            cs.Levels(cells=6, steps=[2, 4, 8], eps=0.1),
            [1 / 4, 1 / 8, 1 / 16],
            r"$\|Y_\mathrm{ref} - Y_{\Delta t}\|_{2}$",
        ),
    ],
)
def test_a_grid_is_drawn_against_its_width_or_its_step(levels, x, label):
    equation = cs.Equation(cs.HeatKernel(boundary="periodic", extent=(-1, 2)), cs.Gamma(), cs.Constant(), horizon=0.5)
    result = cs.Study(equation, levels=levels, method=cs.FiniteDifference(), p=2, samples=100).run(workers=1)
    figure = figure_of(result)
    (ax,) = figure.axes
    drawn, expected = line(ax, "expected order")
    np.testing.assert_allclose(drawn, x)
    np.testing.assert_allclose(np.diff(np.log(expected)) / np.diff(np.log(x)), result.rates["theory_rate"][0])
    assert [label.get_text() for label in ax.get_xticklabels()] == [f"1/{1 / value:.0f}" for value in x[::-1]]
    assert ax.get_ylabel() == label and "bound" not in "".join(legend(figure))


@pytest.mark.parametrize(
    ("keys", "label"),
    [
        ({"p": [0.5]}, r"$\mathrm{E}\,|Y - Y_{N}|^{0.5}$"),
        ({"p": [0.5, 2.0]}, r"$(\mathrm{E}\,|Y - Y_{N}|^{p})^{1/\max(p, 1)}$"),
        ({"measure": "space", "p": [2.0]}, r"$\|Y - Y_{N}\|_{L^{2}(\Omega \times D)}$"),
        ({"measure": "space", "p": [0.5]}, r"$\mathrm{E}\,\|Y - Y_{N}\|_{L^{0.5}(dx)}^{0.5}$"),
        ({"measure": "quantile", "p": [1.0]}, "median of $|Y - Y_{N}|$"),
        ({"measure": "weak", "p": [1.0]}, r"$|\mathrm{E}\,f(Y) - \mathrm{E}\,f(Y_{N})|$"),
    ],
)
def test_each_error_has_its_own_formula(keys, label):
    result = made_up([2, 4, 8], against="n", **keys)
    result.record["by_scaling"] = True
    chart = convergence_chart(gather(result))
    figure = chart.figure()
    assert figure.axes[0].get_ylabel() == label
    assert "bound" not in "".join([*legend(figure), chart.caption])


def test_studies_with_other_axes_or_without_total_errors_get_other_panels():
    results = [made_up(p=[1.0]), made_up([10, 20, 40], against="n", p=[1.0]), made_up(p=[1.0], rate=0.2)]
    results[2].errors["total_error"] = np.nan
    chart = convergence_chart(gather(results, [{"name": name} for name in "abc"]))
    total, series, partial = chart.figure().axes
    assert (total.get_xlabel(), series.get_xlabel()) == ("truncation level ε", "N")
    assert r"Y_\mathrm{ref}" in partial.get_ylabel() and "ref" not in total.get_ylabel()
    np.testing.assert_allclose(markers(partial, "D")[1], results[2].errors["error"])
    np.testing.assert_allclose(line(partial, "C × bound to the reference")[1], 0.25 * results[2].errors["band_bound"])
    assert_legible(chart)


def test_flagged_levels_are_crossed_and_do_not_set_the_constant():
    result = partly_measured(p=[1.0])
    result.errors.loc[2, ["error", "total_error"]] = 5.0
    chart = convergence_chart(gather(result))
    (ax,) = chart.figure().axes
    assert [list(markers(ax, marker)[0]) for marker in "oxX"] == [[1e-2, 1e-3], [1e-4], [1e-5]]
    np.testing.assert_allclose(chart.data["constant"], 1.2 / 4)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["1", "1-linear", "1-past", "1-sweep", "2-grid", "2-inherited", "2-space", "2-weak"])
def test_results_of_earlier_releases_are_drawn(name):
    chart = convergence_chart(gather(FORMATS / name))
    assert chart.data["error"].notna().all()
    assert_legible(chart)


def test_a_page_opens_with_the_figure_and_holds_every_caveat():
    result = made_up(p=[1.0])
    command = "convstudy run samples=9000 name='<b>'"
    result.rates[["note", "command"]] = f"A caveat. {command}", command
    result.summability.loc[0] = 1.0, True, 2.0, "The bounds are summable."
    sweep = gather([result, result])
    pictures = [(chart, b"") for chart in study_charts(result)]
    pages = [
        study_page(result, pictures, study_tables(result)),
        sweep_page(sweep, pictures, sweep_tables(sweep), None, ""),
    ]
    for page in pages:
        assert "'<b>'" not in page and "A caveat. convstudy" not in page
        order = ["figures/convergence.pdf", 'id="table-convergence"', result.rates["summary"][0], "A caveat."]
        order += [command, "figures/errors.pdf"]
        assert sorted(order, key=html.unescape(page).index) == order
        assert result.scope_sentence in page and "The bounds are summable." in page
        assert re.findall(r"<b>Figure (\d+)", page) == [str(k + 1) for k in range(len(pictures))]
    for fragment in (notebook_html(result), sweep_notebook_html(sweep, pd.DataFrame())):
        assert fragment.index("<img") < fragment.index("The error at each level") < fragment.index("<table")


@pytest.mark.slow
def test_the_files_without_png_and_of_a_merged_report(joint, tmp_path):
    printed = write_study(joint.restyle(formats="eps", panels="noise.alpha"), tmp_path / "study")
    assert printed == tmp_path / "study/figures/convergence.eps" and printed.exists()
    assert "data:image/png;base64,iVBOR" in (tmp_path / "study/report.html").read_text(encoding="utf-8")

    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/term_rates.csv").write_text("mine")
    with pytest.raises(cs.InputError, match=r"already holds term_rates\.csv"):
        cs.report([joint], tmp_path / "mine")
    cs.report([joint, joint], tmp_path / "merged", [{"name": "a"}, {"name": "b"}])
    terms, rates = (pd.read_csv(tmp_path / f"merged/{name}.csv") for name in ("terms", "term_rates"))
    np.testing.assert_allclose(terms[terms["name"] == "b"]["error"], joint.terms["error"], rtol=1e-12)
    assert list(rates["term"]) == 2 * list(joint.term_rates["term"])
