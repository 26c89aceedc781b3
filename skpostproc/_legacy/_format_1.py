"""Reads model files of format 1, which release 0.2.0 wrote.

They differ from the current format only in three kinds of node, which name our classes by path:
"object", "record" for a named tuple, and "member" for the member of an enumeration.
"""

from collections.abc import Collection
from typing import Any

from .._utils import Stored
from .._utils.stored import blank, set_state
from ..io.models._classes import find_subclass
from ..io.models._envelope import ArraySection
from ..io.models._graph import decode
from ._convert import LegacyConverter, converted_state
from ._paths import LIVE, RECORDS
from ._records import State, record, record_class, short_path


def read_format_1(graph: dict[str, Any], data: ArraySection, trusted: Collection[str]) -> Any:
    builders = {"object": _object, "record": _named_tuple, "member": _member}
    return LegacyConverter()(decode(graph, data, trusted, builders))


def _class(path: str) -> type:
    """The stand-in, the current class or the user's subclass for an old path."""
    inner = path.removeprefix("skpostproc.")
    if inner in RECORDS:
        return record_class(inner)
    return found if isinstance(found := LIVE.get(inner), type) else find_subclass(path)


def _object(path: str, state: Any) -> Any:
    instance = blank(cls := _class(path))
    if isinstance(instance, Stored):
        set_state(instance, converted_state(cls, state))
    else:
        vars(instance).update(state or {})
    return instance


def _named_tuple(path: str, fields: State) -> Any:
    cls = _class(path)
    return cls(**fields) if issubclass(cls, tuple) else _record(cls, fields)


def _member(path: str, name: str) -> Any:
    return _record(_class(path), {"name": name})


def _record(cls: type, attributes: State) -> Any:
    if (path := short_path(cls)) not in RECORDS:
        raise TypeError(f"{path} is neither a named tuple nor an enumeration")
    return record(path, attributes)
