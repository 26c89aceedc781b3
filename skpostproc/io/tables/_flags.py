"""Columns of quality flags beside observations."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._layout import folded
from ..._utils import note
from .._names import is_flag, key
from ._columns import find_column

#: A flag that is the same in every row says nothing, unless it is one of these.
_BAD = re.compile(r"bad|suspect|doubtful|fail\w*|error\w*|invalid|reject\w*")


def good_values(quality: Any) -> dict[str, list[str]]:
    """From ``{"flag": ["A", "P"]}``, ``("flag", "A")`` or ``"flag=A,P"``."""
    if isinstance(quality, str) and "=" in quality:
        quality = {quality.partition("=")[0]: quality.partition("=")[2].split(",")}
    elif isinstance(quality, list | tuple) and len(quality) == 2:
        quality = {quality[0]: quality[1]}
    if quality is not None and not isinstance(quality, Mapping):
        raise ValueError(
            f"quality is {quality!r}, but needs a column and its good values, as in "
            "{'flag': ['A', 'P']} (--quality flag=A,P)."
        )
    return {
        name: [folded(one) for one in (good if pd.api.types.is_list_like(good) else [good])]
        for name, good in (quality or {}).items()
    }


def without_flagged(
    frame: pd.DataFrame, observed: Sequence[Hashable], quality: Any
) -> pd.DataFrame:
    """The table with gaps in the ``observed`` columns where a flag is not good.

    A flag such as ``rain_qc`` is for the column that it is named after, and any other for all.
    """
    told = {
        find_column(frame, name, "quality"): good for name, good in good_values(quality).items()
    }
    for flag, good in told.items():
        own = [name for name in observed if key(flag).startswith(key(name))] or observed
        bad = ~_spelled(frame[flag]).isin(good).to_numpy()
        note("observations-flagged", bad.sum(), [str(flag)])
        frame = frame.assign(**{str(name): frame[name].mask(bad, np.nan) for name in own})
    if not told:
        flags = {name: set(_spelled(frame[name])) for name in frame if is_flag(name)}
        names = [n for n, own in flags.items() if len(own) > 1 or any(map(_BAD.fullmatch, own))]
        note("flags-ignored", len(names), map(str, names))
    return frame


def _spelled(flags: pd.Series) -> pd.Series:
    codes, distinct = pd.factorize(flags)
    return pd.Series(np.array([*map(folded, distinct), ""])[codes])
