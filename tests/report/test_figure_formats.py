"""figure.formats, and an EPS file that looks like the PDF."""

import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from made_up import grid_of_studies, made_up
from matplotlib.backends.backend_ps import RendererPS
from matplotlib.figure import Figure

import convstudy as cs
from convstudy.report.display import study_charts, sweep_charts
from convstudy.report.figures.errors import errors_chart
from convstudy.report.figures.sections import fields_chart
from convstudy.report.figures.style import shade, tint
from convstudy.report.merged import gather
from convstudy.storage.identity import identifies
from convstudy.study.description import describe
from convstudy.study.figure_options import FORMATS, FigureOptions

EQUATION = cs.Equation(cs.HeatKernel(), cs.Gamma(), cs.Constant())
STARTS = {"pdf": b"%PDF", "png": b"\x89PNG", "eps": b"%!PS-Adobe-3.0 EPSF", "svg": b"<?xml"}


@pytest.fixture
def opacities(monkeypatch):
    """The opacities of what is drawn into an EPS file, which shows each as if it were 1."""
    seen, draw_path, draw_markers = set(), RendererPS.draw_path, RendererPS.draw_markers

    def note(gc, face):
        seen.update(colour[3] for colour in (gc.get_rgb(), face) if colour is not None and len(colour) == 4)

    def path(self, gc, shape, transform, face=None):
        note(gc, face)
        draw_path(self, gc, shape, transform, face)

    def markers(self, gc, marker, size, places, transform, face=None):
        note(gc, face)
        draw_markers(self, gc, marker, size, places, transform, face)

    monkeypatch.setattr(RendererPS, "draw_path", path)
    monkeypatch.setattr(RendererPS, "draw_markers", markers)
    monkeypatch.delattr(RendererPS, "draw_path_collection")  # so that its members are drawn one by one
    return seen


@pytest.mark.parametrize(
    ("given", "stored"),
    [("EPS", ["eps"]), ([".svg", " Pdf", "svg"], ["pdf", "svg"]), (["png", "PDF"], None), ("auto", None)],
)
def test_formats_are_stored_only_off_their_default(given, stored):
    assert FigureOptions(formats=given).keys.get("formats") == stored
    assert describe(cs.Study(EQUATION, figure_formats=given))["figure"].get("formats") == stored
    assert not identifies("figure.formats")


@pytest.mark.parametrize(("given", "named"), [("jpg", "'jpg'"), (["pdf", 3], "3"), ([], "an empty list"), (1, "1")])
def test_other_formats_are_refused(given, named):
    with pytest.raises(cs.InputError, match=rf"figure\.formats takes any of pdf, png, eps, svg, got {named}\."):
        FigureOptions(formats=given)


def test_each_format_is_what_its_name_says_and_repeats_byte_for_byte(monkeypatch):
    chart = replace(errors_chart(made_up()), options=FigureOptions(formats=FORMATS))
    first = chart.files()
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "86400")
    second = chart.files()
    for suffix, start in STARTS.items():
        assert first[f"errors.{suffix}"].startswith(start)
        assert first[f"errors.{suffix}"] == second[f"errors.{suffix}"]
    assert b"/FontType 42" in first["errors.eps"] and b"/FontType 3" not in first["errors.eps"]
    assert chart.picture() == first["errors.png"]


@pytest.mark.parametrize("name", ["a.eps", "a.svg", "a.pdf", "a.png", "a.EPS"])
def test_save_figure_writes_the_file_that_is_named(name, tmp_path):
    assert cs.save_figure(Figure((1, 1)), pd.DataFrame({"x": [1]}), tmp_path / name) == tmp_path / name
    assert {path.name for path in tmp_path.iterdir()} == {name, "a.csv"}
    assert (tmp_path / name).read_bytes().startswith(STARTS[name[2:].lower()])


def test_save_figure_takes_another_suffix_as_part_of_the_name(tmp_path):
    assert cs.save_figure(Figure((1, 1)), pd.DataFrame({"x": [1]}), tmp_path / "p1.5").name == "p1.5.png"
    assert {path.name for path in tmp_path.iterdir()} == {"p1.5.pdf", "p1.5.png", "p1.5.csv"}


def test_a_transparent_band_would_be_noticed(opacities):
    figure = Figure()
    figure.subplots().fill_between([0, 1], [0, 0], [1, 1], alpha=0.15)
    figure.savefig(io.BytesIO(), format="eps")
    assert 0.15 in opacities


@pytest.mark.slow
def test_no_figure_is_transparent(opacities):
    result = cs.Study(EQUATION, levels=cs.Levels(eps=[0.1, 0.01, 0.001]), samples=50).run(workers=1)
    assert result.errors["total_error"].notna().all()  # so its interval is shaded
    for chart in [*study_charts(result), *sweep_charts(gather(grid_of_studies()[:6]))]:
        chart.figure().savefig(io.BytesIO(), format="eps")
        assert opacities - {0} == {1}, chart.name
    result.plot(Figure().subplots()).figure.savefig(io.BytesIO(), format="eps")
    assert opacities - {0} == {1}


def test_a_shaded_interval_hides_neither_a_line_nor_another_interval():
    ax = Figure().subplots()
    (line,) = ax.plot([0, 1], [0, 0])
    shade(ax, [0, 1], [-1, -1], [1, 1], "red")
    shade(ax, [0, 1], [-2, -2], [2, 2], "blue")
    file = io.BytesIO()
    line.set_color("lime")
    ax.figure.savefig(file, format="eps")
    painted = re.findall(r"(\S+ \S+ \S+) setrgbcolor", file.getvalue().decode())
    wide_fill, narrow_outline, green = "0.851 0.851 1", "1 0.651 0.651", "0 1 0"
    assert painted.index(wide_fill) < painted.index(narrow_outline) < painted.index(green)
    assert tint("black", 0.2) == "#cccccc"


def test_a_surface_has_no_white_box_in_eps():
    axis = np.linspace(0, 1, 5)
    chart = fields_chart(axis, axis, {"Y": np.outer(axis, axis)}, surface=True)
    files = replace(chart, options=FigureOptions(formats=["eps", "svg"])).files()
    assert b"colorimage" not in files["fields.eps"] and b"<image" in files["fields.svg"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    [
        "run noise=gamma levels.eps=[0.1,0.01] p=1 samples=20",
        "run -m noise=gamma levels.eps=[0.1,0.01] p=1 samples=20 noise.c=1,2",
        "estimate noise=gamma tolerance=0.2",
        "simulate noise=gamma levels.eps=0.1 levels.radius=2 observe.t=1",
    ],
)
def test_a_command_writes_the_formats_asked_for_and_removes_the_others(line, convstudy, tmp_path):
    def check(command, suffixes):
        shown = re.findall(r"Figures?: +(.*)", convstudy(command).out)
        assert shown and all((tmp_path / path).is_file() for path in shown)
        assert {path.suffix for path in tmp_path.glob("out/figures/*")} == {".csv", ".txt", *suffixes}
        if not line.startswith("simulate"):
            page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
            assert "data:image/png;base64,iVBOR" in page
            assert all((tmp_path / "out" / name).is_file() for name in re.findall(r"<code>(figures/.*?)<", page))

    check(f"{line} workers=1 out=out figure.formats=[EPS,svg]", [".eps", ".svg"])
    again = f"{line} workers=1 out=out" if line.startswith("simulate") else "report out"
    check(f"{again} figure.formats=pdf", [".pdf"])
