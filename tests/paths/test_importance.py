"""Importance sampling: inserted atoms and their weights."""

import numpy as np
import pytest
from scipy import stats
from study_cases import DEFAULT, assert_mean, heat, run

import convstudy as cs
from benchmarks import calibration
from convstudy.paths.importance.insertion import insert_atoms
from convstudy.paths.importance.weights import weigh
from convstudy.sampling.poisson import draw_level

Y = cs.Linear()


def damped(damping, **keys):
    return cs.Equation(cs.HeatKernel(dim=1, damping=damping), cs.TemperedStable(1, 0.5, 1), **keys)


STUDIES = {
    "single atoms": cs.Study(heat(2, sigma=cs.Constant()), levels=cs.Levels(eps=[0.2, 0.1], radius=1), p=[1, 1.75]),
    "short links": cs.Study(DEFAULT, levels=cs.Levels(eps=[1e-2, 1e-3]), p=[1, 2], observe_t=[0, 0.3, 1]),
    "shells": cs.Study(heat(), levels=cs.Levels(n=[1, 2, 3], radius="n", eps="0.2/n"), p=2, observe_x=[0, 0.5]),
    "wave": cs.Study(cs.Equation(cs.WaveKernel(dim=2), cs.Gamma()), cs.Bondesson(), cs.Levels(n=[1, 2]), p=1.5),
    "modulated": cs.Study(heat(modulation="2*(x>-0.5)*t + (x>0)"), levels=cs.Levels(eps=[0.2, 0.1]), p=2),
    "damped": cs.Study(damped(30, sigma=cs.Tanh()), levels=cs.Levels(eps=[0.2, 0.1]), p=2, observe_t=[0.02, 1]),
    "thin steps": cs.Study(DEFAULT, levels=cs.Levels(eps=[0.1, 0.01]), reference=cs.Level(eps=0.0099), p=2),
    "series": cs.Study(heat(1, True, 1.5, sigma=Y), levels=cs.Levels(eps=[1, 0.5]), p=[1, 2], observe_t=[0.4, 1]),
    "series of large jumps": cs.Study(heat(c=2, sigma=Y), levels=cs.Levels(eps=[1e-2, 2e-3], radius=2), p=1),
    "series into the past": cs.Study(
        damped(2, sigma=Y, stationary=True), levels=cs.Levels(past=[1, 2], eps=[0.3, 0.2]), p=1.5, observe_t=[0, 1]
    ),
    "series and shells": cs.Study(
        cs.Equation(cs.WaveKernel(dim=2), cs.Gamma(c=6), Y, modulation="1+t"),
        levels=cs.Levels(radius=[0.4, 0.6], eps=0.1),
        p=1.5,
        domain="box",
    ),
}


def augmented_batch(study, count):
    design, paths = study.checked, np.arange(count)
    proposal = design.proposal
    return proposal, insert_atoms(
        proposal, draw_level(design.approximation, design.sequence.reference, 0, paths), 0, paths
    )


def plain_weight(proposal, planted, path):
    """Each component's own recursion for W, with dense matrices."""
    atoms, q, mine = planted.atoms, proposal.continuation, slice(*planted.atoms.start[path : path + 2])
    n, points = mine.stop - mine.start, proposal.points
    t, x = np.append(atoms.t[mine], proposal.t[points]), np.vstack([atoms.x[mine], proposal.x[points]])
    lag, offset = t[:, None] - t[:n], x[:, None] - x[:n]
    for link in np.flatnonzero((planted.source >= mine.start) & (planted.source < mine.stop)):
        target = planted.target[link]
        pair = (
            target - mine.start if target >= 0 else n + list(points).index(-1 - target),
            planted.source[link] - mine.start,
        )
        lag[pair], offset[pair] = planted.lag[link], planted.offset[link]
    past = t - proposal.region.start
    reach = np.append(np.minimum(past[:n], proposal.max_lag), past[n:])
    densities, z, ranges = [], atoms.z[mine], np.searchsorted(proposal.cuts, atoms.arrival[mine])
    modulation = proposal.equation.intensity(t[:n], x[:n]) if proposal.equation.intensity else 1.0
    for tilt in proposal.tilts:
        size = np.abs(z) ** tilt.p / modulation
        phi, psi = size / tilt.moments.sum(), size * tilt.near[ranges]
        chi = phi * (tilt.far[proposal.far_field.cell(t[:n], atoms.norm[mine])] if proposal.far_field else 0.0)
        k = tilt.law.kernel.at(lag, offset) ** tilt.p * (lag <= reach[:, None]) / tilt.law.total(reach)[:, None]
        r, s = np.zeros(len(t)), np.zeros(len(t))
        for i in range(len(t)):
            r[i] = 1 - q + q * k[i] @ (phi * r[:n])
            s[i] = k[i] @ ((1 - q) * psi * r[:n] + q * phi * s[:n]) + (1 - q) * (lag[i] > 0) @ (chi * r[:n])
        densities.append(s[n:].mean())
        if series := tilt.series:
            weights, large = np.exp(series.log_weights), proposal.large_ranges
            free = size * (ranges < large) * np.exp(series.log_strength) / tilt.moments[:large].sum()
            free *= 1 + series.mean_sign * np.sign(z)
            missing = size * weights[0] * tilt.missing_in_series[ranges]
            last = phi * ((t[:n, None] < series.starts) @ weights[1:])
            k = tilt.law.kernel.at(lag, offset) ** tilt.p
            for i in range(len(t)):
                r[i] = 1 + k[i] @ (free * r[:n])
                s[i] = k[i] @ (missing * r[:n] + last + free * s[:n])
            means = np.exp(tilt.series.log_terms(t[n:])).sum(axis=(1, 2))
            densities[-1] += proposal.series_share * ((s[n:] / means).mean() - densities[-1])
    return 0.0 if planted.lost[path] else 1 / (0.3 + 0.7 * np.mean(densities))


@pytest.mark.parametrize("name", STUDIES)
def test_compiled_weights_agree_with_the_plain_recursion(name):
    proposal, planted = augmented_batch(STUDIES[name], 12)
    expected = [plain_weight(proposal, planted, path) for path in range(12)]
    assert weigh(proposal, planted) == pytest.approx(expected, rel=1e-10, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", STUDIES)
def test_weights_have_mean_one(name):
    """They do only if W is the density of what is really drawn."""
    assert_mean(weigh(*augmented_batch(STUDIES[name], 12_000)), 1.0, precision=0.015)


@pytest.mark.parametrize(("dim", "boundary"), [(1, "dirichlet"), (2, "periodic")])
def test_a_grids_weights_have_mean_one(dim, boundary):
    equation = cs.Equation(cs.HeatKernel(dim=dim, boundary=boundary), cs.TemperedStable(4, 0.5, 1), Y, horizon=0.25)
    study = cs.Study(equation, levels=cs.Levels(cells=[4, 8], eps=0.1), p=1.5, method=cs.FiniteDifference())
    proposal, batch = augmented_batch(study, 12_000)
    assert proposal.grid.continuation > 0
    assert_mean(weigh(proposal, batch), 1.0, precision=0.015)


@pytest.mark.parametrize("name", [name for name in STUDIES if name.startswith("series")])
def test_the_cases_above_insert_what_their_names_say(name):
    proposal = STUDIES[name].checked.proposal
    assert all(tilt.series for tilt in proposal.tilts)
    assert (proposal.large_ranges < len(proposal.cuts)) == ("large" in name)
    assert any(tilt.series.mean_sign for tilt in proposal.tilts) == (name == "series")


def test_insertion_leaves_a_paths_own_atoms_alone():
    plain, planted = (
        run(DEFAULT, levels={"eps": [0.1, 0.01]}, estimator=name, samples=200) for name in ("plain", "planted")
    )
    assert 0.15 < planted.path_errors.path.nunique() / 200 < 0.45
    shared = planted.path_errors.merge(plain.path_errors, on=["path", "level"])
    assert shared.error_x.tolist() == shared.error_y.tolist()
    assert planted.errors.atoms.tolist() == plain.errors.atoms.tolist()


@pytest.mark.parametrize(
    ("dim", "p", "estimator"), [(1, 1, "plain"), (1, 1.5, "planted"), (2, 1, "planted"), (3, 0.6, "plain")]
)
def test_auto_inserts_atoms_where_the_tail_is_heavy(dim, p, estimator):
    assert cs.Study(heat(dim), p=p).checked.estimator == estimator


@pytest.mark.slow
def test_custom_parts_fall_back_with_a_warning():
    noise = cs.Gamma(c=1, decay=1)
    series = cs.CustomSeries(lambda r, v: v * np.exp(-r), stats.expon())
    kernel = cs.CustomKernel("exp(-(x - y/2)**2)", dim=1)
    for equation, scheme in (
        (cs.Equation(cs.HeatKernel(dim=1), noise), series),
        (cs.Equation(kernel, noise), cs.LePage()),
    ):
        result = run(equation, scheme, levels={"n": [1, 2]}, p=2, samples=20, estimator="planted")
        assert set(result.errors.estimator) == {"plain"}
        assert any("may be too narrow" in note for note in result.notes)


@pytest.mark.slow
def test_short_calibration():
    """With 40 repeats, a true coverage of 0.94 gives less than 0.8 about once in a thousand."""
    cases = {case.name: case for case in calibration.cases()}
    heavy = cases["σ = 1, symmetric, d = 2, p = 1.75"]
    planted, plain = (calibration.score(heavy, name, 40, workers=1) for name in ("auto", "plain"))
    linear = calibration.score(cases["σ = y, symmetric, d = 1, p = 2, truncation"], "auto", 40, workers=1)
    for score in (planted, linear):
        assert min(score.errors, score.rates) >= 0.8
        assert score.width <= 2.5
    assert plain.errors < 0.7
    assert plain.rms > 5 * planted.rms
