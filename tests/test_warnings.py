"""Warnings are whole sentences with codes that do not change."""

import ast
import re
from pathlib import Path

import pytest

from skpostproc._utils.fallbacks import FALLBACKS
from skpostproc._utils.notes import Event

ROOT = Path(__file__).parents[1]
DETAILS = (("name", "X"), ("least", 3), ("model", "EMOS"), ("copula", "FrankCopula"))
DETAILS += (("choice", "normal"), ("factor", 1000), ("range", "0 to 1"), ("cause", "Why."))
DETAILS += (("cap", 50), ("hours", 3))


@pytest.mark.parametrize("code", FALLBACKS)
@pytest.mark.parametrize(("count", "names"), [(1, []), (1200, ["a", "b"])])
def test_every_fallback_is_a_sentence(code, count, names):
    line = Event(code, *FALLBACKS[code], DETAILS).describe(count, names)
    assert re.fullmatch(rf"[A-Z0-9][^\[\]{{}}|]*[\w')]\. \[{code}\]", line)
    assert not re.search(r"\b1 (\w+ )?\w+s (were|have|are)\b|: \d+\.", line)


def test_the_catalogue_holds_what_is_noted_and_the_manual_lists_it():
    nodes = [
        node
        for path in (ROOT / "skpostproc").rglob("*.py")
        if path.parent.name != "fallbacks"
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
    ]
    givers = ("note", "note_margins", "findings", "Finding")
    noted = {
        node.args[0].value
        for node in nodes
        if isinstance(node, ast.Call)
        and ast.unparse(node.func).rpartition(".")[2] in givers
        and isinstance(node.args[0], ast.Constant)
    }
    assert noted <= set(FALLBACKS) <= {n.value for n in nodes if isinstance(n, ast.Constant)}
    page = (ROOT / "docs/warnings.md").read_text("utf-8")
    assert set(re.findall(r"^\| `([\w-]+)` \|", page, re.MULTILINE)) == set(FALLBACKS)
