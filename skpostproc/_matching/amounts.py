"""Sums, means and extremes, brought to the periods that were observed or trained on."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._layout import (
    Layout,
    Margins,
    Period,
    at_columns,
    commonest,
    describe,
    folded,
    has_periods,
    is_xarray,
    observed_lengths,
    over_time,
    parsed,
    places_in,
    take_apart,
    valid_seconds,
    variables_of,
)
from .._support import Kind, named_variables
from .._utils import Array, Data, collect, listing, note
from .intervals import Intervals, Recipe
from .leads import Change, by_lead, changed
from .memory import with_reading

#: True, or some variables, for totals since the start; or the span after which totals restart.
Accumulated: TypeAlias = bool | str | Sequence[str] | Mapping[str, bool | str] | None

#: Packing makes running totals fall a little. The amounts of single steps fall about as much as
#: they rise, so anything between would do for this share.
_FALLS = 0.1
#: It takes so many rises without a fall to suspect running totals that are not marked.
_LEAST_RISES = 20
#: Differences in double precision keep so many decimals, so that equal amounts stay equal.
_DECIMALS = 11


class Wanted(NamedTuple):
    """What a variable is to become: new periods by their ends, in ``units`` if those are rates."""

    recipes: dict[int, Recipe]
    units: str = ""


def marked_accumulated(X: Data, accumulated: Accumulated) -> Data:
    """``X`` with the periods of running totals, for the variables that the user says have them."""
    if not accumulated:
        return X
    layout = describe(X)
    if layout.margins.level("lead_time") is None:
        raise ValueError("Running totals need lead times: give lead_time (--lead-time).")
    changes = {}
    for name, at, restart in _told(accumulated, layout):
        leads = np.unique(layout.margins.lead[at]).tolist()
        seconds = {lead: (lead - 1) % restart + 1 if restart and lead else lead for lead in leads}
        changes[name] = Change({k: str(Period("sum", s)) if s else "" for k, s in seconds.items()})
    X = with_reading(changed(X, changes), accumulated=accumulated)
    for name, intervals in _intervals(describe(X).margins):
        if name in changes and _falls(X, name, intervals):
            raise ValueError(
                f"{name or 'The forecast'} falls with the lead time, and so is no running total. "
                "Name only the variables that are in accumulated (--accumulated), or give the span "
                "after which the totals restart, such as '6h'."
            )
    return X


def _told(accumulated: Accumulated, layout: Layout) -> Iterator[tuple[str, Array, int]]:
    """The variables that are totals, each with its margins and the seconds between restarts."""
    own = list(zip(variables_of(layout.margins), named_variables(layout), strict=False))
    told: dict[str, bool | str]
    if accumulated is True or (isinstance(accumulated, str) and accumulated[:1].isdigit()):
        # Among several variables, temperature or wind cannot be meant.
        amounts = (Kind.PRECIPITATION, Kind.AMOUNT, Kind.FLOW, None)
        told = {one.name: accumulated for _, one in own if len(own) == 1 or one.kind in amounts}
    elif isinstance(accumulated, Mapping):
        told = dict(accumulated)
    else:
        told = dict.fromkeys(np.atleast_1d(np.asarray(accumulated)).tolist(), True)
    known = {folded(one.name): variable for variable, one in own}
    for name, restart in told.items():
        if folded(name) not in known and (len(own) > 1 or any(known)):
            names = listing(one.name for _, one in own)
            raise ValueError(f"accumulated names {name!r}, but the variables are {names}.")
        if restart and (folded(name) in known or len(told) == 1):
            seconds = 0 if restart is True else Period.parse(restart).seconds
            yield *known.get(folded(name), own[0][0]), seconds


def _intervals(margins: Margins) -> Iterator[tuple[str, Intervals]]:
    """Those of each variable that has periods."""
    if not has_periods(margins) or margins.level("lead_time") is None:
        return
    statistics, seconds = parsed(margins.periods, len(margins))
    for name, at in variables_of(margins):
        if (at := at[(seconds[at] > 0) & (statistics[at] != "")]).size:
            ends, first = np.unique(margins.lead[at], return_index=True)
            yield name, Intervals(str(statistics[at[0]]), ends, seconds[at[first]])


def _steps(X: Data, name: str, recipes: dict[int, Recipe], intervals: Intervals) -> Array | None:
    """The differences that the recipes take, in a sample. None if the values may be negative."""
    values = by_lead(X, name, sample=True)
    taken = [intervals.combined(one, values) for one in recipes.values() if len(one.weights) > 1]
    least, most = (end.reduce(list(values.values()), None, initial=0) for end in (np.fmin, np.fmax))
    return np.array(taken) if taken and least >= -most / 100 else None


def _falls(X: Data, name: str, intervals: Intervals) -> bool:
    """Whether supposed totals of what is never negative go down."""
    if intervals.statistic != "sum" or not intervals.are_totals:
        return False
    if (steps := _steps(X, name, intervals.shortest(), intervals)) is None:
        return False
    largest = np.fmax.reduce(list(by_lead(X, name, sample=True).values()), None, initial=0)
    fallen = -steps[steps < 0].sum()
    return bool(fallen > _FALLS * steps[steps > 0].sum() and (steps < -_FALLS * largest).any())


def _without_stale_totals(X: Data) -> Data:
    """The mark of running totals outlives a user's own differences. The values show that."""
    changes = {}
    for name, intervals in _intervals(describe(X).margins):
        if _falls(X, name, intervals):
            note("totals-fall", names=[name] * bool(name))
            steps = intervals.shortest()
            changes[name] = Change({end: str(Period("sum", r.seconds)) for end, r in steps.items()})
    return changed(X, changes)


def _brought(X: Data, wanted: dict[str, Wanted], quiet: bool = False) -> Data:
    margins, changes = describe(X).margins, {}
    units = np.broadcast_to(margins.units, len(margins))
    for name, intervals in _intervals(margins):
        if name not in wanted:
            continue
        recipes, statistic = wanted[name].recipes, intervals.statistic
        factor = _to_other(statistic, units[dict(variables_of(margins))[name][0]], wanted[name])
        same = all(recipe.weights == {end: 1} for end, recipe in recipes.items())
        if same and not factor and len(recipes) == len(intervals.ends):
            continue
        if factor:
            statistic = "mean" if statistic == "sum" else "sum"
        periods = {end: str(Period(statistic, recipe.seconds)) for end, recipe in recipes.items()}
        never_negative = intervals.statistic == "sum" and _kind(X, name) is Kind.PRECIPITATION
        values = partial(_made, intervals, recipes, factor, never_negative)
        changes[name] = Change(periods, values, wanted[name].units if factor else "")
        words = f"{name} {' or '.join(dict.fromkeys(periods.values()))}".strip()
        note("periods-matched", not quiet, [words + f" in {wanted[name].units}" * bool(factor)])
    return changed(X, changes)


def _kind(X: Data, name: str) -> Kind | None:
    return next((one.kind for one in named_variables(describe(X)) if name in ("", one.name)), None)


def _to_other(statistic: str, units: str, wanted: Wanted) -> float | None:
    """The factor from a sum to a mean rate or back, such as from J m-2 to W m-2, for one second."""
    power = {"sum": -1, "mean": 1}.get(statistic)
    return None if power is None else over_time(str(units), wanted.units, power)


def _made(
    intervals: Intervals,
    recipes: dict[int, Recipe],
    factor: float | None,
    never_negative: bool,
    end: int,
    values: dict[int, Array],
) -> Array:
    made = intervals.combined(recipe := recipes[end], values)
    if made.dtype == float and intervals.statistic == "sum":
        made = made.round(_DECIMALS)
    if factor:
        made = made * factor * float(recipe.seconds) ** (-1 if intervals.statistic == "sum" else 1)
    return np.maximum(made, 0) if never_negative else made  # Packed totals may fall a little.


def as_steps(X: Data, quiet: bool = False) -> Data:
    """``X`` with the amount of each step in place of running totals."""
    if not any(one.are_totals for _, one in _intervals(describe(X).margins)):
        return X
    X = _without_stale_totals(X)
    return _brought(
        X, {n: Wanted(one.shortest()) for n, one in _intervals(describe(X).margins)}, quiet
    )


def with_matching_periods(X: Data, y: Data) -> Data:
    """``X`` over the shortest periods that its observations can make up."""
    layout = describe(X)
    with collect():  # The join says the same.
        given = take_apart(y, layout)
        times = valid_seconds(given, layout)
        columns = None if times is None else places_in(given, layout.margins)
    _note_unmarked(X, layout, "" if columns is None else at_columns(given.periods, columns))
    if not has_periods(layout.margins):
        return X
    if times is None or columns is None:  # They are laid out by run.
        alike = np.array_equal(given.periods, layout.margins.periods)
        return X if alike else as_steps(X)

    margins = describe(X := _without_stale_totals(X)).margins
    with collect():
        columns = places_in(given, margins)
    lengths = observed_lengths(given, times, columns, margins)
    statistics, stated = parsed(at_columns(given.periods, columns), len(margins))
    units, ours = (
        np.broadcast_to(own, len(margins))
        for own in (at_columns(given.units, columns), margins.units)
    )
    wanted, assumed = {}, {}
    for name, intervals in _intervals(margins):
        at = dict(variables_of(margins))[name]
        if not (at := at[lengths[at] > 0]).size:  # Nothing of it is observed.
            wanted[name] = Wanted(intervals.shortest())
            continue
        length, first = commonest(lengths[at]), at[0]
        wanted[name] = Wanted(
            _observable(intervals, length, layout.times, times), str(units[first])
        )
        turned = bool(_to_other(intervals.statistic, ours[first], wanted[name]))
        statistic = {"sum": "mean", "mean": "sum"}[intervals.statistic] if turned else None
        observed = Period(statistics[first] or statistic or intervals.statistic, length)
        if not wanted[name].recipes or observed.statistic != (statistic or intervals.statistic):
            raise _mismatch(name, intervals, observed)
        if not stated[first]:
            assumed[name], stations = length, margins.level("station")
            if stations is not None:
                for own in at[lengths[at] != length]:
                    assumed[f"{name}/{stations[own]}"] = int(lengths[own])
            note("period-assumed", names=[f"{name} {observed}".strip()])
    X = _brought(X, wanted)
    return with_reading(X, obs_seconds=assumed) if assumed else X


def _observable(
    intervals: Intervals, length: int, issued: Array, observed: Array
) -> dict[int, Recipe]:
    """The shortest periods that observations of a ``length`` make up, and that end with one."""
    clock, recipes, starts = np.unique(observed % length), {}, set()
    for end, recipe in intervals.shortest(length).items():
        unchanged = recipe.weights == {end: 1} and not intervals.are_totals
        observable = unchanged or np.isin((issued + end) % length, clock).any()
        # What is left of running totals would be taken for totals again.
        if observable and (end - recipe.seconds not in starts or not intervals.is_linear):
            recipes[end] = recipe
            starts.add(end - recipe.seconds)
    return recipes


def _mismatch(name: str, intervals: Intervals, observed: Period) -> ValueError:
    ours = (
        f"{Period(intervals.statistic, seconds)} at {end / 3600:g} h"
        for end, seconds in zip(intervals.ends.tolist(), intervals.seconds.tolist(), strict=True)
    )
    return ValueError(
        f"The forecasts{f' of {name}' * bool(name)} ({listing(ours, 4)}) cannot be brought to the "
        f"period of the observations ({observed}). Give observations that end when the forecasts' "
        "periods do, or state their period with obs_period (--obs-period)."
    )


def _note_unmarked(X: Data, layout: Layout, observed: Array | str) -> None:
    """Name the forecasts without periods that look like totals, or step unlike observed sums."""
    margins = layout.margins
    if margins.level("lead_time") is None:
        return
    statistics, seconds = parsed(observed, len(margins))
    marked = np.broadcast_to(margins.periods, len(margins)) != ""
    for (name, at), named in zip(variables_of(margins), named_variables(layout), strict=False):
        if marked[at].any() or not (steps := np.diff(np.unique(margins.lead[at]))).size:
            continue
        observed_period = Period(statistics[at[0]], seconds[at[0]])
        if observed_period.statistic in ("sum", "") and observed_period.seconds not in (0, *steps):
            step = Period(seconds=int(steps.max()))
            note("periods-differ", names=[f"{name} every {step} beside {observed_period}".strip()])
        if named.kind in (Kind.PRECIPITATION, Kind.AMOUNT):
            rises = np.diff([v for _, v in sorted(by_lead(X, name, sample=True).items())], axis=0)
            fallen, risen = -rises[rises < 0].sum(), rises[rises > 0]
            if risen.size >= _LEAST_RISES and len(steps) > 1 and fallen < risen.sum() / 1000:
                note("totals-unmarked", names=[named.name])


def as_trained(X: Data, trained: Margins) -> Data:
    """New forecasts over the periods of the training data."""
    if not has_periods(trained) or not (is_xarray(X) or isinstance(X, pd.DataFrame)):
        return X
    known, units = dict(_intervals(trained)), np.broadcast_to(trained.units, len(trained))
    totals = any(one.are_totals for one in known.values())
    if totals or not (given := dict(_intervals(describe(X).margins))):
        return X
    X, wanted = _without_stale_totals(X), {}
    for name, intervals in _intervals(describe(X).margins):
        alone = len(known) == len(given) == 1 and "" in (name, *known)
        if (theirs := known.get(label := next(iter(known)) if alone else name)) is None:
            continue
        periods = dict(zip(theirs.ends.tolist(), theirs.seconds.tolist(), strict=True))
        # A lead time beyond those in training is taken to go on as the last did.
        later = {
            end: periods[max(periods)]
            for end in intervals.ends.tolist()
            if end > max(periods) and not (end - max(periods)) % periods[max(periods)]
        }
        recipes = {
            end: intervals.recipe(end, seconds)
            for end, seconds in (periods | later).items()
            if end in intervals.ends and seconds in intervals.lengths(end)
        }
        if not recipes:
            raise ValueError(
                f"The periods of {name or 'X'} cannot be brought to those in training, such as "
                f"{Period(theirs.statistic, int(theirs.seconds[0]))}. Give all its lead times."
            )
        lost = [
            f"{name} at {end / 3600:g} h".strip()
            for end in periods
            if end < intervals.ends.max() and end not in recipes
        ]
        note("periods-incomplete", len(lost), lost)
        wanted[name] = Wanted(recipes, str(units[dict(variables_of(trained))[label][0]]))
    return _brought(X, wanted, quiet=True)
