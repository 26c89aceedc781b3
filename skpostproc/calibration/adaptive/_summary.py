"""The few numbers that stand for a margin's members, so that the members need not be kept.

A *summary* has the shape (n, rows, d). Its rows are, in this order:

1. the ``ROWS``,
2. the covariates,
3. the mean of each group of members, if there are groups,
4. the rows ``OUTLIER`` and ``OBSERVED``, which a daily service does not keep.

A summary is in the members' own units, so that it stays usable if the review changes the factor or
the transform. :func:`on_model_scale` converts it when a run is forecast.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._layout import is_fill_value
from ..._support import Support
from ..._utils import Array, blocks
from ...distributions import around, circular_mean, to_model_scale
from .._settings import Settings
from .._variables import Variable
from ..quality import outlying_members

#: "first" and "last" are the first and last member that is present. "mean" and "mean plus spread"
#: are computed after the power transform, and transformed back. "dry share" is the share of the
#: members at or below the lower bound.
ROWS = ("median", "first", "last", "lowest", "highest", "mean", "mean plus spread", "dry share")
MEDIAN, FIRST, LAST, LOWEST, HIGHEST, MEAN, MEAN_PLUS_SPREAD, DRY = range(len(ROWS))
#: These rows do not depend on the bounds or the transform, so the review can infer those from them.
MEMBERS = slice(MEDIAN, HIGHEST + 1)
#: The last two rows: the largest member that was left out as an outlier, and the observation.
OUTLIER, OBSERVED = -2, -1


class Run(NamedTuple):
    """The summary of one run, on the model's scale. Arrays are (d,), except for the last two."""

    #: The issue time, and the run's sample weight.
    time: int
    weight: float
    #: The recent range of the variable's values, in the data's units; infinite if it is unknown.
    extent: float
    #: The factor by which the members were multiplied, to have the units of the observations.
    factor: float
    #: The observation in the data's units, which is NaN if it is missing or still to come.
    observed: Array
    #: Statistics of the members, as in ``ROWS``. The ``spread`` is their standard deviation.
    median: Array
    first: Array
    last: Array
    lowest: Array
    highest: Array
    mean: Array
    spread: Array
    dry_share: Array
    #: The largest member that was left out, as it was given; NaN if none was left out.
    outlier: Array
    #: Whether the median and the highest member are one and the same fill value.
    coded: Array
    #: (n_groups, d) and (n_covariates, d). The covariates are as they were given.
    group_means: Array
    covariates: Array


class Grouping(NamedTuple):
    """The positions of each group's members on the last axis.

    If ``within`` is true, the spread is measured about each group's own mean.
    """

    groups: Sequence[Array] = ()
    within: bool = False


def summarise(
    members: Array, grouping: Grouping, variable: Variable, factor: float, reach: Array | None
) -> Array:
    """The summary (n, rows, d) of members (n, d, m): the ``ROWS``, group means and ``OUTLIER``.

    ``reach`` (n,) is the limit of :func:`outlying_members` for each run. If it is None, all members
    are kept.
    """
    n, d, m = members.shape
    result = np.empty((len(ROWS) + len(grouping.groups) + 1, n * d))
    reaches = None if reach is None else np.repeat(reach, d)
    for at in blocks(n * d, m, scale=2):
        cases, margins = np.divmod(np.arange(at.start, at.stop), d)
        own = members[cases, margins].astype(float, copy=False)
        result[:, at] = _rows(
            own, grouping, variable, factor, None if reaches is None else reaches[at]
        )
    return result.reshape(-1, n, d).swapaxes(0, 1)


def member_rows(members: Array) -> Array:
    """The rows ``MEMBERS`` (n, d, 5) of members (n, d, m), with no member left out."""
    plain = Settings().variable(Support())
    return summarise(members, Grouping(), plain, 1.0, None)[:, MEMBERS].mT


def _rows(
    members: Array, grouping: Grouping, variable: Variable, factor: float, reach: Array | None
) -> Array:
    """The rows (rows, r) of r forecasts. Outliers among the ``members`` (r, m) are overwritten."""
    ordered, outlier = np.sort(members), np.full(len(members), np.nan)
    count = np.count_nonzero(~np.isnan(ordered), axis=-1)
    if reach is not None:
        lowest, highest = ordered[:, 0], _pick(ordered, count - 1)
        # Only the few forecasts with a wide range or a fill value need the full test.
        wide = (highest - lowest > reach) | is_fill_value(np.array([lowest, highest])).any(0)
        if (at := np.flatnonzero(wide)).size:
            left_out = outlying_members(members[at], reach[at])
            furthest = _pick(members[at], np.where(left_out, np.abs(members[at]), -1).argmax(-1))
            outlier[at] = np.where(left_out.any(-1), furthest, np.nan)
            members[at] = np.where(left_out, np.nan, members[at])
            ordered[at], count[at] = np.sort(members[at]), count[at] - left_out.sum(-1)

    present = ~np.isnan(members)
    first, last = present.argmax(-1), -1 - present[:, ::-1].argmax(-1)
    if period := variable.period / factor:
        values = around(members, circular_mean(members, period)[:, None], period)
        # The median is taken among the members unwrapped around their mean direction. It is then
        # put into the same turn as the first member.
        median = around(_median(np.sort(values), count), _pick(members, first), period)
    else:
        values = members if variable.power == 1 else np.maximum(members, 0) ** variable.power
        median = _median(ordered, count)
    mean, group_means = _mean(values), [_mean(values[:, group]) for group in grouping.groups]
    deviations, freedom = values - mean[:, None], count - 1
    if grouping.within:
        for group, own in zip(grouping.groups, group_means, strict=True):
            deviations[:, group] = values[:, group] - own[:, None]
        freedom = count - np.count_nonzero(~np.isnan(group_means), axis=0)
    deviations = np.where(present, deviations, 0)
    spread = np.sqrt(np.vecdot(deviations, deviations) / np.where(freedom > 0, freedom, np.nan))
    moments = np.array([mean, mean + spread, *group_means])
    mean, upper, *group_means = moments ** (1 / variable.power)
    dry = np.count_nonzero(members <= variable.lower / factor, axis=-1) / np.maximum(count, 1)
    ends = _pick(members, first), _pick(members, last), ordered[:, 0], _pick(ordered, count - 1)
    return np.array([median, *ends, mean, upper, dry, *group_means, outlier])


def on_model_scale(
    summary: Array, n_covariates: int, variable: Variable, factor: float
) -> Iterator[tuple[Array, ...]]:
    """For each run of a summary, the fields of a :class:`Run` from ``median`` on."""
    rows = summary.astype(float, copy=False).swapaxes(0, 1)
    covariates, group_means = np.split(rows[len(ROWS) : OUTLIER], [n_covariates])
    values = factor * np.concatenate([rows[: MEAN_PLUS_SPREAD + 1], group_means])
    if variable.period:
        values[MEMBERS] = around(values[MEMBERS], values[MEAN], variable.period)
    else:
        values = to_model_scale(values, variable.lower, variable.power)
    return zip(
        *values[: MEAN + 1],
        values[MEAN_PLUS_SPREAD] - values[MEAN],
        rows[DRY],
        rows[OUTLIER],
        is_fill_value(rows[MEDIAN]) & (rows[MEDIAN] == rows[HIGHEST]),
        values[MEAN_PLUS_SPREAD + 1 :].swapaxes(0, 1),
        covariates.swapaxes(0, 1),
        strict=True,
    )


def _pick(members: Array, position: Array) -> Array:
    """The member at one ``position`` (r,) in each row of ``members`` (r, m)."""
    return members[np.arange(len(members)), position]


def _median(ordered: Array, count: Array) -> Array:
    """The median of each sorted row, which has ``count`` values followed by NaN."""
    return (_pick(ordered, (count - 1) // 2) + _pick(ordered, count // 2)) / 2


def _mean(members: Array) -> Array:
    """The mean of each row without its NaN. Unlike NumPy's, it does not warn of an empty row."""
    present = ~np.isnan(members)
    count = np.count_nonzero(present, axis=-1)
    return np.where(present, members, 0).sum(-1) / np.where(count > 0, count, np.nan)
