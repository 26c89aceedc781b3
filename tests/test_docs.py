"""Every example in the README and the manual runs, page by page, from its first line."""

import re
import shlex
import sys
import types
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import skpostproc as sk
from skpostproc.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def examples(page):
    return re.findall(
        r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize(
    "page", [page for page in PAGES if examples(page)], ids=lambda page: page.name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "example", module := types.ModuleType("example"))
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), vars(module))
        for line in re.findall(r"(?:^|&& )skpostproc (.*)", code) if language == "sh" else ():
            assert main(shlex.split(line)) == 0
    plt.close("all")


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs/api.rst").read_text("utf-8")
    for module in (
        sk,
        sk.base,
        sk.testing,
        sk.metrics,
        sk.io,
        sk.datasets,
        sk.plotting,
        sk.products,
        sk.copulas,
        sk.distributions,
    ):
        names = [n for n in module.__all__ if callable(getattr(module, n))]
        assert [name for name in names if not re.search(rf"\b{name}\b", reference)] == []
