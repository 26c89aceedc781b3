"""The ``verify`` command."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

import pandas as pd

from .. import study
from .._layout import SAMPLING, describe
from .._utils import collect, summary
from ..io import expand, holds_products, read_products, write_frame
from ._inputs import load, load_observations, refuse_overwriting
from ._parser import Arguments
from ._product_request import aggregates_for, events, only_name, parse_request

#: The file that ``--out`` gets for each table of ``verify``.
_TABLE_FILES = {
    "overall": "scores.csv",
    "lead_time": "scores_by_lead_time.csv",
    "station": "scores_by_station.csv",
    "month": "scores_by_month.csv",
    **{name: f"{name}.csv" for name in ("quantiles", "thresholds", "reliability", "aggregates")},
}
#: The tables that are printed after the scores by lead time, if they were asked for.
_SHOWN = ("aggregates", "quantiles", "thresholds")
#: The significant digits that are written. No mean score is known more precisely.
_DIGITS = 6


def _scenario_files(entry: str) -> list[str]:
    """The files behind an argument, without a folder's products and tables of an earlier run."""
    with collect() as notes:
        files = expand(entry, holds_products)
    if Path(entry).is_dir() and files != [Path(entry)]:
        files = [path for path in files if path.name not in _TABLE_FILES.values()] or files
    notes.forward()
    return list(map(str, files))


def _only_products(entries: list[str]) -> list[Path]:
    """The files behind the arguments if all of them hold products, and else an empty list."""
    with collect():
        files = expand(entries)
        # Products at the top of a folder hide any scenarios in its subfolders, so look again.
        for entry in entries:
            with suppress(FileNotFoundError):
                files += expand(entry, holds_products)
    files = [path for path in files if path.name not in _TABLE_FILES.values()]
    return list(dict.fromkeys(files)) if all(map(holds_products, files)) else []


def verify(arguments: Arguments) -> None:
    paths = (
        {by: Path(arguments.out, name) for by, name in _TABLE_FILES.items()}
        if arguments.out
        else {}
    )
    if not (products := _only_products(arguments.files)):
        arguments.files = [file for entry in arguments.files for file in _scenario_files(entry)]
    refuse_overwriting(arguments, list(paths.values()))
    with summary():
        tables = _verify_products(arguments, products) if products else _verify_scenarios(arguments)
    first = "lead_time" if "lead_time" in tables else "overall"
    shown = (tables[name] for name in (first, *_SHOWN) if len(tables.get(name, ())))
    print(*map(as_text, shown), sep="\n\n")
    if not paths:
        print("Add --out DIR to save the scores by lead time, station and month.")
        return
    Path(arguments.out).mkdir(parents=True, exist_ok=True)
    write_tables({paths[by]: table for by, table in tables.items()})
    print("Wrote", *(paths[by] for by in tables))


def _verify_scenarios(arguments: Arguments) -> dict[str, pd.DataFrame]:
    if products := [file for file in arguments.files if holds_products(Path(file))]:
        raise ValueError(f"{products[0]} holds products: verify those apart from the scenarios.")
    request, (X, y), reference = parse_request(arguments), load(arguments), None
    if arguments.reference:
        files = [file for entry in arguments.reference for file in _scenario_files(entry)]
        reference = load(arguments.replaced(files=files), join=False)[0]
    layout = describe(X)
    name = only_name(layout)
    tables = study.verify(
        X,
        y,
        reference=reference,
        levels=request.levels or None,
        thresholds=events(request, layout.margins, name),
        aggregates=aggregates_for(request, layout.margins, name),
        sampling=arguments.sampling,
    )
    # A table does not say how its members were sampled. Midpoint quantiles that are taken for the
    # default sampling seem to cover too much.
    known = arguments.sampling or SAMPLING in X.attrs
    if not known and tables["overall"]["coverage_80"].gt(0.8).any():
        print("If these scenarios are from auto or a learner, add --sampling midpoint.")
    return tables


def _verify_products(arguments: Arguments, files: list[Path]) -> dict[str, pd.DataFrame]:
    request = parse_request(arguments)
    if request.levels or request.thresholds or request.aggregates or arguments.reference:
        raise ValueError(
            "Products are verified as they were issued. For other quantiles, thresholds or "
            "aggregates, or for a reference, give the scenarios."
        )
    if (observations := load_observations(arguments)) is None:
        raise ValueError("Products hold no observations: give them with --observations.")
    return study.verify(read_products(files), observations, weights=request.weights)


def as_text(table: pd.DataFrame) -> str:
    return table.to_string(index=False, float_format="{:.4g}".format)


def write_tables(tables: Mapping[Path, pd.DataFrame]) -> None:
    """Write the tables. Their scores are first rounded in place."""
    for path, table in tables.items():
        for name in table.select_dtypes(float):
            table[name] = table[name].map(lambda value: float(f"{value:.{_DIGITS}g}"))
        if "lead_time" in table and not (table["lead_time"] % 1).any():
            table["lead_time"] = table["lead_time"].astype(int)
        write_frame(path, table)
