"""The units and periods that a table states: in a column, in a row, or in brackets after a name."""

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..._layout import PERIOD, UNITS, Margins, Period, Stated, as_stated, folded
from ..._utils import Array, listing
from .._names import key, unit_in
from ._numbers import MISSING

#: The key in a table's ``attrs`` for a dict of its columns' units. Its entry None, if any, has the
#: units of all values.
COLUMN_UNITS = "column_units"
_UNITS_COLUMN = re.compile(
    r"(measurement|value|obs|data|variable|parameter)?units?(ofmeasure\w*)?|uom"
)


def column_unit(frame: pd.DataFrame, name: Hashable) -> str:
    """A column's units from the table's ``attrs`` or from its name, or an empty string."""
    return str(frame.attrs.get(COLUMN_UNITS, {}).get(name) or unit_in(name))


def stated_units(
    frame: pd.DataFrame, names: Sequence[Hashable], levels: Mapping[str, tuple[Array, pd.Index]]
) -> dict[str, str | dict[Hashable, str]]:
    """The ``attrs`` that give the units of the values in the columns ``names``, if any."""
    own = {column_unit(frame, name) for name in names}
    # Brackets that differ between the columns name models, and not units.
    if len(own) == 1 and own != {""}:
        return {UNITS: own.pop()}
    column = next((c for c in frame if _UNITS_COLUMN.fullmatch(key(c))), None)
    if column is None:
        overall = frame.attrs.get(COLUMN_UNITS, {}).get(None)
        return {UNITS: overall} if overall else {}
    codes, variables = levels.get("variable", (0, pd.Index([None])))
    pairs = pd.DataFrame({"code": codes, "unit": frame[column].to_numpy()}).dropna()
    units: dict[Hashable, str] = {}
    for code, cell in pairs.drop_duplicates().itertuples(index=False):
        unit = str(cell).strip()
        if unit.casefold() in MISSING:
            continue
        if folded(units.setdefault(variables[code], unit)) != folded(unit):
            raise ValueError(
                f"The column {column!r} gives one variable several units "
                f"({listing([units[variables[code]], unit])}). Convert the values to one, or "
                "put each unit in a file of its own."
            )
    return {UNITS: units.get(None) or units} if units else {}


def stated_periods(
    frame: pd.DataFrame, levels: Mapping[str, tuple[Array, pd.Index]]
) -> dict[str, Stated]:
    """The ``attrs`` that give the periods in a column ``valid_period``, if there is one."""
    column = next((c for c in frame if key(c) == key(PERIOD)), None)
    if column is None:
        return {}
    labels = {n: levels[n][1][levels[n][0]] for n in ("variable", "lead_time") if n in levels}
    table = pd.DataFrame(labels | {"station": 0, PERIOD: frame[column].fillna("").to_numpy()})
    table = table.drop_duplicates()
    texts = np.array([str(Period.parse(text)) for text in table.pop(PERIOD)])
    if (twice := table.duplicated(keep=False).to_numpy()).any():
        raise ValueError(
            f"The column {column!r} gives one variable several periods "
            f"({listing(texts[twice], 2)}). Keep the rows of one."
        )
    margins = Margins.labelled((len(table),), pd.MultiIndex.from_frame(table))
    return {PERIOD: stated} if (stated := as_stated(replace(margins, periods=texts))) else {}
