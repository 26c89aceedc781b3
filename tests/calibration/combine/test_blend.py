import numpy as np
import pytest
from helpers import assert_same, small
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.preprocessing import StandardScaler

import skpostproc as sk
from skpostproc import BlendRegressor, EMOSRegressor
from skpostproc.base import Calibrator
from skpostproc.distributions import FAMILIES, QuantileAverage


class Member(Calibrator):
    """A normal distribution around one member; or around the observation, if it has seen it."""

    def __init__(self, at=0, remembers=False):
        self.at, self.remembers = at, remembers

    def learn(self, ensemble, y, sample_weight):
        self.seen_ = dict(zip(ensemble.times, y, strict=True)) if self.remembers else {}

    def forecast(self, ensemble):
        rows = zip(ensemble.times, ensemble.members[..., self.at], strict=True)
        return stats.norm(np.array([self.seen_.get(time, member) for time, member in rows]), 1)


def two_models(n=1000):
    rng = np.random.default_rng(0)
    y = rng.normal(size=n)
    return y[:, None] + rng.normal(size=(n, 2)) * [1, 2], y


def test_the_weights_minimise_the_crps_of_the_later_cases():
    X, y = two_models()
    blend, grid = BlendRegressor([Member(0), Member(1)]).fit(X, y), np.linspace(0, 1, 101)
    scores = [FAMILIES["normal"].crps(y, X @ [w, 1 - w], 1)[500:].mean() for w in grid]
    weights = blend.weights_.to_numpy()[0]
    assert weights[0] == pytest.approx(grid[np.argmin(scores)], abs=0.02)
    assert_same(
        blend.transform(X).ppf([0.1, 0.7]), stats.norm.ppf([0.1, 0.7], X @ weights[:, None])
    )


def test_a_fit_to_the_training_data_earns_nothing():
    X, y = two_models()
    honest, cheating = (BlendRegressor([Member(0), Member(1, r)]).fit(X, y) for r in (False, True))
    assert_same(honest.weights_, cheating.weights_)


def test_the_others_share_the_weight_of_a_missing_forecast():
    X, y = two_models(50)
    blend = BlendRegressor([Member(0), Member(1)]).fit(X, y)
    assert_allclose(blend.predict([[np.nan, 3], [np.nan, np.nan]]), [3, np.nan], atol=1e-8)


@pytest.mark.slow
def test_the_adaptive_model_is_judged_by_its_running_forecasts():
    X, y = small(200)
    y = y + 4 * np.sin(np.arange(200) / 15)[:, None]
    blend = BlendRegressor([("fixed", EMOSRegressor()), ("adaptive", sk.AdaptiveEMOSRegressor())])
    assert blend.fit(X, y).weights_["adaptive"].item() > 0.8


def test_parameters_are_reached_by_name():
    blend = BlendRegressor([EMOSRegressor(), EMOSRegressor(), ("own", Member())])
    blend = clone(blend).set_params(**{"emosregressor-2__loss": "log", "own": Member(1), "cv": 2})
    params = blend.get_params()
    assert (params["emosregressor__loss"], params["emosregressor-2__loss"]) == ("crps", "log")
    assert (params["own__at"], params["cv"]) == (1, 2)


@pytest.mark.parametrize(
    ("estimators", "message"),
    [
        ([], "list of calibrators"),
        (["emos"], "list of calibrators"),
        ([("a", Member()), ("a", Member())], "distinct name"),
        ([StandardScaler()], "gives no distributions"),
        ([LinearRegression()], "gives no distributions"),
        ([EMOSRegressor("von_mises")], "directions"),
    ],
)
def test_bad_estimators(estimators, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BlendRegressor(estimators).fit(*two_models(30))


@pytest.mark.slow
def test_an_average_of_quantile_functions_with_point_masses():
    parts = (
        FAMILIES["censored_normal"](mu=[0.5, -1], sigma=[1, 2]),
        FAMILIES["censored_logistic"](mu=[-0.2, 1], sigma=1, power=0.5),
    )
    average, y = QuantileAverage(parts, np.array([[0.3, 0.7], [0.5, 0.5]])), np.array([0, 1.5])
    dry = np.minimum(*(part.cdf(np.zeros(1)) for part in parts))
    assert_allclose(average.cdf(np.array([-1, 0])), np.c_[0 * dry, dry], atol=1e-10)
    assert not average.cdf_left(np.zeros(1)).any() and (average.point_masses() == 0).all()
    assert_allclose(average.cdf(average.ppf(np.array([0.8]))), 0.8)
    for at, observed in enumerate(y):

        def score(q, one=average[[at]], observed=observed):
            error = one.ppf(np.array([q])).item() - observed
            return 2 * ((error > 0) - q) * error

        assert average.crps(y)[at] == pytest.approx(quad(score, 0, 1, limit=200)[0], rel=1e-6)
