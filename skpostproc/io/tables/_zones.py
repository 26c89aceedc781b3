"""Finding the time zones that a table states, and converting its local times to UTC."""

import re
from collections.abc import Hashable
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from ..._utils import Array, listing, note
from .._names import key, unit_in
from ._numbers import cite_cell

#: The hours east of UTC for each abbreviation, since the tz database has no such list. Those that
#: mean several zones, such as BST, CST and IST, are left out and therefore refused.
_ABBREVIATIONS = {"WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2, "EET": 2}
_ABBREVIATIONS |= {"EEST": 3, "EST": -5, "EDT": -4, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ABBREVIATIONS |= {"AKST": -9, "AKDT": -8, "HST": -10, "JST": 9, "KST": 9, "SAST": 2, "EAT": 3}
_ABBREVIATIONS |= {"AEST": 10, "AEDT": 11, "AWST": 8, "NZST": 12, "NZDT": 13, "UTC": 0, "GMT": 0}
_OFFSET = r"(?:UTC|GMT)? ?([+-])([01]?[0-9])(?::?([0-5][0-9]))?"
_REGION = r"[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+){1,2}"
_SUFFIX = re.compile(
    rf"(.*\d:\d\d.*?)(?: ?\[({_REGION}|UTC)\]| ({_REGION}|[A-Z]{{2,3}}T|MES?Z|(?:UTC|GMT)[+-]\d))"
)


class ClocksChange(ValueError):
    """Some local times occur twice or never as the clocks change. ``rows`` has their positions."""

    rows: Array


def split_zone(text: str) -> tuple[str, str]:
    """A time without the name of its zone, and that name, if it has one."""
    found = _SUFFIX.fullmatch(text)
    return (found[1], found[2] or found[3]) if found else (text, "")


def zone_in_name(name: Hashable) -> str:
    """The zone in a header such as ``time (Europe/Vienna)``."""
    zone = unit_in(name)
    if re.fullmatch(f"{_REGION}|{_OFFSET}|UTC|GMT", zone):
        return zone
    # People also write CET for a clock that changes in summer, so this gets a warning.
    if zone in _ABBREVIATIONS:
        note("zone-without-summer", 1, [zone])
        return zone
    if re.fullmatch(r"[A-Z]{2,3}T|[Ll]ocal.*|(UTC|GMT)\s*[+-].*", zone):
        note("zone-in-name", 1, [zone])
    return ""


def zones_in(frame: pd.DataFrame) -> Array | None:
    """Each row's zone, if a column such as ``tz`` or ``time_zone`` has them."""
    for name in (
        n for n in frame if re.fullmatch("(tz|timezone|utcoffset)(cd|code|name)?", key(n))
    ):
        codes, cells = pd.factorize(frame[name].fillna("").astype(str).str.strip())
        zones = [re.sub(r"^(?=\d)", "+", cell.removesuffix(".0")) for cell in cells]
        if all(
            z in ("", *_ABBREVIATIONS) or re.fullmatch(f"{_REGION}|{_OFFSET}", z) for z in zones
        ):
            return np.array(zones)[codes]
        note("zone-column-ignored", names=[f"{name}: {listing(cells, 3)}"])
    return None


def to_utc(local: Array, zones: Array, column: pd.Series) -> Array:
    """Local times (n_rows,) in seconds as UTC, given each row's zone. Errors cite ``column``."""
    times = local.copy()
    for name in set(pd.unique(zones)) - {"", "UTC"}:
        rows = np.flatnonzero(zones == name)
        clock = pd.DatetimeIndex(local[rows].astype("datetime64[s]"))
        placed = clock.tz_localize(_zone(str(name)), ambiguous="NaT", nonexistent="NaT")
        if placed.hasnans:
            error = ClocksChange(
                f"{cite_cell(column, rows[placed.isna().argmax()])} comes twice or not at all in "
                f"{name}, as the clocks change then. Give the times in UTC, or with offsets."
            )
            error.rows = rows[placed.isna()]
            raise error
        times[rows] = placed.tz_convert(None).values.astype("datetime64[s]").astype(np.int64)
    return times


def _zone(name: str) -> tzinfo:
    if name in _ABBREVIATIONS:
        return timezone(timedelta(hours=_ABBREVIATIONS[name]))
    if offset := re.fullmatch(_OFFSET, name):
        span = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
        return timezone(span if offset[1] == "+" else -span)
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"The time zone {name!r} is unknown, or has several meanings. Write it as "
            "Europe/London or +01:00."
        ) from None
