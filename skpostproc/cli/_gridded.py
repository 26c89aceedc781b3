"""The products of a field, which are arrays and never tables."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from .. import io
from .._layout import Margins, describe, is_chunked
from .._utils import Array, Data, check_memory
from ..forecast import MarginalForecast
from ._inputs import example_selection
from ._parser import Arguments
from ._product_request import applicable, events, forecast_request

if TYPE_CHECKING:
    from xarray import DataArray


def refuse_tables(arguments: Arguments, X: Data) -> None:
    """Refuse, before any work, the outputs that would need all of a lazy ensemble at once."""
    if not is_chunked(X):
        return
    d = len(margins := describe(X).margins)
    select = f"keep some places with --select, as in --select {example_selection(margins)}"
    if not io.array_format(arguments.out):
        size = d * (arguments.n_members or X.sizes["member"]) * (arguments.runs or 1)
        check_memory(size, "A table of the scenarios", f"End --out in .nc or .zarr, or {select}.")
    many = f"The forecasts have {d:,} margins, which is too many for"
    if arguments.page:
        raise ValueError(f"{many} a page of meteograms: leave out --page, or {select}.")
    if arguments.products and not io.array_format(arguments.products):
        raise ValueError(f"{many} a table: end --products in .nc or .zarr, or {select}.")
    if aggregates := forecast_request(arguments).aggregates:
        raise ValueError(
            f"{many} --{aggregates[0].of}-over: {select}, or aggregate the scenarios of --out."
        )


def gridded_products(
    arguments: Arguments, forecast: MarginalForecast, path: str, method: str
) -> Callable[[], None]:
    """Check what is asked for, and return the function that computes and writes it."""
    request, margins, raw = (
        forecast_request(arguments),
        forecast.ensemble.layout.margins,
        forecast.raw,
    )
    thresholds = applicable(events(request, margins, str(raw.name or "")), margins)
    products = []
    if request.levels:
        quantiles = forecast.ppf(list(dict.fromkeys(request.levels)))
        products += [(name, "quantile", part) for name, part in _variables(quantiles, raw)]
    for side, values in thresholds.items():
        products += [(name, side, part) for name, part in _chances(forecast, side, values)]
    if not products:
        raise ValueError("No margin of the newest runs has a label that --below or --above names.")

    def write() -> None:
        io.write_gridded(path, products, arguments.dtype, method)
        print(f"Wrote the products to {path}.")

    return write


def _chances(
    forecast: MarginalForecast, side: str, thresholds: list
) -> "Iterator[tuple[str, DataArray]]":
    """For each variable, the probabilities of its thresholds along a dimension ``threshold``."""
    if not thresholds:
        return
    import xarray

    margins, raw = forecast.ensemble.layout.margins, forecast.raw
    found: dict[str, dict[float, DataArray]] = {}
    for threshold in thresholds:
        limits = margins.numbers(side, threshold, np.nan)
        for name, part in _variables(forecast.probability(**{side: threshold}), raw):
            if not np.isnan(value := np.fmax.reduce(limits[_margins_of(name, margins)])):
                # The same value may be given for several labels, each of which fills its own
                # margins.
                chances = found.setdefault(name, {})
                chances[value] = chances[value].fillna(part) if value in chances else part
    for name, chances in found.items():
        parts = [
            chances[value].expand_dims(threshold=[value], axis=-1) for value in sorted(chances)
        ]
        yield name, xarray.concat(parts, "threshold", coords="minimal", compat="override")


def _margins_of(variable: str, margins: Margins) -> Array | slice:
    """An index of the margins that belong to a variable."""
    labels = margins.level("variable")
    return slice(None) if labels is None else labels.astype(str) == variable


def _variables(array: "DataArray", raw: "DataArray") -> "Iterator[tuple[str, DataArray]]":
    """Split an array by variable, and give each part the units of the ``raw`` forecast."""
    if "variable" not in array.dims:
        yield str(raw.name or ""), array.assign_attrs(units=raw.attrs.get("units", ""))
    for at, name in enumerate(array.indexes.get("variable", ())):
        units = raw["units"].values[at] if "units" in raw.coords else raw.attrs.get("units", "")
        yield str(name), array.isel(variable=at, drop=True).assign_attrs(units=str(units))
