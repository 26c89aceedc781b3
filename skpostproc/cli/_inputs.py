"""Reading what the command was pointed at."""

import csv
from argparse import Namespace
from pathlib import Path

import numpy as np
import pandas as pd

from .._layout import describe, keep_labels, with_predictors
from .._utils import Data, listing
from ..datasets import make_ensemble
from ..io import align, expand, is_netcdf, read_netcdf, read_table, role_of, variable_names

_SHARED = ("issue_time", "valid_time", "lead_time", "station", "member", "na_values")
_TABLE = ("variable", "obs", "value", "members", "date_format", "decimal", "encoding", "sheet")


def number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def refuse_overwriting(arguments: Namespace, outputs: list[Path]) -> None:
    given = [*arguments.files, *(arguments.observations or [])]
    given += [arguments.stations] if arguments.stations else []
    inputs = expand(given) if given else []
    for output in outputs:
        if output.exists() and any(output.samefile(path) for path in inputs):
            raise ValueError(f"{output} is an input, and will not be overwritten: change --out.")


def load(arguments: Namespace) -> tuple[Data, Data]:
    """The ensemble and observations, after the selections; and say what was read."""
    if arguments.files:
        X, y = _read(arguments)
        print(f"Read {_sizes(X)}.")
    else:
        lead = 24 if arguments.lead_time is None else arguments.lead_time
        X, y = make_ensemble(lead_time=lead, random_state=arguments.seed)
        print(f"No file given: using simulated forecasts, with {_sizes(X)}.")
    for selection in arguments.select:
        X, y = _select(X, y, selection)
    if arguments.select:
        print(f"Selected {_sizes(X)}.")
    if arguments.stations:
        X = with_predictors(X, stations=_read_stations(arguments))
    return X, y


def _read_stations(arguments: Namespace) -> pd.DataFrame:
    """The table by station. Ids are text, so that ``06260`` and ``NA`` stay what they are."""
    path = arguments.stations
    options = {"sep": None, "engine": "python", "encoding": arguments.encoding or "utf-8-sig"}
    try:
        text = pd.read_csv(path, dtype=str, keep_default_na=False, **options)
        table = pd.read_csv(
            path, decimal=arguments.decimal or ".", na_values=arguments.na_values, **options
        )
    except (ValueError, csv.Error) as error:
        raise ValueError(
            f"Cannot read the stations in {path}: {error}. Give a text table with a header, "
            "and --encoding unless it is UTF-8."
        ) from None
    named = [name for name in table if name == arguments.station]
    named += [name for name in table if role_of(name) == "station"]
    if not named:
        raise ValueError(
            f"{path} has the columns {listing(table.columns)}, but none of stations: call it "
            "'station', beside 'latitude', 'longitude' and 'altitude'."
        )
    ids = pd.Index(text[named[0]].str.strip(), name="station")
    return table.drop(columns=named).rename(columns=str.strip).set_axis(ids)


def _sizes(X: Data) -> str:
    layout = describe(X)
    assert layout.members is not None
    return f"{len(layout)} cases, {len(layout.margins)} margins and {len(layout.members)} members"


def _read(arguments: Namespace) -> tuple[Data, Data]:
    files = expand(arguments.files)
    options = {name: getattr(arguments, name) for name in _SHARED}
    if not is_netcdf(files[0]):
        if len(files) > 1 or arguments.observations:
            raise ValueError("Give one table, with its observations in a column, or NetCDF files.")
        return read_table(
            files[0], **options, **{name: getattr(arguments, name) for name in _TABLE}
        )
    X = read_netcdf(files, arguments.value or arguments.variable, **options)
    options["member"] = None
    if arguments.observations:
        y = read_netcdf(arguments.observations, arguments.obs, na_values=arguments.na_values)
        return align(X, y)
    names = [name for name in variable_names(files[0]) if role_of(name) == "obs"]
    if not (arguments.obs or names):
        raise ValueError(
            "No observations were found: name their variable with --obs, or their files with "
            "--observations."
        )
    return align(X, read_netcdf(files, arguments.obs or names[0], **options))


def _select(X: Data, y: Data, selection: str) -> tuple[Data, Data]:
    margins = describe(X).margins
    level, _, text = (part.strip() for part in selection.partition("="))
    labels = margins.level(level)
    if labels is None or not text:
        levels = [] if margins.labels is None else margins.labels.names
        raise ValueError(
            f"Cannot select {selection!r}: write LEVEL=A,B with one of {listing(levels)}."
        )
    spelled = np.array([f"{v:.10g}" if isinstance(v, float) else str(v) for v in labels])
    wanted = [text] if text in spelled else [part.strip() for part in text.split(",")]
    if unknown := [value for value in wanted if value not in spelled]:
        raise ValueError(
            f"There is no {level} {unknown[0]!r}: "
            f"choose from {listing(dict.fromkeys(spelled), 60)}."
        )
    chosen = labels[np.isin(spelled, wanted)]
    return keep_labels(X, level, chosen), keep_labels(y, level, chosen)
