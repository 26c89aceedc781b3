"""Gaps do not weaken a copula, and what was never observed borrows."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.metrics.pairwise import haversine_distances

import skpostproc as sk
from skpostproc.copulas import COPULAS, GaussianCopula, Sites, shrunk_correlation
from skpostproc.copulas._correlation import make_definite


def equal(d, rho=0.8):
    return np.where(np.eye(d), 1, rho)


def sample(truth, t, missing=0.0, seed=0):
    u = GaussianCopula(truth).sample(t, len(truth), random_state=seed)
    return np.where(np.random.default_rng(seed).random(u.shape) < missing, np.nan, u)


def off_diagonal(matrix):
    return matrix[np.triu_indices(len(matrix), 1)]


def network(d, length, extent=4.0):
    """Sites whose last lies 1 km from the first, and their true correlation."""
    where = np.random.default_rng(0).uniform(0, extent, (d, 2)) + np.array([45, 5])
    where[-1] = where[0] + [0.01, 0]
    truth = np.exp(-6371 * haversine_distances(np.radians(where)) / length)
    return replace(Sites.unknown(d), latitude=where[:, 0], longitude=where[:, 1]), truth


@pytest.mark.parametrize("name", ["shrunk", "factor"])
@pytest.mark.parametrize(("t", "d"), [(1000, 2), (600, 6), (60, 100)])
@pytest.mark.parametrize("gaps", ["scattered", "late start"])
def test_gaps_do_not_weaken(name, t, d, gaps):
    full, u = sample(equal(d), t), sample(equal(d), t, 0.3 * (gaps == "scattered"))
    if gaps == "late start":
        u[: t // 2, ::2] = np.nan
    found, expected = (COPULAS[name].fit(v).correlation for v in (u, full))
    assert off_diagonal(found).mean() == pytest.approx(off_diagonal(expected).mean(), abs=0.03)
    assert np.linalg.eigvalsh(found)[0] > 0


def test_complete_data_follow_the_textbook():
    z = stats.norm.ppf(sample(network(8, 200)[1], 40))
    r = off_diagonal(np.corrcoef(z.T))
    share = np.mean(((1 - r**2) ** 2 + 1 / 40) / 39) / r.var()
    found = shrunk_correlation(z[None], None, None)[0]
    assert_allclose(off_diagonal(found), r + share * (r.mean() - r), atol=1e-12)


def test_a_long_sample_gives_the_pairwise_correlations():
    z = stats.norm.ppf(sample(network(6, 200)[1][:5, :5], 5000, 0.4))
    assert_allclose(shrunk_correlation(z[None], None, 0)[0], pd.DataFrame(z).corr(), atol=0.003)


def test_a_short_overlap_is_shrunk_and_a_long_one_is_not():
    truth = equal(6, 0.5)
    truth[0, 1] = truth[1, 0] = 0.9
    u = sample(truth, 400)
    u[3:, 5], u[:3, 5] = np.nan, 1 - u[:3, 4]
    found = COPULAS["shrunk"].fit(u).correlation
    assert found[0, 1] > 0.85 and found[4, 5] > 0.3


def test_the_repair_keeps_the_strength():
    # No copula accepts an indefinite matrix, so the repair is called directly.
    noise = np.triu(np.random.default_rng(0).normal(0, 0.1, (80, 80)), 1)
    found = make_definite((equal(80) + noise + noise.T)[None], 1e-4)[0]
    assert np.linalg.eigvalsh(found)[0] > 0
    assert off_diagonal(found).mean() == pytest.approx(0.8, abs=0.02)


@pytest.mark.parametrize("length", [2, 30, 200])
def test_an_unobserved_station_follows_its_neighbour(length):
    sites, truth = network(12, length)
    u = sample(truth, 200, 0.1)
    u[:, -1] = np.nan
    with pytest.warns(sk.PostprocessingWarning, match="dependence-borrowed"):
        found = COPULAS["shrunk"].for_sites(sites).fit(u).correlation
    assert found[0, -1] > 0.8 and np.linalg.eigvalsh(found)[0] > 0
    assert_allclose(found[-1, 1:-1], found[0, 1:-1], atol=0.05)


def test_pairs_that_never_overlap_borrow_from_distance():
    sites, truth = network(30, 150)
    u = sample(truth, 300)
    u[:150, :15] = u[150:, 15:] = np.nan
    found = COPULAS["shrunk"].for_sites(sites).fit(u).correlation
    assert abs(found - truth)[:15, 15:].mean() < 0.05


def test_without_positions_like_pairs_lend():
    place, variable, lead = np.indices((5, 2, 2)).reshape(3, -1)
    sites = replace(Sites.unknown(20), place=place, variable=variable, lead=lead)
    truth = np.kron(equal(5, 0.4), np.kron(equal(2, -0.5), equal(2, 0.8)))
    u = sample(truth, 1000)
    u[:, place == 4] = np.nan
    for latitude in np.nan, 999:
        unknown = replace(sites, latitude=np.full(20, latitude), longitude=np.arange(20.0))
        assert_allclose(COPULAS["shrunk"].for_sites(unknown).fit(u).correlation, truth, atol=0.08)


@pytest.mark.parametrize("name", ["shrunk", "factor"])
def test_neither_the_order_nor_the_batch_matters(name):
    sites, truth = network(14, 100)
    sites.latitude[3] = np.nan
    u = np.stack([sample(truth, 30, share) for share in (0, 0.2, 0.6)])
    u[1:, :, [3, 13]] = np.nan
    batch = COPULAS[name].for_sites(sites).estimate(u)
    order = np.random.default_rng(0).permutation(14)
    moved = replace(sites, latitude=sites.latitude[order], longitude=sites.longitude[order])
    for at, one in enumerate(u):
        alone = COPULAS[name].for_sites(moved).fit(one[:, order]).correlation
        assert_allclose(alone, batch.take(at).correlation[np.ix_(order, order)], atol=1e-8)
    assert batch.take(1).correlation[0, 13] > 0.5
