"""What the reader of a format of arrays has to provide."""

from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from xarray import Dataset


class OpenOptions(NamedTuple):
    """What a format may need to know when it opens a file. Most formats ignore it."""

    #: The variables that will be read, so that only these need checking. None stands for all.
    variables: Collection[str] | None = None
    #: Where two periods end at the same time, whether the longer one (the running total) is wanted.
    totals: bool | None = None


class ArrayFormat(NamedTuple):
    """A format of labelled arrays, with the functions that recognise and open its files."""

    name: str
    #: Given a path and the file's first bytes, it tells whether the file has this format.
    matches: Callable[[Path, bytes], bool]
    #: It returns the file's datasets with CF attributes, without decoding or reading their values.
    open: "Callable[[Path, OpenOptions], list[Dataset]]"
    #: A file with one of these endings counts as data even if it is too damaged to be recognised.
    #: It then causes an error, instead of being skipped.
    suffixes: tuple[str, ...]


class AmbiguousContent(ValueError):
    """A file is undamaged, but has two fields for one place in an array.

    The message is shown as it is, without the advice to fetch the file again.
    """
