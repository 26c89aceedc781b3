"""The types that the codecs and the rest of the model file's code share."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._utils import Array


class Codec(NamedTuple):
    """How one type of value is split into simpler values, its fields, and built from them again.

    Files hold the ``name`` and the fields in their order, so a codec may only gain optional fields.
    """

    name: str
    split: Callable[[Any], tuple[Any, ...]]
    build: Callable[..., Any]
    #: Whether a field that is also held elsewhere in the model is written once, and is shared again
    #: on loading. This is False for the internals of a library's objects: which of those are shared
    #: varies, and the same model must give the same bytes.
    shares: bool = False


class ArrayBytes(NamedTuple):
    """A field that stands for an array's bytes in C order, which are written without a copy."""

    array: Array


class Refusal(ValueError):
    """Why a model cannot be saved or opened, and what to do. The caller adds the file's name."""
