"""The rates of Theorems 1 and 2."""

from dataclasses import replace

from convstudy.paper.claims import Claim
from convstudy.paper.evidence import Evidence
from convstudy.report.figures.bounds import bounds_chart
from convstudy.report.figures.rates import trend_charts
from convstudy.report.rounding import setting, significant


def theorem1(evidence: Evidence) -> None:
    evidence.rates("one_sided")
    evidence.rates("one_sided_grid")
    for noise in ("symmetric", "infinite_variation"):
        for dim in (1, 2, 3):
            evidence.rates(f"{noise}_d{dim}")


def theorem2(evidence: Evidence) -> None:
    for noise in ("one_sided", "symmetric"):
        evidence.rates(f"series_{noise}")
        evidence.rates(f"thinning_{noise}")
    evidence.rates("series_gamma")
    evidence.rates("series_grid")


def sharpness(evidence: Evidence) -> None:
    for run in evidence.rates("sharpness"):
        row, rate = run.result.rates.iloc[0], run.rate()
        statement, sharp = f"The sharp rate 1 − α/2, p = {setting(row['p'])}", row["sharp_rate"]
        evidence.claims.append(Claim(statement, run.setting, rate, sharp, rate.near(sharp), "trend"))
    evidence.charts += trend_charts(evidence.sweep)


def many_jumps(evidence: Evidence) -> None:
    coarser = ("levels.eps=[1,0.1,0.01]", "reference.eps=1e-3") if evidence.quick else ()
    (run,) = evidence.rates("many_jumps", *coarser)
    reference = run.result.errors["reference_eps"].iloc[0]
    volume = run.equation.horizon * 2 * run.result.errors["radius"].iloc[0]
    atoms = significant(volume * run.equation.noise.mass(reference))
    claim = evidence.claims.pop()
    note = f"The reference has {atoms} atoms per path. {claim.note}".strip()
    evidence.claims.append(replace(claim, note=note))


def space(evidence: Evidence) -> None:
    evidence.rates("space")


def joint(evidence: Evidence) -> None:
    (run,) = evidence.rates("joint")
    evidence.draw(run, bounds_chart(run.result), "-bounds")
