"""How much a fitted model relies on each of its inputs."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.metrics import get_scorer

from .._layout import Ensemble, pack, unpack
from .._utils import Array, Data, Seed, check_count, collect, listing, resolve_seed, summary
from ..calibration import covariate_entries
from ..forecast import MarginalForecast
from ..metrics import crps_scorer

_ENSEMBLE = "ensemble"


def permutation_importance(
    estimator: BaseEstimator,
    X: Data,
    y: Data,
    *,
    n_repeats: int = 5,
    random_state: Seed = None,
    scoring: str | Callable[..., float] | None = None,
    groups: Mapping[Hashable, Collection[Hashable]] | None = None,
) -> pd.DataFrame:
    """Measure how much worse a fitted model forecasts when an input is taken from other cases.

    The inputs are each predictor from :func:`with_predictors`, each covariate on the last axis,
    and the members together, as ``"ensemble"``. An input is permuted as a whole, so its margins
    stay consistent. Gaps stay where they are, so that every score is over the same cases.

    Use cases that the model was not trained on. Inputs that are correlated can stand in for each
    other, or cancel each other's errors: put them in a group.

    Parameters
    ----------
    estimator : calibrator or Pipeline
        Fitted. It is neither refitted nor changed.
    X : array-like of shape (n_cases, *margins, n_members)
    y : array-like of shape (n_cases, *margins)
    n_repeats : int, default=5
        The number of permutations. All inputs get the same ones.
    random_state : int, Generator, RandomState or None
    scoring : str or callable, optional
        A scorer for which higher is better, such as ``metrics.energy_scorer``. By default minus
        the CRPS.
    groups : dict of list, optional
        By a name of your choice, inputs to permute together instead of one by one.

    Returns
    -------
    DataFrame of shape (n_inputs, 2)
        By name, the most important first: the ``mean`` and ``std``, over the permutations, of
        the rise in CRPS or the fall in ``scoring``.

    References
    ----------
    Rasp, S. and Lerch, S. (2018). Neural networks for postprocessing ensemble weather forecasts.
    *Monthly Weather Review*, 146, 3885-3900. https://doi.org/10.1175/MWR-D-18-0187.1

    Examples
    --------
    >>> from skpostproc import EMOSRegressor, permutation_importance, with_predictors
    >>> from skpostproc.datasets import make_ensemble
    >>> X, y = make_ensemble(random_state=0)
    >>> X = with_predictors(X, {"yesterday": y.shift(1)})
    >>> model = EMOSRegressor(covariates="all").fit(X[:300], y[:300])
    >>> permutation_importance(model, X[300:], y[300:], random_state=0).index.tolist()
    ['ensemble', 'yesterday']
    """
    check_count("n_repeats", n_repeats)
    if isinstance(X, MarginalForecast):
        raise TypeError("X is a MarginalForecast: give the raw ensemble and the whole pipeline.")
    scorer = crps_scorer if scoring is None else get_scorer(scoring)
    with summary():
        ensemble = unpack(X)
        check_count("The number of cases to permute", len(ensemble), 2)
        entries = _last_axis_inputs(ensemble, estimator)
        inputs = _grouped([*entries, *ensemble.predictors], groups or {})
        baseline = scorer(estimator, pack(ensemble), y)
    rng = np.random.default_rng(resolve_seed(random_state))
    orders = [rng.permutation(len(ensemble)) for _ in range(n_repeats)]
    # Fallbacks on permuted cases say nothing about the user's data, and are not reported.
    with collect():
        scores = [
            [scorer(estimator, pack(_permuted(ensemble, entries, names, o)), y) for o in orders]
            for names in inputs.values()
        ]
    score_drops = baseline - np.array(scores)
    index = pd.Index(list(inputs), name="predictor", tupleize_cols=False)
    table = pd.DataFrame({"mean": score_drops.mean(1), "std": score_drops.std(1)}, index)
    return table.sort_values("mean", ascending=False, kind="stable")


def _last_axis_inputs(ensemble: Ensemble, estimator: BaseEstimator) -> dict[Hashable, list[int]]:
    """The positions on the last axis of the members, and of each covariate there."""
    covariates = covariate_entries(ensemble, estimator)
    if _ENSEMBLE in (*covariates, *ensemble.predictors):
        raise ValueError(f"The name {_ENSEMBLE!r} stands for the members: rename that predictor.")
    members = [at for at in range(ensemble.members.shape[-1]) if at not in covariates.values()]
    return {_ENSEMBLE: members, **{name: [at] for name, at in covariates.items()}}


def _grouped(
    names: list[Hashable], groups: Mapping[Hashable, Collection[Hashable]]
) -> dict[Hashable, list[Hashable]]:
    """For each row of the result, the inputs that are permuted together."""
    if not isinstance(groups, Mapping):
        raise TypeError("groups needs names: give a dict, such as {'wind': ['u', 'v']}.")
    given: dict[Hashable, list[Hashable]] = {
        name: [own] if isinstance(own, str) else list(own) for name, own in groups.items()
    }
    taken = [name for own in given.values() for name in own]
    if unknown := [name for name in taken if name not in names]:
        raise ValueError(
            f"groups names {listing(map(repr, unknown))}, but the inputs are "
            f"{listing(map(repr, names))}. Choose among those."
        )
    alone = {name: [name] for name in names if name not in taken}
    if twice := alone.keys() & given.keys():
        raise ValueError(f"{listing(map(repr, twice))} is a group and an input: rename the group.")
    return alone | given


def _permuted(
    ensemble: Ensemble, entries: dict[Hashable, list[int]], names: list[Hashable], order: Array
) -> Ensemble:
    """The ensemble with the inputs ``names`` taken from the cases in ``order`` (n,)."""
    members, predictors = ensemble.members.copy(), dict(ensemble.predictors)
    for name in names:
        if name in entries:
            members[..., entries[name]] = _permute(ensemble.members[..., entries[name]], order)
        else:
            predictors[name] = _permute(ensemble.predictors[name][..., None], order)[..., 0]
    return replace(ensemble, members=members, predictors=predictors)


def _permute(values: Array, order: Array) -> Array:
    """``values[order]`` for values of shape (n, d, k), except that gaps stay where they are."""
    known = np.asarray(~np.isnan(values).all(-1))
    cases, margins = np.nonzero(known)
    sources = order[cases]
    # Where the source is a gap, follow the permutation's cycle to the next case that is none. The
    # result is a permutation of the cases that have values.
    while (gap := ~known[sources, margins]).any():
        sources[gap] = order[sources[gap]]
    permuted = values.copy()
    permuted[cases, margins] = values[sources, margins]
    return permuted
