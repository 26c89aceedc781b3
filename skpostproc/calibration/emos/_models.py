"""Each variable's regression, fitted to windows and applied to an ensemble."""

from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ..._layout import Ensemble, pick
from ..._utils import Array, Runner, Windows, blocks
from ...distributions import Distribution
from ...forecast import join_margins
from .._roles import PredictorRoles, Predictors, note_missing_covariates
from .._variables import Variable
from ._batches import BATCH, fit_windows, map_arrays
from ._fit import EMOSFit
from ._regression import Regression


class EMOSModel(NamedTuple):
    """The regression for the ``margins`` of one variable, and its ``fit`` once there is one.

    The arrays of the fit end in the axes (n_windows, len(margins)).
    """

    variable: Variable
    regression: Regression
    margins: Array
    fit: EMOSFit | None = None


def fit_of(model: EMOSModel) -> EMOSFit:
    """The fit of a model that is known to have one."""
    assert model.fit is not None
    return model.fit


def select_margins(models: list[EMOSModel], source: Array) -> list[EMOSModel]:
    """The models for other data, whose margins have the positions ``source`` in training.

    The ``margins`` of the results are positions in those data. A position of -1 gets no model.
    """
    found = []
    for model in models:
        if (at := np.flatnonzero(np.isin(source, model.margins))).size:
            own = partial(pick, positions=np.searchsorted(model.margins, source[at]), axis=-1)
            found.append(model._replace(margins=at, fit=model.fit and map_arrays(own, model.fit)))
    return found


def fit_models(
    roles: PredictorRoles,
    models: list[EMOSModel],
    windows: Windows,
    ensemble: Ensemble,
    y: Array,
    *,
    weights: Array | None,
    runner: Runner,
    pooled: bool,
) -> list[EMOSModel]:
    """Return the models with their fits to all ``windows`` of the training data."""

    def data(variable: Variable, at: Array) -> list[Array]:
        target = variable.target(y[:, at], ensemble, at)
        return [target, *variable.predictors(roles, ensemble, at)]

    return [
        model._replace(
            fit=fit_windows(
                partial(_fit_arrays, model.regression),
                partial(data, model.variable),
                model.margins,
                windows,
                weights=weights,
                runner=runner,
                pooled=pooled,
            )
        )
        for model in models
    ]


def _fit_arrays(
    regression: Regression,
    y: Array,
    location: Array,
    spread: Array,
    scale: Array,
    weights: Array | None,
) -> EMOSFit:
    return regression.fit(y, Predictors(location, spread, scale), weights)


def distribution_of(
    roles: PredictorRoles, models: list[EMOSModel], ensemble: Ensemble
) -> Distribution:
    """The forecasts (n, d) of the fitted ``models``; NaN in a margin that has none."""
    parts, (n, d, _) = [], ensemble.members.shape
    for model in models:
        variable, at = model.variable, model.margins
        parameters = np.empty((len(variable.family.parameters), n, len(at)))
        for part in blocks(len(at), n, BATCH):
            predictors = variable.predictors(roles, ensemble, at[part])
            note_missing_covariates(predictors)
            fit = map_arrays(itemgetter((..., part)), fit_of(model))
            parameters[:, :, part] = model.regression.parameters(fit, predictors)
        parameters[0] += variable.centre(ensemble, at)
        parts.append((at, variable.distribution(tuple(parameters))))
    return join_margins((n, d), parts)
