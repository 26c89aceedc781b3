"""Scores of stored forecasts, against plain loops."""

import numpy as np
import pandas as pd
import properscoring
import pytest
import xarray as xr

import skpostproc as sk
from skpostproc.cli import main


def archive():
    times = pd.date_range("2024-01-27", periods=8)
    levels = [["06260", "=A1"], ["t2m", "price"], [24, 48], range(9)]
    columns = pd.MultiIndex.from_product(
        levels, names=["station", "variable", "lead_time", "member"]
    )
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(8, 72)), times, columns)
    truth = rng.normal(size=(10, 4))
    values = np.dstack([truth[1:9], truth[2:]]).reshape(8, 8)
    return X, pd.DataFrame(values, times, columns.droplevel("member").unique())


@pytest.mark.parametrize("by", ["lead_time", "station", "month"])
def test_scores(by):
    X, y = archive()
    X.iloc[0, :9] = X.iloc[1, 9:12] = y.iloc[2, 3] = np.nan
    cases = []
    for at, (station, variable, lead) in enumerate(y):
        for time, members in X.iloc[:, 9 * at : 9 * at + 9].dropna(how="all").iterrows():
            month = f"{time + pd.Timedelta(hours=lead):%Y-%m}"
            label = {"lead_time": lead, "station": station, "month": month}[by]
            cases.append(((variable, label), y.iloc[:, at][time], members.dropna().to_numpy()))
    table = sk.verify(X, y)[by].set_index(["variable", by])
    assert len(table) == 4
    for key, row in table.iterrows():
        own = [(o, m) for k, o, m in cases if k == key]
        known = [(o, m) for o, m in own if not np.isnan(o)]
        error = np.array([m.mean() - o for o, m in known])
        expected = {
            "n": len(known),
            "n_unobserved": len(own) - len(known),
            "crps": np.mean([properscoring.crps_ensemble(o, m) for o, m in known]),
            "bias": error.mean(),
            "mae": abs(error).mean(),
            "rmse": np.sqrt((error**2).mean()),
            "spread": np.sqrt(np.mean([m.var(ddof=1) for _, m in known])),
            "coverage_80": np.mean([m.min() <= o <= m.max() for o, m in known if len(m) == 9]),
        }
        assert row.to_dict() == pytest.approx(expected)


def test_directions_and_single_forecasts():
    row = sk.verify([[350, 4]], [10], period=360)["overall"].iloc[0]
    assert row["bias"] == pytest.approx(-13) and row["crps"] == pytest.approx(9.5)
    row = sk.verify([[1], [5]], [2, 2])["overall"].iloc[0]
    assert row["crps"] == row["mae"] == 2 and row[["spread", "coverage_80"]].isna().all()
    with pytest.raises(ValueError, match="No forecast has an observation"):
        sk.verify([[1, 2]], [np.nan])


@pytest.mark.slow
def test_the_command_scores_a_folder_of_mornings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    X, y = archive()
    (tmp_path / "issued").mkdir()
    for day in range(len(X)):
        sk.io.write_table(f"issued/{day}.csv", X[day : day + 1])
    sk.io.write_table("all.csv", X, y)
    observed = pd.read_csv("all.csv", dtype=str)[["valid_time", "station", "variable", "obs"]]
    observed.drop_duplicates().to_csv("obs.csv", index=False)
    assert main(["verify", "issued", "--observations", "obs.csv", "--out", "scores"]) == 0
    for by in "lead_time", "station", "month":
        read, expected = pd.read_csv(f"scores/scores_by_{by}.csv"), sk.verify(X, y)[by]
        assert np.allclose(read["crps"], expected["crps"], rtol=1e-5)
        assert read["n"].tolist() == expected["n"].tolist()
    assert set(pd.read_csv("scores/scores_by_station.csv")["station"]) == {"06260", "'=A1"}


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("chunks", [{"station": 1}, {"station": 3, "time": 5}], ids=str)
def test_chunks_change_no_score(chunks):
    rng = np.random.default_rng(0)
    labels = {
        "time": pd.date_range("2024-01-27", periods=8),
        "station": list("ABCD"),
        "variable": ["t2m", "wind_direction"],
        "lead_time": [24, 48],
    }
    y = xr.DataArray(rng.uniform(0, 360, (8, 4, 2, 2)), labels)
    X = (y + xr.DataArray(rng.normal(0, 40, 9), dims="member")) % 360
    X[:, 0], y[2, 1] = np.nan, np.nan
    X[:, 1] /= 100  # on its own, it would pass for radians
    with pytest.warns(sk.PostprocessingWarning):
        expected, found = sk.verify(X, y), sk.verify(X.chunk(chunks), y)
    assert list(found) == ["overall", "lead_time", "station", "month"]
    for by, table in expected.items():
        pd.testing.assert_frame_equal(found[by], table, rtol=1e-12, atol=1e-12)
