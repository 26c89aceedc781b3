"""What each subcommand does."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from .._layout import describe
from .._utils import ByMargin, Data, T, atomic, collect, note, summary
from ..io import check_table_name, write_netcdf, write_table, write_text
from ..reports import render
from ..study import Comparison, compare_methods, forecast_newest, make_postprocessor
from ._inputs import load, number_or_name, refuse_overwriting

_OUTPUTS = ("scores.csv", "crps_by_margin.csv", "report.html")


class _Default(int):
    """A number that the user did not give."""


DEFAULT_WINDOW = _Default(30)
#: The margins and then the dependence each use up a window. At a quarter of the cases each, about
#: half are left to score.
_CASES_PER_WINDOW = 4
#: On fewer cases the four coefficients of EMOS are mostly noise.
_SHORTEST_WINDOW = 10


def _by_variable(
    words: list[str] | None, convert: Callable[[str], T], X: Data
) -> ByMargin[T] | None:
    """A setting for all margins, or a dict of them, from words such as ``wind=lognormal``."""
    pairs = [word.rpartition("=") for text in words or [] for word in text.split(",") if word]
    settings = {label: convert(value) for label, _, value in pairs}
    default = settings.pop("", None)
    if settings and default is not None:
        margins = describe(X).margins
        return margins.assign("The setting", settings, default)
    return settings or default


def _recipe(arguments: Namespace, X: Data) -> dict[str, Any]:
    return {
        "distribution": _by_variable(arguments.distribution, str, X),
        "power": _by_variable(arguments.power, number_or_name, X),
        "window": int(DEFAULT_WINDOW) if arguments.window is DEFAULT_WINDOW else arguments.window,
        "gap": arguments.gap,
        "by_run_hour": arguments.by_run_hour,
        "n_members": arguments.n_members,
        "random_state": arguments.seed,
    }


def _comparison(arguments: Namespace, X: Data, y: Data) -> Comparison:
    """Compare the methods; if the archive is too short for the default window, set a shorter."""
    methods = arguments.methods and [
        m for words in arguments.methods for m in words.split(",") if m
    ]
    options = {name: getattr(arguments, name) for name in ("archive", "scale", "missing", "n_jobs")}
    try:
        return compare_methods(X, y, methods, **options, **_recipe(arguments, X))
    except ValueError:  # one that has nothing to do with the window is raised again below
        shorter = len(describe(X)) // _CASES_PER_WINDOW
        if (
            arguments.window is not DEFAULT_WINDOW
            or not _SHORTEST_WINDOW <= shorter < DEFAULT_WINDOW
        ):
            raise
    arguments.window = shorter
    result = compare_methods(X, y, methods, **options, **_recipe(arguments, X))
    note("window-shortened", names=[f"from {DEFAULT_WINDOW} to {shorter} cases"])
    return result


def compare(arguments: Namespace) -> None:
    paths = [Path(arguments.out, name) for name in _OUTPUTS] if arguments.out else []
    refuse_overwriting(arguments, paths)
    with collect() as reading:
        X, y = load(arguments)
    reading.forward()
    if paths:
        paths[0].parent.mkdir(parents=True, exist_ok=True)
    with summary() as comparing:
        result = _comparison(arguments, X, y)
    print(result)
    if not paths:
        print("Add --out DIR to save the table.")
        return
    for path, table in zip(paths, (result.table, result.crps_by_margin), strict=False):
        with atomic(path) as temporary:
            write_text(temporary, table.reset_index())

    ensembles = {"raw": X}
    for best in result.table["es"].drop("raw", errors="ignore").nsmallest(1).index:
        with collect():  # the comparison has already noted the same fallbacks
            ensembles[best] = make_postprocessor(best, **_recipe(arguments, X)).fit_predict(X, y)
    flags = {
        k.replace("_", "-"): v
        for k, v in vars(arguments).items()
        if k != "run" and v is not False and v not in (None, [])
    }
    facts = {"files": "none: simulated forecasts"} | flags
    page = render(result, y, ensembles, facts, [*reading.lines(), *comparing.lines()])
    with atomic(paths[-1]) as temporary:
        temporary.write_text(page, encoding="utf-8", errors="replace")
    print("Wrote", *paths)


def forecast(arguments: Namespace) -> None:
    out = Path(arguments.out)
    refuse_overwriting(arguments, [out])
    if not (netcdf := out.suffix.lower() in (".nc", ".nc4")):
        check_table_name(out)
    X, y = load(arguments)
    model = make_postprocessor(arguments.method, **_recipe(arguments, X))
    scenarios, description, *_ = forecast_newest(model, X, y, arguments.runs)
    (write_netcdf if netcdf else write_table)(out, scenarios)
    print(f"Wrote {description} to {out}.")
