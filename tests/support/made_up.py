"""Results with made-up numbers, so that every odd case can be drawn without a simulation."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from convstudy.analysis.measures import measure_of
from convstudy.analysis.terms import TERM_COLUMNS

AWKWARD_NAME = r'=1+1 <b>&amp;</b> $x_1$ 50% #{a}\b | "é" [x](y) 中'
FORMULAS = [
    r"Y(t,x) = 1 + \int_0^t \int_{\mathbb{R}} G(t,x;s,y)\,\sigma(Y(s,y))\,\Lambda(ds,dy)",
    r"G = \frac{1}{\sqrt{4\pi t}}\,e^{-|x|^2/(4t)}",
]


class _MadeUp(SimpleNamespace):
    @property
    def judged_rates(self):
        return self.rates.assign(term="")


def made_up(levels=(1e-2, 1e-3, 1e-4, 1e-5), *, rate=0.6, p=(1.0, 1.5), against="eps", law="power", **config):
    """A result whose errors follow `law` at `rate` exactly, and whose successive differences are half of them."""
    config = {"name": None, "dim": 1, "scheme": {"name": "truncation"}, "noise": {"name": "gamma"}} | config
    v, number = np.array(levels, dtype=float), np.arange(1, len(levels) + 1)
    exponent = {"power": np.log(v) * (1 if against == "eps" else -1), "exponential": -v, "gaussian": -(v**2)}[law]
    decay = np.exp(rate * exponent)
    keys = dict.fromkeys(("eps", "n", "mesh", "past", "cells", "steps"), np.nan) | {"radius": 2.0}
    fixed = keys | {f"reference_{key}": value for key, value in keys.items()}
    fixed |= {against: v, f"reference_{against}": v[-1] / 10 if against == "eps" else 2 * v[-1], "abscissa": v}
    fixed |= {"level": number, "dim": config["dim"], "t": 1.0, "x1": 0.0, "atoms": 12.5 * 3.0**number}
    fixed |= {"samples": 200, "estimator": "plain", "mesh_error": np.nan}
    fixed |= dict.fromkeys(("r_cells", "r_steps", "work"), np.nan)
    fixed |= {"exact": np.nan, "step_exact": np.nan, "flag": "", "step_flag": "", "total_exact": np.nan, "in_fit": True}
    fixed |= {"r1": 0.05, "r2": 4 * decay, "r3": 0.0, "r_mesh": 0.0, "r_past": 0.0, "bound": 0.05 + 4 * decay}
    fixed["order"] = np.where(number > 1, rate, np.nan)
    errors = pd.concat(
        [
            pd.DataFrame(
                fixed
                | {"p": q, "error": q * decay, "ci_low": 0.9 * q * decay, "ci_high": 1.15 * q * decay}
                | {"step_error": q * decay / 2, "step_ci_low": 0.45 * q * decay, "step_ci_high": 0.6 * q * decay}
                | {"total_error": 1.2 * q * decay, "total_ci_low": q * decay, "total_ci_high": 1.4 * q * decay}
                | {"fitted": q * decay / 2, "band_bound": 4 * q * decay, "constant": 0.25}
            )
            for q in p
        ],
        ignore_index=True,
    )
    rates = pd.DataFrame(
        {"dim": config["dim"], "p": p, "against": against, "law": law, "rate": rate, "ci_low": rate - 0.012}
        | {"ci_high": rate + 0.014, "theory_rate": rate - 0.01, "limit_rate": rate, "sharp_rate": rate + 0.03}
        | {"work_rate": 2 * rate, "work_ci_low": 2 * rate - 0.03, "work_ci_high": 2 * rate + 0.03}
        | {"exact_rate": np.nan, "constant": 0.25, "verdict": "matches", "note": "", "reason": "", "command": ""}
        | {"summary": [f"For p = {q:g} the error falls at the rate {rate:g}, as the bound does." for q in p]}
    )
    slopes = pd.DataFrame(
        [
            (q, k, k + 1, np.sqrt(v[k - 1] * v[k]), rate, rate - 0.02, rate + 0.02, rate - 0.01)
            for q in p
            for k in number[:-1]
        ],
        columns=["p", "level", "next_level", "abscissa", "slope", "ci_low", "ci_high", "theory_slope"],
    )
    scatter, x = np.random.default_rng(0).lognormal(size=(200, len(v))), np.linspace(-1, 1, 101)
    path_errors = {"path": np.repeat(np.arange(200), len(v)), "level": np.tile(number, 200)}
    section = [pd.DataFrame({"level": k, "x1": x, "y": 2 + np.sin(3 * x) - gap}) for k, gap in enumerate([0, *decay])]
    findings = [(q, name, "holds", "It was checked.") for q in p for name in ("A1", "A2", "A3")]
    reference = keys | {against: fixed[f"reference_{against}"]}
    record = {"by_scaling": False, "t": [1.0], "coordinates": -exponent, "partner_columns": [*number[1:], 0]}
    record["p"] = list(p)
    record["columns"] = [reference, *(keys | {against: value} for value in v)]
    return _MadeUp(
        name=config["name"],
        config=config,
        error_measure=measure_of(config),
        record=record,
        has_finer_levels=True,
        notes=[],
        scope_sentence="The errors are distances from the reference.",
        formulas=FORMULAS,
        samples=200,
        errors=errors,
        rates=rates,
        is_joint=False,
        terms=pd.DataFrame(columns=TERM_COLUMNS),
        term_rates=pd.DataFrame(columns=["term", *rates]),
        slopes=slopes,
        path_errors=pd.DataFrame(path_errors | {"error": (scatter * decay).ravel()}),
        section=pd.concat(section),
        assumptions=pd.DataFrame(findings, columns=["p", "name", "status", "reason"]),
        summability=pd.DataFrame(columns=["p", "summable", "least_k", "reason"]),
    )


def spoilt(value, flag, **options):
    """A result with no rate, all of whose errors are `value`."""
    result = made_up(**options)
    result.errors[["error", "ci_low", "ci_high", "step_error", "step_ci_low", "step_ci_high"]] = value
    result.errors = result.errors.assign(
        flag=flag, step_flag=flag, total_error=np.nan, in_fit=False, fitted=np.nan, constant=np.nan, order=np.nan
    )
    result.rates[["rate", "ci_low", "ci_high", "sharp_rate", "constant"]] = np.nan
    result.rates["verdict"] = "inconclusive"
    result.slopes[["slope", "ci_low", "ci_high"]] = np.nan
    result.path_errors["error"] = result.section["y"] = value
    return result


def partly_measured(**options):
    """Level 1 is left out of the fit, level 3 has a heavy tail and level 4 is zero."""
    result = made_up(**options)
    errors = result.errors
    errors["exact"], errors["in_fit"] = errors["error"], errors["level"] == 2
    errors["flag"] = errors["level"].map({1: "", 2: "", 3: "heavy tail", 4: "zero"})
    errors.loc[errors["level"] == 4, ["error", "ci_low", "ci_high", "step_error", "exact"]] = 0.0
    return result


def grid_of_studies():
    """48 studies over α, the dimension and the scheme."""
    return [
        made_up(rate=(1 - alpha) / (1 + k / 4) + dim / 20, dim=dim, noise={"alpha": alpha}, scheme={"name": scheme})
        for alpha in (0.1, 0.2, 0.1 + 0.2, 0.4)
        for dim in (1, 2, 3)
        for k, scheme in enumerate(("truncation", "lepage", "bondesson", "thinning"))
    ]
