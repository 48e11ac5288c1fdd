"""Heat maps of fields that span orders of magnitude."""

import io

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from convstudy.report.figures.animation import animation
from convstudy.report.figures.scales import field_window
from convstudy.report.figures.sections import fields_chart
from convstudy.study.figure_options import FigureOptions

T, X = np.linspace(0, 1, 21), np.linspace(0, 1, 31)
GROWING = np.exp(np.add.outer(20 * T, np.sin(7 * X)))
WALLED = GROWING * np.sin(np.pi * X).round(12)


@pytest.mark.parametrize("field", [GROWING, WALLED, WALLED - 1e-15, 1e-30 / GROWING, np.where(X > 0, GROWING, np.inf)])
def test_no_colour_takes_much_of_a_field_that_spans_orders_of_magnitude(field):
    (mesh,) = fields_chart(T, X, {"": field}).figure().axes[0].collections
    shades = np.asarray(mesh.norm(mesh.get_array().ravel()))
    assert np.histogram(shades, bins=10, range=(0, 1 + 1e-9))[0].max() < 0.2 * field.size


def test_zeros_are_said_to_be_clipped():
    assert field_window(GROWING).note == ""
    assert field_window(WALLED).note.endswith("trough 0")


@pytest.mark.parametrize(
    "field",
    [
        GROWING * np.cos(9 * X),
        np.where(X == 0, -1, GROWING),
        np.outer(1 + T, np.sin(np.pi * X)),
        GROWING**0.1,
        GROWING * (X > 0.5),
        0 * GROWING,
        np.nan * GROWING,
    ],
    ids=["signed", "a few negative", "zero on the walls", "one decade", "half zero", "zero", "overflow"],
)
def test_other_fields_keep_a_linear_scale(field):
    assert not field_window(field).logarithmic


@pytest.mark.parametrize("places", [["x1"], ["x1", "x2"]])
def test_the_first_half_of_a_film_moves_too(places):
    table = pd.MultiIndex.from_product([T[::2], *[X[::5]] * len(places)], names=["t", *places]).to_frame(index=False)
    film = Image.open(io.BytesIO(animation(table.assign(path=0, y=np.exp(20 * table["t"])), FigureOptions(dpi=60))))
    pictures = []
    for frame in (1, 4):
        film.seek(frame)
        pictures.append(np.asarray(film.convert("RGB"))[film.height // 4 :])  # below the title
    assert (pictures[0] != pictures[1]).any()
