"""The period that a value stands for, such as the sum over the six hours up to its valid time.

Data carry it as text, beside their units: a DataArray in a coordinate, and a frame in its
``attrs``. A value without one is an instant, or does not say.
"""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._utils import Array
from .margins import Margins
from .times import HOUR

PERIOD = "valid_period"
#: CF's names for what is done over a period.
STATISTICS = ("sum", "mean", "maximum", "minimum")
_TEXT = re.compile(rf"(?:(\d+(?:\.\d+)?) ?(h|min))? ?({'|'.join(STATISTICS)})?")
#: A frame's ``attrs`` state one period for all margins, or a dict by variable. A variable's entry
#: may in turn be a dict by lead time.
Stated = str | Mapping[str, "Stated"]


class Period(NamedTuple):
    """A statistic over a span of time. An empty ``statistic``, or 0 ``seconds``, is unknown."""

    statistic: str = ""
    seconds: int = 0

    @classmethod
    def parse(cls, text: object) -> "Period":
        if not (found := _TEXT.fullmatch(str(text).strip())):
            raise ValueError(
                f"{text!r} is no period. Write it as '6h sum' or '10min mean', with one of "
                f"{', '.join(STATISTICS)}."
            )
        size, unit, statistic = found.groups("")
        return cls(statistic, round(float(size or 0) * (HOUR if unit == "h" else 60)))

    def __str__(self) -> str:
        span = f"{self.seconds / 60:.10g}min" if self.seconds % HOUR else f"{self.seconds // HOUR}h"
        return f"{span * bool(self.seconds)} {self.statistic}".strip()


def parsed(periods: Array | str, d: int) -> tuple[Array, Array]:
    """The statistics (d,) and the lengths (d,) in seconds."""
    codes, texts = pd.factorize(np.broadcast_to(periods, d))
    statistics, seconds = zip(*map(Period.parse, texts), strict=True)
    return np.array(statistics)[codes], np.array(seconds)[codes]


def has_periods(margins: Margins) -> bool:
    return bool(np.any(margins.periods != ""))


def variables_of(margins: Margins) -> Iterator[tuple[str, Array]]:
    """Each variable's label, which is empty if there is no such level, and its margins."""
    if (labels := margins.level("variable")) is None:
        yield "", np.arange(len(margins))
        return
    codes, names = pd.factorize(labels)
    yield from ((str(name), np.flatnonzero(codes == code)) for code, name in enumerate(names))


def looked_up(stated: Stated, margins: Margins) -> Array | str:
    """Each margin's period, from what a frame's ``attrs`` state."""
    if isinstance(stated, str):
        return stated
    periods, lead = np.full(len(margins), "", object), margins.lead
    for name, at in variables_of(margins):
        # The only variable may have gained or lost its label since the attrs were written.
        alone = len(stated) == 1 and len(at) == len(margins) and not (name and "" not in stated)
        own = next(iter(stated.values())) if alone else stated.get(name, "")
        periods[at] = own if isinstance(own, str) else [own.get(_key(s), "") for s in lead[at]]
    return periods.astype(str)


def as_stated(margins: Margins) -> Stated:
    """The reverse of :func:`looked_up`."""
    if isinstance(margins.periods, str):
        return margins.periods
    stated, lead = dict[str, Stated](), margins.lead
    for name, at in variables_of(margins):
        first = at[np.unique(lead[at], return_index=True)[1]]
        by_lead = {_key(lead[one]): str(margins.periods[one]) for one in first}
        if any(texts := set(by_lead.values())):
            stated[name] = by_lead if len(texts) > 1 else texts.pop()
    return stated


def _key(lead: int) -> str:
    return f"{lead / HOUR:.10g}"


def share_a_start(lead: Array, seconds: Array) -> bool:
    """Whether two of a variable's periods begin at the same time, as running totals do."""
    starts = np.unique([lead - seconds, lead], axis=1)[0]
    return len(np.unique(starts)) < len(starts)


def without_period(margins: Margins) -> Array:
    """A mask (d,) of the margins at which no period of their variable ends.

    Rain at the lead time 0 is an example. An array has such margins if another variable has that
    lead time. They are always NaN, but should not be reported as gaps.
    """
    lacking = np.zeros(len(margins), bool)
    for _, at in () if isinstance(margins.periods, str) else variables_of(margins):
        empty = np.asarray(margins.periods)[at] == ""
        lacking[at] = empty & ~empty.all()
    return lacking
