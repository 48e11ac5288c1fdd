"""The solvers alone: heat kernel, σ = tanh, Y0 = 1, and atoms spread evenly over [0, 1] × a ball."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

import convstudy as cs
from benchmarks import baselines
from benchmarks.timing import Row, against, peak_bytes, side_by_side
from convstudy.numerics.arrays import Floats
from convstudy.solver.choice import choose
from convstudy.solver.coupled import solve_levels, weigh
from convstudy.solver.problem import CoupledAtoms, Sums

RADIUS = {1: 2.0, 2: 1.5, 3: 1.5}


def make_path(n: int, dim: int = 1, levels: int = 1) -> CoupledAtoms:
    """Signed jumps, with each level holding half of the next one's atoms."""
    rng = np.random.default_rng(0)
    direction = rng.normal(size=(n, dim))
    x = direction / np.linalg.norm(direction, axis=1, keepdims=True) * RADIUS[dim] * rng.random((n, 1)) ** (1 / dim)
    z = 2 * rng.normal(size=(n, 1)) / math.sqrt(n) * (rng.random((n, 1)) < 0.5 ** np.arange(levels))
    return CoupledAtoms(np.array([0, n]), np.sort(rng.random(n)), x, z, np.ones(n))


def run(path: CoupledAtoms, method: str = "direct") -> Sums:
    dim = path.x.shape[1]
    return solve_levels(cs.HeatKernel(dim), cs.Tanh(), path, [1.0], np.zeros((1, dim)), method)


def _level(path: CoupledAtoms, level: int) -> tuple[Floats, Floats, Floats]:
    held = path.z[:, level] != 0
    return path.t[held], path.x[held, 0], path.z[held, level]


def _compile() -> None:
    for method in ("direct", "fast"):
        run(make_path(100, levels=2), method)


def direct(quick: bool) -> Iterator[Row]:
    n = 200 if quick else 5000
    path = make_path(n)
    atoms, c_loop = _level(path, 0), baselines.c_loop()
    others = [baselines.scalar_loop] + ([c_loop] if c_loop else [])
    for other in others:
        np.testing.assert_allclose(other(*atoms), 1 + run(path).reference[0, 0], rtol=1e-9)
    ours, scalar, *c = side_by_side(partial(run, path), *(partial(other, *atoms) for other in others), quick=quick)
    work = f"Direct solver, {n:,} atoms"
    if c:
        yield Row(f"{work}: time over the C loop's", ours / c[0], against(ours, c[0]), at_most=1.2)
    else:
        yield Row(f"{work}: time over the C loop's", math.nan, "needs gcc and libmvec", at_most=1.2)
    yield Row(f"{work}: speed over the scalar numba loop's", scalar / ours, against(ours, scalar), at_least=4)


def levels(quick: bool) -> Iterator[Row]:
    n = 100 if quick else 1000
    path = make_path(n, levels=6)
    each = [_level(path, level) for level in range(6)]

    def one_by_one() -> Floats:
        return np.array([baselines.numpy_rows(*atoms) for atoms in each])

    values = one_by_one()
    np.testing.assert_allclose(values[0] - values[1:], run(path).differences[0, :, 0], atol=1e-10)
    ours, plain = side_by_side(partial(run, path), one_by_one, quick=quick)
    yield Row(f"Six levels, {n:,} atoms: speed over NumPy row by row", plain / ours, against(ours, plain), at_least=15)
    n *= 5
    six, one = side_by_side(partial(run, make_path(n, levels=6)), partial(run, make_path(n)), quick=quick)
    yield Row(f"Six levels, {n:,} atoms: time over the finest alone", six / one, against(six, one), at_most=1.3)


def fast(quick: bool) -> Iterator[Row]:
    _compile()
    n = 4000 if quick else 100_000
    for dim, columns, target in ((1, 1, 60), (1, 6, 60), (2, 1, 15), (2, 6, 15), (3, 1, 3), (3, 6, None)):
        work = f"Heat, {n:,} atoms, d = {dim}, {'one level' if columns == 1 else f'{columns} levels'}"
        yield from fast_against_direct(work, cs.HeatKernel(dim), make_path(n, dim, columns), target, quick)


def fast_against_direct(
    work: str, kernel: cs.Kernel, path: CoupledAtoms, target: float | None, quick: bool, turns: int = 3
) -> Iterator[Row]:
    weights = {}

    def solve(method: str) -> None:
        weighted = weigh(kernel, cs.Tanh(), path, method)
        weighted.at([1.0], kernel.central_place[None])
        weights[method] = weighted.weights[: path.levels]

    times = [
        [side_by_side(partial(solve, method), quick=quick)[0] for method in ("direct", "fast")]
        for _ in range(1 if quick else turns)
    ]
    slow, ours = np.min(times, axis=0)
    gap = np.abs(weights["fast"] - weights["direct"]).max(axis=1) / np.abs(weights["direct"]).max(axis=1)
    yield Row(
        f"{work}: the fast solver's speed over the direct one's", slow / ours, against(ours, slow), at_least=target
    )
    yield Row(f"{work}: largest gap", gap.max(), "over all atoms, relative to the largest", at_most=1e-9, unit="")


def million(quick: bool) -> Iterator[Row]:
    _compile()
    n = 10_000 if quick else 1_000_000
    large, small = side_by_side(*(partial(run, make_path(size), "fast") for size in (n, n // 10)), quick=quick)
    work = f"Heat, {n:,} atoms, d = 1"
    yield Row(f"{work}: time over a tenth of them", large / small, against(large, small), at_most=16)
    peak = peak_bytes(f"from benchmarks.solvers import make_path, run; run(make_path({n}, levels=6), 'fast')")
    yield Row(f"{work}: peak memory", peak / 1e9, "six levels, the whole process", at_most=1, unit=" GB")


def auto(quick: bool) -> Iterator[Row]:
    _compile()
    sizes = (300,) if quick else (500, 1000, 1400, 2000, 2800, 4000, 5600, 8000, 11_000, 16_000, 32_000)
    for dim in (1, 2, 3):
        losses = {}
        for n in sizes:
            for columns in (1, 8):
                path = make_path(n, dim, columns)
                times = side_by_side(partial(run, path), partial(run, path, "fast"), quick=quick)
                chosen = choose("auto", cs.HeatKernel(dim), cs.Tanh(), n, columns, 1.0, 2 * RADIUS[dim])
                losses[f"{n:,} atoms, levels: {columns}, {chosen}"] = times[chosen == "fast"] / min(times)
        worst = max(losses, key=losses.__getitem__)
        yield Row(
            f"`solver=auto`, d = {dim}: time over the better one's", losses[worst], f"worst: {worst}", at_most=1.2
        )


def finite_differences(quick: bool) -> Iterator[Row]:
    """The recursion is exact, so py-pde's mesh is halved until it is as accurate as a study would need."""
    from benchmarks import differences

    accuracy = 1e-1 if quick else 1e-4
    atoms, mesh = differences.given_atoms(), 1 / 8
    exact = differences.by_recursion(atoms)
    while np.abs((stepper := differences.by_differences(mesh))(atoms) - exact).max() > accuracy * exact.max():
        mesh /= 2
        if mesh < 2**-10:
            raise AssertionError("The finite differences do not approach the recursion.")
    ours, theirs = side_by_side(partial(differences.by_recursion, atoms), partial(stepper, atoms), quick=quick)
    work = f"{len(atoms)} atoms, σ = y: speed over py-pde's at a relative error of {accuracy:g}"
    yield Row(work, theirs / ours, f"{against(ours, theirs)}; mesh 1/{1 / mesh:.0f}")
