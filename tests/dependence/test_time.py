"""Dependence along the lead times: its decay, and calm and wild days."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same
from scipy import stats
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc import CopulaReorderer, MarginalForecast


def frame(values, n_members=None):
    """Values (n, stations, leads) with labels; with ``n_members``, as an ensemble."""
    n, n_stations, n_leads = values.shape
    levels = {"station": [f"S{at}" for at in range(n_stations)], "lead_time": range(1, n_leads + 1)}
    levels |= {"member": range(n_members)} if n_members else {}
    columns = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    times = pd.date_range("2022-01-01", periods=n)
    return pd.DataFrame(values.repeat(n_members or 1).reshape(n, -1), times, columns)


def paths(rho, n_stations, n_leads, seed=0):
    """Standard normal paths with each case's ``rho`` from hour to hour, and 0.6 between places."""
    rng, rho = np.random.default_rng(seed), np.reshape(rho, (-1, 1))
    shape = len(rho), n_stations, n_leads
    z = np.sqrt(0.6) * rng.normal(size=(len(rho), 1, n_leads)) + np.sqrt(0.4) * rng.normal(
        size=shape
    )
    for lead in range(1, n_leads):
        z[..., lead] = rho * z[..., lead - 1] + np.sqrt(1 - rho**2) * z[..., lead]
    return z


def scenarios(z, mean=0.0, size=100, n_train=365):
    """Those (n, stations, leads, size) around exact margins, and the observations."""
    mean = np.broadcast_to(mean, z.shape)
    forecast = MarginalForecast.from_scipy(stats.norm(frame(mean), 1), frame(mean, 2))
    step = CopulaReorderer("scalable", "midpoint", size, "optimized", random_state=0)
    step.fit(forecast[:n_train], frame(z + mean)[:n_train])
    drawn = step.predict(forecast[n_train:]).to_numpy().reshape(-1, *z.shape[1:], size)
    return drawn, (z + mean)[n_train:]


def largest_step(values):
    return np.abs(np.diff(values, axis=2)).max(2)


@pytest.mark.slow
@pytest.mark.parametrize("n_stations", [4, 16])  # The larger has the low-rank form.
def test_the_steps_of_a_gaussian_copula_have_their_size(n_stations):
    drawn, _ = scenarios(paths(np.full(385, 0.95), n_stations, 24), size=1000)
    exact = np.sqrt(2 * (1 - 0.95) * 2 / np.pi)
    assert np.abs(np.diff(drawn, axis=2)).mean() == pytest.approx(exact, rel=0.025)


@pytest.mark.slow
@pytest.mark.parametrize("n_stations", [4, 16])
def test_scenarios_have_calm_and_wild_days(n_stations):
    rho = 1 - 0.05 * np.exp(np.random.default_rng(1).normal(size=565) - 0.5)
    drawn, y = scenarios(paths(rho, n_stations, 24))
    rank = (largest_step(drawn) < largest_step(y)[..., None]).mean(-1)
    assert 0.015 < np.mean(rank < 0.05) < 0.1  # A Gaussian copula has about 0.35.
    assert 0.015 < np.mean(rank > 0.95) < 0.1
    assert np.corrcoef(drawn[:, 0].ravel(), drawn[:, 1].ravel())[0, 1] == pytest.approx(
        0.6, abs=0.08
    )


def test_the_roughness_follows_the_forecast():
    """The errors are wild when the forecast itself changes fast."""
    wild = np.arange(405) % 2 == 0
    mean = np.where(wild, 1.0, 0.05)[:, None, None] * np.sin(np.arange(24))
    drawn, _ = scenarios(paths(np.where(wild, 0.85, 0.98), 3, 24), mean)
    steps = np.abs(np.diff(drawn - mean[365:, ..., None], axis=2)).mean((1, 2, 3))
    ratio = steps[wild[365:]].mean() / steps[~wild[365:]].mean()
    assert ratio == pytest.approx(np.sqrt(0.15 / 0.02), rel=0.15)


def test_many_variables_and_hours_still_hang_together_in_time():
    """They are more than a matrix is kept for."""
    z = paths(np.full(70, 0.95), 8, 40)
    X, y = (
        data.rename_axis(columns={"station": "variable"}) for data in (frame(0 * z, 2), frame(z))
    )
    forecast = MarginalForecast.from_scipy(stats.norm(0 * y, 1), X)
    step = CopulaReorderer("scalable", n_members=50, random_state=0).fit(forecast[:60], y[:60])
    drawn = step.predict(forecast[60:]).to_numpy().reshape(10, 8, 40, 50)
    assert np.abs(np.diff(drawn, axis=2)).mean() < 0.28


@pytest.mark.slow
@pytest.mark.parametrize("gap", ["auto", "per_lead"])
def test_a_backtest_is_a_fit_on_each_window_despite_gaps(gap):
    X, y = sk.datasets.make_ensemble(50, 2, 8, lead_time=[12, 24, 36, 48], random_state=0)
    X.iloc[20:45:3, 8:16], y.iloc[10:40:4, 2] = np.nan, np.nan
    step = CopulaReorderer("scalable", random_state=0)
    rolling = sk.RollingRefitter(step, 20, gap=gap)
    backtest = rolling.fit_predict(X, y)
    assert_same(rolling.fit(X[:-1], y[:-1]).predict(X[-1:]), backtest[-1:])
    alone = sk.RollingRefitter(make_pipeline(step), 20, gap=gap)
    assert_same(alone.fit_predict(X, y), backtest)


def test_ecc_says_when_it_repeats_its_members():
    X, _ = sk.datasets.make_ensemble(5, 3, 11, random_state=0)
    with pytest.warns(sk.PostprocessingWarning, match="members-reused"):
        sk.ECCReorderer(n_members=1000, random_state=0).fit_predict(X)
    assert not sk.ECCReorderer(n_members=11, random_state=0).fit(X).fallbacks_


def test_a_few_scenarios_are_about_as_rough_as_many():
    drawn, y = scenarios(paths(np.full(405, 0.95), 4, 24), size=20)
    steps = [np.abs(np.diff(values, axis=2)).mean() for values in (drawn, y)]
    assert steps[0] == pytest.approx(steps[1], rel=0.12)
