"""The figure of an estimate's means."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import convstudy as cs
from convstudy.report.figures.means import means_chart


def estimate(quantities, times=(1.0, 2.0, 3.0), places=((0.0,),)):
    """An estimate with the means size·(t + Σx) ± 10%. A size of None is flagged, and "max" is of the whole path."""
    rows = []
    for name, size in quantities:
        whole = [(max(times), np.full(len(places[0]), np.nan))]
        for t, x in whole if name == "max" else [(t, x) for t in times for x in places]:
            value = np.nan if size is None else size * (t + np.nansum(x))
            rows.append({"quantity": name, "t": t} | {f"x{k}": at for k, at in enumerate(x, 1)})
            rows[-1] |= {"value": value, "ci_low": value - abs(value) / 10, "ci_high": value + abs(value) / 10}
            rows[-1]["flag"] = "heavy tail" if size is None else ""
    return cs.Estimate({}, {"values": rows}, {})


def curves(ax):
    return [line.get_xydata().tolist() for line in ax.lines if len(line.get_xydata()) and line.get_marker() != "_"]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_each_quantity_and_place_has_a_line_against_time_with_its_interval():
    ax = Figure().subplots()
    assert estimate([("y", 1), ("y^2", 2)], times=(2, 1), places=[[0], [1]]).plot_means(ax) is ax
    assert curves(ax) == [[[1, 1], [2, 2]], [[1, 2], [2, 3]], [[1, 2], [2, 4]], [[1, 4], [2, 6]]]
    assert legend(ax) == ["y, x = 0", "y, x = 1", "y^2, x = 0", "y^2, x = 1"]
    assert ax.dataLim.intervaly == pytest.approx([0.9, 6.6])
    assert all(artist.get_alpha() is None for artist in ax.get_children())


def test_quantities_of_very_different_sizes_get_a_panel_each_or_a_logarithmic_axis():
    found = estimate([("y", 1), ("y>9", 1e-4)])
    assert [ax.get_title(loc="left") for ax in means_chart(found).figure().axes] == ["y", "y>9"]
    assert found.plot_means(Figure().subplots()).get_yscale() == "log"
    assert found.plot_means(Figure().subplots(2)).get_yscale() == "linear"
    with pytest.raises(cs.InputError, match="2 axes for this figure, got 3"):
        found.plot_means(Figure().subplots(3))


def test_functions_of_the_path_namesakes_and_rows_without_a_value():
    ax = estimate([("f", 1), ("f", 2), ("max", 3), ("y^2", None)]).plot_means(Figure().subplots())
    assert legend(ax) == ["f", "f (2)", "max", "y^2", "no value: heavy tail"]
    assert curves(ax)[2] == [[0, 9], [1, 9]]


@pytest.mark.parametrize(
    ("times", "places", "label", "lines"),
    [
        ([1], [[]], "", 1),
        ([1], [[0], [1]], "x", 1),
        ([1], [[0, 0], [0, 1], [1, 0], [1, 1]], "x₁", 2),
        ([1], [[0, 0], [1, 2], [2, 1]], "observed place, by number", 1),
        ([1, 2], [[x] for x in range(40)], "t", 5),
    ],
)
def test_the_horizontal_axis_is_the_first_coordinate_that_varies(times, places, label, lines):
    ax = estimate([("y", 1)], times, places).plot_means(Figure().subplots())
    assert (ax.get_xlabel(), len(curves(ax))) == (label, lines)


def test_a_stored_estimate_draws_its_means():
    found = cs.load(Path(__file__).parents[1] / "storage" / "formats" / "2-estimate")
    assert {y for curve in curves(found.plot_means(Figure().subplots())) for _, y in curve} == set(found.values.value)
