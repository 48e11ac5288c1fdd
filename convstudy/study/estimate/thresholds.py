"""Detects a quantity that is discontinuous at a value which Y takes with positive probability: rounding decides it."""

import numpy as np

from convstudy.model.levels import Level
from convstudy.numerics.arrays import Bools, Floats
from convstudy.sampling.poisson import MarkedAtoms
from convstudy.study.estimate.rounds import Estimation
from convstudy.theory.faint_jumps import FAINT, chance_of_only_faint_jumps

_SHARE = 0.1  # the share of the tolerance by which rounding may move a mean
_STEPS_LEFT = 8  # the last level's change, times this, bounds all later ones
_INTEGRALS = 1e-8  # the relative error of a drift's integral
_SECONDS = 0.2


def decided_by_rounding(estimation: Estimation) -> Bools:
    """Whether rounding decides each output's mean. It cannot if white noise or a random Y0 smooths Y's law."""
    means = estimation.means
    approximation, is_random = (
        means.hierarchy.approximation,
        ~np.array([it.is_certain for it in means.outputs]),
    )
    if approximation.has_white_noise or approximation.equation.free_field:
        return np.zeros(len(is_random), dtype=bool)
    levels = [tally.modelled.level for tally in estimation.found.tallies[-2:]]
    earlier, at_rest = (_without_jumps(estimation, level) for level in (levels[0], levels[-1]))
    starts = means.target.tails[0].starts
    jump = np.array([means.hierarchy.usual_jump(t)[0] for t in means.points.t.tolist()])
    rounding = FAINT * np.maximum(np.abs(starts), jump) + _INTEGRALS * np.abs(at_rest - starts)
    widths = rounding + _STEPS_LEFT * np.abs(at_rest - earlier)

    equation = approximation.equation
    is_exact = not (approximation.drift_bound(levels[-1]) or equation.reaction_term)
    shifts = np.concatenate([tails.leaps(at_rest, widths, not is_exact) for tails in means.target.tails])
    allowed = _SHARE * means.tolerance.of(np.abs(estimation.found.value))
    for index in np.flatnonzero(shifts > allowed):
        output = means.outputs[index]
        places = means.points.places[[0, -1]] if np.isnan(output.x).any() else [output.x]
        shifts[index] *= max(
            chance_of_only_faint_jumps(approximation, levels[-1], output.t, x, is_exact) for x in places
        )
    if equation.noise.finite_activity:
        shifts += _after_jumps(estimation, at_rest, rounding + _INTEGRALS * jump)
    return is_random & (shifts > allowed)


def _without_jumps(estimation: Estimation, level: Level) -> Floats:
    """Y at the observed points on a path without jumps."""
    hierarchy, none = estimation.means.hierarchy, np.empty(0)
    points, work = hierarchy.points, estimation.corrections[-1].design.work
    atoms = MarkedAtoms(np.zeros(2, dtype=np.int64), none, points.x[:0], none, none, none)
    coupling = work.coupling(points.t, points.x, levels=[level])
    return coupling.values(atoms, np.arange(1)).y[0, 0]


def _after_jumps(estimation: Estimation, at_rest: Floats, rounding: Floats) -> Floats:
    """By how much rounding moves each mean on paths with jumps. Jumps of a fixed size can give many the same Y.

    A value that single precision holds exactly, such as a count of jumps, is taken to have no rounding error.
    """
    probe, (y, weights) = estimation.corrections[-1].probe, estimation.finest_paths(_SECONDS)
    with np.errstate(all="ignore"):
        doubt = np.where((y == y.astype(np.float32)) | (np.abs(y - at_rest) <= rounding), 0.0, rounding)
        above, below = (probe.evaluate((y + side * doubt)[:, None], checked=False)[:, 0] for side in (1, -1))
        changes = np.nan_to_num(np.abs(above - below), posinf=0.0)
    # Where a quantity is only steep, it changes by a tiny share of its size.
    changes[changes < 1e-4 * np.maximum(np.abs(above), np.abs(below))] = 0.0
    return np.asarray(np.average(changes, axis=0, weights=weights)) if weights.any() else np.zeros(changes.shape[1])
