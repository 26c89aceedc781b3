"""Text files that say something in or above their header. Each service tells its own."""

import re
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import pandas as pd

from ..._utils import note
from ._units import COLUMN_UNITS


class File(NamedTuple):
    """A file's name, the lines above its header, and whether the user gave its issue time."""

    name: str
    titles: list[str]
    issued: bool


class Service(NamedTuple):
    """It is known by the cells of its header or by its titles, and then rewrites the table."""

    rewritten: Callable[[pd.DataFrame, File], pd.DataFrame]
    has_header: Callable[[list[Any]], bool] = lambda header: False
    has_titles: Callable[[list[str]], bool] = lambda titles: False


def from_header(frame: pd.DataFrame, name: str, issued: bool) -> pd.DataFrame:
    """The table as its service means it. With ``issued``, the issue time is known."""
    file = File(name, frame.attrs.pop("titles", []), issued)
    for service in SERVICES:
        if service.has_titles(file.titles) or service.has_header(list(frame)):
            frame = service.rewritten(frame, file)
    return frame


def _verif_units(titles: list[str]) -> str:
    found = (re.fullmatch(r"#\s*units:\s*(.+)", line.strip()) for line in titles)
    return next((re.sub(r"\$\^o\$", "°", one[1]) for one in found if one), "")


def _verif(frame: pd.DataFrame, file: File) -> pd.DataFrame:
    frame.attrs[COLUMN_UNITS] = {None: _verif_units(file.titles)}
    return frame


def _hefs(frame: pd.DataFrame, file: File) -> pd.DataFrame:
    """NOAA's HEFS: the station over each of its members' columns, and the variable below it."""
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


def _open_meteo_times(frame: pd.DataFrame, file: File) -> pd.DataFrame:
    """Open-Meteo gives local times, and their offset in a small table above the header."""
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
