"""Converts the adaptive model of a field from release 0.2.0, which had a separate engine for it."""

from dataclasses import replace

import numpy as np

from .._support import Kind, Support
from .._utils import Array
from ..calibration._earth import YEAR
from ..calibration._settings import Settings
from ..calibration._variables import Variable
from ..calibration.adaptive import AdaptiveModel, Recursion
from ..calibration.adaptive._history import (
    BIAS,
    BY_HOUR,
    ERROR_SCALE,
    MEANS,
    RECENT_ERROR,
    History,
    RunningMeans,
)
from ..calibration.adaptive._review import WINDOW, Diagnosis
from ..calibration.adaptive._summary import (
    DRY,
    FIRST,
    HIGHEST,
    LAST,
    MEAN,
    MEAN_PLUS_SPREAD,
    MEDIAN,
    ROWS,
)
from ..calibration.adaptive._variable_model import MarginGroup, VariableModel, as_field_block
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

#: Each run hour had one array of state. Row 0 was the count, and these rows were the time, error
#: and observation of the last case.
_LAST = slice(1, 4)
#: The next rows were these running means, given with their half-lives. The covariates followed.
_HALF_LIVES = {
    **{"bias": 120, "recent error": 7, "level": 30, "spread": 250},
    **{"error size": 250, "level size": 250, "recent miss": 8},
}
#: The predictors of its two regressions, in the order of their equations.
_LOCATION = (
    *("intercept", "mean", "annual cosine", "annual sine", "recent error", "spread"),
    *("anomaly by season", "spread by season", "last error", "last error by spread"),
    *("last observation", "first member", "last member", "skew", "anomaly less other leads"),
    *("anomaly less other leads by season", "last error at other leads", "spread at other leads"),
)
_SCALE = ("intercept", "spread", "volatility", "anomaly", "size of anomaly")
#: Its penalties, in cases, on the coefficients that all lead times shared and on each one's own.
_SHARED_PENALTY, _OWN_PENALTY = 30, 250


def model(field: Record, with_waiting: bool = True) -> AdaptiveModel:
    """The current model, with what the old ``field`` had learnt.

    If ``with_waiting`` is true, the model is also taken through the runs that still waited for
    observations.
    """
    plan = field.plan
    new = AdaptiveModel(
        plan.margins, {}, True, int(plan.delays.min()), options(plan.roles, local=False), plan.roles
    )
    new = replace(
        new, variables=tuple(_variable_model(new, field, at) for at in range(len(plan.variables)))
    )
    times, summary, y = kept_runs(field)
    if not (with_waiting and times.size):
        return new
    return new.run(new.batch_of_summaries(times, np.arange(y.shape[1]), summary, y))[0]


def kept_runs(field: Record) -> tuple[Array, Array, Array]:
    """The times (n,), summaries (n, d, rows) and observations (n, d) of the runs not yet learnt.

    Outside its sample, the old field kept only the members' mean and spread. The other rows of the
    summary are approximated from these two.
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
            rows[MEAN_PLUS_SPREAD, at] = variable.in_data_units(mean + spread)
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


def _variable_model(model: AdaptiveModel, field: Record, number: int) -> VariableModel:
    plan = field.plan
    kind = plan.screens[number].kind and Kind[plan.screens[number].kind.name]
    variable: Variable = replace(plan.variables[number], kind=kind)
    settings = Settings(variable.family, variable.lower, variable.upper, variable.power, "log")
    if variable.chosen:
        settings = Settings("auto", scale_link="log")
    lower = variable.lower if variable.bounded or variable.period else None
    point_mass = variable.name == "censored_logistic" and kind is not Kind.SPEED
    support = Support(lower, variable.upper, variable.power, point_mass, bool(variable.period))
    new = model.blank_variable_model(
        plan.names[number], kind, settings, np.flatnonzero(plan.variable_of == number), True
    )

    def filled(group: MarginGroup) -> MarginGroup:
        at = group.margins
        caps = np.full(len(at), variable.cap) if np.isfinite(variable.cap) else None
        recursion = model.blank_recursion(variable.without_cap(), caps, at)
        _fill_history(recursion, {hour: state[:, at] for hour, state in field.states.items()})
        fill_hedge(recursion, 0.0)
        return MarginGroup(at, recursion)

    assert new.sample is not None
    sample, blocks = filled(new.sample), [filled(group) for group in new.groups]
    departures = _fill_ridges(sample.recursion, field.samples[number])
    # In the old field each lead time had its own coefficients, but in the current one all are
    # shared. The part of the difference that does not depend on the weather is evaluated for the
    # time of year of the last run, and moved into the bias of the margins.
    season = 2 * np.pi * max(field.kept, default=max(field.clock, 0)) / YEAR
    steady = {"intercept": 1, "annual cosine": np.cos(season), "annual sine": np.sin(season)}
    added = departures[:, [*map(_LOCATION.index, steady)]] @ [*steady.values()]
    for at, recursion in sample, *blocks:
        _raise_bias(recursion.state.history, added[plan.leads[at]])
    findings = Diagnosis((support,) * len(new.review.watched))
    review = replace(new.review, findings=findings, n_verified=WINDOW)
    return replace(new, review=review, sample=sample, groups=tuple(map(as_field_block, blocks)))


def _raise_bias(history: History, error_scales: Array) -> None:
    """Add ``error_scales`` (d,) to the bias.

    The last and recent errors move with it, because the predictors measure them from the bias.
    """
    step = error_scales * history.means.value[ERROR_SCALE]
    history.means.value[[BIAS, RECENT_ERROR]] += step
    history.last_error = history.last_error + step
    for means in history.by_hour.values():
        means.value[BIAS] += step


def _fill_history(new: Recursion, states: dict[int, Array]) -> None:
    """Fill the history from the old state of each run hour.

    The means of all runs are those of the hours, weighted by their counts. The old state had no
    weights, so each is computed from the count as a geometric sum.
    """
    if not states:
        return
    history, rows = new.state.history, np.array(list(states.values()))
    counts, means = rows[:, 0], {}
    shares = counts / np.maximum(counts.sum(0), 1e-9)
    overall = (rows * shares[:, None]).sum(0)
    for row, (name, half_life) in enumerate([*_HALF_LIVES.items(), ("miss", 250)], _LAST.stop):
        # The old field had no residual scale, so its error scale stands in for that.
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
    """Fill the shared equations with the mean of the old equations of all lead times.

    It returns how far each lead time's coefficients (n_leads, k) of μ were from the shared ones.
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
        moments = np.array([own.moments.mean(0) / new.shared_case_weight] * len(ridge.decay))
        fill_shared(new, name, names[name], moments, shared[None])
        pulled = pooled._replace(penalty=_OWN_PENALTY * own.penalty, prior=shared)
        departures[name] = old_coefficients(pulled, own.moments, today) - shared
    return departures["location"]
