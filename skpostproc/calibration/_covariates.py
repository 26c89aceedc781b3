"""Covariates on the last axis, turned into predictors that no other estimator takes for members."""

from collections.abc import Hashable, Sequence

import numpy as np
from sklearn.base import BaseEstimator

from .._layout import Ensemble, pack, unpack
from .._utils import Data
from ._roles import Roles, carried, entry_labels, is_auto

_ARGUMENTS = ("covariates", "scale_covariates")


def covariate_entries(ensemble: Ensemble, estimator: BaseEstimator) -> dict[Hashable, int]:
    """By label, where the last axis holds a covariate of the estimator or of one within it."""
    claimed = {
        label
        for name, value in estimator.get_params().items()
        if name.rpartition("__")[2] in _ARGUMENTS
        for label in Roles.learn(ensemble, None, carried(value, ensemble)).covariates
    }
    return {label: at for at, label in enumerate(entry_labels(ensemble)) if label in claimed}


def separate_covariates(X: Data, estimators: Sequence[BaseEstimator]) -> Data:
    """``X`` with whatever any of the estimators takes for a covariate among its predictors.

    The estimators, and those within them, are changed in place to name these predictors.
    """
    owners = {id(part): part for top in estimators for part in (top, *top.get_params().values())}
    claims = [
        (owner, {name: owner.get_params().get(name) for name in ("groups", *_ARGUMENTS)})
        for owner in owners.values()
        if isinstance(owner, BaseEstimator) and {"groups", *_ARGUMENTS} & owner.get_params().keys()
    ]
    named = [[own[name] for name in _ARGUMENTS] for _, own in claims]
    if all(names is None for pair in named for names in pair):
        return X
    ensemble = unpack(X)
    named = [[carried(names, ensemble) for names in pair] for pair in named]
    claimed = [Roles.learn(ensemble, None, *pair) for pair in named]
    extras = {label for roles in claimed for label in roles.covariates + roles.scale_covariates}
    everyone = Roles.learn(ensemble, None, [e for e in entry_labels(ensemble) if e in extras])
    if not everyone.covariates:
        return X
    for (owner, own), roles in zip(claims, claimed, strict=True):
        changes: dict[str, object] = {
            name: [str(label) for label in getattr(roles, name)]
            for name in _ARGUMENTS
            if own[name] is not None
        }
        stated = own["groups"] is not None and not is_auto(own["groups"])
        if stated and np.shape(own["groups"]) != (len(everyone.members),):
            own["covariates"] = carried(own["covariates"], ensemble)
            changes["groups"] = Roles.learn(ensemble, **own).groups_of(everyone.members)
        owner.set_params(**changes)
    return pack(everyone.separate(ensemble))
