"""TEMPORARY: the adaptive models and the forecaster still store their private objects by name.

Delete this module, and the lines marked TEMPORARY in ``_graph.py``, once they declare their state.
"""

import sys
from collections.abc import Iterable
from enum import Enum
from typing import Any

from ..._utils import Stored
from ...calibration import AdaptiveEMOSRegressor
from ._classes import SUBCLASS, UNDECLARED, is_ours, path_of
from ._kind import Kind

# A subclass that was written before these parameters existed does not set them.
AdaptiveEMOSRegressor.upper = AdaptiveEMOSRegressor.gap = None


def _split(value: Any) -> tuple[Any, ...]:
    if isinstance(value, Enum):
        return path_of(type(value)), value.name
    state = value._asdict() if hasattr(value, "_asdict") else value.__getstate__()
    return path_of(type(value)), dict(state or {})


def build(path: str, state: Any) -> Any:
    module, _, name = path.partition(":")
    cls = vars(sys.modules[module])[name]
    if not (isinstance(cls, type) and is_ours(cls.__module__)):
        raise TypeError(f"{path} is no class of ours")
    if issubclass(cls, Enum):
        return cls[state]
    if issubclass(cls, tuple):
        return cls(**state)
    vars(instance := object.__new__(cls)).update(state)
    return instance


PRIVATE = Kind("private", _split, build, shares=True)
BUILDERS = {PRIVATE.name: build}


def allowed(kind: Kind, cls: type, holders: Iterable[object]) -> Kind:
    if kind is not UNDECLARED:
        return kind
    if issubclass(cls, AdaptiveEMOSRegressor):
        return SUBCLASS
    owners = [type(holder) for holder in holders if isinstance(holder, Stored)]
    names = {base.__name__ for owner in owners[-1:] for base in owner.__mro__}
    return PRIVATE if names & {"AdaptiveEMOSRegressor", "Forecaster"} else kind
