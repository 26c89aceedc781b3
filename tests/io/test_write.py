import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import small
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

from skpostproc.io import read_table, write_table

AWKWARD = [
    "=1+1",
    "'=x",
    "+1",
    "-a",
    "@b",
    "007",
    "NA",
    "a,b",
    'q"q',
    "x;y",
    "a\nb",
    "#1",
    "Å",
    "å",
]
texts = st.sampled_from(AWKWARD) | st.text("abAB19_", min_size=1, max_size=4).map("x{}".format)


@pytest.mark.slow
@settings(max_examples=60)
@given(
    suffix=st.sampled_from([".csv", ".tsv", ".csv.gz", ".parquet", ".xlsx"]),
    level=st.sampled_from(["station", "variable", "basin"]),
    stations=st.lists(texts, min_size=1, max_size=3, unique=True),
    members=st.lists(texts | st.sampled_from(["obs", "lat"]), min_size=1, max_size=4, unique=True)
    | st.just([0, 1, 2]),
    leads=st.sampled_from([[24], [0.5, 6.0]]),
    seed=st.integers(0, 99),
)
def test_round_trip(tmp_path_factory, suffix, level, stations, members, leads, seed):
    rng, names = np.random.default_rng(seed), [level, "lead_time", "member"]
    times = pd.date_range("2024-02-28 06:00", periods=3, freq="36h", name="time")
    columns = pd.MultiIndex.from_product([sorted(stations), leads, members], names=names)
    values = rng.normal(size=(3, len(columns))) * 10.0 ** rng.integers(-8, 8)
    X = pd.DataFrame(np.where(rng.random(values.shape) < 0.2, np.nan, values), times, columns)
    y = X.xs(members[0], axis=1, level="member") + 1
    path = tmp_path_factory.getbasetemp() / f"round{suffix}"
    write_table(path, X, y)
    precision = {"rtol": 1e-14, "atol": 0} if suffix == ".xlsx" else {"check_exact": True}
    for found, expected in zip(read_table(path), (X, y), strict=True):
        assert_frame_equal(found, expected, check_freq=False, **precision)


def test_formulas_stay_text(tmp_path):
    X = small(2)[0].rename(columns={"S1": "=SUM(A1)", 0: "@cmd"})
    write_table(tmp_path / "out.csv", X)
    assert ",'=SUM(A1)," in (tmp_path / "out.csv").read_text()
    write_table(tmp_path / "out.xlsx", X)
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx").active["C2"]
    assert (cell.value, cell.data_type) == ("=SUM(A1)", "s")


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def fail(self, path, **options):
        path.write_text("half")
        raise OSError("disk full")

    (tmp_path / "out.csv").write_text("old")
    monkeypatch.setattr(pd.DataFrame, "to_csv", fail)
    with pytest.raises(OSError, match="disk full"):
        write_table(tmp_path / "out.csv", small(2)[0])
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_bad_arguments(tmp_path):
    with pytest.raises(ValueError, match="no issue times"):
        write_table(tmp_path / "out.csv", np.zeros((3, 2)))
    with pytest.raises(ValueError, match="Cannot tell the format"):
        write_table(tmp_path / "out.doc", small(2)[0])
