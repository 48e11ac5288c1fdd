"""Of many observed points, the few at which a pilot measures the bias closely."""

from collections.abc import Callable

import numpy as np

from convstudy.levels.hierarchy import Hierarchy
from convstudy.run.observation import Observation
from convstudy.run.timing import path_seconds
from convstudy.run.work import Work
from convstudy.sampling.poisson import draw_level
from convstudy.study.simulation.bias import MOST_POINTS

_SECONDS, _LEAST_PATHS, _MOST_PATHS = 0.3, 3, 64
_CLEARLY = 1.25  # a time is added if its size exceeds those at the chosen times by this factor


def screened(hierarchy: Hierarchy, points: Observation, allow: Callable[[float], object]) -> Observation:
    """The times and places where Y, or its change under the first step of some key, is largest on a few paths.

    Sizes are sums of √|·|, which no outlier dominates. The last time, the first step of a lattice, the innermost and
    the outermost place and some in between are added. `allow` is first called with the expected seconds.
    """
    approximation, number = hierarchy.approximation, 0 if hierarchy.is_last(0) else 1
    parts = hierarchy.key_by_key(number).values()
    columns = list(dict.fromkeys([hierarchy[number].level, *(level for pair in parts for level in pair)]))
    work = Work(hierarchy.problem, columns, points)
    seconds = path_seconds(work)
    paths = np.arange(int(np.clip(_SECONDS / seconds, _LEAST_PATHS, _MOST_PATHS)))
    allow(len(paths) * seconds)

    coupling = work.coupling(points.t, points.x)
    sizes = np.zeros((1 + len(parts), len(points)))
    # A grid's loop over its steps costs as much for one path as for all.
    for some in np.array_split(paths, 1 if work.effort.overhead else len(paths)):
        atoms = draw_level(approximation, columns[0], hierarchy.problem.seed, some)
        for y in np.nan_to_num(coupling.values(atoms, some).y, posinf=0, neginf=0):
            steps = (y[columns.index(fine)] - y[columns.index(coarse)] for coarse, fine in parts)
            sizes += np.sqrt(np.abs([y[0], *steps]))

    on_grid = sizes.reshape(len(sizes), len(points.times), -1)
    times = {points.times.argmax()}
    if approximation.needs_mesh or columns[0].on_grid:
        times.add(np.where(points.times > 0, points.times, np.inf).argmin())
    for by_time in on_grid.max(axis=2):
        if by_time.max() > _CLEARLY * by_time[list(times)].max():
            times.add(by_time.argmax())
    worst_places = on_grid[:, list(times)].max(axis=1).argmax(axis=1)
    norms = approximation.domain.norm(points.places)
    places = {*worst_places, norms.argmax(), norms.argmin()}
    between = np.linspace(0, len(norms) - 1, 2 + max(MOST_POINTS // 2 // len(times) - len(places), 0))[1:-1]
    return Observation(points.times[sorted(times)], points.places[sorted({*places, *between.astype(int)})])
