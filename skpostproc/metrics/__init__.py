"""Scores, scorers, tests and diagnostics.

Shapes are written with n for the cases, d for the margins and m or N for the members. Most
functions work on a forecast one tile at a time (see ``forecast.Tiles``), and so accept chunked
data.
"""

from ._calibration import (
    brier_score,
    interval_coverage,
    interval_width,
    reliability_curve,
    spread_error,
)
from ._circular import margin_periods, unwrapped
from ._gains import choose_baseline, gain
from ._gaps import check_missing
from ._histograms import pit_histogram, rank_histogram
from ._quantiles import pinball, quantile_score, tile_quantiles
from ._scorers import (
    aggregate_scorer,
    crps_scorer,
    energy_scorer,
    mean_crps,
    mean_energy,
    variogram_scorer,
)
from ._scores import case_scores, crps_ensemble, energy_score, margin_scales, variogram_score
from ._significance import bootstrap_diebold_mariano, diebold_mariano, skill_interval, skill_score
from ._weighted import distance_weights, threshold_weighted_crps, threshold_weighted_energy_score

__all__ = [
    "aggregate_scorer",
    "bootstrap_diebold_mariano",
    "brier_score",
    "crps_ensemble",
    "crps_scorer",
    "diebold_mariano",
    "distance_weights",
    "energy_score",
    "energy_scorer",
    "interval_coverage",
    "interval_width",
    "pit_histogram",
    "quantile_score",
    "rank_histogram",
    "reliability_curve",
    "skill_score",
    "spread_error",
    "threshold_weighted_crps",
    "threshold_weighted_energy_score",
    "variogram_score",
    "variogram_scorer",
]
