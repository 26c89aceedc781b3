"""What IDR, BMA and the quantile forest have to do alike."""

import numpy as np
import pytest
from helpers import assert_same, name, small
from sklearn.base import clone
from weather import labelled, simulate

import skpostproc as sk
from skpostproc.forecast import concatenate

FOREST = sk.QuantileForestRegressor(n_estimators=5, random_state=0)
MODELS = [sk.IDRRegressor(), sk.BMARegressor(), FOREST]
POSITIVE = [sk.BMARegressor("gamma"), sk.BMARegressor("gamma0")]


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("variable", ["rain", "wind", "humidity"])
@pytest.mark.parametrize("model", MODELS + POSITIVE, ids=name)
def test_no_value_is_impossible(model, variable):
    X, y = labelled(*simulate(variable, 200, m=5), variable)
    model = clone(model).fit(X, y)
    for new in X[:20], 0 * X[:20], 3 * X[:20]:
        values = model.transform(new).distribution.ppf(np.array([1e-9, 0.5, 1 - 1e-9]))
        assert values.min() >= 0
        assert values.max() <= (100 if variable == "humidity" else 1e5)


@pytest.mark.parametrize("model", [sk.IDRRegressor(), POSITIVE[1], FOREST], ids=name)
def test_the_chance_of_no_rain_is_right(model):
    X, y = labelled(*simulate("rain", 1000, m=5), "rain")
    chance = clone(model).fit(X[:500], y[:500]).transform(X[500:]).distribution.cdf(np.zeros(1))
    dry = y[500:].to_numpy()[..., None] == 0
    assert chance.mean() == pytest.approx(dry.mean(), abs=0.05)
    assert ((chance - dry) ** 2).mean() < 0.8 * dry.var()


@pytest.mark.parametrize("model", MODELS + POSITIVE, ids=name)
def test_one_member_gaps_and_constant_data(model):
    X, y = (np.abs(data) for data in small(60, as_frame=False))
    X = X[..., :1].copy()
    X[5, 0], y[7, 1], X[:, 2], y[:, 2] = np.nan, np.nan, 3, 4
    forecast = clone(model).fit(X, y).transform(X)
    for result in forecast.mean(), forecast.std(), forecast.crps(np.ones_like(y)):
        np.testing.assert_array_equal(np.isnan(result), np.isnan(X[..., 0]))
    np.testing.assert_allclose(forecast.mean()[:, 2], 4, atol=0.3)


@pytest.mark.parametrize("model", MODELS, ids=name)
def test_cases_count_by_their_weight(model):
    X, y = small(200, n_stations=1)
    raised = np.arange(200) % 2
    low, high = (
        clone(model).fit(X, y.add(10 * raised, axis=0), np.where(raised == own, 1, 1e-3)).predict(X)
        for own in (0, 1)
    )
    assert (high - low).mean(axis=None) == pytest.approx(10, abs=0.7)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS, ids=name)
def test_saved_mornings_equal_the_backtest(model, tmp_path):
    X, y = small(24, n_stations=2)
    recipe = sk.make_postprocessor("cobase-gca", margins=model, window=10, random_state=0)
    expected = clone(recipe).fit_predict(X, y)
    forecaster = sk.Forecaster(recipe).fit(X[:22], y[:22])
    for day in 22, 23:
        sk.save(forecaster, tmp_path / "model")
        forecaster = sk.load(tmp_path / "model").partial_fit(X[: day + 1], y[: day + 1])
        assert_same(forecaster.predict(X[day : day + 1]), expected[day : day + 1])


@pytest.mark.parametrize("model", MODELS, ids=name)
def test_daily_forecasts_join_into_one_piece(model):
    X, y = small()
    whole = clone(model).fit(X, y).transform(X[:3]).distribution
    joined = concatenate([whole[:1], whole[1:]])
    assert len(joined.pieces) == 1
    assert_same(joined.crps(y[:3].to_numpy()), whole.crps(y[:3].to_numpy()))


def test_directions_are_wrapped_or_refused():
    X, y = labelled(*simulate("direction", 200, m=5), "direction")
    emos = sk.EMOSRegressor("auto").fit(X[:150], y[:150]).score(X[150:], y[150:])
    assert -clone(FOREST).fit(X[:150], y[:150]).score(X[150:], y[150:]) < -1.15 * emos
    for model in MODELS[:2]:
        with pytest.raises(ValueError, match="directions.*von_mises"):
            clone(model).fit(X, y)


@pytest.mark.parametrize("model", MODELS[:2], ids=name)
def test_given_bounds_overrule_those_found(model):
    X, y = small()
    low, high = np.quantile(y, [0.3, 0.7])
    forecast = clone(model).set_params(lower=low, upper=high).fit(X, y).transform(X)
    values = forecast.distribution.ppf(np.array([0.0, 1.0]))
    assert (values.min(), values.max()) == (low, high)
    with pytest.raises(ValueError, match="lower must be below upper"):
        clone(model).set_params(lower=high, upper=low).fit(X, y)
