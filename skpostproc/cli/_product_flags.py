"""The flags that ask for products, and what they mean."""

import argparse
from collections.abc import Hashable
from dataclasses import replace
from math import isfinite
from typing import NamedTuple

import pandas as pd

from .._aggregates import EVENTS, STATISTICS, Aggregate, margin_labels
from .._layout import Labels, Layout, Margins
from .._utils import check_count, listing
from ..products import scenarios_needed

#: The aggregates that have a flag of their own.
_OVER = (*STATISTICS, "ramp", *EVENTS)
#: The median, and the central 50% and 90% intervals.
_DEFAULT_LEVELS = [0.05, 0.25, 0.5, 0.75, 0.95]


def add_request_flags(command: argparse.ArgumentParser, verb: str) -> "argparse._ArgumentGroup":
    """The flags for quantiles, thresholds and aggregates, which ``verb`` says the use of."""
    group = command.add_argument_group(
        "products", "LEVELS is station, lead_time or day, or several: station,day"
    )
    add = group.add_argument
    add("--quantiles", nargs="+", action="extend", metavar="LEVEL", help=f"{verb} these quantiles")
    for side in ("below", "above"):
        what = f"{verb} the chance of a value {side} each of these"
        add(f"--{side}", nargs="+", action="extend", metavar="[VARIABLE=]X", help=what)
    for how in _OVER:
        what = f"the same for each scenario's {how}"
        if how in EVENTS:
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
    return group


def add_product_flags(command: argparse.ArgumentParser) -> None:
    add = add_request_flags(command, "give").add_argument
    add(
        "--products",
        metavar="FILE",
        help="write quantiles and probabilities: a table, .nc or .zarr; by default the quantiles "
        + " ".join(map(str, _DEFAULT_LEVELS)),
    )
    add("--map", metavar="FILE", help="with a model of stations: products at every grid point")
    add("--page", metavar="FILE", help="write an HTML page with a meteogram for each station")
    add("--complete", action="store_true", help="leave an aggregate empty if it lacks a margin")
    add("--product-scenarios", type=int, metavar="N", help="by default enough for the tail")
    command.add_argument(
        "--dtype", choices=["float32", "float64"], help="the precision of scenarios and products"
    )


class Request(NamedTuple):
    """The flags, parsed. A threshold's label is empty if it is for all margins."""

    levels: list[float]
    thresholds: list[tuple[str, str, float]]
    aggregates: list[Aggregate]
    where: dict[str, str]
    weights: dict[str, float] | None


def parse_request(arguments: argparse.Namespace) -> Request:
    """The flags of :func:`add_request_flags`, checked as far as they can be without the data."""
    levels = [_number("--quantiles", word) for word in _words(arguments.quantiles)]
    if levels:
        scenarios_needed(levels)  # It refuses what is no level.
    thresholds = [
        (side, *_labelled(f"--{side}", word))
        for side in ("below", "above")
        for word in _words(getattr(arguments, side))
    ]
    texts = [
        f"{variable}{sign}{how} over {','.join(_words([over])) or ','}"
        for how in _OVER
        for variable, sign, over in (
            t.rpartition("=") for t in getattr(arguments, f"{how}_over") or []
        )
    ]
    aggregates = list(map(Aggregate.read, [*texts, *(arguments.aggregate or [])]))
    days = {"timezone": arguments.day_timezone, "day_start": arguments.day_start}
    if days := {name: value for name, value in days.items() if value}:
        if not any("day" in own.levels for own in aggregates):
            raise ValueError("--day-timezone and --day-start need an aggregate over day.")
        aggregates = [replace(own, **days) if "day" in own.levels else own for own in aggregates]
    where = {}
    for text in arguments.where or []:
        level, _, labels = (part.strip() for part in text.partition("="))
        if not labels or level in where:
            raise ValueError(f"Cannot use --where {text!r}: write LEVEL=A,B, once for each level.")
        where[level] = labels
    weights = dict(_labelled("--weights", word) for word in _words([arguments.weights or ""]))
    return Request(levels, thresholds, aggregates, where, weights or None)


def parse(arguments: argparse.Namespace) -> Request:
    """What ``forecast`` is asked for."""
    levels, thresholds, aggregates, where, weights = request = parse_request(arguments)
    if arguments.product_scenarios is not None:
        check_count("--product-scenarios", arguments.product_scenarios, 1)
    if (aggregates or (levels and not arguments.map)) and not arguments.products:
        raise ValueError("Quantiles and aggregates need a file to go to: add --products FILE.")
    if thresholds and not (arguments.products or arguments.page or arguments.map):
        raise ValueError("Thresholds need a file to go to: add --products FILE or --page FILE.")
    if not thresholds and any(own.of in EVENTS for own in aggregates):
        raise ValueError("--any-over and --all-over need an event: add --below or --above.")
    if not aggregates and (where or weights or arguments.complete or arguments.product_scenarios):
        raise ValueError(
            "--where, --complete and --product-scenarios apply to aggregates, as --weights does: "
            "add one, such as --sum-over station. To keep only some margins throughout, use "
            "--select."
        )
    return request if levels or thresholds else request._replace(levels=_DEFAULT_LEVELS)


def only_name(layout: Layout) -> str:
    """The name of the variable, if there is only one."""
    names = set(margin_labels(layout).get("variable", ()))
    return names.pop() if len(names) == 1 else ""


def aggregates_for(request: Request, margins: Margins, own_name: str) -> list[Aggregate]:
    """The aggregates, with ``--where`` and ``--weights`` in the data's own labels."""
    stations = margins.level("station")
    known = {} if stations is None else {str(label): label for label in stations}
    weights = request.weights and {known.get(k, k): v for k, v in request.weights.items()}
    found, chosen = [], selection(request, margins)
    for own in request.aggregates:
        where = {**chosen, **(own.where or {})}
        if where.get("variable") == [own_name]:  # It need not be a level of the labels.
            del where["variable"]
        weighted = "station" in own.levels and own.of not in EVENTS
        found.append(replace(own, where=where, weights=weights if weighted else None))
    if weights and not any(own.weights for own in found):
        raise ValueError("--weights needs an aggregate over station, such as --sum-over station.")
    return found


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


def _labelled(flag: str, word: str) -> tuple[str, float]:
    label, _, number = word.rpartition("=")
    return label, _number(flag, number)


def _number(flag: str, text: str) -> float:
    try:
        if isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ValueError(f"{flag} takes numbers, such as 0.5, but got {text!r}.")
