"""Reports for people to read: a comparison as HTML or LaTeX, and a page of meteograms."""

from ._comparison import render
from ._latex import render_latex
from ._meteograms import render_meteograms
from ._sections import Section
from ._tables import Calibration, Details, Report
