"""A program written against a release finds every name, argument and flag that it used."""

import argparse
import importlib
import json

import pytest
from interface import breaks, describe, describe_command, describe_object
from store import RELEASES


@pytest.mark.parametrize("folder", RELEASES, ids=lambda p: p.name)
def test_interface(folder):
    released = json.loads((folder / "interface.json").read_text())
    for name in "skpostproc.MarginalForecast", "skpostproc.forecast.MarginalForecast":
        if not released[name]["parameters"]:  # its two were private, which the record leaves out
            del released[name]["parameters"]
    for name in "fields", "stations":
        # These packages of the old engine had no public names, so it is enough that they import.
        if released.pop(module := f"skpostproc.calibration.adaptive.{name}", None) is not None:
            importlib.import_module(module)
    problems = breaks(released, describe(foreign=True))
    assert not problems, "\n".join(problems)


def broken(old, new):
    return bool(breaks(describe_object("it", old), describe_object("it", new, foreign=True)))


@pytest.mark.parametrize(
    ("new", "expected"),
    [
        (lambda a, b=1, d=0, *, c=2, e=0, **more: 0, False),
        (lambda a=0, b=1, c=2: 0, False),
        (lambda a, b=1: 0, True),
        (lambda x, b=1, *, c=2: 0, True),
        (lambda a, d=0, b=1, *, c=2: 0, True),
        (lambda a, *, b=1, c=2: 0, True),
        (lambda a, /, b=1, *, c=2: 0, True),
        (lambda a, b, *, c=2: 0, True),
        (lambda a, b=1, *, c=3: 0, True),
        (lambda a, b=1, *, c=2, d: 0, True),
    ],
)
def test_changes_to_a_function(new, expected):
    assert broken(lambda a, b=1, *, c=2: 0, new) == expected


def test_changes_to_a_class():
    members = {"size": 1, "fit": lambda self, X: 0}
    old = type("Old", (), members)
    assert not broken(old, type("Moved", (old,), {"more": 0}))
    assert not broken(old, type("Computed", (), members | {"size": property(lambda self: 1)}))
    assert broken(old, type("Changed", (), members | {"size": 2}))
    assert broken(old, type("Removed", (), {"size": 1}))


def test_changes_to_a_command():
    def command(flag="--scale", **options):
        parser = argparse.ArgumentParser()
        parser.add_argument(flag, **{"choices": ["a", "b"], "default": "a"} | options)
        return describe_command("it", parser)

    assert not breaks(command(), command(choices=["a", "b", "c"]))
    for change in (
        {"flag": "--s"},
        {"choices": ["a"]},
        {"default": "b"},
        {"required": True},
        {"nargs": 2},
    ):
        assert breaks(command(), command(**change))
