"""Scores of stored forecasts by lead time, station and month, and what else is asked for."""

from dataclasses import replace
from functools import partial, reduce

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._aggregates import Aggregate, Aggregates, listed, margin_labels
from ..._layout import Ensemble, sampling_of
from ..._utils import Array, ByMargin, Data, collect, note, summary
from ...distributions import check_levels, ensemble_moments
from ...forecast import MarginalForecast, Tiles
from ...metrics import crps_ensemble, interval_coverage, unwrapped
from ...products import direction_ranges
from .._matching import matched_members
from ._issued import is_products, verify_products
from ._scenarios import ObservedAggregates, ObservedForecasts, Thresholds, events_in
from ._tables import KEYS, event_tables, mean_scores, quantile_table, skill

#: The levels at which aggregates are verified unless others are asked for.
TAIL_LEVELS = (0.05, 0.95)
#: The central interval whose coverage is given. It needs nine members, which most ensembles have.
_INTERVAL = 0.8
_FEWEST_FOR_INTERVAL = round(2 / (1 - _INTERVAL)) - 1
_BREAKDOWNS = ("lead_time", "station", "month")
#: The prefix of the column that counts the values in a score's sum.
_COUNT = "count of "


def verify(
    forecasts: Data,
    y: Data,
    *,
    period: ByMargin[float | None] | str = "auto",
    reference: Data = None,
    levels: ArrayLike | None = None,
    thresholds: Thresholds = None,
    aggregates: Aggregates = None,
    sampling: str | None = None,
    weights: ByMargin[float] | None = None,
) -> dict[str, pd.DataFrame]:
    """Score forecasts by lead time, station and month; and their tails, events and aggregates.

    Variables are never averaged together. Forecasts without an observation are counted, and not
    scored. Each share has a 95% interval, ``low`` to ``high``, from 20 consecutive blocks of cases.

    Parameters
    ----------
    forecasts : array-like of shape (n_cases, *margins, n_members), MarginalForecast or DataFrame
        Scenarios or raw members, whose number may vary, with NaN for the absent ones. Or a table
        from :mod:`skpostproc.products`, which is verified as it was issued.
    y : array-like of shape (n_cases, *margins), or observations by valid time
    period : "auto", None, float or dict, default="auto"
        Marks directions, as in :func:`~skpostproc.products.aggregate`. Their errors are angles.
    reference : array-like of shape (n_cases, *margins, n_other_members), optional
        Other forecasts, such as the raw ones, matched by issue time and label. Each score then
        has theirs next to it, and the ``skill``: the share of the reference's score that is
        saved, over the values that both forecast.
    levels : float or array-like of shape (n_levels,), optional
        The levels of the quantiles to verify. By default 0.05 and 0.95 if there are ``aggregates``.
    thresholds : float, list or dict, optional
        Events of a value above each. A dict goes by label, as in ``{"rain": [1, 30]}``, or by
        side, as in ``{"below": 0, "above": {"rain": 30}}``. They apply to any aggregates too.
    aggregates : str, tuple, dict or a list of these, optional
        Each is a text such as ``"sum over day"`` or ``"wind=ramp over lead_time"``, a pair
        ``(of, over)``, or a dict of the arguments of :func:`~skpostproc.products.aggregate`.
        Scenarios and observations are aggregated over the margins that both have.
    sampling : {"quantile", "midpoint"}, optional
        As for :func:`~skpostproc.metrics.interval_coverage`.
    weights : dict or Series, optional
        The weights of any weighted aggregates in a table of products, which does not hold them.

    Returns
    -------
    dict of DataFrame
        ``"overall"``, and those of ``"lead_time"``, ``"station"`` and ``"month"`` (of the valid
        time, in UTC) that the labels allow. Each has the labels, the counts ``n`` and
        ``n_unobserved``, the ``crps``, the ``bias`` (forecast minus observation), ``mae`` and
        ``rmse`` of the mean, the ``spread`` (root of the mean variance), and ``coverage_80``: the
        share within the central 80% interval, among the forecasts with nine members or more.

        On request, and alone for a table of products: ``"quantiles"``, with the share of
        observations that is ``expected`` beyond each, the share that was ``beyond``, and the
        ``quantile_score``; ``"thresholds"``, with the mean probability as ``expected``, the share
        ``observed`` and the ``brier`` score; ``"reliability"``, with those shares by class of
        probability; and ``"aggregates"``, with the ``crps`` of each.

    Examples
    --------
    >>> import skpostproc as sk
    >>> X, y = sk.datasets.make_ensemble(30, lead_time=[24, 48], random_state=0)
    >>> sk.verify(X, y)["lead_time"]["n"].tolist()
    [150, 150]
    >>> sk.verify(X, y, aggregates="sum over station")["quantiles"]["aggregate"].tolist()
    ['', '', 'sum over station', 'sum over station']
    """
    events, wanted = events_in(thresholds), listed(aggregates)
    levels = TAIL_LEVELS if levels is None and wanted else levels
    with summary():
        if is_products(forecasts):
            if events or levels is not None or reference is not None:
                raise ValueError(
                    "Products are verified as they were issued. For other quantiles, thresholds "
                    "or aggregates, or for a reference, give the scenarios."
                )
            return verify_products(forecasts, y, weights)
        if weights is not None:
            raise ValueError("Give weights with their aggregate, in a dict of its arguments.")
        exact, tiles = isinstance(forecasts, MarginalForecast), Tiles.of(forecasts, members=True)
        sampling = "quantile" if exact else sampling_of(forecasts, sampling)
        observed, circles = tiles.observations(y), direction_ranges(tiles.ensemble, period)
        ours = ObservedForecasts(
            Tiles.of(forecasts) if exact else tiles, observed, None if exact else sampling, *circles
        )
        theirs = None
        if reference is not None:
            theirs = ObservedForecasts(_matched(reference, tiles), observed, "quantile", *circles)
        tables = _by_label(tiles, observed, circles[1], sampling, theirs)

        pairs: list[
            tuple[
                ObservedForecasts | ObservedAggregates,
                ObservedForecasts | ObservedAggregates | None,
            ]
        ] = [(ours, theirs)]
        if wanted:
            aggregated = [_both_aggregated(ours, theirs, aggregate) for aggregate in wanted]
            rows = pd.concat(
                _beside("crps", a.crps_rows(), b and b.crps_rows()) for a, b in aggregated
            )
            keys, pairs = list(rows.columns.intersection(KEYS)), [*pairs, *aggregated]
            scores = mean_scores(rows, keys, "crps")
            scores.insert(0, "n", rows.groupby(keys)["crps"].count())
            tables["aggregates"] = scores.reset_index()
        if levels is not None:
            at = check_levels(levels)
            tables["quantiles"] = quantile_table(pd.concat(a.quantile_rows(at) for a, _ in pairs))
        if events:
            tables |= event_tables(
                pd.concat(
                    _beside("value", a.event_rows(*event), b and b.event_rows(*event))
                    for a, b in pairs
                    for event in events
                )
            )
    return tables


def _matched(reference: Data, tiles: Tiles) -> Tiles:
    """The reference's members, over the cases and margins of the forecasts."""
    try:
        members = matched_members(reference, tiles.layout, lazy=tiles.chunked)
    except ValueError as error:
        raise ValueError(f"The reference does not match the forecasts. {error}") from error
    layout = replace(tiles.layout, members=pd.RangeIndex(members.shape[-1], name="member"))
    return Tiles(Ensemble(members, layout))


def _both_aggregated(
    ours: ObservedForecasts, theirs: ObservedForecasts | None, aggregate: Aggregate
) -> tuple[ObservedAggregates, ObservedAggregates | None]:
    """The aggregate of the forecasts and of any reference.

    The reference's is left out wherever it covers fewer margins, since the two would not compare.
    """
    own = ours.aggregated(aggregate)
    if theirs is None:
        return own, None
    other = theirs.aggregated(aggregate, ours.has_members)
    fewer = (other.labels["n_values"] < own.labels["n_values"]).to_numpy()
    note("reference-with-gaps", fewer.sum())
    return own, replace(other, members=np.where(fewer[:, None], np.nan, other.members))


def _beside(column: str, rows: pd.DataFrame, others: pd.DataFrame | None) -> pd.DataFrame:
    """The ``rows``, with ``column`` of the ``others`` as ``reference`` if there are others."""
    return rows if others is None else rows.assign(reference=others[column])


def _by_label(
    tiles: Tiles,
    observed: Array,
    periods: Array,
    sampling: str,
    reference: ObservedForecasts | None,
) -> dict[str, pd.DataFrame]:
    """The scores overall and for each breakdown."""
    labels = margin_labels(tiles.layout).assign(units=tiles.layout.units)
    labels = labels.filter(["variable", "units", *_BREAKDOWNS]).to_records(index=False)
    arrays = [observed, periods, labels]
    if reference is not None:
        arrays.append(reference.tiles.gather(_crps, observed, periods))
    sums = reduce(_added, tiles.reduce(partial(_sums, sampling), *arrays, combine=_added))
    if not sums["overall"]["n"].sum():
        raise ValueError(
            "No forecast has an observation. Give observations for the same stations, "
            "variables and valid times."
        )
    note("values-left-out", sums["overall"]["n_unobserved"].sum())
    return {by: _means(table) for by, table in sums.items()}


def _crps(tile: MarginalForecast, observed: Array, periods: Array) -> Array:
    with collect():  # The counts show what has no observation.
        return crps_ensemble(observed, tile.ensemble.members, period=periods, average=False)


def _sums(
    sampling: str,
    tile: MarginalForecast,
    observed: Array,
    periods: Array,
    labels: Array,
    reference: Array | None = None,
) -> dict[str, pd.DataFrame]:
    """For each breakdown, the sums and counts of a part of the forecasts.

    ``reference`` (n, d) is the CRPS of other forecasts.
    """
    layout, members = tile.ensemble.layout, tile.ensemble.members
    issued = ~np.isnan(members).all(2)
    (case, margin), scored = np.nonzero(issued), ~np.isnan(observed[issued])
    table = pd.DataFrame(labels).iloc[margin]
    if layout.dated:
        valid = (layout.times[case] + layout.margins.lead[margin]).astype("datetime64[s]")
        months, which = np.unique(valid.astype("datetime64[M]"), return_inverse=True)
        table = table.assign(month=months.astype(str).astype(object)[which])
    values = {"n": scored, "n_unobserved": ~scored}
    found = _scores(tile, observed, periods, sampling)
    if reference is not None:
        paired = np.where(np.isnan(reference), np.nan, found["crps"])
        found |= {"crps_reference": reference, "skill": paired}
    for name, scores in found.items():
        values[name] = np.where(scored, scores[issued], np.nan)
        values[f"{_COUNT}{name}"] = ~np.isnan(values[name])
    apart = [name for name in ("variable", "units") if name in table]
    keys = {"overall": apart} | {by: [*apart, by] for by in _BREAKDOWNS if by in table}
    table = table.assign(**values)
    return {by: table.groupby(own)[list(values)].sum() for by, own in keys.items()}


def _added(*parts: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Add up the results of :func:`_sums` for several tiles."""
    both = {by: pd.concat([part[by] for part in parts]) for by in parts[0]}
    return {by: table.groupby(list(table.index.names)).sum() for by, table in both.items()}


def _scores(
    tile: MarginalForecast, observed: Array, periods: Array, sampling: str
) -> dict[str, Array]:
    """The values (n, d) that are averaged. ``rmse`` and ``spread`` are still squared."""
    members, crps = tile.ensemble.members, _crps(tile, observed, periods)
    with collect():  # Forecasts too small for the interval are left out of it below.
        inside = interval_coverage(
            observed, members, level=_INTERVAL, period=periods, sampling=sampling, average=False
        )
    mean, spread = ensemble_moments(unwrapped(members, periods))
    error, at = mean - observed, periods > 0
    error[:, at] = (error[:, at] + periods[at] / 2) % periods[at] - periods[at] / 2
    enough = (~np.isnan(members)).sum(2) >= _FEWEST_FOR_INTERVAL
    return {
        "crps": crps,
        "bias": error,
        "mae": abs(error),
        "rmse": error**2,
        "spread": spread**2,
        f"coverage_{100 * _INTERVAL:.0f}": np.where(enough, inside, np.nan),
    }


def _means(sums: pd.DataFrame) -> pd.DataFrame:
    means = sums.reset_index()
    for count in [name for name in sums if name.startswith(_COUNT)]:
        means[count.removeprefix(_COUNT)] /= means.pop(count)
    means[["rmse", "spread"]] **= 0.5
    # Up to here, this column is the mean CRPS over the values that the reference has too.
    if "skill" in means:
        means["skill"] = skill(means["skill"], means["crps_reference"])
    return means if (means["units"] != "").any() else means.drop(columns="units")
