"""A finite element study against the loop over paths and steps that one would write with scikit-fem."""

from collections.abc import Iterator
from functools import partial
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

HORIZON, EPS = 0.25, 0.01


class PlainElements:
    """The matrices are assembled and factorised once. Each path finds the elements of all its jumps in one call."""

    def __init__(self, box: Box, cells: int, dt: float, theta: float = 1.0) -> None:
        axis = np.linspace(box.low, box.low + box.width, cells + 1)
        mesh = skfem.MeshLine(axis) if box.dim == 1 else skfem.MeshTri.init_tensor(axis, axis)
        self.basis, self.dt, self.nodes = skfem.Basis(mesh, mesh.elem()), dt, mesh.p.T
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

    def solve(self, terms: Any, atoms: cs.Atoms, t: Floats, x: Floats) -> Floats:
        """`terms` has the functions y0 and sigma, the number drift, and the functions u0 and reaction or None."""
        hats, wanted = self.hats(np.vstack([atoms.x, x])), np.rint(t / self.dt).astype(int)
        jumps: dict[int, list[int]] = {}
        for k, step in enumerate((atoms.t / self.dt).astype(int).tolist()):
            jumps.setdefault(step, []).append(k)
        history = [u := self.projected(terms.u0) if terms.u0 else np.zeros(hats.shape[1])]
        for step in range(wanted.max()):
            load = self.explicit @ u
            for k in jumps.get(step, ()):
                load += hats[k] * (atoms.z[k] * terms.sigma(hats[k] @ u + terms.y0(step * self.dt, atoms.x[k, None])))
            if terms.reaction:
                y = self.spread @ u + terms.y0(step * self.dt, self.nodes)
                load += self.dt * (self.of_values @ (terms.reaction(y) + terms.drift * terms.sigma(y)))
            history.append(u := self.factors.solve(load))
        return np.array([row @ history[n] for row, n in zip(hats[len(atoms) :], wanted, strict=True)]) + terms.y0(t, x)


def _study(equation: cs.Equation, cells: list[int], samples: int) -> cs.Study:
    levels = cs.Levels(cells=cells, eps=EPS)
    return cs.Study(equation, method=cs.FiniteElement(), levels=levels, p=1, samples=samples, estimator="plain")


def against_loop(dim: int, cells: list[int], sigma: cs.Sigma, samples: int, looped: int, quick: bool) -> Row:
    """Only the study also draws the jumps, assembles, and computes the exact solution and the intervals."""
    equation = cs.Equation(cs.HeatKernel(dim, boundary="dirichlet"), cs.Gamma(c=20), sigma, horizon=HORIZON)
    plain = [PlainElements(Box("dirichlet", dim), count, count**-2.0) for count in cells]
    paths = [cs.sample(equation, cs.Truncation(), cs.Level(eps=EPS), path=path) for path in range(looped)]
    terms = SimpleNamespace(u0=None, y0=lambda t, x: 1.0, sigma=sigma, reaction=None)

    def loop() -> Floats:
        point = np.array([HORIZON]), np.full((1, dim), 0.5)
        return np.array([[level.solve(terms, atoms, *point) for level in plain] for atoms in paths])

    design = _study(equation, cells, samples).checked
    found, columns = PathSimulator(design)(0, looped), [*map(design.sequence.columns.index, design.sequence.levels)]
    gap = np.abs(found["reference"][:, None] - found["difference"][:, np.array(columns) - 1] - loop()).max()
    if not gap < 1e-9:
        raise AssertionError(f"The study and the loop differ by {gap:.3g}.")
    run = partial(lambda count: _study(equation, cells, count).run(workers=1).rates, samples)
    own, theirs = side_by_side(run, loop, quick=quick, least_rounds=2)
    theirs *= samples / looped
    work = f"Finite elements on {cells[0]} to {cells[-1]} cells in d = {dim}, σ {sigma.name}, {samples:,} paths"
    detail = f"{against(own, theirs)}, scaled up from {looped} paths, which agree to {gap:.0e}"
    return Row(f"{work}: the whole study's speed over a scikit-fem loop", theirs / own, detail, at_least=10)


def elements(quick: bool) -> Iterator[Row]:
    samples, looped = (100, 2) if quick else (2000, 40)
    for dim, cells in ((1, [8, 16, 32, 64]), (2, [4, 8, 16, 32])):
        for sigma in (cs.Tanh(), cs.Constant()):
            yield against_loop(dim, cells[:-1] if quick else cells, sigma, samples, looped, quick)
