import os
import re
import shutil
import sys
from pathlib import Path

import matplotlib

from skpostproc import __version__

sys.path.insert(0, str(Path(__file__).parent))
import run_page

matplotlib.use("agg")

project = "skpostproc"
author = copyright = "The skpostproc developers"
release = __version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
html_theme = "furo"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,_MetadataRequester,_SetOutputMixin,BaseException",
}
numpydoc_show_class_members = False


def _skip_routing(app, what, name, member, skip, options):
    """scikit-learn adds these to every estimator, but nothing here needs metadata routing."""
    return True if name.endswith("_request") else None


def _escape_shapes(app, what, name, member, options, lines):
    """The star in a shape such as (n_cases, *margins) opens no emphasis."""
    lines[:] = [
        re.sub(r"(?<=[( ])\*(margins|places|shape|grid)\b", r"\\*\1", line) for line in lines
    ]


def _copy_figures(app):
    """The gallery draws over these copies, and keeps those that no code draws."""
    shutil.copytree(
        Path(app.srcdir, "figures"), Path(app.doctreedir, "figures"), dirs_exist_ok=True
    )


def _run_gallery(app, name, source):
    """The gallery shows what its code gives now. The figures in the sources stay as they are."""
    if name.startswith("gallery/"):
        page, folder = Path(app.env.doc2path(name)), Path(app.doctreedir, name).parent
        fresh = os.path.relpath(folder.parent / "figures", page.parent).replace(os.sep, "/")
        source[0] = run_page.run(page, folder).replace("](../figures/", f"]({fresh}/")


def setup(app):
    app.connect("builder-inited", _copy_figures)
    app.connect("source-read", _run_gallery)
    app.connect("autodoc-process-docstring", _escape_shapes)
    app.connect("autodoc-skip-member", _skip_routing)
