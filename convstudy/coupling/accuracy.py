"""The level at which `simulate` is accurate, and by how much a level falls short. docs/accuracy.md has the method."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from convstudy.coupling import automatic
from convstudy.coupling.design import choose_solver
from convstudy.coupling.limits import Limits
from convstudy.coupling.memory import check_bytes
from convstudy.coupling.observation import Observation
from convstudy.model.level_keys import KEYS, limit_of
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.phrases import percentage
from convstudy.refusal import InputError
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.lattice import defects
from convstudy.solver.choice import cost
from convstudy.theory.moments import Moments, moments_at
from convstudy.theory.stationarity import has_variance

# What `auto` may spend on one path, by fixed formulas. The number of paths plays no part, so more only add paths.
_MOST_JUMPS, _MOST_SECONDS = 20_000, 0.1
# Each key's share of the accuracy. Where that is cheap, the region's holds path by path and not only for the moments,
# so that observing one more place hardly moves the others.
_CUT, _REGION, _MESH = 0.5, 0.1, 0.25
_MEAN_AMONG_SPREAD = 0.2  # a mean below this share of the spread is judged against that


@dataclass(frozen=True)
class _Gaps:
    """For some levels: how far their mean and spread lie from the solution's, and the larger as a share of its size."""

    mean: Floats
    spread: Floats
    share: Floats
    pathwise: Floats


@dataclass(frozen=True, eq=False)
class Accuracy:
    """`base` is `asked` with a study's defaults filled in. No automatic key ends up coarser than that."""

    approximation: Approximation
    asked: Level
    base: Level
    points: Observation
    target: float
    limits: Limits

    def level(self) -> Level:
        """The coarsest level that meets the target, or else the most accurate one that is affordable."""
        if set(self._options) <= set(self.asked._values()):
            return self._with_mesh(self.base)
        most = len(self._options.get("radius", ()))
        while True:
            level = self._choose(most)
            if level.radius == self.base.radius or self._usable(level):
                return self._with_mesh(level)
            most = self._options["radius"].index(level["radius"]) * 3 // 4 or 1

    def notes(self, level: Level) -> list[str]:
        """By how much a level misses the target, if it does, and what would meet it."""
        gaps, of_mesh = self._gaps([level]), self._mesh_share(level)
        share = float(gaps.share[0]) + of_mesh
        if share <= self.target:
            return []
        if not math.isfinite(share):
            return ["How far Y at this level is from the true solution cannot be estimated; a study measures it."]
        mean, spread = self._moments[0].names if self._moments[0].order == 2 else (self._moments[0].names[0], "spread")
        parts = [
            f"its {name} is about {abs(gap):.2g} too {'low' if gap > 0 else 'high'}"
            for name, gap in ((mean, gaps.mean[0]), (spread, gaps.spread[0]))
            if abs(gap) > 0.1 * max(abs(gaps.mean[0]), abs(gaps.spread[0])) and gaps.share[0] > share / 10
        ] + [f"the mesh may add {percentage(of_mesh)}"] * (of_mesh > share / 10)
        costly, remedies = self._remedies(level, of_mesh)
        why = " A finer level would cost too much to be automatic." * costly
        return [
            f"Y at this level misses accuracy={self.target:g}, by up to {percentage(share)} of the true solution's "
            f"size: {' and '.join(parts)}.{why} What would help: {'; '.join(remedies)}."
        ]

    def missed_spread(self, level: Level, paths: int, found: float) -> list[str]:
        """Whether so many paths with this standard deviation plainly lack the rare large values of a linear σ."""
        equation, moments = self.approximation.equation, self._moments[0]
        is_linear = equation.sigma.name == "linear" and not equation._reaction
        if paths < 100 or not is_linear or not has_variance(self.approximation) or len(self._moments) > 1:
            return []
        if not (equation.kernel._foreseen_variance or self.approximation.mean(level) == 0):
            return []  # the variance is then known only roughly
        with np.errstate(all="ignore"):
            expected = moments([level])[1][0]
        if not found < expected / 3:
            return []
        return [
            f"The paths have a standard deviation of {found:.2g}, where Y has about {expected:.2g}: they "
            "miss the rare large values. Their mean may be far off, whatever its standard error. More samples or "
            "weaker noise would help."
        ]

    # Choosing

    @cached_property
    def _options(self) -> dict[str, list[float]]:
        """For each key but the mesh, ever finer values."""
        approximation, base, points = self.approximation, self.base, self.points
        needs = automatic.needs_of(approximation, replace(base, radius=None), 0.0, points.times)
        needs = replace(needs, extent=points.extent(approximation.domain))
        options = {key: [base[key]] for key in approximation.keys if key != "mesh"}
        for key, values in options.items():
            if getattr(self.asked, key) is None:
                values += KEYS[key].refinements(approximation, base, needs)
        return options

    @cached_property
    def _by_key(self) -> dict[str, _Gaps]:
        return self._alone(self._options)

    def _alone(self, options: dict[str, list[float]]) -> dict[str, _Gaps]:
        """The gaps that each value of a key leaves, with the other keys at their limits."""
        gaps = self._gaps([replace(self._limit, **{key: value}) for key in options for value in options[key]])
        ends = np.cumsum([len(values) for values in options.values()])[:-1]
        return dict(zip(options, map(_Gaps, *(np.split(field, ends) for field in vars(gaps).values())), strict=True))

    def _choose(self, radii: int) -> Level:
        """Among the first so many radii."""
        keys = list(self._options)
        ends = [radii if key == "radius" else None for key in keys]
        values = np.ix_(*(self._options[key][:end] for key, end in zip(keys, ends, strict=True)))
        affordable = self._affordable(dict(zip(keys, values, strict=True)))
        for pathwise in (True, False):
            index = tuple(
                self._first_within(key, self._by_key[key], end, pathwise) for key, end in zip(keys, ends, strict=True)
            )
            if affordable[index]:
                break
        else:
            shares = sum(np.ix_(*(self._by_key[key].share[:end] for key, end in zip(keys, ends, strict=True))))
            shares = np.where(affordable, np.nan_to_num(shares, nan=math.inf), math.inf)
            index = tuple(np.argwhere(shares <= max(1.02 * shares.min(), 0.75 * self.target))[0].tolist())
        return replace(self.base, **{key: self._options[key][k] for key, k in zip(keys, index, strict=True)})

    def _first_within(self, key: str, gaps: _Gaps, end: int | None, pathwise: bool) -> int:
        is_cut = key == self.approximation.scheme.key
        shares = (gaps.pathwise if pathwise and not is_cut else gaps.share)[:end]
        within = ~(shares > self.target * (_CUT if is_cut else _REGION))
        return int(within.argmax()) if within.any() else len(shares) - 1

    def _affordable(self, values: dict[str, Floats]) -> np.ndarray:
        approximation, base = self.approximation, self.base
        region, jumps = approximation.region(base), approximation.jumps
        cuts, radii, pasts = (
            values[approximation.scheme.key],
            values.get("radius", region.radius),
            values.get("past", 0),
        )
        scale = (radii / region.radius) ** region.dim * (region.horizon + pasts) / (region.horizon - region.start)
        with np.errstate(over="ignore"):
            kept, drawn = (
                scale * region.volume * np.reshape([count(value) for value in cuts.ravel()], cuts.shape) * intensity
                for count, intensity in (
                    (jumps.count, approximation.intensity(base)[0]),
                    (jumps.cut, approximation.thinning_bound(base)),
                )
            )
        nodes = scale * approximation.nodes(base)
        affordable = (drawn <= _MOST_JUMPS) & (kept + nodes <= self._most_size) & (drawn + nodes <= self.limits.atoms)
        affordable.flat[0] = True
        return affordable

    @cached_property
    def _most_size(self) -> float:
        """The atoms and nodes that the better solver manages in time."""
        equation = self.approximation.equation
        for size in 1e6 / 1.2 ** np.arange(40):
            method = choose_solver(self.approximation, self.base, size, 1, "auto", 1e-10)
            if cost(method, equation.kernel, equation._reaction or equation.sigma, size, 1, 1)[0] <= _MOST_SECONDS:
                break
        return float(size)

    def _usable(self, level: Level) -> bool:
        """Whether Y0 and the modulation are defined that far out, and the latter is not far larger there."""
        approximation = self.approximation
        try:
            approximation.equation.check_free(level["radius"], approximation.domain)
            terms = approximation.atoms(level) + approximation.discarded(level)
        except InputError:
            return False
        return terms <= min(2 * _MOST_JUMPS, self.limits.atoms)

    def _with_mesh(self, level: Level) -> Level:
        if level.mesh is None or self.asked.mesh is not None:
            return level
        approximation = self.approximation
        while (
            self._mesh_share(level) > _MESH * self.target
            or automatic.stiffness(approximation, level) > automatic.STIFFNESS
        ):
            finer = replace(level, mesh=level["mesh"] / 4)
            if approximation.atoms(finer) + approximation.nodes(finer) > min(self._most_size, self.limits.atoms):
                break
            level = finer
        return level

    def _remedies(self, level: Level, of_mesh: float) -> tuple[bool, list[str]]:
        """Whether the key that misses most was automatic, and what would close the gap."""
        approximation, equation, cut = self.approximation, self.approximation.equation, self.approximation.scheme.key
        options = replace(self, asked=Level(), base=level)._options
        gaps = self._alone(options)
        values = {key: options[key][self._first_within(key, gaps[key], None, False)] for key in options}
        needed = {key: value for key, value in values.items() if value != level[key]}
        needed |= {"mesh": level["mesh"] / 4} if of_mesh > _MESH * self.target else {}
        shares = {key: float(gaps[key].share[0]) for key in options} | {"mesh": of_mesh}
        worst, remedies = max(shares, key=lambda key: shares[key]), []
        if worst == cut:
            lacks_mean = abs(gaps[cut].mean[0]) >= abs(gaps[cut].spread[0])
            if lacks_mean and not approximation.compensated and not equation.noise.symmetric:
                remedies.append("small_jumps=mean, which puts back the mean of the dropped jumps")
            elif equation.small_jumps != "gaussian" and (equation.kernel.critical_p or 0) > 2:
                remedies.append("small_jumps=gaussian, which puts back the variance of the dropped jumps")
        finer = replace(level, **needed)
        count = (
            approximation.region(finer).volume
            * approximation.jumps.count(finer[cut])
            * approximation.intensity(level)[0]
        )
        count += approximation.nodes(finer)
        if needed and count <= self.limits.atoms:
            typed = " ".join(f"levels.{key}={value:g}" for key, value in needed.items())
            remedies.append(f"{typed}, with about {float(f'{count:.1g}'):,.0f} atoms per path")
        elif needed:
            remedies.append(
                f"a finer {' and '.join(f'levels.{key}' for key in needed)}, though none within limits.atoms will do"
            )
        return getattr(self.asked, worst) is None, remedies or ["a finer level"]

    # Measuring

    @cached_property
    def _limit(self) -> Level:
        return limit_of(self.base, self._options)

    @cached_property
    def _moments(self) -> list[Moments]:
        """At the points that should be worst: nearest to the edge, and where Y0 is least and largest."""
        approximation, equation, places = self.approximation, self.approximation.equation, self.points.places
        region = approximation.region(
            replace(self.base, past=self.base.past and 3 * self.base.past + 10 * self._memory)
        )
        t = float(
            self.points.times.min() if equation.stationary else self.points.times.max() or 1e-9 * equation.horizon
        )
        norms = region.norm(places)
        chosen = [norms.argmin() if region.domain.fixed else norms.argmax()]
        if equation.free_function.constant is None or equation.intensity or not equation.kernel.convolution:
            sizes = np.abs(equation.free(np.full(len(places), t), places))
            chosen += [*places[:, :1].argmin(axis=0), *places[:, :1].argmax(axis=0), norms.argmin(), sizes.argmax()]
        return [moments_at(approximation, region, t, places[index]) for index in dict.fromkeys(chosen)]

    @property
    def _memory(self) -> float:
        return 1 / self.approximation.equation.kernel.decay_rate

    @np.errstate(all="ignore")
    def _gaps(self, levels: list[Level]) -> _Gaps:
        """At the worst of the points, against the largest size among them."""
        found = np.stack([moments([self._limit, *levels]) for moments in self._moments], axis=1)
        (true_mean, true_spread), (means, spreads) = found[..., :1], found[..., 1:]
        size, q = np.hypot(true_mean, true_spread).max(), self._moments[0].order
        mean, spread = true_mean - means, true_spread - spreads
        of_mean = np.abs(mean) / (np.maximum(np.abs(true_mean), _MEAN_AMONG_SPREAD * true_spread).max() or 1.0)
        share = np.maximum(of_mean, np.abs(spread) / (size or 1.0))
        pathwise = np.maximum(share, np.abs(true_spread**q - spreads**q) ** (1 / q) / (size or 1.0))
        worst = share.argmax(axis=0), np.arange(len(levels))
        return _Gaps(mean[worst], spread[worst], share[worst], pathwise.max(axis=0))

    @np.errstate(all="ignore")
    def _mesh_share(self, level: Level) -> float:
        """From the lattice's error on the kernel's integral, and from compounding a drift in steps."""
        if level.mesh is None:
            return 0.0
        approximation, equation = self.approximation, self.approximation.equation
        kernel = equation.kernel
        self.limits._check_memory(
            check_bytes(approximation, level), "Choose a coarser levels.mesh, or fewer dimensions"
        )
        missed = max(defects(approximation, level, float(self.points.times.max())).values(), default=0.0)
        compounding, is_midpoint = automatic.stiffness(approximation, level) / 2, kernel._lattice(level.mesh).own > 0
        first_step = kernel.integral(1.0, level.mesh, kernel._centre) if compounding else 0.0
        of_reaction = equation._reaction.lipschitz * first_step if equation._reaction else 0.0
        missed += of_reaction**2 / 4 if is_midpoint else of_reaction / 2  # how far the lattice shifts its rate
        whole, rough = (np.array([moments([level], share) for moments in self._moments]) for share in (1.0, 1 + missed))
        size = float(np.hypot(whole[:, 0], whole[:, 1]).max()) or 1.0
        compounding *= min(1.0, first_step / level.mesh)  # a cone has next to no mass within one step
        if is_midpoint:
            of_drift = (equation.sigma.lipschitz or 1.0) * approximation.drift_bound(level) * level.mesh
            compounding *= min(1.0, (of_drift + of_reaction) / 2)
        return float(np.abs(rough - whole).max()) / size + compounding
