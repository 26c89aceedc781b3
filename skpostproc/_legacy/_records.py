"""Inert stand-ins for the private classes of releases 0.1.0 and 0.2.0."""

from functools import cache
from typing import TYPE_CHECKING, Any, TypeAlias

State: TypeAlias = dict[str, Any]


class Record:
    """The attributes of an old object, without its behaviour.

    Its class has the old module and name. A named tuple's fields are attributes too, and the
    member of an enumeration has a ``name``.
    """

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


@cache
def record_class(path: str) -> type[Record]:
    """The stand-in for the class at an old path. It is made only once."""
    module, _, name = path.partition(":")
    return type(name, (Record,), {"__module__": f"skpostproc.{module}"})


def record(path: str, attributes: State) -> Record:
    vars(made := record_class(path)()).update(attributes)
    return made


def short_path(cls: type) -> str:
    """A class's module within the package and its name, as in ``"_layout.grids:Grid"``."""
    return f"{cls.__module__.removeprefix('skpostproc.')}:{cls.__qualname__}"
