"""Parsing dates as people write them, into seconds since 1970 in UTC."""

import re
import warnings
from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._layout import DAY
from ..._utils import Array, note
from ._numbers import MISSING, cite_cell
from ._zones import split_zone, to_utc, zone_in_name

_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})\.?(?:[T\s,_]+(.*))?")
_COMPACT = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_ZONE = re.compile(r"\d:\d\d.*?(Z|[+-]\d\d(:?\d\d)?)$|\dZ$")
_MONTH = re.compile(r"jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec", re.IGNORECASE)
_EARLIEST, _LATEST = np.datetime64("1800", "s"), np.datetime64("2200", "s")


def epoch_seconds(
    column: pd.Series,
    date_format: str | None,
    zone: str | Array | None = None,
    *,
    local: bool = False,
    clock: Array | int = 0,
) -> Array:
    """The times (n_rows,) in a column as seconds since 1970, in UTC.

    ``clock`` has seconds to add from a column of times of day. A time that states no zone is in
    ``zone``, which may differ by row, or else in the zone of the column's name, or else in UTC.
    With ``local``, these zones are not applied.
    """
    codes, distinct = pd.factorize(column)
    if column.dtype.kind == "M":
        times, zones = _parse(distinct), ["UTC" if column.dt.tz else ""] * len(distinct)
    else:
        pairs = [split_zone(_text(cell)) for cell in distinct]
        texts = [text for text, _ in pairs]
        zones = ["UTC" if _ZONE.search(text) else name for text, name in pairs]
        shifted = any(
            re.search(r"[+-](?!00:?00)\d\d:?\d\d$", text) if name == "UTC" else name
            for text, name in zip(texts, zones, strict=True)
        )
        if shifted and not all(zones) and zone is None:
            bare = np.array([not name for name in zones])[codes]
            raise ValueError(
                f"{cite_cell(column, bare.argmax())} has no time zone, but other times "
                "have one. Give all of them a zone, or none."
            )
        times = (
            _parse(texts, format=date_format)
            if date_format
            else _parse_without_format(texts, column.name)
        )
    # An empty cell has the code -1, and so takes the appended NaT.
    times = np.append(times, np.datetime64("NaT", "s"))[codes]
    wrong = ~((times >= _EARLIEST) & (times < _LATEST))
    if wrong.any():
        raise ValueError(
            f"{cite_cell(column, wrong.argmax())} is not a date. Write it as 2024-01-31T12:00, "
            "give date_format (--date-format), or remove the line."
        )
    found = times.astype(np.int64) + clock
    if local:
        return found
    if isinstance(zone, np.ndarray) and not (found % DAY).any():  # A date alone has no zone.
        zone = None
    default = "" if all(zones) else zone_in_name(column.name) if zone is None else zone
    own = np.array(zones)[codes]
    return to_utc(found, np.where(own == "", default, own), column)


def clock_seconds(cell: object) -> int | None:
    """The seconds in a time of day written as 6, 06:30, 06:30:00 or 0630; otherwise None."""
    text = _text(cell).removesuffix("Z")
    match = re.fullmatch(r"([0-9]{1,2}?)(?::?([0-5][0-9])(?::([0-5][0-9]))?)?", text)
    if match is None:
        return None
    hour, minute, second = map(int, match.groups("0"))
    total = 3600 * hour + 60 * minute + second
    return total if total <= 86_400 else None


def _text(cell: object) -> str:
    """A cell as normalised text, with Z for UTC. It is empty if the cell can hold no time."""
    text = re.sub(r"^(\d+)\.0+$", r"\1", " ".join(str(cell).split()))[:80]
    text = re.sub(r" ?(UTC|GMT)(?=[+-]\d\d)", "", text, flags=re.IGNORECASE)
    text = re.sub(r" ?(UTC|GMT|z)$", "Z", text, flags=re.IGNORECASE)
    return "" if text.casefold() in MISSING or not re.search(r"\d", text) else text


def _parse(texts: list[str] | Array, **options: str) -> Array:
    """Times as ``datetime64[s]`` in UTC, with NaT for what pandas cannot parse."""
    with warnings.catch_warnings():
        # pandas only warns when it drops an unknown zone.
        warnings.simplefilter("error")
        try:
            parsed = pd.to_datetime(texts, errors="coerce", utc=True, **options)
        except (Warning, OverflowError, re.error):
            return np.full(len(texts), "NaT", dtype="datetime64[s]")
    return parsed.tz_convert(None).round("s").values.astype("datetime64[s]")


def _parse_without_format(texts: list[str], name: Hashable) -> Array:
    """Parse dates of unknown format, by rewriting numeric ones as ISO 8601."""
    present = [text for text in texts if text]
    if present and all(re.fullmatch(r"[0-9]+(\.[0-9]+)?", text) for text in present):
        return _from_digits(texts, present, name)
    matches = [_NUMERIC_DATE.fullmatch(text) for text in texts]
    local = [match for match in matches if match and len(match[1]) < 3]
    day_first = bool(local) and _day_first(local, name)
    spelled = []
    for text, match in zip(texts, matches, strict=True):
        if match:
            first, _, middle, last, clock = match.groups("")
            if len(first) < 3:
                day, month = (first, middle) if day_first else (middle, first)
                century = "" if len(last) > 2 else "19" if last > "68" else "20"
                first, middle, last = century + last, month, day
            text = f"{first}-{middle:0>2}-{last:0>2} {clock}".strip()
        elif not (
            re.match(r"\d{8}", text) or (_MONTH.search(text) and len(re.findall(r"\d+", text)) > 1)
        ):
            text = ""
        spelled.append(text)
    times = _parse(spelled, format="ISO8601")
    for at in np.flatnonzero(np.isnat(times)):
        text = spelled[at]
        iso = re.fullmatch(r"(\d{4}-\d\d-\d\d) (\d{1,2}:.*)", text)
        if _MONTH.search(text) or (iso and not np.isnat(_parse([iso[1]], format="ISO8601")[0])):
            # This slower parser reads the names of months, and AM and PM.
            times[at] = _parse([text], format="mixed")[0]
    return times


def _from_digits(texts: list[str], present: list[str], name: Hashable) -> Array:
    """Parse times that are plain numbers: 20240131, Unix seconds or a spreadsheet's days."""
    length = len(present[0])
    if length in _COMPACT and all(text.startswith(("19", "20")) for text in present):
        return _parse([t if len(t) == length else "" for t in texts], format=_COMPACT[length])
    values = np.array([text or "nan" for text in texts], dtype=float)
    if np.nanmin(values) > 10**8 and np.nanmax(values) < 10**10:
        return _parse(np.where(values % 60 == 0, values, np.nan), unit="s")
    # Spreadsheets count days from 1900. These span 1954 to 2119, and day 25,569 is 1 January 1970.
    values[(values < 20_000) | (values > 80_000)] = np.nan
    note("spreadsheet-days", 1, [str(name)])
    return _parse(((values - 25_569) * 1440).round() * 60, unit="s")


def _day_first(dates: list[re.Match[str]], name: Hashable) -> bool:
    """Whether dates such as 01/02/2024 begin with the day. An error if they do not show it.

    A number above 12 decides. Failing that, dots mean that the day is first. A year of two digits
    is believed to be last only if that part varies less than another.
    """
    first, middle, last = ([int(match[group]) for match in dates] for group in (1, 3, 4))
    short = any(len(match[4]) < 3 for match in dates)
    year_last = not short or len(set(last)) < max(len(set(first)), len(set(middle)))
    by_day, by_month = max(first) > 12, max(middle) > 12
    if year_last and by_day != by_month:
        return by_day
    if year_last and not by_month and (first == middle or all(m[2] == "." for m in dates)):
        return True
    raise ValueError(
        f"The order of day, month and year in column {name!r} is ambiguous, as in "
        f"{dates[0][0]!r}. Give date_format (--date-format), such as '%d/%m/%Y' or "
        "'%m/%d/%Y %H:%M'."
    )
