"""The products and the page of the ``forecast`` command."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .. import io
from .._aggregates import EVENTS
from .._layout import Layout, Margins, describe, match_margins, select, unpack
from .._utils import Data, atomic, note, summary
from ..products import probabilities, quantiles, scenarios_needed
from ..reports import render_meteograms
from ..study import NewestForecast
from ._parser import Arguments
from ._product_request import (
    ProductRequest,
    aggregates_for,
    applicable,
    events,
    forecast_request,
    only_name,
)

#: The probability of an event is not known in advance, so enough scenarios are drawn to resolve one
#: as small as this.
_RAREST_EVENT = 0.02
#: At least enough scenarios are drawn for this quantile level. With fewer, even a median is noisy.
_WIDEST_TAIL = 0.05
#: More scenarios than this are drawn only on request, because the optimized template would take
#: minutes.
_MOST_DRAWN = 1000


def checked_product_paths(arguments: Arguments) -> list[Path]:
    """The files that :func:`make_products` will write. Bad flags are refused before any work."""
    forecast_request(arguments)
    if arguments.products:
        io.check_products_name(arguments.products)
    if arguments.page and not arguments.page.lower().endswith((".html", ".htm")):
        raise ValueError(f"The page is HTML, but is called {arguments.page!r}: end it in .html.")
    paths = [Path(name) for name in (arguments.products, arguments.page) if name]
    for path in paths:
        if path.is_dir() and io.array_format(path) != "Zarr":
            raise ValueError(f"{path} is a folder: name a file to write.")
        if not path.resolve().parent.is_dir():
            raise FileNotFoundError(f"The folder {path.parent} does not exist: create it first.")
    return paths


def make_products(
    arguments: Arguments,
    newest: NewestForecast,
    known: Margins | None,
    alerts: Sequence[Mapping[str, Any]],
) -> Callable[[], None]:
    """Make the table and the page that are asked for, and return the function that writes them.

    ``known`` are the margins of a saved model. The flags may name one that today's runs lack, and
    the aggregates count it as missing.
    """
    margins, observed = newest.margins(), newest.observed()
    request, layout = forecast_request(arguments), margins.ensemble.layout
    name, expected = only_name(layout), _with_absent(layout.margins, known)
    thresholds = events(request, expected, name)
    today = applicable(thresholds, layout.margins)
    with summary():
        tables = _tables(margins, request.levels, today) if arguments.products else []
        if request.aggregates:
            scenarios = _padded(expected, _draw(arguments, request, newest.draw), layout, name)
            tables += _aggregates(request, scenarios, thresholds, arguments.complete)
        page = arguments.page and render_meteograms(margins, observed, today, alerts=alerts)
    if arguments.products and not tables:
        raise ValueError("No margin of the newest runs has a label that --below or --above names.")

    def write() -> None:
        if tables:
            tables[0].attrs[io.METHOD] = newest.method
            io.write_products(arguments.products, *tables, dtype=arguments.dtype)
            print(f"Wrote the products to {arguments.products}.")
        if page:
            with atomic(arguments.page) as temporary:
                temporary.write_text(page, encoding="utf-8")
            print(f"Wrote the meteograms to {arguments.page}.")

    return write


def _tables(
    forecast: Data, levels: list[float], thresholds: dict[str, Any], **options: Any
) -> list[pd.DataFrame]:
    """A table of quantiles and one of probabilities, as far as either is asked for."""
    tables = []
    if levels and options.get("of") not in EVENTS:
        tables.append(quantiles(forecast, levels, **options))
    if any(thresholds.values()):
        tables.append(probabilities(forecast, **thresholds, **options))
    return tables


def _aggregates(
    request: ProductRequest, scenarios: Data, thresholds: dict[str, Any], complete: bool
) -> list[pd.DataFrame]:
    layout, tables = describe(scenarios), []
    for aggregate in aggregates_for(request, layout.margins, only_name(layout)):
        chosen = applicable(thresholds, select(layout, aggregate.where or {})[2].margins)
        names = ("of", "over", "where", "weights", "timezone", "day_start")
        options = {name: getattr(aggregate, name) for name in names}
        options["missing"] = "complete" if complete else "available"
        if not (found := _tables(scenarios, request.levels, chosen, **options)):
            raise ValueError(
                f"--where leaves no margin with a threshold for --{aggregate.of}-over."
            )
        tables += found
    return tables


def _with_absent(margins: Margins, known: Margins | None) -> Margins:
    """Today's margins, followed by the ``known`` ones that are absent today."""
    if known is None:
        return margins
    absent = margins.locate(known, "the model", "X") < 0
    return margins.joined(known[absent]) if absent.any() else margins


def _padded(expected: Margins, scenarios: Data, layout: Layout, variable: str) -> Data:
    """The scenarios over all ``expected`` margins, with NaN for those that have none.

    The ``expected`` margins begin with those of the ``layout``.
    """
    members = match_margins(unpack(scenarios), layout.margins).members
    if expected is layout.margins:
        return layout.wrap(members)
    n, d, m = members.shape
    members = np.concatenate([members, np.full((n, len(expected) - d, m), np.nan)], axis=1)
    labels = expected.index().to_frame(index=False)
    # The variable's name was that of a DataArray, and a data frame needs it as a label.
    if variable and "variable" not in labels:
        labels["variable"] = variable
    columns = pd.MultiIndex.from_frame(labels.merge(pd.Series(range(m), name="member"), "cross"))
    frame = pd.DataFrame(members.reshape(n, -1), layout.case_index(), columns)
    frame.attrs = replace(layout, margins=expected).attrs()
    return frame


def _draw(
    arguments: Arguments, request: ProductRequest, draw: Callable[[int | None], Data]
) -> Data:
    """Draw enough scenarios for the most extreme quantile or event of the aggregates."""
    if arguments.product_scenarios:
        return draw(arguments.product_scenarios)
    tails = [*request.levels, _RAREST_EVENT if request.thresholds else _WIDEST_TAIL]
    try:
        return draw(min(scenarios_needed(tails), _MOST_DRAWN))
    except ValueError as error:  # A dependence step may be limited by the size of its template.
        note("ordinary-scenarios-used", names=[str(error).rstrip(".")])
        return draw(None)
