"""Figures, in the manner of scikit-learn's displays. They need the extra ``plot``."""

from ._calibration import PITHistogramDisplay, RankHistogramDisplay, ReliabilityDisplay
from ._display import COLOURS, text
from ._gains import ROUNDING, SCORE_NAMES, GainDisplay, StationMapDisplay, located, losing
from ._lead_time import LeadTimeDisplay, ScenarioDisplay, mean_by_lead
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
