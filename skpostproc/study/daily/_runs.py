"""Model runs that a forecaster remembers, whatever containers they came in."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._layout import (
    Ensemble,
    FrameContainer,
    Layout,
    Margins,
    pack,
    pick,
    take_cases,
    take_margins,
    time_index,
)
from ..._utils import Array, Positions
from ...distributions import Distribution
from ...forecast import MarginalForecast, concatenate, pick_margins

#: When the members of runs are dropped, their quantiles at these levels are kept as predictors. The
#: status scores the raw ensemble with them.
RAW_LEVELS = np.array([0.1, 0.3, 0.5, 0.7, 0.9])
RAW_NAMES = tuple(f"raw quantile {level}" for level in RAW_LEVELS)


def frame_layout(times: Array, margins: Margins, members: pd.Index) -> Layout:
    """The layout of a data frame with these issue times (in seconds), margins and members."""
    labels = None if margins.labels is None else margins.index()
    return Layout(times, True, margins, members, FrameContainer(time_index(times), labels))


@dataclass(frozen=True, eq=False)
class RunSequence:
    """Runs in the order of their issue times, with observations ``y`` (n, d) and any forecasts.

    For the adaptive model they have a ``summary`` (n, d, rows) of their members, and the members
    themselves may have been dropped: see :meth:`without_members`.
    """

    ensemble: Ensemble
    y: Array
    distribution: Distribution | None = None
    summary: Array | None = None

    @property
    def layout(self) -> Layout:
        return self.ensemble.layout

    @property
    def times(self) -> Array:
        return self.layout.times

    @property
    def members(self) -> pd.Index:
        assert self.layout.members is not None
        return self.layout.members

    @property
    def forecast(self) -> MarginalForecast:
        assert self.distribution is not None
        return MarginalForecast(self.distribution, self.ensemble)

    @property
    def present(self) -> Array:
        """Where there are members, of shape (n, d)."""
        return np.asarray(~np.isnan(self.ensemble.members).all(2))

    @property
    def verified(self) -> Array:
        """Where there are both members and an observation, of shape (n, d)."""
        return ~np.isnan(self.y) & self.present

    def raw_quantiles(self) -> Array:
        """The quantiles (n, d, k) of the members at the ``RAW_LEVELS``."""
        members, kept = self.ensemble.members, self.ensemble.predictors
        # This dtype marks the placeholder that `without_members` leaves.
        if members.dtype == np.float16:
            lacking = np.full(self.y.shape, np.nan)
            return np.stack([kept.get(name, lacking) for name in RAW_NAMES], axis=-1)
        count = np.count_nonzero(~np.isnan(members), axis=-1)[..., None]
        return np.take_along_axis(np.sort(members), (RAW_LEVELS * count).astype(int), -1)

    def frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The runs as the data frames ``X`` and ``y``."""
        return pack(self.ensemble), self.layout.wrap(self.y)

    def take(self, rows: Positions) -> "RunSequence":
        index = np.arange(len(self.y))[rows]
        distribution = None if self.distribution is None else self.distribution[index]
        summary = None if self.summary is None else self.summary[rows]
        return RunSequence(take_cases(self.ensemble, rows), self.y[rows], distribution, summary)

    def over(self, margins: Margins) -> "RunSequence":
        """The same runs over other margins; those that it lacks are missing."""
        source = margins.sources(self.layout.margins)
        ensemble = take_margins(
            self.ensemble, source, frame_layout(self.times, margins, self.members)
        )
        distribution = self.distribution
        if distribution is not None:
            distribution = pick_margins(distribution, source, self.y.shape)
        summary = None if self.summary is None else pick(self.summary, source)
        return RunSequence(ensemble, pick(self.y, source), distribution, summary)

    def with_members(self, labels: pd.Index) -> "RunSequence":
        """The same runs with these members. Those that the runs lack are missing."""
        members = pick(self.ensemble.members, self.members.get_indexer(labels), axis=2)
        layout = replace(self.layout, members=labels)
        return replace(self, ensemble=replace(self.ensemble, members=members, layout=layout))

    def without_members(
        self, present: Array, predictors: Mapping[Hashable, Array] = {}
    ) -> "RunSequence":
        """The runs with one float16 placeholder as their member, and only these ``predictors``.

        The placeholder is 0 where members were ``present`` (n, d), and NaN elsewhere.
        """
        layout = frame_layout(self.times, self.layout.margins, pd.RangeIndex(1))
        marks = np.where(present, np.float16(0), np.float16(np.nan))[..., None]
        return replace(
            self, ensemble=Ensemble(marks, layout, dict(predictors), dict(self.ensemble.stations))
        )

    def updated(self, new: "RunSequence") -> "RunSequence":
        """These runs merged with ``new`` ones over the same margins, without any forecasts.

        A run that is given again replaces the earlier values in the margins that it has.
        """
        times = np.union1d(self.times, new.times)
        labels = self.members.append(new.members[~new.members.isin(self.members)])
        old, new = self.with_members(labels), new.with_members(labels)
        old_rows, new_rows = (np.searchsorted(times, runs.times) for runs in (old, new))
        has_members = new.present[..., None]

        def merged(before: Array | None, now: Array | None) -> Array:
            like = now if before is None else before
            assert like is not None
            values = np.full((len(times), *like.shape[1:]), np.nan, like.dtype)
            if before is not None:
                values[old_rows] = before
            if now is not None:
                given = has_members if now.ndim == 3 else ~np.isnan(now)
                values[new_rows] = np.where(given, now, values[new_rows])
            return values

        ours, theirs = old.ensemble, new.ensemble
        stations = dict(ours.stations)
        for name, values in theirs.stations.items():
            stations[name] = np.where(np.isnan(values), stations.get(name, np.nan), values)
        ensemble = Ensemble(
            merged(ours.members, theirs.members),
            frame_layout(times, self.layout.margins, labels),
            {
                name: merged(ours.predictors.get(name), theirs.predictors.get(name))
                for name in {**ours.predictors, **theirs.predictors}
            },
            stations,
        )
        summary = None if new.summary is None else merged(old.summary, new.summary)
        return RunSequence(ensemble, merged(old.y, new.y), None, summary)

    def followed_by(self, later: "RunSequence") -> "RunSequence":
        """These runs and then ``later`` ones over the same margins, with the forecasts of both."""
        parts = [runs.forecast.distribution for runs in (self, later)]
        return replace(self.updated(replace(later, summary=None)), distribution=concatenate(parts))

    def trimmed(self, rows: Array) -> "RunSequence":
        """The runs in the mask ``rows``, without the members and data that only the others used."""
        kept = self.take(np.flatnonzero(rows))
        if not rows.any():
            return kept
        if (used := ~np.isnan(kept.ensemble.members).all((0, 1))).any():
            kept = kept.with_members(kept.members[used])
        if kept.distribution is None:
            return kept
        return replace(kept, distribution=concatenate([kept.distribution]))
