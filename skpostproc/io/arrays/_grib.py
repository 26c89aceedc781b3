"""Recognising GRIB files, and opening them as CF datasets.

Opening a file reads only the header of each message. The values are decoded later, one message at a
time. Variables and coordinates have the names that cfgrib gives them.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..._layout import HOUR, Period
from ..._utils import Array, listing, require
from ._format import AmbiguousContent, ArrayFormat, OpenOptions
from ._grib_grids import Geometry, geometry

if TYPE_CHECKING:
    from xarray import Dataset

#: The seconds in each unit of the steps (code table 4.4, with ecCodes' own for GRIB 1).
_STEP_UNITS = {0: 60, 1: HOUR, 2: 24 * HOUR, 10: 3 * HOUR, 11: 6 * HOUR, 12: 12 * HOUR, 13: 1}
_STEP_UNITS |= {14: 900, 15: 1800, 254: 1}
_STATISTICS = {"accum": "sum", "avg": "mean", "max": "maximum", "min": "minimum"}
_ATTRIBUTES = (
    "paramId",
    "shortName",
    "name",
    "units",
    "cfName",
    "stepType",
    "typeOfLevel",
    "gridType",
)
_LEVELS = {
    "heightAboveGround": {"standard_name": "height", "units": "m", "positive": "up"},
    "isobaricInhPa": {"standard_name": "air_pressure", "units": "hPa", "positive": "down"},
}
#: The key in a variable's encoding for a function that decodes only some points of a field.
POINT_READER = "read points"
#: The value that ecCodes is told to give missing points. Its default, 9999, may be a real height or
#: pressure.
_MISSING = float(np.finfo(np.float32).max)


class Message(NamedTuple):
    """The place of one field in its file, in bytes, and its member, run, period and level.

    ``start`` and ``end`` are in seconds after the issue ``time``, and are equal for an instant.
    """

    offset: int
    size: int
    number: int
    time: np.datetime64
    end: int
    level: float
    start: int


@dataclass
class _MessageGroup:
    """The messages of one parameter, kind of level and grid, which become one variable."""

    attrs: dict[str, Any]
    grid: Geometry
    in_ensemble: bool
    messages: list[Message]


def _is_grib(path: Path, head: bytes) -> bool:
    before, found, rest = head.partition(b"GRIB")
    # The word may also stand in the metadata of a file of another binary format.
    other_format = before.startswith((b"\x89HDF", b"CDF", b"PAR1", b"PK", b"SQLite"))
    # The eighth byte of a message is its edition, which sets it apart from the word in a text.
    return bool(found) and rest[3:4] in (b"\x01", b"\x02") and not other_format


def _open_grib(path: Path, options: OpenOptions) -> "list[Dataset]":
    """A dataset for each parameter, kind of level and grid."""
    codes, variables = require("eccodes", "grib"), dict[tuple[Any, ...], _MessageGroup]()
    with path.open("rb") as file:
        while (handle := codes.codes_grib_new_from_file(file)) is not None:
            with _released(handle):
                kind = [codes.codes_get(handle, k, str) for k in ("typeOfLevel", "md5GridSection")]
                if (key := (_name(handle), *kind)) not in variables:
                    attrs = {name: codes.codes_get(handle, name) for name in _ATTRIBUTES}
                    variables[key] = _MessageGroup(attrs, geometry(handle), False, [])
                own, numbered = variables[key], codes.codes_is_defined(handle, "number")
                own.in_ensemble |= bool(numbered)
                own.messages.append(message := _message(handle, numbered))
                # The first step of a sum may be marked as an instant, so the later steps decide.
                if message.start != message.end:
                    own.attrs["stepType"] = codes.codes_get(handle, "stepType")
    return [_dataset(path, key[0], own, options.totals) for key, own in variables.items()]


@contextmanager
def _released(handle: int) -> Iterator[None]:
    """Release an ecCodes handle at the end of the block."""
    try:
        yield
    finally:
        require("eccodes", "grib").codes_release(handle)


def _name(handle: int) -> str:
    """The name of a message's parameter, or one made of its numbers if ecCodes knows none."""
    codes = require("eccodes", "grib")
    for key in "cfVarName", "shortName":
        if (name := codes.codes_get(handle, key, str)) not in ("unknown", "~"):
            return str(name)
    keys = ["discipline", "parameterCategory", "parameterNumber"]
    if codes.codes_get(handle, "edition") == 1:
        keys = ["table2Version", "indicatorOfParameter"]
    return "_".join(["parameter", *(str(codes.codes_get(handle, key, int)) for key in keys)])


def _message(handle: int, numbered: bool) -> Message:
    get = require("eccodes", "grib").codes_get
    keys = "offset", "totalLength", "dataDate", "dataTime", "stepUnits", "startStep", "endStep"
    offset, size, date, clock, unit, start, end = (get(handle, key, int) for key in keys)
    if unit not in _STEP_UNITS:
        raise ValueError(
            f"its steps count months or years (unit {unit}), which have no fixed length"
        )
    day = np.datetime64(f"{date // 10000:04}-{date // 100 % 100:02}-{date % 100:02}", "s")
    time = day + np.timedelta64(60 * (clock // 100) + clock % 100, "m")
    number, seconds = get(handle, "number", int) if numbered else 0, _STEP_UNITS[unit]
    return Message(
        offset, size, number, time, end * seconds, get(handle, "level", float), start * seconds
    )


def decoded(path: Path, message: Message, grid: Geometry, points: Array | None = None) -> Array:
    """The field of one message in single precision, or only its ``points`` (n_dims, k)."""
    codes = require("eccodes", "grib")
    with path.open("rb") as file:
        file.seek(message.offset)
        content = file.read(message.size)
    if not (content.startswith(b"GRIB") and content.endswith(b"7777")):
        raise EOFError("the file has changed since it was opened")
    with _released(handle := codes.codes_new_from_message(content)):
        codes.codes_set(handle, "missingValue", _MISSING)
        if points is None:
            values = codes.codes_get_values(handle).astype(np.float32)
        # With simple packing, ecCodes then decodes only these points.
        else:
            wanted = grid.scanned(points).tolist()
            values = np.array(codes.codes_get_double_elements(handle, "values", wanted), np.float32)
        flags = "bitmapPresent", "missingValueManagementUsed"
        if any(
            codes.codes_is_defined(handle, k) and codes.codes_get(handle, k, int) for k in flags
        ):
            values[values == _MISSING] = np.nan
    return grid.arranged(values) if points is None else values


def _points(
    path: Path, table: Array, grid: Geometry, box: tuple[slice, ...], points: Array
) -> Array:
    """The values at some ``points`` of the one message that ``box`` selects from ``table``."""
    message = np.asarray(table[box[: table.ndim]]).item()
    return (
        np.full(points.shape[1], np.nan)
        if message is None
        else decoded(path, message, grid, points)
    )


def _distinct(path: Path, name: str, own: _MessageGroup, totals: bool | None) -> list[Message]:
    """One message for each member, run, step and level.

    Repeated messages must have equal values. Of two periods with the same end, ``totals=True``
    keeps the longer and ``totals=False`` the shorter; None refuses to choose.
    """
    found: dict[tuple[Any, ...], Message] = {}
    for message in sorted(own.messages, key=lambda one: one.start, reverse=totals is False):
        place = message.number, message.time, message.end, message.level
        if (first := found.setdefault(place, message)) is message:
            continue
        where = f"{name} at {message.end / HOUR:g} h in the run of {message.time}"
        if first.start != message.start and totals is None:
            starts = listing(f"{one.start / HOUR:g} h" for one in (first, message))
            raise AmbiguousContent(
                f"There are two periods of {where}, from {starts}. Choose the longer with "
                "accumulated=True (--accumulated), or the shorter with accumulated=False "
                "(--accumulated no)."
            )
        old, new = (decoded(path, one, own.grid) for one in (first, message))
        if first.start == message.start and not np.array_equal(old, new, equal_nan=True):
            raise AmbiguousContent(
                f"Two messages give conflicting values of {where}, as a correction or another "
                "layer would. Keep one of them, for instance with grib_copy."
            )
    return list(found.values())


def _dataset(path: Path, name: str, own: _MessageGroup, totals: bool | None) -> "Dataset":
    """A group of messages as a lazy variable of shape (number, time, step, level, *grid)."""
    from ._grib_array import lazy_fields

    xarray, messages = require("xarray", "grib"), _distinct(path, name, own, totals)
    level = own.attrs["typeOfLevel"]
    dims = {"number": "number", "time": "time", "step": "end", level: "level"}
    labels = {dim: np.unique([getattr(one, key) for one in messages]) for dim, key in dims.items()}
    # The message for each member, run, step and level, or None where the file has none.
    table = np.full([len(values) for values in labels.values()], None)
    for one in messages:
        at = (np.searchsorted(labels[dim], getattr(one, key)) for dim, key in dims.items())
        table[tuple(at)] = one

    attrs = {f"GRIB_{key}": value for key, value in own.attrs.items()}
    named = {"long_name": "name", "units": "units", "standard_name": "cfName"}
    attrs |= {
        k: own.attrs[key] for k, key in named.items() if own.attrs[key] not in ("unknown", "~")
    }
    hours, extra = labels["step"] / HOUR, {}
    step = {"standard_name": "forecast_period", "units": "hours"}
    if (statistic := _STATISTICS.get(own.attrs["stepType"])) is not None:
        starts = {one.end: one.start for one in messages}
        if any(starts[one.end] != one.start for one in messages):
            raise AmbiguousContent(
                f"The runs or members differ in the periods of {name}: read them apart."
            )
        attrs["cell_methods"], step["bounds"] = f"step: {Period(statistic)}", "step_bounds"
        ends = [[starts[end] / HOUR, end / HOUR] for end in labels["step"]]
        extra["step_bounds"] = ("step", "bounds"), ends
    coords = own.grid.coords | {
        "number": ("number", labels["number"], {"standard_name": "realization"}),
        "time": (
            "time",
            labels["time"].astype("M8[ns]"),
            {"standard_name": "forecast_reference_time"},
        ),
        "step": ("step", hours, step),
        level: (level, labels[level], {"GRIB_typeOfLevel": level} | _LEVELS.get(level, {})),
    }
    # Declaring NaN as the fill value spares the search for netCDF's default one.
    encoding = {"_FillValue": np.nan, "chunks": (1, 1, 1, 1, *own.grid.shape)}
    values = xarray.Variable(
        [*dims, *own.grid.dims], lazy_fields(path, table, own.grid), attrs, encoding
    )
    dataset = xarray.Dataset({name: values} | extra, coords)
    dataset = dataset.squeeze([dim for dim in ("number", level) if dataset.sizes[dim] == 1])
    shape = dataset[name].shape[: -len(own.grid.dims)]
    dataset.variables[name].encoding[POINT_READER] = partial(
        _points, path, table.reshape(shape), own.grid
    )
    return dataset if own.in_ensemble else dataset.drop_vars("number")


GRIB = ArrayFormat(
    "GRIB", _is_grib, _open_grib, (".grib", ".grib1", ".grib2", ".grb", ".grb1", ".grb2")
)
