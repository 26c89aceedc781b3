"""Recognising what a column holds from its name, and decoding and escaping labels.

The patterns match a name's ``key``, which has no case, punctuation or unit in brackets. A *role* is
what a column or dimension stands for, such as the valid time or the station.
"""

import re
from collections.abc import Hashable, Iterable, Sequence

import numpy as np

from .._layout import CONTROLS, ROLES, key, role_of
from .._utils import Array, listing

#: These are defined in ``_layout``, because the estimators recognise the same names.
__all__ = ["ROLES", "key", "role_of"]


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


TIME_ROLES = ("valid_time", "issue_time", "time")
LATITUDE, LONGITUDE = _words("lat latitude"), _words("lon long longitude")
#: Numeric columns that describe a place or count the rows.
_NOT_A_MEMBER = re.compile(
    r"|x|y|z|n|id|no|nr|idx|index\d*|indexlevel\d+|level\d*|rows?|row(id|no|num|number|names?)"
    r"|units?|validperiod|unnamed\d*|year|month|day|hour|doy|pit|fcst|(station|site|model|h)?(lat|lon|long|alt|elev"
    r"|latitude|longitude|altitude|elevation|height|orog|orography)(m|deg|\d)?"
)
#: Numeric columns that summarise the ensemble, or hold earlier observations.
_STATISTIC = re.compile(
    r"ensm|enss|(ens|ensemble)?(min|max|sd|var)|.*(mean|median|avg|average|std|stdd?ev|spread)"
    r"|obs.+|.*lag\d+|.*(mean|sprd|spread)(\d{4}|min|max|diff)|.*sprd"
)
_FLAG = re.compile(r".*(flag|flags|qc|quality|status|qualifiers?)|qc.*|.*\d_?cd")
#: A mean or a standard deviation. The two belong together if they have the same stem.
_MOMENT = re.compile(
    r"(?P<stem>.*?)(?:(?P<mean>mean|avg|average|^mu)|sd|std|stdd?ev|spread|sprd|sigma)"
)
_DATE_PART = re.compile(r"(?:(init|issue|run)|(valid))?(year|month|day|hour|minute)(?:utc)?")
_SHORT_PARTS = {"yyyy": "year", "yr": "year", "mm": "month", "mon": "month", "mo": "month"}
_SHORT_PARTS |= {"dd": "day", "dy": "day", "hh": "hour", "hr": "hour"}
#: Brackets at the end of a name, unless they hold only a number.
_BRACKETS = re.compile(r"[(\[（](?!\s*\d+\s*[)\]）])(.*?)[)\]）]\s*$")
#: Prefixes by which a written table marks a column whose name alone would not tell its role.
MEMBER_PREFIX, MARGIN_PREFIX = "member:", "margin:"
_QUANTILE_WORDS = _words("q quantile percentile pct")
#: The start of a cell that a spreadsheet would run, after any apostrophes that escape it.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def without_unit(name: object) -> str:
    return _BRACKETS.sub("", str(name)).strip()


def unit_in(name: object) -> str:
    """What stands in brackets after a name."""
    return found[1].strip() if (found := _BRACKETS.search(str(name)[:200])) else ""


def is_statistic(name: object) -> bool:
    return bool(_STATISTIC.fullmatch(key(name)))


def is_one_run(name: object) -> bool:
    """Whether a name such as ``m1`` or ``HRES`` marks a forecast even if it stands alone."""
    return key(name) in CONTROLS or bool(re.fullmatch(r"(m|e|ens|mbr|mem|member)\d+", key(name)))


def is_flag(name: object) -> bool:
    return bool(_FLAG.fullmatch(key(name)))


def describes_row(name: object) -> bool:
    """Whether a column has a role, counts the rows, or describes the row's place."""
    return role_of(name) is not None or bool(_NOT_A_MEMBER.fullmatch(key(name)))


def is_metadata(name: object) -> bool:
    return describes_row(name) or is_statistic(name)


def moment_pairs(names: Iterable[Hashable]) -> dict[str, tuple[Hashable, Hashable]]:
    """The columns of each mean and its standard deviation, by the stem that their names share."""
    means: dict[str, Hashable] = {}
    spreads: dict[str, Hashable] = {}
    for name in names:
        if found := _MOMENT.fullmatch(key(name)):
            (means if found["mean"] else spreads).setdefault(found["stem"], name)
    return {stem: (means[stem], spreads[stem]) for stem in means if stem in spreads}


def date_parts(names: Iterable[Hashable]) -> dict[str, dict[str, Hashable]]:
    """The columns that make up a date, as in ``{"issue_time": {"year": "init_year", ...}}``.

    Columns without a prefix are listed under ``"date"``. A year, a month and a day are required.
    """
    times: dict[str, dict[str, Hashable]] = {}
    for name in names:
        if found := _DATE_PART.fullmatch(_SHORT_PARTS.get(key(name), key(name))):
            whole = "issue_time" if found[1] else "valid_time" if found[2] else "date"
            times.setdefault(whole, {})[found[3]] = name
    return {name: parts for name, parts in times.items() if {"year", "month", "day"} <= set(parts)}


def member_families(names: Sequence[Hashable]) -> list[list[Hashable]]:
    """The families of columns, whose names differ only in a number as ``m1`` and ``m2`` do.

    Families of quantiles or probabilities are left out, unless there is no other family.
    """
    families: dict[str, list[Hashable]] = {}
    for name in names:
        if re.search(r"\d", key(name)) and not is_metadata(name):
            families.setdefault(re.sub(r"\d+", "#", key(name)), []).append(name)
    families = {pattern: found for pattern, found in families.items() if len(found) > 1}
    # In verif's format, e0 is a member and p0 a probability.
    summaries = {f"{word}#" for word in (*_QUANTILE_WORDS, "prob")}
    summaries |= {"p#"} if "e#" in families else set()
    return [families[p] for p in families if p not in summaries or families.keys() <= summaries]


def _last_number(name: Hashable) -> float:
    found = re.findall(r"\d*\.\d+|\d+", without_unit(name))
    return float(found[-1]) if found else float("nan")


def are_counted(family: Sequence[Hashable]) -> bool:
    """Whether the numbers in a family's names count members, unlike the heights in u10, u100."""
    steps = np.diff(np.unique([int(re.sub(r"\D", "", key(name))) for name in family]))
    return is_one_run(family[0]) or not steps.size or bool((steps == 1).any())


def are_quantiles(family: Sequence[Hashable]) -> bool:
    """Whether names are like q0.1 or p90, and not like the members p01, p02 of GEFS."""
    word = re.sub(r"\d", "", key(family[0]))
    return word in _QUANTILE_WORDS or (word == "p" and not are_counted(family))


def quantile_levels(names: Sequence[Hashable]) -> Array:
    """The levels (k,), between 0 and 1, that names such as ``p10`` or ``q0.9`` end in."""
    levels = np.array([_last_number(name) for name in names])
    levels = levels / 100 if (levels >= 1).any() else levels
    if len(set(levels)) < max(len(names), 2) or not ((levels > 0) & (levels < 1)).all():
        raise ValueError(
            f"quantiles needs two or more columns whose names end in their levels, such as p10 or "
            f"q0.9, but has {listing(map(repr, names))}. Rename them."
        )
    return levels


def numbered_members(names: Sequence[Hashable]) -> list[Hashable]:
    """The members of all families, with control runs and a first member that has no number."""
    numbered = {name for family in member_families(names) for name in family}
    stems = {key(name).rstrip("0123456789") for name in numbered} - {""}
    return [
        name
        for name in names
        if name in numbered
        or (numbered and key(name).rstrip("0123456789") in CONTROLS)
        or (key(name) in stems and role_of(name) in (None, "member"))
    ]


def label_text(label: bytes) -> str:
    """A label that a binary file holds as bytes, decoded as UTF-8.

    A label is too short for its encoding to be guessed. Bytes that are not UTF-8 are shown as
    escapes, so that different labels stay different. xarray has already decoded the labels of a
    NetCDF variable that states its ``_Encoding``.
    """
    return label.decode("utf-8", "backslashreplace")


def escape(label: object) -> object:
    """Keep a spreadsheet from running a label as a formula."""
    return "'" + label if isinstance(label, str) and _FORMULA.match(label) else label


def unescape(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
