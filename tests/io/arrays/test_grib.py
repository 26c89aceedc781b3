"""GRIB: scanning, levels and messages that compete."""

import numpy as np
import pandas as pd
import pytest
from gribs import LATITUDE, LONGITUDE, message, written
from helpers import assert_same

from skpostproc import io

FIELD = 270 + np.arange(12.0).reshape(3, 4)


#: The sixteen scanning modes in pairs that differ in all four flags.
MODES = [(first, 240 - first) for first in range(0, 128, 16)]


@pytest.mark.slow
@pytest.mark.parametrize("one_file", [False, True])
@pytest.mark.parametrize(("first", "second"), MODES)
def test_every_scanning_order_gives_the_same_field(tmp_path, first, second, one_file):
    runs = message(FIELD, mode=first), message(FIELD + 1, run="2024-03-06", mode=second)
    for at, content in enumerate([b"".join(runs)] if one_file else runs):
        written(tmp_path / f"{at}.grib2", content)
    X = io.read(tmp_path)[0].sel(latitude=LATITUDE, longitude=LONGITUDE)
    assert_same(X, np.array([FIELD, FIELD + 1]))
    at = pd.DataFrame({"station": ["A", "B"], "latitude": [52, 52.5], "longitude": [2, -0.75]})
    assert_same(io.read(tmp_path, stations=at)[0], [[277, 272.25], [278, 273.25]])


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize(
    "sample", ["regular_gg_sfc_grib2", "reduced_gg_pl_32_grib2", "rotated_ll_sfc_grib2"]
)
def test_values_and_positions_are_those_of_eccodes(tmp_path, sample):
    codes = pytest.importorskip("eccodes")
    handle = codes.codes_grib_new_from_samples(sample)
    codes.codes_set(handle, "step", 6)
    codes.codes_set(handle, "bitsPerValue", 16)
    size = codes.codes_get_size(handle, "values")
    codes.codes_set_values(handle, np.random.default_rng(0).normal(280, 5, size))
    X = io.read(written(tmp_path / "a.grib", codes.codes_get_message(handle)))[0].squeeze()
    expected = [[one.lat, one.lon, one.value] for one in codes.codes_grib_get_data(handle)]
    found = [own.broadcast_like(X).values.ravel() for own in (X.latitude, X.longitude, X)]
    assert_same(np.transpose(found), expected, atol=2e-3)


def test_a_bitmap_gives_gaps(tmp_path):
    field = np.where(FIELD == 275, np.nan, FIELD)
    path = written(tmp_path / "a.grib2", message(field, packingType="grid_simple"))
    assert_same(io.read(path)[0].squeeze(), field)
    at = pd.DataFrame({"station": ["A"], "latitude": 52, "longitude": 0.5})
    assert io.read(path, stations=at)[0] == 276


@pytest.mark.parametrize(
    ("other", "cause"),
    [({"start": 6}, "two periods"), ({"start": 0}, "conflicting values")],
)
def test_no_message_wins_for_coming_first(tmp_path, other, cause):
    path = written(
        tmp_path / "a", message(9, "tp", end=12, start=0), message(2, "tp", end=12, **other)
    )
    with pytest.raises(ValueError, match=cause):
        io.read(path)


@pytest.mark.parametrize(("accumulated", "value"), [(True, 9), (False, 2)])
def test_one_of_two_periods_can_be_chosen(tmp_path, accumulated, value):
    both = message(9, "tp", end=12, start=0), message(2, "tp", end=12, start=6)
    for order in both, both[::-1]:
        X, _ = io.read(written(tmp_path / "a", *order, order[0]), accumulated=accumulated)
        assert (value == X).all()


def test_levels_and_unknown_parameters_are_kept_apart(tmp_path):
    high = [{"typeOfLevel": "isobaricInhPa", "level": level} for level in (850, 500)]
    path = written(tmp_path / "a", *(message(own["level"], "t", **own) for own in high))
    assert io.read(path)[0].sel(isobaricInhPa=500).max() == 500
    runs = message(1, "t", **high[0]), message(2, "t", run="2024-03-06", **high[1])
    with pytest.raises(ValueError, match="several levels"):
        io.read([written(tmp_path / str(at), run) for at, run in enumerate(runs)])
    unknown = (message(number, "t", parameterNumber=number) for number in (180, 181))
    X, _ = io.read(written(tmp_path / "b", *unknown))
    assert X.sel(variable="parameter_0_0_181").max() == 181


def test_a_lazy_read_does_not_follow_the_folder(tmp_path, monkeypatch):
    for name, value in {"one": 1, "two": 2}.items():
        (tmp_path / name).mkdir()
        written(tmp_path / name / "run.grib2", message(value))
    monkeypatch.chdir(tmp_path / "one")
    X, _ = io.read("run.grib2", chunks="auto")
    monkeypatch.chdir(tmp_path / "two")
    assert X.max() == 1
