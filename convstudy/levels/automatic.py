"""The default values of a level's keys, and notes on a mesh that is too coarse or a past that is too short."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from convstudy.model.assumptions import lacks_decay
from convstudy.model.equation import Equation
from convstudy.model.levels import Level
from convstudy.numerics.arrays import Floats
from convstudy.refusal import Inadmissible, InputError, integer
from convstudy.run.problem import Problem
from convstudy.sampling.approximation import Approximation
from convstudy.sampling.atoms import Atoms
from convstudy.sampling.lattice import Lattice, check_meshes, defects, refuse_narrow
from convstudy.sampling.level_keys import KEYS, Needs
from convstudy.sampling.poisson import SampledAtoms, draw_field, draw_level
from convstudy.sampling.schemes.base import Scheme
from convstudy.theory.stationarity import contraction, has_variance, settling_rate

# The largest (Lip σ · drift)² · mesh · horizon at which the lattice follows a drift well.
STIFFNESS = 0.1
# The largest relative error of the lattice on the integrals of `defects`.
DEFECT = 0.02
_MOST_REMEMBERED = 0.02
_LONGEST_STEP = 0.25  # in units of 1/Lip f


def complete(approximation: Approximation, level: Level, extent: float, times: Floats, without: str = "") -> Level:
    """Give defaults to the unset keys of `level`, except `without`. Y is observed at `times`, within `extent` of 0."""
    needs = needs_of(approximation, level, extent, times)
    # The radius and the past come first, since the other defaults depend on the region's volume.
    keys = [key for key in ("radius", "past", *approximation.keys) if key != without]
    level = _filled(approximation, level, keys, needs)
    if not without:
        refuse_narrow(approximation, level, float(times.max()))
    return level


def needs_of(approximation: Approximation, level: Level, extent: float, times: Floats) -> Needs:
    equation = approximation.equation

    def resolves(level: Level) -> bool:
        return not any(mesh_notes(approximation, level, float(times.max()) or equation.horizon))

    needs = Needs(extent, times, equation.kernel.decay_rate if equation.stationary else None, resolves)
    if needs.rate is not None and not needs.rate > 0:  # nothing is forgotten, so all of the past counts
        return replace(needs, rate=4 / (equation.horizon + (level.past or 0.0)))
    # Feedback through σ slows the forgetting. A bounded σ mostly saturates, and does not repay a larger region.
    if needs.rate is None or (equation.sigma.bounded and not equation.reaction_term) or (level.radius and level.past):
        return needs
    region = _filled(approximation, level, ["radius", "past"], needs)
    return replace(needs, rate=max(settling_rate(approximation, region), needs.rate / 16))


def _filled(approximation: Approximation, level: Level, keys: list[str], needs: Needs) -> Level:
    for key in keys:
        if key in approximation.keys and getattr(level, key) is None:
            level = replace(level, **{key: KEYS[key].default(approximation, level, needs)})
    return level


def single_level(approximation: Approximation, level: Level, extent: float, times: Floats) -> Level:
    """Check one level, and fill in what it leaves open."""
    if not isinstance(level, Level):
        raise InputError(f"level must be a convstudy.Level, such as Level(eps=1e-3, radius=2), got {level!r}.")
    approximation.check_noise()
    for key in level.given_keys():
        approximation.refuse_unused("levels", key)
    if approximation.equation.stationary and level.past is None and (cause := lacks_decay(approximation.equation)):
        raise Inadmissible(f"{cause} To start at a time of your choice all the same, give levels.past.")
    level = complete(approximation, level, extent, times)
    if level.mesh is not None:
        check_meshes(approximation, [level.mesh], times)
    return level


def stiffness(approximation: Approximation, level: Level) -> float:
    """(Lip σ · drift)² · mesh · horizon, about twice the relative error of a first-order rule.

    A reaction's slope adds where it rises, and less so under the midpoint rule. Where it falls, errors die away as
    long as one step does not overshoot.
    """
    if not approximation.drift_on_lattice:
        return 0.0
    equation, mesh = approximation.equation, level["mesh"]
    lipschitz = 1.0 if equation.sigma.lipschitz is None else equation.sigma.lipschitz
    slope, overshoot = lipschitz * approximation.drift_bound(level), 0.0
    if reaction := equation.reaction_term:
        kernel = equation.kernel
        is_midpoint = kernel.lattice_for(mesh).own > 0 if kernel.dim else kernel.critical_p == math.inf
        slope += reaction.rise * (min(1.0, math.sqrt(2 * reaction.rise * mesh)) if is_midpoint else 1.0)
        height = 1.0 if kernel.dim else kernel.integral(1.0, equation.horizon, []) / equation.horizon
        overshoot = STIFFNESS * (float(np.nan_to_num(height, nan=1.0)) * reaction.lipschitz * mesh / _LONGEST_STEP) ** 2
    return _pace(equation, slope) ** 2 * mesh * equation.horizon + overshoot


def _pace(equation: Equation, slope: float) -> float:
    """The rate at which feedback with this slope changes Y. Without space, G's mass need not grow like the lag."""
    if equation.dim:
        return slope
    lag = equation.horizon
    while (gain := slope * equation.kernel.integral(1.0, lag, [])) > 1 and lag > 1e-15 * equation.horizon:
        lag /= 2
    return gain / lag if math.isfinite(gain) else slope


def mesh_notes(approximation: Approximation, level: Level, time: float) -> Iterator[str]:
    """Yield warnings if the mesh is too coarse for observations up to `time`. The cheap check comes first."""
    if level.mesh is None:
        return
    stiff, reaction = stiffness(approximation, level), approximation.equation.reaction_term
    if stiff > STIFFNESS and reaction:
        finer = (replace(level, mesh=level.mesh / 2**k) for k in range(1, 1000))
        enough = next(each.mesh for each in finer if not stiffness(approximation, each) > STIFFNESS)
        yield (
            f"The mesh {level.mesh:.3g} may be too coarse for the reaction, whose slope reaches "
            f"{reaction.lipschitz:.3g}. Lower levels.mesh to {enough:.12g} or less."
        )
    elif stiff > STIFFNESS:
        yield (
            f"The mesh {level.mesh:.3g} may be too coarse for the drift: (Lip σ · drift)² · mesh · horizon is "
            f"{stiff:.2g}, and should be well below 1. Lower levels.mesh to "
            f"{level.mesh * STIFFNESS / stiff:.1g} or less."
        )
    for cause, missed in defects(approximation, level, time).items():
        if missed > DEFECT:
            yield (
                f"The mesh {level.mesh:.3g} is too coarse for {cause}: the lattice misses its integral by "
                f"{missed:.0%}, and Y may be off by far more. Lower levels.mesh."
            )


def existence_notes(approximation: Approximation, level: Level, ps: list[float]) -> list[str]:
    """Warn if a stationary solution may not exist. The level's equation and the full one must both be contractions.

    An unbounded σ gives that solution a power tail, so each p above 2 needs a contraction of its own.
    """
    equation = approximation.equation
    if not equation.stationary or equation.additive_sigma is not None or lacks_decay(equation):
        return []
    powers = [2.0] if has_variance(approximation) else ps

    def factor_for(p: float) -> float:
        return max(contraction(approximation, level, p, whole=whole) for whole in (False, True))

    if (factor := max(map(factor_for, powers))) < 1:
        return [
            f"The equation is a contraction in L², but is not known to be one in L^{p:g}, so the stationary solution "
            "may lack that moment. Raise the kernel's damping, or weaken σ or the noise."
            for p in ps
            if p > 2 and not equation.sigma.bounded and not factor_for(p) < 1
        ]
    shown = "cannot be computed" if math.isnan(factor) else f"is {factor:.3g}, not below 1"
    return [
        f"The equation is not known to be a contraction: its factor {shown}. A stationary solution may not "
        "exist. Raise the kernel's damping, or weaken σ or the noise."
    ]


def past_notes(approximation: Approximation, level: Level) -> list[str]:
    """Warn if `past` is too short for Y to have become stationary."""
    if level.past is None:
        return []
    if lacks_decay(approximation.equation):
        return [f"Y starts at the time −{level.past:g}, and need not be stationary: the kernel has no rate of decay."]
    rate = settling_rate(approximation, level)
    if not (remembered := math.exp(-rate * level.past)) > _MOST_REMEMBERED:
        return []
    return [
        f"Y may not be stationary yet: the start is forgotten at the rate {rate:.3g}, so about {remembered:.0%} of its "
        f"effect can be left. Raise levels.past to {math.ceil(-math.log(_MOST_REMEMBERED) / rate)} or more."
    ]


def sample(
    equation: Equation, scheme: Scheme, level: Level, seed: int = 0, path: int = 0, domain: str = "ball"
) -> Atoms:
    """The atoms of one path, sorted by time: those that a study with this seed uses at this level.

    Parameters
    ----------
    equation : Equation
        The equation.
    scheme : Scheme
        How the jumps are generated and cut off.
    level : Level
        Which of them are kept.
    seed : int
        The seed of all random numbers.
    path : int
        The path's number.
    domain : str
        "ball", or "box" with the radius as half-width.

    Returns
    -------
    Atoms
        They also carry the path's drift, white noise and random Y0, for `solve`.

    Examples
    --------
    >>> import convstudy as cs
    >>> equation = cs.Equation(cs.HeatKernel(), cs.Gamma())
    >>> atoms = cs.sample(equation, cs.Truncation(), cs.Level(eps=0.01, radius=2))
    >>> bool(atoms.z.min() > 0.01)
    True
    """
    problem = Problem(equation, scheme, domain)
    if isinstance(level, Level):  # `single_level` refuses any other
        problem = replace(problem, equation=equation.at_level(level)).for_levels(level)
    approximation = problem.approximation
    level = single_level(approximation, level, 0.0, np.array([equation.horizon]))
    seed, path = integer("seed", seed, at_least=0), integer("path", path, at_least=0, at_most=2**62)
    drawn = draw_level(approximation, level, seed, [path])
    nodes = None
    if approximation.has_white_noise:  # other nodes are not random, so `solve` makes them if it needs them
        grid = Lattice(approximation, [level])
        nodes = replace(grid.nodes, z=grid.sizes(seed, path))
    atoms = SampledAtoms(drawn.t, drawn.x, drawn.z)
    vars(atoms).update(approximation=approximation, level=level, field=draw_field(equation, seed, path), nodes=nodes)
    return atoms
