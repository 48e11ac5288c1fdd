"""What the figures show, and that their text can be read."""

import itertools

import numpy as np
import pandas as pd
import pytest
from legibility import assert_legible
from made_up import AWKWARD_NAME, grid_of_studies, made_up, partly_measured, spoilt
from matplotlib.figure import Figure

from convstudy import InputError
from convstudy.report.display import study_charts, sweep_charts
from convstudy.report.figures.bounds import plot_bounds
from convstudy.report.figures.comparison import plot_work
from convstudy.report.figures.errors import errors_chart, plot_errors
from convstudy.report.figures.paths import path_errors_chart, plot_path_errors, plot_section
from convstudy.report.figures.rates import plot_rates, trend_charts
from convstudy.report.figures.scales import window
from convstudy.report.figures.sections import beside_kernel_chart, fields_chart, sections_chart
from convstudy.report.figures.simulation import simulation_charts
from convstudy.report.figures.slopes import plot_slopes
from convstudy.report.merged import gather

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def points(ax, marker, hollow=False):
    lines = [line for line in ax.lines if line.get_marker() == marker and (line.get_mfc() == "white") == hollow]
    xy = np.concatenate([line.get_xydata() for line in lines])
    return xy[np.isfinite(xy).all(axis=1)]


@pytest.mark.parametrize(
    ("levels", "against", "law"),
    [([0.1, 0.05, 1e-3], "eps", "power"), ([20, 30, 90], "n", "exponential"), ([1, 2, 5], "radius", "gaussian")],
)
def test_the_law_is_a_straight_line(levels, against, law):
    ax = errors_chart(made_up(levels, against=against, law=law, p=[1.0])).figure().axes[0]
    x, y = ax.transData.transform(points(ax, "o")).T
    assert np.ptp(np.diff(y) / np.diff(x)) < 1e-9


def test_the_fit_is_drawn_with_the_level_differences_and_the_bound_with_the_errors():
    result = made_up(p=[1.0])
    top, bottom = errors_chart(result).figure().axes
    for ax, markers, lines in ((top, "error", ["band_bound", "total_error"]), (bottom, "step_error", ["fitted"])):
        np.testing.assert_allclose(points(ax, "o")[:, 1], result.errors[markers])
        curves = [item for item in ax.lines if item.get_linestyle() != "None" and len(item.get_xdata()) == 4]
        np.testing.assert_allclose([curve.get_ydata() for curve in curves], result.errors[lines].T)


def test_levels_are_filled_hollow_crossed_or_off_scale():
    ax = errors_chart(partly_measured(p=[1.0])).figure().axes[0]
    kinds = [points(ax, "o", hollow=True), points(ax, "o"), points(ax, "x"), points(ax, "X", hollow=True)]
    assert [list(xy[:, 0]) for xy in kinds] == [[1e-2], [1e-3], [1e-4], [1e-5]]


@pytest.mark.parametrize(
    ("value", "flag", "words"), [(0.0, "zero", "exactly 0"), (np.inf, "overflow", "not measurable")]
)
def test_the_legend_tells_zero_from_overflow(value, flag, words):
    (legend,) = errors_chart(spoilt(value, flag)).figure().legends
    assert f"{words}, off scale" in [text.get_text() for text in legend.get_texts()]


def test_the_dominant_term_is_ringed():
    ax = plot_bounds(made_up(), Figure().subplots(), p=1.5)
    (rings,) = [line for line in ax.lines if line.get_mfc() == "none" and len(line.get_xdata())]
    np.testing.assert_allclose(rings.get_ydata(), [4 * 0.01**0.6, 4 * 0.001**0.6, 0.05, 0.05])
    with pytest.raises(InputError, match=r"p must be one of .*\[1, 1.5\]"):
        plot_bounds(made_up(), ax, p=2)


def test_an_overflowing_path_is_the_largest():
    result = made_up()
    result.path_errors.loc[0, "error"] = np.nan
    data = path_errors_chart(result).data
    assert list(np.isinf(data["largest"])) == [True, False, False, False]
    assert np.isfinite(data["median"]).all()


@pytest.mark.parametrize(
    "plot", [plot_errors, plot_bounds, plot_slopes, plot_work, plot_rates, plot_path_errors, plot_section]
)
def test_plot_functions_draw_on_the_given_axes_alone(plot):
    ax, other = Figure().subplots(2)
    assert plot(made_up(), ax) is ax
    assert ax.lines and ax.get_legend() and not other.lines and len(ax.figure.axes) == 2


ODD_STUDIES = {
    "partly measured": partly_measured,
    "one level": lambda: made_up([0.1]),
    "zero": lambda: spoilt(0.0, "zero"),
    "overflow": lambda: spoilt(np.inf, "overflow"),
    "huge": lambda: spoilt(1e305, "heavy tail"),
    "many p, 200 decades": lambda: made_up([1, 10, 20, 28], against="radius", law="gaussian", p=np.linspace(1, 2, 11)),
}


@pytest.mark.parametrize("case", ODD_STUDIES)
@pytest.mark.slow
def test_a_studys_figures_are_legible(case):
    for chart in study_charts(ODD_STUDIES[case]()):
        assert_legible(chart)


@pytest.mark.slow
@pytest.mark.parametrize("figure", [{"width": 3.0}, {"width": 4.8, "font_size": 12}, {"width": 7, "font_size": 6}])
def test_figures_of_other_sizes_are_legible(figure):
    few = [made_up(name=AWKWARD_NAME, figure=figure), spoilt(0.0, "zero", name="W" * 200)]
    for chart in [*study_charts(partly_measured(figure=figure)), *sweep_charts(gather(few))]:
        assert_legible(chart)
        drawn = chart.figure()
        assert drawn.get_figwidth() == figure["width"]
        assert drawn.axes[0].xaxis.label.get_fontsize() == figure.get("font_size", 7.5)


@pytest.mark.slow
def test_a_sweeps_figures_are_legible():
    few = [made_up(name=AWKWARD_NAME), spoilt(0.0, "zero", name="W" * 200), made_up([20, 40], against="n", name="_")]
    many = {chart.name.split("-")[0]: chart for chart in sweep_charts(gather(grid_of_studies()))}
    assert set(many) == {"convergence", "rates", "trend", "errors", "work"}
    for chart in [*sweep_charts(gather(few)), *many.values()]:
        assert_legible(chart)


def test_the_legend_names_the_keys_in_which_curves_of_one_look_differ():
    def legend(values):
        labels = [{"dim": dim, "seed": seed} for dim in (1, 2) for seed in values]
        charts = sweep_charts(gather([made_up() for _ in labels], labels))
        figure = next(chart for chart in charts if chart.name == "work").figure()
        return [text.get_text() for text in figure.legends[0].get_texts()]

    assert legend(range(9)) == ["d = 1", "d = 2", "a line for each seed"]
    assert legend(range(2)) == ["d = 1", "d = 2", "seed = 0", "seed = 1"]


def test_trends_cover_every_rate_once_and_run_along_the_richest_key():
    charts = trend_charts(gather(grid_of_studies()))
    assert sum(len(chart.data) for chart in charts) == 96
    ax = charts[0].figure().axes[0]
    assert ax.get_xlabel() == "α"
    np.testing.assert_allclose(points(ax, "o"), [(alpha, 1.05 - alpha) for alpha in (0.1, 0.2, 0.3, 0.4)])


def test_a_name_is_not_read_as_mathematics():
    labels = [r"$\nosuch$", r"a\$ $"]
    figure = sections_chart([0, 1], dict.fromkeys(labels, (1, 2))).figure()
    figure.canvas.draw()  # mathtext would raise
    assert [text.get_text().replace(r"\$", "$") for text in figure.legends[0].get_texts()] == labels


def test_only_spikes_that_flatten_the_rest_are_clipped():
    smooth = np.sin(np.linspace(0, 6, 200))
    assert window(smooth).note == window(np.exp(-(np.linspace(-50, 50, 200) ** 2))).note == window([3] * 50).note == ""
    spiked = np.where(np.arange(200) == 7, 1e4, smooth)
    chart = sections_chart(np.arange(200), {"t = 1": spiked})
    ax = chart.figure().axes[0]
    assert 1 < ax.get_ylim()[1] < 3
    assert "peak 10000" in ax.get_title("right") and "clipped" in chart.caption
    assert chart.data["t = 1"].max() == 1e4


def test_a_colour_bar_leaves_the_heat_map_its_labels():
    chart = fields_chart([0, 1], [0, 1], {"Y": [[1, 2], [3, 4]]})
    assert_legible(chart)
    assert chart.figure().axes[1].get_subplotspec() is None  # it takes no cell of the grid


def test_fields_keep_their_orientation():
    t, x = np.linspace(0, 1, 5), np.linspace(2, 3, 7)
    field = 10 * t[:, None] + x
    for surface in (False, True):
        chart = fields_chart(t, x, {"50 jumps": field, "100 jumps": -field}, surface=surface)
        chart.figure().canvas.draw()
        np.testing.assert_allclose(chart.data["50 jumps"], 10 * chart.data["t"] + chart.data["x"])
    with pytest.raises(InputError, match=r"shape \(5, 7\)"):
        fields_chart(t, x, {"turned": field.T})
    assert_legible(beside_kernel_chart(t, t, x, x))


@pytest.mark.parametrize(
    ("times", "places", "paths", "names"),
    [
        (9, np.linspace(0, 1, 9)[:, None], 2, ["path", "t-sections", "x-section"]),
        (1, np.linspace(0, 1, 9)[:, None], 1, ["path"]),
        (4, list(itertools.product([-1, 0, 1], repeat=2)), 1, ["path", "t-sections"]),
        (1, list(itertools.product([-1, 0, 1], repeat=3)), 1, ["path", "t-sections"]),
        (2, [[0, 1], [1, 0], [2, 2]], 1, ["path"]),
        (1, [[0, 0]], 1, ["path"]),
        (1, [[0]], 30, ["path"]),
    ],
)
def test_whatever_was_observed_gets_a_picture(times, places, paths, names):
    rows = [(k, t + 1.0, *x, k + t + sum(x)) for k in range(paths) for t in range(times) for x in places]
    frame = pd.DataFrame(rows, columns=["path", "t", *(f"x{i + 1}" for i in range(len(places[0]))), "y"])
    charts = simulation_charts(frame)
    assert [chart.name for chart in charts] == names
    for chart in charts:
        assert_legible(chart)
