"""Tells the kind of a variable from its name, its standard name or its units."""

import re
from collections.abc import Hashable, Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._layout import Layout, Margins, XarrayContainer
from .._utils import Array


class Kind(Enum):
    """The kinds of variable that a name can reveal. Each value is the phrase used in messages."""

    UNBOUNDED = "a variable without bounds"
    DIRECTION = "a direction"
    SHARE = "a share"
    PRECIPITATION = "precipitation"
    FLOW = "a river's flow"
    SPEED = "a speed"
    POWER = "the output of a plant"
    AMOUNT = "an amount"


#: A full share is 1 as a fraction, 8 in oktas, or 100 in per cent. Data may exceed it by the factor
#: OVERSHOOT.
FULL_SHARES, OVERSHOOT = (1.0, 8.0, 100.0), 1.15
#: Patterns for whole words of a name, from CF's standard names, GRIB's short names and a few
#: languages. The first kind that matches any word wins, so "wind direction" is not a speed, and
#: "rain anomaly" is not precipitation.
_WORDS = {
    Kind.UNBOUNDED: r"anom\w*|diff\w*|bias|error|tendency|change|log\w*|index|net|component"
    r"|(east|north)ward|zonal|meridional|[uv]|[uv]?\d*[uv](wind|grd|as|a)?\d*m?|temp\w*|tmp\w*"
    r"|[td]|\d*[td]\d+m?|2[td]|t(min|max|as\w*|d\d*m?)|m[nx]2t\d*|sst|dew\w*|pres\w*|m?slp?|sp"
    r"|geopotential|price|chill",
    Kind.DIRECTION: r"\w*direction|w(in)?d?dir\d*m?|dir|dd|wd\d*m?|mwd|\d+wdir|bearing"
    r"|\w*richt[ui]ng|direcci[oó]n|direzione|dire[cç][aã]o",
    Kind.SHARE: r"relative|rh\d*m?|2r|r2m?|hurs?|humidity|cloud(iness|s|cover)?|[tlmh]cc|clt"
    r"|cover|fraction|capacityfactor|\w*feuchte|humidité|humedad|bewölkung|nébulosité",
    Kind.PRECIPITATION: r"prec(ip\w*)?\d*h?|rain\w*|snowfall|tp\d*h?|pr|a?pcp\d*h?|accpcp\d*h|prcp"
    r"|rr\d*h?|qpf"
    r"|niederschlag\w*|regen|neerslag|pluie|précip\w*|lluvia|pioggia|nedb[øo]r",
    Kind.FLOW: r"discharge|(stream|in|out|river)?flow|runoff|dis\d*"
    r"|(ab|durch|zu)fluss|d[ée]bit|caudal",
    Kind.SPEED: r"\w*speed\w*|gusts?|wind\d*m?|ws\d*m?|ff\d*m?|si\d+|\d+si|\d+fg|fg\d+|sfcwind"
    r"|(max)?wspd?\d*|\w*geschwindigkeit|\w*snelheid|vent|viento",
    Kind.AMOUNT: r"ghi|dni|dhi|irradiance|radiation|ssrd|rsds|sunshine|visibility|depth"
    r"|concentration|swh|cape|convective|kinetic",
    Kind.POWER: r"(wind|solar|pv)?(power|energy|generation|output|production|yield)"
    r"|pv|[kmg]wh?|leistung",
}
#: With one of these words a name is an amount and not a share, as "specific humidity" and "cloud
#: base" are.
_NO_SHARE = r"specific|absolute|mixing|base|top|water|height|ceiling"
#: Patterns for the units that decide the kind if the name does not.
_UNITS = {
    Kind.UNBOUNDED: r"k|kelvin|(deg(rees?)?|°)_? ?(c|f|k|celsius|fahrenheit)|celsius|h?pa",
    Kind.DIRECTION: r"deg(rees?)?(_? ?true)?|°|rad(ians?)?",
    Kind.POWER: r"[kmg]w ?h?",
    Kind.FLOW: r"m\W*3 ?(s\W*-1|/s)|cms|cfs",
}
#: The names of the level of the margins' labels that holds the variables.
_VARIABLE_LEVELS = ("variable", "var", "parameter", "param", "element")


class NamedVariable(NamedTuple):
    """A variable's name, its ``kind`` if that is known, and the positions of its margins."""

    name: str
    kind: Kind | None
    margins: Array


def words_of(name: object) -> list[str]:
    """The words of a name in lower case, split at punctuation and in camelCase."""
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", str(name))
    joined = re.sub(r"capacity[\W_]factor", "capacityfactor", spaced.casefold())
    return re.findall(r"[^\W_]+", joined)


def kind_of(name: object, units: object = "") -> Kind | None:
    """The kind that a name suggests, or else the kind that its units suggest; or None."""
    words = words_of(name)
    for kind, pattern in _WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            if kind is Kind.SHARE and any(re.fullmatch(_NO_SHARE, word) for word in words):
                return Kind.AMOUNT
            # "Wind power" matches a speed first, but is the output of a plant.
            power = any(re.fullmatch(_WORDS[Kind.POWER], word) for word in words)
            return Kind.POWER if kind is Kind.SPEED and power else kind
    spelled = str(units).strip().casefold()
    return next((kind for kind, pattern in _UNITS.items() if re.fullmatch(pattern, spelled)), None)


def named_variables(layout: Layout) -> Iterator[NamedVariable]:
    """Each variable among a layout's margins. If no labels name variables, all margins are one."""
    margins, container = layout.margins, layout.container
    attrs = container.attrs if isinstance(container, XarrayContainer) else {}
    labels = variable_labels(margins)
    if labels is None:
        name = container.name if isinstance(container, XarrayContainer) else None
        names = [attrs.get("standard_name"), name, attrs.get("long_name")]
        found = [(text, kind_of(text)) for text in names if text]
        known = next(((text, kind) for text, kind in found if kind), None)
        text, kind = known or (name or "", kind_of("", attrs.get("units", "")))
        yield NamedVariable(str(text), kind, np.arange(len(margins)))
        return
    units: dict[Hashable, str] = {}
    if isinstance(container, XarrayContainer) and "units" in container.coords:
        given = container.coords["units"]
        units = given.to_series().to_dict() if given.ndim == 1 else {}
    codes, distinct = pd.factorize(labels)
    for code, label in enumerate(distinct):
        yield NamedVariable(
            str(label), kind_of(label, units.get(label, "")), np.flatnonzero(codes == code)
        )


def variable_labels(margins: Margins) -> Array | None:
    """The label (d,) of each margin's variable; None if no level of the labels holds variables."""
    labels = margins.labels
    for at, name in enumerate([] if labels is None else labels.names):
        assert labels is not None
        # A level without a name counts if every label is that of a known variable.
        if name in _VARIABLE_LEVELS or (name is None and all(map(kind_of, labels.unique(at)))):
            return np.asarray(labels.get_level_values(at))
    return None
