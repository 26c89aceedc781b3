"""The command's arguments."""

import argparse
from collections.abc import Callable

from .._utils import __version__
from ..distributions import FAMILIES
from ..study import LABELS
from ._compare import compare
from ._daily import forecast, train
from ._input_flags import add_input_flags
from ._inputs import number_or_name
from ._product_flags import add_request_flags
from ._products import add_product_flags
from ._recipe import DEFAULT_WINDOW
from ._verify import add_verify


def _window(text: str) -> int | str | None:
    return int(text) if text.lstrip("-").isdigit() else None if text == "all" else text


def parser() -> argparse.ArgumentParser:
    # No abbreviations: a flag added later must not make a script's flag ambiguous.
    top = argparse.ArgumentParser(
        "skpostproc",
        description="Calibrate ensemble forecasts and restore their dependence.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(required=True, metavar="COMMAND")

    command = commands.add_parser(
        "compare", help="backtest methods and print their scores", allow_abbrev=False
    )
    command.set_defaults(run=compare)
    add = command.add_argument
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
    add_request_flags(command, "also verify")
    _add_shared(command)

    command = commands.add_parser(
        "train", help="learn from an archive and save the model", allow_abbrev=False
    )
    command.set_defaults(run=train)
    add = command.add_argument
    add(
        "files",
        nargs="+",
        metavar="FILE",
        help="the past runs, in files or folders; NAME=FILE for several weather models",
    )
    add("--model", required=True, metavar="FILE", help="the file to write")
    add(
        "--method",
        default="auto",
        metavar="LABEL",
        help=f"default: %(default)s; any of {', '.join(LABELS)}",
    )
    add(
        "--patience",
        type=float,
        default=7,
        metavar="DAYS",
        help="for late observations; default: 7",
    )
    _add_shared(command)

    command = commands.add_parser(
        "forecast", help="write scenarios and products for the newest runs", allow_abbrev=False
    )
    command.set_defaults(run=forecast)
    add = command.add_argument
    add("files", nargs="+", metavar="FILE", help="today's runs; without --model, the history too")
    add("--model", metavar="FILE", help="a model from `skpostproc train`, which is updated")
    add("--method", default="cobase-gca", metavar="LABEL", help="without --model: %(default)s")
    add("--out", required=True, help="a .csv, .tsv, .csv.gz, .parquet, .xlsx, .nc or .zarr file")
    add(
        "--runs",
        type=int,
        metavar="N",
        help="forecast the last N runs, observed or not; without --model, all from one earlier fit",
    )
    add("--as-of", metavar="TIME", help="update the forecast with the observations up to then")
    add_product_flags(command)
    _add_shared(command)
    add_verify(commands)
    return top


def _add_shared(command: argparse.ArgumentParser) -> None:
    add: Callable[..., argparse.Action] = command.add_argument_group("method").add_argument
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
        help=f"for all margins or for one variable: auto, {', '.join(FAMILIES)}",
    )
    add("--power", nargs="+", action="extend", metavar="[VARIABLE=]P", help="0.5 fits on roots")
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
    add_input_flags(command)
