"""Backtest several methods on the same cases."""

from dataclasses import replace
from itertools import chain
from numbers import Integral
from typing import Any

import joblib
import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone

from ..._layout import Ensemble, Layout, observations, unpack
from ..._support import Constraints, named_variables, supports
from ..._utils import (
    Array,
    ByMargin,
    Data,
    Runner,
    Scale,
    Seed,
    Upper,
    Window,
    check_choice,
    note,
    resolve_seed,
    summary,
)
from ...calibration import separate_covariates
from ...distributions import Family
from ...forecast import Latency, latency_seconds
from ...metrics import check_missing, margin_periods, margin_scales
from ...model_selection import counting_history
from .._recipes import make_postprocessor
from ._backtests import BacktestInputs, BacktestTask, backtest
from ._comparison import Comparison
from ._descriptions import describe_method
from ._methods import (
    Methods,
    aligned,
    by_name,
    explaining_bare_regressors,
    is_frozen,
    is_precomputed,
    steps_of,
)
from ._scoring import MethodScores, note_methods_with_gaps, scorable, score_methods

_POSITION = ("latitude", "longitude")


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
    constraints: Constraints = "auto",
    latency: Latency = None,
    upper: Upper = None,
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
        Labels of :func:`make_postprocessor` and ``"raw"``; by default ``"raw"`` and the
        fourteen of Flos et al. (2025).
        A dict maps names to labels, estimators or finished forecasts. An estimator that
        learns from observations and does not refit itself is wrapped in a
        :class:`RollingRefitter`, so that its scores are out of sample. Equal first steps are
        fitted once. A finished forecast is an ensemble or a :class:`MarginalForecast`, matched
        to X by issue time and label; without dates it needs X's cases, with NaN for those that
        it lacks. Nothing can show that it is out of sample, and a warning says so.
    window, gap, n_members, distribution, power, margins, by_run_hour, constraints, latency, upper
        As in :func:`make_postprocessor`. ``n_members`` also counts the quantiles of a calibrator
        or of finished distributions; a dependence step keeps its own.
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

    References
    ----------
    Flos, M., François, B., Schicker, I., Whan, K. and Perrone, E. (2025). COBASE: A new
    copula-based shuffling method for ensemble weather forecast postprocessing.
    https://arxiv.org/abs/2510.25610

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
    recipe: dict[str, Any] = {"window": window, "gap": gap, "by_run_hour": by_run_hour}
    recipe |= {"n_members": n_members, "random_state": random_state}
    recipe |= {"distribution": distribution, "power": power, "margins": margins}
    recipe |= {"constraints": constraints, "latency": latency, "upper": upper}
    named = by_name(methods)
    with explaining_bare_regressors([*named.values(), margins]), summary() as notes:
        plans = {name: steps_of(method, archive, recipe) for name, method in named.items()}
        X = separate_covariates(
            X, [*chain(*plans.values()), *([] if margins is None else [clone(margins)])]
        )
        cases = unpack(X)
        layout, observed = cases.layout, observations(y, cases.layout)
        if latency is not None:
            observed = _still_to_come(observed, layout, latency)
        periods = _periods(cases, observed) if period is None else margin_periods(layout, period)
        given = {
            name: aligned(name, method, layout, n_members)
            for name, method in named.items()
            if is_precomputed(method)
        }
        # Nothing shows whether these methods have seen the observations that they forecast.
        unverifiable = [str(name) for name in named if name in given or is_frozen(named[name])]
        note("precomputed", len(unverifiable), unverifiable)
        variables = {name: at for name, _, at in named_variables(layout)}
        # The multivariate scores are for all margins together, and then for each variable.
        groups = [np.ones(len(periods), dtype=bool)]
        if len(variables) > 1:
            groups += [np.isin(np.arange(len(periods)), at) for at in variables.values()]

        with counting_history(plans.values(), make_postprocessor("auto"), layout, len(layout) - 1):
            inputs = _first_steps(plans, X, y, Runner(n_jobs, "margins" if verbose else None))
            inputs, raw = inputs | given, layout.wrap(cases.members)
            tasks = {
                name: BacktestTask(plans[name][1:], inputs.get(name, raw), y, n_members)
                for name in plans
            }
            scored = scorable(observed, tasks.values(), cases, missing)
            scores = score_methods(
                tasks,
                scored,
                layout,
                groups=groups,
                missing=missing,
                scales=None if scale is None else margin_scales(observed, layout, scale, periods),
                periods=periods,
                runner=Runner(n_jobs, "methods" if verbose else None),
            )
        note_methods_with_gaps(observed, tasks, scores)
        settings = recipe | {"archive": archive, "scale": scale, "missing": missing}
        about = {
            "settings": settings | {"period": periods if periods.any() else None},
            "source": str(getattr(X, "attrs", {}).get("source", "")),
            "descriptions": {
                name: describe_method(method, plans[name], size, margins)
                for (name, method), size in zip(named.items(), scores.n_members, strict=True)
            },
        }
        backtests = BacktestInputs(tasks, plans, layout, scored, periods)
        result, *others = (
            _comparison(scores, at, group, cases, backtests, about)
            for at, group in enumerate(groups)
        )
        assert result is not None
        parts = {
            name: replace(part, variable=name)
            for name, part in zip(variables, others or [result], strict=True)
            if part is not None
        }
        note("mixed-units", len(parts) > 1 and scale is None and not result.units, parts)
        shared: dict[str, Any] = {"warnings": tuple(notes.lines())}
        parts = {name: replace(part, **shared) for name, part in parts.items()}
        return replace(result, _parts=parts, **shared) if len(parts) > 1 else parts.popitem()[1]


def _still_to_come(observed: Array, layout: Layout, latency: Latency) -> Array:
    """The observations without the lead times that have passed when the forecast is issued."""
    if (passed := layout.margins.lead <= latency_seconds(latency)).all():
        raise ValueError(f"No lead time is longer than latency={latency!r}: give a shorter one.")
    return np.where(passed, np.nan, observed)


def _periods(ensemble: Ensemble, observed: Array) -> Array:
    """The period (d,) of each margin when none is given: 0 for one that is no direction."""
    return np.array([support.period for support in supports(ensemble, observed)])


def _first_steps(
    plans: dict[str, list[BaseEstimator]], X: Data, y: Data, runner: Runner
) -> dict[str, Data]:
    """The backtest of each method's first step. Equal steps share one."""
    keys = {name: joblib.hash(steps[0]) for name, steps in plans.items() if steps}
    distinct = {key: plans[name][0] for name, key in keys.items()}
    results = runner.map(backtest, (([step], X, y) for step in distinct.values()), len(distinct))
    by_key = dict(zip(distinct, results, strict=True))
    return {name: by_key[key] for name, key in keys.items()}


def _comparison(
    scores: MethodScores,
    at: int,
    group: Array,
    raw: Ensemble,
    backtests: BacktestInputs,
    about: dict[str, Any],
) -> Comparison | None:
    """The comparison for the margins in ``group`` (d,), or None if none of them has a score.

    ``at`` is the group's position on the last axis of the energy and variogram scores.
    """
    scored, layout = ~np.isnan(scores.crps[:, 0]) & group, raw.layout
    if not scored.any():
        return None
    rows, columns = scored.any(1), scored.any(0)
    cases, margins = layout.case_index()[rows], layout.margins[columns]
    crps = scores.crps[rows].compress(columns, axis=2)
    by_case = {
        "crps": np.nanmean(crps, -1),
        "es": scores.es[rows, :, at],
        "vs": scores.vs[rows, :, at],
    }
    frames = {key: pd.DataFrame(values, cases, scores.methods) for key, values in by_case.items()}
    spacing = np.median(np.diff(np.unique(layout.times))) if len(layout) > 1 else np.inf
    units = set(np.broadcast_to(layout.units, group.shape)[columns].tolist())
    return Comparison(
        scores=pd.concat(frames, axis=1, names=["score"]),
        horizon=max(1, int(np.ceil(margins.lead.max() / spacing))),
        warnings=(),
        units=units.pop() if len(units) == 1 else "",
        _crps=crps,
        _margins=margins.index(),
        _positions={k: v[columns] for k, v in raw.stations.items() if k in _POSITION},
        _backtests=backtests._replace(rows=np.flatnonzero(rows), columns=np.flatnonzero(columns)),
        **about,
    )
