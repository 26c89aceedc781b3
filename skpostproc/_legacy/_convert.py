"""From the state that 0.1.0 or 0.2.0 stored of an object to its attributes today."""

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
#: A pickle finds a helper that has moved if its old module still imports it.
_OLD_PATHS = {helper: path for path, helper in HELPERS.items()}


def converted_state(cls: type, state: Any) -> Any:
    """The converter of the nearest class applies, so a user's subclass gets that of its parent."""
    state = (convert := Conversion())(state)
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
    """The path of an old private object.

    Where its class is still there, a pickle has made an instance of that, with the old attributes.
    """
    if isinstance(value, Stored):  # it has converted itself
        return None
    path = short_path(type(value))
    return path if path in RECORDS else _OLD_PATHS.get(type(value))


class Conversion:
    """Turns old helpers into today's, and the old engine's objects into records."""

    def __init__(self) -> None:
        #: By address, with the original itself so that no other object can take that address.
        self.done: dict[int, tuple[Any, Any]] = {}

    def __call__(self, value: Any) -> Any:
        if id(value) not in self.done:
            self.done[id(value)] = value, value  # a user's list may contain itself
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
        names = attributes.keys() & field_names(helper)  # cached properties were stored too
        return from_fields(helper, {name: attributes[name] for name in names})

    def tasks(self, tasks: Any) -> Any:
        """Dask's tasks with their arguments converted. Only pickle knows the way through them."""
        kept: list[Any] = []

        class Out(pickle.Pickler):
            def persistent_id(self, value: Any) -> int | None:
                if _old_path(value) or isinstance(value, Stored | np.ndarray | FunctionType):
                    kept.append(value)
                    return len(kept) - 1
                return None

        class In(pickle.Unpickler):
            def persistent_load(_, at: int) -> Any:
                return self(kept[at])

        Out(buffer := io.BytesIO()).dump(tasks)
        return In(io.BytesIO(buffer.getvalue())).load()
