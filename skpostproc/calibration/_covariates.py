"""Move covariates from the last axis of X to its predictors.

One estimator may name entries of the last axis as its covariates. Any other estimator that gets the
same X would take those entries for members.
"""

from collections.abc import Hashable, Sequence

import numpy as np
from sklearn.base import BaseEstimator

from .._layout import Ensemble, pack, unpack
from .._utils import Data
from ._roles import PredictorRoles, carried, entry_labels, is_auto

_ARGUMENTS = ("covariates", "scale_covariates")


def covariate_entries(ensemble: Ensemble, estimator: BaseEstimator) -> dict[Hashable, int]:
    """By label, the position of each entry of the last axis that is a covariate.

    The covariates of ``estimator`` count, and those of every estimator nested in it.
    """
    covariates = {
        label
        for name, value in estimator.get_params().items()
        if name.rpartition("__")[2] in _ARGUMENTS
        for label in PredictorRoles.learn(ensemble, None, carried(value, ensemble)).covariates
    }
    return {label: at for at, label in enumerate(entry_labels(ensemble)) if label in covariates}


def separate_covariates(X: Data, estimators: Sequence[BaseEstimator]) -> Data:
    """Return ``X`` with the covariates of all ``estimators`` moved to its predictors.

    The estimators, and those nested in them, are changed in place: their covariates become the
    names of these predictors, and their ``groups`` keep an entry only for the remaining members.
    """
    nested = {id(part): part for top in estimators for part in (top, *top.get_params().values())}
    # Each estimator that has any of these arguments, with their values.
    arguments = [
        (owner, {name: owner.get_params().get(name) for name in ("groups", *_ARGUMENTS)})
        for owner in nested.values()
        if isinstance(owner, BaseEstimator) and {"groups", *_ARGUMENTS} & owner.get_params().keys()
    ]
    named = [[own[name] for name in _ARGUMENTS] for _, own in arguments]
    if all(names is None for pair in named for names in pair):
        return X
    ensemble = unpack(X)
    named = [[carried(names, ensemble) for names in pair] for pair in named]
    all_roles = [PredictorRoles.learn(ensemble, None, *pair) for pair in named]
    covariates = {
        label for roles in all_roles for label in roles.covariates + roles.scale_covariates
    }
    joint_roles = PredictorRoles.learn(
        ensemble, None, [e for e in entry_labels(ensemble) if e in covariates]
    )
    if not joint_roles.covariates:
        return X
    for (owner, own), roles in zip(arguments, all_roles, strict=True):
        changes: dict[str, object] = {
            name: [str(label) for label in getattr(roles, name)]
            for name in _ARGUMENTS
            if own[name] is not None
        }
        stated = own["groups"] is not None and not is_auto(own["groups"])
        if stated and np.shape(own["groups"]) != (len(joint_roles.members),):
            own["covariates"] = carried(own["covariates"], ensemble)
            changes["groups"] = PredictorRoles.learn(ensemble, **own).groups_of(joint_roles.members)
        owner.set_params(**changes)
    return pack(joint_roles.separate(ensemble))
