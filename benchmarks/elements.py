"""A finite element study against the loop over paths and steps that one would write with scikit-fem."""

from collections.abc import Iterator
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import skfem
from scipy import sparse
from scipy.sparse.linalg import splu
from skfem.models.poisson import laplace, mass

import convstudy as cs
from benchmarks.grids.plain import Box
from benchmarks.timing import Row, against, side_by_side
from convstudy.numerics.arrays import Floats
from convstudy.paths.simulator import PathSimulator

HORIZON, EPS, LENGTH = 0.25, 0.01, 0.1


class PlainElements:
    """The matrices are assembled and factorised once. Each path finds the elements of all its jumps in one call."""

    def __init__(self, box: Box, cells: int, dt: float, theta: float = 1.0, degree: int = 2) -> None:
        axis = np.linspace(box.low, box.low + box.width, cells + 1)
        mesh = skfem.MeshLine(axis) if box.dim == 1 else skfem.MeshTri.init_tensor(axis, axis)
        self.basis, self.dt, self.nodes = skfem.Basis(mesh, mesh.elem(), intorder=degree), dt, mesh.p.T
        self.spread = sparse.identity(self.basis.N, format="csc")  # from the unknowns to all nodes
        if box.boundary == "dirichlet":
            self.spread = self.spread[:, mesh.interior_nodes()]
        if box.boundary == "periodic":
            wrapped = np.rint((self.nodes - box.low) / box.width * cells) % cells
            own = np.unique(wrapped, axis=0, return_inverse=True)[1].ravel()
            self.spread = sparse.csc_matrix((np.ones(len(own)), (np.arange(len(own)), own)))
        m, k = mass.assemble(self.basis), laplace.assemble(self.basis)
        self.of_values = (self.spread.T @ m).tocsr()
        self.mass, k = (self.spread.T @ each @ self.spread for each in (m, box.diffusivity * k + box.damping * m))
        self.explicit = (self.mass - (1 - theta) * dt * k).tocsr()
        self.factors = splu((self.mass + theta * dt * k).tocsc())

    def hats(self, x: Floats) -> Floats:
        return (self.basis.probes(x.T) @ self.spread).toarray() if len(x) else np.zeros((0, self.spread.shape[1]))

    def projected(self, function: Any) -> Floats:
        fine = skfem.Basis(self.basis.mesh, self.basis.elem, intorder=15)
        form = skfem.LinearForm(lambda v, w: v * function(np.reshape(w.x, (len(w.x), -1)).T).reshape(v.shape))
        return splu(self.mass.tocsc()).solve(self.spread.T @ form.assemble(fine))

    @cached_property
    def quadrature(self) -> tuple[Floats, Any, Any]:
        """scikit-fem's points, and the matrices from u to its values there, and from a density there to its load."""
        points = np.reshape(self.basis.global_coordinates(), (self.nodes.shape[1], -1)).T
        reading = (self.basis.probes(points.T) @ self.spread).tocsr()
        return points, reading, (reading.T @ sparse.diags(self.basis.dx.ravel())).tocsr()

    def profile_load(self, terms: Any, t: float, u: Floats, place: Floats) -> Floats:
        """∫ψ_i·σ(Y)·φ(·, place)."""
        points, reading, weights = self.quadrature
        sigma = terms.sigma(reading @ u + terms.y0(t, points)) if terms.sigma else 1.0
        return weights @ (sigma * terms.profile(points, place))

    def solve(self, terms: Any, atoms: cs.Atoms, t: Floats, x: Floats) -> Floats:
        """`terms` has the number drift, the function y0, and u0, sigma, reaction and profile or None."""
        hats, wanted = self.hats(np.vstack([atoms.x, x])), np.rint(t / self.dt).astype(int)
        jumps: dict[int, list[int]] = {}
        for k, step in enumerate((atoms.t / self.dt).astype(int).tolist()):
            jumps.setdefault(step, []).append(k)
        history = [u := self.projected(terms.u0) if terms.u0 else np.zeros(hats.shape[1])]
        for step in range(wanted.max()):
            load, now = self.explicit @ u, step * self.dt
            for k in jumps.get(step, ()):
                if terms.profile:
                    load += atoms.z[k] * self.profile_load(terms, now, u, atoms.x[k])
                else:
                    sigma = terms.sigma(hats[k] @ u + terms.y0(now, atoms.x[k, None])) if terms.sigma else 1.0
                    load += atoms.z[k] * sigma * hats[k]
            if terms.reaction:
                y = self.spread @ u + terms.y0(now, self.nodes)
                density = terms.reaction(y) + terms.drift * terms.sigma(y) if terms.drift else terms.reaction(y)
                load += self.dt * (self.of_values @ density)
            history.append(u := self.factors.solve(load))
        return np.array([row @ history[n] for row, n in zip(hats[len(atoms) :], wanted, strict=True)]) + terms.y0(t, x)


def _profile(points: Floats, place: Floats) -> Floats:
    """The Gaussian profile in the unit box, less its images in the walls."""
    product: Any = (LENGTH * np.sqrt(2 * np.pi)) ** -len(place)
    for axis, x in zip(points.T, place, strict=True):
        bells = [np.exp((axis - centre) ** 2 * (-0.5 / LENGTH**2)) for centre in (x, -x, 2 - x)]
        product = product * (bells[0] - bells[1] - bells[2])
    return product


# The keys of the equation, and the same for the loop.
CASES: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "σ = tanh": ({"sigma": cs.Tanh()}, {"sigma": np.tanh}),
    "σ = 1": ({"sigma": 1.0}, {}),
    "σ = 1 with a correlation": ({"sigma": 1.0, "correlation": cs.GaussianCorrelation(LENGTH)}, {"profile": _profile}),
    "σ = tanh with a correlation": (
        {"sigma": cs.Tanh(), "correlation": cs.GaussianCorrelation(LENGTH)},
        {"sigma": np.tanh, "profile": _profile},
    ),
    "σ = tanh with a reaction": ({"sigma": cs.Tanh(), "reaction": "-y"}, {"sigma": np.tanh, "reaction": np.negative}),
}


def against_loop(dim: int, cells: list[int], case: str, samples: int, looped: int, quick: bool) -> Row:
    """Only the study also draws the jumps, assembles, and computes the intervals and any exact solution."""
    kernel, (keys, own_terms) = cs.HeatKernel(dim, boundary="dirichlet"), CASES[case]
    equation = cs.Equation(kernel, cs.Gamma(c=20), horizon=HORIZON, **keys)
    terms = SimpleNamespace(u0=None, y0=lambda t, x: 1.0, drift=0.0, sigma=None, reaction=None, profile=None)
    vars(terms).update(own_terms)

    # Where the exact solution is unknown, or dearer than the elements, the finest grid is the reference.
    is_exact = not (terms.reaction or equation.multiplies_field)
    study = partial(
        cs.Study,
        equation,
        method=cs.FiniteElement(),
        levels=cs.Levels(cells=cells if is_exact else cells[:-1], eps=EPS),
        **({} if is_exact else {"reference": cs.Level(cells=cells[-1])}),
        **{"p": 1, "samples": samples, "estimator": "plain"},
    )
    design = study().checked
    grids = {k: level for k, level in enumerate(design.sequence.columns) if level.on_grid}
    box, degree = Box("dirichlet", dim), 5 if dim == 1 else 2  # three points in an element
    plain = [PlainElements(box, int(it["cells"]), HORIZON / it["steps"], degree=degree) for it in grids.values()]
    jumps_only = cs.Equation(kernel, equation.noise, horizon=HORIZON)
    paths = [cs.sample(jumps_only, cs.Truncation(), cs.Level(eps=EPS), path=path) for path in range(looped)]

    def loop() -> Floats:
        point = np.array([HORIZON]), np.full((1, dim), 0.5)
        return np.array([[level.solve(terms, atoms, *point) for level in plain] for atoms in paths])

    found = PathSimulator(design)(0, looped)
    errors = np.insert(found["difference"], 0, 0.0, axis=1)[:, list(grids)]
    gaps = np.abs(found["reference"][:, None] - errors - loop())
    # The two integrate a profile by different rules, so they agree only to a share of the method's error.
    if not np.all(gaps < (0.25 * np.abs(errors).max() if terms.profile else 1e-9)):
        raise AssertionError(f"The study and the loop differ by {gaps.max():.3g}.")
    own, theirs = side_by_side(lambda: study().run(workers=1).rates, loop, quick=quick, least_rounds=2)
    theirs *= samples / looped
    work = f"Finite elements on {cells[0]} to {cells[-1]} cells in d = {dim}, {case}, {samples:,} paths"
    detail = f"{against(own, theirs)}, scaled up from {looped} paths, which agree to {gaps.max():.0e}"
    return Row(f"{work}: the whole study's speed over a scikit-fem loop", theirs / own, detail, at_least=10)


# The dimension, the cells, the paths of the study, and those of the loop.
SIZES = [(1, [4, 8, 16], 2000, 100), (1, [32, 64, 128], 1000, 10), (2, [4, 8, 16], 2000, 30), (2, [16, 32, 64], 300, 3)]


def elements(quick: bool) -> Iterator[Row]:
    for size in [(1, [4, 8, 16], 50, 10), (2, [4, 8, 16], 50, 3)] if quick else SIZES:
        for case in CASES:
            yield against_loop(*size[:2], case, *size[2:], quick)
