import io
import itertools
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, mean_crps, small, with_signal
from sklearn.base import clone

import skpostproc as sk
from skpostproc import NetworkRegressor

pytestmark = pytest.mark.torch
QUICK = NetworkRegressor(max_iter=3, n_networks=2, random_state=0)


@pytest.mark.parametrize("distribution", ["normal", "bernstein"])
def test_it_comes_close_to_a_forecaster_who_knows_the_predictors_effect(distribution):
    X, y, effect = with_signal(900)
    knowing = sk.EMOSRegressor().fit(X[:600], (y - effect)[:600]).transform(X[600:])
    model = NetworkRegressor(distribution, random_state=0).fit(X[:600], y[:600])
    best = mean_crps(knowing, (y - effect)[600:])
    assert mean_crps(model.transform(X[600:]), y[600:]) < 1.07 * best
    assert -sk.EMOSRegressor(covariates="all").fit(X, y).score(X, y) > 1.3 * best


def test_bernstein_quantiles_take_a_shape_that_no_family_has():
    X, y = small(800)
    errors = np.random.default_rng(0).exponential(2, y.shape)
    y = X.T.groupby(level=[0, 1]).mean().T + errors
    best = (errors + 4 * np.exp(-errors / 2) - 3)[600:].mean()  # the CRPS of the exponential
    bernstein, normal = (
        -NetworkRegressor(shape, random_state=0).fit(X[:600], y[:600]).score(X[600:], y[600:])
        for shape in ("bernstein", "normal")
    )
    assert bernstein < 1.01 * best < 1.025 * best < normal


def test_it_uses_the_forecast_of_the_next_lead_time():
    X, y = small(300, lead_time=[24, 48])
    mean = X.T.groupby(level=[0, 1]).mean().T
    y.iloc[:, ::2] = mean.iloc[:, 1::2].to_numpy()  # the model is a step late
    forecast = NetworkRegressor(random_state=0).fit(X[:250], y[:250]).predict(X[250:])
    error, raw = (
        (part[-50:] - y[-50:]).iloc[:, ::2].abs().mean(axis=None) for part in (forecast, mean)
    )
    assert error < raw / 5


def test_a_new_station_is_forecast_from_its_altitude():
    X, y = small(80, n_stations=24)
    names = y.columns.get_level_values("station")
    stations = pd.DataFrame({"altitude": np.resize([0.0, 500, 1000], 24)}, names)
    X, y = sk.with_predictors(X, stations=stations), y - 0.01 * stations["altitude"].to_numpy()
    old, new = list(names[:21]), list(names[21:])
    model = NetworkRegressor(random_state=0).fit(X[old], y[old])
    with pytest.warns(sk.PostprocessingWarning, match="from-the-network"):
        bias = (model.predict(X[new]) - y[new]).mean()
    assert bias.abs().max() < 2.5  # the altitude alone makes 5


@pytest.mark.parametrize(
    "options",
    [
        {"distribution": "bernstein", "upper": 4},
        {"distribution": "censored_logistic", "power": 0.5, "upper": 4},
        {"distribution": "truncated_normal", "upper": 4},
    ],
    ids=str,
)
def test_bounds_hold_with_gaps_in_everything(options):
    X, y, _ = with_signal(120)
    middle = y.mean(axis=None) - 2
    rng, members = (
        np.random.default_rng(0),
        X.columns.map(lambda label: not isinstance(label[-1], str)),
    )
    X.loc[:, members], y = (X.loc[:, members] - middle).clip(0, 4), (y - middle - 1).clip(0, 4)
    X, y = (data.mask(rng.random(data.shape) < 0.1) for data in (X, y))
    forecast = clone(QUICK).set_params(**options).fit(X, y).transform(X).distribution
    quantiles = forecast.ppf(np.array([1e-6, 1 - 1e-6]))
    assert quantiles.min() >= 0 and quantiles.max() <= 4
    on_bound = forecast.cdf(np.zeros(1)).mean()
    assert on_bound < 1e-11 if "truncated" in options["distribution"] else on_bound > 0.2


def test_directions_are_forecast_across_north():
    rng = np.random.default_rng(0)
    y = rng.normal(0, 30, 200) % 360
    X = (y[:, None] + 15 + rng.normal(0, 5, (200, 1)) + rng.normal(0, 5, (200, 6))) % 360
    model = clone(QUICK).set_params(distribution="von_mises").fit(X[:150], y[:150])
    assert np.abs((model.predict(X[150:]) - y[150:] + 180) % 360 - 180).mean() < 6


@pytest.mark.parametrize("distribution", ["normal", "lognormal"])
def test_the_networks_quantiles_are_averaged(distribution):
    X, y = (data + 20 for data in small(100))
    model, levels = clone(QUICK).set_params(distribution=distribution).fit(X, y), [0.05, 0.6]
    together, alone = model.transform(X).ppf(levels), []
    # No public method gives a single network's forecast, so the others are taken out of the model.
    weights = model._pools[0].model[1].weights
    of_all = dict(weights)
    for network in range(model.n_networks):
        weights.update({name: values[[network]] for name, values in of_all.items()})
        alone.append(model.transform(X).ppf(levels))
    assert np.abs(alone[0] - alone[1]).max(axis=None) > 0.01
    assert_same(together, np.mean(alone, axis=0))


def test_the_seed_decides_and_no_global_generator_is_touched():
    import torch

    (X, y), state = small(100), torch.get_rng_state()
    a, b, c = (clone(QUICK).set_params(random_state=s).fit(X, y).predict(X) for s in (0, 0, 1))
    assert a.equals(b) and not a.equals(c) and torch.equal(state, torch.get_rng_state())


def test_a_saved_network_forecasts_without_pytorch_but_training_names_the_extra(
    tmp_path, monkeypatch
):
    X, y = small(60)
    sk.save(model := clone(QUICK).fit(X, y), tmp_path / "model")
    monkeypatch.setitem(sys.modules, "torch", None)
    assert_same(sk.load(tmp_path / "model").predict(X), model.predict(X), atol=0)
    with pytest.raises(ImportError, match=r"skpostproc\[neural\]"):
        clone(QUICK).fit(X, y)


@pytest.mark.parametrize("verbose", [0, 1])
def test_progress_is_shown_on_a_terminal(verbose, monkeypatch):
    screen = type("Screen", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", screen)
    # The bar appears only after a second, so tqdm gets a clock that runs fast.
    monkeypatch.setattr("tqdm.std.time", itertools.count().__next__)
    clone(QUICK).set_params(verbose=verbose).fit(*small(40))
    assert ("networks" in screen.getvalue()) == verbose


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "toaster"}, "cannot use device='toaster'"),
        ({"hidden_layer_sizes": ()}, "number of hidden layers"),
        ({"hidden_layer_sizes": (4, 0)}, "layer's size"),
        ({"distribution": {"S1": "bernstein"}}, "for all margins"),
        ({"covariates": ["wind"]}, "with_predictors"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        clone(QUICK).set_params(**options).fit(*small(20))
