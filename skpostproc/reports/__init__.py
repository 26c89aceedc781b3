"""Pages for people to read."""

from ._comparison import render
from ._meteograms import render_meteograms
