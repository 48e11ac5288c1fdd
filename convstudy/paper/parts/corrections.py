"""Errata of the paper: each faulty step is computed as printed and as implemented, against the exact value."""

import math

import numpy as np
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.special import erfc, exp1, i0

import convstudy as cs
from convstudy.formulas.rounding import significant
from convstudy.numerics.arrays import Floats, Ints
from convstudy.paper.charts import Series, values_chart
from convstudy.paper.claims import Claim, Estimate
from convstudy.paper.evidence import Evidence, Setup
from convstudy.paper.parts.pictures import heat_mass

_LARGE = 0.1
_NEAR, _FAR = 1.0, 4.0


def corrections(evidence: Evidence) -> None:
    """Where the printed text needed correcting.

    A row “as printed” follows the paper to the letter, and is expected to differ. A row “as built” is what convstudy
    does.
    """
    _increments(evidence)
    _lepage(evidence)
    _sorting(evidence)
    _ties(evidence)
    _heat_tail(evidence)
    _gronwall(evidence)


def _both(
    evidence: Evidence, statement: str, where: str, printed: Estimate, built: Estimate, exact: float, notes: list[str]
) -> None:
    """Add the claim twice: as the paper prints it, and as convstudy computes it."""
    evidence.equals(f"{statement}, as printed", where, printed, exact, note=notes[0])
    evidence.equals(f"{statement}, as built", where, built, exact, note=notes[1])


def _printed_arrivals(setup: Setup, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Return the path index and value of each arrival Γ ≤ N, with the printed exponential increments of mean 1/T."""
    counts = rng.poisson(setup.equation.horizon * setup.level["n"], setup.samples)
    return np.repeat(np.arange(setup.samples), counts), rng.uniform(0, setup.level["n"], counts.sum())


def _increments(evidence: Evidence) -> None:
    setup = evidence.setup("cell_volume")
    equation, radius, rng = setup.equation, setup.level["radius"], np.random.default_rng(setup.arguments["seed"])
    path, arrival = _printed_arrivals(setup, rng)
    jumps, count = setup.approximation.jumps, len(path)
    z = jumps.sizes(arrival, rng.random((count, jumps.marks)))
    t, x = rng.uniform(0, equation.horizon, count), rng.uniform(-radius, radius, (count, 1))
    printed = np.bincount(path, z * equation.kernel(equation.horizon, np.zeros(1), t, x), setup.samples)
    _both(
        evidence,
        "Algorithm 2's increments give E Y = m₁∫∫g",
        f"Gamma noise, Bondesson, σ = 1, one cell Q of volume {2 * radius:g}",
        Estimate.of_mean(printed),
        Estimate.of_mean(setup.simulate().y.ravel()),
        equation.noise.moment(1.0) * heat_mass(radius, equation.horizon),
        ["With the mean 1/T the jumps are too few by the factor Leb(Q).", "The mean is 1/(T·Leb(Q))."],
    )


def _lepage(evidence: Evidence) -> None:
    """Check LePage's jump sizes H. The cell has volume 1, so the error in the printed increments has no effect."""
    setup = evidence.setup("lepage_signs")
    noise, atoms = setup.equation.noise, setup.draw(setup.samples)
    path, arrival = _printed_arrivals(setup, np.random.default_rng(setup.arguments["seed"]))
    sizes = noise.inverse_tail(2 * arrival)  # ϱ←(r, ±1), since each side has half the tail
    owner = np.repeat(np.arange(setup.samples), np.diff(atoms.start))
    _both(
        evidence,
        f"LePage's H gives π(|z| > {_LARGE:g}) jumps per unit volume",
        f"Symmetric, α = {noise.index:g}",
        Estimate.of_mean(np.bincount(path, sizes > _LARGE, setup.samples)),
        Estimate.of_mean(np.bincount(owner, np.abs(atoms.z) > _LARGE, setup.samples)),
        noise.mass(_LARGE),
        ["H = ±ϱ←(r, ±1) with a fair sign gives π/2.", "H = ±ϱ←(r/2, ±1)."],
    )


def _sorting(evidence: Evidence) -> None:
    setup = evidence.setup("sorting")
    equation, atoms = setup.equation, setup.draw(setup.samples)
    rng, printed = np.random.default_rng(setup.arguments["seed"]), []
    for first, end in zip(atoms.start[:-1], atoms.start[1:], strict=True):
        drawn = first + rng.permutation(end - first)
        t, x, z = np.append(atoms.t[drawn], equation.horizon), np.vstack([atoms.x[drawn], [0.0]]), atoms.z[drawn]
        # Step 4 is Y = 1 + A·Y, where A holds G·z for j < i. The observed point comes last.
        effects = np.tril(equation.kernel(t[:, None], x[:, None], t, x) * np.append(z, 0.0), -1)
        printed.append(np.linalg.solve(np.eye(len(t)) - effects, np.ones(len(t)))[-1])
    growth = equation.noise.moment(1.0) * equation.horizon
    unsorted = significant(i0(2 * math.sqrt(growth)), 4)
    _both(
        evidence,
        "Algorithm 1's step 4 gives E Y = exp(m₁t)",
        "Compound Poisson noise, σ = y, Y0 = 1",
        Estimate.of_mean(printed),
        Estimate.of_mean(setup.simulate().y.ravel()),
        math.exp(growth),
        [
            f"Unsorted, the chaos expansion's term of order k is too small by k!, so E Y = I₀(2√(m₁t)) = {unsorted}.",
            "The jumps are sorted by time first.",
        ],
    )


def _ties(evidence: Evidence) -> None:
    equation = evidence.setup("sorting").equation
    atoms = cs.Atoms([0.5, 0.5, 1.0], [[0.0], [0.0], [0.0]], [1.0, 1.0, 1.0])
    evidence.equals(
        "Only strictly earlier jumps act: Y(1, 0) = 1 + 2g(½, 0), as built",
        "Unit jumps at x = 0 and t = ½, ½, 1; σ = y, Y0 = 1",
        Estimate(float(cs.solve(equation, atoms)(1.0, 0.0)[0])),
        1 + 2 / math.sqrt(2 * math.pi),
        note="Tied jumps do not see each other, and one at the observed time does not count.",
    )


def _heat_tail(evidence: Evidence) -> None:
    """Check the heat kernel's tail r1² for p = 2, d = 1, T = 1, where p(d) = ½. A ratio cancels the unknown C(T)."""
    kernel = cs.HeatKernel(dim=1)

    def printed(distance: float) -> float:
        u = distance**2 / 2
        return 2 * math.sqrt(math.pi) * erfc(math.sqrt(u)) - math.sqrt(u) * exp1(u)

    def built(distance: float) -> float:
        return kernel.tail(2.0, 1.0, np.zeros((1, 1)), distance)

    def integrated(distance: float) -> float:
        return quad(lambda t: erfc(distance / math.sqrt(2 * t)) / math.sqrt(8 * math.pi * t), 0, 1, epsabs=0)[0]

    as_printed, as_built, exact = (float(tail(_FAR) / tail(_NEAR)) for tail in (printed, built, integrated))
    _both(
        evidence,
        f"The heat example's r1² at distance {_FAR:g} over that at {_NEAR:g}",
        "p = 2, d = 1, T = 1, against quadrature",
        Estimate(as_printed),
        Estimate(as_built),
        exact,
        ["Only the first term has the factor 1/p(d). The bound that follows still holds.", "Both terms have it."],
    )


def _gronwall(evidence: Evidence) -> None:
    (run,) = evidence.run("gronwall")
    rows = run.result.errors
    whole = _mean_within(rows["reference_radius"].iloc[0])
    exact = [whole - _mean_within(radius) for radius in rows["radius"]]
    errors = Estimate.of_rows(rows, "error")
    caption = "The error at x = 0, where r1, r2 and r3 are all 0."
    series = [Series("measured, p = 1", rows["radius"], errors, exact)]
    figure = evidence.draw(run, values_chart("", caption, series, ("radius", "error"), logarithmic="y"))
    where = "G = ½ for |x − y| ≤ 1, unit jumps at rate 2, σ = y, Y0 = 1, K = {0}"
    first, bound = rows["radius"].iloc[0], rows["bound"].iloc[0]
    note = "The Gronwall step bounds the error on K by terms on K, but with a varying σ error travels in from outside."
    statement = f"Error ≤ C·(r1 + r2 + r3) at radius {first:g}, as printed"
    evidence.claims.append(Claim(statement, where, errors[0], bound, errors[0].at_most(bound), figure, note))
    for radius, error, value in zip(rows["radius"], errors, exact, strict=True):
        evidence.equals(f"The L¹ error at radius {radius:g} is the gap in E Y", where, error, value, figure)


def _mean_within(radius: float, cells_per_unit: int = 40) -> float:
    """Return u(1, 0) for ∂u/∂t = ∫ u(t, y) dy over |x − y| ≤ 1 and |y| ≤ radius, u(0, ·) = 1, by the midpoint rule."""
    step = 1 / cells_per_unit
    x = np.arange(-radius + step / 2, radius, step)
    overlap = np.clip((1 - np.abs(x[:, None] - x)) / step + 0.5, 0, 1)
    return float(np.interp(0.0, x, expm(step * overlap).sum(axis=1)))
