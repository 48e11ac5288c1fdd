"""Section 5: the four figures, and the numbers that they rest on."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.integrate import quad
from scipy.optimize import minimize_scalar
from scipy.special import exp1

import convstudy as cs
from convstudy.numerics.arrays import Floats
from convstudy.paper.claims import Estimate
from convstudy.paper.evidence import Evidence, Setup
from convstudy.paper.poles import Stage, poles_chart
from convstudy.report.figures.sections import beside_kernel_chart, fields_chart, sections_chart
from convstudy.solver.solution import Solution

_TERMS = (50, 100, 250, 500)
_TIMES = (0.25, 0.5, 0.75, 1.0)
_CENTRE = 0.5  # of the paper's region [−1, 2]; domains here are centred at 0
_SECTION, _OFFSET = 0.6, 0.002
_SMALL = 1e-3


def figures(evidence: Evidence) -> None:
    """Section 5: the simulation study.

    Gamma noise by Bondesson's series. The paper's “N jumps” are the first N terms of one series on the whole region,
    which is not the N of Algorithm 2. The random numbers are not the paper's, so neither is the path.

    Figures: figure-1, figure-2, figure-3, figure-4
    """
    line = evidence.setup("figure_d1")
    _one_dimension(evidence, line)
    _two_dimensions(evidence, evidence.setup("figure_d2"))
    _values(evidence, line)


def heat_mass(radius: float, t: float) -> float:
    """Return ∫_0^t ∫_{|y| ≤ radius} g in one dimension."""
    return quad(lambda lag: math.erf(radius / (2 * math.sqrt(lag))), 0, t)[0]


def _terms(setup: Setup, first: int, last: int) -> cs.Atoms:
    atoms = setup.draw(1)
    chosen = np.argsort(atoms.arrival)[first:last]
    return cs.Atoms(atoms.t[chosen], atoms.x[chosen], atoms.z[chosen])


def _first_terms(setup: Setup, count: int) -> Solution:
    return cs.solve(setup.equation, _terms(setup, 0, count), solver="direct")


def _stage(setup: Setup, before: int, terms: int, t: Floats, x: Floats) -> Stage:
    """With σ = 1 and Y0 = 0, what some jumps add is the solution for them alone, and needs no subtraction."""
    new, grid = _terms(setup, before, terms), np.meshgrid(t, x - _CENTRE, indexing="ij")
    whole, part = _first_terms(setup, terms), cs.solve(setup.equation, new, solver="direct")
    y, added = (solution(grid[0].ravel(), grid[1].ravel()).reshape(len(t), len(x)) for solution in (whole, part))
    poles = np.column_stack([new.t, new.x[:, 0] + _CENTRE, whole(new.t, new.x[:, 0])])
    return Stage(terms, y, added, poles[(poles[:, 1] >= x[0]) & (poles[:, 1] <= x[-1])])


def _one_dimension(evidence: Evidence, setup: Setup) -> None:
    finest, (t, x) = _first_terms(setup, _TERMS[-1]), (np.linspace(0, 1, count).round(6) for count in (201, 81))
    stages = [_stage(setup, before, terms, t, x) for before, terms in pairwise((0, *_TERMS))]
    evidence.charts.append(poles_chart(t, x, stages, "figure-1"))

    places = np.linspace(0, 1, 401).round(6)
    sections = {f"t = {time:g}": _short(finest(time, places - _CENTRE)) for time in _TIMES}
    evidence.charts.append(sections_chart(places, sections, name="figure-2", caption="Sections of that path."))

    times = np.linspace(0, 1, 2001).round(6)
    lags = np.concatenate([[0], np.geomspace(1e-8, 1e-3, 300)])
    kernel = setup.equation.kernel(lags, np.array([_OFFSET]), 0.0, np.zeros(1))
    evidence.charts.append(
        beside_kernel_chart(
            times,
            _short(finest(times, _SECTION - _CENTRE)),
            lags,
            kernel,
            labels=(f"Y(t, {_SECTION:g})", f"g(t, {_OFFSET:g})"),
            name="figure-4",
            caption="A section in time of that path, and the kernel, which rises so fast that it looks like a jump.",
        )
    )


def _two_dimensions(evidence: Evidence, setup: Setup) -> None:
    solution, axis = _first_terms(setup, _TERMS[-1]), np.linspace(-1, 1, 61).round(6)
    plane = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1)
    fields = {f"t = {t:g}": _short(solution(t, plane.reshape(-1, 2))).reshape(plane.shape[:2]) for t in _TIMES}
    caption = f"Sections in two dimensions, for the first {_TERMS[-1]} terms of one series on [0, 1] × [−2, 2]²."
    evidence.charts.append(
        fields_chart(axis, axis, fields, axes_names=("x₁", "x₂"), surface=True, name="figure-3", caption=caption)
    )


def _short(values: Floats) -> Floats:
    """Four decimals are more than a picture shows, and keep its CSV small."""
    return values.round(4)


def _values(evidence: Evidence, setup: Setup) -> None:
    equation, radius = setup.equation, setup.level["radius"]
    noise: Any = equation.noise
    horizon, volume = equation.horizon, setup.approximation.region(setup.level).volume
    where = f"γ = {noise.c:g}, λ = {noise.decay:g}, σ = 1, Y0 = 0, jumps on [−1, 2]"
    point, mean = f"E Y({horizon:g}, {_CENTRE:g})", noise.c / noise.decay * heat_mass(radius, horizon)
    evidence.equals(f"{point} with all jumps", where, Estimate.of_mean(setup.simulate().y.ravel()), mean, "figure-1")

    atoms, terms = setup.draw(setup.samples), _TERMS[0]
    paths = [slice(*ends) for ends in zip(atoms.start[:-1], atoms.start[1:], strict=True)]
    effects = atoms.z * equation.kernel(horizon, np.zeros(1), atoms.t, atoms.x)
    sums = [effects[path][np.argsort(atoms.arrival[path])[:terms]].sum() for path in paths]
    # Term j has the mean size q^j/λ, with q = E exp(−Γ_1/γ) for arrivals at the rate `volume`.
    share = 1 - (volume * noise.c / (volume * noise.c + 1)) ** terms
    evidence.equals(f"{point} with the first {terms} terms", where, Estimate.of_mean(sums), share * mean, "figure-1")

    counts = Estimate.of_mean([np.count_nonzero(atoms.z[path] > _SMALL) for path in paths])
    expected = volume * noise.c * exp1(noise.decay * _SMALL)
    evidence.equals(f"Mean number of jumps above {_SMALL:g}", where, counts, expected, "figure-1")

    def depth(log_lag: float) -> float:
        return -float(equation.kernel(math.exp(log_lag), np.array([_OFFSET]), 0.0, np.zeros(1)))

    peak = math.exp(minimize_scalar(depth, bounds=(-16, 0), method="bounded", options={"xatol": 1e-9}).x)
    evidence.equals(
        "g(·, x) peaks at t = x²/(2d)", f"x = {_OFFSET:g}, d = 1", Estimate(peak), _OFFSET**2 / 2, "figure-4"
    )
