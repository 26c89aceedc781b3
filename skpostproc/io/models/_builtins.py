"""The codecs for values of Python's standard library."""

import datetime as dt
from collections import Counter, OrderedDict, deque
from collections.abc import Mapping
from typing import Any
from zoneinfo import ZoneInfo

from ._codec import Codec


def _pairs(mapping: Mapping[Any, Any]) -> tuple[Any, ...]:
    return tuple(mapping.items())


def _sorted(items: set[Any]) -> tuple[Any, ...]:
    # A set's own order differs between processes.
    return tuple(sorted(items, key=repr))


def _bounds(span: range | slice) -> tuple[Any, ...]:
    return span.start, span.stop, span.step


def zone(tz: dt.tzinfo | None) -> str | float | None:
    """A time zone's name, or else its fixed offset in seconds."""
    if tz is None:
        return None
    if name := getattr(tz, "key", None) or getattr(tz, "zone", None):  # zoneinfo, or pytz
        return str(name)
    if (offset := tz.utcoffset(None)) is None:
        raise TypeError(f"the time zone {tz} has no name")
    return offset.total_seconds()


def from_zone(name: str | float | None) -> dt.tzinfo | None:
    if name is None:
        return None
    return ZoneInfo(name) if isinstance(name, str) else dt.timezone(dt.timedelta(seconds=name))


CODECS: dict[type, Codec] = {
    list: Codec("list", tuple, lambda *items: list(items), shares=True),
    dict: Codec("dict", _pairs, lambda *pairs: dict(pairs), shares=True),
    OrderedDict: Codec("ordered dict", _pairs, lambda *pairs: OrderedDict(pairs), shares=True),
    Counter: Codec("counter", _pairs, lambda *pairs: Counter(dict(pairs)), shares=True),
    set: Codec("set", _sorted, lambda *items: set(items), shares=True),
    frozenset: Codec("frozenset", _sorted, lambda *items: frozenset(items), shares=True),
    deque: Codec("deque", lambda queue: (tuple(queue), queue.maxlen), deque, shares=True),
    complex: Codec("complex", lambda z: (z.real, z.imag), complex),
    range: Codec("range", _bounds, range),
    slice: Codec("slice", _bounds, slice),
    dt.timedelta: Codec("timedelta", lambda t: (t.days, t.seconds, t.microseconds), dt.timedelta),
    dt.date: Codec("date", lambda day: (day.isoformat(),), dt.date.fromisoformat),
    dt.datetime: Codec(
        "datetime",
        lambda t: (t.replace(tzinfo=None).isoformat(), zone(t.tzinfo), t.fold),
        lambda t, tz, fold: dt.datetime.fromisoformat(t).replace(tzinfo=from_zone(tz), fold=fold),
    ),
}
