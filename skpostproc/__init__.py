"""Calibrate ensemble weather forecasts and restore their dependence, with scikit-learn."""

# Each name is imported on its first use (PEP 562), so that `skpostproc --help` does not wait for
# scikit-learn and pandas. A new public name goes into the imports for type checkers, `_NAMES` and
# `__all__`; `tests/test_layers.py` checks that the three agree.

import importlib as _importlib
from typing import TYPE_CHECKING

from ._imports import serve_old_paths as _serve_old_paths
from ._version import __version__

if TYPE_CHECKING:
    from . import (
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
    from . import calibration as calibration
    from . import dependence as dependence
    from . import forecast as forecast
    from . import model_selection as model_selection
    from . import reports as reports
    from . import study as study
    from ._layout import as_ensemble, with_predictors
    from ._matching import extract_stations
    from ._utils import PostprocessingWarning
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

#: The packages that are attributes of this one without an import of their own.
_PACKAGES = [
    "base",
    "calibration",
    "copulas",
    "datasets",
    "dependence",
    "distributions",
    "forecast",
    "io",
    "metrics",
    "model_selection",
    "plotting",
    "products",
    "reports",
    "study",
    "testing",
]
#: The classes and functions, by the package that provides them.
_NAMES = {
    "_layout": ["as_ensemble", "with_predictors"],
    "_matching": ["extract_stations"],
    "_utils": ["PostprocessingWarning"],
    "calibration": [
        "AdaptiveEMOSRegressor",
        "BlendRegressor",
        "BMARegressor",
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
    ],
    "dependence": [
        "CopulaReorderer",
        "CopulaSampler",
        "ECCReorderer",
        "MarginalSampler",
        "MinDivergenceReorderer",
        "SchaakeReorderer",
        "SimSchaakeReorderer",
    ],
    "forecast": ["MarginalForecast"],
    "io": ["load", "save"],
    "model_selection": ["RollingRefitter", "RollingWindowSplit"],
    "study": [
        "Comparison",
        "Forecaster",
        "compare_methods",
        "make_postprocessor",
        "permutation_importance",
        "verify",
    ],
}
_PACKAGE_OF = {name: package for package, names in _NAMES.items() for name in names}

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

if not TYPE_CHECKING:  # A type checker would accept any misspelt name if it saw this function.

    def __getattr__(name: str) -> object:
        if name in _PACKAGES:
            return _importlib.import_module(f"{__name__}.{name}")
        if name not in _PACKAGE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        package = _importlib.import_module(f"{__name__}.{_PACKAGE_OF[name]}")
        globals()[name] = found = getattr(package, name)
        return found


def __dir__() -> list[str]:
    return sorted({*globals(), *_PACKAGES, *__all__} - {"TYPE_CHECKING"})


_serve_old_paths()
