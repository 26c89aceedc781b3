"""The products and the page of the ``forecast`` command."""

from argparse import Namespace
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
from ..forecast import MarginalForecast
from ..products import probabilities, quantiles, scenarios_needed
from ..reports import render_meteograms
from ._product_flags import (
    Request,
    add_product_flags,
    aggregates_for,
    applicable,
    events,
    only_name,
    parse,
)

__all__ = ["add_product_flags", "make_products", "product_paths"]

#: An event's chance is not known in advance, so draw enough to resolve this one.
_RAREST_EVENT = 0.02
#: Even a median is noisy with fewer scenarios than this tail needs.
_WIDEST_TAIL = 0.05
#: Beyond this the optimized template takes minutes, so more are drawn only on request.
_MOST_DRAWN = 1000


def product_paths(arguments: Namespace) -> list[Path]:
    """The files that :func:`make_products` is to write. Bad flags are refused before any work."""
    parse(arguments)
    if arguments.products:
        io.check_products_name(arguments.products)
    if arguments.page and not arguments.page.lower().endswith((".html", ".htm")):
        raise ValueError(f"The page is HTML, but is called {arguments.page!r}: end it in .html.")
    paths = [Path(name) for name in (arguments.products, arguments.page) if name]
    others = [getattr(arguments, flag, None) for flag in ("out", "model")]
    for path in paths:
        if path.resolve() in [Path(other).resolve() for other in others if other]:
            raise ValueError(f"{path} is named twice: give each output a file of its own.")
        if path.is_dir() and io.array_format(path) != "Zarr":
            raise ValueError(f"{path} is a folder: name a file to write.")
        if not path.resolve().parent.is_dir():
            raise FileNotFoundError(f"The folder {path.parent} does not exist: create it first.")
    return paths


def make_products(
    arguments: Namespace,
    margins: MarginalForecast,
    draw: Callable[[int | None], Data],
    observed: pd.DataFrame | None,
    known: Margins | None = None,
    method: str = "",
    alerts: Sequence[Mapping[str, Any]] = (),
) -> Callable[[], None]:
    """Make the table and the page, if asked, and return the function that writes them.

    ``draw`` gives so many scenarios of the same runs. Those of the ``known`` margins that the runs
    lack are missing from the aggregates, and may be named by the flags.
    """
    if not product_paths(arguments):
        return lambda: None
    request, layout = parse(arguments), margins.ensemble.layout
    name, expected = only_name(layout), _with_absent(layout.margins, known)
    thresholds = events(request, expected, name)
    today = applicable(thresholds, layout.margins)
    with summary():
        tables = _tables(margins, request.levels, today) if arguments.products else []
        if request.aggregates:
            scenarios = _over(expected, _draw(arguments, request, draw), layout, name)
            tables += _aggregates(request, scenarios, thresholds, arguments.complete)
        page = arguments.page and render_meteograms(margins, observed, today, alerts=alerts)
    if arguments.products and not tables:
        raise ValueError("No margin of the newest runs has a label that --below or --above names.")

    def write() -> None:
        if tables:
            tables[0].attrs[io.METHOD] = method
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
    tables = []
    if levels and options.get("of") not in EVENTS:
        tables.append(quantiles(forecast, levels, **options))
    if any(thresholds.values()):
        tables.append(probabilities(forecast, **thresholds, **options))
    return tables


def _aggregates(
    request: Request, scenarios: Data, thresholds: dict[str, Any], complete: bool
) -> list[pd.DataFrame]:
    layout, tables = describe(scenarios), []
    for own in aggregates_for(request, layout.margins, only_name(layout)):
        chosen = applicable(thresholds, select(layout, own.where or {})[2].margins)
        names = ("of", "over", "where", "weights", "timezone", "day_start")
        options = {name: getattr(own, name) for name in names}
        options["missing"] = "complete" if complete else "available"
        if not (found := _tables(scenarios, request.levels, chosen, **options)):
            raise ValueError(f"--where leaves no margin with a threshold for --{own.of}-over.")
        tables += found
    return tables


def _with_absent(margins: Margins, known: Margins | None) -> Margins:
    if known is None:
        return margins
    absent = margins.locate(known, "the model", "X") < 0
    return margins.joined(known[absent]) if absent.any() else margins


def _over(expected: Margins, scenarios: Data, layout: Layout, variable: str) -> Data:
    """The scenarios with NaN for each margin that was absent, or dropped for lack of them."""
    members = match_margins(unpack(scenarios), layout.margins).members
    if expected is layout.margins:
        return layout.wrap(members)
    n, d, m = members.shape
    members = np.concatenate([members, np.full((n, len(expected) - d, m), np.nan)], axis=1)
    labels = expected.index().to_frame(index=False)
    if variable and "variable" not in labels:  # the name of a DataArray
        labels["variable"] = variable
    columns = pd.MultiIndex.from_frame(labels.merge(pd.Series(range(m), name="member"), "cross"))
    frame = pd.DataFrame(members.reshape(n, -1), layout.case_index(), columns)
    frame.attrs = replace(layout, margins=expected).attrs()
    return frame


def _draw(arguments: Namespace, request: Request, draw: Callable[[int | None], Data]) -> Data:
    if arguments.product_scenarios:
        return draw(arguments.product_scenarios)
    tails = [*request.levels, _RAREST_EVENT if request.thresholds else _WIDEST_TAIL]
    try:
        return draw(min(scenarios_needed(tails), _MOST_DRAWN))
    except ValueError as error:  # a dependence step may be tied to the size of its template
        note("ordinary-scenarios-used", names=[str(error).rstrip(".")])
        return draw(None)
