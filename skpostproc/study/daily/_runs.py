"""Model runs that a forecaster remembers, whatever containers they came in."""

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


def frame_layout(times: Array, margins: Margins, members: pd.Index) -> Layout:
    labels = None if margins.labels is None else margins.index()
    return Layout(times, True, margins, members, FrameContainer(time_index(times), labels))


@dataclass(frozen=True, eq=False)
class Runs:
    """Runs in the order of their issue times, with observations (n, d) and any forecasts."""

    ensemble: Ensemble
    y: Array
    distribution: Distribution | None = None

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
    def verified(self) -> Array:
        """Where there are both members and an observation, of shape (n, d)."""
        return ~np.isnan(self.y) & ~np.isnan(self.ensemble.members).all(2)

    def frames(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """X and y."""
        return pack(self.ensemble), self.layout.wrap(self.y)

    def take(self, rows: Positions) -> "Runs":
        index = np.arange(len(self.y))[rows]
        distribution = None if self.distribution is None else self.distribution[index]
        return Runs(take_cases(self.ensemble, rows), self.y[rows], distribution)

    def over(self, margins: Margins) -> "Runs":
        """The same runs over other margins; those that it lacks are missing."""
        source = margins.sources(self.layout.margins)
        ensemble = take_margins(
            self.ensemble, source, frame_layout(self.times, margins, self.members)
        )
        distribution = self.distribution
        if distribution is not None:
            distribution = pick_margins(distribution, source, self.y.shape)
        return Runs(ensemble, pick(self.y, source), distribution)

    def with_members(self, labels: pd.Index) -> "Runs":
        members = pick(self.ensemble.members, self.members.get_indexer(labels), axis=2)
        layout = replace(self.layout, members=labels)
        return replace(self, ensemble=replace(self.ensemble, members=members, layout=layout))

    def with_mean_alone(self) -> "Runs":
        layout = replace(self.layout, members=pd.RangeIndex(1))
        mean = self.ensemble.mean[..., None]
        return replace(self, ensemble=Ensemble(mean, layout, {}, self.ensemble.stations))

    def updated(self, new: "Runs") -> "Runs":
        """Both, over the same margins. A run given again replaces the margins that it has."""
        times = np.union1d(self.times, new.times)
        labels = self.members.append(new.members[~new.members.isin(self.members)])
        old, new = self.with_members(labels), new.with_members(labels)
        sources = [pd.Index(runs.times).get_indexer(times) for runs in (old, new)]

        def merged(before: Array | None, now: Array | None) -> Array:
            missing = np.full((1, len(self.layout.margins)), np.nan)
            before, now = (
                np.broadcast_to(missing, (len(times), missing.size))
                if values is None
                else pick(values, source, axis=0)
                for values, source in zip((before, now), sources, strict=True)
            )
            lacking = np.isnan(now).all(-1, keepdims=True) if now.ndim == 3 else np.isnan(now)
            return np.where(lacking, before, now)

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
        return Runs(ensemble, merged(old.y, new.y))

    def followed_by(self, later: "Runs") -> "Runs":
        """Both with their forecasts, over the same margins."""
        parts = [runs.forecast.distribution for runs in (self, later)]
        return replace(self.updated(later), distribution=concatenate(parts))

    def trimmed(self, rows: Array) -> "Runs":
        """Some rows, without what only the others used."""
        kept = self.take(np.flatnonzero(rows))
        kept = kept.with_members(kept.members[~np.isnan(kept.ensemble.members).all((0, 1))])
        if kept.distribution is None:
            return kept
        return replace(kept, distribution=concatenate([kept.distribution]))
