"""The audits' truths for correlated noise and for p > 2, against known values and second computations."""

import math
from functools import partial, reduce

import numpy as np
import pytest
from scipy.special import exprel
from scipy.stats import poisson, skellam

from benchmarks.audit import higher
from benchmarks.audit.additive import Piece, symmetric_moment
from benchmarks.audit.boxes import Box, BoxHeat
from benchmarks.audit.correlated import Profile, correlated
from benchmarks.audit.jumps import Truncation
from benchmarks.audit.kernels import Cone, Heat
from benchmarks.audit.quadrature import Measure
from benchmarks.audit.truth import Truth
from benchmarks.grids import plain
from benchmarks.grids.correlated import Correlated, CorrelatedLinear
from benchmarks.grids.elements import Elements
from benchmarks.grids.truth import Additive
from benchmarks.requests.truths import moments, profiles
from benchmarks.requests.truths.model import Model
from benchmarks.requests.truths.noise import Noise


def on_a_box(profile, place, boundary="periodic", damping=0.0):
    return correlated(BoxHeat(len(place), 0.05, damping, box=Box(boundary, 1.0, place)), profile)


@pytest.mark.parametrize(
    ("dim", "profile", "variance", "square"),
    [(1, Profile(0.05), 0.313476, 1.389726), (1, Profile(0.1, 2), 0.255603, 1.295770), (2, Profile(0.05), 0.609073, 0)],
)
def test_the_known_moments_on_the_torus(dim, profile, variance, square):
    kernel = on_a_box(profile, (0.5,) * dim)
    assert 0.2 * kernel.law(0, 1, 0, math.inf).moment(2) == pytest.approx(variance, rel=2e-4)
    if square:
        assert math.exp(kernel.log_gain(2, 0, 0.2, 1)) == pytest.approx(square - 1, rel=5e-4)


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann"])
@pytest.mark.parametrize(("place", "order"), [((0.03,), 0.4), ((0.2,), None), ((0.1, 0.6), 1.5)])
def test_the_response_has_the_moments_of_its_eigenfunction_sum(boundary, place, order):
    kernel = on_a_box(Profile(0.2, order), place, boundary, damping=0.5)
    waves, modes = kernel.box.modes(20_000 if len(place) == 1 else 300, np.array(place))
    squares = reduce(np.add.outer, [waves**2] * len(place))
    terms = (kernel.profile.multiplier(squares) * reduce(np.multiply.outer, modes)) ** 2
    expected = (terms * exprel(-2 * (0.05 * squares + 0.5))).sum()
    assert kernel.law(0, 1, 0, math.inf).moment(2) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "kernel",
    [
        correlated(Heat(1, 0.05, 0.5), Profile(0.1, 1.3)),
        correlated(Heat(2, 0.05), Profile(0.1, 2.5)),
        on_a_box(Profile(0.1, 1.5), (0.1,), "dirichlet", 0.5),
        on_a_box(Profile(0.1), (0.1,), "neumann"),
    ],
)
@pytest.mark.parametrize("p", [1, 2])
def test_weak_multiplicative_noise_acts_like_additive_noise(kernel, p):
    gain = math.exp(kernel.log_gain(p, 0, 1e-9, 1))
    assert gain == pytest.approx(1e-9 * kernel.law(0, 1, 0, math.inf).moment(p), rel=3e-3)


def test_the_known_fourth_moment_of_the_wave_equation():
    truth = Truth(Cone(1, 1.0, height=0.5), Truncation(1.0, 0.4, 1.0), 1.0, 4.0, "symmetric")
    assert truth({"eps": 0.1}, {"eps": 0.01}) == pytest.approx(0.0808736, rel=1e-5)


@pytest.mark.parametrize("rate", [0.01, 2.0, 300.0])
@pytest.mark.parametrize("p", [2.1, 2.9, 3.7])
def test_higher_moments_of_poisson_counts(rate, p):
    pieces, k = [Piece(Measure(np.zeros(1), np.zeros(1)), Measure(np.zeros(1), np.log([rate])))], np.arange(600)
    assert higher.positive_moment(pieces, p) == pytest.approx(poisson.pmf(k, rate) @ k**p, rel=1e-3)
    assert symmetric_moment(pieces, p) == pytest.approx(2 * skellam.pmf(k, rate / 2, rate / 2) @ k**p, rel=1e-3)


def test_the_fourth_moment_of_a_product():
    sizes, k = Measure(np.log([0.2]), np.log([2.0])), np.arange(60)
    counts = poisson.pmf(k, 2.0)
    expected = (counts @ 1.2 ** (4 * k)) * (counts @ (1.2**k - 1) ** 4)
    assert higher.product_moment(sizes, sizes, 4, False, 1.0) == pytest.approx(expected)


@pytest.mark.parametrize("method", [plain.Differences, plain.Galerkin, partial(Elements, theta=0.6)])
@pytest.mark.parametrize(("boundary", "x"), [("dirichlet", None), ("periodic", np.array([0.3]))])
def test_a_grid_s_error_for_a_narrow_profile_is_that_for_white_noise(method, boundary, x):
    grid = method(plain.Box(boundary, damping=1.0), 6, 1 / 32)
    white = Additive(grid, 2.0, 1.0, 0.25, x).norm(2)
    assert Correlated(grid, Profile(1e-9), 2.0, 0.25, x).norm(2) == pytest.approx(white, rel=5e-3)


def test_elements_in_the_plane_have_the_order_two():
    grids = [Elements(plain.Box("neumann", 2), cells, 1e-7) for cells in (8, 16)]
    coarse, fine = (Correlated(grid, Profile(0.3), 1.0, 0.25, None).norm(2) for grid in grids)
    assert math.log2(coarse / fine) == pytest.approx(2, abs=0.1)


def test_paths_with_profiles_have_the_variance_of_the_moment_equation():
    kernel = on_a_box(Profile(0.1, 2), (0.5,), "dirichlet")
    model = Model(kernel, Noise(20, -1, (10, -10)), (0.5, 1), (0.1, 0.5), sigma="y")
    squares = (profiles.solve(model, np.random.default_rng(0), 8000).values - 1) ** 2
    gaps = squares.mean(axis=0) - moments.solve(model).variance
    assert (np.abs(gaps) < 4 * squares.std(axis=0) / math.sqrt(8000)).all()


@pytest.mark.parametrize("method", [plain.Differences, plain.Galerkin, partial(Elements, theta=0.6)])
@pytest.mark.parametrize(("boundary", "x"), [("dirichlet", None), ("periodic", np.array([0.3]))])
def test_a_grid_s_error_for_weak_multiplicative_noise_is_that_for_additive_noise(method, boundary, x):
    setting = method(plain.Box(boundary), 8, 1 / 64), Profile(0.1, 2), 1e-6, 0.125, x
    assert CorrelatedLinear(*setting).norm(2) == pytest.approx(Correlated(*setting).norm(2), rel=2e-3)


def test_a_coarse_grid_misses_the_known_second_moment():
    """One mode on a circle is a product of independent factors, and so has E U² = (1 + variance·Δt)^steps."""
    grid = plain.Galerkin(plain.Box("periodic", diffusivity=0.05), 1, 1 / 32)
    found = CorrelatedLinear(grid, Profile(0.1, 2), 0.2, 1.0, np.array([0.5])).of_squares()
    assert found == pytest.approx(1.295770 - (1 + 0.2 / 32) ** 32, rel=2e-4)


def test_the_far_past_of_a_damped_box_has_the_moments_of_its_constant_mode():
    kernel = on_a_box(Profile(0.2), (0.3,), "neumann", damping=0.5)
    assert kernel.law(20, math.inf, 0, math.inf).moment(6) == pytest.approx(math.exp(-60) / 3, rel=1e-3, abs=0)
