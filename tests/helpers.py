"""Data and estimators that several test files share."""

import numpy as np
from sklearn.linear_model import LinearRegression

import skpostproc as sk
from skpostproc.datasets import make_ensemble

CALIBRATORS = [
    sk.EMOSRegressor(),
    sk.EMOSRegressor(loss="log", scale_link="log"),
    sk.AdaptiveEMOSRegressor(),
    sk.MemberByMemberRegressor(),
    sk.RegressorCalibrator(LinearRegression(), cv=2),
]
REORDERERS = [
    sk.MarginalSampler(random_state=0),
    sk.MarginalSampler("stratified", random_state=0),
    sk.ECCReorderer(random_state=0),
    sk.ECCReorderer("midpoint", 15, random_state=0),
    sk.ECCReorderer(dual=True, random_state=0),
    sk.CopulaReorderer(template="optimized", random_state=0),
    sk.SchaakeReorderer(season_days=5, random_state=0),
    sk.SimSchaakeReorderer("random", random_state=0),
    *(sk.CopulaReorderer(family, random_state=0) for family in sk.copulas.COPULAS),
]
DEPENDENCE = [
    *REORDERERS,
    sk.ECCReorderer("transformation", random_state=0),
    *(sk.CopulaSampler(family, random_state=0) for family in ("gaussian", "frank", "student")),
]


def name(estimator):
    return "".join(repr(estimator).split())


def small(n=50, seed=0, **options):
    options = {"n_stations": 3, "n_members": 6} | options
    return make_ensemble(n, random_state=seed, **options)


def at_leads(X, y, *leads):
    return (d.loc[:, d.columns.get_level_values("lead_time").isin(leads)] for d in (X, y))


def assert_same(a, b, atol=1e-7):
    a, b = np.asarray(a), np.asarray(b)
    assert np.isfinite(a).any()
    np.testing.assert_allclose(a.reshape(len(a), -1), b.reshape(len(b), -1), rtol=0, atol=atol)


def to_xarray(frame):
    return frame.stack(list(frame.columns.names)).to_xarray().assign_attrs(units="degC")
