"""The codecs for our own objects, which a file names by tag, and for a user's subclasses.

A subclass is looked up among the classes that the program has defined. It is never imported,
because importing a module runs its code.
"""

import sys
from collections.abc import Iterator
from typing import Any

from ..._utils import Stored, blank, has_tag, restore, stored_form
from ._codec import Codec, Refusal

PACKAGE = __name__.partition(".")[0]


def is_ours(module: str) -> bool:
    return module.partition(".")[0] == PACKAGE


def path_of(cls: type) -> str:
    return f"{cls.__module__}:{cls.__qualname__}"


def _descendants(cls: type) -> Iterator[type]:
    child: type
    for child in type.__subclasses__(cls):
        yield child
        yield from _descendants(child)


def find_subclass(path: str) -> type:
    """The subclass of ours that ``module:name`` stands for, if the program has defined it."""
    module, _, name = path.partition(":")
    found: Any = sys.modules.get(module)
    for part in name.split("."):
        # ``getattr`` is avoided, because a module may import on demand.
        found = getattr(found, "__dict__", {}).get(part)
    # A class that was defined in a function cannot be reached by its name. The latest one counts.
    if found is None:
        defined = [cls for cls in _descendants(Stored) if path_of(cls) == path]
        found = defined[-1] if defined else None
    if isinstance(found, type) and issubclass(found, Stored):
        return found
    if found is not None:
        raise Refusal(
            f"It names {module}.{name}, which a model may not hold. skpostproc did not write it "
            "like this: train the model again."
        )
    if is_ours(module):
        raise Refusal(
            f"It needs {module}.{name}, which this release does not have. Upgrade skpostproc, or "
            "train the model again."
        )
    raise Refusal(
        f"It needs the class {name} of the module {module}, and opening a model imports nothing. "
        "Import or define that class first."
    )


def _split_subclass(instance: Stored) -> tuple[Any, ...]:
    # This fails if a built-in base class, such as dict, holds data outside the stored form.
    blank(type(instance))
    return path_of(type(instance)), *stored_form(instance)


def _build(name: str | type, *form: Any) -> Any:
    """An instance of a tag or class, restored from its stored form without calling ``__init__``."""
    restore(instance := blank(name), form)
    return instance


def _build_tagged(tag: str, *form: Any) -> Any:
    return _build(str(tag), tag, *form)


def _build_subclass(path: str, *form: Any) -> Any:
    return _build(find_subclass(path), *form)


def _refuse(value: object) -> tuple[Any, ...]:
    raise Refusal(
        "This part of skpostproc has no stored form of its own. Keep the arrays that you need of "
        "it in its place, or use pickle."
    )


TAGGED = Codec("tagged", lambda value: tuple(stored_form(value)), _build_tagged, shares=True)
SUBCLASS = Codec("subclass", _split_subclass, _build_subclass, shares=True)
#: Our classes without a tag are refused. skops would write their names, which could then not
#: change.
UNDECLARED = Codec("undeclared", _refuse, _refuse)
BUILDERS = {codec.name: codec.build for codec in (TAGGED, SUBCLASS)}


def own_codec(cls: type) -> Codec | None:
    if has_tag(cls):
        return TAGGED
    if is_ours(cls.__module__):
        return UNDECLARED
    return SUBCLASS if issubclass(cls, Stored) else None
