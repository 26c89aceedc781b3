"""Instances of our own classes and of a user's subclasses: the only classes a file may name.

A name is looked up among what the program has defined, and never imported. ``_compat`` keeps
old paths alive and upgrades old states, for these files as it does for pickles.
"""

import sys
from collections.abc import Iterator
from enum import Enum
from typing import Any

from sklearn.base import BaseEstimator

from ...copulas import Copula
from ...distributions import Distribution, Family
from ._kind import Kind, Refusal

PACKAGE = __name__.partition(".")[0]
#: A user's class is allowed if it descends from one of these by way of a class of ours.
BASES = (BaseEstimator, Copula, Distribution, Family)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == PACKAGE


def _is_allowed(cls: type) -> bool:
    return _is_ours(cls.__module__) or (
        issubclass(cls, BASES) and any(_is_ours(base.__module__) for base in cls.__mro__)
    )


def _path(cls: type) -> str:
    return f"{cls.__module__}:{cls.__qualname__}"


def _descendants(cls: type) -> Iterator[type]:
    child: type
    for child in type.__subclasses__(cls):
        yield child
        yield from _descendants(child)


def _find(path: str) -> Any:
    module, _, name = path.partition(":")
    found: Any = sys.modules.get(module)
    for part in name.split("."):
        found = getattr(found, "__dict__", {}).get(part)  # getattr might import on demand
    if found is None:  # such as one defined in a function; the latest definition counts
        defined = [cls for base in BASES for cls in _descendants(base) if _path(cls) == path]
        found = defined[-1] if defined else None
    if isinstance(found, type) and _is_allowed(found):
        return found
    if found is not None:
        raise Refusal(
            f"It names {module}.{name}, which a model may not hold. skpostproc did not write it "
            "like this: train the model again."
        )
    if _is_ours(module):
        raise Refusal(
            f"It needs {module}.{name}, which this release does not have. Upgrade skpostproc, or "
            "train the model again."
        )
    raise Refusal(
        f"It needs the class {name} of the module {module}, and opening a model imports nothing. "
        "Import or define that class first."
    )


def _split_object(instance: Any) -> tuple[Any, ...]:
    object.__new__(type(instance))  # fails if a built-in base holds more than the state
    state = instance.__getstate__()
    # A copy, because whether two objects hand out the same dict is no part of the model.
    return _path(type(instance)), dict(state) if isinstance(state, dict) else state


def _build_object(path: str, state: Any) -> Any:
    instance = object.__new__(_find(path))
    if state is None:
        return instance
    if hasattr(instance, "__setstate__"):
        instance.__setstate__(state)
        return instance
    attributes, slots = state if isinstance(state, tuple) else (state, {})
    for name, value in slots.items():
        object.__setattr__(instance, name, value)
    if attributes:
        vars(instance).update(attributes)
    return instance


def _is_record(cls: type) -> bool:
    return issubclass(cls, tuple) and hasattr(cls, "_fields")


def _build_record(path: str, fields: dict[str, Any]) -> Any:
    if not _is_record(cls := _find(path)):
        raise TypeError(f"{path} is not a named tuple")
    return cls(**fields)  # by name, so that the class may gain fields with defaults


def _build_member(path: str, name: str) -> Any:
    if not issubclass(cls := _find(path), Enum):
        raise TypeError(f"{path} is not an enumeration")
    return cls[name]


OBJECT = Kind("object", _split_object, _build_object, shares=True)
RECORD = Kind("record", lambda r: (_path(type(r)), r._asdict()), _build_record, shares=True)
MEMBER = Kind("member", lambda member: (_path(type(member)), member.name), _build_member)


def own_kind(cls: type) -> Kind | None:
    if not _is_allowed(cls):
        return None
    return MEMBER if issubclass(cls, Enum) else RECORD if _is_record(cls) else OBJECT
