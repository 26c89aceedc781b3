"""Two users of one group share a model and its outputs."""

import multiprocessing
import os
import stat
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest

import skpostproc as sk
from skpostproc._utils import atomic, atomic_folder, locked

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs the modes and groups of Unix"),
    pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning"),
]
IS_ROOT = sys.platform != "win32" and os.geteuid() == 0
needs_root = pytest.mark.skipif(not IS_ROOT, reason="only root can act as two users")
ANNA, BEN, TEAM = 61001, 61002, 61000


@pytest.fixture
def folder():
    """Unlike ``tmp_path``, it can be reached by other users."""
    with tempfile.TemporaryDirectory() as name:
        if IS_ROOT:
            os.chown(name, -1, TEAM)
        os.chmod(name, 0o770)
        yield Path(name)


@contextmanager
def running(user, task):
    """Run ``task`` in a child with a strict umask. Under root, the child becomes ``user``."""

    def work():
        if IS_ROOT:
            os.setgroups([TEAM])
            os.setgid(user)
            os.setuid(user)
        os.umask(0o077)
        task()

    child = multiprocessing.get_context("fork").Process(target=work, daemon=True)
    child.start()
    yield child
    child.join(60)
    assert child.exitcode == 0


def run(user, task):
    with running(user, task):
        pass


def access(path):
    return path.stat().st_gid, stat.S_IMODE(path.stat().st_mode)


def take_lock(model):
    with locked(model):
        model.touch()


@pytest.mark.slow
@pytest.mark.parametrize("mode", [None, 0o444], ids=["as created", "read-only"])
def test_a_second_user_waits_for_the_lock(folder, mode):
    run(ANNA, lambda: take_lock(folder / "model"))
    (folder / "model").unlink()
    if mode:
        (folder / ".model.lock").chmod(mode)
    held, release = (multiprocessing.get_context("fork").Event() for _ in range(2))

    def hold():
        with locked(folder / "model"):
            held.set()
            release.wait(60)

    with running(ANNA, hold):
        assert held.wait(60)
        with running(BEN, lambda: take_lock(folder / "model")) as second:
            second.join(0.5)
            waited = second.is_alive() and not (folder / "model").exists()
            release.set()
    assert waited and (folder / "model").exists()


def test_a_process_that_dies_holds_nothing(folder):
    def die():
        with locked(folder / "model"):
            os._exit(0)

    run(ANNA, die)
    run(BEN, lambda: take_lock(folder / "model"))
    assert (folder / "model").exists()


@pytest.mark.parametrize(
    ("name", "message"), [("model", "Cannot use the lock"), ("none/model", "folder must exist")]
)
def test_a_lock_that_cannot_be_taken_is_an_error(folder, name, message):
    (folder / ".model.lock").touch(0)

    def refused():
        with pytest.raises(OSError, match=message):
            take_lock(folder / name)

    run(BEN, refused)
    assert not (folder / name).exists()


@needs_root
def test_two_users_take_turns_at_rewriting_a_file(folder):
    (model := folder / "model").touch()
    os.chown(model, ANNA, TEAM)
    model.chmod(0o660)

    def rewrite():
        with locked(model), atomic(model) as new:
            new.write_text(model.read_text() + "x")

    for user in BEN, ANNA:
        run(user, rewrite)
        assert access(model) == (TEAM, 0o660)
    assert model.read_text() == "xx"


@needs_root
def test_two_users_take_turns_at_rewriting_a_folder(folder):
    (store := folder / "store").mkdir()
    os.chown(store, ANNA, TEAM)
    store.chmod(0o770)

    def rewrite():
        with atomic_folder(store) as new:
            (new / "array").mkdir()
            (new / "array" / "chunk").touch()

    for user in BEN, ANNA:
        run(user, rewrite)
        assert access(store) == access(store / "array") == (TEAM, 0o770)
        assert access(store / "array" / "chunk") == (TEAM, 0o660)
        assert os.listdir(folder) == ["store"]


@needs_root
def test_a_group_that_cannot_be_given_does_not_stop_the_writing(folder):
    (model := folder / "model").touch()

    def rewrite():
        with atomic(model) as new:
            new.write_text("new")

    run(BEN, rewrite)
    assert model.read_text() == "new"


def test_a_saved_model_keeps_its_owner_group_and_mode(tmp_path):
    groups = {TEAM} if IS_ROOT else set(os.getgroups()) - {os.getegid()}
    if not groups:
        pytest.skip("needs a user with a second group")
    owner, group = ANNA if IS_ROOT else os.geteuid(), min(groups)
    sk.save(sk.EMOSRegressor(), model := tmp_path / "model")
    os.chown(model, owner, group)
    model.chmod(0o640)
    sk.save(sk.EMOSRegressor(), model)
    assert model.stat().st_uid == owner and access(model) == (group, 0o640)
