"""Calibrate ensemble weather forecasts and restore their dependence, with scikit-learn."""

from . import (
    _utils,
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
from ._matching import extract_stations
from ._utils import PostprocessingWarning, __version__
from .calibration import (
    AdaptiveEMOSRegressor,
    BlendRegressor,
    BMARegressor,
    BoostedEMOSRegressor,
    EMOSRegressor,
    IDRRegressor,
    MemberByMemberRegressor,
    NetworkRegressor,
    PredictorTransformer,
    QualityControl,
    QuantileForestRegressor,
    RecalibratedRegressor,
    RegressorCalibrator,
    SAMOSRegressor,
    StackedRegressor,
)
from .dependence import (
    CopulaReorderer,
    CopulaSampler,
    ECCReorderer,
    MarginalSampler,
    MinDivergenceReorderer,
    SchaakeReorderer,
    SimSchaakeReorderer,
)
from .forecast import MarginalForecast
from .io import load, save
from .model_selection import RollingRefitter, RollingWindowSplit
from .study import (
    Comparison,
    Forecaster,
    compare_methods,
    make_postprocessor,
    permutation_importance,
    verify,
)

_utils.serve_old_paths()

__all__ = [
    "AdaptiveEMOSRegressor",
    "BMARegressor",
    "BlendRegressor",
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
    "MinDivergenceReorderer",
    "NetworkRegressor",
    "PostprocessingWarning",
    "PredictorTransformer",
    "QualityControl",
    "QuantileForestRegressor",
    "RecalibratedRegressor",
    "RegressorCalibrator",
    "RollingRefitter",
    "RollingWindowSplit",
    "SAMOSRegressor",
    "SchaakeReorderer",
    "SimSchaakeReorderer",
    "StackedRegressor",
    "__version__",
    "as_ensemble",
    "base",
    "compare_methods",
    "copulas",
    "datasets",
    "distributions",
    "extract_stations",
    "io",
    "load",
    "make_postprocessor",
    "metrics",
    "permutation_importance",
    "plotting",
    "products",
    "save",
    "testing",
    "verify",
    "with_predictors",
]
