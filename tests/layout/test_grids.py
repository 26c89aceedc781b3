"""Grids whose dimensions have no labels, and the names of their points."""

import numpy as np
import pytest
from helpers import field

import skpostproc as sk
from skpostproc._layout import describe, margins

ROWS, COLUMNS = np.indices((5, 6))
POINTS = {
    "latitude": (("y", "x"), 60 - ROWS + COLUMNS / 10),
    "longitude": (("y", "x"), COLUMNS - 3 + ROWS / 10),
}
X, Y = (data.drop_vars(["y", "x"]).assign_coords(POINTS).rename("t2m") for data in field(12))


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("dim", ["y", "x"])
@pytest.mark.parametrize("most", [1, 10_000])
def test_a_flipped_grid_is_refused(dim, most, monkeypatch, tmp_path):
    monkeypatch.setattr(margins, "MOST_PLACES", most)
    flip, model = {dim: slice(None, None, -1)}, sk.AdaptiveEMOSRegressor().fit(X[:-1], Y)
    with pytest.raises(ValueError, match="same order"):
        model.predict(X[-1:].isel(flip))
    with pytest.raises(ValueError, match="same order"):
        sk.AdaptiveEMOSRegressor().fit(X, Y.isel(flip))
    X[:1].to_netcdf(tmp_path / "a.nc")
    X[1:2].isel(flip).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(ValueError, match="same order"):
        sk.io.read(tmp_path)


def test_a_saved_model_knows_its_grid(monkeypatch, tmp_path):
    monkeypatch.setattr(margins, "MOST_PLACES", 1)
    sk.save(sk.Forecaster().fit(X[:-1], Y), tmp_path / "model")
    with pytest.warns(sk.PostprocessingWarning, match="same order.*observations-unmatched"):
        sk.load(tmp_path / "model").partial_fit(X[-1:], Y[:, ::-1])


def test_the_same_points_may_be_stored_otherwise():
    other = Y.assign_coords(longitude=(Y["longitude"] % 360).astype("float32") + 1e-4)
    assert sk.io.align(X, other.transpose(..., "y"))[1].equals(sk.io.align(X, Y)[1])


def test_names_have_no_digits_of_storage():
    run = field(9)[0][:, :1, :2, :1].assign_coords(y=np.float32([-4.9, 5]), x=[0.1 + 0.2])
    assert describe(run).margins.names() == ["-4.9/0.3/24h", "5.0/0.3/24h"]
