"""The rule behind samples=auto, on made-up tables."""

import math
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest

from convstudy.analysis.precision import ROUND_NUMBERS, Precision
from convstudy.analysis.rates import FitOptions
from convstudy.paths.forecast import Forecast

NAN = math.nan


def forecast(needed=(0, 0, 0), sparsity=1.0, infinite_variance=False):
    rows = [[sparsity] * 2] * 3
    return asdict(Forecast(1.0, [1.0, 1.0], 0.0, rows, rows, [1.0] * 3, list(needed), infinite_variance, False))


def rate(half_width, rate=1.0, **columns):
    row = {"p": 1.0, "term": "", "against": "eps", "theory_rate": 1.0, "negligible": False, "rate": rate}
    return row | {"ci_low": rate - half_width, "ci_high": rate + half_width} | columns


def next_paths(*rates, flags=("", "", ""), paths=2000, most=100_000, fit=(0.1, None), upper=1.0, **record):
    levels = [
        {"p": row["p"], "term": row["term"], "level": number, "t": 1.0, "flag": "", "step_flag": flag, "ci_high": upper}
        for row in rates
        for number, flag in enumerate(flags, 1)
    ]
    precision = Precision({"p": [1.0, 2.0], "forecasts": []} | record, FitOptions(*fit), paths, most)
    return precision.next_paths(pd.DataFrame(rates), pd.DataFrame(levels))


def test_only_the_width_counts():
    random = np.random.default_rng(0)
    for half_width in 10 ** random.uniform(-2.5, 0.5, 40):
        places = zip([0.9, 1.0, 1.1, *random.uniform(-3, 5, 3)], ["matches", "inconclusive", "slower"] * 2, strict=True)
        assert len({next_paths(rate(half_width, place, verdict=verdict)) for place, verdict in places}) == 1


def test_it_stops_at_a_quarter_of_the_tolerance():
    assert next_paths(rate(0.0249)) == 2000 < next_paths(rate(0.0251))
    assert next_paths(rate(0.0251), fit=(0.2, None)) == next_paths(rate(0.049, theory_rate=2.0)) == 2000


@pytest.mark.parametrize("needed", [2100, 7000, 33_000, 90_000])
def test_the_rounds_end_a_little_past_what_the_square_root_law_needs(needed):
    counts = [2000]
    while (paths := next_paths(rate(0.025 * math.sqrt(needed / counts[-1])), paths=counts[-1])) > counts[-1]:
        assert paths in ROUND_NUMBERS and paths <= 6 * counts[-1]
        counts.append(paths)
    assert needed <= counts[-1] <= min(1.7 * needed, 100_000) and len(counts) <= 4


def test_the_widest_rate_decides_unless_it_is_negligible_or_hopeless():
    assert next_paths(rate(0.01), rate(0.04, p=2.0)) == next_paths(rate(0.04)) > 2000
    assert next_paths(rate(0.01), rate(0.04, term="r1", negligible=True)) == 2000
    assert next_paths(rate(0.04), rate(5.0, p=2.0)) == next_paths(rate(0.04))


@pytest.mark.parametrize(
    ("row", "keys"),
    [
        (rate(0.1, theory_rate=NAN), {}),
        (rate(0.1, theory_rate=0.0), {}),
        (rate(NAN, NAN), {"flags": ["indistinguishable from 0"]}),
        (rate(NAN, NAN), {"flags": ["zero"] * 3}),
        (rate(NAN, NAN), {"flags": ["indistinguishable from 0"] * 3, "upper": 1e-16}),
        (rate(0.1), {"flags": ["", "", "overflow"]}),
        (rate(0.1), {"flags": ["", "", "saturated"]}),
        (rate(0.5), {"most": 4000}),
        (rate(0.1), {"flags": ["", "", "long chains"], "forecasts": [forecast([0, 0, 1e6])]}),
        (rate(NAN, NAN), {"flags": ["too rare"] * 3, "forecasts": [forecast(sparsity=1e5)]}),
        (rate(NAN, NAN), {"flags": ["heavy tail"] * 3, "forecasts": [forecast(infinite_variance=True)]}),
        (rate(NAN, NAN), {"flags": ["few paths"] * 3, "quantile": 0.99999}),
    ],
)
def test_nothing_is_spent_where_it_cannot_help(row, keys):
    assert next_paths(row, **keys) == 2000


@pytest.mark.parametrize(
    ("row", "keys", "expected"),
    [
        (rate(0.01), {"flags": ["", "", "long chains"], "forecasts": [forecast([0, 0, 4000])]}, 5000),
        (rate(NAN, NAN), {"flags": ["too rare"] * 3, "forecasts": [forecast(sparsity=250)]}, 4000),
        (rate(NAN, NAN), {"flags": ["few paths"] * 3, "quantile": 0.999}, 5000),
        (rate(NAN, NAN), {"flags": ["", "indistinguishable from 0", "indistinguishable from 0"]}, 10_000),
        (rate(5.0), {"flags": ["", "", "indistinguishable from 0"]}, 10_000),
        (rate(math.inf), {"most": 3000}, 3000),
    ],
)
def test_paths_are_added_where_they_stand_in_the_way_of_a_rate(row, keys, expected):
    assert next_paths(row, **keys) == expected


def test_levels_outside_the_fit_do_not_count():
    keys = {"flags": ["", "", "long chains"], "forecasts": [forecast([0, 0, 1e6])], "fit": (0.1, (1, 2))}
    assert next_paths(rate(0.04), **keys) == next_paths(rate(0.04))


def test_a_term_has_its_own_forecast():
    terms = [{"against": "eps", "forecasts": []}, {"against": "radius", "forecasts": [forecast([0, 0, 4000])]}]
    row = rate(0.01, term="r1", against="radius")
    assert next_paths(row, flags=["", "", "long chains"], forecasts=[forecast()], terms=terms) == 5000
