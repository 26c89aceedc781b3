"""How much memory this process may take, and the refusal of work that needs more."""

import os
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

#: One array may take this share of the memory: work on it needs a few more of its size.
_SHARE = 4
#: A guess for Windows, which has no sysconf.
_USUAL_MEMORY = 16 * 2**30
#: Where Linux describes this process.
_PROCESS = Path("/proc/self")
#: The file with a control group's cap, by the type of its file system: versions 1 and 2.
_CAP_FILES = {"cgroup": "memory.limit_in_bytes", "cgroup2": "memory.max"}


def memory_limit() -> int:
    """The most bytes that one array may take.

    That is a quarter of the machine's memory, of a container's cap, or of what ``ulimit`` leaves.
    """
    return min([_physical(), *_container_caps(_PROCESS), *_left_by_ulimit()]) // _SHARE


def check_memory(n_values: float, what: str, remedy: str, *, itemsize: int = 8) -> None:
    """Refuse to build an array of ``n_values``, by default doubles, that would not fit."""
    if (size := itemsize * n_values) > (limit := memory_limit()):
        raise ValueError(
            f"{what} would take {_spelled(size)} of memory, and the limit on this machine is "
            f"{_spelled(limit)}: a quarter of what this process may use. {remedy}"
        )


def _spelled(size: float) -> str:
    return f"{size / 2**30:,.1f} GiB" if size >= 2**30 else f"{size / 2**20:,.1f} MiB"


def _physical() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _USUAL_MEMORY


def _lines(path: Path) -> list[str]:
    """None where the system has no such file."""
    try:
        return path.read_text(errors="replace").splitlines()
    except OSError:
        return []


def _left_by_ulimit() -> Iterator[int]:
    """What is left of ``ulimit -v`` and ``-d``. The libraries alone take hundreds of megabytes."""
    if sys.platform == "win32":
        return
    import resource

    for kind, field in (resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:"):
        if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            status = (line.split() for line in _lines(_PROCESS / "status"))
            used = sum(1024 * int(words[1]) for words in status if words[:1] == [field])
            yield max(limit - used, 0)


@cache  # a backtest asks for every case
def _container_caps(process: Path) -> tuple[int, ...]:
    """The caps of the process's control group and of those around it, which all bind it.

    What is in use is not taken off: it includes cached files, which give way.
    """
    lines = (line for path in _cap_files(process) for line in _lines(path))
    return tuple(int(line) for line in lines if line.isdigit())  # "max" is no cap


def _cap_files(process: Path) -> Iterator[Path]:
    groups = {}
    for line in _lines(process / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(process / "mountinfo"):
        mount, _, system = line.partition(" - ")
        if (kind := system.partition(" ")[0]) in groups:
            # A container sees only its own part of the tree, from ``root`` down.
            (root, folder), group = mount.split()[3:5], groups[kind]
            inner = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            for level in (inner, *inner.parents):
                yield Path(folder, level, _CAP_FILES[kind])
