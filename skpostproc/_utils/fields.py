"""Convert private helpers to plain dicts and back, guided by their owner's type annotations.

A helper is a dataclass, a named tuple or an enumeration without a tag. It is stored as a dict of
its fields, or as its member's name, so no file depends on what its class is called.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields, is_dataclass
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints


@cache
def annotations(cls: type) -> dict[str, Any]:
    """The annotations of a class and its bases.

    A name that is imported only for type checks cannot be resolved, and stands for ``Any``.
    """
    unknown: dict[str, Any] = {}
    while True:
        try:
            return get_type_hints(cls, localns=unknown)
        except NameError as error:
            unknown[str(error.name)] = Any


def field_names(cls: Any) -> tuple[str, ...]:
    """The names of the fields of a dataclass or a named tuple."""
    return tuple(field.name for field in fields(cls)) if is_dataclass(cls) else cls._fields


def from_fields(cls: Any, values: Mapping[str, Any]) -> Any:
    """Build a dataclass or named tuple from its fields. A missing field takes its default."""
    derived = [field.name for field in fields(cls) if not field.init] if is_dataclass(cls) else []
    helper = cls(**{name: value for name, value in values.items() if name not in derived})
    for name in values.keys() & derived:
        object.__setattr__(helper, name, values[name])
    return helper


class Translation:
    """One pass over an object's attributes, which converts every helper in them.

    Call it with a value and its annotation. A helper that several attributes share is converted
    once, so that they also share the result. Subclasses give the direction in :meth:`helper`.

    Parameters
    ----------
    is_tagged : callable
        Whether a class has a stored form of its own. Its instances are left as they are.
    """

    def __init__(self, is_tagged: Callable[[type], bool]) -> None:
        self.is_tagged = is_tagged
        #: The result and the original of each conversion, by the original's ``id`` and annotation.
        #: The original is kept alive so that no other object can get its ``id``.
        self.done: dict[tuple[int, Any], tuple[Any, Any]] = {}

    def helper(self, value: Any, cls: Any, hints: dict[str, Any]) -> Any:
        """Convert one helper of the class ``cls``, whose fields are annotated as in ``hints``."""
        raise NotImplementedError

    def __call__(self, value: Any, hint: Any) -> Any:
        if value is None or not self._holds_helper(hint):
            return value
        if (key := (id(value), hint)) not in self.done:
            self.done[key] = self._translate(value, hint), value
        return self.done[key][0]

    def _is_helper(self, cls: Any) -> bool:
        if not isinstance(cls, type) or self.is_tagged(cls):
            return False
        return is_dataclass(cls) or issubclass(cls, Enum) or hasattr(cls, "_fields")

    def _holds_helper(self, hint: Any) -> bool:
        """Whether an annotation is a helper, or a union or container with a helper in it."""
        origin = get_origin(hint) or hint
        if origin in (Union, UnionType, list, tuple, dict, Sequence, Mapping):
            return any(map(self._holds_helper, get_args(hint)))
        return self._is_helper(origin)

    def _translate(self, value: Any, hint: Any) -> Any:
        origin, arguments = get_origin(hint) or hint, get_args(hint)
        if origin in (Union, UnionType):
            if len(options := [option for option in arguments if option is not NoneType]) > 1:
                raise TypeError(f"a stored value cannot tell which of {hint} it is without a tag")
            return self(value, options[0])
        if self._is_helper(origin):
            # A generic helper, such as Pool[Forest], has its type variables filled in.
            given = dict(zip(getattr(origin, "__parameters__", ()), arguments, strict=False))
            hints = {
                name: given.get(own, Any) if isinstance(own, TypeVar) else own
                for name, own in annotations(origin).items()
            }
            return self.helper(value, origin, hints)
        if origin in (dict, Mapping):
            keys, items = arguments
            return {self(key, keys): self(item, items) for key, item in value.items()}
        # All items of a list, or of a tuple[X, ...], have the same annotation.
        if origin is not tuple or arguments[-1] is ...:
            arguments = arguments[:1] * len(value)
        parts = [self(*pair) for pair in zip(value, arguments, strict=True)]
        return tuple(parts) if isinstance(value, tuple) else parts


class ToFields(Translation):
    """Converts helpers to their stored form: dicts of fields, and names of members."""

    def helper(self, value: Any, cls: Any, hints: dict[str, Any]) -> Any:
        if type(value) is not cls:
            raise TypeError(f"a {type(value).__name__} stands where a {cls.__name__} is declared")
        if isinstance(value, Enum):
            return value.name
        return {name: self(getattr(value, name), hints.get(name)) for name in field_names(cls)}


class FromFields(Translation):
    """Rebuilds helpers from their stored form."""

    def helper(self, value: Any, cls: Any, hints: dict[str, Any]) -> Any:
        if issubclass(cls, Enum):
            return cls[value]
        return from_fields(cls, {name: self(v, hints.get(name)) for name, v in value.items()})
