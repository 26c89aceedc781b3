import numpy as np
import pytest
from helpers import assert_same, small
from numpy.testing import assert_allclose
from properscoring import crps_gaussian
from scipy import optimize, stats
from scipy_emos import best_of_many
from sklearn.exceptions import NotFittedError

import skpostproc as sk
from skpostproc import EMOSRegressor
from skpostproc.calibration.emos import _newton
from skpostproc.metrics import crps_ensemble


def test_solver_matches_a_multi_start_optimiser_on_real_windows(knmi):
    X, y = knmi[0].to_numpy().reshape(404, 192, 11), knmi[1].to_numpy()
    rng = np.random.default_rng(0)
    rows, margins = (
        rng.integers(374, size=1000) + np.arange(30)[:, None],
        rng.integers(192, size=1000),
    )
    X, y = X[rows, margins], y[rows, margins]
    ours = EMOSRegressor().fit_transform(X, y).crps(y).mean(0)
    windows = zip(y.T, X.mean(-1).T, X.var(-1, ddof=1).T, strict=True)
    best = np.array([best_of_many(*window) for window in windows])
    assert np.mean(ours <= best * (1 + 1e-6)) >= 0.999


@pytest.mark.parametrize("loss", ["crps", "log", "crps_ensemble"])
def test_each_loss_is_minimised(loss):
    X, y = (data[:, 0] for data in small(40, as_frame=False))
    levels = np.arange(1, 7) / 7

    def objective(p):
        mu, sigma = p[0] + p[1] * X.mean(1), np.sqrt(p[2] ** 2 + p[3] ** 2 * X.var(1, ddof=1))
        if loss == "log":
            return -stats.norm.logpdf(y, mu, sigma).mean()
        if loss == "crps":
            return sk.MarginalForecast.from_scipy(stats.norm(mu, sigma), X).crps(y).mean()
        return crps_ensemble(y, mu[:, None] + sigma[:, None] * stats.norm.ppf(levels))

    model = EMOSRegressor(loss=loss).fit(X, y)
    ours = np.r_[model.location_coef_, np.sqrt(model.scale_coef_)]
    best = min(
        optimize.minimize(objective, p, method="Nelder-Mead").fun for p in (ours, [0, 1, 1, 1])
    )
    assert objective(ours) <= best + 1e-5
    assert not model.fallbacks_


def test_coefficients_give_the_forecast_in_any_shape():
    X, y = small(n_stations=6, as_frame=False)
    X, y = X.reshape(50, 2, 3, 6), y.reshape(50, 2, 3)
    model = EMOSRegressor().fit(X, y)
    (a, b), (c, d) = (np.moveaxis(v, -1, 0) for v in (model.location_coef_, model.scale_coef_))
    mean, std = model.predict(X, return_std=True)
    assert_allclose(mean, a + b * X.mean(-1))
    assert_allclose(std**2, c + d * X.var(-1, ddof=1))
    assert (model.scale_coef_ >= 0).all()


@pytest.mark.parametrize("link", ["variance", "log"])
@pytest.mark.parametrize("rows", [slice(0, 30, 3), slice(None)])
def test_zero_spread(link, rows):
    X, y = small(30, as_frame=False)
    flat = X.copy()
    flat[rows] = flat[rows, :, :1]
    model = EMOSRegressor(scale_link=link).fit(flat, y)
    # It is at least as good as least squares with a constant σ, which is one of its choices.
    for x, observed, crps in zip(
        flat.mean(-1).T, y.T, model.transform(flat).crps(y).T, strict=True
    ):
        line = np.polyval(np.polyfit(x, observed, 1), x)
        assert crps.mean() <= crps_gaussian(observed, line, np.std(observed - line)).mean()
    for new in X, flat:
        std = model.predict(new, return_std=True)[1]
        assert ((std > 0) & (std < 10)).all()


def test_constant_and_perfect_data():
    X, y = small(30, as_frame=False)
    X[:, 0], y[:, 0], y[:, 1] = 5, 7, X[:, 1].mean(-1)
    with pytest.warns(sk.PostprocessingWarning, match="1 EMOS fit has constant observations"):
        forecast = EMOSRegressor().fit_transform(X, y)
    assert_allclose(forecast.mean()[:, :2], y[:, :2], atol=1e-6)


def test_missing_observations_leave_the_training_set():
    X, y = small(30, as_frame=False)
    keep = np.setdiff1d(range(30), [0, 7, 20])
    expected = EMOSRegressor().fit(X[keep], y[keep]).transform(X)
    y[[0, 7, 20]] = np.nan
    assert_same(EMOSRegressor().fit(X, y).transform(X), expected)


def test_weights_are_repetitions():
    X, y = small(30, as_frame=False)
    weights = np.arange(30) % 3
    repeated = EMOSRegressor().fit(X.repeat(weights, 0), y.repeat(weights, 0))
    assert_same(EMOSRegressor().fit(X, y, weights).transform(X), repeated.transform(X))


def test_failure_to_converge_is_reported(monkeypatch):
    # No ordinary data exhaust the iterations, and their limit is not an argument.
    monkeypatch.setattr(_newton, "MAX_ITERATIONS", 2)
    with pytest.warns(sk.PostprocessingWarning, match="3 EMOS fits did not converge"):
        assert list(EMOSRegressor().fit(*small()).fallbacks_.values()) == [3]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda X, y: (X[:, 0, 0], y), "Reshape your data"),
        (lambda X, y: (X, y[:, :1]), r"y has shape \(50, 1\), but X needs \(50, 3\)"),
        (lambda X, y: (X.transpose(0, 2, 1), y), "members belong on the last axis"),
        (lambda X, y: (X * np.inf, y), "X holds 900 infinite"),
        (lambda X, y: (X, y * np.inf), "y holds 150 infinite"),
        (lambda X, y: (X.astype(str), y), "text"),
        (lambda X, y: (X[:2], y[:2]), "at least 3 cases"),
        (lambda X, y: (X[..., :0], y), "needs margins and members"),
        (lambda X, y: ([[1, 2], [3]], y), "ragged"),
    ],
)
def test_bad_data(spoil, message):
    with pytest.raises(ValueError, match=message):
        EMOSRegressor().fit(*spoil(*small(as_frame=False)))


@pytest.mark.parametrize(
    "setting",
    [{"distribution": "Normal"}, {"loss": "mse"}, {"alpha": -1}, {"power": 0}, {"pooling": None}],
)
def test_bad_settings(setting):
    X, y = small()
    with pytest.raises(NotFittedError):
        EMOSRegressor(**setting).predict(X)
    with pytest.raises(ValueError, match=next(iter(setting))):
        EMOSRegressor(**setting).fit(X, y)
