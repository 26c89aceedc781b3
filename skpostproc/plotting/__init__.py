"""Figures, in the manner of scikit-learn's displays. They need the extra ``plot``."""

from ._calibration import PITHistogramDisplay, RankHistogramDisplay, ReliabilityDisplay
from ._display import text
from ._lead_time import LeadTimeDisplay, ScenarioDisplay
from ._significance import DieboldMarianoDisplay

__all__ = [
    "DieboldMarianoDisplay",
    "LeadTimeDisplay",
    "PITHistogramDisplay",
    "RankHistogramDisplay",
    "ReliabilityDisplay",
    "ScenarioDisplay",
]
