"""The other kernels' solvers: σ = tanh, Y0 = 1, and atoms spread evenly over [0, 1] × [−2, 2]^d or the kernel's box."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

import convstudy as cs
from benchmarks.solvers import fast_against_direct, make_path
from benchmarks.timing import Row, against, side_by_side
from convstudy.solver.choice import choose
from convstudy.solver.coupled import solve_levels
from convstudy.solver.problem import CoupledAtoms

# With the speed over the direct solver's that each should reach.
KERNELS: dict[str, tuple[cs.Kernel, float | None]] = {
    "Wave": (cs.WaveKernel(), 40),
    "Ambit": (cs.AmbitKernel(), 40),
    "Fractional": (cs.FractionalKernel(), 30),
    "Heat on a Dirichlet interval": (cs.HeatKernel(1, boundary="dirichlet"), 60),
    "Heat on a circle": (cs.HeatKernel(1, boundary="periodic"), 60),
    "Heat on a Neumann square": (cs.HeatKernel(2, boundary="neumann"), 15),
    "Heat in a Dirichlet cube": (cs.HeatKernel(3, boundary="dirichlet"), None),
}
TYPED_HEAT = "exp(-r^2/(4*lag))/sqrt(4*pi*lag)"


def path_for(kernel: cs.Kernel, n: int, levels: int = 1) -> CoupledAtoms:
    low, high = kernel.extent if kernel.is_heat_in_a_box else (-2, 2)
    return replace(make_path(n, levels=levels), x=np.random.default_rng(1).uniform(low, high, (n, kernel.dim)))


def run(kernel: cs.Kernel, path: CoupledAtoms, method: str = "direct", sigma: cs.Sigma | None = None) -> None:
    solve_levels(kernel, sigma or cs.Tanh(), path, [1.0], kernel.central_place[None], method)


def _compile(kernel: cs.Kernel) -> None:
    for method in ("direct", "fast"):
        run(kernel, path_for(kernel, 100, 2), method)


def fast(quick: bool) -> Iterator[Row]:
    n = 2000 if quick else 100_000
    for name, (kernel, target) in KERNELS.items():
        _compile(kernel)
        turns = 1 if kernel.is_heat_in_a_box else 3  # the direct solver takes a minute there
        yield from fast_against_direct(f"{name}, {n:,} atoms", kernel, path_for(kernel, n), target, quick, turns)
        works = (partial(run, kernel, path_for(kernel, size), "fast") for size in (10 * n, n))
        large, small = side_by_side(*works, quick=quick, least_rounds=3)
        work = f"{name}, {10 * n:,} atoms: time over a tenth of them"
        yield Row(work, large / small, against(large, small), at_most=15 if target else None)


def auto(quick: bool) -> Iterator[Row]:
    sizes = (300,) if quick else (200, 400, 700, 1000, 1400, 2000, 2800, 4000, 8000, 16_000)
    for name, (kernel, _) in KERNELS.items():
        _compile(kernel)
        losses = {}
        for n, columns in ((n, columns) for n in sizes for columns in (1, 6)):
            path = path_for(kernel, n, columns)
            works = partial(run, kernel, path), partial(run, kernel, path, "fast")
            times = side_by_side(*works, quick=quick, budget=0.5)
            chosen = choose("auto", kernel, cs.Tanh(), n, columns, 1.0, 4.0)
            losses[f"{n:,} atoms, levels: {columns}, {chosen}"] = times[chosen == "fast"] / min(times)
        worst = max(losses, key=losses.__getitem__)
        yield Row(f"{name}, `solver=auto`: time over the better one's", losses[worst], f"worst: {worst}")


def typed(quick: bool) -> Iterator[Row]:
    n = 200 if quick else 5000
    path, kernel = make_path(n), cs.CustomKernel(TYPED_HEAT)
    sigma = cs.Equation(kernel, cs.Gamma(), sigma="tanh(y)").sigma
    works = [partial(run, kernel, path), partial(run, kernel, path, sigma=sigma), partial(run, cs.HeatKernel(), path)]
    for work in works:
        work()
    ours, both, built_in = side_by_side(*works, quick=quick)
    name = f"The heat kernel typed as a formula, {n:,} atoms: time over the built-in one's"
    yield Row(name, ours / built_in, against(ours, built_in), at_most=2)
    yield Row("The same with σ typed too", both / built_in, against(both, built_in), at_most=2)
