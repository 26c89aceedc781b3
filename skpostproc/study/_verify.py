"""Scores of stored forecasts by lead time, station and month."""

import numpy as np
import pandas as pd

from .._layout import observations, unpack
from .._utils import Array, ByMargin, Data, collect, note, summary
from ..distributions import ensemble_moments
from ..metrics import crps_ensemble, interval_coverage, unwrapped
from ..products import row_labels, turns

#: Nine members reach this central interval; most ensembles have at least as many.
_INTERVAL = 0.8
_FEWEST_FOR_INTERVAL = round(2 / (1 - _INTERVAL)) - 1
_BREAKDOWNS = ("lead_time", "station", "month")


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
        ensemble = unpack(forecasts)
        layout, members = ensemble.layout, ensemble.members
        observed, issued = observations(y, layout), ~np.isnan(members).all(2)
        if not (scored := issued & ~np.isnan(observed)).any():
            raise ValueError(
                "No forecast has an observation. Give observations for the same stations, "
                "variables and valid times."
            )
        note("values-left-out", (issued & ~scored).sum())
        scores = _scores(members, observed, turns(ensemble, period)[1])
    table = row_labels(layout)
    if layout.dated:
        times = table["valid_time" if "valid_time" in table else "issue_time"]
        table["month"] = np.datetime_as_string(times.to_numpy(), "M")
    table = table.assign(n=scored.ravel(), n_unobserved=(issued & ~scored).ravel())
    table = table.assign(**{k: np.where(scored, v, np.nan).ravel() for k, v in scores.items()})
    table = table[issued.ravel()]
    apart = ["variable"] * ("variable" in table) + ["units"] * bool((table["units"] != "").any())
    tables = {by: _means(table, [*apart, by], [*scores]) for by in _BREAKDOWNS if by in table}
    return {"overall": _means(table, apart, [*scores])} | tables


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


def _means(table: pd.DataFrame, keys: list[str], scores: list[str]) -> pd.DataFrame:
    groups = table.groupby(keys or np.zeros(len(table)))
    means = groups[["n", "n_unobserved"]].sum().join(groups[scores].mean())
    means[["rmse", "spread"]] **= 0.5
    return means.reset_index(drop=not keys)
