"""Score the methods' backtests on the values that all of them forecast."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._layout import Ensemble, Layout, unpack
from ..._utils import Array, Data, Runner, collect, listing, note
from ...forecast import MarginalForecast
from ...metrics import crps_ensemble, energy_score, variogram_score
from ._backtests import BacktestTask, scenarios


class MethodScores(NamedTuple):
    """The scores of all methods. A score that is NaN for one method is NaN for all.

    ``n_members`` has the shape (n_methods,), and ``crps`` (n, n_methods, d). The energy and
    variogram scores have the shape (n, n_methods, n_groups), for groups of margins.
    """

    methods: pd.Index
    n_members: Array
    crps: Array
    es: Array
    vs: Array


def scorable(
    observed: Array, tasks: Collection[BacktestTask], raw: Ensemble, missing: str
) -> Array:
    """The observations (n, d), with NaN where the methods' first steps have no forecast."""
    known = ~np.isnan(observed)
    forecasts = {id(task.X): task.X for task in tasks if isinstance(task.X, MarginalForecast)}
    for forecast in forecasts.values():
        known &= ~forecast.distribution.missing()
    if not forecasts:
        known &= ~np.isnan(raw.members).all(-1)
    kept = known.sum(0) > 0
    if not kept.any():
        raise ValueError("No case has both an observation and a forecast: give more cases.")
    if missing == "complete" and not known[:, kept].all(1).any():
        worst = raw.layout.margins.names([at for at in known.sum(0).argsort() if kept[at]])
        raise ValueError(
            "No case is complete in all margins. Score the margins that each case has, with "
            f"missing='available', or drop those with the most gaps: {listing(worst, 5)}."
        )
    return np.where(known, observed, np.nan)


def score_methods(
    tasks: Mapping[str, BacktestTask],
    observed: Array,
    layout: Layout,
    *,
    groups: Sequence[Array],
    missing: str,
    scales: Array | None,
    periods: Array,
    runner: Runner,
) -> MethodScores:
    """Finish each backtest and score it at once, so that a worker holds one ensemble at a time.

    Each of the ``groups`` is a mask (d,), and the first has all the margins.
    """
    methods, kept = pd.Index(tasks, name="method"), (~np.isnan(observed)).sum(0) > 0
    options = {"groups": [g & kept for g in groups], "scales": scales, "periods": periods}

    def run(observed: Array) -> list[Array]:
        jobs = ((name, task, observed, missing, options) for name, task in tasks.items())
        return [
            np.stack(s, axis=1) for s in zip(*runner.map(_score, jobs, len(tasks)), strict=True)
        ]

    (n_members,), crps, es, vs = run(observed)
    scored = ~np.isnan(crps) & ~np.isnan(es[..., :1])
    common = scored.sum(1) == len(methods)
    cases, margins = common.sum(1) > 0, common.sum(0) > 0
    if not cases.any():
        counts = listing(map("{} {}".format, methods, (~np.isnan(es[..., 0])).sum(0)))
        raise ValueError(
            f"No case is forecast by all the methods (cases scored: {counts}). Give more cases, "
            "or a shorter window."
        )
    # If a dependence step has lost margins that other methods forecast, the multivariate scores are
    # over different margins, and must be computed again on the common ones.
    if (scored.any(1) != common)[cases].any():
        # The first pass has already reported the same fallbacks.
        with collect():
            *_, es, vs = run(np.where(common, observed, np.nan))
    # The multivariate scores were scaled to all margins that had an observation. Scale them to
    # those that were scored, since some are observed only before the dependence step starts.
    for at, group in enumerate(groups):
        had, has = periods[group & kept], periods[group & margins]
        es[..., at] *= np.sqrt(len(has) / max(len(had), 1))
        vs[..., at] *= _n_pairs(has) / max(_n_pairs(had), 1)
    es, vs = (
        np.where(cases[:, None, None] & ~np.isnan(s).any(1, keepdims=True), s, np.nan)
        for s in (es, vs)
    )

    note("margins-not-scored", (~margins).sum(), layout.margins.names(~margins))
    note("cases-not-scored", (~cases[cases.argmax() :]).sum())
    gaps = ~common[cases][:, margins]
    note("cases-with-gaps", gaps.any(1).sum(), [f"{common.sum():,} of {gaps.size:,} values in all"])
    note("cases-without-pairs", np.isnan(vs[cases, 0, 0]).sum())
    return MethodScores(methods, n_members, np.where(common[:, None], crps, np.nan), es, vs)


def note_methods_with_gaps(
    observed: Array, tasks: Mapping[str, BacktestTask], scores: MethodScores
) -> None:
    """Name the methods whose own gaps take values out of the cases that are scored."""
    cases = ~np.isnan(scores.crps[:, 0]).all(1)
    inputs = {id(task.X): task.X for task in tasks.values()}
    missing = {key: _unforecast(X)[cases] for key, X in inputs.items()}
    possible = ~np.isnan(observed[cases]) & ~np.all([*missing.values()], axis=0)
    names = [str(name) for name, task in tasks.items() if (missing[id(task.X)] & possible).any()]
    note("methods-with-gaps", (possible & np.any([*missing.values()], axis=0)).sum(), names)


def _unforecast(X: Data) -> Array:
    """Where (n, d) distributions or members are missing."""
    if isinstance(X, MarginalForecast):
        return X.distribution.missing()
    return np.asarray(np.isnan(unpack(X, borrow=True).members).all(-1))


def _n_pairs(periods: Array) -> int:
    """The number of pairs in the variogram score, which pairs directions only with each other."""
    return int(sum(d * (d - 1) for d in np.bincount(periods > 0)))


def _score(
    name: str, task: BacktestTask, observed: Array, missing: str, options: Mapping[str, Any]
) -> tuple[Array, Array, Array, Array]:
    """A method's number of members (1,), its CRPS (n, d) and its other scores (n, n_groups)."""
    with collect() as notes:
        members = scenarios(task)
    notes.forward(method=str(name))
    if members.shape[:2] != observed.shape:
        raise ValueError(
            f"The method {name!r} gave shape {members.shape}, but an ensemble for "
            f"{observed.shape} cases and margins is needed."
        )
    crps, scales = np.full(observed.shape, np.nan), options["scales"]
    es, vs = np.full((2, len(crps), len(options["groups"])), np.nan)
    for at, group in enumerate(options["groups"]):
        if not group.any():
            continue
        columns = slice(None) if group.all() else group  # A slice makes no copy.
        y, x = observed[:, columns], members[:, columns]
        given = {"missing": missing, "period": options["periods"][group], "average": False}
        if at == 0:
            crps[:, columns] = crps_ensemble(y, x, **given)
        # Leave out the first cases, which have no forecast. Data without other gaps then take the
        # faster path for complete data.
        rows = slice(np.argmin(np.isnan(crps).all(1)), None)
        given["scale"] = None if scales is None else scales[group]
        es[rows, at] = energy_score(y[rows], x[rows], **given)
        vs[rows, at] = variogram_score(y[rows], x[rows], **given)
    return np.array(members.shape[-1:]), crps, es, vs
