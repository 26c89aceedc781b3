"""The first step: a predictive distribution for each margin."""

from ._covariates import covariate_entries, separate_covariates
from ._predictor_transformer import PredictorTransformer
from .adaptive import AdaptiveEMOSRegressor, Daily, Summarised
from .combine import BlendRegressor, StackedRegressor
from .emos import EMOSRegressor, MemberByMemberRegressor
from .learners import (
    BMARegressor,
    BoostedEMOSRegressor,
    IDRRegressor,
    NetworkRegressor,
    QuantileForestRegressor,
    RegressorCalibrator,
    SAMOSRegressor,
)
from .quality import QualityControl
from .shape import RecalibratedRegressor

__all__ = [
    "AdaptiveEMOSRegressor",
    "BMARegressor",
    "BlendRegressor",
    "BoostedEMOSRegressor",
    "EMOSRegressor",
    "IDRRegressor",
    "MemberByMemberRegressor",
    "NetworkRegressor",
    "PredictorTransformer",
    "QualityControl",
    "QuantileForestRegressor",
    "RecalibratedRegressor",
    "RegressorCalibrator",
    "SAMOSRegressor",
    "StackedRegressor",
]
