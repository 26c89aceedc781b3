"""Fills a blank recursion with what the engine of an earlier release had learnt.

The old engines kept other statistics, so some values can only be approximated. The aim is that the
first forecasts after the conversion are close to those of the old release.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logit

from .._utils import Array
from ..calibration._roles import PredictorRoles
from ..calibration.adaptive._hedge import RATE
from ..calibration.adaptive._history import BIAS, ERROR_SCALE, LEVEL, LEVEL_SCALE, MEANS, History
from ..calibration.adaptive._options import Options
from ..calibration.adaptive._pending import Issued, Pending
from ..calibration.adaptive._recursion import Recursion
from ..calibration.adaptive._regression import SharedEquations, Terms, aligned
from ..calibration.quality import QualityControl

#: The current name of each running mean that had another.
RENAMED = {
    "error size": "error scale",
    "level size": "level scale",
    "miss": "residual scale",
    "recent miss": "recent residual scale",
    "above": "wet",
}
#: The old engines did not keep the lowest and highest observation. These are taken to lie this
#: number of standard deviations from the mean.
_EXTREME = 3
#: The usual difference between two forecasts' CRPS, in error scales.
_DIFFERENCE = 0.2
#: In the hedge, both the raw ensemble and the model start with at least this weight, so that either
#: can regain more.
_LEAST_WEIGHT = 0.01


class OldRidge(NamedTuple):
    """An old regression on the predictors with these ``names``.

    ``moments`` (n_half_lives, d, k, k + 1) are XᵀWX with XᵀWz as the last column. ``penalty`` and
    ``prior`` are those of the shared coefficients.
    """

    names: tuple[str, ...]
    moments: Array
    penalty: Array
    prior: Array


def options(roles: PredictorRoles, local: bool) -> Options:
    """The options that were fixed in the old releases, which had no arguments for them."""
    return Options(
        (60.0, 500.0), local, QualityControl(), len(roles.group_names), len(roles.covariates)
    )


def with_extras(names: Sequence[str], n_groups: int, n_covariates: int) -> tuple[str, ...]:
    """The predictors' ``names``, followed by those for the groups and the covariates."""
    groups = (f"group {at}" for at in range(n_groups))
    return *names, *groups, *(f"covariate {at}" for at in range(n_covariates))


def fill_history(
    history: History, means: Mapping[str, tuple[Array, Array]], count: Array, last: Sequence[Array]
) -> None:
    """Fill a blank history.

    ``means`` gives the value and weight (d,) of each running mean by its old name. ``last`` holds
    the time, the error and the observation (d,) of each margin's last case.
    """
    for name, (value, weight) in means.items():
        if (name := RENAMED.get(name, name)) in MEANS:
            history.means.value[MEANS.index(name)] = value
            history.means.weight[MEANS.index(name)] = weight
    history.count, history.started = count.astype(float), count >= 3
    history.last_time, (history.last_error, history.last_observation) = (
        last[0].astype(np.int64),
        last[1:],
    )
    value = history.means.value
    usual, reach = (
        value[LEVEL] + value[BIAS],
        _EXTREME * np.hypot(value[LEVEL_SCALE], value[ERROR_SCALE]),
    )
    history.lowest = np.minimum(usual - reach, history.last_observation)
    history.highest = np.maximum(usual + reach, history.last_observation)


def fill_hedge(recursion: Recursion, weight: Array | float) -> None:
    """Set the sums of any hedge so that the raw ensemble has about the ``weight`` that it had."""
    if (hedge := recursion.state.hedge) is not None:
        means = recursion.state.history.means
        size = _DIFFERENCE * means.value[ERROR_SCALE] * np.sqrt(means.weight[ERROR_SCALE])
        # In a network all stations get the same statistic, and ``Hedge.weight`` then doubles it.
        statistic = (
            logit(np.clip(weight, _LEAST_WEIGHT, 1 - _LEAST_WEIGHT))
            / RATE
            / (1 + recursion.network.has_neighbours)
        )
        hedge.total, hedge.squares = statistic * size, size**2


def old_coefficients(old: OldRidge, moments: Array, names: Sequence[str]) -> Array:
    """The coefficients (..., k) that an old regression gives for the equations (..., k, k + 1).

    A predictor that is not among the current ``names`` gets 0, and the others are fitted without
    it.
    """
    kept = np.isin(old.names, names)
    matrix = moments[..., :-1] * np.outer(kept, kept) + old.penalty[..., None] * np.eye(len(kept))
    right = kept * (moments[..., -1] + old.penalty * old.prior)
    return np.linalg.solve(matrix, right[..., None])[..., 0]


def fill_shared(
    recursion: Recursion, name: str, names: tuple[str, ...], moments: Array, coefficients: Array
) -> None:
    """Take over shared equations, with a right-hand side that gives the old ``coefficients``.

    With the old right-hand side, the current weights and penalties would give other coefficients. A
    predictor that the old model lacked starts from 0 and not from its prior, because the other
    coefficients were fitted without it.
    """
    ridge, case_weight = recursion.ridges[name], recursion.shared_case_weight
    moments = ridge.adopt_shared(SharedEquations(moments), Terms(names, ())).moments
    wanted = aligned(coefficients, names, ridge.terms.names, axis=-1)
    system = moments * case_weight + ridge._prior
    moments[..., -1] += (
        (system[..., :-1] * wanted[:, None]).sum(-1) - system[..., -1]
    ) / case_weight
    assert recursion.shared is not None
    recursion.shared[name] = SharedEquations(moments)


def fill_ridge(recursion: Recursion, name: str, old: OldRidge) -> Array:
    """Take over a regression's shared and own equations.

    It returns the shared coefficients (n_half_lives, k), with 0 for the predictors that have own
    ones. Their product with the predictors is the *rest* of ``Ridge.predict``.
    """
    ridge, n_seen = recursion.ridges[name], max(np.count_nonzero(recursion.state.history.count), 1)
    total = old.moments.sum(1)
    shared = old_coefficients(old, total / n_seen, ridge.terms.names)
    fill_shared(recursion, name, old.names, total, shared)
    rest = shared * [own not in ridge.terms.own for own in old.names]
    moments = old.moments.copy()
    moments[..., -1] -= np.einsum("hdij,hj->hdi", moments[..., :-1], rest)
    recursion.state.equations[name] = ridge.packed(moments, old.names)
    return rest


def fill_pending(
    recursion: Recursion,
    cases: Sequence[Mapping[str, Array]],
    ridges: Mapping[str, OldRidge],
    n_runs: int,
) -> None:
    """Take over the old regressions, and the runs that waited for their observations.

    Each of the ``cases`` is one run, as a dict of arrays whose first axis is the margins. Its
    ``mean`` is NaN for a margin that has been learnt already. ``n_runs`` is the number of runs ever
    issued.
    """
    rests = {name: fill_ridge(recursion, name, old) for name, old in ridges.items()}
    first = n_runs - len(cases)
    assert recursion.shared is not None
    recursion.shared = {
        k: replace(v, latest=max(first - 1.0, 0.0)) for k, v in recursion.shared.items()
    }
    parts, whole = [Pending.blank()], np.ones(len(recursion.network.leads))
    for number, case in enumerate(cases, first):
        tables = {"covariates": case["covariates"].T, "corrections": case["corrections"].T}
        for name, old in ridges.items():
            design, terms = case[f"{name}_design"].T, recursion.terms[name]
            tables[name] = aligned(design, old.names, terms.names).astype(np.float16)
            if terms.own:
                tables[f"{name} rest"] = rests[name] @ design
        if "inputs" in case:
            largest = float(np.finfo(np.float32).max)
            tables["inputs"] = case["inputs"].T.clip(-largest, largest).astype(np.float32)
            tables["outputs"] = case["outputs"].transpose(1, 2, 0)
        issued = Issued(
            tables=tables,
            time=(case["time"] * whole).astype(np.int64),
            observed=case["observed"],
            extent=np.inf * whole,
            weight=case["weight"] * whole,
            number=number * whole,
            mean=case["mean"],
            spread=case["spread"],
            highest=case["mean"] + 2 * np.nan_to_num(case["spread"]),
            outlying_ensemble=0 * whole,
            error_scale=case["unit"],
            has_error_scale=case["erred"] * whole,
            borrowed=0 * whole,
            mu=case["centre"],
            sigma=case["parameters"][:, 1],
            correction=case["correction"],
            log_scale=case["log_scale"],
        )
        parts.append(Pending.of(issued))
    recursion.pending, recursion.n_runs = Pending.joined(parts), n_runs
