"""Converts the states of release 0.1.0, except for that of the adaptive model.

Each function recognises the old state by one of its attributes, and leaves a later state as it is.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._layout import Ensemble, Layout, numbered
from .._utils import Array
from ..calibration import EMOSRegressor, MemberByMemberRegressor, RegressorCalibrator
from ..calibration._roles import PredictorRoles
from ..calibration._variables import Variable
from ..calibration.emos import EMOSFit, Regression
from ..calibration.emos._member_by_member import MemberByMemberFit
from ..calibration.emos._models import EMOSModel, distribution_of
from ..calibration.learners._regressor import SpreadModel
from ..distributions import Distribution
from ..forecast import MarginalForecast
from ..model_selection import RollingRefitter
from ..model_selection._archive import Archive
from ..model_selection._history import PackedHistory
from ..model_selection._loop import settled, window_key
from ._records import State


def _renamed(state: State, **names: str) -> State:
    return {names.get(name, name): value for name, value in state.items()}


def _unpack_fit(fits: Array, regression: Regression) -> EMOSFit:
    """A fit from its old array, whose rows were the coefficients of μ and σ, and five numbers."""
    split, (shift, mean_spread, unit, record, widest) = regression.n_location + 1, fits[-5:]
    further = shift[None][: len(regression.family.parameters) - 2]
    return EMOSFit(fits[:split], fits[split:-5], further, mean_spread, unit, record, widest)


def _models(models: list[tuple[Variable, Regression, Array]], fits: Array) -> list[EMOSModel]:
    return [EMOSModel(v, model, at, _unpack_fit(fits[..., at], model)) for v, model, at in models]


def lazy_distribution(
    roles: PredictorRoles,
    models: list[tuple[Variable, Regression, Array]],
    fits: Array,
    ensemble: Ensemble,
) -> Distribution:
    """The function that the Dask tasks in a lazy EMOS forecast of 0.1.0 call."""
    return distribution_of(roles, _models(models, fits), roles.separate(ensemble))


def step(state: State) -> State:
    """Convert the attributes that all calibrators and reorderers share. This comes first."""
    # A user's subclass may have an attribute of that name for another purpose.
    if not isinstance(state.get("_layout"), Layout):
        return state
    state = _renamed(state, _layout="layout_", _seed="seed_")
    if "_observed" in state:  # Only a Schaake shuffle has this attribute.
        state["_archive"] = state["layout_"].with_margins(state["layout_"].margins[:0])
    return state


def _emos(state: State) -> State:
    if "_fits" not in state:
        return state
    state["_models"] = _models(state["_models"], state.pop("_fits"))
    shifted = np.zeros(state["shift_"].size, dtype=bool)
    for model in state["_models"]:
        shifted[model.margins] = model.variable.family.shifted
    shift = np.where(shifted.reshape(state["shift_"].shape), state["shift_"], np.nan)
    state["further_parameters_"] = {"shift": shift} if shifted.any() else {}
    return state


def _member_by_member(state: State) -> State:
    if "_fits" in state:
        state["_coefficients"] = MemberByMemberFit(*np.split(state.pop("_fits"), 2))
        state["_upper"] = np.full_like(state["_lower"], np.inf)
    return state


def _regressor(state: State) -> State:
    if any(type(model) is tuple for model in state.get("_models", [])):
        state["_models"] = [
            SpreadModel(variable, model, at, _unpack_fit(fits, model))
            for variable, model, at, fits in state["_models"]
        ]
    return state


def _refitter(state: State) -> State:
    if "_schedule" in state:
        state.setdefault("_by_hour", {})
    if isinstance(state.get("history_"), PackedHistory):  # Release 0.2.0 stored it packed.
        state["history_"] = state["history_"].unpack()
    if "_X" not in state:
        return state
    layout, schedule, latest = state.pop("_layout"), state["_schedule"], state.pop("_latest")
    X = numbered(state.pop("_X"), layout)  # A pickled array has lost its case numbers.
    del state["_skip"]
    state["_archive"] = archive = replace(
        Archive.keep(X, state.pop("_y"), {}, schedule), layout=layout
    )
    state["_settled"] = settled(state["estimator"], per_lead=False)
    state["_fits"] = {}
    if latest is not None:
        state["_fits"][window_key(archive, schedule.latest(archive.past)[0])] = latest
    return state


CONVERTERS: dict[type, Callable[[State], State]] = {
    Layout: lambda state: _renamed(state, style="container"),
    Ensemble: lambda state: _renamed(state, values="members"),
    MarginalForecast: lambda state: _renamed(
        state, _cases="ensemble", _distribution="distribution"
    ),
    EMOSRegressor: _emos,
    MemberByMemberRegressor: _member_by_member,
    RegressorCalibrator: _regressor,
    RollingRefitter: _refitter,
}
