"""The converters for the adaptive models and forecasters of releases 0.1.0 and 0.2.0.

A converter takes the old ``vars`` of an estimator, fitted or not, and returns the current ones. In
its input, the objects of the old engine are records, and all else has been converted already.
"""

from collections.abc import Callable

from ..calibration import AdaptiveEMOSRegressor
from ..study import Forecaster
from . import _adaptive_0_1, _fields_0_2, _forecaster_0_2, _stations_0_2
from ._records import State


def adaptive(state: State) -> State:
    """Replace the fitted state by ``_model``. The old attributes tell which engine wrote them."""
    state = dict(state)
    trackers, field = state.pop("_trackers", None), state.pop("_field", None)
    if "_delay" in state:
        old = state.pop("_states"), state.pop("_delay")
        state["_model"] = _adaptive_0_1.model(*old, state["layout_"], state["_roles"])
    elif field is not None:
        state["_model"] = _fields_0_2.model(field)
    elif trackers is not None:
        state["_model"] = _stations_0_2.model(trackers, state["_roles"])
    return state | ({"_streams": field is not None} if "_model" in state else {})


CONVERTERS: dict[type, Callable[[State], State]] = {
    AdaptiveEMOSRegressor: adaptive,
    Forecaster: _forecaster_0_2.forecaster,
}
