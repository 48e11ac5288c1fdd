"""Where atoms fall, and the promises of nesting and seeding."""

import math

import numpy as np
import pytest
from scipy import stats

import convstudy as cs
from convstudy.model.domain import DOMAINS, NO_SPACE, Enclosure, Region
from convstudy.sampling import sources
from convstudy.sampling.compiled_loops import evaluate_table
from convstudy.sampling.octave_table import OctaveTable
from convstudy.sampling.poisson import draw
from convstudy.sampling.sources import NESTED, SingleCell
from convstudy.sampling.streams import Stream, generator, uniforms

JUMPS = cs.Truncation().bind(cs.TemperedStable(c=1, alpha=0.5))
MASS = 59.7638805159422  # above 0.001
LEAST_P = 1e-4  # about 100 tests of fit are made
each_source = pytest.mark.parametrize("source", [NESTED, SingleCell(64)], ids=repr)


def independent(count):
    """Paths of which no two share a group of Sobol points."""
    return 64 * np.arange(count) + 5


def table(atoms, path=None, keep=None):
    rows = np.column_stack([atoms.t, atoms.x, atoms.z, atoms.arrival, atoms.norm])
    if path is not None:
        return rows[atoms.start[path] : atoms.start[path + 1]]
    return rows if keep is None else rows[keep]


def assert_uniform(values):
    assert stats.kstest(values, "uniform").pvalue > LEAST_P


@pytest.mark.parametrize(
    ("dim", "domain", "volume"),
    [
        (1, "ball", 2.6),
        (2, "ball", math.pi * 1.3**2),
        (3, "ball", 4 / 3 * math.pi * 1.3**3),
        (2, "box", 2.6**2),
        (3, "box", 2.6**3),
    ],
)
@each_source
def test_atoms_are_poisson_and_uniform(dim, domain, volume, source):
    region, paths = Region(dim, 0.3, 1.3, DOMAINS[domain], start=-0.4), 300
    atoms = draw(JUMPS, region, 1e-3, 0, independent(paths), source=source)
    counts, expected = np.diff(atoms.start), 0.7 * volume * MASS
    assert region.volume == pytest.approx(0.7 * volume)
    assert abs(counts.mean() - expected) < 4 * math.sqrt(expected / paths)
    assert abs(counts.var(ddof=1) / expected - 1) < 4 * math.sqrt(2 / paths)
    assert all((np.diff(table(atoms, path)[:, 0]) >= 0).all() for path in range(paths))
    assert np.array_equal(atoms.norm, region.norm(atoms.x))
    assert_uniform((atoms.t + 0.4) / 0.7)
    for axis in atoms.x.T:
        shape = 1 if domain == "box" else (dim + 1) / 2
        assert_uniform(stats.beta(shape, shape).cdf((axis / 1.3 + 1) / 2))
    tail = 2 * np.exp(-atoms.z) / np.sqrt(atoms.z) - 4 * math.sqrt(math.pi) * stats.norm.sf(np.sqrt(2 * atoms.z))
    assert_uniform(tail / MASS)
    correlations = np.corrcoef([atoms.t, atoms.arrival, atoms.norm, *atoms.x.T]) - np.eye(dim + 3)
    assert np.abs(correlations).max() < 4.5 / math.sqrt(len(atoms.t))


@pytest.mark.parametrize("domain", ["ball", "box"])
def test_places_are_uniform_on_a_shell(domain):
    region = Region(3, 1, 5, DOMAINS[domain])
    x = region.places(np.full(5000, 1.0), np.full(5000, 2.0), uniforms(0, Stream.INSERTION, np.arange(5000), 4))
    assert_uniform((region.norm(x) ** 3 - 1) / 7)
    assert np.abs(x.mean(axis=0)).max() < 4 * x.std() / math.sqrt(5000)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize(
    "scheme", [cs.Truncation(), cs.LePage(), cs.Bondesson(), cs.Thinning(), cs.Rosinski()], ids=repr
)
def test_asking_for_more_only_adds_atoms(scheme, dim):
    jumps = scheme.bind(cs.CGMY())
    coarse, fine = (0.01, 0.001) if scheme.key == "eps" else (7, 30)
    few = draw(jumps, Region(dim, 0.6, 0.9, start=-0.2), coarse, 3, np.arange(9))
    many = draw(jumps, Region(dim, 0.6, 1.7, start=-1.5), fine, 3, np.arange(9))
    keep = (many.arrival <= jumps.cut(coarse)) & (many.norm <= 0.9) & (many.t >= -0.2)
    assert 0 < keep.sum() < keep.size
    assert np.array_equal(table(few), table(many, keep=keep))
    alone = draw(jumps, Region(dim, 0.6, 1.7, start=-1.5), fine, 3, [5])
    assert np.array_equal(table(alone), table(many, 5))


@pytest.mark.parametrize("source", [SingleCell(), SingleCell(64)], ids=repr)
@pytest.mark.parametrize("scheme", [cs.LePage(), cs.Thinning(), cs.Rosinski()], ids=repr)
@pytest.mark.parametrize(
    "region", [Region(0, 2, 1, NO_SPACE), Region(2, 1, 0.5, Enclosure(2, 3)), Region(2, 1, 0.6, start=-1)], ids=repr
)
def test_a_single_cell_has_the_schemes_law_in_any_batch(region, scheme, source):
    jumps, count = scheme.bind(cs.CGMY(alpha=0.5)), 5000

    def atoms_of(paths):
        return draw(jumps, region, 3, 1, paths, lambda t, x: 3.0 * (t > 0.5), 4, source)

    atoms = atoms_of(independent(count))
    volume = 3 * (region.horizon - 0.5) * region.space_volume(region.radius)
    path = np.arange(count).repeat(np.diff(atoms.start))
    for values, mean in ((np.ones(len(path)), jumps.count(3)), (atoms.z, jumps.mean(0, 3))):
        sums = np.bincount(path, values, count)
        assert abs(sums.mean() - volume * mean) < 4.5 * sums.std() / math.sqrt(count)
    assert_uniform((atoms.norm / region.radius) ** 2 if region.dim else (atoms.t - 0.5) / 1.5)
    assert np.array_equal(table(atoms_of(np.arange(60, 200)), 9), table(atoms, 1))


@pytest.mark.parametrize("cut", [590.0, 900.0])
def test_arrivals_are_poisson_whether_or_not_their_product_would_underflow(cut):
    atoms = draw(cs.LePage().bind(cs.NIG()), Region(0, 1, 1, NO_SPACE), cut, 0, np.arange(100), source=SingleCell())
    assert abs(len(atoms.t) - 100 * cut) < 4 * math.sqrt(100 * cut)
    assert_uniform(atoms.arrival / cut)


def test_groups_of_sobol_points_are_unbiased_independent_and_accurate():
    # For jumps of size z = 1/2 at the rate 3, E Π(1 + z·t) = e^(3/4), and the product's square has the mean e^(7/4).
    jumps, groups, size = cs.LePage().bind(cs.CompoundPoisson(3.0, "constant")), 400, 256
    atoms = draw(jumps, Region(0, 1, 1, NO_SPACE), 3, 0, np.arange(groups * size), source=SingleCell(size))
    path = np.arange(groups * size).repeat(np.diff(atoms.start))
    means = np.exp(np.bincount(path, np.log1p(atoms.t / 2), groups * size)).reshape(groups, size).mean(axis=1)
    assert abs(means.mean() - math.exp(0.75)) < 4 * means.std() / math.sqrt(groups)
    assert abs(np.corrcoef(means[1:], means[:-1])[0, 1]) < 4 / math.sqrt(groups)
    assert means.var() < (math.exp(1.75) - math.exp(1.5)) / size / 3
    with pytest.raises(ValueError, match="power of 2"):
        SingleCell(100)


@pytest.mark.parametrize(
    "noise",
    [
        cs.Gamma(),
        cs.NIG(),
        cs.Stable(alpha=0.1),
        cs.CompoundPoisson(jumps="uniform"),
        cs.CompoundPoisson(3, "constant"),
    ],
    ids=repr,
)
@pytest.mark.parametrize("top", [0.01, 3.0, 1e4])
def test_the_octave_table_is_its_function(noise, top):
    arrivals = top * np.exp(np.random.default_rng(0).uniform(-20, 0.1, 20_000))
    assert OctaveTable(noise.inverse_tail, top)(arrivals) == pytest.approx(noise.inverse_tail(arrivals), 2e-10, 0)


@each_source
def test_seeds_and_paths_share_nothing(source):
    paths = [0, 1, 2, 2**32, 2**40, 2**40 + 1, 2**62]
    times = np.concatenate(
        [draw(JUMPS, Region(1, 1, 1), 1e-3, seed, paths, source=source).t for seed in (0, 1, 2**32, 2**64 - 1)]
    )
    assert len(np.unique(times)) == len(times) > 3000
    firsts = [
        generator(seed, stream, *at).random()
        for seed in (0, 1)
        for stream in Stream
        for at in [(), (0,), (0, 1), (2**32,)]
    ]
    assert len(set(firsts)) == len(firsts)


def test_uniforms_are_numpys_philox():
    # NumPy steps the counter before it uses it.
    counter = np.array([0, 0, 2**64 - 1, 2**40 + 7], dtype=np.uint64)
    words = np.random.Philox(key=[11, Stream.FIELD], counter=counter).random_raw(7)
    assert np.array_equal(uniforms(11, Stream.FIELD, [3, 2**40 + 7], 11)[1, 4:], ((words >> 12) + 0.5) / 2**52)


@pytest.mark.parametrize("noise", [cs.Gamma(), cs.NIG(), cs.CompoundPoisson(jumps="uniform")], ids=repr)
@pytest.mark.parametrize("count", [0, 1, 5000])
def test_the_compiled_table_is_its_twin(noise, count):
    arrivals = np.exp(np.random.default_rng(0).uniform(-30, 12, count))
    assert np.array_equal(noise.inverse_tail(arrivals, evaluate_table), noise.inverse_tail(arrivals))


def test_an_intensity_thins_the_atoms():
    region, paths = Region(1, 1, 1), np.arange(200)

    def ramp(t, x):
        return 5 * t * (x[:, 0] > 0)

    atoms = draw(JUMPS, region, 1e-3, 0, paths, ramp, 5)
    expected = 200 * 2.5 * MASS
    assert abs(len(atoms.t) - expected) < 4 * math.sqrt(expected)
    assert_uniform(atoms.t**2)
    assert_uniform(atoms.x[:, 0])
    assert np.array_equal(table(atoms), table(draw(JUMPS, region, 1e-3, 0, paths, ramp, 11)))
    flat = draw(JUMPS, region, 1e-3, 0, paths, lambda t, x: np.ones_like(t), 3)
    assert np.array_equal(table(flat), table(draw(JUMPS, region, 1e-3, 0, paths)))


@pytest.mark.parametrize(
    ("value", "message"), [(2.5, "Raise modulation_max"), (-1, "at least 0"), (np.nan, "at least 0")]
)
def test_a_bad_intensity_is_refused(value, message):
    with pytest.raises(cs.InputError, match=message):
        draw(JUMPS, Region(1, 1, 1), 1e-3, 0, [0], lambda t, x: np.where(t > 0.5, value, 1.0), 2)


@each_source
def test_empty_paths_and_batches(source):
    assert draw(JUMPS, Region(2, 1, 1), 1e6, 0, [0, 1], source=source).start.tolist() == [0, 0, 0]
    assert draw(JUMPS, Region(2, 1, 1), 0.1, 0, [], source=source).x.shape == (0, 2)


@each_source
def test_more_atoms_than_expected_still_fit(monkeypatch, source):
    expected = table(draw(JUMPS, Region(1, 1, 1), 1e-3, 0, np.arange(5), source=source))
    monkeypatch.setattr(sources, "_SPARE", -20)
    assert np.array_equal(table(draw(JUMPS, Region(1, 1, 1), 1e-3, 0, np.arange(5), source=source)), expected)


def test_impossible_requests_are_refused():
    with pytest.raises(cs.InputError, match=r"about 4e\+15 terms"):
        draw(JUMPS, Region(1, 1, 1), 1e-30, 0, [0])
    with pytest.raises(cs.InputError, match="seed"):
        draw(JUMPS, Region(1, 1, 1), 0.1, -1, [0])
    with pytest.raises(cs.InputError, match="domain"):
        cs.sample(cs.Equation(cs.HeatKernel(), cs.Gamma()), cs.Truncation(), cs.Level(), domain="disc")


def test_a_users_atoms_are_checked():
    atoms = cs.Atoms([0.5, 0.1], [1, 2], [3, 4])
    assert (len(atoms), atoms.dim, atoms.x.tolist()) == (2, 1, [[1], [2]])
    assert len(cs.Atoms([], [], [])) == 0
    for arguments, message in [
        (([1, 2], [1], [1, 2]), "shape"),
        (([1, 2], [[1], [np.nan]], [1, 2]), r"x\[1\]"),
        (([1], [1], ["big"]), "real numbers"),
        (([1], [1], np.array([1j])), "real numbers"),
    ]:
        with pytest.raises(cs.InputError, match=message):
            cs.Atoms(*arguments)
