"""What is to be aggregated, and its name."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import time, timedelta
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._layout import Labels
from .._utils import Array, ByMargin, check_choice, listing
from .series import FORMS, series_statistic

STATISTICS = ("sum", "mean", "min", "max")
EVENTS = ("any", "all")
#: In ``over``, this stands for the lead times that fall on the same day.
DAYS = "day"
#: An aggregate as text: ``[VARIABLE=][weighted ]OF over LEVELS[ in ZONE][ from TIME][ where ...]``.
_TEXT = re.compile(
    r"(?:(?P<variable>[^=]+)=)?(?:weighted )?(?P<of>[^=]+?) over (?P<over>[^=]+?)"
    r"(?: in (?P<timezone>\S+))?(?: from (?P<day_start>\S+))?(?: where (?P<where>.+))?"
)

Of: TypeAlias = str | Callable[..., float | Array]
Over: TypeAlias = str | Sequence[str] | None
DayStart: TypeAlias = float | str | time | timedelta
#: One aggregate or several. Each is a text such as ``"sum over day"``, a pair ``(of, over)``, or a
#: dict of arguments.
Aggregates: TypeAlias = str | Sequence[Any] | Mapping[str, Any] | None


@dataclass(frozen=True, eq=False)
class Aggregate:
    """The arguments of :func:`~skpostproc.products.aggregate`, checked without the data."""

    of: Of
    over: Over
    where: Mapping[str, Labels] | None = None
    missing: str = "available"
    weights: ByMargin[float] | None = None
    timezone: str | None = None
    day_start: DayStart = 0
    #: ``over`` as a list without repeats.
    levels: list[str] = field(init=False)

    def __post_init__(self) -> None:
        levels = [self.over] if isinstance(self.over, str) else list(dict.fromkeys(self.over or ()))
        object.__setattr__(self, "levels", levels)
        if not callable(self.of) and not self.is_series_statistic:
            check_choice("of", self.of, (*STATISTICS, *FORMS, *EVENTS))
        if not levels:
            raise ValueError(
                "Say what to aggregate over: 'station', 'lead_time', 'day' or several."
            )
        if "variable" in levels:
            raise ValueError(
                "Variables cannot be aggregated with each other: leave out 'variable'."
            )
        if {DAYS, "lead_time"} <= set(levels):
            raise ValueError(
                "Aggregate over 'day' (each day's leads) or 'lead_time' (all), not both."
            )
        if self.is_series_statistic and not self.spans_time:
            raise ValueError(f"A {self.of} runs along time: aggregate over 'lead_time' or 'day'.")
        if self.weights is not None and self.of in EVENTS:
            raise ValueError(f"Weights mean nothing for {self.of!r}: leave them out.")
        if (self.timezone is not None or self.start_hour) and DAYS not in levels:
            raise ValueError("timezone and day_start say what a day is: aggregate over 'day'.")
        check_choice("missing", self.missing, ("available", "complete"))
        # A trial with one time refuses an unknown time zone before any data are read.
        self.days(pd.Series(pd.to_datetime([0])))

    @classmethod
    def read(cls, text: str, **others: Any) -> "Aggregate":
        """Parse an aggregate's :attr:`name`, or a text such as ``rain=sum over station,day``."""
        if not (found := _TEXT.fullmatch(" ".join(text.split()))):
            raise ValueError(f"Cannot read the aggregate {text!r}: write it as 'sum over day'.")
        given = {name: words.strip() for name, words in found.groupdict().items() if words}
        parts = [part.partition("=") for part in given.pop("where", "").split(" and ") if part]
        where = {level: _parse_labels(level, words) for level, _, words in parts}
        if "variable" in given:
            where["variable"] = [given.pop("variable")]
        over = re.split(r" and |, ?", given.pop("over"))
        arguments: dict[str, Any] = others | given | {"over": over, "where": where or None}
        return cls(**arguments)

    @property
    def is_series_statistic(self) -> bool:
        """Whether ``of`` is a statistic that needs the order of time, such as a ramp."""
        return isinstance(self.of, str) and series_statistic(self.of) is not None

    @property
    def spans_time(self) -> bool:
        """Whether several lead times go into one aggregate."""
        return bool({DAYS, "lead_time"} & set(self.levels))

    @property
    def start_hour(self) -> float:
        """``day_start`` as the number of hours after midnight."""
        start = self.day_start
        if isinstance(start, time | str):
            clock = re.fullmatch(r"(\d{1,2})(?::(\d\d)(?::00)?| ?h)?", str(start).strip())
            start = int(clock[1]) + int(clock[2] or 0) / 60 if clock else np.nan
        hours = start / timedelta(hours=1) if isinstance(start, timedelta) else start
        if not 0 <= hours < 24:
            raise ValueError(f"day_start is {self.day_start!r}: give a time of day, as in '06:00'.")
        return hours

    @property
    def statistic_name(self) -> str:
        """The first part of :attr:`name`, such as ``"ramp"`` or ``"weighted sum"``."""
        of = self.of if isinstance(self.of, str) else getattr(self.of, "__name__", "function")
        of = of.strip("<>")  # A lambda is named "<lambda>".
        return of if self.weights is None else f"weighted {of}"

    @property
    def name(self) -> str:
        """The name in a table, such as ``"sum over day from 06:00"``, which :meth:`read` parses.

        It leaves out ``where``. ``rows.described`` adds the part of it that no column shows.
        """
        name = f"{self.statistic_name} over {' and '.join(self.levels)}"
        if self.timezone is not None:
            name += f" in {self.timezone}"
        if self.start_hour:
            hours, minutes = divmod(round(60 * self.start_hour), 60)
            name += f" from {hours:02}:{minutes:02}"
        return name

    def days(self, valid: pd.Series) -> pd.Series:
        """The day of each ``valid`` time, which is in UTC.

        Days follow the local clock, so they have 23 or 25 hours when the clocks change.
        """
        if self.timezone is not None:
            try:
                valid = (
                    valid.dt.tz_localize("UTC").dt.tz_convert(self.timezone).dt.tz_localize(None)
                )
            except (KeyError, ValueError, TypeError):
                raise ValueError(
                    f"There is no time zone {self.timezone!r}: give one such as 'Europe/Vienna'."
                ) from None
        return (valid - pd.Timedelta(hours=self.start_hour)).dt.floor("D")


def listed(aggregates: Aggregates) -> list[Aggregate]:
    """Convert one aggregate or several, in any of the forms of ``Aggregates``, to a list."""
    # A tuple is either one pair (of, over), or several aggregates.
    is_pair = isinstance(aggregates, tuple) and not any(map(_is_an_aggregate, aggregates))
    several = isinstance(aggregates, Sequence) and not isinstance(aggregates, str) and not is_pair
    given: Any = aggregates if several else [] if aggregates is None else [aggregates]
    return list(map(_as_aggregate, given))


def _is_an_aggregate(given: object) -> bool:
    """Whether ``given`` describes a whole aggregate, and is not just an ``of`` or an ``over``."""
    return isinstance(given, Mapping | Aggregate) or " over " in str(given) or _is_pair(given)


def _is_pair(given: object) -> bool:
    if not isinstance(given, tuple | list) or len(given) != 2:
        return False
    of = given[0]
    return callable(of) or of in (*STATISTICS, *EVENTS) or series_statistic(str(of)) is not None


def _as_aggregate(given: Any) -> Aggregate:
    if isinstance(given, Aggregate):
        return given
    if isinstance(given, str):
        return Aggregate.read(given)
    try:
        return Aggregate(**given) if isinstance(given, Mapping) else Aggregate(*given)
    except TypeError:
        raise ValueError(
            f"An aggregate is a text such as 'sum over day', a pair (of, over), or a dict with "
            f"these and any of {listing(['where', 'weights', 'timezone', 'day_start'])}; got "
            f"{given!r}."
        ) from None


def _parse_labels(level: str, words: str) -> Labels:
    """The labels in a text such as ``A, B``. Lead times are numbers, or a range as in ``25:48``."""
    if level != "lead_time":
        return [word.strip() for word in words.split(",")]
    if ":" in words:
        return slice(*(float(end) if end else None for end in words.split(":", 1)))
    return [float(word) for word in words.split(",")]
