"""Scores of stored forecasts by lead time, station and month."""

from functools import reduce

import numpy as np
import pandas as pd

from .._utils import Array, ByMargin, Data, collect, note, summary
from ..distributions import ensemble_moments
from ..forecast import MarginalForecast, Tiles
from ..metrics import crps_ensemble, interval_coverage, unwrapped
from ..products import margin_labels, turns

#: Nine members reach this central interval; most ensembles have at least as many.
_INTERVAL = 0.8
_FEWEST_FOR_INTERVAL = round(2 / (1 - _INTERVAL)) - 1
_BREAKDOWNS = ("lead_time", "station", "month")
#: Marks the column that counts the values in the sum of a score.
_COUNT = "count of "


def verify(
    forecasts: Data, y: Data, *, period: ByMargin[float | None] | str = "auto"
) -> dict[str, pd.DataFrame]:
    """Score forecasts overall, and by lead time, station and month.

    Variables are never averaged together. Forecasts without an observation are counted, and not
    scored.

    Parameters
    ----------
    forecasts : array-like of shape (n_cases, *margins, n_members)
        Scenarios or raw members. Their number may vary, with NaN for the absent ones.
    y : array-like of shape (n_cases, *margins)
    period : "auto", None, float or dict, default="auto"
        Marks directions, as in :func:`~skpostproc.products.aggregate`. Their errors are angles.

    Returns
    -------
    dict of DataFrame
        ``"overall"``, and those of ``"lead_time"``, ``"station"`` and ``"month"`` (of the valid
        time, in UTC) that the labels allow. Each has the labels, the counts ``n`` and
        ``n_unobserved``, the ``crps``, the ``bias`` (forecast minus observation), ``mae`` and
        ``rmse`` of the mean, the ``spread`` (root of the mean variance), and ``coverage_80``: the
        share within the central 80% interval, among the forecasts with nine members or more.

    Examples
    --------
    >>> import skpostproc as sk
    >>> X, y = sk.datasets.make_ensemble(30, lead_time=[24, 48], random_state=0)
    >>> sk.verify(X, y)["lead_time"]["n"].tolist()
    [150, 150]
    """
    with summary():
        tiles = Tiles.of(forecasts, members=True)
        layout, observed = tiles.layout, tiles.observations(y)
        labels = margin_labels(layout).assign(units=layout.units)
        labels = labels.filter(["variable", "units", *_BREAKDOWNS]).to_records(index=False)
        arrays = observed, turns(tiles.ensemble, period)[1], labels
        sums = reduce(_added, tiles.reduce(_sums, *arrays, combine=_added))
        if not sums["overall"]["n"].sum():
            raise ValueError(
                "No forecast has an observation. Give observations for the same stations, "
                "variables and valid times."
            )
        note("values-left-out", sums["overall"]["n_unobserved"].sum())
    return {by: _means(table) for by, table in sums.items()}


def _sums(
    tile: MarginalForecast, observed: Array, periods: Array, labels: Array
) -> dict[str, pd.DataFrame]:
    """For each breakdown, the sums and counts of a part of the forecasts."""
    layout, members = tile.ensemble.layout, tile.ensemble.members
    issued = ~np.isnan(members).all(2)
    (case, margin), scored = np.nonzero(issued), ~np.isnan(observed[issued])
    table = pd.DataFrame(labels).iloc[margin]
    if layout.dated:
        valid = (layout.times[case] + layout.margins.lead[margin]).astype("datetime64[s]")
        months, which = np.unique(valid.astype("datetime64[M]"), return_inverse=True)
        table = table.assign(month=months.astype(str).astype(object)[which])
    values = {"n": scored, "n_unobserved": ~scored}
    for name, scores in _scores(members, observed, periods).items():
        values[name] = np.where(scored, scores[issued], np.nan)
        values[f"{_COUNT}{name}"] = ~np.isnan(values[name])
    apart = [name for name in ("variable", "units") if name in table]
    keys = {"overall": apart} | {by: [*apart, by] for by in _BREAKDOWNS if by in table}
    table = table.assign(**values)
    return {by: table.groupby(own)[list(values)].sum() for by, own in keys.items()}


def _added(*parts: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    both = {by: pd.concat([part[by] for part in parts]) for by in parts[0]}
    return {by: table.groupby(list(table.index.names)).sum() for by, table in both.items()}


def _scores(members: Array, observed: Array, periods: Array) -> dict[str, Array]:
    """What is averaged, each (n, d). ``rmse`` and ``spread`` are still squares."""
    with collect():  # forecasts too small for the interval are left out of it below
        crps = crps_ensemble(observed, members, period=periods, average=False)
        inside = interval_coverage(
            observed, members, level=_INTERVAL, period=periods, average=False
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
    return means if (means["units"] != "").any() else means.drop(columns="units")
