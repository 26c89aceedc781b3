"""What is saved comes back: every estimator, and every kind of value that one may hold."""

import datetime as dt
from collections import Counter, OrderedDict, deque

import numpy as np
import pandas as pd
import pytest
import sklearn
import xarray as xr
from examples import BiasCorrection, PastErrors
from helpers import CALIBRATORS, DEPENDENCE, name, small, to_xarray
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skpostproc as sk

X, Y = small(24, n_stations=2, lead_time=[24, 48])
CONTAINERS = {
    "frame": (X, Y),
    "array": (X.to_numpy().reshape(24, 4, 6), Y.to_numpy()),
    "xarray": (to_xarray(X), to_xarray(Y)),
    "dask": (to_xarray(X).chunk(station=1), to_xarray(Y)),
}
DAYS = pd.date_range("2024-03-30", periods=3, name="time")


@pytest.fixture
def reopen(tmp_path):
    def through_a_file(model):
        sk.save(model, tmp_path / "first")
        sk.save(loaded := sk.load(tmp_path / "first"), tmp_path / "second")
        assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()
        return loaded

    return through_a_file


def assert_goes_on_alike(model, reopen, X, y):
    loaded = reopen(model.fit(X[:20], y[:20]))
    assert repr(loaded) == repr(model)
    expected = np.asarray(model.predict(X[20:]))
    assert np.isfinite(expected).any()
    np.testing.assert_array_equal(loaded.predict(X[20:]), expected)
    if hasattr(model, "partial_fit"):
        for each in model, loaded:
            each.partial_fit(X[20:23], y[20:23])
        np.testing.assert_array_equal(reopen(loaded).predict(X[23:]), model.predict(X[23:]))


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "step", [*CALIBRATORS, *DEPENDENCE, BiasCorrection(), PastErrors(random_state=0)], ids=name
)
def test_every_estimator(step, reopen):
    assert_goes_on_alike(clone(step), reopen, X, Y)


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    ("label", "container"),
    [("auto", "frame"), ("auto", "array"), ("auto", "xarray"), ("ssh", "array"), ("ssh", "dask")],
)
def test_recipes_in_each_container(label, container, reopen):
    model = sk.make_postprocessor(label, window=8, random_state=0)
    assert_goes_on_alike(model, reopen, *CONTAINERS[container])


def test_an_array_keeps_its_predictors(reopen):
    members, y = CONTAINERS["array"]
    model = sk.RollingRefitter(sk.EMOSRegressor(covariates="wind"), 12)
    assert_goes_on_alike(model, reopen, sk.with_predictors(members, {"wind": y[::-1]}), y)


def test_a_forecast_from_scipy(reopen):
    forecast = sk.MarginalForecast.from_scipy(stats.t(5, Y.to_numpy(), 2), X)
    pd.testing.assert_frame_equal(reopen(forecast).ppf(0.9), forecast.ppf(0.9))


def test_metadata_requests(reopen):
    with sklearn.config_context(enable_metadata_routing=True):
        model = make_pipeline(sk.EMOSRegressor().set_fit_request(sample_weight="trust"))
        found, expected = (m.fit(X, Y, trust=np.arange(24.0)) for m in (reopen(model), model))
        pd.testing.assert_frame_equal(found.predict(X), expected.predict(X))


def test_a_pipeline_forgets_its_cache(reopen, tmp_path):
    assert reopen(make_pipeline(sk.EMOSRegressor(), memory=str(tmp_path))).memory is None


def test_a_class_with_slots_that_a_function_defines(reopen):
    class Local(sk.copulas.FrankCopula):
        __slots__ = ("offset",)

    copula = Local(2.0)
    copula.offset = 3
    loaded = reopen(copula)
    assert type(loaded) is Local and (loaded.theta, loaded.offset) == (2, 3)


def test_what_was_shared_is_shared(reopen):
    array, model = np.zeros(2), sk.EMOSRegressor()
    loaded = reopen([array, {"again": array, "copy": array.copy()}, model, (model,)])
    assert loaded[0] is loaded[1]["again"] is not loaded[1]["copy"] and loaded[2] is loaded[3][0]


def test_plain_values(reopen):
    values = [
        *(None, True, 2**80, -0.0, 0.1, np.nan, -np.inf, 1j, "007", "Tromsø\n", b"\n\x00"),
        *((1, [2]), {(1, 2): {3}}, frozenset([1]), OrderedDict(a=1), Counter("aab")),
        *(deque([1], 3), range(1, 9, 2), slice(None, 2), dt.timedelta(1, 2, 3), DAYS[0].date()),
        *(DAYS[0].to_pydatetime(), DAYS[0], DAYS[0].tz_localize("Europe/Oslo"), pd.NaT, pd.NA),
        *(pd.Timedelta("36h"), pd.Period("2024-03"), pd.Interval(0, 1), np.dtype("f4")),
        *(np.float32(0.1), np.uint64(2**63), np.True_, np.str_(""), np.timedelta64(3, "h")),
    ]
    assert list(map(repr, reopen(values))) == list(map(repr, values))


@pytest.mark.parametrize(
    "array",
    [
        np.array(1.5),
        np.empty((0, 3)),
        np.arange(24.0).reshape(2, 3, 4).transpose(1, 2, 0),
        np.arange(6, dtype=">i2")[::-2],
        np.broadcast_to(np.arange(3), (2, 3)),
        np.array(["007", "De Bilt"]),
        np.array([["a", None], [(1, 2), 3.0]], object).T,
        np.ones(2, np.dtype([("on", "?"), ("y", "f8", (2, 3))], align=True)),
        np.ma.masked_equal([1, 2], 2),
        DAYS.to_numpy(),
    ],
    ids=lambda array: f"{array.dtype.kind}{array.shape}",
)
def test_arrays(array, reopen):
    loaded = reopen(array)
    assert repr(loaded.tolist()) == repr(array.tolist()) and loaded.shape == array.shape
    assert loaded.dtype == array.dtype and loaded.flags.writeable
    assert not array.flags.writeable or loaded.strides == array.copy("K").strides or not array.size


def test_frames(reopen):
    columns = {
        "text": ["007", None, "b"],
        "objects": pd.Series(["a", "b", "c"], DAYS, object),
        "counts": pd.array([1, None, 3], "Int64"),
        "kind": pd.Categorical(["b", None, "a"], ["b", "a"], ordered=True),
        "local": DAYS.tz_localize("Europe/Oslo"),
        "lead": pd.to_timedelta([6, 24, 48], "h"),
        "month": DAYS.to_period("M"),
    }
    mixed = pd.DataFrame(columns, DAYS)
    mixed.attrs["units"] = "K"
    indexed = [mixed.set_index(keys) for keys in (*columns, ["text", "kind", "local"])]
    for frame in X, mixed, mixed[:0], mixed[[]], mixed[["objects"]], *indexed:
        pd.testing.assert_frame_equal(reopen(frame), frame, check_index_type=True, check_exact=True)
    pd.testing.assert_series_equal(reopen(mixed["objects"]), mixed["objects"])
    assert reopen(mixed).attrs == {"units": "K"}


def test_xarray_objects(reopen):
    array = to_xarray(X).rename("t2m").assign_coords(height=2.0)
    array = array.assign_coords(altitude=("station", [1, 2], {"units": "m"}))
    for data in array, array.stack(margin=["station", "lead_time"]), array.to_dataset():
        xr.testing.assert_identical(reopen(data), data)


@pytest.mark.parametrize("make", [np.random.default_rng, np.random.RandomState])
def test_a_generator_goes_on_where_it_was(make, reopen):
    (generator := make(0)).normal()
    np.testing.assert_array_equal(reopen(generator).normal(size=3), generator.normal(size=3))
