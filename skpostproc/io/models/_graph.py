"""A model as a list of nodes, each of which refers only to those before it."""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ..._utils import Array, is_lazy
from ...distributions import Chunked
from . import _builtins, _classes, _libraries, _numpy, _pandas
from ._envelope import Data
from ._foreign import foreign_kind
from ._kind import Content, Kind, Refusal

BY_TYPE = _builtins.KINDS | _numpy.KINDS | _pandas.KINDS | _libraries.KINDS
BY_BASE = _numpy.FAMILIES | _pandas.FAMILIES | _libraries.FAMILIES
KINDS = (
    *BY_TYPE.values(),
    *BY_BASE.values(),
    *_libraries.OPTIONAL.values(),
)


def _kind_of(cls: type) -> Kind | None:
    return (
        BY_TYPE.get(cls)
        or next((kind for base, kind in BY_BASE.items() if issubclass(cls, base)), None)
        or _libraries.optional_kind(cls)
        or _classes.own_kind(cls)
    )


class _Writer:
    def __init__(self, trusted: Collection[str]) -> None:
        self.nodes: list[list[Any]] = []
        self.arrays: list[Array] = []
        self.size = 0
        self.foreign = foreign_kind(trusted)
        self.kinds: dict[type, Kind] = {}
        #: By address, with the object itself so that no other can take that address.
        self.written: dict[int, tuple[int, object]] = {}
        #: The objects that are being written, from the model inwards.
        self.open: dict[int, object] = {}

    def value(self, value: Any, share: bool) -> Any:
        cls = type(value)
        if value is None or cls in (str, int, bool):
            return value
        if cls is float:
            return value if math.isfinite(value) else {"float": str(value)}
        if cls is tuple:
            return [self.value(item, share) for item in value]
        if cls in (bytes, Content):
            self.arrays.append(
                array := np.frombuffer(value, np.uint8) if cls is bytes else value[0]
            )
            self.size += array.nbytes
            return {"bytes": [self.size - array.nbytes, array.nbytes]}
        if not share:
            return {"node": self.node(value, share)}
        if id(value) not in self.written:
            self.written[id(value)] = self.node(value, share), value
        return {"node": self.written[id(value)][0]}

    def node(self, value: Any, share: bool) -> int:
        if isinstance(value, Chunked) or is_lazy(type(value)):
            value = value.compute()  # Dask's tasks are code
        if (cls := type(value)) not in self.kinds:
            self.kinds[cls] = _kind_of(cls) or self.foreign
        kind = self.kinds[cls]
        if id(value) in self.open:
            raise self.refusal(value, "It refers to itself. Leave that out in __getstate__.")
        try:
            fields = kind.split(value)
        except Refusal as error:
            raise self.refusal(value, str(error)) from error
        except MemoryError:
            raise
        except Exception as error:  # skops and a user's __getstate__ may raise anything
            remedy = "Use arrays, frames and built-in types in its place, or use pickle."
            raise self.refusal(value, f"It cannot be stored ({error}). {remedy}") from error
        self.open[id(value)] = value
        self.nodes.append([kind.name, *self.value(fields, share and kind.shares)])
        del self.open[id(value)]
        return len(self.nodes) - 1

    def refusal(self, value: object, cause: str) -> Refusal:
        chain = [type(holder) for holder in self.open.values()]
        names = [cls.__name__ for cls in chain if cls not in _builtins.KINDS]
        where = f" in {names[-1]}" if names else ""
        return Refusal(f"The obstacle is the {type(value).__name__}{where}. {cause}")


def encode(model: object, trusted: Collection[str]) -> tuple[dict[str, Any], list[Array]]:
    """The graph, fit for JSON, and the arrays to whose bytes it points."""
    writer = _Writer(trusted)
    root = writer.value(model, share=True)
    return {"model": root, "nodes": writer.nodes}, writer.arrays


def decode(
    graph: dict[str, Any],
    data: Data,
    trusted: Collection[str],
    classes: Mapping[str, Callable[..., Any]] = _classes.BUILDERS,
) -> Any:
    """The model. ``classes`` builds the kinds of node in which the formats differ."""
    builders = {kind.name: kind.build for kind in (*KINDS, foreign_kind(trusted))}
    builders |= classes
    built: list[Any] = []

    def value(field: Any, writable: bool = False) -> Any:
        if isinstance(field, list):
            return tuple(map(value, field))
        if not isinstance(field, dict):
            return field
        match field:
            case {"node": int(at)} if 0 <= at < len(built):
                return built[at]
            case {"bytes": [int(start), int(size)]} if 0 <= start <= start + size <= data.size:
                return data.read(start, size) if writable else bytes(data.read(start, size))
            case {"float": "nan" | "inf" | "-inf" as text}:
                return float(text)
        raise ValueError("a reference leads nowhere")

    for name, *fields in graph["nodes"]:
        if name not in builders:
            raise ValueError(f"{name!r} is no kind of value")
        # An array takes over the buffer into which its bytes are read.
        built.append(builders[name](*(value(field, name == "array") for field in fields)))
    return value(graph["model"])
