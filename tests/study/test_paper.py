"""The results that the authors of COBASE stored for their mock data."""

import numpy as np
import pandas as pd
import pytest
from helpers import at_leads
from numpy.testing import assert_allclose
from scipy import stats

import skpostproc as sk
from skpostproc import metrics


@pytest.fixture(scope="module")
def read(data_dir):
    return lambda name: pd.read_csv(data_dir / "cobase_mock" / f"{name}.csv")


@pytest.fixture(scope="module")
def mock(read):
    table = read("Mock_data").sort_values(["validTime", "station"])
    X = table.filter(like="M_").to_numpy().reshape(300, 3, 10)
    return X, table["obs"].to_numpy().reshape(300, 3)


@pytest.fixture(scope="module")
def their_margins(read, mock):
    mu, sigma = np.full((2, 300, 3), np.nan)
    emos = read("emos").sort_values(["date", "station"])
    mu[30:], sigma[30:] = (emos[column].to_numpy().reshape(270, 3) for column in ("mu", "sigma"))
    return sk.MarginalForecast.from_scipy(stats.norm(mu, sigma), raw=mock[0])


def members_of(read, method):
    table = read("ensembles").query("method == @method").sort_values(["date", "station"])
    return table.filter(like="M_").to_numpy().reshape(240, 3, 10)


def untied(template):
    return (np.diff(np.sort(template)) > 0).all(-1)


def test_ecc_members(read, mock, their_margins):
    clear = untied(mock[0][60:])
    ours = sk.ECCReorderer().fit_predict(their_margins)[60:]
    assert clear.mean() > 0.9
    assert_allclose(ours[clear], members_of(read, "ECC-Q")[clear], rtol=0, atol=1e-8)


def test_simschaake_members(read, mock, their_margins):
    X, y = mock
    features = np.hstack([X.mean(-1), X.std(-1, ddof=1)])
    distance = ((features[:, None] - features) ** 2).sum(-1) + np.diag([np.inf] * 300)
    dates = 30 + distance[60:, 30:].argsort()[:, :10]
    clear = untied(y[dates].transpose(0, 2, 1))
    ours = sk.SimSchaakeReorderer().fit_predict(their_margins, y)[60:]
    assert clear.mean() > 0.8
    assert_allclose(ours[clear], members_of(read, "SimSchaake-Q")[clear], rtol=0, atol=1e-8)


@pytest.mark.parametrize("family", ["clayton", "gumbel", "frank"])
def test_theta(read, mock, their_margins, family):
    model = sk.RollingRefitter(sk.CopulaReorderer(family))
    model.fit_predict(their_margins, mock[1])
    theirs = read("copula_parameters")[family].fillna(0)
    assert_allclose(model.history_["theta"][60:], theirs, rtol=0, atol=1e-5)


@pytest.mark.parametrize("method", ["ECC-Q", "EMOS-Q", "SimSchaake-Q", "CopGCA", "COBASE-CopGCA-Q"])
def test_scores(read, mock, method):
    arguments = (mock[1][60:], members_of(read, method))
    weights = np.array([[0, 1, 0.5], [1, 0, 1], [0.5, 1, 0]]) * 2 / 5
    ours = [
        metrics.energy_score(*arguments, average=False),
        metrics.variogram_score(*arguments, average=False),
        metrics.variogram_score(*arguments, p=0.5, average=False),
        metrics.variogram_score(*arguments, pair_weights=weights, average=False),
        *metrics.crps_ensemble(*arguments, average=False).T,
    ]
    theirs = read("scores").query("method == @method").iloc[:, 2:]
    assert_allclose(np.transpose(ours), theirs, rtol=0, atol=1e-9)


def test_diebold_mariano(read):
    scores = read("scores").pivot(index="date", columns="method")
    for model, benchmark, score, statistic in read("diebold_mariano").dropna().to_numpy():
        table = scores[{"es_list": "es", "vs1_list": "vs_p1"}[score]]
        ours = metrics.diebold_mariano(table[model], table[benchmark]).statistic
        assert ours == pytest.approx(statistic, abs=1e-6)
    pair = scores["es", "COBASE-CopGCA-Q"], scores["es", "CopGCA"]
    for horizon, variance, *theirs in read("diebold_mariano_horizons").to_numpy():
        ours = metrics.diebold_mariano(*pair, horizon=horizon, variance=variance)
        assert_allclose(ours, theirs, rtol=0, atol=1e-6)


def test_whole_study_from_the_raw_data(read, mock):
    crps = sk.RollingRefitter(sk.EMOSRegressor()).fit_transform(*mock).crps(mock[1])
    assert crps[30:].mean() == pytest.approx(read("emos")["crps_emos"].mean(), rel=0.003)
    ours = sk.compare_methods(*mock, archive="all", random_state=0).table["es"]
    theirs = read("scores").groupby("method")["es"].mean()
    names = {"ecc": "ECC-Q", "simssh": "SimSchaake-Q", "cobase-gca": "COBASE-CopGCA-Q"}
    names |= {f"cobase-{f.lower()}": f"COBASE-{f}-Q" for f in ("Clayton", "Frank", "Gumbel")}
    assert_allclose(ours[list(names)], theirs[list(names.values())], rtol=0.01)


def test_shuffling_helps_on_real_forecasts(knmi):
    result = sk.compare_methods(*at_leads(*knmi, 24), random_state=0)
    es = result.table["es"]
    assert (result.n_cases, len(es)) == (344, 15)
    for twin in "gca", "clayton", "frank", "gumbel":
        assert es[f"cobase-{twin}"] < es[twin] < es["raw"]
