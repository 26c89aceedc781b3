"""Labels that two sources spell differently, such as the stations 06260 and 6260."""

import re
import unicodedata
from collections import Counter
from collections.abc import Hashable

import pandas as pd

from .._utils import note

#: The levels whose labels are names. Others, such as positions, must match as they are.
_NAMED = ("station", "variable")


def folded(label: object) -> str:
    """A label without case, spare spaces and leading zeros."""
    text = " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split()).rstrip(".")
    return re.sub(r"^0*([0-9]+)(\.0+)?$", r"\1", text)  # A spreadsheet turns 06260 into 6260.


def respelled(index: pd.Index, wanted: pd.Index | None) -> pd.Index:
    """``index`` with its stations and variables spelled as in ``wanted``, where unambiguous."""
    if wanted is None:
        return index
    levels = [index.get_level_values(at) for at in range(index.nlevels)]
    changed = False
    for at, level in enumerate(levels):
        named = level.name in _NAMED and level.name in wanted.names
        if named and (new := _spellings(level.unique(), wanted.unique(level.name))):
            levels[at] = pd.Index([new.get(label, label) for label in level], name=level.name)
            changed = True
    if not changed:
        return index
    return pd.MultiIndex.from_arrays(levels) if isinstance(index, pd.MultiIndex) else levels[0]


def _spellings(given: pd.Index, wanted: pd.Index) -> dict[Hashable, Hashable]:
    """The wanted spelling of each given label that equals exactly one after :func:`folded`."""
    lost = set(wanted) - set(given)
    if not lost:
        return {}
    counts = Counter(map(folded, [*given, *wanted]))
    targets = {folded(label): label for label in lost}
    pairs = {
        label: targets[form]
        for label in given
        if (form := folded(label)) in targets and counts[form] == 2
    }
    other = [f"{old} to {new}" for old, new in pairs.items() if str(old) != str(new)]
    note("labels-joined", len(other), other)
    return pairs
