"""A model as a list of nodes, each of which refers only to nodes before it.

A node is a codec's name followed by the fields of one value. None, strings, numbers and tuples
stand in a node as they are. Bytes are replaced by their position among the arrays, and any other
value by the number of its own node.
"""

import math
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from ..._utils import Array, is_lazy
from ...distributions import Chunked
from . import _builtins, _classes, _libraries, _numpy, _pandas
from ._codec import ArrayBytes, Codec, Refusal
from ._envelope import ArraySection
from ._foreign import foreign_codec

BY_TYPE = _builtins.CODECS | _numpy.CODECS | _pandas.CODECS | _libraries.CODECS
BY_BASE = _numpy.BASE_CODECS | _pandas.BASE_CODECS | _libraries.BASE_CODECS
CODECS = (
    *BY_TYPE.values(),
    *BY_BASE.values(),
    *_libraries.OPTIONAL.values(),
)


def _codec_of(cls: type) -> Codec | None:
    return (
        BY_TYPE.get(cls)
        or next((codec for base, codec in BY_BASE.items() if issubclass(cls, base)), None)
        or _libraries.optional_codec(cls)
        or _classes.own_codec(cls)
    )


class _Writer:
    """Collects the nodes of a model, and the arrays that they point to."""

    def __init__(self, trusted: Collection[str]) -> None:
        self.nodes: list[list[Any]] = []
        self.arrays: list[Array] = []
        self.size = 0
        self.foreign = foreign_codec(trusted)
        self.codecs: dict[type, Codec] = {}
        #: The node of each shared object, by its ``id``. The object is kept too, so that its id
        #: cannot be reused.
        self.written: dict[int, tuple[int, object]] = {}
        #: The objects that are being written, from the model inwards. They reveal cycles, and tell
        #: an error where it is.
        self.open: dict[int, object] = {}

    def value(self, value: Any, share: bool) -> Any:
        """A value as JSON. With ``share``, an object that was written before reuses its node."""
        cls = type(value)
        if value is None or cls in (str, int, bool):
            return value
        if cls is float:
            return value if math.isfinite(value) else {"float": str(value)}
        if cls is tuple:
            return [self.value(item, share) for item in value]
        if cls in (bytes, ArrayBytes):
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
        """Append the node of a value, after those of its fields, and return its number."""
        if isinstance(value, Chunked) or is_lazy(type(value)):
            # Dask's tasks are code, which a file may not hold.
            value = value.compute()
        if (cls := type(value)) not in self.codecs:
            self.codecs[cls] = _codec_of(cls) or self.foreign
        codec = self.codecs[cls]
        if id(value) in self.open:
            raise self.refusal(value, "It refers to itself. Leave that out in __getstate__.")
        try:
            fields = codec.split(value)
        except Refusal as error:
            raise self.refusal(value, str(error)) from error
        except MemoryError:
            raise
        # skops and a user's __getstate__ may raise anything.
        except Exception as error:
            remedy = "Use arrays, frames and built-in types in its place, or use pickle."
            raise self.refusal(value, f"It cannot be stored ({error}). {remedy}") from error
        self.open[id(value)] = value
        self.nodes.append([codec.name, *self.value(fields, share and codec.shares)])
        del self.open[id(value)]
        return len(self.nodes) - 1

    def refusal(self, value: object, cause: str) -> Refusal:
        chain = [type(holder) for holder in self.open.values()]
        names = [cls.__name__ for cls in chain if cls not in _builtins.CODECS]
        where = f" in {names[-1]}" if names else ""
        return Refusal(f"The obstacle is the {type(value).__name__}{where}. {cause}")


def encode(model: object, trusted: Collection[str]) -> tuple[dict[str, Any], list[Array]]:
    """The graph, fit for JSON, and the arrays to whose bytes it points."""
    writer = _Writer(trusted)
    root = writer.value(model, share=True)
    return {"model": root, "nodes": writer.nodes}, writer.arrays


def decode(
    graph: dict[str, Any],
    data: ArraySection,
    trusted: Collection[str],
    classes: Mapping[str, Callable[..., Any]] = _classes.BUILDERS,
) -> Any:
    """The model in a graph.

    ``classes`` has the builders for the nodes of our own classes, in which the formats differ.
    """
    builders = {codec.name: codec.build for codec in (*CODECS, foreign_codec(trusted))}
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
