"""Scores, scorers, tests and diagnostics."""

from ._scorers import crps_scorer, energy_scorer, variogram_scorer
from ._scores import crps_ensemble, energy_score, variogram_score
from ._significance import diebold_mariano

__all__ = [
    "crps_ensemble",
    "crps_scorer",
    "diebold_mariano",
    "energy_score",
    "energy_scorer",
    "variogram_score",
    "variogram_scorer",
]
