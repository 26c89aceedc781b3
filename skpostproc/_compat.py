"""What the pickles of earlier releases need: old paths, old state and defaults for new arguments.

Importing this module installs it all, so that no other module knows of the past. Saved models find
their classes and restore their states in the same way, so an alias or an upgrade serves both.
"""

import sys
from collections import namedtuple
from collections.abc import Callable
from dataclasses import replace
from types import ModuleType, SimpleNamespace
from typing import Any, TypeAlias

import numpy as np

from . import _layout, base, io
from ._utils import Array, PostprocessingWarning, TooFewObservations
from .calibration import (
    AdaptiveEMOSRegressor,
    EMOSRegressor,
    MemberByMemberRegressor,
    RegressorCalibrator,
)
from .calibration._roles import Roles
from .calibration._settings import Settings
from .calibration._variables import Variable
from .calibration.adaptive.stations._equations import packing
from .calibration.adaptive.stations._history import History, Traits
from .calibration.adaptive.stations._jumps import Jumps  # noqa: F401
from .calibration.adaptive.stations._misses import Misses
from .calibration.adaptive.stations._network import Network
from .calibration.adaptive.stations._recursion import Blueprint, Recursion
from .calibration.adaptive.stations._ridge import PooledRidge
from .calibration.adaptive.stations._tracker import RECENT, Tracker
from .calibration.adaptive.stations._trackers import Trackers
from .calibration.emos import Fit, Regression
from .calibration.emos._member_by_member import Coefficients
from .calibration.emos._models import Model, distribution_of
from .calibration.learners._regressor import SpreadModel
from .dependence import SimSchaakeReorderer
from .distributions import Distribution
from .forecast import MarginalForecast
from .model_selection import RollingRefitter, RollingWindowSplit
from .model_selection._archive import Archive
from .model_selection._loop import settled, window_key
from .plotting import LeadTimeDisplay, RankHistogramDisplay
from .study import Comparison

State: TypeAlias = dict[str, Any]


def _alias(module: str, **names: object) -> None:
    """Make objects importable from where they were."""
    path = f"skpostproc.{module}"
    found = sys.modules.setdefault(path, ModuleType(path))
    for name, value in names.items():
        setattr(found, name, value)


def _upgrades(cls: type, sign: str) -> Callable[[Callable[[State], None]], None]:
    """Have a function change in place each pickled state of ``cls`` that has the key ``sign``."""

    def install(upgrade: Callable[[State], None]) -> None:
        restore = getattr(cls, "__setstate__", lambda self, state: self.__dict__.update(state))

        def __setstate__(self: object, state: State) -> None:
            if sign in state:
                upgrade(state := dict(state))
            restore(self, state)

        cls.__setstate__ = __setstate__  # type: ignore[attr-defined]

    return install


def _rename(state: State, **names: str) -> None:
    state.update({new: state.pop(old) for old, new in names.items() if old in state})


def _defaults(cls: type, **values: object) -> None:
    """Class attributes stand in for what an old instance, or a subclass's ``__init__``, lacks."""
    for name, value in values.items():
        setattr(cls, name, value)


# 0.1.0: labels and forecasts


@_upgrades(_layout.Layout, "style")
def _layout_0_1(state: State) -> None:
    _rename(state, style="container")


@_upgrades(_layout.Ensemble, "values")
def _ensemble_0_1(state: State) -> None:
    state.update(members=state.pop("values"), predictors={}, stations={})


@_upgrades(MarginalForecast, "_cases")
def _forecast_0_1(state: State) -> None:
    _rename(state, _cases="ensemble", _distribution="distribution")


_alias("study._comparison", Comparison=Comparison)
_defaults(Comparison, descriptions={})
_defaults(LeadTimeDisplay, baseline=None, units="")
_defaults(RankHistogramDisplay, sampling="quantile")


# 0.1.0: calibrators


def _unpack_fit(fits: Array, regression: Regression) -> Fit:
    """The rows were the coefficients of μ and of σ, and then five numbers."""
    split, (shift, mean_spread, unit, record, widest) = regression.n_location + 1, fits[-5:]
    further = shift[None][: len(regression.family.parameters) - 2]
    return Fit(fits[:split], fits[split:-5], further, mean_spread, unit, record, widest)


def _models(models: list[tuple[Variable, Regression, Array]], fits: Array) -> list[Model]:
    return [Model(v, model, at, _unpack_fit(fits[..., at], model)) for v, model, at in models]


def _lazy_distribution(
    roles: Roles,
    models: list[tuple[Variable, Regression, Array]],
    fits: Array,
    ensemble: _layout.Ensemble,
) -> Distribution:
    return distribution_of(roles, _models(models, fits), roles.separate(ensemble))


@_upgrades(base.Step, "_layout")
def _step_0_1(state: State) -> None:
    _rename(state, _layout="layout_", _seed="seed_")
    if "_observed" in state:  # a Schaake shuffle
        state["_archive"] = state["layout_"].with_margins(state["layout_"].margins[:0])


@_upgrades(EMOSRegressor, "_fits")
def _emos_0_1(state: State) -> None:
    state["_models"] = _models(state["_models"], state.pop("_fits"))
    shifted = np.zeros(state["shift_"].size, dtype=bool)
    for model in state["_models"]:
        shifted[model.margins] = model.variable.family.shifted
    shift = np.where(shifted.reshape(state["shift_"].shape), state["shift_"], np.nan)
    state["further_parameters_"] = {"shift": shift} if shifted.any() else {}


@_upgrades(MemberByMemberRegressor, "_fits")
def _member_by_member_0_1(state: State) -> None:
    state["_coefficients"] = Coefficients(*np.split(state.pop("_fits"), 2))
    state["_upper"] = np.full_like(state["_lower"], np.inf)


@_upgrades(RegressorCalibrator, "_layout")
def _regressor_0_1(state: State) -> None:
    state["_models"] = [
        SpreadModel(variable, model, at, _unpack_fit(fits, model))
        for variable, model, at, fits in state.get("_models", [])
    ]


@_upgrades(PooledRidge, "moments")
def _ridge_0_1(state: State) -> None:
    moments, k = state.pop("moments"), len(state["prior"])
    state["packed"] = packing(k, k).pack(moments[..., :-1], moments[..., -1]).mT.copy()


#: The rows of its running means, and its predictors. Those of the covariates came after them.
_MEANS_0_1 = "bias,recent error,error size,level,level size,spread,miss,recent miss".split(",")  # noqa: SIM905
_LOCATION_0_1 = (
    *("intercept", "mean", "annual cosine", "annual sine", "recent error", "spread"),
    *("anomaly by season", "spread by season", "last error", "last error by spread"),
    *("last observation", "first member", "last member", "skew", "anomaly less nearby"),
    *("variation nearby", "last error nearby", "spread nearby", "anomaly less other leads"),
    *("anomaly less other leads by season", "last error at other leads", "spread at other leads"),
)
_SCALE_0_1 = (
    *("intercept", "spread", "volatility", "anomaly"),
    *("size of anomaly", "size of anomaly less nearby"),
)


def _history(signals: SimpleNamespace, n_covariates: int) -> tuple[History, Misses]:
    d, n_means = len(signals.count), len(_MEANS_0_1)
    network = Network(signals.peers[0], signals.peers[1], {})
    history, misses = History(np.full(d, signals.delay), network, n_covariates, Traits()), Misses(d)
    history.count = signals.count
    history.came_late = history.newcomers()
    history.hours.apart = misses.hours.apart = False  # it has mixed them so far
    history.last_time, history.last_error, history.last_observation = signals.last
    for part in "value", "weight":
        rows = getattr(signals.means, part)
        for name, row in zip(_MEANS_0_1, rows, strict=False):
            means = misses.means if name in misses.means.rows else history.means
            getattr(means, part)[means.rows[name]] = row
        setattr(history.covariates, part, rows[n_means:].reshape(2, n_covariates, d))
    return history, misses


def _recursion(old: SimpleNamespace, roles: Roles) -> Recursion:
    n_groups, n_covariates = len(roles.group_names), len(roles.covariates)
    history, misses = _history(old.signals, n_covariates)
    new = Recursion(old.family, history, n_groups, n_covariates)
    new.misses, fits = misses, new.regressions
    fits.location_names, fits.scale_names = _LOCATION_0_1, _SCALE_0_1
    fits.clear_cache()
    fits.location, fits.scale, fits.regret = old.location, old.scale, old.regret
    new.queue.due_until = old.learnt_until
    for case, issued, y, weight in old.queue:
        fields = {
            "time": case.time,
            "hour": 0,  # it has mixed them
            "y": y,
            "observed": y,
            "weight": weight,
            "mean": case.statistics[0],
            "spread": case.statistics[1],
            "covariates": case.statistics[5 + n_groups :].T,
            "parameters": np.transpose(issued.parameters),
            "centre": issued.parameters[0] - sum(issued.parameters[2:]),
            "width": issued.parameters[1] * old.family.std_ratio,
            "unit": issued.design.unit,
            "erred": issued.design.erred,
            "location_design": issued.design.location,
            "scale_design": issued.design.scale,
            "corrections": issued.corrections.T,
            "correction": issued.correction,
            "log_scale": issued.log_scale,
        }
        new.queue.cases.append(records := new.blank_records(1)[0])
        for name, values in fields.items():
            records[name] = values
    return new


@_upgrades(AdaptiveEMOSRegressor, "_delay")
def _adaptive_0_1(state: State) -> None:
    roles, layout = state["_roles"], state["_layout"]
    trackers = Trackers(layout.margins, [], per_lead=False, least_delay=state.pop("_delay"))
    for variable, at, old in state.pop("_states"):
        recursion, names = _recursion(old, roles), layout.margins[at].level("variable")
        told = Settings(variable.family, variable.lower, None, variable.power, "log")
        blueprint = Blueprint(len(roles.group_names), len(roles.covariates))
        history = recursion.history
        tracker = Tracker(
            "" if names is None else str(names[0]),
            None,
            told,
            history.delay,
            history.network,
            blueprint,
        )
        tracker.parts[0].recursion, tracker.n_verified = recursion, max(old.n_cases, RECENT)
        trackers.entries.append((tracker, at))
    state["_trackers"] = trackers


# 0.1.0: rolling refits, and the private base class that its manual showed


@_upgrades(RollingRefitter, "_X")
def _refitter_0_1(state: State) -> None:
    layout, schedule, latest = state.pop("_layout"), state["_schedule"], state.pop("_latest")
    X = _layout.numbered(state.pop("_X"), layout)  # an array lost its numbers in the pickle
    del state["_skip"]
    state["_archive"] = archive = replace(
        Archive.keep(X, state.pop("_y"), {}, schedule), layout=layout
    )
    state["_settled"] = settled(state["estimator"], per_lead=False)
    state["_fits"] = {}
    if latest is not None:
        state["_fits"][window_key(archive, schedule.latest(archive.past)[0])] = latest


class _Reorderer(base.Reorderer):
    def make_template(self, request: base.Request) -> Array:
        return self._template(request)


class _Holder(SimpleNamespace):
    """The attributes of an object whose class is gone."""


_defaults(PostprocessingWarning, codes={})
_defaults(AdaptiveEMOSRegressor, upper=None, gap=None)
for _calibrator in EMOSRegressor, MemberByMemberRegressor, RegressorCalibrator:
    _defaults(_calibrator, upper=None)
_defaults(SimSchaakeReorderer, standardize=False)
_defaults(RollingRefitter, by_run_hour=False, _by_hour={})
_defaults(RollingWindowSplit, by_run_hour=False)

_alias("_base")
_alias("_base.checks", TooFewObservations=TooFewObservations)
_alias("_base.notes", PostprocessingWarning=PostprocessingWarning)
_alias("_layout.layout", Cases=_layout.Ensemble, Style=_layout.Container, _checked=_layout.Ensemble)
_alias("_layout.frames", FrameStyle=_layout.FrameContainer)
_alias("_layout.dataarrays", ArrayStyle=_layout.XarrayContainer)
_alias("_layout.convert", _NumberedArray=_layout.AnnotatedArray)
_alias("calibration._emos", EMOSRegressor=EMOSRegressor, _distribution=_lazy_distribution)
_alias("calibration._adaptive", AdaptiveEMOSRegressor=AdaptiveEMOSRegressor)
_alias("calibration._member_by_member", MemberByMemberRegressor=MemberByMemberRegressor)
_alias("calibration._regressor", RegressorCalibrator=RegressorCalibrator)
_alias("calibration._regression", Regression=Regression)
_alias("calibration._predictors", Roles=Roles)
_alias("calibration._online", PooledRidge=PooledRidge, RunningMeans=_Holder)
_alias(
    "calibration._recursion",
    Recursion=_Holder,
    Issued=namedtuple("Issued", "parameters design corrections correction log_scale"),
)
_alias(
    "calibration._signals",
    Signals=_Holder,
    Case=namedtuple("Case", "time statistics"),
    Design=namedtuple("Design", "mu sigma unit location scale erred"),
)
_alias("dependence._reorderer", Reorderer=_Reorderer, Request=base.Request)
for _name in "align", "read_netcdf", "read_table":
    _alias(f"io._{_name}", **{_name: getattr(io, _name)})
_alias("io._long", from_long=io.from_long)


# 0.2.0: the paths in its stored files

_alias("calibration.emos._emos", Model=Model, _distribution=distribution_of)
