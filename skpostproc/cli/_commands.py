"""What each subcommand does."""

from argparse import Namespace
from pathlib import Path
from typing import Any

from .._base.files import atomic
from ..io import write_netcdf, write_table
from ..io._write import check_table_name, write_text
from ..study import compare_methods, make_postprocessor
from ..study._operations import forecast_newest
from ._inputs import load, refuse_overwriting

_TABLES = ("scores.csv", "crps_by_margin.csv")


def _recipe(arguments: Namespace) -> dict[str, Any]:
    return {
        "window": arguments.window,
        "n_members": arguments.n_members,
        "random_state": arguments.seed,
    }


def compare(arguments: Namespace) -> None:
    paths = [Path(arguments.out, name) for name in _TABLES] if arguments.out else []
    refuse_overwriting(arguments, paths)
    X, y = load(arguments)
    if paths:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
    methods = arguments.methods and [
        m for words in arguments.methods for m in words.split(",") if m
    ]
    options = {"archive": arguments.archive, "n_jobs": arguments.n_jobs}
    result = compare_methods(X, y, methods, **options, **_recipe(arguments))
    print(result)
    if not paths:
        print("Add --out DIR to save the table.")
        return
    for path, table in zip(paths, (result.table, result.crps_by_margin), strict=True):
        with atomic(path) as temporary:
            write_text(temporary, table.reset_index())
    print("Wrote", *paths)


def forecast(arguments: Namespace) -> None:
    out = Path(arguments.out)
    refuse_overwriting(arguments, [out])
    if not (netcdf := out.suffix.lower() in (".nc", ".nc4")):
        check_table_name(out)
    model = make_postprocessor(arguments.method, **_recipe(arguments))
    scenarios, description = forecast_newest(model, *load(arguments), arguments.runs)
    (write_netcdf if netcdf else write_table)(out, scenarios)
    print(f"Wrote {description} to {out}.")
