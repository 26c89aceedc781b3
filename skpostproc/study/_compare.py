"""Backtest several methods on the same cases."""

from collections.abc import Collection, Mapping
from itertools import chain
from numbers import Integral
from typing import Any, TypeAlias

import joblib
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from .._layout import Layout, observations, unpack
from .._utils import (
    Array,
    ByMargin,
    Data,
    Runner,
    Scale,
    Seed,
    Window,
    check_choice,
    collect,
    listing,
    note,
    resolve_seed,
    summary,
)
from ..calibration import separate_covariates
from ..distributions import Family
from ..forecast import MarginalForecast, as_forecast, as_members
from ..metrics import crps_ensemble, energy_score, margin_scales, variogram_score
from ..model_selection import RollingRefitter
from ._comparison import Comparison
from ._recipes import METHODS, PAPER_METHODS, SCHAAKE_METHODS, make_postprocessor

Methods: TypeAlias = Collection[str] | Mapping[str, str | BaseEstimator] | None


def compare_methods(
    X: Data,
    y: Data,
    methods: Methods = None,
    *,
    window: Window = 30,
    gap: int | str = "auto",
    archive: str = "past",
    n_members: int | None = None,
    distribution: ByMargin[str | Family] | None = None,
    power: ByMargin[float] | None = None,
    margins: BaseEstimator | None = None,
    scale: Scale = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: int = 1,
) -> Comparison:
    """Backtest methods and score them on the cases that all of them forecast.

    Parameters
    ----------
    X : array-like of shape (n_cases, *margins, n_members)
    y : array-like of shape (n_cases, *margins)
        A case with a missing observation or forecast in any margin is not scored. A margin
        that has none in any case is left out instead.
    methods : list of str or dict, optional
        Labels of :func:`make_postprocessor` and ``"raw"``; by default ``"raw"`` and the paper's
        fourteen. A dict maps names to labels or estimators. Whatever learns from observations
        and does not refit itself is wrapped in a :class:`RollingRefitter`, so that every score
        is out of sample. Equal first steps are fitted once.
    window, gap, n_members, distribution, power, margins
        As in :func:`make_postprocessor`.
    scale : "std", float, dict or array-like of shape (*margins,), optional
        Divides each margin in the energy and variogram scores, so that no variable's units
        swamp the rest. See :func:`skpostproc.metrics.energy_score`.
    archive : {"past", "all"}, default="past"
        With ``"all"`` the Schaake labels draw on every other date, future ones too, as the
        paper does. That is no longer a forecast that could have been issued.
    random_state : int, Generator, RandomState or None
        Seeds the labelled methods, all alike. Estimators keep their own ``random_state``.
    n_jobs : int, optional
        The number of joblib workers.
    verbose : int, default=1
        Unless 0, work that takes over a second shows a progress bar.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from skpostproc import compare_methods
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(random_state=0)
    >>> result = compare_methods(X, y, ["raw", "gca", "cobase-gca"], random_state=0)
    >>> result.n_cases, result.table["es"].idxmin()
    (305, 'cobase-gca')
    """
    check_choice("archive", archive, ("past", "all"))
    if not isinstance(random_state, Integral):
        random_state = resolve_seed(random_state)
    rolling = {"window": window, "gap": gap}
    recipe: dict[str, Any] = {**rolling, "n_members": n_members, "random_state": random_state}
    recipe |= {"distribution": distribution, "power": power, "margins": margins}
    plans = {
        name: _label_steps(method, archive, recipe)
        if isinstance(method, str)
        else _rolling_steps(method, rolling)
        for name, method in _named(methods).items()
    }
    plans = {name: [clone(step) for step in steps] for name, steps in plans.items()}
    X = separate_covariates(
        X, [*chain(*plans.values()), *([] if margins is None else [clone(margins)])]
    )
    cases = unpack(X)
    layout, observed = cases.layout, observations(y, cases.layout)

    with summary() as notes:
        keys = {name: joblib.hash(steps[0]) for name, steps in plans.items() if steps}
        firsts = {key: plans[name][0] for name, key in keys.items()}
        runner = Runner(n_jobs, "margins" if verbose else None)
        results = runner.map(_backtest, (([step], X, y) for step in firsts.values()), len(firsts))
        shared = dict(zip(firsts, results, strict=True))
        forecasts = [f for f in shared.values() if isinstance(f, MarginalForecast)]
        raw = layout.wrap(cases.members)
        kept = _scorable(observed, forecasts or [as_forecast(raw)], layout)
        scales = None if scale is None else margin_scales(observed, layout, scale)[kept]

        runner = Runner(n_jobs, "methods" if verbose else None)
        tasks = (
            (name, steps[1:], shared[keys[name]] if steps else raw, y, observed, kept, scales)
            for name, steps in plans.items()
        )
        scores = dict(zip(plans, runner.map(_score, tasks, len(plans)), strict=True))
        common = _common_cases(scores)
        return _collect(
            scores,
            common,
            layout,
            kept,
            recipe | {"archive": archive, "scale": scale},
            notes.lines(),
        )


def _named(methods: Methods) -> dict[str, str | BaseEstimator]:
    if methods is None:
        methods = ("raw", *PAPER_METHODS)
    if isinstance(methods, str):
        methods = [methods]
    if not isinstance(methods, Mapping):
        if not all(isinstance(method, str) for method in methods):
            raise ValueError("Give estimators in a dict, by name: methods={'mine': estimator}.")
        methods = {method: method for method in methods}
    if not methods:
        raise ValueError("methods is empty: name at least one.")
    return dict(methods)


def _label_steps(label: str, archive: str, recipe: dict[str, Any]) -> list[BaseEstimator]:
    label = label.lower()
    check_choice("method", label, ("raw", *METHODS))
    if label == "raw":
        return []
    margins, dependence = make_postprocessor(label, **recipe).named_steps.values()
    everything = archive == "all" and label in SCHAAKE_METHODS
    return [margins, dependence.estimator if everything else dependence]


def _rolling_steps(estimator: BaseEstimator, rolling: dict[str, Any]) -> list[BaseEstimator]:
    """Steps none of which sees the observation that it forecasts."""
    if not _refits(estimator):
        return [RollingRefitter(estimator, **rolling)]
    if not isinstance(estimator, Pipeline):
        return [estimator]
    steps = [step for _, step in estimator.steps if step not in (None, "passthrough")]
    return [
        part
        for step in steps
        for part in (_rolling_steps(step, rolling) if _refits(step) or _learns(step) else [step])
    ]


def _refits(estimator: BaseEstimator) -> bool:
    if isinstance(estimator, Pipeline):
        return any(_refits(step) for _, step in estimator.steps)
    return isinstance(estimator, RollingRefitter)


def _learns(step: BaseEstimator) -> bool:
    return isinstance(step, Pipeline) or get_tags(step).target_tags.required


def _backtest(steps: list[BaseEstimator], X: Data, y: Data) -> Data:
    for step in map(clone, steps):
        X = step.fit_transform(X, y) if hasattr(step, "transform") else step.fit_predict(X, y)
    return X


def _scorable(observed: Array, forecasts: list[MarginalForecast], layout: Layout) -> Array:
    """The margins that have an observation and all the forecasts in at least one case."""
    known = ~np.isnan(observed)
    for forecast in forecasts:
        known &= ~forecast.distribution.missing()
    kept = known.sum(0) > 0
    if not kept.any():
        raise ValueError("No case has both an observation and a forecast: give more cases.")
    note(
        "margins-not-scored",
        (~kept).sum(),
        layout.margins.names(~kept),
    )
    if not known[:, kept].all(1).any():
        worst = [at for at in known.sum(0).argsort() if kept[at]]
        raise ValueError(
            "No case is complete in all margins, which the multivariate scores need. Drop the "
            f"margins with the most gaps: {listing(layout.margins.names(worst), 5)}."
        )
    return kept


def _score(
    name: str,
    steps: list[BaseEstimator],
    X: Data,
    y: Data,
    observed: Array,
    kept: Array,
    scales: Array | None,
) -> dict[str, Array]:
    with collect() as notes:
        members = unpack(as_members(_backtest(steps, X, y)), borrow=True).members
    notes.forward(method=str(name))
    if members.shape[:2] != observed.shape:
        raise ValueError(
            f"The method {name!r} gave shape {members.shape}, but an ensemble for "
            f"{observed.shape} cases and margins is needed."
        )
    if not kept.all():
        observed, members = observed[:, kept], members[:, kept]
    return {
        "crps": crps_ensemble(observed, members, average=False),
        "es": energy_score(observed, members, scale=scales, average=False),
        "vs": variogram_score(observed, members, scale=scales, average=False),
    }


def _common_cases(scores: dict[str, dict[str, Array]]) -> Array:
    scored = {name: ~np.isnan(values["es"]) for name, values in scores.items()}
    common: Array = np.all(list(scored.values()), axis=0)
    if not common.any():
        counts = listing(f"{name} {mask.sum()}" for name, mask in scored.items())
        raise ValueError(
            f"No case is forecast by all the methods (cases scored: {counts}). Give more cases, "
            "or a shorter window."
        )
    later = common[common.argmax() :]
    note("cases-not-scored", (~later).sum())
    return common


def _collect(
    scores: dict[str, dict[str, Array]],
    common: Array,
    layout: Layout,
    kept: Array,
    settings: dict[str, object],
    warnings: list[str],
) -> Comparison:
    cases, margins = layout.case_index()[common], layout.margins[kept]
    names = pd.Index(scores, name="method")
    crps = np.stack([values["crps"][common] for values in scores.values()], axis=1)
    by_case = {"crps": pd.DataFrame(crps.mean(-1), cases, names)} | {
        key: pd.DataFrame(np.transpose([s[key][common] for s in scores.values()]), cases, names)
        for key in ("es", "vs")
    }
    spacing = np.median(np.diff(np.unique(layout.times))) if len(layout) > 1 else np.inf
    return Comparison(
        scores=pd.concat(by_case, axis=1, names=["score"]),
        horizon=max(1, int(np.ceil(margins.lead.max() / spacing))),
        settings=settings,
        warnings=tuple(warnings),
        _crps=crps,
        _margins=margins.index(),
    )
