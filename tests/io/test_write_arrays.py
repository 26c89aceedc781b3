"""NetCDF and Zarr are written chunk by chunk, and whole or not at all."""

import os
import subprocess
import sys
import weakref

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from skpostproc._utils import files
from skpostproc.io import read, write_netcdf, write_table, write_zarr

LABELS = {
    "time": pd.date_range("2024-01-01", periods=2),
    "station": [f"S{at}" for at in range(8)],
    "lead_time": [24.0, 48.0],
    "member": range(3),
}
X = xr.DataArray(np.random.default_rng(0).normal(size=(2, 8, 2, 3)), LABELS, name="t2m")
both = pytest.mark.parametrize(("write", "name"), [(write_netcdf, "a.nc"), (write_zarr, "a.zarr")])


@pytest.mark.slow(keep=1)
@both
def test_each_chunk_is_computed_once_and_let_go(tmp_path, write, name):
    made, held = [], []

    def watched(block):
        held.append(sum(reference() is not None for reference in made))
        made.append(weakref.ref(block := block.copy()))
        return block

    lazy = X.chunk(station=(1, 2, 1, 1, 1, 2))
    lazy = lazy.copy(data=lazy.data.map_blocks(watched, meta=lazy.data._meta))
    with dask.config.set(scheduler="synchronous"):
        write(tmp_path / name, lazy, lazy.mean("member"))
    assert len(made) == 6 and max(held) <= 2
    for found, expected in zip(read(tmp_path / name), (X, X.mean("member")), strict=True):
        xr.testing.assert_equal(found, expected)


@pytest.mark.slow
@both
def test_single_precision(tmp_path, write, name):
    for data in X, X.chunk(station=3), read(X)[0].to_series().unstack([1, 2, 3]):
        y = X[..., 0].values.reshape(2, -1) if isinstance(data, pd.DataFrame) else X[..., 0]
        write(tmp_path / name, data, y, dtype="float32")
        with xr.open_dataset(tmp_path / name, decode_timedelta=False) as written:
            assert [array.dtype for array in written.values()] == ["float32"] * 2
        np.testing.assert_array_equal(read(tmp_path / name)[0], X.astype("f4"))
    with pytest.raises(ValueError, match="'float32' or 'float64'"):
        write(tmp_path / name, X, dtype="int16")


def test_a_table_in_single_precision(tmp_path):
    write_table(tmp_path / "a.csv", X * 0 + 1 / 3, dtype="float32")
    assert (tmp_path / "a.csv").read_text().endswith(",0.33333334\n")


@pytest.mark.slow(keep=1)
@both
def test_a_chunk_that_fails_leaves_the_old_output(tmp_path, write, name):
    def failing(block, block_id=None):
        return block + 1 / (block_id[1] - 5)

    write(tmp_path / name, X)
    lazy = X.chunk(station=1)
    with pytest.raises(ZeroDivisionError):
        write(tmp_path / name, lazy.copy(data=lazy.data.map_blocks(failing, dtype=float)))
    assert os.listdir(tmp_path) == [name]
    xr.testing.assert_equal(read(tmp_path / name)[0], X)


@both
def test_only_an_output_is_overwritten(tmp_path, write, name):
    X.to_netcdf(tmp_path / "theirs.nc")
    X.to_dataset(name="t2m").to_zarr(tmp_path / "theirs.zarr", zarr_format=2)
    write_zarr(tmp_path / "annotated.zarr", X)
    (tmp_path / "folder").mkdir()
    for text in "obs.csv", "folder/obs.csv", "annotated.zarr/notes.txt":
        (tmp_path / text).write_text("keep")
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    for path in list(tmp_path.iterdir()):
        with pytest.raises(ValueError, match="will not be overwritten"):
            write(path, X)
    assert before == {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}


@pytest.mark.slow
def test_the_next_write_restores_a_store_that_a_kill_left_aside(tmp_path):
    write_zarr(store := tmp_path / "a.zarr", X, X[..., 0])
    store.rename(tmp_path / ".a.zarr.previous")  # as a kill between the two renamings leaves it
    with pytest.raises(ZeroDivisionError), files.atomic_folder(store):
        raise ZeroDivisionError
    xr.testing.assert_equal(read(store)[0], X)
    write_zarr(store, X + 1)
    assert os.listdir(tmp_path) == ["a.zarr"] and not (store / "observation").exists()
    xr.testing.assert_equal(read(store)[0], X + 1)


#: Replaces a folder in a child that is killed at its n-th line, for each n until it survives.
PROGRAM = """
import contextlib, itertools, os, runpy, signal, sys
from pathlib import Path

atomic_folder, store = runpy.run_path(sys.argv[1])["atomic_folder"], Path(sys.argv[2])

def write(text):
    with atomic_folder(store) as folder:
        for name in "ab":
            (folder / name).write_text(text)

for n in itertools.count():
    for litter in store.parent.glob(".skpostproc-*"):
        os.utime(litter, (0, 0))  # as if a day had passed, so that the next write removes it
    write("old")
    assert os.listdir(store.parent) == [store.name]
    if not (child := os.fork()):
        lines = itertools.count()
        def watch(frame, event, argument):
            if next(lines) == n:
                os.kill(os.getpid(), signal.SIGKILL)
            return watch
        names = ("write", "atomic_folder")
        sys.settrace(lambda frame, *_: watch if frame.f_code.co_name in names else None)
        write("new")
        os._exit(0)
    status = os.waitpid(child, 0)[1]
    with contextlib.suppress(ZeroDivisionError), atomic_folder(store):
        1 / 0  # Even a write that fails restores a folder that the kill left aside.
    print(*((store / name).read_text() for name in "ab"))
    if not os.WIFSIGNALED(status):
        break
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_at_any_step_leaves_a_whole_folder(tmp_path):
    command = [sys.executable, "-c", PROGRAM, files.__file__, tmp_path / "a.zarr"]
    *killed, last = subprocess.check_output(command, text=True).splitlines()
    assert set(killed) == {"old old", "new new"} and last == "new new"
