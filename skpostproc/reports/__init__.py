"""Pages for people to read."""

from ._comparison import render
from ._latex import render_latex
from ._meteograms import render_meteograms
from ._sections import Section
from ._tables import Calibration, Details, Report
