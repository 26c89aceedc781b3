"""Units that differ: observations are converted, and new forecasts are refused."""

import re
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

#: Degrees in any spelling. To pint, a bare C is a coulomb.
_TEMPERATURE = re.compile(r"(?:°|deg(?:rees?)?)?(c|f|k|celsius|fahrenheit|kelvin)")
_DIRECTION = re.compile(r"degrees?(?:t|true)?")
#: CF writes powers without a sign, and may write products with a dot: m.s-1.
_POWER, _PRODUCT = re.compile(r"(?<=[A-Za-z])(-?\d+)"), re.compile(r"(?<=\w)\.(?=[A-Za-z])")
#: Shorthand of weather services that pint would misread, as in millibarns or per millisecond.
_SHORTHAND = {
    "mb": "mbar",
    "pa": "Pa",
    "hpa": "hPa",
    "ms-1": "m/s",
    "kmh-1": "km/h",
    "kgm-2": "kg/m^2",
}
#: It makes 1 kg m-2 of precipitation 1 mm.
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

    Converted, they would give results in other units than the caller's, and thresholds and any
    other plain numbers that meet those results would be misread.
    """
    trained = training.units
    if not isinstance(trained, str):
        if len(set(trained)) == 1:  # pooled models also forecast margins that they have not seen
            trained = str(trained[0])
        elif np.any(new.units != ""):
            trained = at_columns(
                trained, training.margins.locate(new.margins, "X", "the training data")
            )
    for source, target, _ in _differing(new.units, trained):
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
    """From one unit to another; None if that cannot be told. ``conflict`` begins the error."""
    old, new = _parse(source), _parse(target)
    if old is None or new is None:
        return None
    (root, size, zero), (new_root, new_size, new_zero) = _in_root_units(old), _in_root_units(new)
    registry = _registry()
    water, density, _ = _in_root_units(registry.parse_units(_WATER_DENSITY))
    for power in (0, 1, -1):
        if root * water**power == new_root:
            scale = size * density**power / new_size
            return Conversion(1.0 if isclose(scale, 1) else scale, (zero - new_zero) / new_size)
    # Sums are often labelled as rates, as in mm/day, and "1" often stands for no unit at all.
    rates = (root * water**p * registry.second**q for p in (0, 1, -1) for q in (1, -1))
    if new_root in rates or registry.dimensionless in (root, new_root):
        return None
    raise ValueError(
        f"{conflict}, which measure different things. Correct the data or their units."
    )


def _in_root_units(unit: "Unit") -> tuple["Unit", float, float]:
    """The root unit, and the size and the zero of ``unit`` in it."""
    size, root = _registry().get_root_units(unit)
    return root, cast(float, size), _registry().Quantity(0.0, unit).to_root_units().magnitude


def _plain(units: str) -> str:
    return re.sub(r"[\s_*^]", "", units).lower()


def _parse(units: str) -> "Unit | None":
    plain = _plain(units)
    if degrees := _TEMPERATURE.fullmatch(plain):
        units = f"deg{degrees[1][0].upper()}"
    elif _DIRECTION.fullmatch(plain):
        units = "degree"
    units = _SHORTHAND.get(plain) or _POWER.sub(r"^\1", _PRODUCT.sub(" ", units))
    registry = _registry()
    for spelling in (units, units.lower()):
        try:
            return registry.parse_units(spelling)
        # Its parser evaluates the text, and so fails in many ways.
        except (ArithmeticError, AssertionError, AttributeError, TokenError, TypeError, ValueError):
            continue
    return None


@cache
def _registry() -> "UnitRegistry":
    return require("pint", "xarray").UnitRegistry()
