"""r1, r2, r3, their limits, and summability."""

import math

import pytest

import convstudy as cs


def plan(noise, p, scheme=None, kernel=None, observe_x=None, **levels):
    equation = cs.Equation(kernel or cs.HeatKernel(dim=1), noise)
    return cs.Study(equation, scheme or cs.Truncation(), cs.Levels(**levels), p=p, observe_x=observe_x).plan()


def test_terms_against_quadrature():
    heat_tails = {1: 0.0007656441212412848, 2: 1.2913146391175818e-06}
    row = plan(cs.TemperedStable(0.5, 0.4, 1), 1.5, eps=0.01, radius=4).levels.iloc[0]
    assert row.r2 == pytest.approx(0.002853015891209993 ** (1 / 1.5), rel=1e-9)
    one_sided = plan(cs.Gamma(10, 0.1), 2, eps=1e-3, radius=4).levels.iloc[0]
    assert one_sided.r3 == pytest.approx(0.00999950001666625, rel=1e-9)
    assert one_sided.r1 == pytest.approx(math.sqrt(heat_tails[2]) + heat_tails[1], rel=1e-9)
    assert one_sided.bound == pytest.approx(one_sided.r1 + one_sided.r2 + one_sided.r3)
    assert one_sided.atoms == pytest.approx(8 * 86.33224704574705, rel=1e-9)
    symmetric = plan(cs.TemperedStable(1, 0.5, 1, True), 2, eps=0.1, radius=4).levels.iloc[0]
    assert (symmetric.r1, symmetric.r3) == (pytest.approx(math.sqrt(heat_tails[2]), rel=1e-9), 0)


def test_no_root_and_no_mean_below_p_one():
    row = plan(cs.TemperedStable(1, 0.5, 1), 0.75, eps=0.1).levels.iloc[0]
    assert (row.r2, row.r3) == (pytest.approx(2.2055993466312183, rel=1e-9), 0)
    assert plan(cs.Gamma(), 0.5, eps=0.1, radius=6).levels.r1[0] == pytest.approx(0.001047411328316239, rel=1e-9)


def test_the_band_bound_leaves_out_what_the_reference_lacks_too():
    rows = plan(cs.Gamma(10, 0.1), 1, cs.Bondesson(), n=[100, 200]).levels
    assert rows.band_r1.tolist() == [0, 0]
    assert rows.band_bound.tolist() == pytest.approx([100 * (math.exp(-n) - math.exp(-30)) for n in (10, 20)], rel=1e-9)


@pytest.mark.parametrize(
    ("symmetric", "dim", "p", "limit", "sharp"),
    [
        (False, 1, 0.75, 0.25, 0.375),
        (False, 2, 1.5, 0.5, 0.5),
        (True, 1, 1, 0.5, 0.75),
        (True, 1, 2, 0.75, 0.75),
        (True, 3, 1.5, 2 / 3, 0.7),
    ],
)
def test_limit_and_sharp_rates(symmetric, dim, p, limit, sharp):
    noise = cs.TemperedStable(1e-3, 0.5, 1, symmetric)
    rates = plan(noise, p, kernel=cs.HeatKernel(dim=dim), eps=[1e-7, 1e-8, 1e-9]).rates.iloc[0]
    assert (rates.limit_rate, rates.sharp_rate) == pytest.approx((limit, sharp))
    assert rates.theory_rate == pytest.approx(limit, rel=1e-4)


def test_two_sided_noise_whose_small_jumps_balance_has_the_symmetric_rate():
    rates = plan(cs.CGMY(c=1, alpha=0.5, decay_positive=1, decay_negative=3), 2, eps=[1e-5, 1e-6]).rates.iloc[0]
    assert (rates.limit_rate, rates.theory_rate) == pytest.approx((0.75, 0.75), rel=1e-3)


@pytest.mark.parametrize(
    ("scheme", "limit"), [(cs.Thinning(), 0.6 / 1.4), (cs.LePage(), 2), (cs.Bondesson(), 2), (cs.Rosinski(), 2)]
)
def test_only_thinning_unbalances_two_sided_noise(scheme, limit):
    rates = plan(cs.CGMY(c=0.25, alpha=0.4, decay_positive=1, decay_negative=2), 2, scheme, n=[1e5, 2e5]).rates.iloc[0]
    assert (rates.limit_rate, rates.sharp_rate, rates.theory_rate) == pytest.approx((limit,) * 3, rel=0.01)


@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.3])
@pytest.mark.parametrize("scheme", [cs.LePage(), cs.Bondesson(), cs.Rosinski()], ids=lambda scheme: scheme.name)
def test_two_sided_noise_balances_however_small_alpha_is(scheme, alpha):
    rates = plan(cs.CGMY(c=0.25, alpha=alpha, decay_positive=1, decay_negative=2), 2, scheme, n=[5, 10]).rates.iloc[0]
    assert rates.limit_rate == pytest.approx((2 - alpha) / (2 * alpha))


@pytest.mark.parametrize(
    ("eps", "radius", "law", "limit"),
    [
        ("2**-n", "n", "exponential", 0.5 * math.log(2)),
        ("exp(-3*n)", 2, "exponential", 1.5),
        ("2**-n", "1 + sqrt(log(n + 1))", "power", None),
        ("n**-3", "n", "power", 1.5),
    ],
)
def test_a_geometric_sequence_follows_an_exponential_law(eps, radius, law, limit):
    rates = plan(cs.TemperedStable(0.01, 0.5, 1), 1, n=[3, 4, 5], radius=radius, eps=eps)
    assert f"by the {law} law" in str(rates)
    assert limit is None or rates.rates.limit_rate[0] == pytest.approx(limit)


def test_the_cauchy_kernels_radius_follows_a_power():
    rates = plan(cs.Gamma(), 1, kernel=cs.CauchyKernel(dim=1), radius=[50, 100, 200], eps=1).rates.iloc[0]
    assert (rates.limit_rate, rates.theory_rate) == pytest.approx((1, 1), rel=1e-3)


@pytest.mark.parametrize(
    ("symmetric", "p", "eps", "summable", "least_k"),
    [
        (True, 1, "n**-2.1", True, 2),
        (True, 1, "n**-2", False, 2),
        (True, 1.5, "1/n^1.1", True, 1),
        (False, 1.5, "n**-1.1", False, 4 / 3),
        (False, 1, "2**-n", True, 2),
        (False, 1, "1/log(n)", False, 2),
        (False, 1, "0.01 + n**-3", False, 2),
        (False, 1, "1/(n**2*log(n))", None, 2),
    ],
)
def test_summability(symmetric, p, eps, summable, least_k):
    row = plan(cs.TemperedStable(1, 0.5, 1, symmetric), p, n=[2, 3, 4], radius="n", eps=eps).summability.iloc[0]
    assert (row.summable, row.least_k) == (summable, pytest.approx(least_k))


def test_summability_needs_the_domain_to_grow_fast_enough():
    def verdict(radius, kernel=None):
        return plan(cs.TemperedStable(), 1, cs.LePage(), kernel, n=[4, 8], radius=radius).summability.iloc[0]

    assert verdict("sqrt(5*log(n))").summable
    assert not verdict("sqrt(3*log(n))").summable
    assert not verdict("n", cs.CauchyKernel(dim=1)).summable
    assert not verdict(2).summable
    assert "converge almost surely to the solution with that levels.radius" in verdict(2).reason
    assert verdict(2, cs.WaveKernel(dim=1)).summable
    assert verdict("log(log(n))", cs.WaveKernel(dim=1)).summable


def centred(noise, scheme=None, sigma="tanh(y)", **levels):
    equation = cs.Equation(cs.HeatKernel(dim=1), noise, sigma, centered=True)
    return cs.Study(equation, scheme or cs.Truncation(), cs.Levels(n=[2, 4], radius="n", **levels), p=2).plan()


@pytest.mark.parametrize("mesh", [None, 1 / 16])
@pytest.mark.parametrize(
    ("noise", "scheme", "eps"),
    [
        (cs.TemperedStable(0.01, 1.2), None, "n**-3"),
        (cs.TemperedStable(0.01, 1.0), None, "n**-3"),
        (cs.TemperedStable(0.01, 1.2), cs.LePage(), None),
        (cs.CustomNoise("0.01*exp(-abs(z))*(abs(z)^-2.5 + (z>0)*abs(z)^-2.1)", two_sided=True), None, "n**-3"),
    ],
)
def test_a_drift_that_grows_rules_out_a_fixed_mesh(noise, scheme, eps, mesh):
    row = centred(noise, scheme, eps=eps, mesh=mesh).summability.iloc[0]
    assert not row.summable
    assert "almost surely" not in row.reason
    assert "levels.mesh is fixed" in row.reason


def test_a_drift_that_is_bounded_or_off_the_lattice_does_not():
    assert centred(cs.TemperedStable(0.01, 1.2), sigma=1.0, eps="n**-3").summability.summable[0]
    # CGMY's two sides cancel but for a drift that settles like ε^(2 − α).
    for noise in cs.CGMY(0.01, 1.2), cs.TemperedStable(0.01, 0.4):
        assert (
            "almost surely to the solution with that levels.mesh" in centred(noise, eps="n**-3").summability.reason[0]
        )
    # The lattice's error on the drift falls like ε^(1 − α) = n^(−0.3), whose square is not summable.
    assert "not summable" in centred(cs.TemperedStable(0.01, 0.9), eps="n**-3").summability.reason[0]


@pytest.mark.parametrize(
    ("alpha", "eps", "mesh", "rate", "summable"),
    [
        (1.2, "n**-3", "n**-2", 2 - 2 * 0.6, True),
        (1.2, "n**-4", "n**-2", 2 - 2 * 0.8, False),
        (1.2, "n**-3", "1/n", 1 - 2 * 0.6, False),
        (1.2, "n**-3", "n**-4", 3 * 0.4, True),
        (1.0, "n**-3", "1/n", 1, True),
        (1.0, "2**-n", "n**-2", 2 - 2 * 1, False),
        (1.2, "8**-n", "2**-n", (1 - 2 * 0.6) * math.log(2), False),
        (1.2, "4**-n", "2**-n", (1 - 2 * 0.4) * math.log(2), True),
    ],
)
def test_the_growth_of_the_drift_slows_the_lattices_term(alpha, eps, mesh, rate, summable):
    found = centred(cs.TemperedStable(0.01, alpha), eps=eps, mesh=mesh)
    assert (found.rates.limit_rate[0], found.summability.summable[0]) == (pytest.approx(rate), summable)


def test_a_steep_power_is_still_a_power_and_an_unknown_tail_stays_unknown():
    steep = plan(cs.TemperedStable(0.5, 0.95, 1), 1, n=[1.1, 1.2], radius="n", eps="n^-15")
    assert (steep.summability.summable[0], steep.rates.limit_rate[0]) == (False, pytest.approx(0.75))
    kernel = cs.CustomKernel("1/(1+r^2)/log(2+r)", dim=1)
    assert plan(cs.Gamma(), 1, kernel=kernel, n=[2, 3], radius="sqrt(n)", eps="n^-3").summability.summable[0] is None


def test_stationary_limits():
    def stationary(kernel, sigma=1.0, centered=False, **levels):
        equation = cs.Equation(kernel, cs.TemperedStable(), sigma, stationary=True, centered=centered)
        return cs.Study(equation, levels=cs.Levels(**levels), p=1).plan()

    ambit = stationary(cs.AmbitKernel(dim=1, speed=1, decay=2), radius=[6, 8, 10], past=40).rates.iloc[0]
    assert (ambit.limit_rate, ambit.theory_rate) == pytest.approx((2, 2), rel=0.02)
    assert stationary(cs.HeatKernel(damping=1), cs.Tanh(), centered=True).levels.bound.notna().all()
