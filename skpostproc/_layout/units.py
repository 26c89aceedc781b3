"""Units that differ: observations are converted, and new forecasts are refused."""

import re
import unicodedata
from collections.abc import Iterator
from functools import cache
from math import isclose
from tokenize import TokenError
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
import pandas as pd

from .._utils import Array, note, require
from .layout import Layout

if TYPE_CHECKING:
    from pint import Unit, UnitRegistry

#: Temperatures in any spelling. They are recognised here, since pint takes a bare C for a coulomb.
_TEMPERATURE = re.compile(r"(?:°|grad|deg(?:rees?)?)?(c|f|k|celsius|fahrenheit|kelvin)")
#: A factor before the units, as in "0.1 mm".
_FACTOR = re.compile(r"(\d+(?:\.\d+)?(?:e-?\d+)?)[ *]+([^\d].*)")
_DEGREES = {"c": "degC", "f": "degF", "k": "K"}
_DIRECTION = re.compile(r"degrees?(?:t|true)?")
#: CF writes powers without a sign, and may write products with a dot: m.s-1.
_POWER, _PRODUCT = re.compile(r"(?<=[A-Za-z])(-?\d+)"), re.compile(r"(?<=\w)\.(?=[A-Za-z])")
#: Shorthand of weather services that pint does not know, or would misread: to it "mb" is a
#: millibarn, and "ms-1" is per millisecond.
_SHORTHAND = {
    "mb": "mbar",
    "pa": "Pa",
    "hpa": "hPa",
    "ms-1": "m/s",
    "kmh-1": "km/h",
    "kgm-2": "kg/m^2",
    "wm-2": "W/m^2",
    "jm-2": "J/m^2",
    "mm": "mm",
    "cfs": "ft^3/s",
    "kcfs": "1000 ft^3/s",
    "cms": "m^3/s",
    "cumecs": "m^3/s",
    "kt": "knot",
    "kts": "knot",
    "gpm": "m",
    "(0-1)": "1 dimensionless",
    "0-1": "1 dimensionless",
    "fraction": "1 dimensionless",
    "okta": "0.125 dimensionless",
    "oktas": "0.125 dimensionless",
}
#: The density of water turns 1 kg m-2 of precipitation into 1 mm.
_WATER_DENSITY = "kg/liter"


class Conversion(NamedTuple):
    """A value in the new units is ``scale`` times the old, plus ``offset``."""

    scale: float = 1.0
    offset: float = 0.0


_SAME = Conversion()


def converted(y: Array, units: Array | str, wanted: Array | str) -> Array:
    """Observations (n, d) in the ``wanted`` units. Both are given by margin, or once for all."""
    for source, target, at in _differing(units, wanted):
        change = conversion(source, target, f"X is in {target} and y in {source}")
        note("units-may-differ", change is None, (target, source))
        if change is not None and change != _SAME:
            count = np.broadcast_to(at, y.shape[1]).sum()
            note("units-converted", count, [f"{source} to {target}"])
            y = y * np.where(at, change.scale, 1) + np.where(at, change.offset, 0)
    return y


def check_same_units(new: Layout, training: Layout) -> None:
    """Refuse new forecasts in other units than those of the training data.

    Converting them would give results in other units than the caller expects, and any threshold
    applied to those results would then be wrong.
    """
    trained, stated = training.units, new.units
    variables, known = (layout.margins.level("variable") for layout in (new, training))
    if variables is not None and known is not None and np.any(stated != ""):
        # The training data say nothing of the units of a variable that they do not have.
        stated = np.where(pd.Index(variables).isin(pd.unique(known)), stated, "")
    if not isinstance(trained, str):
        if len(set(trained)) == 1:  # A pooled model also forecasts margins that it has not seen.
            trained = str(trained[0])
        elif np.any(stated != ""):
            trained = at_columns(
                trained,
                training.margins.locate(new.margins, "X", "the training data", all_new=True),
            )
    for source, target, _ in _differing(stated, trained):
        conflict = f"X is in {source}, but the training data were in {target}"
        change = conversion(source, target, conflict)
        note("new-units-may-differ", change is None, (source, target))
        if change is not None and change != _SAME:
            steps = [f"multiply it by {change.scale:g}"] * (change.scale != 1)
            steps += [f"add {change.offset:g}"] * (change.offset != 0)
            raise ValueError(
                f"{conflict}. Convert X ({', then '.join(steps)}) and set its units to "
                f"{target!r}, or fit again in {source}."
            )


def at_columns(units: Array | str, columns: Array) -> Array | str:
    """The units of some margins; a column of -1 has none."""
    if isinstance(units, str):
        return units if (columns >= 0).all() else np.where(columns < 0, "", units)
    return np.where(columns < 0, "", units[columns])


def _differing(left: Array | str, right: Array | str) -> Iterator[tuple[str, str, Array]]:
    """Each pair of stated units that differ as text, with the mask of its margins."""
    left, right = np.asarray(left), np.asarray(right)
    differ = (left != right) & (left != "") & (right != "")
    if not differ.any():
        return
    left, right = np.broadcast_arrays(left, right)
    for a in map(str, pd.unique(left[differ])):
        for b in map(str, pd.unique(right[differ & (left == a)])):
            if _plain(a) != _plain(b):
                yield a, b, (left == a) & (right == b)


def conversion(source: str, target: str, conflict: str) -> Conversion | None:
    """The conversion from one unit to another; None if the units are not understood.

    Units that measure different things raise an error, whose message begins with ``conflict``.
    """
    old, new = _parse(source), _parse(target)
    if old is None or new is None:
        return None
    if (found := _between(old, new)) is not None:
        return found
    # Sums are often labelled as rates, as in mm/day, and "1" often stands for no unit at all.
    is_rate = over_time(source, target, 1) or over_time(source, target, -1)
    roots, density = {old.root, new.root}, _registry().get_root_units(_WATER_DENSITY)[1]
    if is_rate or (_registry().dimensionless in roots and density not in roots):
        return None
    raise ValueError(
        f"{conflict}, which measure different things. Correct the data or their units."
    )


def over_time(source: str, target: str, power: int) -> float | None:
    """The factor from ``source`` times seconds to this ``power`` to ``target``, if there is one."""
    if not source or not target or _plain(source) == _plain(target):
        return None
    old, new = _parse(source), _parse(target)
    if old is None or new is None:
        return None
    found = _between(old._replace(root=old.root * _registry().second ** power), new)
    return found and found.scale


class _Unit(NamedTuple):
    """A unit, by its ``size`` and its ``zero`` in pint's ``root`` unit of that dimension."""

    root: "Unit"
    size: float
    zero: float
    #: Whether it is a volume of something in a volume, as soil water is.
    by_volume: bool


def _between(old: _Unit, new: _Unit) -> Conversion | None:
    registry = _registry()
    density, water = registry.get_root_units(_WATER_DENSITY)
    # A mixing ratio is a share of the air, so the density of water does not apply to it.
    is_ratio = any(one.root == registry.dimensionless and not one.by_volume for one in (old, new))
    for power in (0,) if is_ratio else (0, 1, -1):
        if old.root * water**power == new.root:
            scale = old.size * cast(float, density) ** power / new.size
            return Conversion(1.0 if isclose(scale, 1) else scale, (old.zero - new.zero) / new.size)
    return None


def udunits(units: str) -> str:
    """The units in the spelling of UDUNITS, which CF requires. It too takes C for a coulomb."""
    plain, spelled = _plain(units), _spelled(units)
    if (degrees := _TEMPERATURE.fullmatch(plain)) and (" " in spelled or spelled in ("C", "F")):
        return _DEGREES[degrees[1][0]]
    is_standard = re.fullmatch(r"[A-Za-z]+ [a-z]+\W*-\d", spelled)
    return spelled if is_standard else _SHORTHAND.get(plain, spelled).removesuffix(" dimensionless")


def _plain(units: str) -> str:
    return re.sub(r"[\s_*^]", "", _spelled(units)).lower()


def _spelled(units: str) -> str:
    """The units with ordinary characters in place of superscripts and signs such as ℃."""
    plain = unicodedata.normalize("NFKC", units).replace("\u2212", "-")
    return re.sub(r" of water( equivalent)?", "", plain).strip()


def _parse(units: str) -> _Unit | None:
    factor = 1.0
    for _ in range(2):  # A second pass finds a factor in the shorthand, as for "kcfs".
        if found := _FACTOR.fullmatch(_spelled(units)):
            factor, units = factor * float(found[1]), found[2]
        plain = _plain(units)
        units = _SHORTHAND.get(plain, _spelled(units))
    if degrees := _TEMPERATURE.fullmatch(plain):
        units = f"deg{degrees[1][0].upper()}"
    elif _DIRECTION.fullmatch(plain):
        units = "degree"
    units, registry = _POWER.sub(r"^\1", _PRODUCT.sub(" ", units)), _registry()
    for spelling in (units, units.lower()):
        try:
            unit = registry.parse_units(spelling)
        # pint's parser evaluates the text, and so can fail in many ways.
        except (ArithmeticError, AssertionError, AttributeError, TokenError, TypeError, ValueError):
            continue
        size, root = registry.get_root_units(unit)
        zero = registry.Quantity(0.0, unit).to_root_units().magnitude
        return _Unit(root, factor * cast(float, size), zero, "m3" in plain)
    return None


@cache
def _registry() -> "UnitRegistry":
    return require("pint", "xarray").UnitRegistry()
