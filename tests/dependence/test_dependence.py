import numpy as np
import pandas as pd
import pytest
from helpers import DEPENDENCE, REORDERERS, assert_same, name, small
from numpy.testing import assert_allclose, assert_array_equal
from scipy import linalg, stats
from scipy.spatial.distance import cdist
from sklearn.base import clone

import skpostproc as sk
from skpostproc import ECCReorderer, MarginalForecast, MarginalSampler, SchaakeReorderer


@pytest.fixture(scope="module")
def margins():
    X, y = small(as_frame=False)
    return sk.EMOSRegressor().fit_transform(X, y), y


@pytest.mark.parametrize("step", REORDERERS, ids=name)
@pytest.mark.parametrize("size", [1, 4, 6, 70])
def test_a_reorderer_only_permutes(step, size, margins):
    members = clone(step).set_params(n_members=size).fit_predict(*margins)
    sample = MarginalSampler(step.sampling, size, False, random_state=0).fit_predict(*margins)
    assert members.shape == (50, 3, size)
    assert_array_equal(np.sort(members), np.sort(sample))


def test_sampling_levels(margins):
    def levels(sampling):
        sampler = MarginalSampler(sampling, 4, shuffle=False, random_state=0)
        return margins[0].cdf(sampler.fit_predict(*margins)).reshape(-1, 4)

    assert_allclose(levels("quantile") * 5, [[1, 2, 3, 4]] * 150)
    assert_allclose(levels("midpoint") * 8, [[1, 3, 5, 7]] * 150)
    assert_array_equal(np.floor(levels("stratified") * 4), [[0, 1, 2, 3]] * 150)
    for uniform in levels("random")[:, 0], levels("stratified").ravel() * 4 % 1:
        assert stats.kstest(uniform, "uniform").pvalue > 0.01


def ecc(template, sample, n=1, d=1, **options):
    raw, sample = (np.tile(np.array(v, float), (n, d, 1)) for v in (template, sample))
    step = ECCReorderer(random_state=0, **options)
    return step.fit_predict(MarginalForecast.from_samples(sample, raw=raw))


def test_ranks_not_argsort():
    assert ecc([30, 10, 20], [1, 2, 3]).ravel().tolist() == [3, 1, 2]


def test_ties_are_broken_at_random_in_each_margin():
    members = ecc([0, 0, 0, 5], [0, 1, 2, 3], d=600)[0]
    orders, counts = np.unique(members, axis=0, return_counts=True)
    assert (orders[:, 3] == 3).all() and len(orders) == 6
    assert stats.chisquare(counts).pvalue > 0.01


def test_a_missing_member_gets_a_uniform_rank():
    members = ecc([30, np.nan, 10, 20], [0, 1, 2, 3], n=800)[:, 0]
    assert (members[:, [2, 3, 0]].argsort() == [0, 1, 2]).all()
    assert stats.chisquare(np.bincount(members[:, 1].astype(int))).pvalue > 0.01


def test_ecc_at_other_sizes_keeps_the_raw_ranks():
    fewer = ecc([3, 1, 4, 2, 5], [1, 2, 3], n=20, d=2, n_members=3)
    assert_array_equal(fewer[:, 0], fewer[:, 1])
    assert len(np.unique(fewer[:, 0], axis=0)) > 1
    more = ecc([30, 10, 20], range(6), d=5, n_members=6)
    assert (more // 2 == [2, 0, 1, 2, 0, 1]).all()


def archive(n):
    """Observations whose ranks in two margins say which dates were taken."""
    X, y = small(n, n_stations=2)
    day = X.index.day_of_year.to_numpy()
    y.iloc[:, 0], y.iloc[:, 1] = np.arange(n), np.where(abs(day - 183) > 140, 1, -1) * np.arange(n)
    return X, y


def test_schaake_draws_from_the_season_across_new_year():
    X, y = archive(730)
    members = SchaakeReorderer(random_state=0).fit(X, y).predict(X).to_numpy().reshape(730, 2, 6)
    tau = np.array([stats.kendalltau(*case).statistic for case in members])
    assert_allclose(tau[350:380], 1)
    assert_allclose(tau[100:260], -1)


@pytest.mark.parametrize("step", [SchaakeReorderer, sk.SimSchaakeReorderer])
@pytest.mark.parametrize("as_frame", [True, False])
def test_a_case_is_never_its_own_template(step, as_frame):
    X, y = small(3, n_stations=2, as_frame=as_frame)
    y = y * 0 + np.array([[0, 9], [1, 1], [2, 2]])  # only pairs with the first date are discordant
    members = np.reshape(step(n_members=2, random_state=0).fit_predict(X, y), (3, 2, 2))
    assert np.sign(np.diff(members).prod(1)).ravel().tolist() == [1, -1, -1]


def test_a_small_archive_widens_then_reuses():
    X, y = small(40)
    with pytest.warns(sk.PostprocessingWarning, match="widened") as caught:
        SchaakeReorderer(n_members=35).fit_predict(X, y)
    assert "reuse" not in str(caught[0].message)
    with pytest.warns(sk.PostprocessingWarning, match="40 cases have to reuse dates"):
        assert SchaakeReorderer(n_members=50).fit_predict(X, y).notna().all(axis=None)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("step", DEPENDENCE, ids=name)
def test_margins_are_matched_by_label(step):
    X, y = small()
    model = sk.make_postprocessor("ecc").set_params(
        margins=sk.EMOSRegressor(), dependence=clone(step)
    )
    expected = model.fit(X[:40], y[:40]).predict(X[40:])
    swapped = X[40:][["S3", "S1", "S2"]]
    assert_same(model.predict(swapped), expected[["S3", "S1", "S2"]])
    absent = model.predict(X[40:].assign(S1=np.nan))
    assert_same(model.predict(X[40:][["S3", "S2"]]), absent[["S3", "S2"]])
    with pytest.warns(sk.PostprocessingWarning, match="not seen in training.*new/24h"):
        renamed = model.predict(X[40:].rename(columns={"S1": "new"}))
    assert renamed["new"].isna().all(axis=None) and renamed["S2"].notna().all(axis=None)
    with pytest.raises(ValueError, match="matched by label"):
        model.predict(X.rename(columns=str.lower, level=0))


def test_a_plain_ensemble_is_its_own_margins():
    X, _ = small()
    pd.testing.assert_frame_equal(ECCReorderer().fit_predict(X), X)


def test_copula_learns_the_dependence_of_the_errors():
    X, y = small(1500, correlation=0.7)
    step = sk.CopulaReorderer().fit(sk.EMOSRegressor().fit_transform(X, y), y)
    assert_allclose(step.copula_.correlation[0], [1, 0.7, 0.49], atol=0.06)


@pytest.mark.parametrize("size", [0, 2.5, 10**9, "6"])
def test_absurd_sizes_are_refused(size, margins):
    with pytest.raises(ValueError, match="n_members must be a whole number from 1 to 100,000"):
        ECCReorderer(n_members=size).fit(*margins)


@pytest.mark.parametrize("family", ["gaussian", "clayton"])
def test_optimized_templates_lie_closer_to_the_joint_distribution(family):
    X, y = small(60, n_stations=5, n_members=11, as_frame=False)
    forecast = sk.EMOSRegressor().fit_transform(X, y)
    truth = sk.CopulaSampler(family, 2000, random_state=1).fit_predict(forecast, y)

    def distances(template):
        step = sk.CopulaReorderer(family, template=template, random_state=0)
        pairs = zip(step.fit_predict(forecast, y), truth, strict=True)
        return np.array([2 * cdist(a.T, b.T).mean() - cdist(a.T, a.T).mean() for a, b in pairs])

    assert (distances("optimized") < distances("random")).mean() > 0.9


def test_dual_ecc_follows_its_formula(margins):
    forecast, y = margins
    raw, plain = forecast.raw, ECCReorderer().fit_predict(forecast)
    adjusted = raw + linalg.sqrtm(np.corrcoef((y - raw.mean(-1)).T)) @ (plain - raw)
    expected = np.take_along_axis(np.sort(plain), adjusted.argsort().argsort(), -1)
    assert_same(ECCReorderer(dual=True).fit_predict(forecast, y), expected)
    assert (expected != plain).any()


def test_ecc_transformation_is_linear_for_normal_margins(margins):
    forecast = margins[0]
    expected = stats.zscore(forecast.raw, -1, ddof=1) * forecast.std()[..., None]
    members = ECCReorderer("transformation").fit_predict(forecast)
    assert_same(members, expected + forecast.mean()[..., None])


@pytest.mark.parametrize("gaps", [False, True])
def test_simschaake_finds_the_nearest_dates_of_a_long_archive(gaps):
    X, y = (data + 280 for data in small(4200, as_frame=False))
    X[::7, 1] = np.nan if gaps else 280
    features = np.ma.masked_invalid(np.hstack([X.mean(-1), X.std(-1, ddof=1)]))
    dates = ((features[4190:, None] - features[:4190]) ** 2).mean(-1).data.argsort()[:, :6]
    ranks = y[dates].transpose(0, 2, 1).argsort().argsort()
    members = sk.SimSchaakeReorderer().fit(X[:4190], y[:4190]).predict(X[4190:])
    assert_same(members, np.take_along_axis(np.sort(X[4190:]), ranks, -1))
