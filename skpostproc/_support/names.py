"""What a variable's name, standard name and units say of it."""

import re
from collections.abc import Hashable, Iterator
from enum import Enum
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._layout import Layout, Margins, XarrayContainer
from .._utils import Array


class Kind(Enum):
    """The values are how a message speaks of them."""

    UNBOUNDED = "a variable without bounds"
    DIRECTION = "a direction"
    SHARE = "a share"
    PRECIPITATION = "precipitation"
    FLOW = "a river's flow"
    SPEED = "a speed"
    POWER = "the output of a plant"
    AMOUNT = "an amount"


#: Shares come as fractions, oktas or per cent, and may overshoot by this factor.
FULL_SHARES, OVERSHOOT = (1.0, 8.0, 100.0), 1.15
#: Patterns for whole words, from CF's standard names, GRIB's short names and a few languages. The
#: first kind that fits counts: "wind direction" is no speed, and "rain anomaly" no amount.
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
#: These make a share an amount, or a cloud a height.
_NO_SHARE = r"specific|absolute|mixing|base|top|water|height|ceiling"
_UNITS = {
    Kind.UNBOUNDED: r"k|kelvin|(deg(rees?)?|°)_? ?(c|f|k|celsius|fahrenheit)|celsius|h?pa",
    Kind.DIRECTION: r"deg(rees?)?(_? ?true)?|°|rad(ians?)?",
    Kind.POWER: r"[kmg]w ?h?",
    Kind.FLOW: r"m\W*3 ?(s\W*-1|/s)|cms|cfs",
}
_VARIABLE_LEVELS = ("variable", "var", "parameter", "param", "element")


class Named(NamedTuple):
    """A variable's name, its ``kind`` if the name tells, and its margins."""

    name: str
    kind: Kind | None
    margins: Array


def words_of(name: object) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{3})(?=[A-Z][a-z])", " ", str(name))  # as in windSpeed
    joined = re.sub(r"capacity[\W_]factor", "capacityfactor", spaced.casefold())
    return re.findall(r"[^\W_]+", joined)


def kind_of(name: object, units: object = "") -> Kind | None:
    words = words_of(name)
    for kind, pattern in _WORDS.items():
        if any(re.fullmatch(pattern, word) for word in words):
            if kind is Kind.SHARE and any(re.fullmatch(_NO_SHARE, word) for word in words):
                return Kind.AMOUNT
            # "Wind power" is no speed.
            power = any(re.fullmatch(_WORDS[Kind.POWER], word) for word in words)
            return Kind.POWER if kind is Kind.SPEED and power else kind
    spelled = str(units).strip().casefold()
    return next((kind for kind, pattern in _UNITS.items() if re.fullmatch(pattern, spelled)), None)


def named_variables(layout: Layout) -> Iterator[Named]:
    """The variables among the margins. Without labels for them, all margins are one."""
    margins, container = layout.margins, layout.container
    attrs = container.attrs if isinstance(container, XarrayContainer) else {}
    labels = variable_labels(margins)
    if labels is None:
        name = container.name if isinstance(container, XarrayContainer) else None
        names = [attrs.get("standard_name"), name, attrs.get("long_name")]
        found = [(text, kind_of(text)) for text in names if text]
        known = next(((text, kind) for text, kind in found if kind), None)
        text, kind = known or (name or "", kind_of("", attrs.get("units", "")))
        yield Named(str(text), kind, np.arange(len(margins)))
        return
    units: dict[Hashable, str] = {}
    if isinstance(container, XarrayContainer) and "units" in container.coords:
        given = container.coords["units"]
        units = given.to_series().to_dict() if given.ndim == 1 else {}
    codes, distinct = pd.factorize(labels)
    for code, label in enumerate(distinct):
        yield Named(str(label), kind_of(label, units.get(label, "")), np.flatnonzero(codes == code))


def variable_labels(margins: Margins) -> Array | None:
    """The variable of each margin, if a level of their labels tells it."""
    labels = margins.labels
    for at, name in enumerate([] if labels is None else labels.names):
        assert labels is not None
        # A level without a name counts if every label is that of a known variable.
        if name in _VARIABLE_LEVELS or (name is None and all(map(kind_of, labels.unique(at)))):
            return np.asarray(labels.get_level_values(at))
    return None
