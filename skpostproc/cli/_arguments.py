"""The subcommands and their flags.

Building the parser must not import the library, so that ``--help`` answers at once.
"""

from collections.abc import Callable

from .._version import __version__
from ._input_flags import add_input_flags
from ._names import AGGREGATE_FLAGS, CHANGE_KINDS, FAMILY_NAMES, METHOD_LABELS
from ._parser import CommandParser, number_or_name

DEFAULT_WINDOW = 30
#: The quantiles of ``--products``: the median, and the central 50% and 90% intervals.
DEFAULT_LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


def _window(text: str) -> int | str | None:
    if text.lstrip("-").isdigit():
        return int(text)
    return None if text == "all" else text


def parser() -> CommandParser:
    top = CommandParser(
        "skpostproc", description="Calibrate ensemble forecasts and restore their dependence."
    )
    top.add_argument("--version", action="version", version=__version__)
    subparsers = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, add_flags, purpose in (
        ("compare", _compare, "backtest methods and print their scores"),
        ("train", _train, "learn from an archive and save the model"),
        ("forecast", _forecast, "write scenarios and products for the newest runs"),
        ("verify", _verify, "score stored scenarios or products"),
        ("status", _status, "say how a model is doing; the exit status is 3 if it has alerts"),
        ("rollback", _rollback, "undo the mornings that `forecast --keep` has kept"),
        ("declare", _declare, "tell a model of a change in its data"),
    ):
        top.commands[name] = command = subparsers.add_parser(name, help=purpose)
        add_flags(command)
        add = command.section("job")
        add("--config", metavar="FILE", help="a TOML file of flags, which typed ones override")
        add("--log", metavar="FILE", help="append warnings and errors to it, as JSON lines")
        add("--verbose", action="store_true", help="print every warning, and no summary")
    return top


def _compare(command: CommandParser) -> None:
    add = command.section()
    add("files", nargs="*", metavar="FILE", help="files or folders; by default a simulation")
    add(
        "--methods",
        nargs="+",
        metavar="LABEL",
        help="by default raw, the paper's fourteen and auto",
    )
    add("--out", metavar="DIR", help="write the scores and an HTML report to this folder")
    add("--baseline", metavar="LABEL", help="what the methods are tested against; by default raw")
    add("--archive", choices=["past", "all"], default="past", help="the Schaake shuffles' dates")
    add("--scale", choices=["std"], help="standardise the margins in the multivariate scores")
    add(
        "--missing",
        choices=["available", "complete"],
        default="available",
        help="score the margins that each case has (the default), or complete cases only",
    )
    add("--n-jobs", type=int, metavar="N", help="the number of workers")
    _add_request_flags(command, "also verify")
    _add_method_flags(command)
    add_input_flags(command)


def _train(command: CommandParser) -> None:
    command.required = ("files", "model")
    add = command.section()
    add(
        "files",
        nargs="*",
        metavar="FILE",
        help="the past runs, in files or folders; NAME=FILE for several weather models",
    )
    add("--model", metavar="FILE", help="the file to write")
    add(
        "--method",
        default="auto",
        metavar="LABEL",
        help=f"default: %(default)s; any of {', '.join(METHOD_LABELS)}",
    )
    add(
        "--patience",
        type=float,
        default=7,
        metavar="DAYS",
        help="how long a run waits for late observations; default: 7",
    )
    _add_method_flags(command)
    add_input_flags(command)


def _forecast(command: CommandParser) -> None:
    command.required = ("files",)
    add = command.section()
    add("files", nargs="*", metavar="FILE", help="today's runs; without --model, the history too")
    add("--model", metavar="FILE", help="a model from `skpostproc train`, which is updated")
    add("--method", default="cobase-gca", metavar="LABEL", help="without --model: %(default)s")
    add("--out", help="the scenarios: a .csv, .tsv, .csv.gz, .parquet, .xlsx, .nc or .zarr file")
    add(
        "--runs",
        type=int,
        metavar="N",
        help="forecast the last N runs, observed or not; without --model, all from one earlier fit",
    )
    add("--as-of", metavar="TIME", help="update the forecast with the observations up to then")
    add("--dry-run", action="store_true", help="write the outputs, but leave the model as it is")
    add("--keep", type=int, metavar="N", help="keep the model of the last N mornings, for rollback")
    add_product_flags(command)
    _add_method_flags(command)
    add_input_flags(command)


def _verify(command: CommandParser) -> None:
    command.required = ("files",)
    add = command.section()
    add("files", nargs="*", metavar="FILE", help="forecasts or products, or a folder of them")
    add("--out", metavar="DIR", help="write the tables to this folder")
    add("--reference", nargs="+", metavar="FILE", help="other forecasts, to give the skill over")
    add(
        "--sampling",
        choices=["quantile", "midpoint"],
        help="the members' levels, i/(N+1) or (i-1/2)/N; a table from auto has midpoints",
    )
    _add_request_flags(command, "also verify")
    add_input_flags(command)


def _status(command: CommandParser) -> None:
    add = _add_saved_model(command)
    add("--json", action="store_true", help="print JSON")
    add("--as-of", metavar="TIME", help="the present time, or now; by default the newest run's")


def _rollback(command: CommandParser) -> None:
    add = _add_saved_model(command, "to")
    add("--to", metavar="TIME", help="undo the runs that were issued after it")


def _declare(command: CommandParser) -> None:
    add = _add_saved_model(command, "change")
    add("--change", choices=CHANGE_KINDS)
    add("--since", metavar="TIME", help="by default, after the newest run")
    for flag, dest in ("--at", "stations"), ("--of", "variables"):
        add(flag, dest=dest, nargs="+", default=(), metavar="NAME", help=f"only these {dest}")
    add("--units", help="the new units")
    add("--was", metavar="UNITS", help="the old units, if the training data stated none")


def _add_saved_model(command: CommandParser, *also_required: str) -> Callable[..., None]:
    """Add the argument MODEL, and return the function that adds the command's other flags."""
    command.required = ("model", *also_required)
    add = command.section()
    add("model", nargs="?", metavar="MODEL", help="from `skpostproc train`")
    return add


def _add_request_flags(command: CommandParser, verb: str) -> Callable[..., None]:
    """Add the flags for quantiles, thresholds and aggregates, whose help begins with ``verb``.

    The function that is returned adds more flags to their section.
    """
    add = command.section(
        "products", "LEVELS is station, lead_time or day, or several: station,day"
    )
    add("--quantiles", nargs="+", action="extend", metavar="LEVEL", help=f"{verb} these quantiles")
    for side in ("below", "above"):
        what = f"{verb} the chance of a value {side} each of these"
        add(f"--{side}", nargs="+", action="extend", metavar="[VARIABLE=]X", help=what)
    for how in AGGREGATE_FLAGS:
        what = f"the same for each scenario's {how}"
        if how in ("any", "all"):
            what = f"the chance that {how} of the values pass a threshold"
        add(f"--{how}-over", action="append", metavar="[VARIABLE=]LEVELS", help=what)
    add(
        "--aggregate",
        action="append",
        metavar="'[VARIABLE=]OF over LEVELS'",
        help="any aggregate; OF is also 'time mean', '24h sum', '6h mean' or 'spell below 0'",
    )
    add("--where", action="append", metavar="LEVEL=A,B", help="aggregate these; or lead_time=25:48")
    add("--weights", metavar="A=1,B=2", help="of the stations, in aggregates over them")
    add("--day-timezone", metavar="ZONE", help="of a day, such as Europe/Vienna; by default UTC")
    add("--day-start", metavar="HH:MM", help="the first valid time of a day; by default 00:00")
    return add


def add_product_flags(command: CommandParser) -> None:
    """Add the flags for one set of products. A ``[[products]]`` table takes the same."""
    add = _add_request_flags(command, "give")
    add(
        "--products",
        metavar="FILE",
        help="write quantiles and probabilities: a table, .nc or .zarr; by default the quantiles "
        + " ".join(map(str, DEFAULT_LEVELS)),
    )
    add("--map", metavar="FILE", help="with a model of stations: products at every grid point")
    add("--page", metavar="FILE", help="write an HTML page with a meteogram for each station")
    add("--complete", action="store_true", help="leave an aggregate empty if it lacks a margin")
    add("--product-scenarios", type=int, metavar="N", help="by default enough for the tail")
    command.section()(
        "--dtype", choices=["float32", "float64"], help="the precision of scenarios and products"
    )


def _add_method_flags(command: CommandParser) -> None:
    add = command.section("method")
    add(
        "--window",
        type=_window,
        default=DEFAULT_WINDOW,
        help="cases, a span such as 30D, or all; default: 30",
    )
    add("--gap", type=_window, default="auto", help="auto, per_lead or a number of runs")
    add("--by-run-hour", action="store_true", help="train each run on those of its hour of the day")
    add(
        "--distribution",
        nargs="+",
        action="extend",
        metavar="[VARIABLE=]NAME",
        help=f"for all margins or for one variable: auto, {', '.join(FAMILY_NAMES)}",
    )
    add(
        "--power",
        nargs="+",
        action="extend",
        metavar="[VARIABLE=]P",
        help="0.5 fits on square roots",
    )
    add(
        "--upper",
        nargs="+",
        action="extend",
        metavar="[VARIABLE=]BOUND",
        help="a number, or the predictor that holds the bound, such as capacity",
    )
    add(
        "--latency",
        type=number_or_name,
        metavar="SPAN",
        help="such as 3h: each forecast uses the observations up to then after its run began",
    )
    add(
        "--constraint",
        action="append",
        metavar="'A <= B'",
        help="a variable that never exceeds another; or none; by default from the names",
    )
    add("--n-members", type=int, metavar="N", help="by default the raw ensemble's size")
    add("--seed", "--random-state", type=int, default=0, help="default: 0")
