"""From the adaptive models and forecasters of 0.1.0 and 0.2.0 to today's.

A converter takes the old ``vars`` of an estimator, fitted or not, and returns today's. In what it
takes, the objects of the old engine are records, and all else is converted already.
"""

from collections import deque
from collections.abc import Callable
from importlib import import_module
from typing import Any

from ..calibration import AdaptiveEMOSRegressor, StackedRegressor
from ..io.models import _old_engine
from ..study import Forecaster
from . import _adaptive_0_1
from ._paths import ENUMERATIONS
from ._records import Record, State, short_path


def adaptive(state: State) -> State:
    return _adaptive_0_1.convert(state) if "_delay" in state else _revived(state, {})


def stacked(state: State) -> State:
    return _revived(state, {})


def forecaster(state: State) -> State:
    return _revived(state, {})


CONVERTERS: dict[type, Callable[[State], State]] = {
    AdaptiveEMOSRegressor: adaptive,
    StackedRegressor: stacked,
    Forecaster: forecaster,
}


def _revived(value: Any, done: dict[int, Any]) -> Any:
    """TEMPORARY: while the old engine is still there, its records become its objects again."""
    if id(value) in done:
        return done[id(value)]
    new = value
    if isinstance(value, Record):
        import_module(type(value).__module__)
        path = short_path(type(value))
        state = value.name if path in ENUMERATIONS else _revived(vars(value), done)
        new = _old_engine.build(f"skpostproc.{path}", state)
    elif type(value) is dict:
        new = {_revived(key, done): _revived(item, done) for key, item in value.items()}
    elif type(value) is deque:
        new = deque((_revived(item, done) for item in value), value.maxlen)
    elif type(value) in (list, tuple):
        new = type(value)(_revived(item, done) for item in value)
    return done.setdefault(id(value), new)
