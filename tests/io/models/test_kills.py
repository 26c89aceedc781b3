"""A process that is killed while it saves leaves the old model or the new, and a hidden file."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import small

import skpostproc as sk
from skpostproc._utils import atomic

#: Saves in a child that is killed at its n-th call into the system, for each n until it survives.
PROGRAM = """
import itertools, os, signal, sys
from pathlib import Path
import skpostproc as sk

folder = Path(sys.argv[1])
old, new, model = (folder / "old").read_bytes(), (folder / "new").read_bytes(), folder / "model"
loaded = sk.load(folder / "new")
CALLS = {"open", "writelines", "__exit__", "fsync", "chmod", "replace", "unlink", "close"}

def kill_at(n):
    calls = itertools.count()
    def watch(frame, event, function):
        if event in ("c_call", "c_return") and function.__name__ in CALLS and next(calls) == n:
            os.kill(os.getpid(), signal.SIGKILL)
    sys.setprofile(watch)

for n in itertools.count():
    model.write_bytes(old)
    for litter in folder.glob(".*"):
        os.utime(litter, (0, 0))  # as if a day had passed, so that the next save removes it
    if not (child := os.fork()):
        kill_at(n)
        sk.save(loaded, model)
        os._exit(0)
    status = os.waitpid(child, 0)[1]
    print({old: "old", new: "new"}.get(model.read_bytes()), len(list(folder.glob(".*"))))
    if not os.WIFSIGNALED(status):
        break
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_at_any_step(tmp_path):
    X, y = small(20)
    for name, n in {"old": 15, "new": 20}.items():
        sk.save(sk.make_postprocessor("auto", random_state=0).fit(X[:n], y[:n]), tmp_path / name)
    # Another process, with other hashes, must also write the very bytes of "new".
    output = subprocess.check_output(
        [sys.executable, "-c", PROGRAM, tmp_path], cwd=Path(sk.__file__).parents[1], text=True
    )
    *killed, last = output.splitlines()
    assert set(killed) == {"old 0", "old 1", "new 0"} and last == "new 0"


def test_only_abandoned_files_are_swept(tmp_path):
    stale, recent = (tmp_path / f".skpostproc-{digit * 16}.nc" for digit in "ab")
    of_0_2 = tmp_path / f".skpostproc-00000000-1-{'c' * 16}.nc"
    for file in stale, of_0_2, recent, (users := tmp_path / ".skpostproc-notes"):
        file.touch()
    for file in stale, of_0_2, users:
        os.utime(file, (0, 0))
    with atomic(tmp_path / "table") as being_written:
        being_written.touch()
        sk.save(sk.EMOSRegressor(), tmp_path / "model")
    assert set(tmp_path.iterdir()) == {recent, users, tmp_path / "table", tmp_path / "model"}
