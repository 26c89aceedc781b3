"""Bringing sums, means and extremes to the periods that were observed or trained on.

Each margin may have a period, such as ``"6h sum"``, which ends at its lead time. *Running totals*
are sums or means whose periods share a start. The functions here choose the target periods,
``intervals`` works out how to make them from the given ones, and ``leads`` rewrites the frame or
array. Lead times and lengths are in seconds throughout.
"""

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
from .leads import PeriodChange, by_lead, changed
from .reading import with_reading

#: The user's argument ``accumulated``: True or the names of variables, for totals since the start
#: of the run; a span such as "6h", after which the totals restart; or a dict of these by variable.
Accumulated: TypeAlias = bool | str | Sequence[str] | Mapping[str, bool | str] | None

#: Supposed running totals are taken for the amounts of single steps if their falls add up to more
#: than this share of their rises, and one fall exceeds this share of their largest value. Packing
#: makes real totals fall a little, whereas amounts fall about as much as they rise. In single runs
#: at single stations of three rain archives (Frankfurt, East Africa and HEFS; 4,457 ensembles), no
#: cumulated one was found to fall, and 96% of those left as amounts were. In 139 stretches of 30
#: runs, every decision was right. With one member of one run, 11 of the 4,457 totals were found to
#: fall, all in the archive that has slightly negative amounts.
_FALL_SHARE = 0.1
#: The number of rises, with next to no fall, that it takes to warn of running totals that are not
#: marked. In the same archives, the amounts of 1 of the 4,457 ensembles got that warning, and none
#: of the stretches did. With one member of one run, none did; a limit of 1 would have warned of
#: 119.
_LEAST_RISES = 20
#: Sums and differences in double precision are rounded to this many decimals, so that amounts that
#: were equal before they were cumulated are equal again.
_DECIMALS = 11


class TargetPeriods(NamedTuple):
    """The periods that a variable is to have."""

    #: How to make each new period, by the lead time at which it ends.
    recipes: dict[int, Recipe]
    #: The units of the observations or training data. They matter only if they turn a sum into a
    #: mean rate, or the reverse.
    units: str = ""


def marked_accumulated(X: Data, accumulated: Accumulated) -> Data:
    """``X`` with the variables that the user names marked as running totals.

    Only the periods are set, and the values stay as they are. Values that fall are refused.
    """
    if not accumulated:
        return X
    layout = describe(X)
    if layout.margins.level("lead_time") is None:
        raise ValueError("Running totals need lead times: give lead_time (--lead-time).")
    changes = {}
    for name, at, restart in _accumulated_variables(accumulated, layout):
        leads = np.unique(layout.margins.lead[at]).tolist()
        seconds = {lead: (lead - 1) % restart + 1 if restart and lead else lead for lead in leads}
        changes[name] = PeriodChange(
            {k: str(Period("sum", s)) if s else "" for k, s in seconds.items()}
        )
    X = with_reading(changed(X, changes), accumulated=accumulated)
    for name, intervals in _intervals(describe(X).margins):
        if name in changes and _falls(X, name, intervals):
            raise ValueError(
                f"{name or 'The forecast'} falls with the lead time, and so is no running total. "
                "List only running totals in accumulated (--accumulated), or give the span "
                "after which the totals restart, such as '6h'."
            )
    return X


def _accumulated_variables(
    accumulated: Accumulated, layout: Layout
) -> Iterator[tuple[str, Array, int]]:
    """For each variable of totals: its label, its margins, and the seconds between restarts.

    The seconds are 0 for totals that never restart.
    """
    own = list(zip(variables_of(layout.margins), named_variables(layout), strict=False))
    restarts: dict[str, bool | str]
    if accumulated is True or (isinstance(accumulated, str) and accumulated[:1].isdigit()):
        # Among several variables, the user can mean only amounts, and those of an unknown kind.
        amounts = (Kind.PRECIPITATION, Kind.AMOUNT, Kind.FLOW, None)
        restarts = {one.name: accumulated for _, one in own if len(own) == 1 or one.kind in amounts}
    elif isinstance(accumulated, Mapping):
        restarts = dict(accumulated)
    else:
        restarts = dict.fromkeys(np.atleast_1d(np.asarray(accumulated)).tolist(), True)
    known = {folded(one.name): variable for variable, one in own}
    for name, restart in restarts.items():
        if folded(name) not in known and (len(own) > 1 or any(known)):
            names = listing(one.name for _, one in own)
            raise ValueError(f"accumulated names {name!r}, but the variables are {names}.")
        if restart and (folded(name) in known or len(restarts) == 1):
            seconds = 0 if restart is True else Period.parse(restart).seconds
            yield *known.get(folded(name), own[0][0]), seconds


def _intervals(margins: Margins) -> Iterator[tuple[str, Intervals]]:
    """The label and the periods of each variable that has periods."""
    if not has_periods(margins) or margins.level("lead_time") is None:
        return
    statistics, seconds = parsed(margins.periods, len(margins))
    for name, at in variables_of(margins):
        if (at := at[(seconds[at] > 0) & (statistics[at] != "")]).size:
            ends, first = np.unique(margins.lead[at], return_index=True)
            yield name, Intervals(str(statistics[at[0]]), ends, seconds[at[first]])


def _differences(
    X: Data, name: str, recipes: dict[int, Recipe], intervals: Intervals
) -> Array | None:
    """The values of the recipes that combine several lead times, for a sample of the places.

    The result is None if there is no such recipe, or if the variable has clearly negative values,
    since the totals of such a variable may fall.
    """
    values = by_lead(X, name, sample=True)
    taken = [intervals.combined(one, values) for one in recipes.values() if len(one.weights) > 1]
    least, most = (end.reduce(list(values.values()), None, initial=0) for end in (np.fmin, np.fmax))
    return np.array(taken) if taken and least >= -most / 100 else None


def _falls(X: Data, name: str, intervals: Intervals) -> bool:
    """Whether a variable is marked as running totals but falls too much to be any."""
    if intervals.statistic != "sum" or not intervals.are_totals:
        return False
    if (steps := _differences(X, name, intervals.shortest(), intervals)) is None:
        return False
    largest = np.fmax.reduce(list(by_lead(X, name, sample=True).values()), None, initial=0)
    fallen = -steps[steps < 0].sum()
    return bool(
        fallen > _FALL_SHARE * steps[steps > 0].sum() and (steps < -_FALL_SHARE * largest).any()
    )


def _without_stale_totals(X: Data) -> Data:
    """``X`` with the periods of single steps for variables that are wrongly marked as totals.

    The mark survives when a user takes the differences, but the values then fall.
    """
    changes = {}
    for name, intervals in _intervals(describe(X).margins):
        if _falls(X, name, intervals):
            note("totals-fall", names=[name] if name else [])
            steps = intervals.shortest()
            changes[name] = PeriodChange(
                {end: str(Period("sum", r.seconds)) for end, r in steps.items()}
            )
    return changed(X, changes)


def _with_target_periods(X: Data, wanted: dict[str, TargetPeriods], quiet: bool = False) -> Data:
    """``X`` with the ``wanted`` periods for each variable, and a note unless ``quiet``."""
    margins, changes = describe(X).margins, {}
    units = np.broadcast_to(margins.units, len(margins))
    for name, intervals in _intervals(margins):
        if name not in wanted:
            continue
        recipes, statistic = wanted[name].recipes, intervals.statistic
        factor = _rate_factor(statistic, units[dict(variables_of(margins))[name][0]], wanted[name])
        same = all(recipe.weights == {end: 1} for end, recipe in recipes.items())
        if same and not factor and len(recipes) == len(intervals.ends):
            continue
        if factor:
            statistic = "mean" if statistic == "sum" else "sum"
        periods = {end: str(Period(statistic, recipe.seconds)) for end, recipe in recipes.items()}
        never_negative = intervals.statistic == "sum" and _kind(X, name) is Kind.PRECIPITATION
        values = partial(_new_values, intervals, recipes, factor, never_negative)
        changes[name] = PeriodChange(periods, values, wanted[name].units if factor else "")
        words = f"{name} {' or '.join(dict.fromkeys(periods.values()))}".strip()
        note(
            "periods-matched", not quiet, [f"{words} in {wanted[name].units}" if factor else words]
        )
    return changed(X, changes)


def _kind(X: Data, name: str) -> Kind | None:
    return next((one.kind for one in named_variables(describe(X)) if name in ("", one.name)), None)


def _rate_factor(statistic: str, units: str, wanted: TargetPeriods) -> float | None:
    """The factor between a sum and a mean rate over one second, as from J m-2 to W m-2.

    It is None unless ``units`` and the wanted units differ in that way, in either direction.
    """
    power = {"sum": -1, "mean": 1}.get(statistic)
    return None if power is None else over_time(str(units), wanted.units, power)


def _new_values(
    intervals: Intervals,
    recipes: dict[int, Recipe],
    factor: float | None,
    never_negative: bool,
    end: int,
    values: dict[int, Array],
) -> Array:
    """The members for the new period that ends at ``end``, from the ``values`` by lead time."""
    made = intervals.combined(recipe := recipes[end], values)
    if made.dtype == float and intervals.statistic == "sum":
        made = made.round(_DECIMALS)
    if factor:
        made = made * factor * float(recipe.seconds) ** (-1 if intervals.statistic == "sum" else 1)
    # Packed totals may fall a little, which would give negative rain.
    return np.maximum(made, 0) if never_negative else made


def as_steps(X: Data, quiet: bool = False) -> Data:
    """``X`` with the amount of each step in place of running totals."""
    if not any(one.are_totals for _, one in _intervals(describe(X).margins)):
        return X
    X = _without_stale_totals(X)
    return _with_target_periods(
        X, {n: TargetPeriods(one.shortest()) for n, one in _intervals(describe(X).margins)}, quiet
    )


def with_matching_periods(X: Data, y: Data) -> Data:
    """``X`` over the shortest periods that both its own and the observed periods can make up.

    Only ``X`` is changed: shorter observations are combined when they are looked up. Where ``y``
    states no period, the usual time between its reports is assumed, and is recorded for a saved
    model. Forecasts without periods are returned as they are.
    """
    layout = describe(X)
    # These notes are discarded, since looking up the observations repeats them.
    with collect():
        given = take_apart(y, layout)
        times = valid_seconds(given, layout)
        columns = None if times is None else places_in(given, layout.margins)
    _note_unmarked(X, layout, "" if columns is None else at_columns(given.periods, columns))
    if not has_periods(layout.margins):
        return X
    # Observations that are indexed by run belong to single steps, unless they state the same
    # periods.
    if times is None or columns is None:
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
        # This variable is not observed, so it gets the shortest periods that it can make.
        if not (at := at[lengths[at] > 0]).size:
            wanted[name] = TargetPeriods(intervals.shortest())
            continue
        length, first = commonest(lengths[at]), at[0]
        wanted[name] = TargetPeriods(
            _observable(intervals, length, layout.times, times), str(units[first])
        )
        as_rate = bool(_rate_factor(intervals.statistic, ours[first], wanted[name]))
        statistic = {"sum": "mean", "mean": "sum"}[intervals.statistic] if as_rate else None
        observed = Period(statistics[first] or statistic or intervals.statistic, length)
        if not wanted[name].recipes or observed.statistic != (statistic or intervals.statistic):
            raise _mismatch(name, intervals, observed)
        if not stated[first]:
            assumed[name], stations = length, margins.level("station")
            if stations is not None:
                for own in at[lengths[at] != length]:
                    assumed[f"{name}/{stations[own]}"] = int(lengths[own])
            note("period-assumed", names=[f"{name} {observed}".strip()])
    X = _with_target_periods(X, wanted)
    return with_reading(X, obs_seconds=assumed) if assumed else X


def _observable(
    intervals: Intervals, length: int, issued: Array, observed: Array
) -> dict[int, Recipe]:
    """The shortest periods that are whole multiples of the observed ``length``, by their ends.

    A new period is kept only if, in some run, it ends when an observation does. ``issued`` and
    ``observed`` are the issue times and the times of the observations.
    """
    phases, recipes, starts = np.unique(observed % length), {}, set()
    for end, recipe in intervals.shortest(length).items():
        unchanged = recipe.weights == {end: 1} and not intervals.are_totals
        observable = unchanged or np.isin((issued + end) % length, phases).any()
        # Two sums with the same start would be taken for running totals again, so the longer is
        # dropped.
        if observable and (end - recipe.seconds not in starts or not intervals.is_linear):
            recipes[end] = recipe
            starts.add(end - recipe.seconds)
    return recipes


def _mismatch(name: str, intervals: Intervals, observed: Period) -> ValueError:
    ours = (
        f"{Period(intervals.statistic, seconds)} at {end / 3600:g} h"
        for end, seconds in zip(intervals.ends.tolist(), intervals.seconds.tolist(), strict=True)
    )
    forecasts = f"The forecasts of {name}" if name else "The forecasts"
    return ValueError(
        f"{forecasts} ({listing(ours, 4)}) cannot be brought to the "
        f"period of the observations ({observed}). Give observations that end when the forecasts' "
        "periods do, or state their period with obs_period (--obs-period)."
    )


def _note_unmarked(X: Data, layout: Layout, observed: Array | str) -> None:
    """Warn about forecasts that state no periods but seem to need them.

    Either their steps differ from the ``observed`` period, or they rise like running totals.
    """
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
    """New forecasts over the periods that the margins had in training."""
    if not has_periods(trained) or not (is_xarray(X) or isinstance(X, pd.DataFrame)):
        return X
    known, units = dict(_intervals(trained)), np.broadcast_to(trained.units, len(trained))
    totals = any(one.are_totals for one in known.values())
    if totals or not (given := dict(_intervals(describe(X).margins))):
        return X
    X, wanted = _without_stale_totals(X), {}
    for name, intervals in _intervals(describe(X).margins):
        alone = len(known) == len(given) == 1 and "" in (name, *known)
        if (in_training := known.get(label := next(iter(known)) if alone else name)) is None:
            continue
        periods = dict(zip(in_training.ends.tolist(), in_training.seconds.tolist(), strict=True))
        # Beyond the lead times of training, the periods go on with the length of the last one.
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
                f"{Period(in_training.statistic, int(in_training.seconds[0]))}. Give all its lead "
                "times."
            )
        lost = [
            f"{name} at {end / 3600:g} h".strip()
            for end in periods
            if end < intervals.ends.max() and end not in recipes
        ]
        note("periods-incomplete", len(lost), lost)
        wanted[name] = TargetPeriods(recipes, str(units[dict(variables_of(trained))[label][0]]))
    return _with_target_periods(X, wanted, quiet=True)
