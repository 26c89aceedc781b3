"""The flags that say what to read, which all subcommands share."""

import argparse
from collections.abc import Callable

from ._inputs import number_or_name


def add_input_flags(command: argparse.ArgumentParser) -> None:
    add: Callable[..., argparse.Action] = command.add_argument_group("input").add_argument
    add(
        "--select",
        action="append",
        default=[],
        metavar="LEVEL=A,B",
        help="keep these, or LEVEL=FROM:TO",
    )
    add("--stations", metavar="FILE", help="a table of station, latitude, longitude, altitude")
    add("--observations", nargs="+", metavar="FILE", help="files or folders with the observations")
    add("--predictors", nargs="+", metavar="FILE", help="files or folders with further forecasts")
    add(
        "--lead-time",
        type=number_or_name,
        metavar="HOURS",
        help="if the file has none; or a column",
    )
    for flag, what in {
        "--issue-time": "issue times",
        "--valid-time": "valid times",
        "--station": "stations",
        "--variable": "variables",
        "--obs": "observations",
        "--member": "member labels, if members are in rows",
        "--value": "forecasts, if members are in rows or in NetCDF",
        "--mean": "ensemble means, if there are no members",
        "--sd": "their standard deviations",
    }.items():
        add(flag, metavar="NAME", help=f"the column of {what}")
    add("--members", nargs="+", metavar="NAME", help="the columns of the members")
    add(
        "--quantile-columns",
        nargs="+",
        metavar="NAME",
        help="columns such as p10 p50 p90, if there are no members",
    )
    add("--target", metavar="NAME", help="the observed variable, if another is forecast")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y")
    add("--timezone", metavar="ZONE", help="of times that state none, such as Europe/Vienna")
    add("--obs-timezone", metavar="ZONE", help="the same for --observations, if theirs differs")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark")
    add("--encoding", help="such as cp1250")
    add("--sheet", help="the sheet of a workbook, or the table of a database")
    add("--na-values", nargs="+", type=number_or_name, metavar="VALUE", help="what means missing")
    add(
        "--scheduler", metavar="ADDRESS", help="compute on this Dask cluster, as in tcp://host:8786"
    )
