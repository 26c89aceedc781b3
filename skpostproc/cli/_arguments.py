"""The command's arguments."""

import argparse
from collections.abc import Callable

from .._utils import __version__
from ..distributions import FAMILIES
from ..study import CHANGES, LABELS
from ._compare import compare
from ._control import declare, rollback, status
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
    """What a command lists as ``required`` may come from ``--config``, and is checked later."""
    # No abbreviations: a flag added later must not make a script's flag ambiguous.
    top = argparse.ArgumentParser(
        "skpostproc",
        description="Calibrate ensemble forecasts and restore their dependence.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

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
    command.set_defaults(run=train, required=("files", "model"))
    add = command.add_argument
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
    command.set_defaults(run=forecast, required=("files",))
    add = command.add_argument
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
    _add_shared(command)
    add_verify(commands)
    _add_control(commands)
    for command in commands.choices.values():
        command.set_defaults(required=command.get_default("required") or ())
        add = command.add_argument_group("job").add_argument
        add("--config", metavar="FILE", help="a TOML file of flags, which typed ones override")
        add("--log", metavar="FILE", help="append warnings and errors to it, as JSON lines")
        add("--verbose", action="store_true", help="print every warning, and no summary")
    return top


def _add_control(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    def command(run: Callable[..., object], what: str, *required: str) -> Callable[..., object]:
        own = commands.add_parser(run.__name__, help=what, allow_abbrev=False)
        own.set_defaults(run=run, required=("model", *required))
        own.add_argument("model", nargs="?", metavar="MODEL", help="from `skpostproc train`")
        return own.add_argument

    add = command(status, "say how a model is doing; the exit status is 3 if it has alerts")
    add("--json", action="store_true", help="print JSON")
    add("--as-of", metavar="TIME", help="the present, or now; by default that of the newest run")

    add = command(rollback, "undo the mornings that `forecast --keep` has kept", "to")
    add("--to", metavar="TIME", help="undo the runs that were issued after it")

    add = command(declare, "tell a model of a change in its data", "change")
    add("--change", choices=CHANGES)
    add("--since", metavar="TIME", help="by default, after the newest run")
    for flag, dest in ("--at", "stations"), ("--of", "variables"):
        add(flag, dest=dest, nargs="+", default=(), metavar="NAME", help=f"only these {dest}")
    add("--units", help="the new units")
    add("--was", metavar="UNITS", help="the old units, if the training data stated none")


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
