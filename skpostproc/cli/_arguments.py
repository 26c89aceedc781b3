"""The command's arguments."""

import argparse

from .._base.version import __version__
from ._commands import compare


def _window(text: str) -> int | str | None:
    return int(text) if text.lstrip("-").isdigit() else None if text == "all" else text


def parser() -> argparse.ArgumentParser:
    top = argparse.ArgumentParser(
        "skpostproc", description="Calibrate ensemble forecasts and restore their dependence."
    )
    top.add_argument("--version", action="version", version=__version__)
    commands = top.add_subparsers(required=True, metavar="COMMAND")
    command = commands.add_parser("compare", help="backtest methods and print their scores")
    command.set_defaults(run=compare)
    command.add_argument("file", nargs="?", metavar="FILE")
    command.add_argument("--select", action="append", default=[], metavar="LEVEL=A,B")
    command.add_argument("--methods", nargs="+", metavar="LABEL")
    command.add_argument("--window", type=_window, default=30)
    command.add_argument("--lead-time", type=float, metavar="HOURS")
    command.add_argument("--out", metavar="DIR")
    return top
