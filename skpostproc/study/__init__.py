"""Ready-made pipelines, and their comparison."""

from ._compare import compare_methods
from ._comparison import Comparison
from ._operations import forecast_newest
from ._recipes import PAPER_METHODS, make_postprocessor
from ._verify import verify

__all__ = ["PAPER_METHODS", "Comparison", "compare_methods", "make_postprocessor", "verify"]
