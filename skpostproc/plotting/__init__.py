"""Figures, in the manner of scikit-learn's displays. They need the extra ``plot``."""

from ._calibration import PITHistogramDisplay, RankHistogramDisplay, ReliabilityDisplay
from ._display import COLOURS, text
from ._gains import SCORE_NAMES, GainDisplay, StationMapDisplay, located
from ._lead_time import LeadTimeDisplay, ScenarioDisplay
from ._significance import DieboldMarianoDisplay

__all__ = [
    "DieboldMarianoDisplay",
    "GainDisplay",
    "LeadTimeDisplay",
    "PITHistogramDisplay",
    "RankHistogramDisplay",
    "ReliabilityDisplay",
    "ScenarioDisplay",
    "StationMapDisplay",
]
