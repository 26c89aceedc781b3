"""The form in which an object goes into a model file or a pickle.

``docs/model_format.md`` says how to declare one, and how to change it.
"""

import copy
import inspect
from dataclasses import MISSING, fields, is_dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple, Self

from .._imports import import_library, legacy
from .._version import __version__
from .fields import FromFields, ToFields, annotations

#: The class that has each tag.
TAGGED: dict[str, type] = {}
#: The tag and the current version of each class that declares a tag.
_DECLARED: dict[type, tuple[str, int]] = {}
#: :func:`set_state` sets an attribute of this name while it calls ``__setstate__``. It tells that
#: method that the state is today's, and does not come from an old pickle.
_UP_TO_DATE = "_state_is_up_to_date"


class TooNew(ValueError):
    """A stored form that only a later release knows."""


class Form(NamedTuple):
    """The stored form of an object: its constructor's ``parameters``, and its other attributes.

    The ``state`` is a dict by name, unless a user's ``__getstate__`` returns something else.
    """

    tag: str
    version: int
    parameters: dict[str, Any]
    state: Any


class Stored:
    """An object with a stored form, declared as in ``class Mine(Stored, tag="mine", version=1)``.

    The class annotates the attributes that make up its state. A subclass without a tag, such as a
    user's, is stored under its own name, in the form of its nearest ancestor that has one.
    """

    def __init_subclass__(cls, tag: str | None = None, version: int = 1, **options: Any) -> None:
        super().__init_subclass__(**options)
        if tag is not None:
            if TAGGED.get(tag, cls).__qualname__ != cls.__qualname__:
                raise TypeError(f"The tag {tag!r} belongs to {TAGGED[tag].__name__}.")
            TAGGED[tag], _DECLARED[cls] = cls, (tag, version)

    def __reduce__(self) -> tuple[Any, ...]:
        form = stored_form(self)
        name = form.tag if has_tag(type(self)) else type(self)
        # Unpickling calls blank(name), and then restore(instance, form).
        return blank, (name,), tuple(form), None, None, restore

    def __setstate__(self, state: Any) -> None:
        # Only a pickle of 0.1.0 or 0.2.0 calls this method without going through set_state.
        if _UP_TO_DATE not in vars(self):
            state = legacy().converted_state(type(self), state)
        attributes, slots = state if isinstance(state, tuple) else (state, {})
        for name, value in slots.items():
            object.__setattr__(self, name, value)
        getattr(super(), "__setstate__", vars(self).update)(attributes or {})

    # Without these two methods, every copy would use __reduce__, and so be converted to the stored
    # form and back.
    def __copy__(self) -> Self:
        set_state(twin := blank(type(self)), self.__getstate__())
        return twin

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        memo[id(self)] = twin = blank(type(self))
        set_state(twin, copy.deepcopy(self.__getstate__(), memo))
        return twin


def has_tag(cls: type) -> bool:
    """Whether the class declares a tag itself. An inherited tag does not count."""
    return cls in _DECLARED


def tagged_ancestor(cls: type) -> type:
    """The class itself if it has a tag, or else its nearest ancestor that has one."""
    return next(filter(has_tag, cls.__mro__))


def stored_form(instance: Stored) -> Form:
    """The form in which ``instance`` is stored. Cached properties are left out."""
    owner, state = tagged_ancestor(type(instance)), instance.__getstate__()
    if not isinstance(state, dict):
        return Form(*_DECLARED[owner], {}, {} if state is None else state)
    hints, to_fields = annotations(owner), ToFields(_is_stored)
    state = {
        name: to_fields(state[name], hints.get(name))
        for name in sorted(state, key=str)
        if not isinstance(getattr(owner, str(name), None), cached_property)
    }
    parameters = {name: state.pop(name) for name in _parameters(owner) if name in state}
    return Form(*_DECLARED[owner], parameters, state)


def blank(name: str | type) -> Any:
    """An instance without a state, by tag or class. Pickles name this function: do not move it."""
    return object.__new__(_class_of(name) if isinstance(name, str) else name)


def restore(instance: Stored, form: tuple[Any, ...]) -> None:
    """Give a blank instance its stored form. Pickles name this function: do not move it."""
    tag, version, parameters, state = form
    owner = _class_of(tag)
    if version > (known := _DECLARED[owner][1]):
        raise TooNew(
            f"It holds version {version} of {tag!r}, which is newer than the version {known} that "
            f"skpostproc {__version__} reads. Upgrade skpostproc."
        )
    if isinstance(state, dict):
        state = parameters | state
        for older in range(version, known):
            state = legacy().UPGRADES[tag, older](state)
        hints, from_fields = annotations(owner), FromFields(_is_stored)
        state = {name: from_fields(value, hints.get(name)) for name, value in state.items()}
        if type(instance) is owner:
            state = default_parameters(owner) | state
    set_state(instance, state)


def set_state(instance: Any, state: Any) -> None:
    """Hand today's attributes to ``__setstate__``, which a user's subclass may have replaced."""
    if state is not None:
        vars(instance)[_UP_TO_DATE] = True
        instance.__setstate__(state)
        vars(instance).pop(_UP_TO_DATE, None)


def default_parameters(cls: type) -> dict[str, Any]:
    """The default of each parameter, for an object that was stored before it had them all."""
    defaults = {name: p.default for name, p in _parameters(cls).items() if p.default is not p.empty}
    for field in fields(cls) if is_dataclass(cls) else ():
        if field.default_factory is not MISSING:
            defaults[field.name] = field.default_factory()
    return defaults


@cache
def _parameters(cls: type) -> dict[str, inspect.Parameter]:
    return dict(inspect.signature(cls).parameters)


def _is_stored(cls: type) -> bool:
    return issubclass(cls, Stored)


def _class_of(tag: str) -> type:
    import_library()
    if tag not in TAGGED:
        raise TooNew(f"It holds a {tag!r}, which this release does not have. Upgrade skpostproc.")
    return TAGGED[tag]
