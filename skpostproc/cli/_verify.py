"""The ``verify`` command."""

import argparse
from pathlib import Path

from .._utils import collect, summary
from ..io import expand, holds_products, write_frame
from ..study import verify
from ._input_flags import add_input_flags
from ._inputs import load, refuse_overwriting

_FILES = {
    "overall": "scores.csv",
    "lead_time": "scores_by_lead_time.csv",
    "station": "scores_by_station.csv",
    "month": "scores_by_month.csv",
}
#: More than any mean score can claim.
_DIGITS = 6


def add_verify(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    command = commands.add_parser(
        "verify", help="score stored forecasts by lead time, station and month", allow_abbrev=False
    )
    command.set_defaults(run=_verify)
    command.add_argument("files", nargs="+", metavar="FILE", help="forecasts, or a folder of them")
    command.add_argument("--out", metavar="DIR", help="write the tables to this folder")
    add_input_flags(command)


def _forecasts(entry: str) -> list[str]:
    """A folder of forecasts may hold their products, and the tables of an earlier ``verify``."""
    with collect() as notes:
        files = expand(entry, holds_products)
    if Path(entry).is_dir() and files != [Path(entry)]:
        files = [path for path in files if path.name not in _FILES.values()] or files
    elif products := [path for path in files if holds_products(path)]:
        raise ValueError(
            f"{products[0]} holds products, but verify scores scenarios: give the files that "
            "--out wrote, or their folder."
        )
    notes.forward()
    return list(map(str, files))


def _verify(arguments: argparse.Namespace) -> None:
    paths = {by: Path(arguments.out, name) for by, name in _FILES.items()} if arguments.out else {}
    arguments.files = [file for entry in arguments.files for file in _forecasts(entry)]
    refuse_overwriting(arguments, list(paths.values()))
    with summary():
        tables = verify(*load(arguments))
    shown = tables.get("lead_time", tables["overall"])
    print(shown.to_string(index=False, float_format="{:.4g}".format))
    if not paths:
        print("Add --out DIR to save the scores by lead time, station and month.")
        return
    Path(arguments.out).mkdir(parents=True, exist_ok=True)
    for by, table in tables.items():
        for name in table.select_dtypes(float):
            table[name] = table[name].map(lambda value: float(f"{value:.{_DIGITS}g}"))
        if "lead_time" in table and not (table["lead_time"] % 1).any():
            table["lead_time"] = table["lead_time"].astype(int)
        write_frame(paths[by], table)
    print("Wrote", *(paths[by] for by in tables))
