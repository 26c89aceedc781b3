"""The text files of particular services, which need more than their columns to be understood.

They state something above the header or in the file's name, or have a header without roles. To add
one, write a function that rewrites its cells as a plain table, and list it in ``SERVICES`` with a
test that recognises it.
"""

import re
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import pandas as pd

from ..._utils import note
from ._units import COLUMN_UNITS


class FileHeading(NamedTuple):
    """A file's name, the lines above its header, and whether the user gave its issue time."""

    name: str
    titles: list[str]
    issued: bool


class Service(NamedTuple):
    """How a service's table is rewritten, and how it is recognised by its header or its titles."""

    rewritten: Callable[[pd.DataFrame, FileHeading], pd.DataFrame]
    has_header: Callable[[list[Any]], bool] = lambda header: False
    has_titles: Callable[[list[str]], bool] = lambda titles: False


def from_header(frame: pd.DataFrame, name: str, issued: bool) -> pd.DataFrame:
    """The cells of the file ``name``, rewritten by any service that recognises them.

    ``issued`` says that the user gave the issue time, so that it is not taken from the name.
    """
    file = FileHeading(name, frame.attrs.pop("titles", []), issued)
    for service in SERVICES:
        if service.has_titles(file.titles) or service.has_header(list(frame)):
            frame = service.rewritten(frame, file)
    return frame


def _verif_units(titles: list[str]) -> str:
    found = (re.fullmatch(r"#\s*units:\s*(.+)", line.strip()) for line in titles)
    return next((re.sub(r"\$\^o\$", "°", one[1]) for one in found if one), "")


def _verif(frame: pd.DataFrame, file: FileHeading) -> pd.DataFrame:
    """Take the units of all values from verif's comment ``# units:``."""
    frame.attrs[COLUMN_UNITS] = {None: _verif_units(file.titles)}
    return frame


def _hefs(frame: pd.DataFrame, file: FileHeading) -> pd.DataFrame:
    """Rewrite NOAA's HEFS, where a member's column has its station on top and its variable next."""
    if len(frame) < 2 or re.search(r"\d{4}", str(frame.iloc[0, 0])):
        variables, rows = [None] * (frame.shape[1] - 1), frame
    else:
        variables, rows = list(frame.iloc[0, 1:]), frame.iloc[1:]
    margins: dict[tuple[Hashable, Hashable], list[int]] = {}
    for at, margin in enumerate(zip(frame.columns[1:], variables, strict=True), 1):
        margins.setdefault(margin, []).append(at)
    parts = []
    for (station, variable), positions in margins.items():
        part = rows.iloc[:, positions].set_axis(
            [f"m{n + 1}" for n in range(len(positions))], axis=1
        )
        part = part.assign(valid_time=rows.iloc[:, 0].to_numpy(), station=station)
        parts.append(part if variable is None else part.assign(variable=variable))
    table = pd.concat(parts)
    if not file.issued and (run := re.match(r"((19|20)\d{8})_", file.name)):
        note("issue-time-from-name", 1, [file.name])
        table = table.assign(issue_time=run[1])
    table.attrs = frame.attrs
    return table


def _open_meteo_times(frame: pd.DataFrame, file: FileHeading) -> pd.DataFrame:
    """Give Open-Meteo's local times the offsets that a small table above the header states."""
    header, *lines = (line.strip().split(",") for line in file.titles if line.strip())
    places = [dict(zip(header, line, strict=False)) for line in lines]
    offsets = {place.get("location_id"): place.get("utc_offset_seconds", "") for place in places}
    if "time" not in frame or frame.columns.has_duplicates:
        return frame
    ids = frame["location_id"] if "location_id" in frame else [None] * len(frame)
    stamps = []
    for time, place in zip(frame["time"], ids, strict=True):
        if not re.fullmatch(r"-?[0-9]{1,5}", offset := offsets.get(place, "")):
            raise ValueError("The table above the header lacks a place's utc_offset_seconds.")
        hours, minutes = divmod(abs(int(offset)) // 60, 60)
        sign = "-" if int(offset) < 0 else "+"
        stamps.append(f"{time}{sign}{hours:02}:{minutes:02}" if ":" in time else time)
    return frame.assign(time=stamps).rename(columns={"time": "valid_time"})


SERVICES = (
    Service(_verif, has_titles=lambda titles: bool(_verif_units(titles))),
    Service(
        _open_meteo_times, has_titles=lambda titles: "utc_offset_seconds" in "".join(titles[:1])
    ),
    Service(
        _hefs, lambda cells: len(cells) > 2 and cells[0] == "GMT" and len(set(cells)) < len(cells)
    ),
)
