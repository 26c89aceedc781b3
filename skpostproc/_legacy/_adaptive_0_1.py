"""Converts the adaptive model of release 0.1.0."""

from dataclasses import replace

import numpy as np

from .._layout import Layout
from .._support import named_variables
from .._utils import Array
from ..calibration._roles import PredictorRoles
from ..calibration._settings import Settings
from ..calibration._variables import Variable
from ..calibration.adaptive import AdaptiveModel, Recursion
from ..calibration.adaptive._history import RunningMeans
from ._records import Record
from ._recursions import OldRidge, fill_hedge, fill_history, fill_pending, options, with_extras

#: The rows of that release's running means, which were followed by those of the covariates.
_MEANS = (
    "bias",
    "recent error",
    "error size",
    "level",
    "level size",
    "spread",
    "miss",
    "recent miss",
)
#: The predictors of its two regressions, in the order of their equations.
_LOCATION = (
    *("intercept", "mean", "annual cosine", "annual sine", "recent error", "spread"),
    *("anomaly by season", "spread by season", "last error", "last error by spread"),
    *("last observation", "first member", "last member", "skew", "anomaly less nearby"),
    *("variation nearby", "last error nearby", "spread nearby", "anomaly less other leads"),
    *("anomaly less other leads by season", "last error at other leads", "spread at other leads"),
)
_SCALE = (
    *("intercept", "spread", "volatility", "anomaly"),
    *("size of anomaly", "size of anomaly less nearby"),
)


def model(
    states: list[tuple[Variable, Array, Record]], delay: int, layout: Layout, roles: PredictorRoles
) -> AdaptiveModel:
    """The current model, from the old recursion of each variable and its margins."""
    new = AdaptiveModel(layout.margins, {}, False, int(delay), options(roles, local=True), roles)
    variables = []
    for variable, at, old in states:
        name, kind, _ = next(named for named in named_variables(layout) if at[0] in named.margins)
        settings = Settings(variable.family, variable.lower, None, variable.power, "log")
        variables.append(own := new.blank_variable_model(name, kind, settings, at, rescales=True))
        _fill(own.groups[0].recursion, old)
    return replace(new, variables=tuple(variables))


def _fill(new: Recursion, old: Record) -> None:
    """Fill a blank recursion with the history, equations and pending cases of an old one."""
    history, signals, n_groups = new.state.history, old.signals, new.options.n_groups
    value, weight = signals.means.value, signals.means.weight
    fill_history(
        history,
        dict(zip(_MEANS, zip(value, weight, strict=True), strict=False)),
        signals.count,
        signals.last,
    )
    shape = history.covariates.value.shape
    history.covariates = RunningMeans(
        *(rows[len(_MEANS) :].reshape(shape) for rows in (value, weight))
    )
    new.state.regret = old.regret
    fill_hedge(new, 0.0)
    names = {
        "location": with_extras(_LOCATION, n_groups, new.options.n_covariates),
        "scale": _SCALE,
    }
    ridges = {
        name: OldRidge(names[name], ridge.moments, ridge.shared, ridge.prior)
        for name, ridge in {"location": old.location, "scale": old.scale}.items()
    }
    cases = [
        {
            "time": case.time,
            "observed": new.variable.in_data_units(y),
            "weight": weight,
            "mean": case.statistics[0],
            "spread": case.statistics[1],
            "covariates": case.statistics[5 + n_groups :].T,
            "parameters": np.transpose(issued.parameters),
            "centre": issued.parameters[0] - sum(issued.parameters[2:]),
            "unit": issued.design.unit,
            "erred": issued.design.erred,
            "location_design": issued.design.location,
            "scale_design": issued.design.scale,
            "corrections": issued.corrections.T,
            "correction": issued.correction,
            "log_scale": issued.log_scale,
        }
        for case, issued, y, weight in old.queue
    ]
    fill_pending(new, cases, ridges, max(old.n_cases, len(cases)))
