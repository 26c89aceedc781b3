"""Isotonic distributional regression, against its definition and published scores."""

import numpy as np
import pytest
from helpers import assert_same, small
from learners_distributional import SURFRAD_IDR, surfrad_idr
from sklearn.isotonic import IsotonicRegression

import skpostproc as sk


def sample(n, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n)
    return x[:, None], 2 * x + rng.normal(size=n)


def cdf(model, x, thresholds):
    return model.transform(np.reshape(x, (-1, 1))).distribution.cdf(thresholds)[:, 0]


def test_it_is_the_min_max_formula_with_ties_and_weights():
    x, y = (values.round(1) for values in sample(40))
    weights = np.random.default_rng(1).uniform(0.2, 3, 40)
    knots, thresholds = np.unique(x), np.unique(y)

    def share(low, high):
        inside = (x[:, 0] >= low) & (x[:, 0] <= high)
        return np.average(y[inside, None] <= thresholds, axis=0, weights=weights[inside])

    expected = np.array(
        [
            np.min([np.max([share(a, b) for b in knots[i:]], 0) for a in knots[: i + 1]], 0)
            for i in range(len(knots))
        ]
    )
    model = sk.IDRRegressor().fit(x, y, weights)
    assert_same(cdf(model, knots, thresholds), expected, atol=1e-12)
    between = 0.75 * knots[:-1] + 0.25 * knots[1:]
    assert_same(cdf(model, between, thresholds), 0.75 * expected[:-1] + 0.25 * expected[1:], 1e-12)


@pytest.mark.slow
def test_thinning_costs_next_to_nothing_and_bounds_the_size(tmp_path):
    (x, y), (new, observed) = sample(5000), sample(500, seed=1)
    model, thresholds = sk.IDRRegressor().fit(x, y), np.linspace(-9, 9, 361)
    exact = IsotonicRegression(increasing=False, out_of_bounds="clip")
    levels = np.transpose([exact.fit(x, y <= z).predict(new) for z in thresholds])
    crps = np.trapezoid((levels - (observed[:, None] <= thresholds)) ** 2, thresholds).mean()
    assert -model.score(new, observed) == pytest.approx(crps, rel=0.003)
    assert model.transform(x).distribution.ppf(np.ones(1)).max() == y.max()
    sk.save(model, tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < 256 * 256 * 8 / 4  # a quarter of the full table


def test_beyond_the_training_range_it_follows_least_squares():
    x, y = sample(100)
    model, levels = sk.IDRRegressor().fit(x, y), np.array([0.1, 0.5, 0.9])
    with pytest.warns(sk.PostprocessingWarning, match=r"1 forecast lies.*\[extrapolated\]"):
        edge, far = model.transform(x.max() + np.array([[0], [10]])).distribution.ppf(levels)
    np.testing.assert_allclose(far - edge, 10 * np.polyfit(x[:, 0], y, 1)[0])


def test_subagging_helps_a_short_fit():
    X, y = small(400, n_stations=10)
    plain, bagged = (sk.IDRRegressor(n_subsamples=n).fit(X[:50], y[:50]) for n in (0, 20))
    assert -bagged.score(X[50:], y[50:]) < -0.99 * plain.score(X[50:], y[50:])


@pytest.mark.parametrize(
    ("pooling", "pooled"), [("local", [0]), ("station", [0, 1]), ("global", [0, 1, 2, 3])]
)
def test_a_pool_is_one_long_margin(pooling, pooled):
    X, y = small(40, n_stations=2, lead_time=[24, 48])
    members = X.to_numpy().reshape(40, 4, -1)
    options = {"lower": -np.inf, "upper": np.inf}
    long = sk.IDRRegressor(**options).fit(
        members[:, pooled].reshape(-1, 6), y.to_numpy()[:, pooled].ravel()
    )
    found = sk.IDRRegressor(pooling=pooling, **options).fit(X, y).predict(X)
    assert_same(found.iloc[:, 0], long.predict(members[:, 0]))


@pytest.mark.usefixtures("data_dir")
def test_published_surfrad_scores():
    np.testing.assert_allclose(surfrad_idr(), SURFRAD_IDR, rtol=0.005)
