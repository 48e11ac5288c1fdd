"""`convstudy estimate` and its plan."""

import re
from pathlib import Path

import pandas as pd
import pytest

import convstudy as cs

KEYS = "noise=gamma quantity='[-y, min(y,2)]' observe.x=[0,1] tolerance=[0.05,0.1] relative_tolerance=0.01"


@pytest.mark.slow
def test_the_command_writes_tables_and_a_page_that_repeats_it(convstudy):
    assert "min(y,2)" in convstudy(f"estimate {KEYS} name='<b>Means' out=mean").out
    values, levels = (pd.read_csv(f"mean/{name}.csv") for name in ("estimate", "levels"))
    assert list(values) == ["quantity", "t", "x1", "value", "ci_low", "ci_high", "std_error", "bias", "flag"]
    assert list(values["quantity"]) == ["'-y"] * 2 + ["min(y,2)"] * 2
    assert {"eps", "radius", "paths", "cost", "mean", "variance", "kurtosis"} <= set(levels)
    page = Path("mean/report.html").read_text(encoding="utf-8")
    assert all(word in page for word in ("Kurtosis", "Saving", "β, variance", "&lt;b&gt;Means", "convstudy estimate "))
    assert all(words in page for words in ("tolerance [0.05,0.1]", "relative tolerance 0.01", "tolerance=0.01"))
    convstudy("estimate --config mean/config.yaml out=again")
    assert Path("again/estimate.csv").read_bytes() == Path("mean/estimate.csv").read_bytes()
    assert Path("mean/figures/means.pdf").exists()
    assert "The means, each with its own 95% interval." in page
    before = Path("mean/figures/levels.png").read_bytes()
    convstudy("report mean figure.width=4")
    assert Path("mean/figures/levels.png").read_bytes() != before
    assert "holds a stored estimate" in convstudy("run out=mean", 2).err
    assert cs.load("mean").plot().get_title(loc="left") == "|Mean| of the correction"


def test_a_plan_gives_levels_and_cost_and_writes_nothing(convstudy):
    shown = convstudy("plan noise=gamma quantity='y>2' tolerance=1e-4").out
    assert all(word in shown for word in ("level", "radius", "paths"))
    assert re.search(r"\d (min|h) on one core", shown)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("estimate samples=100", "samples has no effect on estimate"),
        ("estimate levels.eps=0.1", "levels.eps has no effect on estimate"),
        ("estimate -m dim=1,2", "takes no sweep"),
        ("estimate dim=2 quantity=y^2", "has no mean"),
        ("estimate tolerance=-1", "tolerance must be above 0"),
        ("plan noise=gamma tolerance=1e-9", "out of reach"),
        ("run tolerance=0.1", "fit.tolerance"),
        ("estimate quantity=[y,y>3] tolerance=[0.1,0.2,0.3]", "one entry for each quantity, which makes 2, got 3"),
        ("estimate rtol=0.1", "Did you mean relative_tolerance?"),
        ("plan relative_tolerance=2", "write 0.02 for 2%"),
        ("run relative_tolerance=0.1", "convstudy estimate"),
        ("simulate relative_tolerance=0.1", "accuracy"),
        ("run limits.hours=1", "convstudy estimate"),
        ("simulate tolerance=0.1", "accuracy"),
    ],
)
def test_refusals(convstudy, line, message):
    assert message in convstudy(line, 2).err
