"""Every example in the README and the manual runs, page by page, from its first line."""

import re
from pathlib import Path

import pytest
import run_page

import skpostproc as sk

ROOT = Path(__file__).parents[1]
#: Building the manual runs the gallery.
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


@pytest.mark.slow(keep=1)
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    fresh, stored = run_page.run(page, tmp_path), page.read_text("utf-8")
    assert words(fresh) == words(stored), "renew its output with docs/run_page.py"


def words(text):
    """Without numbers and spacing, which may differ a little between machines."""
    return re.sub(r"[-+]?\d[\d.,]*", " ", text).split()


def test_a_page_gets_its_output_and_figures(tmp_path):
    code = "```python\nimport matplotlib.pyplot as plt\nplt.plot([1])\nprint(6 * 7)\n```\n\n"
    (page := tmp_path / "page.md").write_text(code + "```text\nold\n```\n\n![A line](a/b.png)\n")
    assert run_page.run(page, tmp_path) == page.read_text().replace("old", "42")
    assert (tmp_path / "a/b.png").read_bytes().startswith(b"\x89PNG")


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
