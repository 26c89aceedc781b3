"""Several weather models, quantiles and another target, as files bring them."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same, small, to_xarray
from scipy import stats

import skpostproc as sk
from skpostproc import io


def table(shift=0.0, members=("m0", "m1"), days=4, leads=(24, 48)):
    rows = pd.MultiIndex.from_product(
        [pd.date_range("2024-01-01", periods=days), ["A", "B"], leads],
        names=["issue_time", "station", "lead_time"],
    ).to_frame(index=False)
    signal = 10.0 + rows["issue_time"].dt.day + rows["lead_time"] / 24
    own = {name: signal + shift + at / 4 for at, name in enumerate(members)}
    return rows.assign(obs=signal, **own)


def members(X):
    return list(X.columns.unique("member"))


ECMWF, ICON = table(), table(2, ("m0", "m1", "m2"), days=3, leads=(24,))
BOTH = ["ecmwf/m0", "ecmwf/m1", "icon/m0", "icon/m1", "icon/m2"]


def test_models_may_differ_in_members_runs_and_range():
    X, y = io.read({"ecmwf": ECMWF, "icon": ICON})
    assert members(X) == BOTH
    assert_same(y, io.read(ECMWF)[1])
    icon = X.xs("icon/m2", axis=1, level="member")
    assert icon.loc["2024-01-02", ("B", 24)] == 15.5
    assert icon.iloc[-1].isna().all() and icon.xs(48, axis=1, level=1).isna().all(axis=None)


@pytest.mark.parametrize("way", ["one table", "two tables", "members in rows", "written"])
def test_a_column_of_models_gives_what_their_names_do(way, tmp_path):
    expected, y = io.read({"ecmwf": ECMWF, "icon": ICON})
    source = [ECMWF.assign(model="ecmwf"), ICON.assign(model="icon")]
    if way == "written":
        io.write_table(source := tmp_path / "both.csv", expected, y)
    elif way != "two tables":
        source = pd.concat(source)
    if way == "members in rows":
        keys = ["issue_time", "station", "lead_time", "obs", "model"]
        source = source.melt(keys, var_name="member").dropna()
    X, observed = io.read(source)
    pd.testing.assert_frame_equal(X, expected)
    assert_same(observed, y)


def test_one_model_or_a_column_of_its_values_keeps_the_labels():
    assert members(io.read(ECMWF.assign(model="ecmwf"))[0]) == ["m0", "m1"]
    assert members(io.read(ECMWF.rename(columns={"m0": "model", "m1": "other"}))[0]) == [
        "model",
        "other",
    ]


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "names", [("ecmwf_0101.csv", "icon_0101.csv"), ("ecmwf/0101.csv", "icon/0101.csv")]
)
@pytest.mark.parametrize("other", [table(2), ICON])
def test_files_that_disagree_throughout_are_models(names, other, tmp_path):
    paths = [tmp_path / name for name in names]
    for path, rows in zip(paths, (ECMWF, other), strict=True):
        path.parent.mkdir(exist_ok=True)
        rows.to_csv(path, index=False)
    with pytest.warns(sk.PostprocessingWarning, match="files-as-models"):
        X, _ = io.read(paths)
    pd.testing.assert_frame_equal(X, io.read({"ecmwf": ECMWF, "icon": other})[0])


def test_a_correction_is_no_second_model():
    corrected = ECMWF.copy()
    corrected.loc[0, "m1"] += 1
    with pytest.raises(ValueError, match="conflicting values"):
        io.read([ECMWF, corrected])


@pytest.mark.slow
def test_models_in_arrays(tmp_path):
    xarray = pytest.importorskip("xarray")
    one = to_xarray(small(5, lead_time=[24, 48])[0]).rename("t2m").assign_attrs(units="K")
    other = (one + 1).assign_attrs(units="K")
    paths = {"a": tmp_path / "a.nc", "b": tmp_path / "b.nc"}
    one.to_netcdf(paths["a"]), other.to_netcdf(paths["b"])
    X, _ = io.read(paths)
    assert X.sizes["member"] == 2 * one.sizes["member"]
    assert_same(X.isel(member=slice(one.sizes["member"], None)), other)
    stacked = xarray.concat([one, other], pd.Index(["a", "b"], name="model"))
    xarray.testing.assert_equal(io.read(stacked)[0], X)
    with pytest.warns(sk.PostprocessingWarning, match="files-as-models"):
        xarray.testing.assert_equal(io.read(list(paths.values()))[0], X)
    lone = io.read(stacked.isel(member=0, drop=True))[0]
    assert list(lone["member"].values) == ["a/0", "b/0"]
    celsius = io.read({"a": one, "b": (other - 273.15).assign_attrs(units="degC")})[0]
    assert_same(celsius, X)


@pytest.mark.parametrize("by", ["valid time", "lead time"])
def test_lagged_members_are_one_run_with_the_shortest_lead(by):
    xarray = pytest.importorskip("xarray")
    starts = pd.to_datetime(["2024-01-01 00:00", "2024-01-01 06:00"])
    coords = {"member": [0, 1], "forecast_reference_time": ("member", starts)}
    if by == "valid time":
        coords["valid_time"] = starts[1] + pd.to_timedelta([6, 12], unit="h")
        array = xarray.DataArray([[12.0, 18], [12, 18]], coords, ["member", "valid_time"])
    else:
        coords["lead_time"] = [6, 12, 18]
        array = xarray.DataArray([[6.0, 12, 18], [12, 18, 24]], coords, ["member", "lead_time"])
    with pytest.warns(sk.PostprocessingWarning, match="lagged-members"):
        X, _ = io.read(array.rename("t2m"))
    assert list(X.indexes["time"]) == [starts[1]]
    assert X.sel(lead_time=[6, 12]).values.tolist() == [[[12, 12], [18, 18]]]


@pytest.mark.parametrize("observed", [True, False])
def test_one_column_beside_the_labels_is_the_forecast(observed):
    rows = table(members=["RFC"])
    X, _ = io.read(rows) if observed else io.read(rows.drop(columns="obs"), ECMWF)
    assert members(X) == ["RFC"]


def test_heights_are_no_numbers_of_members():
    rows = table(members=["ws10", "ws100"])
    with pytest.warns(sk.PostprocessingWarning, match=r"value \(--value\).*predictors-as-members"):
        io.read(rows)
    with pytest.warns(sk.PostprocessingWarning, match="columns-as-predictors"):
        assert members(io.read(rows, value="ws100")[0]) == ["ws100", "predictor:ws10"]
    for counted in ["p01", "p02", "p03"], ["m1", "m5", "m9"]:
        assert members(io.read(table(members=counted))[0]) == counted


@pytest.mark.parametrize("names", [["p10", "p50", "p90"], ["q0.1", "q0.5", "q0.9"]])
def test_quantiles_are_named_and_can_be_read(names):
    rows = table(members=[])
    rows[names] = stats.norm(9, 2).ppf([0.1, 0.5, 0.9])
    with pytest.warns(sk.PostprocessingWarning, match="quantiles-as-members"):
        io.read(rows)
    X, _ = io.read(rows, quantiles=names)
    assert_same(X.iloc[0]["A", 24], stats.norm(9, 2).ppf((np.arange(20) + 0.5) / 20))
    with pytest.raises(ValueError, match="end in their levels"):
        io.read(rows, quantiles=[names[0], "obs"])


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("variable", [{}, {"variable": "wind_speed"}])
@pytest.mark.parametrize("way", ["column", "rows", "own column"])
def test_the_target_names_the_forecast_and_keeps_its_units(way, variable):
    runs = ECMWF.assign(**variable, units="m/s").rename(columns={"obs": "power (MW)"})
    valid = runs["issue_time"] + pd.to_timedelta(runs["lead_time"], unit="h")
    seen = pd.DataFrame({"time": valid, "station": runs["station"], "power": runs["power (MW)"]})
    if way == "own column":
        X, y = io.read(runs.rename(columns={"power (MW)": "power"}), target="power")
    else:
        seen = seen.drop_duplicates().assign(curtailed=0.0, units="MW")
        seen = seen if way == "column" else seen.melt(["time", "station", "units"])
        X, y = io.read(runs.drop(columns="power (MW)"), seen, target="power")
    assert list(X.columns.unique("variable")) == ["power"]
    assert_same(y, io.read(ECMWF)[1])


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_further_members_of_a_run_stay_further_members_in_any_order(order):
    more = table(3, ("m2", "m3"))
    parts = [ECMWF[:4], ECMWF[4:], more[4:]]
    X, _ = io.read([parts[at] for at in order])
    assert sorted(members(X)) == ["m0", "m1", "m2", "m3"]
    assert_same(X.xs("m2", axis=1, level="member")[1:], more["m2"][4:].to_numpy().reshape(3, 4))


@pytest.mark.parametrize(("column", "reordered"), [("m0", False), ("m0", True), ("obs", False)])
def test_a_corrected_column_makes_no_second_model(column, reordered, tmp_path):
    first = table(members=("m0", "m1", "m2"))
    second = first.assign(**{column: first[column] + 1})
    first.to_csv(tmp_path / "a.csv", index=False)
    (second.iloc[:, ::-1] if reordered else second).to_csv(tmp_path / "b.csv", index=False)
    with pytest.raises(ValueError, match="conflict"):
        io.read([tmp_path / "a.csv", tmp_path / "b.csv"])


@pytest.mark.parametrize("others", [("u10", "u100"), ("u10", "u100", "v10", "v100"), ("m1", "m2")])
def test_a_named_forecast_beats_columns_that_look_like_members(others):
    rows = table(members=("ws100", *others))
    X, _ = io.read(rows, value="ws100")
    assert members(X) == ["ws100", *(f"predictor:{name}" for name in others)]
    assert_same(X.xs("ws100", axis=1, level="member"), rows["ws100"].to_numpy().reshape(4, 4))
