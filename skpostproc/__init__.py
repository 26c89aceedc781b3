"""Calibrate ensemble weather forecasts and restore their dependence, with scikit-learn."""

from . import _compat, base, copulas, datasets, distributions, io, metrics, plotting, testing  # noqa: F401
from ._layout import as_ensemble, with_predictors
from ._utils import PostprocessingWarning, __version__
from .calibration import (
    AdaptiveEMOSRegressor,
    EMOSRegressor,
    MemberByMemberRegressor,
    RegressorCalibrator,
)
from .dependence import (
    CopulaReorderer,
    CopulaSampler,
    ECCReorderer,
    MarginalSampler,
    SchaakeReorderer,
    SimSchaakeReorderer,
)
from .forecast import MarginalForecast
from .io import load, save
from .model_selection import RollingRefitter, RollingWindowSplit
from .study import Comparison, Forecaster, compare_methods, make_postprocessor

__all__ = [
    "AdaptiveEMOSRegressor",
    "Comparison",
    "CopulaReorderer",
    "CopulaSampler",
    "ECCReorderer",
    "EMOSRegressor",
    "Forecaster",
    "MarginalForecast",
    "MarginalSampler",
    "MemberByMemberRegressor",
    "PostprocessingWarning",
    "RegressorCalibrator",
    "RollingRefitter",
    "RollingWindowSplit",
    "SchaakeReorderer",
    "SimSchaakeReorderer",
    "__version__",
    "as_ensemble",
    "base",
    "compare_methods",
    "copulas",
    "datasets",
    "distributions",
    "io",
    "load",
    "make_postprocessor",
    "metrics",
    "plotting",
    "save",
    "testing",
    "with_predictors",
]
