"""Every domain's answers agree with each other and with counting points. A new one is tested by being listed."""

import math

import numpy as np
import pytest

from convstudy.model.domain import DOMAINS, Region, Shell

pytestmark = [pytest.mark.parametrize("dim", [1, 2, 3]), pytest.mark.parametrize("domain", DOMAINS.values(), ids=repr)]


def test_the_volume_is_the_share_of_points_inside(domain, dim):
    points = np.random.default_rng(0).uniform(-2, 2, (200_000, dim))
    assert domain.norm(points) == pytest.approx(np.linalg.norm(points, domain.order, axis=1))
    inside = domain.norm(points) <= 1.5
    error = inside.std() / math.sqrt(len(points))
    assert Region(dim, 2.0, 1.5, domain, -1.0).volume / (3 * 4**dim) == pytest.approx(inside.mean(), abs=4.5 * error)


def test_a_ray_is_in_the_shell_just_between_its_crossings(domain, dim):
    rng = np.random.default_rng(dim)
    for _ in range(20):
        inner, outer = np.sort(rng.uniform(0.1, 3, 2))
        x, rays, distance = rng.uniform(-3, 3, dim), rng.normal(size=(500, dim)), rng.uniform(0, 6, 500)
        rays /= np.linalg.norm(rays, axis=1, keepdims=True)
        low, high = Shell(inner, outer, domain).crossings(x, rays)
        norms = np.linalg.norm(x + distance[:, None] * rays, domain.order, axis=1)
        assert np.array_equal(((low < distance) & (distance < high)).any(axis=0), (inner < norms) & (norms <= outer))


def test_mirror_images_have_one_representative(domain, dim):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(50, dim))
    images = (x * rng.choice([-1, 1], x.shape))[:, rng.permutation(dim)]
    assert domain.reflected(images) == pytest.approx(domain.reflected(x))
    assert domain.norm(domain.reflected(x)) == pytest.approx(domain.norm(x))


def test_the_peak_of_a_bump_and_a_pole_are_found(domain, dim):
    rng = np.random.default_rng(dim)
    for _ in range(10):
        region = Region(dim, rng.uniform(0.5, 3), rng.uniform(0.5, 5), domain)
        time, height = rng.uniform(0, region.horizon), rng.uniform(-5, 5)
        place = region.places(0.0, region.radius, rng.random((1, dim + 1)))[0]

        def square(t, x, time=time, place=place):
            return (t - time) ** 2 + ((x - place) ** 2).sum(axis=1)

        bump = region.peak(lambda t, x, height=height: height / (1 + square(t, x)))
        assert bump.finite and bump.size == pytest.approx(abs(height), rel=1e-2)
        with np.errstate(divide="ignore"):
            pole = region.peak(lambda t, x, place=place: 1 / (x[:, 0] - place[0]))
        assert not pole.finite and pole.x[0] == pytest.approx(place[0], abs=1e-6)


def test_the_peak_search_stays_inside(domain, dim):
    peak = Region(dim, 1.0, 2.0, domain).peak(lambda t, x: np.where(domain.norm(x) < 2 + 1e-9, t + x[:, 0] + 2, np.nan))
    assert peak.finite and peak.size == pytest.approx(5, rel=1e-2)
