"""The radius and the lattice of a user's kernel follow from its values. The truths are its quantiles in closed form."""

import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.interpolate import interp1d

import convstudy as cs


def heat(rng, dim, scale):
    kappa, damping = scale**2, rng.choice([0.0, 5.0])
    text = f"exp(-r^2/(4*{kappa}*lag) - {damping}*lag)/lag^{dim / 2}"
    return text, damping, lambda r, lag: stats.chi.cdf(r / math.sqrt(2 * kappa * lag), dim)


def cone(rng, dim, scale):
    return f"(r < {scale}*lag)/lag^{dim}", 0.0, lambda r, lag: min(r / (scale * lag), 1.0) ** dim


def laplace(rng, dim, scale):
    return f"exp(-lag - r/{scale})", 1.0, lambda r, lag: stats.gamma.cdf(r / scale, dim)


def blown(rng, dim, scale):
    """A bell that a wind carries up to a thousand of its widths in unit time."""
    wind = scale * rng.normal(size=dim) * 10 ** rng.uniform(-1, 3)
    squares = " + ".join(f"(x{k + 1} - y{k + 1} - {speed}*lag)^2" for k, speed in enumerate(wind))
    shift = (wind @ wind) / scale**2
    return (
        f"exp(-({squares})/{2 * scale**2})",
        0.0,
        lambda r, lag: stats.ncx2.cdf((r / scale) ** 2, dim, shift * lag**2),
    )


def share(within, damping, radius, duration):
    """Of the mass over all lags, if that at one lag is e^(−damping·lag)."""
    lags = duration * (np.arange(200) + 0.5) ** 2 / 200**2
    return np.average([within(radius, lag) for lag in lags], weights=np.sqrt(lags) * np.exp(-damping * lags))


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("family", [heat, cone, laplace, blown])
def test_the_extent_holds_nearly_all_of_a_random_kernel_and_little_more(family, dim):
    rng = np.random.default_rng([dim, len(family.__name__)])
    for _ in range(2):
        (text, damping, within), duration = family(rng, dim, 10 ** rng.uniform(-4, 4)), 10 ** rng.uniform(-2, 1.5)
        kernel = cs.CustomKernel(text, dim)
        spread, extent = kernel.spread_after(duration), kernel.reach_within(duration)
        assert share(within, damping, extent, duration) > 0.985 > share(within, damping, 0.7 * extent, duration)
        assert share(within, damping, spread, duration) > 0.75
        assert spread <= extent <= 2.02 * spread


@pytest.mark.parametrize(
    ("expr", "dim", "spread"),
    [
        ("1/(1 + r^2)", 1, math.tan(0.4 * math.pi)),
        ("1/(1 + r)", 1, 4.0),  # only its square has an integral
        ("abs(r - 5) < 1e-4", 2, 5.0),
        ("abs(x - y - 5) < 0.02", 1, 5.012),
        ("(abs(lag - 0.4) < 1e-3) * (r < 30)", 1, 24.0),
        ("sin(x) * (r < 30)", 1, 24.0),
        ("(abs(x1 - y1) < 1e-3) * (abs(x2 - y2) < 30)", 2, 24.0),
        ("(r < 30)/sqrt(r)", 1, 0.64 * 30),
        (lambda t, x, s, y: math.sqrt(s) * (abs(x - y) < 30), 1, 24.0),
        ("0", 1, 2.0),
        ("1", 1, 2.0),
    ],
)
def test_the_spread_of_an_awkward_kernel_holds_four_fifths_of_it(expr, dim, spread):
    assert cs.CustomKernel(expr, dim).spread_after(2.0) == pytest.approx(spread, rel=0.05)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_cells_resolve_the_kernel(dim):
    rng = np.random.default_rng(dim)
    scale, mesh = 10 ** rng.uniform(-3, 3), 10 ** rng.uniform(-4, 0)
    expected = {
        f"exp(-r^2/(4*{scale}*lag))/lag^{dim / 2}": math.sqrt(scale * mesh),
        f"r < {scale}*lag": 0.8 * scale * mesh,
        f"r < {scale}": 0.8 * scale * mesh,
        f"exp(-(r/{scale})^2) * (lag > 0.3) * (lag < 0.9)": 0.5 * scale * math.sqrt(mesh),
        f"exp(-(r/{scale})^2 - ((x1 - y1)/{scale / 100})^2)": 0.005 * scale * math.sqrt(mesh),
    }
    widths = {text: cs.CustomKernel(text, dim).lattice_for(mesh).width for text in expected}
    assert widths == pytest.approx(expected, rel=0.06)


@pytest.mark.parametrize(
    "expr",
    ["exp(-r^2)", "exp(-r^2/(0.01 + lag))", "r < min(lag, 0.1)", "exp(-r^2*lag)", "(lag > 2)*(r < lag^0.7)", "1"],
)
def test_cells_nest_and_shrink_with_the_mesh(expr):
    kernel = cs.CustomKernel(expr)
    for first in (1.0, 0.3, 1 / 7, 0.77):
        meshes = first / 4.0 ** np.arange(-10, 16)
        widths = np.array([kernel.lattice_for(mesh).width for mesh in meshes])
        powers = np.log2(widths[:-1] / widths[1:])
        assert powers == pytest.approx(powers.round(), abs=1e-9)
        assert powers.round().min() >= 0 and powers.round()[meshes[:-1] <= 1].min() >= 1


def test_a_kernel_from_a_table_is_measured_as_far_as_the_table_goes():
    fading = interp1d([0.0, 2.0], [1.0, 0.5])
    kernel = cs.CustomKernel(lambda t, x, s, y: fading(t - s) * np.exp(-((x - y) ** 2)))
    assert kernel.lattice_for(0.01).width == pytest.approx(0.05)


def test_the_crossing_time_inverts_the_spread():
    spreading, still = cs.CustomKernel("exp(-r^2/lag)/sqrt(lag)"), cs.CustomKernel("exp(-r^2)")
    assert spreading.crossing_time(spreading.spread_after(0.3)) == pytest.approx(0.3, rel=0.03)
    assert [still.crossing_time(share * still.spread_after(1.0)) for share in (0.1, 50)] == pytest.approx([0.1, 50])


def test_the_name_of_a_field_means_nothing():
    @dataclass(frozen=True)
    class Bell(cs.IsotropicKernel):
        dim: int = 1
        speed: float = 1.0

        def formula(self):
            return lambda lag, r2: np.exp(-r2)

    assert Bell(speed=50.0).spread_after(9.0) == Bell().spread_after(9.0) < 2
    assert Bell(speed=50.0).lattice_for(0.1) == Bell().lattice_for(0.1)


def test_a_long_horizon_does_not_widen_the_domain():
    equation = cs.Equation(cs.CustomKernel("exp(-lag - r^2)"), cs.Gamma(), cs.Constant(), free_term=0, horizon=80)
    found = cs.simulate(equation, observe_t=80, observe_x=0, samples=400, workers=1)
    assert 1.5 < found.level.radius < 5
    deviation = math.sqrt(0.5 * 0.5 * math.sqrt(math.pi / 2))  # ∫z²π(dz) · ∫∫G²
    assert found.paths.y.mean() == pytest.approx(math.sqrt(math.pi), abs=4 * deviation / 20)


def test_a_drift_on_the_lattice_of_a_narrow_kernel_compounds_as_it_should():
    """Far from the boundary Y' = Y·∫G dy, whatever the kernel's width."""
    mass = quad(lambda r: 2000 * math.exp(-1e6 * r * r), 0, 0.01)[0]
    equation = cs.Equation(cs.CustomKernel("1000*exp(-1e6*r^2)"), cs.Gamma(), cs.Linear(), drift=0.2)
    atoms = cs.sample(equation, cs.Truncation(), cs.Level(eps=50, mesh=1 / 64))
    assert cs.solve(equation, atoms)(1.0, 0.0) == pytest.approx(math.exp(0.2 * mass), rel=0.005)
