"""The model of fields of release 0.2.0."""

from dataclasses import replace

import numpy as np

from .._support import Kind, Support
from .._utils import Array
from ..calibration._earth import YEAR
from ..calibration._settings import Settings
from ..calibration._variables import Variable
from ..calibration.adaptive import Model, Recursion
from ..calibration.adaptive._history import (
    BIAS,
    BY_HOUR,
    ERROR_SCALE,
    MEANS,
    RECENT_ERROR,
    History,
    RunningMeans,
)
from ..calibration.adaptive._review import WINDOW, Findings
from ..calibration.adaptive._summary import DRY, FIRST, HIGHEST, LAST, MEAN, MEDIAN, ROWS, UPPER
from ..calibration.adaptive._variable_model import Group, VariableModel, as_block
from ._records import Record
from ._recursions import (
    RENAMED,
    OldRidge,
    fill_hedge,
    fill_history,
    fill_shared,
    old_coefficients,
    options,
    with_extras,
)

#: The rows of a run hour's state, with the half-lives of its means. The covariates followed.
_LAST = slice(1, 4)
_HALF_LIVES = {
    **{"bias": 120, "recent error": 7, "level": 30, "spread": 250},
    **{"error size": 250, "level size": 250, "recent miss": 8},
}
_LOCATION = (
    *("intercept", "mean", "annual cosine", "annual sine", "recent error", "spread"),
    *("anomaly by season", "spread by season", "last error", "last error by spread"),
    *("last observation", "first member", "last member", "skew", "anomaly less other leads"),
    *("anomaly less other leads by season", "last error at other leads", "spread at other leads"),
)
_SCALE = ("intercept", "spread", "volatility", "anomaly", "size of anomaly")
#: The penalties, in cases, on the coefficients of all lead times and on those of each.
_SHARED_PENALTY, _OWN_PENALTY = 30, 250


def model(field: Record, with_waiting: bool = True) -> Model:
    """What it had learnt by its clock and, ``with_waiting``, from the runs that it kept."""
    plan = field.plan
    new = Model(
        plan.margins, {}, True, int(plan.delays.min()), options(plan.roles, local=False), plan.roles
    )
    new = replace(
        new, variables=tuple(_variable_model(new, field, at) for at in range(len(plan.variables)))
    )
    times, summary, y = kept_runs(field)
    if not (with_waiting and times.size):
        return new
    return new.run(new.reread(times, np.arange(y.shape[1]), summary, y))[0]


def kept_runs(field: Record) -> tuple[Array, Array, Array]:
    """The times, summaries (n, d, rows) and observations of what it had yet to learn.

    Outside its sample it kept only the members' mean and spread, which must stand in for the rest.
    """
    plan, n_groups = field.plan, len(field.plan.roles.group_names)
    times, d = np.array(list(field.kept), int), len(plan.margins)
    summary = np.full(
        (len(times), len(ROWS) + n_groups + len(plan.roles.covariates), d), np.nan, np.float32
    )
    y, group_rows = np.full((len(times), d), np.nan), range(-n_groups, 0)
    for time, kept, rows, observed in zip(times, field.kept.values(), summary, y, strict=True):
        for number, variable in enumerate(plan.variables):
            at = np.flatnonzero(
                (plan.variable_of == number) & (time + plan.delays > field.clock)[plan.leads]
            )
            mean, spread, target, *covariates = kept.run.rows[:, at]
            rows[:, at], observed[at] = (
                variable.in_data_units(mean),
                variable.in_data_units(target),
            )
            rows[UPPER, at] = variable.in_data_units(mean + spread)
            rows[HIGHEST, at] = variable.in_data_units(mean + 2 * np.nan_to_num(spread))
            rows[DRY, at] = rows[MEAN, at] <= variable.lower
            for row, values in enumerate(covariates, len(ROWS)):
                rows[row, at] = values
            waiting = np.isin(plan.sampled[number], at)
            at, shape = plan.sampled[number][waiting], kept.sampled[number][len(kept.run.rows) :]
            *members, dry, _ = shape[:, waiting]
            for row, values in zip([FIRST, LAST, MEDIAN, *group_rows], members, strict=True):
                rows[row, at] = variable.in_data_units(values)
            rows[DRY, at] = dry
    return times, summary.mT, y


def _variable_model(model: Model, field: Record, number: int) -> VariableModel:
    plan = field.plan
    kind = plan.screens[number].kind and Kind[plan.screens[number].kind.name]
    variable: Variable = replace(plan.variables[number], kind=kind)
    told = Settings(variable.family, variable.lower, variable.upper, variable.power, "log")
    if variable.chosen:
        told = Settings("auto", scale_link="log")
    lower = variable.lower if variable.bounded or variable.period else None
    point_mass = variable.name == "censored_logistic" and kind is not Kind.SPEED
    support = Support(lower, variable.upper, variable.power, point_mass, bool(variable.period))
    new = model.variable_model(
        plan.names[number], kind, told, np.flatnonzero(plan.variable_of == number), True
    )

    def filled(group: Group) -> Group:
        at = group.margins
        caps = np.full(len(at), variable.cap) if np.isfinite(variable.cap) else None
        recursion = model.recursion(variable.without_cap(), caps, at)
        _fill_history(recursion, {hour: state[:, at] for hour, state in field.states.items()})
        fill_hedge(recursion, 0.0)
        return Group(at, recursion)

    assert new.sample is not None
    sample, blocks = filled(new.sample), [filled(group) for group in new.groups]
    departures = _fill_ridges(sample.recursion, field.samples[number])
    # Today all lead times share their coefficients. What each had added at this time of year,
    # whatever the weather, lives on in the bias of its margins.
    season = 2 * np.pi * max(field.kept, default=max(field.clock, 0)) / YEAR
    steady = {"intercept": 1, "annual cosine": np.cos(season), "annual sine": np.sin(season)}
    added = departures[:, [*map(_LOCATION.index, steady)]] @ [*steady.values()]
    for at, recursion in sample, *blocks:
        _raise_bias(recursion.state.history, added[plan.leads[at]])
    findings = Findings((support,) * len(new.review.watched))
    review = replace(new.review, findings=findings, n_verified=WINDOW)
    return replace(new, review=review, sample=sample, groups=tuple(map(as_block, blocks)))


def _raise_bias(history: History, error_scales: Array) -> None:
    """The latest errors move too, since the predictors measure them from the bias."""
    step = error_scales * history.means.value[ERROR_SCALE]
    history.means.value[[BIAS, RECENT_ERROR]] += step
    history.last_error = history.last_error + step
    for means in history.by_hour.values():
        means.value[BIAS] += step


def _fill_history(new: Recursion, states: dict[int, Array]) -> None:
    """Each run hour had a state of its own, with one count for all its means."""
    if not states:
        return
    history, rows = new.state.history, np.array(list(states.values()))
    counts, means = rows[:, 0], {}
    shares = counts / np.maximum(counts.sum(0), 1e-9)
    overall = (rows * shares[:, None]).sum(0)
    for row, (name, half_life) in enumerate([*_HALF_LIVES.items(), ("miss", 250)], _LAST.stop):
        row = row if name != "miss" else _LAST.stop + list(_HALF_LIVES).index("error size")
        rate = np.log(0.5) / half_life
        means[name] = overall[row], np.expm1(rate * counts.sum(0)) / np.expm1(rate)
        if (new_row := MEANS.index(RENAMED.get(name, name))) < BY_HOUR.stop:
            for hour, own in states.items():
                hourly = history.by_hour.setdefault(
                    int(hour), RunningMeans.blank(BY_HOUR.stop, own.shape[1])
                )
                hourly.value[new_row], hourly.weight[new_row] = (
                    own[row],
                    np.expm1(rate * own[0]) / np.expm1(rate),
                )
    latest = np.take_along_axis(rows[:, _LAST], rows[:, _LAST.start].argmax(0)[None, None], 0)[0]
    fill_history(history, means, counts.sum(0), latest)
    history.covariates.value[:] = overall[_LAST.stop + len(_HALF_LIVES) :].reshape(
        history.covariates.value.shape
    )
    history.covariates.weight[:] = means["spread"][1]


def _fill_ridges(new: Recursion, old: Record) -> Array:
    """Each lead time had equations of its own, whose mean all shared.

    It gives how far each lead time's coefficients (n_leads, k) of μ departed from the shared ones.
    """
    rooted, circular = new.variable.power < 1, bool(new.variable.period)
    location = (*_LOCATION, *["amount"] * rooted, *["direction cosine"] * circular)
    names = {
        "location": (
            *with_extras(location, new.options.n_groups, new.options.n_covariates),
            *["dry members"] * rooted,
        ),
        "scale": (*_SCALE, *["spread over error"] * rooted),
    }
    departures = {}
    for name in names:
        ridge = new.ridges[name]
        own, today = getattr(old, name), ridge.terms.names
        pooled = OldRidge(names[name], own.moments, _SHARED_PENALTY * own.penalty, own.prior)
        shared = old_coefficients(pooled, own.moments.mean(0), today)
        moments = np.array([own.moments.mean(0) / new.worth] * len(ridge.decay))
        fill_shared(new, name, names[name], moments, shared[None])
        pulled = pooled._replace(penalty=_OWN_PENALTY * own.penalty, prior=shared)
        departures[name] = old_coefficients(pulled, own.moments, today) - shared
    return departures["location"]
