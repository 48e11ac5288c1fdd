"""A sweep's main figure and table, and several results on one axes."""

import inspect
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from legibility import assert_legible, shows_all_data
from made_up import AWKWARD_NAME, made_up, partly_measured, spoilt
from matplotlib.colors import rgb_to_hsv, to_hex, to_rgb
from matplotlib.figure import Figure

import convstudy as cs
from convstudy.report.display import sweep_charts
from convstudy.report.figures.comparison import work_chart
from convstudy.report.figures.fits import fit_charts
from convstudy.report.figures.slopes import slopes_chart
from convstudy.report.merged import gather
from convstudy.report.tables import study_tables, sweep_tables
from convstudy.study.figure_options import FigureOptions

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def by_dimension_and_alpha(alphas=(0.8, 0.2, 0.5), p=(1.0,), **config):
    labels = [{"dim": dim, "noise.alpha": alpha} for dim in (1, 2) for alpha in alphas]
    results = [made_up(rate=1 - label["noise.alpha"], dim=label["dim"], p=p, **config) for label in labels]
    for result in results:
        result.errors["radius"] = 2.5 - result.config["dim"] / 2
    return gather(results, labels)


def main_figure(sweep, **options):
    (chart,) = fit_charts(sweep, FigureOptions(**options))
    return chart.figure()


def lines(ax, kind):
    return [line for line in ax.lines if line.get_gid() == kind and len(line.get_xdata())]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def slope_on_the_page(ax, line):
    """The rate, read off the axes as a reader would: only their labels and scales count."""
    x, y = line.get_xydata().T
    across = np.log(x) if ax.get_xscale() == "log" else x
    assert ax.get_yscale() == "log"
    slopes = np.diff(np.log(y)) / np.diff(across) * (1 if ax.get_xlabel().endswith(("ε", "mesh")) else -1)
    assert np.ptp(slopes) < 1e-9
    return slopes[0]


def random_sweep(seed):
    random = np.random.default_rng(seed)
    noise, keys = cs.TemperedStable(symmetric=bool(random.integers(2))), {"noise.alpha": random.uniform(0.1, 0.7, 2)}
    scheme, levels = [
        (cs.Truncation(), cs.Levels(eps=np.sort(10 ** random.uniform(-2.5, -0.5, 4))[::-1], radius=1.5)),
        (cs.LePage(), cs.Levels(n=[5, 10, 20, 40], radius=1.5)),
        (cs.Truncation(), cs.Levels(radius=[1.5, 2, 2.5], eps=0.1)),
        (cs.Truncation(), cs.Levels(n=[2, 3, 4], radius="n", eps="n**-2")),
        (cs.Bondesson(), cs.Levels(n=[2, 4, 6], radius=1.5)),
    ][seed % 5]
    if seed % 5 == 4:
        noise, keys = cs.Gamma(), {"noise.c": random.uniform(1, 3, 2)}
    equation = cs.Equation(cs.HeatKernel(), noise, [cs.Constant(), cs.Tanh()][random.integers(2)])
    study = cs.Study(
        equation, scheme, levels, p=random.uniform(0.8, 1.4), samples=150, observe_x=random.uniform(0, 0.4)
    )
    return cs.sweep(study, keys, workers=1)


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 5))])
def test_each_drawn_slope_is_the_tables(seed):
    swept = random_sweep(seed)
    ax, rates = swept.plot(Figure().subplots()), swept.rates.sort_values(next(iter(swept.labels[0])))
    assert rates["rate"].notna().all()
    assert [slope_on_the_page(ax, line) for line in lines(ax, "fit")] == pytest.approx(list(rates["rate"]))
    compared = [] if swept.results[0].is_joint else list(rates["theory_rate"])
    assert [slope_on_the_page(ax, line) for line in lines(ax, "theory's slope")] == pytest.approx(compared)
    for line, study in zip(lines(ax, "fit"), rates["study"], strict=True):
        fitted = swept.errors[(swept.errors["study"] == study) & swept.errors["in_fit"]]
        assert np.log(line.get_ydata()).mean() == pytest.approx(np.log(fitted["step_error"]).mean())


def test_panels_colours_and_automatic_keys_by_default():
    figure = main_figure(by_dimension_and_alpha())
    assert [ax.get_title("left") for ax in figure.axes] == ["d = 1, radius = 2", "d = 2, radius = 1.5"]
    assert set(legend(figure)) == {"α = 0.2", "α = 0.5", "α = 0.8", "fit", "theory's slope"}
    for ax in figure.axes:
        assert [text.get_text() for text in ax.get_legend().get_texts()] == ["0.800", "0.500", "0.200"]
        assert np.all(np.diff([rgb_to_hsv(to_rgb(line.get_color()))[2] for line in lines(ax, "fit")]) > 0)
    assert len({to_hex(line.get_color()) for ax in figure.axes for line in lines(ax, "fit")}) == 3


def test_a_third_key_gets_the_markers_and_the_roles_can_be_set():
    sweep = by_dimension_and_alpha(p=(1.0, 1.5))
    assert {"p = 1", "p = 1.5"} < set(legend(main_figure(sweep)))
    figure = main_figure(sweep, panels="Alpha", color="p")
    assert [ax.get_title("left") for ax in figure.axes] == ["α = 0.2", "α = 0.5", "α = 0.8"]
    assert {"p = 1", "d = 2, radius = 1.5"} < set(legend(figure))
    assert len(main_figure(sweep, panels="none").axes) == 1
    with pytest.raises(cs.InputError, match=r"figure.color takes a swept key, here dim, noise.alpha, p"):
        main_figure(sweep, color="seed")


def test_an_automatic_key_that_follows_no_role_is_given_as_a_range():
    sweep = by_dimension_and_alpha()
    sweep.results[0].errors["radius"] = 3.0
    titles = [ax.get_title("left").replace("\n", " ") for ax in main_figure(sweep).axes]
    assert titles == ["d = 1, radius = 2 to 3", "d = 2, radius = 1.5"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_random_sweeps_are_legible(seed):
    random = np.random.default_rng(seed)
    axes = {"dim": [1, 2, 3], "noise.decay": [0.5, 1, 2, 4], "scheme": ["lepage", "thinning"], "sigma": ["a", "b"]}
    keys = list(random.choice(list(axes), random.integers(1, 4), replace=False))
    labels = pd.MultiIndex.from_product([axes[key] for key in keys], names=keys).to_frame().to_dict("records")
    size = random.choice([3.4, 3.4, 5, 7])
    figure = {"width": size, "font_size": random.uniform(6, size / 0.42), "font": [None, "serif"][seed % 2]}
    levels = 10 ** random.uniform(-4, -1) / random.choice([1.3, 2, 10]) ** np.arange(4)
    results = [made_up(levels, rate=random.uniform(0.1, 1), p=[1.0], figure=figure) for _ in labels]
    results[-1] = [results[-1], partly_measured(p=[1.0]), spoilt(0.0, "zero", p=[1.0])][seed % 3]
    for chart in sweep_charts(gather(results, labels)):
        assert_legible(chart)


@pytest.mark.parametrize("panels", ["dim", "alpha"])
def test_panels_of_different_ranges_show_all_their_data(panels):
    labels = [{"dim": dim, "noise.alpha": alpha} for dim in (1, 2) for alpha in (0.2, 0.8)]
    sequences = [10.0**-k * np.array([0.1, 0.05, 0.02]) for k in (2, 0, 3, 1)]
    results = [
        made_up(levels, rate=1 - k / 5, p=[1.0], figure={"panels": panels}) for k, levels in enumerate(sequences)
    ]
    for chart in sweep_charts(gather(results, labels)):
        assert_legible(chart)
    axes = Figure().subplots(2, 2, sharex="col", sharey="row")
    cs.SweepResult(results, [{"seed": k} for k in range(4)], pd.DataFrame()).plot(axes, panels="seed", color="none")
    assert all(map(shows_all_data, axes.flat))


def test_seaborn_is_imported_for_a_sweeps_grid_and_not_for_a_study(tmp_path):
    script = f"""
import sys
sys.path.append({str(Path(inspect.getfile(made_up)).parent)!r})
from made_up import made_up
from convstudy.report.merged import gather
from convstudy.report.display import study_charts, sweep_charts
figures = [chart.figure() for chart in study_charts(made_up())]
assert "seaborn" not in sys.modules and "matplotlib.pyplot" not in sys.modules
assert len(sweep_charts(gather([made_up(dim=1), made_up(dim=2)]))[0].figure().axes) == 2
assert "seaborn" in sys.modules and not sys.modules["matplotlib.pyplot"].get_fignums()
"""
    # As in a command that is started from Jupyter, whose back end is not installed for it.
    subprocess.run([sys.executable, "-c", script], check=True, env=os.environ | {"MPLBACKEND": "module://nosuch"})


def test_a_grid_shares_its_scales_and_labels_only_its_outer_edges():
    first, second, third = main_figure(by_dimension_and_alpha(), panels="alpha", color="dim").axes
    assert first.get_ylim() == second.get_ylim() == third.get_ylim() and first.get_xlim() == third.get_xlim()
    assert [ax.xaxis.label.get_visible() for ax in (first, second, third)] == [False, True, True]
    assert [ax.yaxis.label.get_visible() for ax in (first, second, third)] == [True, False, True]


def test_the_rates_of_crowded_panels_cover_no_curve():
    labels = [{"dim": dim, "noise.alpha": alpha / 8} for dim in (1, 2) for alpha in range(1, 7)]
    results = [made_up([10, 30, 100], against="n", rate=1 - label["noise.alpha"], p=[1.0]) for label in labels]
    assert_legible(sweep_charts(gather(results, labels))[1])


def test_a_long_label_fits_under_each_panel():
    results = [made_up([1.0, 1.5, 2.0], against="radius", law="gaussian", p=[1.0, 1.5]) for _ in range(2)]
    for chart in sweep_charts(gather(results, [{"noise.alpha": 0.2}, {"noise.alpha": 0.8}]))[:2]:
        assert_legible(chart)


def test_ticks_of_less_than_a_decade_do_not_overlap():
    assert_legible(slopes_chart(made_up([2**-7, 2**-8, 2**-9, 2**-10])))


def test_height_and_font():
    chart = sweep_charts(by_dimension_and_alpha(figure={"height": 3.2, "font": "serif"}))[0]
    assert chart.figure().get_figheight() == 3.2
    assert b"DejaVuSerif" in chart.files()["convergence.pdf"]


def test_the_work_figure_shows_total_errors_if_all_have_one():
    sweep = gather([made_up(p=[1.0])])
    (drawn, *_) = [line for line in work_chart(sweep).figure().axes[0].lines if len(line.get_xdata())]
    np.testing.assert_allclose(drawn.get_ydata(), sweep.errors["total_error"])
    sweep.errors.loc[2, "total_error"] = np.nan
    assert work_chart(sweep).figure().axes[0].get_ylabel() == "error"


@pytest.mark.parametrize("seed", range(4))
def test_three_plots_give_three_colours_and_one_legend(seed):
    random = np.random.default_rng(seed)
    ax = Figure(figsize=random.uniform((3, 2.4), (6, 4)), layout=[None, "constrained"][seed % 2]).subplots()
    ax.plot([1e-4, 1e-2], [1, 1e-3], label="mine")
    colours = [None] * 3 if seed < 2 else ["red", "C2", "#123456"]
    for label, colour in zip(["$a$", cs.Math(r"\alpha_0"), "c"], colours, strict=True):
        cs.plot_errors(made_up(rate=random.uniform(-0.5, 1), p=[1.0]), ax, color=colour, label=label)
    texts = [text.get_text() for text in ax.get_legend().get_texts()]
    assert texts == ["mine", r"\$a\$", r"$\alpha_0$", "c", "fit", "theory's slope"]
    drawn = [to_hex(line.get_color()) for line in lines(ax, "fit")]
    assert len(set(drawn)) == 3 and (seed < 2 or drawn == list(map(to_hex, colours)))


def test_an_automatic_colour_is_unlike_those_on_the_axes():
    ax = Figure().subplots()
    for colour in ("C1", None):
        cs.plot_errors(made_up(p=[1.0]), ax, color=colour, label=str(colour))
    orange, other = (np.array(to_rgb(line.get_color())) for line in lines(ax, "fit"))
    assert np.linalg.norm(orange - other) > 0.5


def test_whole_figures_compose_too_and_other_abscissae_are_refused():
    ax = Figure().subplots()
    for rate in (0.3, 0.6, 0.9):
        cs.plot_errors(made_up(rate=rate, p=[1.0]), ax)
    handles = ax.get_legend().legend_handles
    assert len({to_hex(handle.get_color()) for handle in handles[:3]}) == 3
    assert len({handle.get_label() for handle in handles}) == len(handles)
    series = made_up([10, 20, 40], against="n")
    with pytest.raises(cs.InputError, match="plot_work"):
        cs.plot_errors(series, ax, label="series")
    ax.clear()
    cs.plot_errors(series, ax, label="series")
    with pytest.raises(cs.InputError, match="color must be"):
        cs.plot_errors(series, ax, color="bleu")


def test_a_sweeps_table_has_symbols_and_no_serial_number():
    _, table = sweep_tables(by_dimension_and_alpha())
    latex = table.for_print().latex("My sweep, 2")
    assert r"$d$ & $\alpha$ & radius & $\varepsilon$ & Rate $r$ &" in latex
    assert r"\label{tab:my-sweep-2-rates}" in latex and "for $p$~=~1" in latex and "Study" not in latex
    chosen = table.for_print(["rate", "noise.alpha", "radius", "work_rate"]).markdown().splitlines()
    assert chosen[2:5:2] == ["| Rate r | α | radius | Work rate |", "| 0.200 [0.187, 0.214] | 0.8 | 2 | 0.40 |"]


def test_no_two_columns_have_one_heading():
    _, table = sweep_tables(gather([made_up(), made_up()], [{"levels.eps": "[0.1,0.01]"}, {"levels.eps": "[1,0.1]"}]))
    assert "| ε | p | Fitted levels |" in table.for_print().markdown()


def test_chosen_columns_go_to_the_tables_that_have_them():
    columns = ["noise.alpha", "p", "radius", "rate"]
    result = made_up(noise={"alpha": 0.3}, table={"columns": columns})
    result.config["levels"] = {"radius": 2.0}
    _, rates, errors, _ = study_tables(result)
    assert [cell.text for cell in rates.for_print(columns).rows[0][:3]] == ["0.3", "1", "2"]
    assert errors.for_print(columns) == errors.for_print()


@pytest.mark.parametrize("source", [r"\nosuch", "a$b", "", "50%", "{a"])
def test_bad_mathematics_is_refused(source):
    with pytest.raises(cs.InputError, match="cannot be set"):
        cs.Math(source)


@pytest.mark.slow
def test_a_label_is_mathematics_only_if_marked(tmp_path):
    labels = [{cs.Math(r"\gamma_0"): value} for value in (cs.Math(r"$|y|^{1/2}$"), r"$\beta$", AWKWARD_NAME)]
    page = cs.report([made_up(p=[1.0]) for _ in labels], tmp_path, labels).read_text(encoding="utf-8")
    latex, markdown = (Path(tmp_path, f"tables/rates.{kind}").read_text(encoding="utf-8") for kind in ("tex", "md"))
    assert all(text in latex for text in (r"$\gamma_0$ &", "$|y|^{1/2}$ &", r"\${\textbackslash}beta\$ &"))
    assert r"| $\vert{}y\vert{}^{1/2}$ |" in markdown and r"| \$\\beta\$ |" in markdown
    assert 'aria-label="|y|^{1/2}"' in page and r"<td>$\beta$</td>" in page
    assert r"$\gamma_0$ = $|y|^{1/2}$" in legend(main_figure(gather([made_up(p=[1.0]) for _ in labels], labels)))
    if shutil.which("pdflatex"):
        source = (
            r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}\input{tables/rates}\end{document}"
        )
        subprocess.run(
            ["pdflatex", "-halt-on-error", source], check=True, capture_output=True, stdin=subprocess.DEVNULL
        )


@pytest.mark.parametrize("scheme", [cs.Truncation(), cs.LePage()], ids=lambda scheme: scheme.name)
@pytest.mark.parametrize("alpha", [0.5, 0.7])
def test_the_work_rate_of_stable_jumps(scheme, alpha):
    """With next to no tempering, n jumps leave out the mean ∝ n^(1 − 1/α), whichever way they are drawn."""
    noise = cs.TemperedStable(c=0.5, alpha=alpha, decay=1e-9)
    counts = np.array([5.0, 15, 45])
    levels = cs.Levels(
        radius=1.5, **{scheme.key: counts if scheme.key == "n" else (2 * alpha * counts) ** (-1 / alpha)}
    )
    study = cs.Study(cs.Equation(cs.HeatKernel(), noise, cs.Constant()), scheme, levels, p=1, samples=1000)
    row = study.run(workers=1).rates.iloc[0]
    assert row["work_ci_high"] - row["work_ci_low"] < 0.08
    assert abs(row["work_rate"] - (1 / alpha - 1)) < row["work_ci_high"] - row["work_ci_low"]


def test_there_is_no_work_rate_where_the_atoms_stay():
    equation = cs.Equation(cs.HeatKernel(), cs.Gamma(), cs.Constant(), gaussian=0.5)
    levels = cs.Levels(eps=0.1, radius=1, mesh=[1 / 4, 1 / 16])
    row = cs.Study(equation, levels=levels, p=2, samples=20).run(workers=1).rates.iloc[0]
    assert np.isfinite(row["rate"]) and np.isnan(row["work_rate"])
