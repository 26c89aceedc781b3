"""The type of an entry in the catalogue of fallbacks."""

from typing import NamedTuple


class Fallback(NamedTuple):
    """The ``key`` in ``fallbacks_``, and the ``sentence`` in the warning.

    In a sentence, ``{n}`` is the count, ``[is|are]`` agrees with it, and ``{names}`` lists the
    margins or columns concerned. Other fields are filled in by the caller.
    """

    key: str
    sentence: str
