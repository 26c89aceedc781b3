"""The flags that ask for products, and what they mean."""

import argparse
from collections.abc import Hashable
from math import isfinite
from typing import NamedTuple

import pandas as pd

from .._layout import Labels, Margins
from .._utils import check_count, listing
from ..products import EVENTS, STATISTICS, check_over, scenarios_needed

#: The median, and the central 50% and 90% intervals.
_DEFAULT_LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


def add_product_flags(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group(
        "products", "LEVELS is station, lead_time or day (each UTC day), or several: station,day"
    ).add_argument
    add(
        "--products",
        metavar="FILE",
        help="write quantiles and probabilities: a table, .nc or .zarr",
    )
    add("--page", metavar="FILE", help="write an HTML page with a meteogram for each station")
    add(
        "--quantiles",
        nargs="+",
        action="extend",
        metavar="LEVEL",
        help=f"without thresholds, by default {' '.join(map(str, _DEFAULT_LEVELS))}",
    )
    for side in ("below", "above"):
        what = f"the chance of a value {side} each of these"
        add(f"--{side}", nargs="+", action="extend", metavar="[VARIABLE=]X", help=what)
    for how in STATISTICS:
        what = f"also give those products for each scenario's {how}"
        add(f"--{how}-over", action="append", metavar="LEVELS", help=what)
    for how in EVENTS:
        what = f"the chance that {how} of the values pass a threshold"
        add(f"--{how}-over", action="append", metavar="LEVELS", help=what)
    add("--where", action="append", metavar="LEVEL=A,B", help="aggregate these; or lead_time=25:48")
    add("--complete", action="store_true", help="leave an aggregate empty if it lacks a margin")
    add("--product-scenarios", type=int, metavar="N", help="by default enough for the tail")
    command.add_argument(
        "--dtype", choices=["float32", "float64"], help="the precision of scenarios and products"
    )


class Request(NamedTuple):
    """The flags, parsed. A threshold's label is empty if it is for all margins."""

    levels: list[float]
    thresholds: list[tuple[str, str, float]]
    aggregates: list[tuple[str, list[str]]]
    where: dict[str, str]


def parse(arguments: argparse.Namespace) -> Request:
    """What is asked for, checked as far as it can be without the data."""
    levels = [_number("--quantiles", word) for word in _words(arguments.quantiles)]
    thresholds = [
        (side, word.rpartition("=")[0], _number(f"--{side}", word.rpartition("=")[2]))
        for side in ("below", "above")
        for word in _words(getattr(arguments, side))
    ]
    aggregates = [
        (how, check_over(_words([text])))
        for how in STATISTICS + EVENTS
        for text in getattr(arguments, f"{how}_over") or []
    ]
    where = {}
    for text in arguments.where or []:
        level, _, labels = (part.strip() for part in text.partition("="))
        if not labels or level in where:
            raise ValueError(f"Cannot use --where {text!r}: write LEVEL=A,B, once for each level.")
        where[level] = labels

    if levels:
        scenarios_needed(levels)  # which refuses what is no level
    if arguments.product_scenarios is not None:
        check_count("--product-scenarios", arguments.product_scenarios, 1)
    if (levels or aggregates) and not arguments.products:
        raise ValueError("Quantiles and aggregates need a file to go to: add --products FILE.")
    if thresholds and not (arguments.products or arguments.page):
        raise ValueError("Thresholds need a file to go to: add --products FILE or --page FILE.")
    if not thresholds and any(how in EVENTS for how, _ in aggregates):
        raise ValueError("--any-over and --all-over need an event: add --below or --above.")
    if not aggregates and (where or arguments.complete or arguments.product_scenarios):
        raise ValueError(
            "--where, --complete and --product-scenarios apply to aggregates: add one, such as "
            "--sum-over station. To keep only some margins throughout, use --select."
        )
    if not levels and not thresholds:
        levels = _DEFAULT_LEVELS
    return Request(levels, thresholds, aggregates, where)


def events(request: Request, margins: Margins, own_name: str) -> dict[str, list]:
    """The thresholds ``below`` and ``above``. ``own_name`` is that of an only variable."""
    levels = [] if margins.labels is None else margins.labels.levels
    known = {str(v): v for level in levels if level.name != "lead_time" for v in level}
    found: dict[str, list] = {"below": [], "above": []}
    for side, label, value in request.thresholds:
        if label in known:
            found[side].append({known[label]: value})
        elif label in ("", own_name):
            found[side].append(value)
        else:
            choices = listing(filter(None, [own_name, *known]), 20)
            raise ValueError(f"--{side} names {label!r}, but the labels are {choices}.")
    return found


def applicable(thresholds: dict[str, list], margins: Margins) -> dict[str, list]:
    """The thresholds, less those for labels that none of these margins has."""
    labels = set() if margins.labels is None else set().union(*margins.labels)
    return {
        side: [value for value in values if not isinstance(value, dict) or value.keys() <= labels]
        for side, values in thresholds.items()
    }


def selection(request: Request, margins: Margins) -> dict[str, Labels]:
    """``--where`` in the data's own labels."""
    chosen: dict[str, Labels] = {}
    for level, text in request.where.items():
        if level == "lead_time" and ":" in text:
            ends = (_number("--where", end) if end else None for end in text.split(":", 1))
            chosen[level] = span = slice(*ends)
            _check_span(text, span, margins)
        elif level == "lead_time":
            chosen[level] = [_number("--where", word) for word in _words([text])]
        else:
            labels = margins.level(level)
            known: dict[str, Hashable] = {} if labels is None else {str(v): v for v in labels}
            words = [text] if text in known else _words([text])
            chosen[level] = [known.get(word, word) for word in words]
    return chosen


def _check_span(text: str, span: slice, margins: Margins) -> None:
    if (leads := margins.level("lead_time")) is None:
        return
    if pd.Series(leads, leads).sort_index().loc[span].empty:
        hours = listing((f"{lead:g}" for lead in sorted(set(leads))), 20)
        raise ValueError(f"--where lead_time={text} holds none of the lead times: {hours}.")


def _words(texts: list[str] | None) -> list[str]:
    return [word.strip() for text in texts or [] for word in text.split(",") if word.strip()]


def _number(flag: str, text: str) -> float:
    try:
        if isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ValueError(f"{flag} takes numbers, such as 0.5, but got {text!r}.")
