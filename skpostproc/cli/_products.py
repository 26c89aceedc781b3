"""The products and the page of the ``forecast`` command."""

from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

from .. import io
from .._layout import match_margins, unpack
from .._utils import Data, atomic, note, summary
from ..forecast import MarginalForecast
from ..products import EVENTS, margin_labels, probabilities, quantiles, scenarios_needed
from ..reports import render_meteograms
from ._product_flags import Request, add_product_flags, events, parse, selection

__all__ = ["add_product_flags", "product_paths", "write_products"]

#: An event's chance is not known in advance, so draw enough to resolve this one.
_RAREST_EVENT = 0.02
#: Even a median is noisy with fewer scenarios than this tail needs.
_WIDEST_TAIL = 0.05
#: Beyond this the optimized template takes minutes, so more are drawn only on request.
_MOST_DRAWN = 1000


def product_paths(arguments: Namespace) -> list[Path]:
    """The files that :func:`write_products` will write. Bad flags are refused before any work."""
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
        if path.is_dir():
            raise ValueError(f"{path} is a folder: name a file to write.")
        if not path.resolve().parent.is_dir():
            raise FileNotFoundError(f"The folder {path.parent} does not exist: create it first.")
    return paths


def write_products(
    arguments: Namespace,
    margins: MarginalForecast,
    draw: Callable[[int | None], Data],
    observed: pd.DataFrame | None,
) -> None:
    """Write the table and the page, if asked. ``draw`` gives so many scenarios of the same runs."""
    if not product_paths(arguments):
        return
    request, layout = parse(arguments), margins.ensemble.layout
    names = set(margin_labels(layout).get("variable", ()))
    thresholds = events(request, layout.margins, names.pop() if len(names) == 1 else "")
    with summary():
        # Both are made before either is written, so that an error leaves no half of the pair.
        tables = _tables(arguments, request, thresholds, margins, draw)
        page = arguments.page and render_meteograms(margins, observed, thresholds)
    if tables:
        io.write_products(arguments.products, *tables)
        print(f"Wrote the products to {arguments.products}.")
    if page:
        with atomic(arguments.page) as temporary:
            temporary.write_text(page, encoding="utf-8")
        print(f"Wrote the meteograms to {arguments.page}.")


def _tables(
    arguments: Namespace,
    request: Request,
    thresholds: dict[str, Any],
    margins: MarginalForecast,
    draw: Callable[[int | None], Data],
) -> list[pd.DataFrame]:
    def products(forecast: Data, **options: Any) -> list[pd.DataFrame]:
        tables = []
        if request.levels and options.get("of") not in EVENTS:
            tables.append(quantiles(forecast, request.levels, **options))
        if request.thresholds:
            tables.append(probabilities(forecast, **thresholds, **options))
        return tables

    tables = products(margins) if arguments.products else []
    if request.aggregates:
        layout = margins.ensemble.layout
        where = selection(request, layout.margins)
        missing = "complete" if arguments.complete else "available"
        # Margins that were dropped for lack of scenarios must count as missing.
        drawn = match_margins(unpack(_draw(arguments, request, draw)), layout.margins)
        scenarios = layout.wrap(drawn.members)
        for of, over in request.aggregates:
            tables += products(scenarios, of=of, over=over, where=where, missing=missing)
    return tables


def _draw(arguments: Namespace, request: Request, draw: Callable[[int | None], Data]) -> Data:
    if arguments.product_scenarios:
        return draw(arguments.product_scenarios)
    tails = [*request.levels, _RAREST_EVENT if request.thresholds else _WIDEST_TAIL]
    try:
        return draw(min(scenarios_needed(tails), _MOST_DRAWN))
    except ValueError as error:  # a dependence step may be tied to the size of its template
        note("ordinary-scenarios-used", names=[str(error).rstrip(".")])
        return draw(None)
