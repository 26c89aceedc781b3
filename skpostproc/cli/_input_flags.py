"""The flags that say how files are read, for every subcommand that reads forecasts."""

from ._parser import CommandParser, number_or_name


def _one_or_several(text: str) -> str | list[str]:
    return text.split(",") if "," in text else text


def _accumulated(text: str) -> bool | str | dict[str, bool | str]:
    """Parse ``yes``, ``no``, a span such as ``24h``, or a list such as ``tp=24h,ssrd``."""
    if text in ("yes", "no") or text[:1].isdigit():
        return {"yes": True, "no": False}.get(text, text)
    pairs = (word.partition("=") for word in text.split(","))
    return {name: span or True for name, _, span in pairs}


def add_input_flags(command: CommandParser) -> None:
    add = command.section("input")
    add(
        "--select",
        action="append",
        default=[],
        metavar="LEVEL=A,B",
        help="keep only these labels, or the range LEVEL=FROM:TO",
    )
    add("--stations", metavar="FILE", help="a table of station, latitude, longitude, altitude")
    add("--observations", nargs="+", metavar="FILE", help="files or folders with the observations")
    add("--predictors", nargs="+", metavar="FILE", help="files or folders with further forecasts")
    add(
        "--lead-time",
        type=number_or_name,
        metavar="HOURS",
        help="the lead time, if the file has none; or its column",
    )
    for flag in "--issue-time", "--valid-time":
        add(flag, type=_one_or_several, metavar="NAME", help="its column; or DATE,CLOCK for two")
    for flag, what in {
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
    add("--na-values", nargs="+", metavar="VALUE", help="the values that mean missing")
    add("--quality", metavar="COLUMN=A,B", help="a column of flags, and its good values")
    add("--tolerance", metavar="SPAN", help="join the nearest observation within, as in 10min")
    add("--obs-period", metavar="SPAN", help="what each observed sum or mean covers, as in 6h")
    add(
        "--accumulated",
        nargs="?",
        const=True,
        type=_accumulated,
        metavar="NAME[=SPAN],...",
        help="running totals, if the files do not say so: the variables, and when they restart",
    )
    add("--interpolation", choices=["linear", "nearest"], help="from a grid to the stations")
    add("--orography", metavar="FILE", help="the height of the model's terrain")
    add("--lapse-rate", type=float, metavar="K_PER_M", help="with --orography; default: -0.0065")
    add("--land-mask", metavar="FILE", help="the share of land, to leave out points at sea")
    add(
        "--scheduler", metavar="ADDRESS", help="compute on this Dask cluster, as in tcp://host:8786"
    )
