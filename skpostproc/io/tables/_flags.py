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

#: A column with the same flag in every row gets no warning, unless the flag is one of these words.
_BAD = re.compile(r"bad|suspect|doubtful|fail\w*|error\w*|invalid|reject\w*")


def good_values(quality: Any) -> dict[str, list[str]]:
    """The good values of each column of flags, from the user's argument ``quality``.

    That may be written as ``{"flag": ["A", "P"]}``, ``("flag", "A")`` or ``"flag=A,P"``.
    """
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
    """The table with NaN in the ``observed`` columns wherever a flag is not good.

    A flag such as ``rain_qc`` applies to the column that it is named after, and any other flag to
    all columns. Without ``quality``, the columns of flags are only named in a warning.
    """
    good_flags = {
        find_column(frame, name, "quality"): good for name, good in good_values(quality).items()
    }
    for flag, good in good_flags.items():
        own = [name for name in observed if key(flag).startswith(key(name))] or observed
        bad = ~_spelled(frame[flag]).isin(good).to_numpy()
        note("observations-flagged", bad.sum(), [str(flag)])
        frame = frame.assign(**{str(name): frame[name].mask(bad, np.nan) for name in own})
    if not good_flags:
        flags = {name: set(_spelled(frame[name])) for name in frame if is_flag(name)}
        names = [n for n, own in flags.items() if len(own) > 1 or any(map(_BAD.fullmatch, own))]
        note("flags-ignored", len(names), map(str, names))
    return frame


def _spelled(flags: pd.Series) -> pd.Series:
    """The flags as text without case or leading zeros, and with missing ones as empty strings."""
    codes, distinct = pd.factorize(flags)
    return pd.Series(np.array([*map(folded, distinct), ""])[codes])
