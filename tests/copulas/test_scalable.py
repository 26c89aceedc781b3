"""The scalable copula: the shrunk one for few margins, and its low-rank form for many."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, small
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist
from scipy.special import ndtr
from sklearn.base import clone

import skpostproc as sk
from skpostproc.base import Draws, Windows
from skpostproc.copulas import ScalableCopula, ShrunkGaussianCopula, Sites, _scalable
from skpostproc.copulas._normal_points import _SOFTENING, attraction
from skpostproc.io import load, save

pytestmark = pytest.mark.filterwarnings("ignore::skpostproc.PostprocessingWarning")


@pytest.fixture
def low_rank(monkeypatch):
    """Use the low-rank form on few margins, in tests that would be too slow on over 300."""
    monkeypatch.setattr(_scalable, "MOST_DENSE", 0)


@pytest.fixture(params=[300, 0], ids=["dense", "low rank"])
def either_form(request, monkeypatch):
    monkeypatch.setattr(_scalable, "MOST_DENSE", request.param)


def draws(n, d):
    return Draws(0, np.arange(n), np.random.default_rng(0).integers(2**63, size=d, dtype=np.uint64))


def network(d, t, missing=0.0):
    """Sites, a correlation that decays over 100 km, and a sample of it with gaps."""
    rng = np.random.default_rng(0)
    latitude, longitude = rng.uniform(45, 50, (2, d))
    sites = replace(Sites.unknown(d), latitude=latitude, longitude=longitude)
    truth = np.exp(-sites.distance / 100)
    u = ndtr(rng.normal(size=(t, d)) @ np.linalg.cholesky(truth).T)
    return sites, truth, np.where(rng.random(u.shape) < missing, np.nan, u)


def covariance(copula, d):
    return np.cov(np.hstack(copula.template(draws(40, d), 100)))


def auto():
    return sk.make_postprocessor("auto", random_state=0)


def patchy(located=True):
    X, y = small(30, n_stations=6, lead_time=[24, 48])
    y = y.mask(np.random.default_rng(0).random(y.shape) < 0.15)
    places = {"latitude": 50 + np.arange(6) / 5, "longitude": 5}
    return X, y, pd.DataFrame(places, y.columns.unique("station")) if located else None


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("delays", [[0], [0, 2]])
def test_running_sums_give_the_shrunk_copula(missing, delays):
    sites, _, u = network(6, 60, missing)
    u[:40, 0] = 0.3
    stops = np.arange(10, 60)[:, None] - delays
    windows = Windows((stops - 20).clip(0), stops, np.arange(6 if delays[1:] else 1) % len(delays))
    ours, theirs = (
        family(sites=sites).estimate_windows(u, windows).correlation
        for family in (ScalableCopula, ShrunkGaussianCopula)
    )
    assert_allclose(ours, theirs, atol=1e-9)


@pytest.mark.parametrize(("located", "missing"), [(True, 0), (True, 0.4), (False, 0), (False, 0.1)])
@pytest.mark.slow(keep=1)
def test_the_low_rank_form_is_as_near_the_truth_as_the_full_one(located, missing):
    sites, truth, u = network(320, 60, missing)
    options = {"sites": sites if located else None}
    found = covariance(ScalableCopula(**options).fit(u), 320)
    full = covariance(ShrunkGaussianCopula(**options).fit(u), 320)
    near = (truth > 0.7) & (truth < 1)
    assert_allclose(found.diagonal(), 1, atol=0.1)
    assert found[near].mean() == pytest.approx(full[near].mean(), abs=0.08)
    assert np.linalg.norm(found - truth) < 1.2 * np.linalg.norm(full - truth)


def test_margins_never_observed_follow_their_neighbours():
    sites, truth, u = network(320, 60)
    u[:, :30] = np.nan
    found = covariance(ScalableCopula(sites=sites).fit(u), 320)[:30, 30:]
    near = truth[:30, 30:] > 0.7
    assert found[near].mean() == pytest.approx(truth[:30, 30:][near].mean(), abs=0.08)


def test_no_matrix_of_all_pairs_is_formed():
    d, rng = 6000, np.random.default_rng(0)
    sites = replace(Sites.unknown(d), latitude=rng.random(d), longitude=rng.random(d))
    u = np.where(rng.random((12, d)) < 0.2, np.nan, rng.random((12, d)))
    tracemalloc.start()
    ScalableCopula(sites=sites).fit(u).optimized_template(draws(1, d), 10)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < d * d  # a byte for each pair


@pytest.mark.parametrize("value", [np.nan, 0.5])
def test_margins_that_tell_nothing_still_get_a_sample(value):
    assert ScalableCopula().fit(np.full((5, 301), value)).sample(500, 301, 0).std(0).min() > 0.25


def test_another_number_of_margins_is_refused():
    with pytest.raises(ValueError, match="fitted to 301 margins, not 302"):
        ScalableCopula().fit(network(301, 20)[2]).sample(3, 302)


def test_the_attraction_is_that_of_a_large_sample():
    # The closed form is one term of a gradient, which no public result shows on its own.
    rng, shares = np.random.default_rng(0), np.array([0.6, 0.3, 0.1])[:, None]
    points = rng.normal(size=(3, 5))
    away = points[..., None] - rng.normal(size=(3, 1, 200_000))
    inverse = 1 / np.sqrt((shares[..., None] * away**2).sum(0) + _SOFTENING)
    pull, nearness = attraction(points[None], shares[None])
    assert_allclose(pull[0], (away * inverse).mean(-1), atol=0.01)
    assert_allclose(nearness[0, 0], inverse.mean(-1), rtol=0.01)


@pytest.mark.slow(keep=1)
@pytest.mark.usefixtures("either_form")
@pytest.mark.parametrize("size", [2, 11, 300])
def test_optimized_templates_lie_closer_to_the_distribution(size):
    sites, _, u = network(8, 100)
    copula = ScalableCopula(sites=sites).fit(u)
    truth = copula.template(draws(10, 8), 4000 + size)[..., size:]

    def distance(template):
        pairs = zip(template(draws(10, 8), size), truth, strict=True)
        return np.array([2 * cdist(a.T, b.T).mean() - cdist(a.T, a.T).mean() for a, b in pairs])

    assert (distance(copula.optimized_template) < distance(copula.template)).mean() >= 0.9


def test_the_members_are_not_limited_as_for_other_families():
    X, y = small(12, as_frame=False)
    step = sk.CopulaReorderer("scalable", n_members=2500, template="optimized", random_state=0)
    assert step.fit(X, y).predict(X[:1]).shape == (1, 3, 2500)


@pytest.mark.slow
@pytest.mark.usefixtures("low_rank")
@pytest.mark.parametrize("located", [True, False])
def test_backtest_equals_operations_and_does_not_look_ahead(located, tmp_path):
    X, y, places = patchy(located)

    def cases(rows):
        return sk.with_predictors(X[rows], stations=places) if located else X[rows]

    backtest = auto().fit_predict(cases(np.s_[:]), y)
    save(auto().fit(cases(np.s_[:25]), y[:25]), tmp_path / "model")
    assert_same(load(tmp_path / "model").predict(cases(np.s_[25:26])), backtest[25:26])
    y.iloc[25:] += 5
    assert_same(auto().fit_predict(cases(np.s_[:]), y)[:26], backtest[:26])


@pytest.mark.usefixtures("either_form")
def test_a_fitted_copula_is_saved_and_ignores_the_order_of_the_margins(tmp_path):
    X, y, places = patchy()
    step = sk.CopulaReorderer("scalable", template="optimized", random_state=0)
    given = sk.with_predictors(X, stations=places)
    save(clone(step).fit(given, y), tmp_path / "model")
    expected = load(tmp_path / "model").predict(given)
    turned = sk.with_predictors(X[list(places.index[::-1])], stations=places)
    assert_same(step.fit_predict(turned, y)[expected.columns], expected)
