"""Score the methods' backtests on the values that all of them forecast."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from .._layout import Ensemble, Layout, unpack
from .._utils import Array, Data, Runner, collect, listing, note
from ..forecast import MarginalForecast, as_members
from ..metrics import crps_ensemble, energy_score, variogram_score
from ._comparison import Comparison


class Task(NamedTuple):
    """What is left of a method: its ``steps`` after the shared first one, and their input."""

    steps: list[BaseEstimator]
    X: Data
    y: Data


class Scores(NamedTuple):
    """The CRPS (n, n_methods, d), and the others (n, n_methods). NaN is NaN for every method."""

    methods: pd.Index
    crps: Array
    es: Array
    vs: Array


def backtest(steps: list[BaseEstimator], X: Data, y: Data) -> Data:
    for step in map(clone, steps):
        X = step.fit_transform(X, y) if hasattr(step, "transform") else step.fit_predict(X, y)
    return X


def scorable(observed: Array, tasks: Collection[Task], raw: Ensemble, missing: str) -> Array:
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
    tasks: Mapping[str, Task],
    observed: Array,
    layout: Layout,
    missing: str,
    scales: Array | None,
    periods: Array,
    runner: Runner,
) -> Scores:
    """Finish each backtest and score it at once, so that a worker holds one ensemble at a time."""
    methods, kept = pd.Index(tasks, name="method"), (~np.isnan(observed)).sum(0) > 0
    options = {"missing": missing, "period": periods[kept], "average": False}
    scale = None if scales is None else scales[kept]

    def run(observed: Array) -> list[Array]:
        jobs = ((name, task, observed, kept, scale, options) for name, task in tasks.items())
        return [
            np.stack(s, axis=1) for s in zip(*runner.map(_score, jobs, len(tasks)), strict=True)
        ]

    crps, es, vs = run(observed)
    scored = ~np.isnan(crps) & ~np.isnan(es)[..., None]
    common = scored.sum(1) == len(methods)
    cases, margins = common.sum(1) > 0, common.sum(0) > 0
    if not cases.any():
        counts = listing(map("{} {}".format, methods, (~np.isnan(es)).sum(0)))
        raise ValueError(
            f"No case is forecast by all the methods (cases scored: {counts}). Give more cases, "
            "or a shorter window."
        )
    if (scored.any(1) != common)[cases].any():  # a later step lost margins that others forecast
        with collect():  # the first pass has noted the same fallbacks
            _, es, vs = run(np.where(common, observed, np.nan))
    if (margins != kept).any():  # some were observed only while the later steps warmed up
        es *= np.sqrt(margins.sum() / kept.sum())
        vs *= _n_pairs(periods[margins]) / max(_n_pairs(periods[kept]), 1)
    paired = cases & ~np.isnan(vs).any(1)

    note("margins-not-scored", (~margins).sum(), layout.margins.names(~margins))
    note("cases-not-scored", (~cases[cases.argmax() :]).sum())
    gaps = ~common[cases][:, margins]
    note("cases-with-gaps", gaps.any(1).sum(), [f"{common.sum():,} of {gaps.size:,} values in all"])
    note("cases-without-pairs", (cases & ~paired).sum())
    return Scores(
        methods,
        np.where(common[:, None], crps, np.nan),
        np.where(cases[:, None], es, np.nan),
        np.where(paired[:, None], vs, np.nan),
    )


def _n_pairs(periods: Array) -> int:
    """The number of pairs in the variogram score, which pairs directions only with each other."""
    return int(sum(d * (d - 1) for d in np.bincount(periods > 0)))


def _score(
    name: str,
    task: Task,
    observed: Array,
    kept: Array,
    scale: Array | None,
    options: dict[str, Any],
) -> tuple[Array, Array, Array]:
    with collect() as notes:
        members = unpack(as_members(backtest(*task)), borrow=True).members
    notes.forward(method=str(name))
    if members.shape[:2] != observed.shape:
        raise ValueError(
            f"The method {name!r} gave shape {members.shape}, but an ensemble for "
            f"{observed.shape} cases and margins is needed."
        )
    crps = np.full(observed.shape, np.nan)
    if not kept.all():
        observed, members = observed[:, kept], members[:, kept]
    crps[:, kept] = crps_ensemble(observed, members, **options)
    es, vs = np.full((2, len(crps)), np.nan)
    # Without the warm-up, complete data have no gaps, and are scored faster.
    rows = slice(np.argmin(np.isnan(crps).all(1)), None)
    es[rows] = energy_score(observed[rows], members[rows], scale=scale, **options)
    vs[rows] = variogram_score(observed[rows], members[rows], scale=scale, **options)
    return crps, es, vs


def collect_scores(
    scores: Scores, layout: Layout, settings: dict[str, object], warnings: list[str]
) -> Comparison:
    """The comparison of the cases and margins that have a score."""
    scored = ~np.isnan(scores.crps[:, 0])
    rows, columns = scored.any(1), scored.any(0)
    cases, margins = layout.case_index()[rows], layout.margins[columns]
    crps = scores.crps[rows].compress(columns, axis=2)
    by_case = {"crps": np.nanmean(crps, -1), "es": scores.es[rows], "vs": scores.vs[rows]}
    frames = {key: pd.DataFrame(values, cases, scores.methods) for key, values in by_case.items()}
    spacing = np.median(np.diff(np.unique(layout.times))) if len(layout) > 1 else np.inf
    return Comparison(
        scores=pd.concat(frames, axis=1, names=["score"]),
        horizon=max(1, int(np.ceil(margins.lead.max() / spacing))),
        settings=settings,
        warnings=tuple(warnings),
        _crps=crps,
        _margins=margins.index(),
    )
