"""What stands for each path that a file or pickle of release 0.1.0 or 0.2.0 may name.

A path has the form ``"module:name"``, with the module given within the package.
"""

from collections import namedtuple
from enum import Enum
from functools import cache
from typing import Any

from .. import base, io
from .._layout import AnnotatedArray
from .._layout.ensemble import _Strip
from .._utils import Array, PostprocessingWarning, TooFewObservations
from .._utils.stored import TAGGED
from ..calibration.emos._models import distribution_of
from ..distributions import Derivatives
from ..metrics._calibration import Reliability, SpreadError
from ..metrics._scorers import Scorer
from ..metrics._significance import DieboldMarianoResult
from ._helpers import HELPERS
from ._records import record_class
from ._states_0_1 import lazy_distribution
from ._tags import TAGS


class _TemplateHookReorderer(base.Reorderer):
    """The private base class that the manual of 0.1.0 showed, whose hook was ``_template``."""

    def make_template(self, request: base.Request) -> Array:
        return self._template(request)


#: These classes and functions need no conversion, though they may have moved.
UNCHANGED: dict[str, Any] = {
    "_base.checks:TooFewObservations": TooFewObservations,
    "_base.notes:PostprocessingWarning": PostprocessingWarning,
    "_layout.convert:_NumberedArray": AnnotatedArray,
    "_layout.ensemble:_Strip": _Strip,
    "calibration._emos:_distribution": lazy_distribution,
    "calibration.emos._emos:_distribution": distribution_of,
    "dependence._reorderer:Reorderer": _TemplateHookReorderer,
    "dependence._reorderer:Request": base.Request,
    "distributions._derivatives:Derivatives": Derivatives,
    "io._align:align": io.align,
    "io._long:from_long": io.from_long,
    "io._read_netcdf:read_netcdf": io.read_netcdf,
    "metrics._calibration:Reliability": Reliability,
    "metrics._calibration:SpreadError": SpreadError,
    "metrics._scorers:Scorer": Scorer,
    "metrics._significance:DieboldMarianoResult": DieboldMarianoResult,
}
#: The fields of each named tuple, which a pickle holds by position alone.
TUPLES = {
    "_layout.grids:Grid": "dims latitude longitude",
    "calibration._recursion:Issued": "parameters design corrections correction log_scale",
    "calibration._signals:Case": "time statistics",
    "calibration._signals:Design": "mu sigma unit location scale erred",
    "calibration.adaptive._runs:Run": "time members groups covariates y weight",
    "calibration.adaptive.fields._block:RunSummary": "rows weight",
    "calibration.adaptive.fields._field:Kept": "run sampled",
    "calibration.adaptive.fields._strays:Screen": "kind room",
    "calibration.adaptive.stations._history:Traits": (
        "skewed proportional sizes_differ never_constant period automatic"
    ),
    "calibration.adaptive.stations._screen:Suspect": "margin time value finding",
    "calibration.emos._emos:Model": "variable regression margins fit",
    "calibration.emos._models:Model": "variable regression margins fit",
    "calibration.learners._regressor:SpreadModel": "variable regression margins fit",
    "calibration.learners.base._learner:Pool": "name inputs model",
    "calibration.learners.base._rows:Rows": "features centre scale unit upper place time y weight",
    "calibration.learners.bma._fit:BMAFit": "weights line dry spread",
    "calibration.learners.boosting._boosting:Boosted": "coef n_iter",
    "calibration.learners.samos._anomalies:AnomalyRegression": "variable error spreads coef",
    "calibration.learners.samos._climatology:Climatology": "mean variance unit",
    "calibration.learners.samos._samos:Model": "variable margins observed predictors regression",
    "copulas._low_rank:Fit": "order past waves",
    "copulas._network:Network": "order place channel points",
    "copulas._waves:Waves": "network shares mixing",
    "model_selection._history:PackedHistory": "steps empty_index records",
    "model_selection._schedule:Delays": "seconds of_margin",
    "model_selection._schedule:Past": "times delays skipped forgotten",
}
#: The members of each enumeration, which a pickle may hold by value alone.
ENUMERATIONS: dict[str, Any] = {
    "_nature.names:Kind": {
        "UNBOUNDED": "a variable without bounds",
        "DIRECTION": "a direction",
        "SHARE": "a share",
        "PRECIPITATION": "precipitation",
        "FLOW": "a river's flow",
        "SPEED": "a speed",
        "AMOUNT": "an amount",
    },
    "calibration.adaptive.stations._screen:Finding": (
        "OBSERVATION MEMBER STEP SHIFT RUN FALSE_START JUMP"
    ),
}
#: The other classes of the old adaptive model and forecaster, by module.
_ENGINE = {
    "_nature.diagnose": "Nature",
    "calibration._online": "PooledRidge RunningMeans",
    "calibration._recursion": "Recursion",
    "calibration._signals": "Signals",
    "calibration.adaptive._parameters": "Parametrisation",
    "calibration.adaptive.fields._block": "Block",
    "calibration.adaptive.fields._field": "Field",
    "calibration.adaptive.fields._plan": "Plan",
    "calibration.adaptive.fields._sample": "Ridge Sample",
    "calibration.adaptive.fields._summary": "Summary",
    "calibration.adaptive.fields._tally": "Tally",
    "calibration.adaptive.stations._equations": "Departures Packing",
    "calibration.adaptive.stations._extremes": "Extremes",
    "calibration.adaptive.stations._false_starts": "FalseStarts",
    "calibration.adaptive.stations._history": "History Past",
    "calibration.adaptive.stations._hours": "RunHours",
    "calibration.adaptive.stations._jumps": "Jumps",
    "calibration.adaptive.stations._misses": "Misses",
    "calibration.adaptive.stations._network": "Network _Sets",
    "calibration.adaptive.stations._online": "RunningMeans",
    "calibration.adaptive.stations._part": "Part",
    "calibration.adaptive.stations._queue": "Queue",
    "calibration.adaptive.stations._recursion": "Blueprint Recursion",
    "calibration.adaptive.stations._regressions": "Regressions",
    "calibration.adaptive.stations._ridge": "PooledRidge",
    "calibration.adaptive.stations._screen": "Screen",
    "calibration.adaptive.stations._tracker": "Tracker",
    "calibration.adaptive.stations._trackers": "Trackers",
    "calibration.adaptive.stations._zeros": "Zeros",
    "calibration.combine._corrections": "Corrections Past",
    "calibration.combine._record": "Record",
    "calibration.combine._stack": "Stack StackBlueprint",
    "study.daily._field_memory": "FieldMemory",
    "study.daily._memory": "Memory",
    "study.daily._runs": "Runs",
}
#: The paths whose objects are read as inert records.
RECORDS = {
    *HELPERS,
    *TUPLES,
    *ENUMERATIONS,
    *(f"{module}:{name}" for module, names in _ENGINE.items() for name in names.split()),
}
#: The paths that are read as a current class or function.
LIVE = {path: TAGGED[tag] for path, tag in TAGS.items()} | UNCHANGED


def is_old_module(module: str) -> bool:
    """Whether a module, or a package that contains one, is named by an old path."""
    inner = module.removeprefix("skpostproc.")
    return any(path.startswith((f"{inner}:", f"{inner}.")) for path in (*LIVE, *RECORDS))


@cache
def old_names(module: str) -> dict[str, Any]:
    """The class or stand-in that a pickle gets for each name in an old module."""
    start = module.removeprefix("skpostproc.") + ":"
    paths = [path for path in (*LIVE, *RECORDS) if path.startswith(start)]
    return {path.removeprefix(start): LIVE.get(path) or _stand_in(path) for path in paths}


def _stand_in(path: str) -> Any:
    module, _, name = f"skpostproc.{path}".partition(":")
    if path in TUPLES:
        return namedtuple(name, TUPLES[path], module=module)
    if path in ENUMERATIONS:
        return Enum(name, ENUMERATIONS[path], module=module)
    return record_class(path)
