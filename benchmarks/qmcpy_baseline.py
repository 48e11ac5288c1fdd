"""The peer for `estimate`: QMCPy's multilevel Monte Carlo, with level samplers as a NumPy user would write them.

The noise has the density c·z^(−1−alpha)·e^(−z) on z > 0, Y0 = 1 and T = 1. The levels were chosen by hand.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import qmcpy
from qmcpy.integrand.abstract_integrand import AbstractIntegrand
from scipy import special

import convstudy as cs
from benchmarks.timing import Row, against


@dataclass
class Problem:
    quantity: str
    f: Callable
    heat: bool = False  # else the ordinary SDE
    linear: bool = True  # sigma = y, else 1
    c: float = 0.5
    alpha: float = 0.4  # above 1 the noise is centred
    first_eps: float = 0.03
    ratio: float = 8.0

    def equation(self):
        kernel = cs.HeatKernel() if self.heat else cs.FractionalKernel(0.5)
        sigma = cs.Linear() if self.linear else cs.Constant()
        return cs.Equation(kernel, cs.TemperedStable(self.c, self.alpha), sigma, centered=self.alpha > 1)

    def eps(self, level):
        return self.first_eps * self.ratio ** -float(level)

    def volume(self, level):
        return 5 + 1.2 * level if self.heat else 1.0

    def proposals(self, level):
        return self.volume(level) * self.c * self.eps(level) ** -self.alpha / self.alpha

    def cost(self, level):
        count = self.proposals(level)
        return 1 + count + (count**2 / 8 if self.heat and self.linear else 0)

    def drift(self, level):
        """The dropped jumps' mean, or for centred noise minus that of the others."""
        c, a, eps = self.c, self.alpha, self.eps(level)
        if a < 1:
            return c * special.gamma(1 - a) * special.gammainc(1 - a, eps)
        return -c * (special.gamma(2 - a) * special.gammaincc(2 - a, eps) - eps ** (1 - a) * np.exp(-eps)) / (1 - a)

    def sample(self, rng, level, n):
        """Y at this level and the one before, on the same jumps."""
        path = np.repeat(np.arange(n), rng.poisson(self.proposals(level), n))
        z = self.eps(level) * (1 - rng.random(path.size)) ** (-1 / self.alpha)
        kept = rng.standard_exponential(path.size) > z
        path, z = path[kept], z[kept]
        x = (rng.random(z.size) - 0.5) * self.volume(level) if self.heat else z
        levels, sizes = [level], [z]
        if level:
            inside = 2 * np.abs(x) < self.volume(level - 1) if self.heat else True
            levels, sizes = [level, level - 1], [z, z * (z > self.eps(level - 1)) * inside]
        if not self.linear:
            g = heat_kernel(1 - rng.random(z.size), x)
            return [
                1 + self.drift(each) + np.bincount(path, g * size, n) for each, size in zip(levels, sizes, strict=True)
            ]
        counts = np.bincount(path, minlength=n)
        rank = np.arange(path.size) - np.repeat(np.cumsum(counts) - counts, counts)

        def padded(values):
            table = np.zeros((max(counts.max(), 1), n))
            table[rank, path] = values
            return table

        sums = np.cumsum(rng.standard_exponential((max(counts.max(), 1) + 1, n)), 0)
        t = np.minimum(sums[:-1] / sums[counts, np.arange(n)], 1)
        if self.heat:
            return recursion(t, padded(x), [padded(size) for size in sizes])
        return [jump_to_jump(t, padded(size), self.drift(each)) for each, size in zip(levels, sizes, strict=True)]


def heat_kernel(lag, x):
    lag = np.maximum(lag, 1e-30)
    return np.exp(-x * x / (4 * lag)) / np.sqrt(4 * np.pi * lag)


def recursion(t, x, weights):
    """The paper's recursion across paths. The small jumps are dropped."""
    for j in range(len(t)):
        g = heat_kernel(t[j] - t[:j], x[j] - x[:j])
        for w in weights:
            w[j] *= 1 + np.einsum("ij,ij->j", g, w[:j])
    g = heat_kernel(1 - t, x)
    return [1 + (g * w).sum(0) for w in weights]


def jump_to_jump(t, z, drift):
    """Steps as for any sigma, without the product formula of sigma = y."""
    y = np.ones(t.shape[1])
    for j, h in enumerate(drift * np.diff(t, axis=0, prepend=0, append=1)):
        y = y + h * (y + h / 2 * (y + h / 3 * y))
        if j < len(z):
            y = y + y * z[j]
    return y


class Integrand(AbstractIntegrand):
    def __init__(self, sampler, problem, level=None):
        self.sampler, self.true_measure = sampler, qmcpy.Uniform(sampler)
        self.problem, self.level, self.multilevel = problem, level, level is not None
        self.cost = problem.cost(level or 0)
        shape = (2,) if self.multilevel else ()
        super().__init__(shape, shape, False)

    def g(self, points):
        problem, rng, parts = self.problem, np.random.default_rng(int(points[0, 0] * 2**53)), []
        is_quadratic = problem.heat and problem.linear
        batch = max(32, int(3e4 / problem.proposals(self.level) if is_quadratic else 2e5 / self.cost))
        for start in range(0, len(points), batch):
            fine, *coarse = map(problem.f, problem.sample(rng, self.level, min(batch, len(points) - start)))
            parts.append(np.array([coarse[0] if coarse else 0 * fine, fine], float))
        return np.concatenate(parts, 1)

    def _spawn(self, level, sampler):
        return Integrand(sampler, self.problem, level)


def by_qmcpy(problem, tolerance, seed):
    first = 256 if problem.heat and problem.linear else 5000
    with warnings.catch_warnings(action="ignore"):
        integrand = Integrand(qmcpy.IIDStdUniform(1, seed=seed), problem)
        return float(qmcpy.CubMLMC(integrand, abs_tol=tolerance, alpha=0.05, n_init=first).integrate()[0])


def by_convstudy(problem, tolerance, seed):
    return cs.estimate(problem.equation(), problem.quantity, tolerance=tolerance, seed=seed, workers=1).values.value[0]


def timed(method, problem, tolerance):
    """The median processor time of three seeds after a warm-up, and the mean value."""
    method(problem, 0.2, 0)
    seconds, values = [], []
    for seed in (1, 2, 3):
        start = time.process_time()
        values.append(method(problem, tolerance, seed))
        seconds.append(time.process_time() - start)
    return float(np.median(seconds)), float(np.mean(values))


# Each with its tolerance and its exact value.
PROBLEMS = [
    (Problem("y", lambda y: y), 5e-3, 2.105591),
    (Problem("y>3", lambda y: y > 3), 1e-3, 0.135400),
    (Problem("cos(y)", np.cos, heat=True, linear=False, first_eps=0.1), 2e-3, -0.141068),
    (Problem("y", lambda y: y, heat=True, first_eps=0.1, ratio=6), 2e-2, 2.105591),
    (Problem("y>1.5", lambda y: y > 1.5, c=0.2, alpha=1.2, first_eps=0.05, ratio=2.5), 6e-3, 0.105802),
]


def peer(quick: bool) -> Iterator[Row]:
    """A mean that misses the exact value by more than the tolerance makes its row void."""
    for share, target in [(20.0, None)] if quick else [(1.0, 2.0), (0.25, 0.5)]:
        for problem, usual, exact in PROBLEMS[:: 4 if quick else 1]:
            tolerance = share * usual
            (theirs, their_mean), (ours, mean) = (timed(by, problem, tolerance) for by in (by_qmcpy, by_convstudy))
            kind = f"{'heat' if problem.heat else 'SDE'}, σ = {'y' if problem.linear else 1}, α = {problem.alpha}"
            work = f"`estimate` of {problem.quantity} to {tolerance:g}, {kind}: time over QMCPy's"
            errors = f"errors {(mean - exact) / tolerance:+.2f} and {(their_mean - exact) / tolerance:+.2f} tolerances"
            ratio = ours / theirs if abs(mean - exact) <= tolerance else np.nan
            yield Row(work, ratio, f"{against(ours, theirs)}; {errors}", at_most=target)
