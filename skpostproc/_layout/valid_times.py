"""Observations by valid time, looked up for each run and brought to the forecasts' periods."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._utils import Array, flatten, is_lazy, listing, note
from .fields import Observed
from .layout import Layout
from .margins import MOST_PLACES, Margins
from .periods import Period, has_periods, parsed, share_a_start, variables_of
from .spellings import respelled
from .times import DAY, HOUR
from .units import at_columns

#: A station may report less often than its network. Its own spacing is believed once it has
#: occurred this many times, and no shorter one has; fewer long spacings may be gaps. In three rain
#: archives, none of 1,787 stretches of six spacings was given too long a period by this rule.
_REGULAR = 5
_COMBINE = {"sum": np.add, "mean": np.add, "maximum": np.maximum, "minimum": np.minimum}


def columns_of(observed: Margins, wanted: Margins) -> Array:
    """The column of the observations for each ``wanted`` margin; -1 if there is none."""
    if observed.labels is not None:
        observed = replace(observed, labels=respelled(observed.labels, wanted.labels))
    return observed.locate(wanted, "X", "y")


def places_in(given: Observed, wanted: Margins) -> Array:
    """The column of observations by valid time that each margin looks up; or -1."""
    margins = given.margins or Margins.unlabelled(np.shape(given.values)[1:])
    if (
        wanted.labels is None
        or wanted.level("lead_time") is None
        or margins.level("lead_time") is not None
    ):
        return columns_of(margins, wanted)
    if wanted.labels.nlevels > 1:  # Every lead time looks up the same column.
        places = pd.MultiIndex.from_frame(wanted.labels.to_frame().drop(columns="lead_time"))
        if margins.labels is not None or len(places.unique()) > 1 or len(margins) > 1:
            return columns_of(margins, replace(wanted, labels=places))
    elif len(margins) > 1:
        raise ValueError(f"y has {len(margins)} places or variables, but X has only one.")
    return np.zeros(len(wanted), dtype=int)


def at_valid_times(
    given: Observed,
    times: Array,
    layout: Layout,
    quiet: bool = False,
    assumed: Mapping[str, int] = {},
) -> tuple[Array, Array]:
    """The observations (n, d) over each margin's period, and the column (d,) that it took.

    The column is -1 if there is none. ``assumed`` gives, by variable, the seconds that an
    observation covers if it does not say. A key such as ``rain/06260`` is for one station.
    """
    wanted, index = layout.margins, pd.Index(times)
    if index.has_duplicates:
        twice = times[index.duplicated()].astype("datetime64[s]")
        raise ValueError(f"y has the same valid time twice: {listing(twice, 3)}. Keep one of each.")
    columns = places_in(given, wanted)
    leads, seconds = pd.factorize(wanted.lead)
    valid = layout.times[:, None] + seconds

    def rows_at(earlier: int) -> Array:
        return index.get_indexer((valid - earlier).ravel()).reshape(valid.shape)

    if ((rows := rows_at(0)) < 0).all():
        first, last = times.min().astype("datetime64[s]"), times.max().astype("datetime64[s]")
        raise ValueError(
            f"No forecast is valid at a time of y, which runs from {first} to {last}. "
            f"{_hint(valid, times)}"
        )
    lacking = (rows < 0).sum(0) @ np.bincount(leads, columns >= 0)
    note("valid-time-unobserved", 0 if quiet else lacking)
    found = _taken(given.values, rows, leads, columns)
    if not has_periods(wanted):
        return found, columns

    statistics, _ = parsed(wanted.periods, len(wanted))
    lengths = observed_lengths(given, times, columns, wanted, assumed)
    counts = _counts(given, lengths, columns, wanted, quiet)
    for statistic, length in set(zip(statistics[counts > 1], lengths[counts > 1], strict=True)):
        own = np.where((statistics == statistic) & (lengths == length), counts, 1)
        for step in range(1, own.max()):
            earlier = _taken(given.values, rows_at(step * length), leads, columns)
            found = np.where(step < own, _COMBINE[statistic](found, earlier), found)
    return found / np.where(counts == 0, np.nan, np.where(statistics == "mean", counts, 1)), columns


def _taken(values: Array, rows: Array, leads: Array, columns: Array) -> Array:
    """The values (n, d) in the ``rows`` (n, n_leads) of each margin's lead time."""
    if is_lazy(values):
        flat = flatten(values[..., None], values.ndim - 1)[..., 0]
        by_lead = [flat[own.clip(0)] + np.where(own < 0, np.nan, 0)[:, None] for own in rows.T]
        found, at = np.concatenate(by_lead, axis=1), leads * flat.shape[1] + columns.clip(0)
        return found if np.array_equal(at, np.arange(found.shape[1])) else found[:, at]
    found = values.reshape(len(values), -1)[rows[:, leads], columns].astype(float, copy=False)
    found[(rows < 0)[:, leads]] = np.nan
    return found


def observed_lengths(
    given: Observed, times: Array, columns: Array, wanted: Margins, assumed: Mapping[str, int] = {}
) -> Array:
    """The seconds (d,) that an observation of each margin stands for; 0 if the margin has none.

    Observations that state no period are taken to cover the usual time between two of them.
    """
    _, seconds = parsed(wanted.periods, len(wanted))
    lengths = parsed(at_columns(given.periods, columns), len(wanted))[1] * (seconds > 0)
    for name, at in variables_of(wanted):
        if not (at := at[(seconds[at] > 0) & (lengths[at] == 0) & (columns[at] >= 0)]).size:
            continue
        steps = np.diff(np.unique(wanted.lead[at]))
        if np.ptp(seconds[at]) == 0 and (steps < seconds[at[0]]).any():
            # Forecasts with overlapping periods are made to match reports that overlap likewise.
            lengths[at] = seconds[at]
            continue
        distinct, back = np.unique(columns[at], return_inverse=True)
        gaps = _gaps(given.values, times, distinct)
        usual = assumed.get(name) or commonest(np.concatenate(gaps)) or seconds[at].min()
        own = np.array([_spacing(one, usual) for one in gaps])
        lengths[at] = own[back] if len(gaps) > 1 else own
        if (stations := wanted.level("station")) is not None and len(assumed) > 1:
            lengths[at] = [assumed.get(f"{name}/{stations[one]}", lengths[one]) for one in at]
    return lengths


def _gaps(values: Array, times: Array, columns: Array) -> list[Array]:
    """The times between the observations in each column; for a grid, in all at once."""
    if is_lazy(values) or len(columns) > MOST_PLACES:
        return [np.diff(np.sort(times))]
    known = ~np.isnan(np.asarray(values, float).reshape(len(times), -1)[:, columns])
    return [np.diff(np.sort(times[own])) for own in known.T]


def _spacing(gaps: Array, usual: int) -> int:
    """The time that a station's reports cover, given the ``gaps`` between them.

    It is longer than the network's ``usual`` spacing only if missing reports cannot explain it.
    """
    own = commonest(gaps) or usual
    return own if own <= usual or (gaps.min() == own and (gaps == own).sum() >= _REGULAR) else usual


def commonest(values: Array) -> int:
    """The smallest of the commonest values; 0 if there are none."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()]) if distinct.size else 0


def _counts(given: Observed, lengths: Array, columns: Array, wanted: Margins, quiet: bool) -> Array:
    """How many observations (d,) make up each margin's period; 0 if none do."""
    statistics, seconds = parsed(wanted.periods, len(wanted))
    theirs, _ = parsed(at_columns(given.periods, columns), len(wanted))
    counts = np.ones(len(wanted), int)
    for name, at in variables_of(wanted):
        at = at[lengths[at] > 0]
        other = (theirs[at] != "") & (theirs[at] != statistics[at])
        if not (differ := other | (lengths[at] != seconds[at])).any():
            continue
        one = at[differ][-1]
        words = f"{name} {Period(statistics[one], seconds[one])}".strip()
        words += f" beside {Period(theirs[one] or statistics[one], lengths[one])}"
        # Margins that are labelled as running totals are not combined, because the user may have
        # taken differences since reading them.
        linear = statistics[one] in ("sum", "mean")
        if other.any() or (linear and share_a_start(wanted.lead[at], seconds[at])):
            note("periods-differ", names=[words])
            continue
        counts[at] = np.where(seconds[at] % lengths[at], 0, seconds[at] // lengths[at])
        unmatched = at[counts[at] == 0]
        note("periods-unmatched", bool(unmatched.size), [words, *wanted.names(unmatched[:20])])
        note("observations-combined", not quiet and (counts[at] > 1).any(), [words])
    return counts


def _hint(valid: Array, observed: Array) -> str:
    """The likely reason why no ``observed`` time is a ``valid`` time, for an error message."""
    ours, theirs = np.unique(valid % DAY), np.unique(observed % DAY)
    if not np.isin(observed % HOUR, valid % HOUR).any():
        return (
            f"Its times are off those of the forecasts, as at minute {observed[0] % HOUR // 60}. "
            "To join the nearest, give io.read a tolerance such as '10min' (--tolerance)."
        )
    if len(ours) == len(theirs) == 1 and ours != theirs:
        return (
            f"The forecasts are valid at {ours[0] / HOUR:g} h and y is stamped at "
            f"{theirs[0] / HOUR:g} h. Check the lead times and the time zone; if both stand for "
            f"the same day, add {(ours[0] - theirs[0]) / HOUR:g} hours to the times of y."
        )
    return "Check the lead times and the time zone."
