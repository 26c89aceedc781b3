"""Limits follow ulimit and containers, and count data in their own precision."""

import subprocess
import sys

import dask.array as da
import numpy as np
import pytest
import xarray as xr

from skpostproc._layout import as_floats
from skpostproc._utils import memory, memory_limit

MIB = 2**20
V1, V2 = "memory.limit_in_bytes", "memory.max"


@pytest.fixture
def container(tmp_path, monkeypatch):
    """A test cannot join a real cgroup, so the module reads a made-up file system instead."""

    def enter(groups, mount, caps):
        (tmp_path / "proc/self").mkdir(parents=True)
        (tmp_path / "proc/self/cgroup").write_text(groups)
        for name, cap in caps.items():
            (path := tmp_path / "sys/fs" / mount / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(f"{cap if cap == 'max' else cap * MIB}\n")
        monkeypatch.setattr(memory, "_ROOT", tmp_path)

    return enter


@pytest.mark.parametrize(
    ("groups", "mount", "caps"),
    [
        ("0::/\n", "cgroup", {V2: 64}),
        ("0::/a/b\n", "cgroup", {f"a/{V2}": 64, f"a/b/{V2}": "max", f"c/{V2}": 1}),
        ("0::/a/b\n", "cgroup", {f"a/{V2}": 128, f"a/b/{V2}": 64, f"a/b/c/{V2}": 1}),
        (
            "5:memory:/a\n4:cpu:/c\n0::/\n",
            "cgroup/memory",
            {V1: 2**42, f"a/{V1}": 64, f"c/{V1}": 1},
        ),
        # A container sees its own cgroup at the top of the mount.
        ("5:cpu,memory:/docker/x\n", "cgroup/memory", {V1: 64}),
        ("5:memory:/docker/x/job\n", "cgroup/memory", {V1: 128, f"job/{V1}": 64}),
    ],
)
def test_the_tightest_cap_around_the_process_counts(container, groups, mount, caps):
    container(groups, mount, caps)
    assert memory_limit() == 16 * MIB


def test_without_a_cap_the_machine_counts(container):
    container("0::/\n", "cgroup", {V2: "max"})
    assert memory_limit() > 64 * MIB


def test_data_count_in_their_own_precision_and_before_they_are_read(container):
    container("0::/\n", "cgroup", {V2: 4})
    single = da.zeros(MIB // 5, dtype=np.float32)
    assert as_floats(single, "X").dtype == np.float32
    double = single.map_blocks(lambda _: 1 / 0, meta=np.empty(0))
    for data in double, xr.DataArray(double):
        with pytest.raises(ValueError, match=r"1\.6 MiB .* 1\.0 MiB"):
            as_floats(data, "X")


@pytest.mark.skipif(sys.platform != "linux", reason="others do not enforce these limits")
def test_ulimit_counts_less_what_is_in_use():
    # The module alone, since importing the package takes seconds.
    script = """
import mmap, resource, runpy, sys
limit = runpy.run_path(sys.argv[1])["memory_limit"]
for kind, size in (resource.RLIMIT_AS, 2**30), (resource.RLIMIT_DATA, 2**29):
    resource.setrlimit(kind, (size, resource.getrlimit(kind)[1]))
    before = limit()
    with mmap.mmap(-1, 2**28, mmap.MAP_PRIVATE):
        print(size, before, limit())
"""
    output = subprocess.check_output([sys.executable, "-c", script, memory.__file__], text=True)
    size, before, after = np.array(output.split(), dtype=int).reshape(2, 3).T
    assert (before < size / 4).all()
    np.testing.assert_allclose(before - after, 2**28 / 4, atol=MIB)
