"""Calibrate ensemble weather forecasts and restore their dependence, with scikit-learn."""

from . import (
    _compat,  # noqa: F401
    base,
    copulas,
    datasets,
    distributions,
    io,
    metrics,
    plotting,
    products,
    testing,
)
from ._layout import as_ensemble, with_predictors
from ._utils import PostprocessingWarning, __version__
from .calibration import (
    AdaptiveEMOSRegressor,
    BMARegressor,
    BoostedEMOSRegressor,
    EMOSRegressor,
    IDRRegressor,
    MemberByMemberRegressor,
    NetworkRegressor,
    QuantileForestRegressor,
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
from .study import Comparison, Forecaster, compare_methods, make_postprocessor, verify

__all__ = [
    "AdaptiveEMOSRegressor",
    "BMARegressor",
    "BoostedEMOSRegressor",
    "Comparison",
    "CopulaReorderer",
    "CopulaSampler",
    "ECCReorderer",
    "EMOSRegressor",
    "Forecaster",
    "IDRRegressor",
    "MarginalForecast",
    "MarginalSampler",
    "MemberByMemberRegressor",
    "NetworkRegressor",
    "PostprocessingWarning",
    "QuantileForestRegressor",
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
    "products",
    "save",
    "testing",
    "verify",
    "with_predictors",
]
