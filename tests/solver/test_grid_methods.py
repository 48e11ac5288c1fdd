"""The built-in grid methods against textbook loops with dense matrices, path by path, and the grid itself."""

from types import SimpleNamespace

import numpy as np
import pytest

import convstudy as cs
from benchmarks.grids.plain import Box, Differences, Galerkin
from convstudy.paths.simulator import PathSimulator
from convstudy.sampling.poisson import draw_field

BOUNDARIES = ["periodic", "dirichlet", "neumann"]


def levels_of(study):
    """Y at each level, for each path and point."""
    paths, sequence = PathSimulator(study.checked)(0, study.samples), study.checked.sequence
    return (
        paths["reference"][:, None] - paths["difference"][:, [sequence.columns.index(it) - 1 for it in sequence.levels]]
    )


def random_setting(seed, boundary, dim, continuous):
    random = np.random.default_rng([seed, BOUNDARIES.index(boundary), dim, continuous])
    box = Box(boundary, dim, random.uniform(-2, 1), *random.uniform(0.5, 2, 2), random.choice([0, 0.7]))
    flows, drift, slope = random.random() < 0.5, *continuous * random.uniform(-1, 1, 2)

    def shape(t, x):
        return 1 + t + np.cos(2 * np.pi * (x - box.low) / box.width).sum(axis=1) / 3

    def start(x):
        return shape(0, x) * np.sin(np.pi * (x - box.low) / box.width).prod(axis=1) ** (boundary == "dirichlet")

    terms = SimpleNamespace(
        u0=lambda x: flows * start(x),
        y0=lambda t, x: (not flows) * shape(t, x),
        sigma=lambda y: np.sin(y) + 0.3 * y,
        reaction=lambda y: slope * np.cos(y),
        drift=drift,
    )
    cosines = [f"cos(2*pi*(x{k + 1}-({box.low}))/{box.width})" for k in range(dim)]
    sines = "".join(f"*sin(pi*(x{k + 1}-({box.low}))/{box.width})" for k in range(dim) if boundary == "dirichlet")
    y0 = f"({'+'.join(cosines)})/3+1"
    equation = cs.Equation(
        cs.HeatKernel(dim, box.diffusivity, box.damping, boundary=boundary, extent=(box.low, box.low + box.width)),
        cs.CompoundPoisson(random.choice([30, 600]) / box.width**dim, "normal", 0.01, 0.03),
        "sin(y)+0.3*y",
        horizon=0.2,
        drift=drift,
        reaction=f"{slope}*cos(y)" if continuous else None,
        **{"initial": f"({y0}){sines}"} if flows else {"free_term": f"{y0}+t"},
    )
    return box, terms, equation, box.low + box.width * np.vstack([random.random((3, dim)), np.ones(dim)])


@pytest.mark.parametrize("theta", [1.0, 0.6, None])
@pytest.mark.parametrize("continuous", [False, True])
@pytest.mark.parametrize("dim", [1, 2])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_each_path_is_that_of_the_textbook_loop(boundary, dim, continuous, theta):
    box, terms, equation, x = random_setting(int(10 * (theta or 0)), boundary, dim, continuous)
    times, grids = [0.2, 0.0, 0.1], [(5, 4), (10, 20)]
    study = cs.Study(
        equation,
        method=cs.Spectral() if theta is None else cs.FiniteDifference(theta),
        levels=cs.Levels(eps=0.005, cells=[5, 10], steps=[4, 20]),
        **{"observe_t": times, "observe_x": x, "samples": 3, "p": 1, "estimator": "plain"},
    )
    found, jumps_only = levels_of(study), cs.Equation(equation.kernel, equation.noise, horizon=0.2)
    for path in range(3):
        atoms = cs.sample(jumps_only, cs.Truncation(), cs.Level(eps=0.005), path=path)
        for level, (cells, steps) in enumerate(grids):
            plain = Galerkin(box, cells, 0.2 / steps) if theta is None else Differences(box, cells, 0.2 / steps, theta)
            expected = plain.solve(terms, atoms, np.repeat(times, len(x)), np.tile(x, (3, 1)))
            assert found[path, level] == pytest.approx(expected, rel=1e-8, abs=1e-8)


@pytest.mark.parametrize("method", [cs.FiniteDifference(0.5), cs.Spectral()])
@pytest.mark.parametrize("keys", [{}, {"gaussian": 0.1, "reaction": "-y"}])
def test_a_path_is_the_same_in_any_batch(method, keys):
    equation = cs.Equation(cs.HeatKernel(boundary="neumann"), cs.Gamma(c=8), horizon=0.1, **keys)
    few, many = (
        levels_of(cs.Study(equation, method=method, levels=cs.Levels(cells=[4, 8]), samples=n)) for n in (3, 41)
    )
    assert np.array_equal(few, many[:3])


@pytest.mark.parametrize("keys", [{}, {"drift": 0.3}])
@pytest.mark.parametrize("duration", [None, 0.05])
def test_a_random_y0_is_felt_as_a_given_one_is(duration, keys):
    parts = cs.HeatKernel(boundary="dirichlet"), cs.Gamma(c=20)
    random = cs.Equation(*parts, horizon=0.1, free_field=cs.GaussianField(1, 0.3, duration, 8), **keys)
    field = draw_field(random, 0, 0)
    given = cs.Equation(*parts, horizon=0.1, free_term=lambda t, x: 1 + field(t, np.transpose(x)), **keys)
    own = {"method": "finite_difference", "levels": cs.Levels(cells=[6, 12]), "observe_x": 0.4, "estimator": "plain"}
    assert levels_of(cs.Study(random, samples=1, **own)) == pytest.approx(levels_of(cs.Study(given, samples=1, **own)))


@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_white_noise_gives_each_method_the_variance_of_its_own_response(boundary):
    """E U² is Σ over the steps of ∫K², and the drift moves the mean."""
    silent = cs.CompoundPoisson(rate=1e-9)
    equation = cs.Equation(cs.HeatKernel(boundary=boundary), silent, 2.0, 0.0, horizon=0.125, gaussian=0.3)
    y = (np.arange(2048)[:, None] + 0.5) / 2048
    for method, plain in ((cs.FiniteDifference(), Differences), (cs.Spectral(), Galerkin)):
        study = cs.Study(
            equation,
            method=method,
            levels=cs.Levels(cells=[4, 8]),
            observe_x=0.25,
            p=2,
            samples=4000,
            estimator="plain",
        )
        for found, cells in zip(levels_of(study)[..., 0].T, (4, 8), strict=True):
            grid, steps = plain(Box(boundary), cells, cells**-2.0), range(1, cells**2 // 8 + 1)
            squares = sum((grid.response(np.full(len(y), n), 0 * y + 0.25, y) ** 2).mean() for n in steps)
            assert (found**2).mean() == pytest.approx(4 * 0.3 * grid.dt * squares, rel=4.5 * (2 / 4000) ** 0.5)


@pytest.mark.parametrize("cell_centres", [False, True])
@pytest.mark.parametrize("boundary", BOUNDARIES)
def test_increments_keep_the_mass_of_the_jumps_and_the_drift(boundary, cell_centres):
    equation = cs.Equation(cs.HeatKernel(2, boundary=boundary, extent=(-1, 2)), cs.Gamma(), horizon=2, drift=0.5)
    random, grid = np.random.default_rng(0), cs.Grid(equation, cs.Level(cells=6, steps=5), cell_centres)
    atoms = cs.Atoms(2 * random.random(200), 3 * random.random((200, 2)) - 1, random.normal(size=200))
    widths = np.full(grid.shape[0], 0.5)
    widths[[0, -1]] /= 1 + (grid.shape[0] == 7)
    by_step = (grid.increments(atoms) * np.outer(widths, widths)).sum(axis=(1, 2))
    assert by_step == pytest.approx(np.histogram(atoms.t, 5, (0, 2), weights=atoms.z)[0] + 0.5 * 0.4 * 9)
    history = np.broadcast_to(grid.nodes @ [1, 10], (6, len(grid.nodes)))
    expected = [-0.25 + 12.5, -0.75 + 12.5] if cell_centres else [0 + 10, -1 + 15]
    assert grid.read(history, [0, 2], [[-0.1, 1.1], [-0.9, 1.4]]) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda grid: cs.Grid(grid.equation, cs.Level(cells=4)), "needs a level with steps"),
        (lambda grid: cs.Grid(grid.level, grid.equation), "takes an Equation and a Level"),
        (lambda grid: grid.increments(cs.Atoms([0.5], [1.5], [1])), "must lie in the grid's box"),
        (lambda grid: grid.increments(cs.Atoms([1.5], [0.5], [1])), "between 0 and horizon"),
        (lambda grid: grid.increments(cs.Atoms([0.5], [[0.5, 0.5]], [1])), "dim=1"),
        (lambda grid: grid.read(np.zeros((2, 4)), 1, 0.5), r"shape \(3, 4\)"),
        (lambda grid: grid.read(np.zeros((3, 4)), 0.7, 0.5), "ends of its 2 steps"),
    ],
)
def test_a_grid_refuses_what_it_would_get_wrong(use, message):
    with pytest.raises(cs.InputError, match=message):
        use(cs.Grid(cs.Equation(cs.HeatKernel(boundary="periodic"), cs.Gamma()), cs.Level(cells=4, steps=2)))
