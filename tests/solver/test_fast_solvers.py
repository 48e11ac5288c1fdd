"""Every fast solver against the direct one, and against the recursion written out with the whole matrix."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from solver_cases import assert_agree, coupled, naive

import convstudy as cs
from convstudy.model.reaction import Reaction
from convstudy.solver import direct
from convstudy.solver.choice import choose
from convstudy.solver.coupled import solve_levels, weigh
from convstudy.solver.fast.fractional import exponentials
from convstudy.solver.fast.heat import BoxHeatSolver
from convstudy.solver.problem import Links

N = 2500
WALLS = ("dirichlet", "neumann", "periodic")
CONES = [cs.WaveKernel(speed=0.7), cs.AmbitKernel(speed=0.7, decay=3.0)]
BOXES = [cs.HeatKernel(dim, 0.3, boundary=walls, extent=(-1, 1)) for dim in (1, 2, 3) for walls in WALLS]
KERNELS = [*CONES, cs.FractionalKernel(0.1), cs.FractionalKernel(0.5, 2.0), cs.FractionalKernel(2.7, 0.5), *BOXES]


def named(kernel):
    return "-".join(map(str, vars(replace(kernel)).values())).partition("-(")[0] + kernel.name


each = pytest.mark.parametrize("kernel", KERNELS, ids=named)
each_box = pytest.mark.parametrize("kernel", BOXES, ids=named)
each_cone = pytest.mark.parametrize("kernel", CONES, ids=named)


@pytest.fixture(autouse=True)
def always_a_grid(monkeypatch):
    """On so few atoms the cheapest plan on a box may have no grid, and would be the direct solver."""
    cheapest = BoxHeatSolver.blocks

    def with_grid(solver, load):
        blocks = cheapest(solver, load)
        least = solver.block_counts(load)[0]
        return blocks if blocks.has_grid or not load.duration or least > 5000 else replace(blocks, count=max(least, 7))

    monkeypatch.setattr(BoxHeatSolver, "blocks", with_grid)


def even(kernel, rng, n=N, **more):
    return coupled(np.sort(rng.random(n)), rng.uniform(-1, 1, (n, kernel.dim)), rng, **more)


def check(kernel, atoms, sigma=None, tolerance=1e-10):
    """Observed at some of the atoms, and after all of them."""
    some = np.linspace(0, len(atoms.t) - 1, 7).astype(int)
    t = np.append(atoms.t[some[:-1]], atoms.t[-1] + 0.01 * np.ptp(atoms.t))
    return assert_agree(kernel, sigma or cs.Tanh(), atoms, t, atoms.x[some], tolerance)


@each
def test_against_the_whole_matrix(kernel):
    rng = np.random.default_rng(0)
    atoms, t, x = even(kernel, rng, 1200), np.array([0.6, 1.0]), rng.uniform(-1, 1, (2, kernel.dim))
    found, expected = solve_levels(kernel, cs.Tanh(), atoms, t, x, "fast"), naive(kernel, cs.Tanh(), atoms, t, x)
    np.testing.assert_allclose(found.reference[0], expected[0], rtol=0, atol=1e-10)
    np.testing.assert_allclose(found.differences[0], expected[0] - expected[1:], rtol=0, atol=1e-10)


@each
@pytest.mark.parametrize("tolerance", [1e-4, 1e-10, 1e-13])
def test_the_tolerance_is_kept(kernel, tolerance):
    check(kernel, even(kernel, np.random.default_rng(1)), cs.Linear(), tolerance)


@each
def test_clusters_in_time_and_space(kernel):
    rng = np.random.default_rng(2)
    t = np.sort(rng.choice([0.0, 0.1, 0.5, 0.97], N) + 10 ** rng.uniform(-9, -2, N))
    x = rng.choice([-0.99, 0.0, 0.2], (N, kernel.dim)) + 1e-2 * rng.uniform(-1, 1, (N, kernel.dim))
    check(kernel, coupled(t, x, rng, size=1e-6))


@each
@pytest.mark.parametrize("times", [2, 28, 113])
@pytest.mark.parametrize("delayed", [False, True])
def test_tied_times_with_own_shares_and_delays(kernel, times, delayed):
    rng = np.random.default_rng(3)
    t, x = np.sort(rng.integers(times, size=N)) / times, rng.uniform(-1, 1, (N, kernel.dim))
    delay = rng.choice([0.0, 0.9 / max(times, 60)], N) if delayed else None
    check(kernel, coupled(t, x, rng, size=0.01, own=rng.choice([0.0, 2.0], N), delay=delay))


@each
@pytest.mark.parametrize("n", [1, 2, 17, 40])
def test_a_few_atoms_at_one_time_or_not(kernel, n):
    atoms = even(kernel, np.random.default_rng(n), n)
    for t in (atoms.t, np.full(n, 0.3)):
        assert_agree(kernel, cs.Tanh(), replace(atoms, t=t), np.ones(1), np.zeros((1, kernel.dim)))


@each_cone
@pytest.mark.parametrize(("start", "step"), [(0.0, 2.0**-6), (0.0, 0.01), (1e6, 0.013), (-3.0, 1 / 70)])
@pytest.mark.parametrize("delay", [0.0, 1.0])
def test_atoms_on_the_edges_of_cones(kernel, start, step, delay):
    """On a lattice at the kernel's own speed, rounding decides for every pair along a diagonal."""
    rng = np.random.default_rng(4)
    t, x = start + step * np.sort(rng.integers(60, size=N)), 0.1 + 0.7 * step * rng.integers(-30, 30, (N, 1))
    atoms = coupled(t, x, rng, delay=delay * step * rng.integers(2, size=N) if delay else None)
    lag, gap = t[:, None] - atoms.acts, np.abs(x - x.T)
    on_edge = (lag > step / 2) & np.isclose(gap, 0.7 * lag, rtol=1e-6)
    assert 0.1 < (kernel.at(lag, gap[..., None])[on_edge] > 0).mean() < 0.9
    check(kernel, atoms, tolerance=1e-14)


@each_cone
def test_what_lies_outside_a_cone_adds_nothing_at_all(kernel):
    """Levels by radius, with huge jumps that never reach the centre."""
    rng = np.random.default_rng(5)
    atoms = even(kernel, rng)
    x = 3 * atoms.x
    z = atoms.z[:, :1] * np.where(np.abs(x) > 2, [1e30, 0.0], 1.0)
    weighted = weigh(kernel, cs.Linear(), replace(atoms, x=x, z=z), "fast")
    assert not weighted.weights[1, np.abs(x[:, 0]) < 1.29].any()
    assert weighted.weights[1, np.abs(x[:, 0]) < 2].any()


@each_box
def test_atoms_at_the_walls_and_in_the_corners(kernel):
    rng = np.random.default_rng(6)
    atoms = even(kernel, rng)
    edge = np.sign(atoms.x) * (1 - rng.choice([0.0, 1e-15, 1e-9, 1e-3], atoms.x.shape))
    atoms = replace(atoms, x=np.where(rng.random(edge.shape) < 0.5, edge, atoms.x))
    check(kernel, atoms)
    if kernel.boundary == "dirichlet":  # however large, a jump on an absorbing wall changes nothing
        on_wall = (np.abs(atoms.x) == 1).any(axis=1)
        huge = replace(atoms, z=atoms.z * np.where(on_wall, 1e20, 1.0)[:, None])
        found, expected = (weigh(kernel, cs.Tanh(), given, "fast").weights[0, ~on_wall] for given in (huge, atoms))
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("walls", WALLS)
def test_a_box_far_from_0_loses_no_digits(walls):
    kernel = cs.HeatKernel(1, 0.01, boundary=walls, extent=(5e5 - 1, 5e5 + 1))
    atoms = even(kernel, np.random.default_rng(13))
    check(kernel, replace(atoms, x=atoms.x + 5e5), tolerance=1e-13)


@pytest.mark.parametrize(
    "kernel",
    [cs.AmbitKernel(speed=0.01, decay=30.0), cs.WaveKernel(speed=0.01), cs.FractionalKernel(0.2, 30.0), *BOXES],
    ids=named,
)
def test_long_horizons(kernel):
    atoms = even(kernel, np.random.default_rng(7), size=2e-3)
    check(kernel, replace(atoms, t=500 * atoms.t - 400))


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_solution_that_the_walls_absorb_keeps_its_digits(dim):
    """With σ = y and a decaying Y0 all values fall by a factor e^(−200)."""
    kernel = cs.HeatKernel(dim, boundary="dirichlet", extent=(-1, 1))
    atoms = even(kernel, np.random.default_rng(8), size=1e-3)
    t = atoms.t * 200 / kernel.decay_rate
    atoms = replace(atoms, t=t, z=np.abs(atoms.z), free=np.exp(-kernel.decay_rate * t))
    found, expected = (weigh(kernel, cs.Linear(), atoms, method).weights[:3] for method in ("fast", "direct"))
    np.testing.assert_allclose(found / atoms.free, expected / atoms.free, rtol=0, atol=1e-10 * atoms.z.max())


@each
@pytest.mark.parametrize("value", [30.0, 1e45])
def test_links_near_far_and_tied(kernel, value, monkeypatch):
    atoms = even(kernel, np.random.default_rng(9))
    t, x, z, linked = atoms.t.copy(), atoms.x.copy(), atoms.z.copy(), [100, 1200, 1201, 1205, N - 1]
    t[1201], x[linked] = t[1200], 0.25
    z[linked] = [[0.3, 0.3, 0], [0.2, 0, 0], [0.1, 0.1, 0.1], [0.1, 0.1, 0], [0.4, 0.4, 0.4]]
    atoms = replace(atoms, t=t, x=x, z=z, links=Links([*linked[1:], -7], linked, [3.0, value, 20.0, 0.5, value]))
    check(kernel, atoms)
    monkeypatch.delattr(direct, "solve")  # it must not have been needed
    weigh(kernel, cs.Tanh(), atoms, "fast")


@each_cone
def test_a_link_that_leaves_the_cone(kernel):
    atoms = even(kernel, np.random.default_rng(10))
    x, z = atoms.x.copy(), atoms.z.copy()
    x[[100, 101, 200, 201], 0], z[[100, 101, 200, 201]] = [-0.9, 0.9, 0.9, -0.9], 0.3
    for links in (Links([101], [100], [3.0]), Links([201], [200], [3.0])):
        check(kernel, replace(atoms, x=x, z=z, links=links))


@each
def test_a_reaction(kernel):
    rng = np.random.default_rng(11)
    atoms = even(kernel, rng, volume=(rng.random((N, 3)) < 0.3) / N)
    found, expected = (weigh(kernel, cs.Tanh(), atoms, how, reaction=Reaction("sin(y)")) for how in ("fast", "direct"))
    np.testing.assert_allclose(found.weights[:3], expected.weights[:3], rtol=0, atol=1e-10)


@each
def test_many_points_of_a_single_level(kernel):
    rng = np.random.default_rng(12)
    atoms = even(kernel, rng, levels=1)
    t = rng.choice([-0.1, atoms.t[900], 0.7, 1.0, 1.5], 1500)
    x = rng.uniform(-1.1, 1.1, (1500, kernel.dim)).clip(-1, 1)
    found, expected = (solve_levels(kernel, cs.Tanh(), atoms, t, x, method).reference for method in ("fast", "direct"))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * np.abs(expected).max())
    assert np.array_equal(found == 0, expected == 0)


def random_kernel(rng):
    def scale():
        return 10 ** rng.uniform(-2, 2)

    decay, low = rng.choice([0.0, scale()]), rng.normal() * scale()
    match rng.integers(5):
        case 0:
            return cs.WaveKernel(speed=scale())
        case 1:
            return cs.AmbitKernel(speed=scale(), decay=decay)
        case 2:
            return cs.FractionalKernel(rng.choice([rng.uniform(-0.49, 0.5), rng.uniform(0.5, 10), 1.5]), decay)
    return cs.HeatKernel(rng.integers(1, 4), scale(), decay, boundary=rng.choice(WALLS), extent=(low, low + scale()))


@pytest.mark.parametrize("seed", range(40))
def test_random_settings(seed):
    """With positive jumps and σ = y nothing cancels, so each weight has its own relative accuracy."""
    rng = np.random.default_rng(seed)
    kernel, n, duration = random_kernel(rng), rng.integers(500, 3000), 10 ** rng.uniform(-2, 2)
    t = rng.normal() * duration + duration * np.sort(rng.random(n) ** rng.choice([1, 4]))
    x = rng.uniform(*(kernel.extent if kernel.is_heat_in_a_box else (-duration, duration)), (n, kernel.dim))
    atoms = coupled(t, x, rng, rng.integers(1, 7))
    felt = max(kernel(t[k], x[k], t, x).sum() for k in range(n - 1, 0, -20))
    atoms = replace(atoms, z=np.sign(atoms.z) ** 2 / max(felt, 1e-100))
    found, expected = (weigh(kernel, cs.Linear(), atoms, method).weights for method in ("fast", "direct"))
    np.testing.assert_allclose(found[0], expected[0], rtol=1e-9)
    np.testing.assert_allclose(found[: atoms.levels], expected[: atoms.levels], rtol=1e-9, atol=1e-10 * atoms.z.max())


@pytest.mark.parametrize("b", [0.0, 1e-16, 1e-6, 0.2, 0.8, 0.999999])
@pytest.mark.parametrize("octaves", [0, 17, 47])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-10, 1e-14])
def test_exponentials_sum_to_a_power(b, octaves, tolerance):
    rates, weights = exponentials(b, octaves, tolerance)
    lag = np.geomspace(2.0**-octaves, 1, 500)
    np.testing.assert_allclose(np.exp(-np.outer(lag, rates)) @ weights, lag**-b, rtol=tolerance)


@pytest.mark.parametrize("kind", [cs.WaveKernel, cs.AmbitKernel, cs.FractionalKernel])
def test_a_subclass_with_its_own_formula_has_no_fast_solver(kind):
    @dataclass(frozen=True)
    class Other(kind):
        def formula(self):
            return lambda lag, r2: np.exp(-lag - r2)

    assert choose("auto", Other(), cs.Tanh(), 1e6, 1, 1.0, 4.0) == "direct"


@pytest.mark.parametrize("kernel", [*KERNELS[:3], BOXES[0], BOXES[5]], ids=named)
@pytest.mark.parametrize("more", [{}, {"drift": 0.5}], ids=["jumps", "lattice"])
def test_importance_sampling_has_the_same_errors_with_either_solver(kernel, more):
    equation = cs.Equation(kernel, cs.TemperedStable(c=3.0, alpha=0.5), cs.Tanh(), **more)
    fixed = {"mesh": 0.05 * max(kernel.dim, 1) ** 2} if more else {}
    studies = [
        cs.Study(equation, levels=cs.Levels(eps=[0.1, 0.01], **fixed), reference=cs.Level(eps=1e-3, **fixed), p=[1.2],
                 samples=24, estimator="planted", solver=solver)
        for solver in ("fast", "direct")
    ]  # fmt: skip
    found, expected = (study.run(workers=1).errors for study in studies)
    np.testing.assert_allclose(found.error, expected.error, rtol=1e-8)
