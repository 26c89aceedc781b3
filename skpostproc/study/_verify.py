"""Scores of stored forecasts by lead time, station and month."""

import numpy as np
import pandas as pd

from .._layout import Ensemble, observations, strips, unpack
from .._nature import Kind, named_variables
from .._utils import Array, ByMargin, Data, collect, is_lazy, lazy, note, summary
from ..distributions import ensemble_moments
from ..metrics import crps_ensemble, interval_coverage, margin_periods, unwrapped
from ..products import row_labels, turns

#: Nine members reach this central interval; most ensembles have at least as many.
_INTERVAL = 0.8
_FEWEST_FOR_INTERVAL = round(2 / (1 - _INTERVAL)) - 1
_BREAKDOWNS = ("lead_time", "station", "month")
_COUNTS = ["n", "n_unobserved"]
#: So many values of a chunked variable tell whether it is a direction, and take 32 MiB.
_VALUES_EXAMINED = 2**22


def verify(
    forecasts: Data, y: Data, *, period: ByMargin[float | None] | str = "auto"
) -> dict[str, pd.DataFrame]:
    """Score forecasts overall, and by lead time, station and month.

    Variables are never averaged together. Forecasts without an observation are counted, and not
    scored. Chunked forecasts are scored chunk by chunk.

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
        ensemble = unpack(forecasts, lazy=True)
        observed = observations(y, ensemble.layout, lazy=is_lazy(ensemble.members))
        if is_lazy(ensemble.members):
            periods, (columns, pieces) = _sampled_periods(ensemble, period), strips(ensemble)
            tasks = zip(
                pieces, lazy.cut(observed, columns), (periods[at] for at in columns), strict=True
            )
            parts = lazy.compute(_sums, list(tasks))
        else:
            parts = [_sums(ensemble, observed, turns(ensemble, period)[1])]
        tables = {by: _means([part[by] for part in parts]) for by in parts[0]}
        if not tables["overall"]["n"].any():
            raise ValueError(
                "No forecast has an observation. Give observations for the same stations, "
                "variables and valid times."
            )
        note("values-left-out", tables["overall"]["n_unobserved"].sum())
    return tables


def _sampled_periods(ensemble: Ensemble, period: ByMargin[float | None] | str) -> Array:
    """The periods (d,) of a lazy ensemble, from margins that do not depend on its chunks."""
    layout, (n, d, m) = ensemble.layout, ensemble.members.shape
    if not isinstance(period, str):
        return margin_periods(layout, period)
    periods = np.zeros(d)
    for _, kind, at in named_variables(layout):
        if kind in (None, Kind.DIRECTION) or period != "auto":  # turns refuses any other word
            size = min(len(at), _VALUES_EXAMINED // (n * m) + 1)
            some = np.sort(np.random.default_rng(0).choice(at, size, replace=False))
            members = np.asarray(ensemble.members[:, some])
            sample = Ensemble(members, layout.with_margins(layout.margins[some]))
            periods[at] = turns(sample, period)[1].max()
    return periods


def _sums(ensemble: Ensemble, observed: Array, periods: Array) -> dict[str, pd.DataFrame]:
    """For each breakdown, the ``sum`` and ``count`` of each score over these margins."""
    layout, members = ensemble.layout, ensemble.members
    issued = ~np.isnan(members).all(2)
    scored, scores = issued & ~np.isnan(observed), _scores(members, observed, periods)
    table = row_labels(layout)
    if layout.dated:
        times = table["valid_time" if "valid_time" in table else "issue_time"]
        months, at = np.unique(times.to_numpy().astype("datetime64[M]"), return_inverse=True)
        table["month"] = np.datetime_as_string(months).astype(object)[at]
    table = table.assign(n=scored.ravel(), n_unobserved=(issued & ~scored).ravel())
    table = table.assign(**{k: np.where(scored, v, np.nan).ravel() for k, v in scores.items()})
    table = table[issued.ravel()]
    apart = ["variable"] * ("variable" in table) + ["units"]
    keys = {"overall": apart} | {by: [*apart, by] for by in _BREAKDOWNS if by in table}
    groups = {by: table.groupby(own)[[*_COUNTS, *scores]] for by, own in keys.items()}
    return {
        by: pd.concat({"sum": own.sum(), "count": own.count()}, axis=1)
        for by, own in groups.items()
    }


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


def _means(parts: list[pd.DataFrame]) -> pd.DataFrame:
    totals = pd.concat([part for part in parts if len(part)] or parts[:1])
    totals = totals.groupby(totals.index.names).sum()
    means = totals["sum"] / totals["count"]
    means[_COUNTS] = totals["sum"][_COUNTS]
    means[["rmse", "spread"]] **= 0.5
    means = means.reset_index()
    return means if (means["units"] != "").any() else means.drop(columns="units")
