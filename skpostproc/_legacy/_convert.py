"""Converts the state that release 0.1.0 or 0.2.0 stored of an object to its current attributes."""

import io
import pickle
from collections import deque
from collections.abc import Callable
from enum import Enum
from types import FunctionType
from typing import Any

import numpy as np

from .._utils import Stored
from .._utils.fields import field_names, from_fields
from .._utils.stored import default_parameters, tagged_ancestor
from ..base import Step
from ..distributions import Chunked
from . import _engine, _states_0_1
from ._helpers import HELPERS
from ._paths import RECORDS, TUPLES
from ._records import State, record, short_path

_CONVERTERS: dict[type, Callable[[State], State]] = _states_0_1.CONVERTERS | _engine.CONVERTERS
#: The old path of each helper class. A pickle gets the current class, and not a stand-in, if the
#: old module still defines or imports it.
_OLD_PATHS = {helper: path for path, helper in HELPERS.items()}


def converted_state(cls: type, state: Any) -> Any:
    """The current state for an instance of ``cls``, from its old ``state``.

    The converter of the nearest ancestor applies, so a user's subclass gets that of its parent.
    Parameters that the old release lacked take their defaults.
    """
    state = (convert := LegacyConverter())(state)
    if not isinstance(state, dict):
        return state
    if issubclass(cls, Chunked):
        state["tasks"] = convert.tasks(state["tasks"])
    if issubclass(cls, Step):
        state = _states_0_1.step(state)
    if nearest := [base for base in cls.__mro__ if base in _CONVERTERS]:
        state = _CONVERTERS[nearest[0]](state)
    defaults = default_parameters(tagged_ancestor(cls))
    return {name: value for name, value in defaults.items() if not hasattr(cls, name)} | state


def _old_path(value: object) -> str | None:
    """The old path of a private object that must be converted; None for any other value.

    Such an object is a stand-in, or an instance of a current class that a pickle has filled with
    old attributes.
    """
    # An object with a stored form has converted itself when it was restored.
    if isinstance(value, Stored):
        return None
    path = short_path(type(value))
    return path if path in RECORDS else _OLD_PATHS.get(type(value))


class LegacyConverter:
    """Converts the private objects within a value: helpers to current ones, the rest to records.

    An object that is referred to twice is converted once, so that it stays shared.
    """

    def __init__(self) -> None:
        #: The results by the ``id`` of their original. The original is kept beside its result, so
        #: that no other object can get the same ``id``.
        self.done: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if id(value) not in self.done:
            # The first entry ends the recursion if a user's list contains itself.
            self.done[id(value)] = value, value
            self.done[id(value)] = self._convert(value), value
        return self.done[id(value)][0]

    def _convert(self, value: Any) -> Any:
        if (path := _old_path(value)) is not None:
            return self._private(path, value)
        if type(value) is dict:
            return {self(key): self(item) for key, item in value.items()}
        if type(value) is deque:
            return deque(map(self, value), value.maxlen)
        if type(value) in (list, tuple, set, frozenset):
            return type(value)(map(self, value))
        return value

    def _private(self, path: str, value: Any) -> Any:
        if isinstance(value, Enum):
            attributes = {"name": value.name}
        elif isinstance(value, tuple):
            attributes = dict(zip(TUPLES[path].split(), value, strict=False))
        else:
            attributes = vars(value)
        attributes = {name: self(item) for name, item in attributes.items()}
        if (helper := HELPERS.get(path)) is None:
            return record(path, attributes)
        if not isinstance(helper, type):
            return helper(record(path, attributes))
        # The old releases also stored cached properties, which are dropped here.
        names = attributes.keys() & field_names(helper)
        return from_fields(helper, {name: attributes[name] for name in names})

    def tasks(self, tasks: Any) -> Any:
        """The Dask tasks of a lazy forecast, with the old objects among their arguments converted.

        Only pickle can walk through Dask's tasks. So they are pickled with our objects set aside,
        and unpickled with the converted objects in their places.
        """
        kept: list[Any] = []

        class _SettingAside(pickle.Pickler):
            def persistent_id(self, value: Any) -> int | None:
                if _old_path(value) or isinstance(value, Stored | np.ndarray | FunctionType):
                    kept.append(value)
                    return len(kept) - 1
                return None

        class _PuttingBack(pickle.Unpickler):
            def persistent_load(_, at: int) -> Any:
                return self(kept[at])

        _SettingAside(buffer := io.BytesIO()).dump(tasks)
        return _PuttingBack(io.BytesIO(buffer.getvalue())).load()
