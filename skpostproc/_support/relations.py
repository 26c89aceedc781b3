"""Relations between variables, such as that the dew point never exceeds the temperature.

They come from the user's constraints, or are suggested by the variables' names. Whether a suggested
relation holds in the data is decided in ``forecast/_order.py``.

To suggest a new relation, add the variable's short names to ``_SPELLED`` and a condition to
``_suggested``. Add them to ``_WORDS`` in ``names.py`` too, or its bounds are inferred from the
data.
"""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise, permutations
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._layout import HOUR, Margins
from .._utils import Array, listing
from .names import Kind, kind_of, variable_labels, words_of

#: ``"auto"``, texts such as ``"dewpoint <= t2m"``, both in a list, or None.
Constraints: TypeAlias = str | Sequence[str] | None

#: Short names, such as GRIB's, with the words that they stand for. A pattern must match a whole
#: word, and the first match wins. The last entry drops the words that do not matter for a relation.
_SPELLED = {
    r"2t|t2m?|t|tt|tas|temp\w*|tmp\w*": "temperature",
    r"2d|d2m?|td\d*m?|dpt|tdew|dew\w*": "dew",
    r"tn|tmin|tasmin|mn2t\d*|mint\w*": "min temperature",
    r"tx|tmax|tasmax|mx2t\d*|maxt\w*": "max temperature",
    r"min(imum)?": "min",
    r"max(imum)?": "max",
    r"(wind)?gusts?|i?\d+fg\d*|fg\d+|fx\w*": "gust",
    r"air|point|of|mean|\d+m|\d+h(rs?|ours?)?": "",
}
#: Matches the number of hours that a sum spans, as in ``rain_24h``, ``tp06`` or ``precip 6 hours``.
_HOURS = re.compile(r"(\d+) ?h(?:rs?|ours?)?(?![a-z])|[a-z_ ](\d+)$")


class Relation(NamedTuple):
    """The variable ``low`` is never above the variable ``high``."""

    low: str
    high: str

    def __str__(self) -> str:
        return f"{self.low} <= {self.high}"


def relations(constraints: Constraints, margins: Margins) -> tuple[list[Relation], list[Relation]]:
    """The relations that the ``constraints`` state, and the further ones that the names suggest.

    There are suggestions only if the constraints include "auto".
    """
    texts = [constraints] if isinstance(constraints, str) else constraints
    if texts is not None and not (
        isinstance(texts, Sequence) and all(isinstance(text, str) for text in texts)
    ):
        raise ValueError(
            "constraints must be 'auto', None or a list such as ['dewpoint <= t2m']; got "
            f"{constraints!r}."
        )
    stated = [*dict.fromkeys(r for text in texts or () if text != "auto" for r in _parsed(text))]
    suggested = _suggested(_names(margins)) if "auto" in (texts or ()) else ()
    return stated, [relation for relation in suggested if relation not in stated]


def check_relations(stated: Sequence[Relation], margins: Margins) -> None:
    """Refuse a relation that could not be applied to these margins."""
    names = _names(margins) if stated else []
    for relation in stated:
        if unknown := [name for name in relation if name not in names]:
            known = f"the variables are {listing(names, 20)}" if names else "there is only one"
            raise ValueError(f"The constraint '{relation}' names {unknown[0]!r}, but {known}.")
        low, high = related_margins(relation, margins)
        if not low.size:
            raise ValueError(
                f"The variables of the constraint '{relation}' have no station and lead time in "
                "common."
            )
        units = np.broadcast_to(margins.units, len(margins))
        if len(stated_units := {*units[low], *units[high]} - {""}) > 1:
            raise ValueError(
                f"The variables of the constraint '{relation}' are in "
                f"{listing(sorted(stated_units))}: convert them to one unit."
            )


def related_margins(relation: Relation, margins: Margins) -> tuple[Array, Array]:
    """The pairs of margins to which a relation applies, as the positions of the low and high ones.

    The two of a pair are at the same place and lead time. If both names give the hours of a sum,
    the short sum is paired with every long sum whose period contains it.
    """
    if (variables := variable_labels(margins)) is None:
        return np.zeros(0, int), np.zeros(0, int)
    assert margins.labels is not None
    codes, distinct = pd.factorize(variables)
    names = np.array(list(map(str, distinct)))
    table = pd.DataFrame({"at": np.arange(len(margins)), "lead": margins.lead})
    for at, name in enumerate(margins.labels.names):
        is_variable = np.array_equal(margins.labels.get_level_values(at), variables)
        if name != "lead_time" and not is_variable:
            table[f"level {at}"] = margins.labels.codes[at]
    low, high = (table[(names == name)[codes]] for name in relation)
    short, long = map(_hours, relation)
    # A short sum lies within a long one if the long one ends at most this much later.
    room = max(long - short, 0) * HOUR if short else 0
    leads = pd.DataFrame({"lead": low["lead"].unique()}).merge(
        pd.DataFrame({"end": high["lead"].unique()}), "cross"
    )
    low = low.merge(leads[(leads["end"] - leads["lead"]).between(0, room)]).drop(columns="lead")
    high = high.rename(columns={"lead": "end", "at": "other"})
    pairs = low.merge(high)
    return pairs["at"].to_numpy(), pairs["other"].to_numpy()


def _names(margins: Margins) -> list[str]:
    variables = variable_labels(margins)
    return [] if variables is None else sorted(map(str, pd.unique(variables)))


def _parsed(text: str) -> Iterator[Relation]:
    """The relations in a text, which may be a chain such as "tmin <= t2m <= tmax"."""
    parts = [part.strip() for part in re.split(r"(<=?|>=?|≤|≥)", text)]
    if len(parts) < 3 or not all(parts):
        raise ValueError(f"Cannot read the constraint {text!r}: write it as 'dewpoint <= t2m'.")
    for sign, (left, right) in zip(parts[1::2], pairwise(parts[::2]), strict=True):
        yield Relation(left, right) if sign[0] in "<≤" else Relation(right, left)


def _suggested(names: Sequence[str]) -> Iterator[Relation]:
    """The relations among variables that their names suggest.

    A minimum is below the plain variable, and that is below its maximum. The dew point is below the
    temperature, the wind speed is below the gust, and a short sum of precipitation is below a long
    one.
    """
    meanings = {name: _meaning(name) for name in names}
    for low, high in permutations(names, 2):
        (low_rank, low_words), (high_rank, high_words) = meanings[low], meanings[high]
        extremes = low_words == high_words and low_rank < high_rank
        is_dew_point = low_words - {"temperature"} == {"dew"}
        dew = is_dew_point and high_words == {"temperature"} and low_rank <= high_rank
        is_wind = kind_of(low) is Kind.SPEED and "gust" not in low_words
        gust = is_wind and "gust" in high_words and low_rank <= high_rank
        if extremes or dew or gust or 0 < _hours(low) < _hours(high):
            yield Relation(low, high)


def _meaning(name: str) -> tuple[int, set[str]]:
    """A name's rank (-1 for a minimum, 1 for a maximum, else 0), and its other words in full."""
    words: set[str] = set()
    for word in words_of(name):
        spelled = (full for short, full in _SPELLED.items() if re.fullmatch(short, word))
        words |= set(next(spelled, word).split())
    return ("max" in words) - ("min" in words), words - {"min", "max"}


def _hours(name: str) -> int:
    """The hours that a sum of precipitation spans; 0 if the name does not give any."""
    found = _HOURS.search(name.casefold())
    is_sum = found and kind_of(name[: found.start(found.lastindex or 0)]) is Kind.PRECIPITATION
    return int(found[found.lastindex or 0]) if found and is_sum else 0
