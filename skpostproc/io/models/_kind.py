"""What the parts of the format share."""

from collections.abc import Callable
from typing import Any, NamedTuple

from ..._utils import Array


class Kind(NamedTuple):
    """How one kind of value is taken apart into simpler ones, and put together again.

    ``name`` and the order of the fields are in the files: a kind may only gain optional fields.
    """

    name: str
    split: Callable[[Any], tuple[Any, ...]]
    build: Callable[..., Any]
    #: Whether its fields are objects that others may hold too. A library's own parts are not:
    #: which of those it shares varies, and the same model must give the same bytes.
    shares: bool = False


class Content(NamedTuple):
    """A field that stands for an array's bytes in C order, which are written without a copy."""

    array: Array


class Refusal(ValueError):
    """The cause and the remedy in whole sentences, to which the caller adds the file's name."""
