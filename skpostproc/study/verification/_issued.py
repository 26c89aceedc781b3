"""Verify a table of products as it was issued."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..._aggregates import EVENTS, Aggregate, row_labels, with_observed
from ..._layout import (
    Ensemble,
    FrameContainer,
    Layout,
    Margins,
    arrived,
    as_ensemble,
    issue_seconds,
    time_index,
    unpack,
)
from ..._utils import Array, ByMargin, Data, note
from ...forecast import Tiles
from ...products import direction_ranges
from ._tables import event_tables, keys_of, quantile_table

#: The columns of a table of products that are not labels of a margin.
_NO_LABELS = (
    *("issue_time", "valid_time", "valid_from", "aggregate", "product", "quantile", "threshold"),
    *("value", "units", "n_values", "n_missing", "n_scenarios"),
)


def is_products(forecasts: Data) -> bool:
    columns = forecasts.columns if isinstance(forecasts, pd.DataFrame) else pd.Index([])
    return columns.nlevels == 1 and {"product", "value"} <= set(columns)


def verify_products(
    table: pd.DataFrame, y: Data, weights: ByMargin[float] | None
) -> dict[str, pd.DataFrame]:
    """The tables of the quantiles and of the probabilities, as far as there are any."""
    if "issue_time" not in table:
        raise ValueError("These products have no issue times, so no observations belong to them.")
    table = table.drop_duplicates(ignore_index=True)
    table["aggregate"] = table.get("aggregate", pd.Series("", table.index)).fillna("")
    labels = [name for name in table if name not in _NO_LABELS]
    single = table[table["aggregate"] == ""]
    layout = _layout(table, single[labels], y)
    values = arrived(y, layout)
    observed = row_labels(layout).assign(observed=values.ravel())
    found = [_looked_up(single, observed, ["issue_time", *labels])]
    periods = direction_ranges(Ensemble(values[..., None], layout))[1]
    circular = table.get("variable", pd.Series("", table.index)).isin(
        observed.get("variable", pd.Series("", observed.index))[np.resize(periods > 0, values.size)]
    )
    # An aggregate covers only the margins that its own run forecast, so the observations of the
    # others are left out.
    if len(single):
        issued = single.dropna(subset="value").assign(observed=0.0)
        forecast = _looked_up(observed, issued, ["issue_time", *labels]).notna().to_numpy()
        values = np.where(forecast.reshape(values.shape), values, np.nan)
    for name, rows in table[table["aggregate"] != ""].groupby("aggregate"):
        found += _aggregates(str(name), rows, labels, values, layout, weights)
    table["observed"] = pd.concat(found)
    if table["observed"].isna().all():
        raise ValueError(
            "No product has an observation. Give observations for the same stations, variables "
            "and valid times. An aggregate needs all its values, and its weights if it has any; "
            "one from a function of your own cannot be verified from a table."
        )
    note("values-left-out", (table["observed"].isna() & table["value"].notna()).sum())

    rows = keys_of(table).join(table.filter(["product", "quantile", "threshold", "value"]))
    rows["observed"], tables = table["observed"], {}
    if (is_quantile := rows["product"] == "quantile").any():
        note("directions-without-tails", np.count_nonzero(periods))
        tables["quantiles"] = quantile_table(rows[is_quantile & ~circular])
    if len(events := rows[~is_quantile]):
        excess = (events["observed"] - events["threshold"]) * np.where(
            events["product"] == "below", -1, 1
        )
        tables |= event_tables(events.assign(hit=(excess > 0).where(excess.notna()).astype(float)))
    return tables


def _layout(table: pd.DataFrame, labels: pd.DataFrame, y: Data) -> Layout:
    """The layout of the products' runs.

    Its margins are those in ``labels``, or those of ``y`` if the table has only aggregates.
    """
    times = np.unique(issue_seconds(pd.Index(table["issue_time"])))  # type: ignore[arg-type]
    if len(labels):
        index = pd.MultiIndex.from_frame(labels.drop_duplicates())
        margins = Margins.labelled((len(index),), index)
        if "units" in table:
            units = table["units"].fillna("")[labels.drop_duplicates().index]
            margins = replace(margins, units=units.to_numpy(str))
    else:
        margins = unpack(as_ensemble(y)).layout.margins
        margins = margins[np.arange(len(margins))]
        if margins.level("lead_time") is None:
            raise ValueError(
                "Aggregates alone do not tell their lead times. Give the products of the single "
                "margins with them, or observations by issue and lead time."
            )
    container = FrameContainer(time_index(times), margins.labels)
    return Layout(times, True, margins, pd.RangeIndex(1, name="member"), container)


def _aggregates(
    name: str,
    rows: pd.DataFrame,
    labels: list[str],
    y: Array,
    layout: Layout,
    weights: ByMargin[float] | None,
) -> list[pd.Series]:
    """The observed value for the ``rows`` of one aggregate, if all its margins were observed."""
    try:
        if (weighted := name.startswith("weighted ")) and weights is None:
            raise ValueError("give its weights")
        aggregate = Aggregate.read(name, weights=weights if weighted else None)
        tiles, found = Tiles(Ensemble(y[..., None], layout)), []
        for product, own in rows.groupby("product"):
            chosen = aggregate
            if aggregate.of in EVENTS:  # Any value is below a threshold if the lowest one is.
                lowest = (aggregate.of == "any") == (product == "below")
                chosen = replace(aggregate, of="min" if lowest else "max")
            made, observed, _ = with_observed(tiles, y, chosen, *direction_ranges(tiles.ensemble))
            keys = made.columns.intersection(["issue_time", "valid_time", *labels, "n_values"])
            found.append(_looked_up(own, made.assign(observed=observed), list(keys)))
    except ValueError:
        note("aggregates-not-verified", len(rows), [name])
        return []
    return found


def _looked_up(rows: pd.DataFrame, table: pd.DataFrame, keys: list[str]) -> pd.Series:
    """For each of the ``rows``, the ``observed`` value in ``table`` with the same keys, or NaN."""
    keys = [key for key in keys if key in table]
    known = table.drop_duplicates(keys)
    wanted, have = (pd.MultiIndex.from_frame(frame[keys]) for frame in (rows, known))
    return pd.Series(np.r_[known["observed"], np.nan][have.get_indexer(wanted)], rows.index)
