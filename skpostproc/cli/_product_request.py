"""The flags for quantiles, thresholds and aggregates, parsed and matched to the data's labels."""

from collections.abc import Hashable
from dataclasses import replace
from math import isfinite
from typing import NamedTuple

import pandas as pd

from .._aggregates import EVENTS, Aggregate, margin_labels
from .._layout import Labels, Layout, Margins
from .._utils import check_count, listing
from ..products import scenarios_needed
from ._arguments import DEFAULT_LEVELS
from ._names import AGGREGATE_FLAGS
from ._parser import Arguments


class ProductRequest(NamedTuple):
    """The quantiles, thresholds and aggregates that the flags ask for.

    A threshold is a side (``below`` or ``above``), a label and a value. Its label is empty if it
    applies to all margins. ``where`` has the text of ``--where`` for each level.
    """

    levels: list[float]
    thresholds: list[tuple[str, str, float]]
    aggregates: list[Aggregate]
    where: dict[str, str]
    weights: dict[str, float] | None


def parse_request(arguments: Arguments) -> ProductRequest:
    """Parse the flags, and check them as far as that is possible without the data."""
    levels = [_number("--quantiles", word) for word in _words(arguments.quantiles)]
    if levels:
        # This call refuses levels that are not between 0 and 1.
        scenarios_needed(levels)
    thresholds = [
        (side, *_labelled(f"--{side}", word))
        for side in ("below", "above")
        for word in _words(getattr(arguments, side))
    ]
    texts = []  # `--sum-over wind=station` is short for `--aggregate "wind=sum over station"`.
    for how in AGGREGATE_FLAGS:
        for text in getattr(arguments, f"{how}_over") or []:
            variable, sign, over = text.rpartition("=")
            texts.append(f"{variable}{sign}{how} over {','.join(_words([over])) or ','}")
    aggregates = list(map(Aggregate.read, [*texts, *(arguments.aggregate or [])]))
    days = {"timezone": arguments.day_timezone, "day_start": arguments.day_start}
    if days := {name: value for name, value in days.items() if value}:
        if not any("day" in aggregate.levels for aggregate in aggregates):
            raise ValueError("--day-timezone and --day-start need an aggregate over day.")
        aggregates = [
            replace(aggregate, **days) if "day" in aggregate.levels else aggregate
            for aggregate in aggregates
        ]
    where = {}
    for text in arguments.where or []:
        level, _, labels = (part.strip() for part in text.partition("="))
        if not labels or level in where:
            raise ValueError(f"Cannot use --where {text!r}: write LEVEL=A,B, once for each level.")
        where[level] = labels
    weights = dict(_labelled("--weights", word) for word in _words([arguments.weights or ""]))
    return ProductRequest(levels, thresholds, aggregates, where, weights or None)


def forecast_request(arguments: Arguments) -> ProductRequest:
    """The request of ``forecast``, with the default levels if it names no level or threshold.

    Flags that would have no effect, or no file to go to, are refused.
    """
    levels, thresholds, aggregates, where, weights = request = parse_request(arguments)
    if arguments.product_scenarios is not None:
        check_count("--product-scenarios", arguments.product_scenarios, 1)
    if (aggregates or (levels and not arguments.map)) and not arguments.products:
        raise ValueError("Quantiles and aggregates need a file to go to: add --products FILE.")
    if thresholds and not (arguments.products or arguments.page or arguments.map):
        raise ValueError("Thresholds need a file to go to: add --products FILE or --page FILE.")
    if not thresholds and any(aggregate.of in EVENTS for aggregate in aggregates):
        raise ValueError("--any-over and --all-over need an event: add --below or --above.")
    if not aggregates and (where or weights or arguments.complete or arguments.product_scenarios):
        raise ValueError(
            "--where, --complete and --product-scenarios apply to aggregates, as --weights does: "
            "add one, such as --sum-over station. To keep only some margins throughout, use "
            "--select."
        )
    return request if levels or thresholds else request._replace(levels=DEFAULT_LEVELS)


def only_name(layout: Layout) -> str:
    """The name of the variable if there is exactly one, and else an empty string."""
    names = set(margin_labels(layout).get("variable", ()))
    return names.pop() if len(names) == 1 else ""


def aggregates_for(
    request: ProductRequest, margins: Margins, variable_name: str
) -> list[Aggregate]:
    """The aggregates, with ``--where`` and ``--weights`` in the data's own labels."""
    stations = margins.level("station")
    known = {} if stations is None else {str(label): label for label in stations}
    weights = request.weights and {known.get(k, k): v for k, v in request.weights.items()}
    found, chosen = [], _where_labels(request, margins)
    for aggregate in request.aggregates:
        where = {**chosen, **(aggregate.where or {})}
        # A single variable need not be a level of the margins' labels.
        if where.get("variable") == [variable_name]:
            del where["variable"]
        weighted = "station" in aggregate.levels and aggregate.of not in EVENTS
        found.append(replace(aggregate, where=where, weights=weights if weighted else None))
    if weights and not any(aggregate.weights for aggregate in found):
        raise ValueError("--weights needs an aggregate over station, such as --sum-over station.")
    return found


def events(request: ProductRequest, margins: Margins, variable_name: str) -> dict[str, list]:
    """The thresholds ``below`` and ``above``, each a number or a dict from a label to one.

    ``variable_name`` is the result of :func:`only_name`.
    """
    levels = [] if margins.labels is None else margins.labels.levels
    known = {str(v): v for level in levels if level.name != "lead_time" for v in level}
    found: dict[str, list] = {"below": [], "above": []}
    for side, label, value in request.thresholds:
        if label in known:
            found[side].append({known[label]: value})
        elif label in ("", variable_name):
            found[side].append(value)
        else:
            choices = listing(filter(None, [variable_name, *known]), 20)
            raise ValueError(f"--{side} names {label!r}, but the labels are {choices}.")
    return found


def applicable(thresholds: dict[str, list], margins: Margins) -> dict[str, list]:
    """The thresholds without those whose label none of the margins has."""
    labels = set() if margins.labels is None else set().union(*margins.labels)
    return {
        side: [value for value in values if not isinstance(value, dict) or value.keys() <= labels]
        for side, values in thresholds.items()
    }


def _where_labels(request: ProductRequest, margins: Margins) -> dict[str, Labels]:
    """The values of ``--where``, converted from text to the data's own labels."""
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
    """Refuse a range of lead times that selects nothing."""
    if (leads := margins.level("lead_time")) is None:
        return
    if pd.Series(leads, leads).sort_index().loc[span].empty:
        hours = listing((f"{lead:g}" for lead in sorted(set(leads))), 20)
        raise ValueError(f"--where lead_time={text} holds none of the lead times: {hours}.")


def _words(texts: list[str] | None) -> list[str]:
    """The values of a flag, which may be separated by spaces or by commas."""
    return [word.strip() for text in texts or [] for word in text.split(",") if word.strip()]


def _labelled(flag: str, word: str) -> tuple[str, float]:
    """Split ``LABEL=NUMBER``. A bare number gets an empty label."""
    label, _, number = word.rpartition("=")
    return label, _number(flag, number)


def _number(flag: str, text: str) -> float:
    try:
        if isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ValueError(f"{flag} takes numbers, such as 0.5, but got {text!r}.")
