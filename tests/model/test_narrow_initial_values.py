"""The heat flow of narrow steps, bumps, layers and waves, against normal and χ² laws and eigenfunction series."""

import numpy as np
import pytest
from scipy import special, stats

import convstudy as cs

# The error allowed, relative to the largest Y0 at the same time, by the dimension.
ACCURACY = {1: 1e-6, 2: 2e-4, 3: 3e-3}


def flow(initial, t, x, **kernel):
    return cs.Equation(cs.HeatKernel(x.shape[1], **kernel), cs.Gamma(), initial=initial).free(t, x)


def linear(normal):
    return "+".join(f"({a})*x{k + 1}" for k, a in enumerate(normal))


def squared_distance(centre):
    return "+".join(f"(x{k + 1}-({a}))^2" for k, a in enumerate(centre))


def in_ball(radius, centre, t, x):
    return stats.ncx2.cdf(radius**2 / (2 * t), len(centre), ((x - centre) ** 2).sum(axis=1) / (2 * t))


def strip(centre, normal, width):
    def truth(t, x):
        return np.diff(special.erf((((x - centre) @ normal)[:, None] + [-width, width]) / np.sqrt(4 * t)))[:, 0] / 2

    return f"abs({linear(normal)}-({centre @ normal}))<{width}", truth


def ridge(centre, normal, width):
    def truth(t, x):
        return np.exp(-(((x - centre) @ normal) ** 2) / (width**2 + 4 * t)) * width / np.sqrt(width**2 + 4 * t)

    return f"exp(-(({linear(normal)}-({centre @ normal}))/{width})^2)", truth


def ball(centre, normal, width):
    return f"{squared_distance(centre)}<{width}^2", lambda t, x: in_ball(width, centre, t, x)


def ring(centre, normal, width):
    def truth(t, x):
        return in_ball(0.2 + width, centre, t, x) - in_ball(0.2 - width, centre, t, x)

    return f"abs(sqrt({squared_distance(centre)})-0.2)<{width}", truth


def waves(centre, normal, width):
    across = f"({linear(normal)}-({centre @ normal}))"
    frequency = {1: 2000, 2: 30, 3: 3}[len(centre)]

    def truth(t, x):
        return 0.5 - np.exp(-4 * frequency**2 * t) * np.cos(2 * frequency * (x - centre) @ normal) / 2

    return f"sin({frequency}*{across})^2", truth


def check_at_random(shape, dim, rng):
    centre, normal, width = rng.uniform(-1, 1, dim), rng.normal(size=dim), 10 ** rng.uniform(-6, -1)
    initial, truth = shape(centre, normal / np.linalg.norm(normal), width)
    t = 10 ** rng.uniform(-3, 1.5 if shape is not waves else -0.5)
    x = centre + rng.normal(size=(12, dim)) * np.sqrt(t + 0.01)
    x[0], x[1, 0] = centre, centre[0] + 0.2
    expected = truth(t, x)
    assert flow(initial, t, x) == pytest.approx(expected, abs=ACCURACY[dim] * expected.max()), (initial, t)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("shape", [strip, ridge, ball, ring, waves])
def test_narrow_features_on_all_of_space(shape, dim):
    rng = np.random.default_rng(0)
    for _ in range(4 - dim):
        check_at_random(shape, dim, rng)


def check_on_a_box(boundary, dim, rng):
    """A ball's coefficient is the eigenfunction at its centre times the Fourier transform of a ball."""
    low, side, radius = rng.uniform(-2, 2), rng.uniform(0.5, 3), 10 ** rng.uniform(-6, -1.5)
    centre, shares = rng.uniform(0.07, 0.93, dim), rng.random((6, dim))
    shares[0], t = centre, side**2 * 10 ** rng.uniform(-2.3, -0.5)
    k = np.pi * np.arange(32) * (2 if boundary == "periodic" else 1)
    terms, square = np.ones((6,) + (1,) * dim), 0.0
    for axis in range(dim):
        image = {"dirichlet": -1, "neumann": 1, "periodic": 0}[boundary]
        pairs = np.cos(np.outer(shares[:, axis] - centre[axis], k)) + image * np.cos(
            np.outer(shares[:, axis] + centre[axis], k)
        )
        shape = [-1 if a == axis else 1 for a in range(dim)]
        terms = terms * (pairs * np.where(k > 0, 1, 0.5) * (1 if image else 2) / side).reshape(6, *shape)
        square = square + (k.reshape(shape) / side) ** 2
    volume = np.pi ** (dim / 2) / special.gamma(dim / 2 + 1) * radius**dim
    transform = volume * special.hyp0f1(dim / 2 + 1, -square * radius**2 / 4)
    expected = (terms * transform * np.exp(-square * t)).reshape(6, -1).sum(axis=1)
    initial = f"{squared_distance(low + side * centre)}<{radius}^2"
    values = flow(initial, t, low + side * shares, boundary=boundary, extent=(low, low + side))
    assert values == pytest.approx(expected, abs=ACCURACY[dim] * expected.max()), (initial, t)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "periodic"])
def test_a_small_ball_in_a_box(boundary, dim):
    rng = np.random.default_rng(0)
    for _ in range(4 - dim):
        check_on_a_box(boundary, dim, rng)


@pytest.mark.parametrize(
    ("dim", "initial", "expected"),
    [
        (1, "1000*(abs(x-0.3)<5e-4)", 0.275819),
        (1, lambda x: 1000.0 * (abs(x - 0.3) < 5e-4), 0.275819),
        (1, "exp(-1e8*(x^2-0.6*x+0.09))", 1e-4 * np.exp(-0.0225) / 2),
        (1, "1e30*(abs(x-14)<5e-4)", 1e27 * np.exp(-49) / np.sqrt(4 * np.pi)),
        (1, "cos(x)+1e6*(0.3<x<0.3+1e-6)", np.exp(-1) + 0.275819),
        (2, "1e8*(abs(x1+x2)<1e-4)*(abs(x1-x2)<1e-4)", 2 / (4 * np.pi)),
        (3, "x1^2+x2^2+x3^2<0.2^2", stats.chi2.cdf(0.02, 3)),
        (5, "2+cos(1e-1*(x1+x2-x5))-sin(1e3*(x1+x3+1))", 2 + np.exp(-0.03)),
    ],
)
def test_values_at_the_origin(dim, initial, expected):
    assert flow(initial, 1.0, np.zeros((1, dim))) == pytest.approx(expected, rel=max(ACCURACY.get(dim, 0), 1e-5))


def test_a_value_ignores_the_other_points():
    rng, initial = np.random.default_rng(0), "(abs(x1^2+x2^2-0.5)<1e-4)+(max(x1,x2)<0.1)"
    t, x = rng.uniform(0.01, 0.1, 40), rng.uniform(-1, 1, (40, 2))
    assert np.array_equal(flow(initial, t, x)[::13], flow(initial, t[::13], x[::13]))


def test_what_cannot_be_resolved_is_refused():
    with pytest.raises(cs.InputError, match=r"initial has too much fine detail.*Widen"):
        flow("1e9*(sin(1e7*x)>1-1e-9)", 1.0, np.zeros((1, 1)))


def test_a_function_is_refused_if_two_resolutions_disagree():
    """Of a comb of spikes far narrower than the samples' distance, each resolution hits other teeth."""
    with pytest.raises(cs.InputError, match=r"initial has features too narrow.*as a formula"):
        flow(lambda x: 1.0 * (x % 0.0371 < 1e-5), 1.0, np.zeros((1, 1)))
