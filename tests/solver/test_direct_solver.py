import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from solver_cases import coupled, naive, points, scattered

import convstudy as cs
from convstudy.model.sigma import CustomSigma
from convstudy.solver import in_numpy
from convstudy.solver.coupled import solve_levels
from convstudy.solver.problem import CoupledAtoms, Links

HEAT = cs.HeatKernel()
KERNELS = [
    HEAT,
    cs.HeatKernel(2, diffusivity=0.4, damping=1.5),
    cs.HeatKernel(3),
    cs.WaveKernel(1),
    cs.WaveKernel(2, speed=1.5),
    cs.CauchyKernel(2),
    cs.AmbitKernel(1),
    cs.HeatKernel(2, boundary="dirichlet", extent=(-2, 2)),
    cs.HeatKernel(3, 4.0, boundary="periodic", extent=(-2, 2)),
    cs.WaveKernel(1, speed=9.0, boundary="dirichlet", extent=(-2, 2)),
    cs.FractionalKernel(0.2, damping=0.5),
    cs.FractionalHeatKernel(2, order=1.3),
    cs.CustomKernel(lambda t, s: math.cos(3 * s) * math.exp(-t), 0),
    cs.CustomKernel(lambda t, x, s, y: math.cos(3 * x * s) * math.exp(-abs(x - y) - t), 1),
    cs.CustomKernel(lambda t, x, s, y: (1 + s) / (1 + (x[0] - y[1]) ** 2), 2),
    cs.CustomKernel("exp(-r**2 - lag)", 2),
]
SIGMAS = [cs.Tanh(), cs.Linear(0.7, -0.2), cs.Constant(1.5), CustomSigma("sin(y) + 1")]


def assert_solved(kernel, sigma, atoms, tolerance=1e-12):
    """Compare the compiled solver and the NumPy one with each level solved on its own."""
    t, x = points(kernel.dim)
    sums = solve_levels(kernel, sigma, atoms, t, x)
    for k in range(atoms.paths):
        path = atoms.path(k)
        expected = naive(kernel, sigma, path, t, x)
        expected[1:] = expected[0] - expected[1:]
        plain = in_numpy.path_sums(kernel, path, in_numpy.path_weights(kernel, sigma, path, 0.0), t, x)[: atoms.levels]
        found = np.vstack([sums.reference[k], sums.differences[k]])
        for first, second in ((found, expected), (found, plain)):
            np.testing.assert_allclose(first, second, rtol=0, atol=tolerance * np.abs(expected).max())
    return sums


@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: f"{kernel.name}{kernel.dim}")
def test_every_kernel_compiles_and_is_solved(kernel):
    assert not assert_solved(kernel, cs.Tanh(), scattered([5, 97, 0, 1, 33, 0], kernel.dim)).notes


@pytest.mark.parametrize("sigma", SIGMAS, ids=lambda sigma: sigma.name)
def test_every_sigma_compiles_and_is_solved(sigma):
    assert not assert_solved(HEAT, sigma, scattered([150, 40], 1)).notes


@pytest.mark.parametrize("power", [1.0, 0.6, 1.75])
@pytest.mark.parametrize("kernel", KERNELS, ids=lambda kernel: f"{kernel.name}{kernel.dim}")
def test_rows_give_powers_of_the_kernel(kernel, power):
    atoms, out = scattered([60], kernel.dim, width=1.0), np.empty(45)
    function, parameters = kernel.compiled_row()
    function(parameters, atoms.t[40], atoms.x[40], atoms.t, atoms.x.T.copy(), 5, 50, power, out)
    expected = kernel(atoms.t[40], atoms.x[40], atoms.t[5:50], atoms.x[5:50])
    assert expected.any()
    np.testing.assert_allclose(out, expected if power == 1 else np.abs(expected) ** power, rtol=1e-12, atol=1e-300)


def test_rows_longer_than_a_chunk():
    assert_solved(HEAT, cs.Tanh(), scattered([1300], 1, levels=2))


@pytest.mark.parametrize(
    ("kernel", "width"), [(cs.WaveKernel(1), 20), (cs.WaveKernel(2, speed=1.5), 9), (cs.HeatKernel(3, 1e-3), 9)]
)
def test_domains_much_wider_than_the_reach(kernel, width):
    assert_solved(kernel, cs.Tanh(), scattered([600], kernel.dim, width=width, size=0.3))


def test_tied_atoms_do_not_see_each_other_or_a_point_at_their_time():
    atoms = CoupledAtoms([0, 3], [0.5, 0.5, 1.0], np.zeros((3, 1)), [[2.0], [3.0], [7.0]], np.ones(3))
    sums = solve_levels(HEAT, cs.Linear(), atoms, [0.5, 1.0], np.zeros((2, 1)))
    np.testing.assert_allclose(sums.reference[0], [0.0, 5 / math.sqrt(2 * math.pi)], rtol=1e-14)


@pytest.mark.parametrize("sigma", SIGMAS, ids=lambda sigma: sigma.name)
@pytest.mark.parametrize("n", [60, 120])
def test_lattice_nodes_with_sizes_that_differ_by_level(sigma, n):
    rng = np.random.default_rng(1)
    t = np.repeat(np.arange(12) / 12, n // 12)
    atoms = coupled(t, rng.uniform(-1, 1, (n, 1)), rng, own=rng.choice([0, 1.5], n), delay=rng.choice([0, 0.06], n))
    assert_solved(HEAT, sigma, replace(atoms, z=0.2 * rng.normal(size=(n, 4)) * (rng.random((n, 4)) < 0.6)))


@pytest.mark.parametrize("sigma", SIGMAS[:3], ids=lambda sigma: sigma.name)
@pytest.mark.parametrize("sizes", [[30, 40], [30, 100]], ids=str)
def test_links_replace_kernel_values(sigma, sizes):
    atoms = scattered(sizes, 1)
    t = atoms.t.copy()
    t[51] = t[50]
    links = Links(
        target=[20, -1, 51, 69, -4, -2], source=[3, 20, 50, 50, 51, 69], value=[5.0, 7.0, 9.0, -2.0, 4.0, 3.0]
    )
    assert_solved(HEAT, sigma, replace(atoms, t=t, z=atoms.z + 0.05, links=links))


@pytest.mark.parametrize("kernel", [cs.WaveKernel(1), HEAT, KERNELS[7]], ids=lambda kernel: kernel.name)
def test_a_path_does_not_depend_on_its_batch(kernel):
    sizes = [300, 96, 96, 500, *np.random.default_rng(0).integers(0, 30, 60)]
    atoms = scattered(sizes, kernel.dim, width=2.0 if kernel.own_space else 12.0)
    together = solve_levels(kernel, cs.Tanh(), atoms, *points(kernel.dim))
    for k in range(atoms.paths):
        alone = solve_levels(kernel, cs.Tanh(), atoms.path(k), *points(kernel.dim))
        np.testing.assert_array_equal(together.differences[k], alone.differences[0])


def exact_difference(sigma, path):
    """Y_ref(1, 0) − Y_1(1, 0) by subtraction, with 120 digits."""
    with mpmath.workdps(120):
        t, x = ([mpmath.mpf(v) for v in (*values, last)] for values, last in ((path.t, 1), (path.x[:, 0], 0)))
        rows = [
            [mpmath.npdf(x[i], x[j], mpmath.sqrt(2 * (t[i] - t[j]))) for j in range(i)] for i in range(len(path.t) + 1)
        ]
        values = []
        for z in path.z.T:
            weights = []
            for size, free, row in zip(z, path.free, rows, strict=False):
                weights.append(size * sigma(free + mpmath.fdot(row, weights)))
            values.append(mpmath.fdot(rows[-1], weights))
        return float(values[0] - values[1])


@pytest.mark.parametrize(
    ("sigma", "exact", "honest_below"),
    [
        (cs.Tanh(), mpmath.tanh, 1e-11),
        (cs.Linear(), lambda y: y, 1e-11),
        (SIGMAS[3], lambda y: mpmath.sin(y) + 1, 1e-11),
        (CustomSigma(lambda y: math.sin(y) + 1), lambda y: mpmath.sin(y) + 1, 1e-7),
    ],
    ids=["tanh", "linear", "text", "function"],
)
@pytest.mark.parametrize("free", [0.5, 100.0])
def test_tiny_differences_keep_their_digits_and_say_so(sigma, exact, honest_below, free):
    atoms = scattered([24], 1)
    large = np.abs(atoms.z[:, 0]) * (np.arange(24) % 2)
    atoms = replace(atoms, z=np.column_stack([np.where(large > 0, large, 1e-20), large]), free=np.full(24, free))
    sums, expected = solve_levels(HEAT, sigma, atoms, [1.0], [[0.0]]), exact_difference(exact, atoms)
    assert abs(sums.differences.item() - expected) <= sums.uncertainty.item() < honest_below * abs(expected)


def test_uncertainty_shows_cancellation():
    atoms = CoupledAtoms([0, 2], [0.5, 0.5], [[-1.0], [1.0]], [[1.0, 0.0], [-1.0 + 1e-15, 0.0]])
    sums = solve_levels(HEAT, cs.Constant(), atoms, [1.0], [[0.0]])
    assert sums.uncertainty.item() > abs(sums.differences.item())


def test_uncertainty_shows_a_level_lost_beside_a_huge_reference():
    links = Links([1], [0], [1e45])
    atoms = CoupledAtoms([0, 2], [0.5, 0.5], np.zeros((2, 1)), [[1.0, 0.0], [1.0, 1.0]], np.ones(2), links=links)
    sums = solve_levels(HEAT, cs.Tanh(), atoms, [1.0], [[0.0]])
    # The reference has the weights tanh 1 and 1, the level only tanh 1.
    assert abs(sums.differences.item() - 1 / math.sqrt(2 * math.pi)) <= sums.uncertainty.item()


@pytest.mark.parametrize("n", [50, 100])
def test_overflow_raises_nothing_and_spares_earlier_points(n):
    atoms = scattered([n], 1, size=1e40)
    sums = solve_levels(HEAT, cs.Linear(), atoms, [atoms.t[2], 1.0], np.zeros((2, 1)))
    assert np.isfinite(sums.reference[0]).tolist() == [True, False]


class Table:
    """numba cannot compile a method of a plain object, and `math` keeps the kernel from becoming a formula."""

    def sigma(self, y):
        return 1 / (1 + y * y)

    def kernel(self, t, x, s, y):
        return math.exp(-abs(x - y))


@pytest.mark.parametrize(
    ("kernel", "sigma", "named"),
    [(HEAT, CustomSigma(Table().sigma), "σ"), (cs.CustomKernel(Table().kernel, 1), cs.Tanh(), "kernel")],
)
def test_what_does_not_compile_runs_in_numpy_with_a_notice(kernel, sigma, named):
    (note,) = assert_solved(kernel, sigma, scattered([25, 0, 10], 1), tolerance=1e-9).notes
    assert named in note


SLOPE = 1.0


def test_a_changed_global_is_not_served_from_old_compiled_code(monkeypatch):
    sigma, atoms = CustomSigma(lambda y: SLOPE * y), scattered([20], 1)
    for slope in (1.0, 0.25):
        monkeypatch.setitem(globals(), "SLOPE", slope)
        found, expected = (solve_levels(HEAT, each, atoms, *points(1)) for each in (sigma, cs.Linear(slope)))
        assert not found.notes
        np.testing.assert_allclose(found.reference, expected.reference, rtol=1e-12)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"t": np.linspace(1, 0, 6)}, "sorted"),
        ({"start": [0, 7]}, "start"),
        ({"free": np.ones(5)}, "shape"),
        ({"x": np.full((6, 1), np.nan)}, "finite"),
        ({"delay": -np.ones(6)}, "negative"),
        ({"links": Links([4], [1], [1.0])}, "within its path"),
        ({"links": Links([-1], [6], [1.0])}, "source"),
    ],
)
def test_malformed_batches_never_reach_compiled_code(change, message):
    with pytest.raises(ValueError, match=message):
        replace(scattered([3, 3], 1), **change)
