"""How much memory this process may use, and the refusal of work that needs more."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

#: Work on an array needs a few more arrays of its size, so one array may take only a quarter of
#: the memory.
_WORKING_COPIES = 4
#: The root of the file system under which Linux describes the control groups (cgroups).
_ROOT = Path("/")


def memory_limit() -> int:
    """The largest number of bytes that one array may take.

    It is a quarter of the smallest of three amounts: the machine's memory, a container's cap, and
    what ``ulimit`` leaves.
    """
    return min([_total_memory(_ROOT), *_left_by_ulimit()]) // _WORKING_COPIES


def check_memory(n_values: float, what: str, remedy: str, *, itemsize: int = 8) -> None:
    """Raise a ValueError if an array of ``n_values``, by default doubles, exceeds the limit."""
    if (size := itemsize * n_values) > (limit := memory_limit()):
        raise ValueError(
            f"{what} would take {_format_bytes(size)} of memory, and the limit on this machine is "
            f"{_format_bytes(limit)}: a quarter of what this process may use. {remedy}"
        )


def _format_bytes(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.1f} MiB"


@cache  # A backtest asks for the limit in every case.
def _total_memory(root: Path) -> int:
    """The machine's memory in bytes, or the tightest cgroup cap on this process if that is less.

    The memory in use is not subtracted, because it includes cached files, which the system frees
    on demand.
    """
    total = psutil.virtual_memory().total
    for file in _cgroup_cap_files(root):
        with suppress(OSError, ValueError):  # A cgroup without a cap has no file, or says "max".
            total = min(total, int(file.read_text()))
    return total


def _cgroup_cap_files(root: Path) -> Iterator[Path]:
    """The files that may hold a cap: those of this process's cgroup, and of all its ancestors."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="surrogateescape").splitlines()
    except OSError:  # Only Linux has cgroups.
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers:  # version 2
            mount, name = "sys/fs/cgroup", "memory.max"
        elif "memory" in controllers.split(","):  # version 1
            mount, name = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
        else:
            continue
        # A container mounts only its own subtree, which lacks the first parts of the path.
        parts = [part for part in path.split("/") if part]
        while parts and not os.path.isdir(root.joinpath(mount, *parts)):
            del parts[0]
        yield from (root.joinpath(mount, *parts[:depth], name) for depth in range(len(parts) + 1))


def _left_by_ulimit() -> Iterator[int]:
    """The bytes that are left under ``ulimit -v`` and ``ulimit -d``, where those are set.

    The memory in use is subtracted, because the libraries alone take hundreds of megabytes.
    """
    if sys.platform == "linux":  # macOS does not enforce these limits, and Windows has none.
        import resource

        for kind, usage in (resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data"):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield max(limit - getattr(psutil.Process().memory_info(), usage), 0)
