"""Observations that lack margins, or come in other units."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from helpers import small, to_xarray
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline

import skpostproc as sk
from skpostproc._layout import describe, laid_out, observations
from skpostproc._utils import collect, is_lazy

FRAMES = small(45, lead_time=[24, 48])
X, Y = map(to_xarray, FRAMES)
LAST = X.station.values[-1]


def read(y, X=X, **options):
    with collect() as notes:
        return observations(y, describe(X), **options), notes.totals("code")


def in_kelvin(data):
    return (data + 273.15).assign_attrs(units="K")


def two_variables(data, units):
    return (
        xr.concat([data, data], "variable")
        .drop_attrs()
        .assign_coords(variable=["t2m", "dew"], units=("variable", units))
    )


def by_valid_time(y):
    return y.isel(lead_time=0, drop=True).rename(time="valid_time")


@pytest.mark.parametrize("form", [lambda y: y, by_valid_time, lambda y: y.chunk(station=1)])
def test_an_absent_station_is_unobserved(form):
    found, codes = read(form(Y.drop_sel(station=LAST)), lazy=True)
    assert is_lazy(found) == is_lazy(form(Y).data)
    assert_array_equal(found, read(form(Y.where(Y.station != LAST)))[0])
    assert codes["margins-unobserved"] == 2


@pytest.mark.parametrize(
    "data",
    [
        (FRAMES[0], FRAMES[1].drop(columns=LAST, level="station")),
        (X.chunk(station=1), Y.drop_sel(station=LAST).chunk(station=1)),
    ],
)
def test_the_other_stations_are_forecast(data):
    with pytest.warns(sk.PostprocessingWarning, match=f"not in y .*{LAST}"):
        model = sk.EMOSRegressor().fit(*data)
    assert np.isnan(np.asarray(model.predict(data[0]))).mean() == pytest.approx(1 / 3)


def test_margins_that_must_be_there():
    with pytest.raises(ValueError, match="No margin of X"):
        read(Y.assign_coords(station=list("xyz")))
    with pytest.raises(ValueError, match="threshold lacks margins"):
        laid_out(Y.drop_sel(station=LAST), describe(X), "threshold")


@pytest.mark.parametrize(
    ("source", "target", "scale", "offset"),
    [
        ("K", "degC", 1, -273.15),
        ("degrees_Celsius", "kelvin", 1, 273.15),
        ("C", "degF", 1.8, 32),
        ("°C", "degree_C", 1, 0),
        ("m s**-1", "km h-1", 3.6, 0),
        ("knots", "m s-1", 1852 / 3600, 0),
        ("kt", "m.s-1", 1852 / 3600, 0),
        ("kg m-2", "mm", 1, 0),
        ("m", "kg m**-2", 1000, 0),
        ("kg m-2 s-1", "mm/day", 86400, 0),
        ("m3 s-1", "l/s", 1000, 0),
        ("%", "1", 0.01, 0),
        ("mb", "Pa", 100, 0),
        ("degree_true", "degrees", 1, 0),
    ],
)
def test_observations_are_converted(source, target, scale, offset):
    found, codes = read(Y.assign_attrs(units=source), X.assign_attrs(units=target))
    assert_allclose(found, read(Y)[0] * scale + offset, atol=1e-10)
    assert codes == ({} if (scale, offset) == (1, 0) else {"units-converted": 6})


@pytest.mark.parametrize("units", ["buckets", "mm/day", "mm/24h", "(0 - 1)", "1", "m (", "-", "?"])
def test_units_that_cannot_be_compared_give_a_warning(units):
    found, codes = read(Y.assign_attrs(units=units), X.assign_attrs(units="mm"))
    assert_array_equal(found, read(Y)[0])
    assert codes == {"units-may-differ": 1}


def test_another_quantity_is_refused():
    with pytest.raises(ValueError, match="X is in degC and y in hPa"):
        read(Y.assign_attrs(units="hPa"))


@pytest.mark.parametrize("form", [lambda y: y, by_valid_time, lambda y: y.chunk(station=1)])
def test_each_variable_has_its_own_units(form):
    both, y = two_variables(X, ["degC", "degC"]), two_variables(Y, ["degC", "degC"])
    mixed = two_variables(Y, ["K", "degC"]) + xr.DataArray([273.15, 0], dims="variable")
    found, codes = read(form(mixed.isel(variable=[1, 0])), both, lazy=True)
    assert_allclose(found, read(form(y), both)[0], atol=1e-10)
    assert codes["units-converted"] == 6
    assert_array_equal(laid_out(mixed, describe(both), "predictor").max(), mixed.max())


class Looped(sk.EMOSRegressor):
    """Batching is never inherited."""


@pytest.mark.slow(keep=2)
@pytest.mark.parametrize(
    "model",
    [
        sk.EMOSRegressor(),
        sk.AdaptiveEMOSRegressor(),
        sk.ECCReorderer(),
        sk.RollingRefitter(sk.EMOSRegressor(), window=20),
        sk.RollingRefitter(Looped(), window=20),
        make_pipeline(sk.MemberByMemberRegressor(), sk.ECCReorderer()),
    ],
)
@pytest.mark.parametrize("several", [False, True])
def test_new_forecasts_in_other_units_are_refused(model, several):
    def labelled(data, units):
        return two_variables(data, ["K", units]) if several else data.assign_attrs(units=units)

    old, new = {"time": slice(40)}, {"time": slice(40, None)}
    model.fit(labelled(X[old], "degC"), labelled(Y[old], "degC"))
    model.predict(labelled(X[new], "Celsius"))
    with pytest.raises(ValueError, match=r"in K, but the training data were in degC.*add -273.15"):
        model.predict(labelled(X[new], "K"))
    with pytest.warns(sk.PostprocessingWarning, match="new-units-may-differ"):
        model.predict(labelled(X[new], "buckets"))


def test_an_update_in_other_units():
    old, new = {"time": slice(40)}, {"time": slice(40, None)}
    first, second = (sk.AdaptiveEMOSRegressor().fit(X[old], Y[old]) for _ in range(2))
    with pytest.raises(ValueError, match="training data were in degC"):
        first.partial_fit(in_kelvin(X[new]), in_kelvin(Y[new]))
    first.partial_fit(X[new], in_kelvin(Y[new]))
    assert_allclose(first.predict(X[new]), second.partial_fit(X[new], Y[new]).predict(X[new]))


@pytest.mark.slow
def test_equal_units_need_no_library():
    code = (
        "import sys, xarray, skpostproc as sk;"
        "X = xarray.DataArray([[1.0, 2.0]], dims=['time', 'member'], attrs={'units': 'K'});"
        "sk.metrics.energy_score(X.isel(member=0), X); assert 'pint' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
