"""The adaptive model of release 0.1.0."""

import numpy as np

from ..calibration._roles import Roles
from ..calibration._settings import Settings
from ..calibration.adaptive.stations._equations import packing
from ..calibration.adaptive.stations._history import History, Traits
from ..calibration.adaptive.stations._misses import Misses
from ..calibration.adaptive.stations._network import Network
from ..calibration.adaptive.stations._recursion import Blueprint, Recursion
from ..calibration.adaptive.stations._ridge import PooledRidge
from ..calibration.adaptive.stations._tracker import RECENT, Tracker
from ..calibration.adaptive.stations._trackers import Trackers
from ._records import Record, State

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


def _ridge(old: Record) -> PooledRidge:
    state = dict(vars(old))
    moments, k = state.pop("moments"), len(old.prior)
    state["packed"] = packing(k, k).pack(moments[..., :-1], moments[..., -1]).mT.copy()
    vars(ridge := object.__new__(PooledRidge)).update(state)
    return ridge


def _history(signals: Record, n_covariates: int) -> tuple[History, Misses]:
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


def _recursion(old: Record, roles: Roles) -> Recursion:
    n_groups, n_covariates = len(roles.group_names), len(roles.covariates)
    history, misses = _history(old.signals, n_covariates)
    new = Recursion(old.family, history, n_groups, n_covariates)
    new.misses, fits = misses, new.regressions
    fits.location_names, fits.scale_names = _LOCATION_0_1, _SCALE_0_1
    fits.clear_cache()
    fits.location, fits.scale, fits.regret = _ridge(old.location), _ridge(old.scale), old.regret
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


def convert(state: State) -> State:
    roles, layout = state["_roles"], state["layout_"]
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
    return state | {"_trackers": trackers}
