"""The audit's truths, against closed forms and brute force that share no code with them."""

import math

import numpy as np
import pytest
from scipy.integrate import quad, trapezoid
from scipy.linalg import expm
from scipy.special import erfc, erfcx, exp1, gammainc, sici
from scipy.stats import gamma, kstest, levy, poisson

from benchmarks.audit.additive import Piece
from benchmarks.audit.boxes import Box, BoxHeat, BoxWave
from benchmarks.audit.cases import draw
from benchmarks.audit.fractional import Fractional, FractionalHeat
from benchmarks.audit.jumps import Bondesson, LePage, Rosinski, Thinning, Truncation
from benchmarks.audit.kernels import Bump, Cauchy, Cone, Heat, PlaneWave
from benchmarks.audit.linear import ChaosExpansion
from benchmarks.audit.sums import poisson_sums
from benchmarks.audit.truth import Truth
from benchmarks.audit.white_noise import lattice_variance

INF = math.inf


def at(eps, radius, **others):
    return {"eps": eps, "radius": radius, **others}


def agrees(value, draws):
    return abs(value - draws.mean()) < 4.5 * draws.std() / math.sqrt(len(draws))


@pytest.mark.parametrize(
    ("noise", "dim", "p", "expected"),
    [("symmetric", 1, 1.5, 0.07576), ("symmetric", 2, 1.75, 0.0974), ("one-sided", 2, 0.75, 0.1773)],
)
def test_known_errors_of_the_heat_equation(noise, dim, p, expected):
    truth = Truth(Heat(dim, 1.0), Truncation(2.0 if noise == "symmetric" else 1.0, 0.5, 1.0), 0.25, p, noise)
    assert truth(at(0.1, 3), at(0.01, 3)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    ("law", "p", "expected"),
    [
        (Heat(3, 2.0).law(0, 5, 0, INF), 1.65, (8 * math.pi) ** -0.975 * 1.65**-1.5 * 5**0.025 / 0.025),
        (Heat(2, 2.0, 1e4).law(0, 1, 0, INF), 1, 1e-4),
        (Heat(1, 1.0).law(0, 1, 28, INF), 1, 393 * erfc(14) - 28 * math.exp(-196) / math.sqrt(math.pi)),
        (Cauchy(3, 2.0, 3.0).law(1, INF, 0, INF), 1, math.exp(-3) / 3),
        (Cauchy(1, 1.0).law(0, 1, 0, 1), 1, 0.5 + math.log(2) / math.pi),
        (PlaneWave(2, 1.0).law(0, 2, 0, INF), 1.98, (2 * math.pi) ** -0.98 * 2**1.02 / 1.02 / 0.02),
        (PlaneWave(2, 1.0).law(0, 2, 1, INF), 1, math.sqrt(3) - math.acosh(2) / 2),
        (
            PlaneWave(2, 1.0).law(0, 2, 1, INF),
            1.98,
            (2 * math.pi) ** -0.98 / 0.02 * quad(lambda t: (t * t - 1) ** 0.01, 1, 2)[0],
        ),
        (Cone(3, 2.0).law(0, 1, 1, INF), 0.3, 4 * math.pi / 3 * (2 - 1 / 8 - 1 / 2)),
        (Bump(2, 3.0).law(0, 1, 6, INF), 2, 4.5 * math.pi * math.exp(-8)),
        (Fractional(0, 1.0, hurst=0.1).law(0, 2, 0, INF), 2.4, 2**0.04 / 0.04 / math.gamma(0.6) ** 2.4),
        (FractionalHeat(1, 1.0, order=1.0).law(0, 1, 0, 1), 1, 0.5 + math.log(2) / math.pi),
        (FractionalHeat(2, 3.0, 1.0, order=0.5).law(0, 1, 0, INF), 1, 1 - 1 / math.e),
        (FractionalHeat(1, 1.0, order=1.8).law(0, 1, 0, INF), 2, math.gamma(1 / 1.8) / 0.8 / math.pi / 2 ** (1 / 1.8)),
    ],
)
def test_integrals_of_the_kernels(law, p, expected):
    assert law.moment(p) == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize(
    ("kernel", "duration", "p", "expected"),
    [
        (BoxHeat(1, 1.0, box=Box("dirichlet", 1.0, (0.3,))), 0.25, 2, 0.1045231),
        (BoxHeat(1, 0.4, box=Box("dirichlet", 3.0, (0.5,))), INF, 1, 0.5 * 2.5 / 0.8),
        (BoxHeat(3, 1.0, 0.5, box=Box("neumann", 1.0, (0.02, 0.5, 0.9))), 2, 1, 2 - 2 / math.e),
        (BoxHeat(2, 1.0, -1.0, box=Box("periodic", 5.0, (0.1, 2.0))), 1, 1, math.e - 1),
        (BoxWave(1, 2.0, height=0.25, box=Box("neumann", 1.0, (0.3,))), 3, 1, 4.5),
        (BoxWave(1, 1.0, height=0.5, box=Box("dirichlet", 1.0, (0.3,))), 2, 2, 0.3 * 0.7),
    ],
)
def test_integrals_over_a_box(kernel, duration, p, expected):
    """Its values are rounded to 0.2%."""
    assert kernel.law(0, duration, 0, INF).moment(p) == pytest.approx(expected, rel=1e-3)


def test_the_chaos_expansion_on_a_box():
    def gain(boundary, length, p):
        kernel = BoxHeat(1, 1.0, box=Box(boundary, length, (length / 2,)))
        return math.exp(ChaosExpansion(kernel, p, 2.0, 1.0, (2.0, 2.0), (INF, INF)).log_moment())

    def between_walls(m):
        k = np.arange(1, 2000, 2)
        rate = m - (k * math.pi / 2) ** 2
        return m * (4 / (math.pi * k) * np.sin(k * math.pi / 2) * np.expm1(2 * rate) / rate).sum()

    assert gain("neumann", 1.0, 1) == pytest.approx(math.exp(6) - math.exp(4), rel=1e-4)
    assert gain("dirichlet", 2.0, 1) == pytest.approx(between_walls(3) - between_walls(2), rel=1e-4)
    assert gain("dirichlet", 20.0, 2) == pytest.approx(erfcx(-1.5) - erfcx(-1), rel=1e-3)
    assert gain("periodic", 0.1, 2) == pytest.approx(math.exp(2 * (3 / 0.1 + 3**2 / 24)), rel=0.05)  # m/L + m²/24
    at_a_wall = BoxHeat(1, 1.0, box=Box("neumann", 10.0, (0.0,)))
    weak = math.exp(ChaosExpansion(at_a_wall, 2, 0.0, 1e-6, (1.0, 1.0), (INF, INF)).log_moment())
    assert weak == pytest.approx(2e-6 / math.sqrt(2 * math.pi), rel=1e-3)


def test_sampled_sums_have_the_gamma_and_levy_laws():
    time = Fractional(0, 1.0, hurst=0.5).law(0, 1, 0, INF)
    for c in (0.2, 500.0):
        sums = poisson_sums([Piece(time, Truncation(c, 0.0, 1.0).between(INF, 0))], symmetric=False)
        assert kstest(sums, gamma(c).cdf).statistic < 0.01
    for jumps in (Truncation(1.0, 0.5, 0.0), Bondesson(1.0, 0.5, 0.0), LePage(1.0, 0.5, 0.0)):
        pieces = [Piece(time, jumps.between(jumps.nothing, jumps.everything))]
        assert kstest(poisson_sums(pieces, symmetric=False), levy(scale=2 * math.pi).cdf).statistic < 0.01


def test_the_product_over_stable_jumps():
    z = (np.cumsum(np.random.default_rng(0).exponential(size=(200_000, 30)), axis=1) / 0.6) ** -2
    difference = np.prod(1 + z * (z > 0.01), axis=1) - np.prod(1 + z * (z > 0.5), axis=1)
    parts = Fractional(0, 1.0, hurst=0.5), Truncation(0.3, 0.5, 0.0), 1.0, 0.15, "one-sided", True
    levels = {"eps": 0.5}, {"eps": 0.01}
    assert Truth(*parts)(*levels) == pytest.approx(np.mean(difference**0.15), rel=0.01)
    assert Truth(*parts, quantile=0.6)(*levels) == pytest.approx(np.quantile(difference, 0.6), rel=0.04)


@pytest.mark.parametrize(
    ("kind", "alpha"),
    [(LePage, 0.0), (Bondesson, 0.0), (Bondesson, 0.7), (Thinning, 0.5), (Rosinski, 0.4), (Rosinski, 1.5)],
)
def test_a_band_has_the_law_of_the_terms_of_its_series(kind, alpha):
    c, decay, rng, size = 1.5, 2.0, np.random.default_rng(0), 200_000
    r, v, u = rng.uniform(1, 4, size), rng.exponential(size=size), rng.random(size)
    grid = np.geomspace(10, 1e-4, 10_000)
    terms = {
        LePage: lambda: np.interp(r, c * exp1(decay * grid), grid),
        Thinning: lambda: v / decay * (c / decay * (v / decay) ** (-1 - alpha) >= r),
        Rosinski: lambda: np.minimum((alpha * r / c) ** (-1 / alpha), v * u ** (1 / alpha) / decay),
        Bondesson: lambda: (
            rng.gamma(1 - alpha, size=size) * (decay**alpha + alpha * r / c / math.gamma(1 - alpha)) ** (-1 / alpha)
            if alpha
            else v * np.exp(-r / c) / decay
        ),
    }[kind]()
    series = kind(c, alpha, decay)
    for q in (0.3, 1, 2):
        assert agrees(series.between(1, 4).moment(q), 3 * terms**q)
    parts = sum(series.between(*ends).moment(2) for ends in ((0, 1), (1, 4), (4, INF)))
    assert parts == pytest.approx(c * math.gamma(2 - alpha) * decay ** (alpha - 2), rel=1e-6)


@pytest.mark.parametrize("p", [0.3, 0.99, 1.01, 1.5, 1.98])
@pytest.mark.parametrize("c", [1e-9, 1.0, 1e6])
def test_gamma_noise_on_a_cone_has_a_gamma_law(c, p):
    truth = Truth(Cone(1, 1.0), Truncation(c, 0.0, 1.0), 1.0, p, "one-sided")
    expected = math.exp(math.lgamma(c + p) - math.lgamma(c))
    assert truth(at(INF, 1), at(0, 1)) ** max(p, 1) == pytest.approx(expected, rel=5e-4, abs=0)


@pytest.mark.parametrize("p", [0.3, 1.0, 1.98])
@pytest.mark.parametrize("c", [1e-9, 1.0, 1e6])
def test_symmetric_gamma_noise_on_a_cone_is_a_mixture_of_normal_laws(c, p):
    truth = Truth(Cone(1, 1.0), Truncation(2 * c, 0.0, 1.0), 1.0, p, "symmetric")
    expected = 2**p * math.gamma((p + 1) / 2) / math.sqrt(math.pi) * math.exp(math.lgamma(c + p / 2) - math.lgamma(c))
    assert truth(at(INF, 1), at(0, 1)) ** max(p, 1) == pytest.approx(expected, rel=5e-4, abs=0)


def test_a_tiny_band_counts_its_jumps():
    truth, n = Truth(Cone(1, 1.0), Truncation(3e6, 0.0, 1e-9), 1.0, 0.5, "one-sided"), np.arange(60)
    assert truth(at(1 + 1e-6, 1), at(1, 1)) == pytest.approx(poisson.pmf(n, 3) @ n**0.5, rel=5e-4)


@pytest.mark.parametrize("p", [1.5, 1.87, 1.98])
def test_near_the_critical_exponent(p):
    """In d = 2 and at t = 1, G has the density 2π·min(1, 1/(4πg))²/g, whose characteristic exponent is known."""
    z, u = np.geomspace(0.01, 0.1, 400), np.geomspace(1e-12, 1e14, 3000)
    density, y = 2 * z**-0.5 * np.exp(-z), np.outer(u, z) / (4 * math.pi)
    cin = np.where(y < 1e-3, y**2 / 4, np.euler_gamma + np.log(y) - sici(y)[1])
    rest = np.where(y < 1e4, np.sin(y / 2) ** 2 + y * np.sin(y) / 2 - y**2 * sici(y)[1] / 2, 0.5)
    psi = trapezoid(2 * math.pi * (cin + rest) * density, np.log(z))
    first = trapezoid(z**p * density, np.log(z)) * (4 * math.pi) ** (1 - p) / (p * (2 - p))
    second = trapezoid(np.where(psi < 1e-6, psi**2 / 2, psi + np.expm1(-psi)) * u**-p, np.log(u))
    expected = first - 2 / math.pi * math.gamma(1 + p) * math.sin(math.pi * p / 2) * second
    truth = Truth(Heat(2, 1.0), Truncation(2.0, 0.5, 1.0), 1.0, p, "symmetric")
    assert truth(at(0.1, INF), at(0.01, INF)) == pytest.approx(expected ** (1 / p), rel=2e-4)


@pytest.mark.parametrize(("noise", "p"), [("symmetric", 0.6), ("one-sided", 0.6), ("one-sided", 1.3), ("one-sided", 2)])
def test_a_band_a_shell_and_a_past_together(noise, p):
    rng, paths = np.random.default_rng(0), 100_000
    path = np.repeat(np.arange(paths), rng.poisson(1.5 * 3 * 4, paths))
    lag, x, z = rng.uniform(0, 3, len(path)), rng.uniform(-2, 2, len(path)), rng.exponential(size=len(path))
    new = (z > 0.1) & ((z < 0.5) | (lag > 2) | (np.abs(x) > 1))
    sign = rng.choice([-1, 1], len(path)) if noise == "symmetric" else 1
    difference = np.bincount(path, np.exp(-lag / 2 - x**2) * z * sign * new, paths)
    truth = Truth(Bump(1, 1.0, 0.5), Truncation(1.5, -1.0, 1.0), 1.0, p, noise)
    assert agrees(truth(at(0.5, 1, past=1), at(0.1, 2, past=2)) ** max(p, 1), np.abs(difference) ** p)


@pytest.mark.parametrize("m", [1e-3, 1.0, 30.0])
def test_series_for_linear_sigma(m):
    def moment(kernel, p, added, durations=(2.0, 2.0)):
        return math.exp(ChaosExpansion(kernel, p, m, added, durations, (INF, INF)).log_moment())

    assert moment(Heat(3, 5.0), 1, 1e-20) == pytest.approx(2e-20 * math.exp(2 * m), rel=1e-8, abs=0)
    assert moment(Heat(1, 1.0), 2, m / 2) == pytest.approx(erfcx(-0.75 * m) - erfcx(-m / 2))
    assert moment(PlaneWave(2, 3.0), 1, 3 * m) == pytest.approx(math.cosh(4 * m**0.5) - math.cosh(2 * m**0.5))
    past = moment(Heat(2, 1.0, m + 40), 1, 0.0, (2.0, INF))
    assert past == pytest.approx(m / 40 * math.exp(-80), rel=1e-6, abs=0)
    assert moment(Heat(1, 1.0, 1e4), 1, 1.0) == pytest.approx(1e4 / (1e4 - m - 1) - 1e4 / (1e4 - m))


def test_a_series_that_overflows_is_infinite():
    assert ChaosExpansion(Heat(1, 1.0), 2, 1e3, 1.0, (1.0, 1.0), (INF, INF)).log_moment() == INF


@pytest.mark.parametrize(
    ("kernel", "p", "radius"), [(Heat(1, 2.0, 1.0), 2, 10), (Cone(1, 2.0, 1.0), 2, 2), (Cauchy(1, 1e-4), 1, 1)]
)
def test_the_grid_agrees_with_the_series_on_a_wide_domain(kernel, p, radius):
    expansion = ChaosExpansion(kernel, p, 8.0, 1e-9, (1.0, 1.0), (radius, radius))
    assert expansion.log_grid() == pytest.approx(expansion.log_series(), abs=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("m", "inner"), [(0.1, 1.0), (3.0, 5.0), (40.0, 1.0)])
def test_the_grid_agrees_with_finite_differences(m, inner):
    """For the heat kernel and p = 1, ∂U/∂t = U'' + m·U on the domain, and U'' outside."""

    def solution(radius, step):
        x = np.arange(step / 2, 10, step)
        laplace = np.eye(len(x), k=1) + np.eye(len(x), k=-1)
        laplace -= np.diag(laplace.sum(axis=1))
        return expm(laplace / step**2 + np.diag(m * (x < radius)))[0].sum()

    rough, fine = (math.log(solution(inner + 1, step) - solution(inner, step)) for step in (1 / 12, 1 / 24))
    found = ChaosExpansion(Heat(1, 1.0), 1, m, 0.0, (1.0, 1.0), (inner, inner + 1)).log_moment()
    assert found == pytest.approx(fine + (fine - rough) / 3, abs=5e-3)


@pytest.mark.parametrize(
    ("kernel", "p", "inner"), [(Heat(1, 1.0), 2, 7), (Cone(1, 1.0), 1, 0.9), (Cauchy(1, 1.0, 50.0), 1, 0.3)]
)
def test_for_weak_noise_only_the_first_order_counts(kernel, p, inner):
    found = ChaosExpansion(kernel, p, 1e-6, 0.0, (1.0, 1.0), (inner, INF)).log_moment()
    assert found == pytest.approx(math.log(1e-6) + kernel.law(0, 1, inner, INF).log_moment(p), abs=2e-3)


def test_lattice_variances():
    # Two cells cover 0.8 of each side. Both nodes lie within the cone, which leaves out 0.64 of their area.
    assert lattice_variance(Cone(1, 1.0), 1.0, 0.8, 1.0, 0.0) == pytest.approx(0.64, rel=1e-3)
    # Of the 16 finer nodes on a side, those at (0.1, 0.3, 0.5, 0.7) beyond the lags (1, 3, 5, 7)/8 are 3 + 2 + 1.
    assert lattice_variance(Cone(1, 1.0), 1.0, 0.8, 1.0, 0.25) == pytest.approx(1.6 * 6 / 16)
    node = math.exp(-0.25 / (4 * 0.3027)) / math.sqrt(4 * math.pi * 0.3027)
    square = quad(lambda s: 2 * gammainc(0.5, 0.5 / s**2) / math.sqrt(8 * math.pi), 0, 1)[0]
    mass = quad(lambda lag: gammainc(0.5, 0.25 / lag), 0, 1)[0]
    expected = square - 2 * node * mass + 2 * node**2
    assert lattice_variance(Heat(1, 1.0), 1.0, 1.0, 1.0, 0.0) == pytest.approx(expected, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("index", range(12))
def test_a_drawn_case_is_repeatable_and_has_its_truths(index):
    case, again = draw(0, index), draw(0, index)
    sequence = case.study.checked.sequence
    assert (case.truth, case.study.seed, sequence) == (again.truth, again.study.seed, again.study.checked.sequence)
    assert len(sequence.levels) in (3, 4)
    assert case.truth(sequence.levels[-1].given_keys(), sequence.reference.given_keys()) > 1e-100
