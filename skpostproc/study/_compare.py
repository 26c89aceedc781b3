"""Backtest several methods on the same cases."""

from collections.abc import Collection, Mapping
from itertools import chain
from numbers import Integral
from typing import Any, TypeAlias

import joblib
import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags

from .._layout import Ensemble, observations, unpack
from .._nature import natures
from .._utils import (
    Array,
    ByMargin,
    Data,
    Runner,
    Scale,
    Seed,
    Window,
    check_choice,
    resolve_seed,
    summary,
)
from ..calibration import separate_covariates
from ..distributions import Family
from ..metrics import check_missing, margin_periods, margin_scales
from ..model_selection import RollingRefitter, counting_history
from ._comparison import Comparison
from ._recipes import LABELS, PAPER_METHODS, SCHAAKE_METHODS, make_postprocessor
from ._scoring import Task, backtest, collect_scores, scorable, score_methods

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
    by_run_hour: bool = False,
    scale: Scale = None,
    missing: str = "available",
    period: ByMargin[float | None] = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: int = 1,
) -> Comparison:
    """Backtest methods and score them on the observations that all of them forecast.

    Parameters
    ----------
    X : array-like of shape (n_cases, *margins, n_members)
    y : array-like of shape (n_cases, *margins)
        A margin that is never both observed and forecast is left out.
    methods : list of str or dict, optional
        Labels of :func:`make_postprocessor` and ``"raw"``; by default ``"raw"`` and the paper's
        fourteen. A dict maps names to labels or estimators. Whatever learns from observations
        and does not refit itself is wrapped in a :class:`RollingRefitter`, so that every score
        is out of sample. Equal first steps are fitted once.
    window, gap, n_members, distribution, power, margins, by_run_hour
        As in :func:`make_postprocessor`.
    scale : "std", float, dict or array-like of shape (*margins,), optional
        Divides each margin in the energy and variogram scores, so that no variable's units
        swamp the rest. See :func:`skpostproc.metrics.energy_score`.
    missing : {"available", "complete"}, default="available"
        Each case is scored on the margins that are observed in it and that every method
        forecasts, with the energy and variogram scores scaled to all the margins. With
        ``"complete"``, a case with a missing observation or forecast in any margin is not scored.
    period : float, dict or array-like of shape (*margins,), optional
        Marks directions for the scores, such as ``{"wind_direction": 360}``. See
        :func:`skpostproc.metrics.crps_ensemble`. By default they are found as
        ``distribution="auto"`` finds them; ``period=0`` scores everything on a line.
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
    check_missing(missing)
    if not isinstance(random_state, Integral):
        random_state = resolve_seed(random_state)
    rolling = {"window": window, "gap": gap, "by_run_hour": by_run_hour}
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
    periods = _periods(cases, observed) if period is None else margin_periods(layout, period)

    auto = make_postprocessor("auto")
    with summary() as notes, counting_history(plans.values(), auto, layout, len(layout) - 1):
        keys = {name: joblib.hash(steps[0]) for name, steps in plans.items() if steps}
        firsts = {key: plans[name][0] for name, key in keys.items()}
        runner = Runner(n_jobs, "margins" if verbose else None)
        results = runner.map(backtest, (([step], X, y) for step in firsts.values()), len(firsts))
        shared = dict(zip(firsts, results, strict=True))
        raw = layout.wrap(cases.members)
        tasks = {
            name: Task(steps[1:], shared[keys[name]] if steps else raw, y)
            for name, steps in plans.items()
        }
        scored = scorable(observed, tasks.values(), cases, missing)
        scales = None if scale is None else margin_scales(observed, layout, scale, periods)
        runner = Runner(n_jobs, "methods" if verbose else None)
        scores = score_methods(tasks, scored, layout, missing, scales, periods, runner)
        settings: dict[str, Any] = {"archive": archive, "scale": scale, "missing": missing}
        settings["period"] = periods if periods.any() else None
        return collect_scores(scores, layout, recipe | settings, notes.lines())


def _periods(ensemble: Ensemble, observed: Array) -> Array:
    """The period (d,) of each margin when none is given: 0 for one that is no direction."""
    return np.array([nature.period for nature in natures(ensemble, observed)])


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
    check_choice("method", label, ("raw", *LABELS))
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
