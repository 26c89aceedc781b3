"""Converts the adaptive and the stacked model of release 0.2.0, for stations."""

from dataclasses import replace

import numpy as np

from .._support import Kind, Support
from ..calibration._roles import PredictorRoles
from ..calibration.adaptive import AdaptiveModel, Recursion
from ..calibration.adaptive._history import BY_HOUR, MEANS, RunningMeans
from ..calibration.adaptive._review import Diagnosis, Review
from ..calibration.adaptive._summary import member_rows
from ..calibration.adaptive._variable_model import MarginGroup, VariableModel
from ..calibration.combine._corrections import Corrections, VerifiedRows
from ..calibration.combine._regret import BlendRegret
from ..calibration.combine._stack import StackedModel, StackedRecursion
from ._records import Record
from ._recursions import (
    RENAMED,
    OldRidge,
    fill_hedge,
    fill_history,
    fill_pending,
    options,
    with_extras,
)


def model(old: Record, roles: PredictorRoles) -> AdaptiveModel:
    """The current model from the old one, which had a *tracker* for each variable."""
    stations: dict[str, np.ndarray] = {}
    for tracker, at in old.entries:
        for name, values in tracker.network.stations.items():
            if not np.isnan(values).all():
                stations.setdefault(name, np.full(len(old.margins), np.nan))[at] = values
    new = AdaptiveModel(
        old.margins, stations, False, int(old.least_delay), options(roles, local=True), roles
    )
    # Only the blueprint of a stacked model had a seed.
    if hasattr(blueprint := old.entries[0][0].blueprint, "seed"):
        new = StackedModel(
            **vars(new), min_train_size=blueprint.min_train_size, seed=blueprint.seed
        )
    return replace(new, variables=tuple(_variable_model(new, *entry) for entry in old.entries))


def _variable_model(model: AdaptiveModel, old: Record, at: np.ndarray) -> VariableModel:
    """A variable's model from its old tracker, whose margins are ``at`` some positions."""
    kind, order = old.kind and Kind[old.kind.name], at.argsort()
    new = model.blank_variable_model(old.name, kind, old.settings, at[order], rescales=True)
    supports = [Support(**vars(nature)) for nature in old.natures]
    watched = new.review.watched if len(set(supports)) == 1 else at[order]
    own = order[np.searchsorted(at[order], watched)]
    review = Review.start(kind, old.settings, watched, model.delays[watched])
    # Replaying the recent runs puts them into the form in which a review keeps them.
    if old.recent:
        times = np.array([run.time for run in old.recent], int)
        members = np.concatenate([member_rows(run.members[None, own]) for run in old.recent])
        y = np.array([run.y[own] for run in old.recent])
        review = review.follow(times, members, y, np.ones(len(times), bool)).review
    review = replace(
        review,
        findings=Diagnosis(tuple(supports[margin] for margin in own), float(old.factor)),
        signed=old.extremes.signed[own],
        reached=old.extremes.observed[0, own],
        n_verified=old.n_verified + old.n_pending - review.n_open,
    )
    groups = []
    for part in old.parts:
        margins, variable = at[part.margins], replace(part.variable, kind=kind)
        recursion = model.blank_recursion(
            variable, part.caps if np.isfinite(part.caps).any() else None, margins
        )
        _fill(recursion, part.recursion, old.n_verified + old.n_pending)
        groups.append(MarginGroup(margins, recursion))
    return replace(new, review=review, groups=tuple(groups))


def _named(*means: Record) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The value and the weight (d,) of each row of some old running means, by the row's name."""
    return {
        name: (own.value[row], own.weight[row]) for own in means for name, row in own.rows.items()
    }


def _fill(new: Recursion, old: Record, n_runs: int) -> None:
    """Fill a blank recursion with the history, equations, cases and learners of an old one."""
    history, past, fits = new.state.history, old.history, old.regressions
    last = past.last_time, past.last_error, past.last_observation
    fill_history(history, _named(past.means, old.misses.means, old.zeros.means), past.count, last)
    history.borrowed = past.came_late & (past.count > 0)
    if new.variable.bounded:
        history.highest = np.maximum(old.screen.record, past.last_observation)
    history.covariates = RunningMeans(past.covariates.value, past.covariates.weight)
    for hours in past.hours, old.misses.hours:
        for at, hour in enumerate(hours.hours if hours.apart else ()):
            means = history.by_hour.setdefault(
                int(hour), RunningMeans.blank(BY_HOUR.stop, len(past.count))
            )
            for name, (value, weight) in _named(hours.means).items():
                row = MEANS.index(RENAMED.get(name, name))
                # If all runs had the same hour, the old model kept only the overall means.
                overall = history.means.value[row], history.means.weight[row]
                means.value[row], means.weight[row] = (
                    (value[at], weight[at]) if len(hours.hours) > 1 else overall
                )
    # For a river, the raw mean competed with the two half-lives. Its weight goes to the hedge.
    new.state.regret, odds = fits.regret[:2], np.exp((fits.regret.min(0) - fits.regret) / 2)
    fill_hedge(new, odds[2:].sum(0) / odds.sum(0))

    names = {
        "location": with_extras(fits.location_names, fits.n_groups, fits.n_covariates),
        "scale": fits.scale_names,
    }
    ridges = {name: _ridge(names[name], getattr(fits, name)) for name in names}
    cases = []
    for at, records in enumerate(old.queue.cases):
        case = {name: records[name] for name in records.dtype.names}
        case["mean"] = np.where(old.queue.position > at, np.nan, case["mean"])
        case["corrections"] = case["corrections"][:, :2]
        cases.append(case)
    fill_pending(new, cases, ridges, max(n_runs, len(cases)))
    if isinstance(new, StackedRecursion):
        _fill_learners(new, old, names)


def _ridge(names: tuple[str, ...], old: Record) -> OldRidge:
    """Unpack an old regression, which held XᵀWz and then the lower triangle of XᵀWX by rows."""
    k, (rows, columns) = len(names), np.tril_indices(len(names))
    places = np.empty((k, k + 1), int)
    places[rows, columns] = places[columns, rows] = k + np.arange(len(rows))
    places[:, k] = np.arange(k)
    return OldRidge(names, old.packed.mT[..., places], old.shared, old.prior)


def _fill_learners(new: StackedRecursion, old: Record, inputs: dict[str, tuple[str, ...]]) -> None:
    fitted = None
    if old.learnt is not None:
        known = np.arange(len(new.learners.keys))
        fitted = Corrections(**vars(old.learnt))
        fitted = fitted.renumbered(np.where(known < len(fitted.places), known, -1))
    new.n_runs = max(new.n_runs, old.n_cases)
    new.learners = replace(
        new.learners,
        inputs=inputs,
        record=BlendRegret(old.record.regret, old.record.count),
        next_refit=old.next_refit + new.n_runs - old.n_cases,
        refit_times=tuple(map(int, old.refit_times)),
        past=VerifiedRows(tuple(old.past.blocks)),
        fitted=fitted,
    )
