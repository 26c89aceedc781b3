"""The labels of stations, variables and members in a long table."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from ..._layout import folded
from ..._utils import Array, note
from .._names import label_text, unescape
from ._numbers import cite_cell


def labels(column: pd.Series, as_text: bool) -> tuple[Array, pd.Index]:
    """The position (n_rows,) of each row's label among the sorted labels, and those labels.

    They become text if ``as_text`` is set or any is text already. An empty label is an error.
    """
    codes, distinct = pd.factorize(column)
    as_text = as_text or any(isinstance(label, str) for label in distinct)
    cleaned = pd.Index([_text(label) for label in distinct] if as_text else list(distinct))
    empty = np.append(cleaned == "", True)[codes]
    if empty.any():
        raise ValueError(
            f"{cite_cell(column, empty.argmax())} is no label: fill it in on every line."
        )
    merged, found = pd.factorize(cleaned, sort=True)
    return merged[codes], found


def _text(label: object) -> str:
    if isinstance(label, bytes):
        label = label_text(label)
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    return unescape(unicodedata.normalize("NFC", str(label).strip()))


def merge_spellings(codes: Array, found: pd.Index, others: list[Array]) -> tuple[Array, pd.Index]:
    """Merge labels that differ only in case or leading zeros, under their commonest spelling.

    ``codes`` and ``found`` are as from :func:`labels`, and ``others`` has each row's time and other
    codes. Two spellings that occur with the same ``others`` are different things, and stay apart.
    """
    groups, kinds = pd.factorize(pd.Index([folded(label) for label in found]))
    if len(kinds) == len(found):
        return codes, found
    rows = pd.DataFrame(dict(enumerate([*others, groups[codes], codes]))).drop_duplicates()
    clash = rows.iloc[:, -2][rows.iloc[:, :-1].duplicated()]
    commonest = pd.Series(np.bincount(codes)).groupby(groups).transform("idxmax").to_numpy()
    target = np.where(np.isin(groups, clash), np.arange(len(found)), commonest)
    changed = found[target] != found
    note("labels-joined", changed.sum(), found[changed])
    merged, found = pd.factorize(found[target], sort=True)
    return merged[codes], found


def member_labels(names: list[Any]) -> pd.Index:
    """The labels of the members: integers if all names are whole numbers, or else the names."""
    if all(re.fullmatch(r"0|[1-9][0-9]{0,8}", str(name)) for name in names):
        names = [int(name) for name in names]
    return pd.Index(names, name="member")


def natural_order(names: pd.Index) -> Array:
    """The order in which m2 comes before m10."""
    padded = [re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(name)) for name in names]
    return np.argsort(padded, kind="stable")
