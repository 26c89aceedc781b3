"""The state with which a rolling refit updates forecasts on the latest observations."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._layout import Layout, arrived, by_valid_time, observations, take_rows, valid_since
from .._utils import Array, Data, collect
from ..forecast import MarginalForecast, PastScores, ScreeningLimits, updated
from ._archive import Archive


@dataclass(frozen=True, eq=False)
class Latest:
    """What an update needs from the training data.

    ``past`` has the normal scores of the training runs. ``since`` has any observations, by valid
    time, from the start of the last run on. ``latency`` is in seconds.
    """

    latency: int
    limits: ScreeningLimits
    past: PastScores
    since: Data

    @classmethod
    def of(
        cls, backtest: Data, archive: Archive, y: Data, latency: int, calibrator: object
    ) -> "Latest":
        """The state after a ``backtest``. ``y`` is the user's, and may outlast the ``archive``."""
        if not isinstance(backtest, MarginalForecast):
            raise ValueError(
                "A latency updates distributions: give it to the RollingRefitter of the calibrator."
            )
        layout = archive.layout
        past = PastScores.of(backtest, observations(archive.y, layout))
        return cls(
            latency, ScreeningLimits.of(calibrator), past, valid_since(y, layout, layout.times[-1])
        )

    def updated(self, forecast: MarginalForecast, y: Array, trained: Layout) -> MarginalForecast:
        layout = forecast.ensemble.layout
        past = self.past.over(trained.margins.locate(layout.margins, "X", "the training data"))
        return updated(forecast, y, np.full(len(layout), self.latency), past, self.limits)

    def look_up(self, layout: Layout, archives: Iterable[Archive]) -> Array:
        """The observations (n, d) of new runs, found by valid time among the training data."""
        sources = [] if self.since is None else [self.since]
        for archive in archives:
            times, horizon = archive.layout.times, archive.layout.margins.lead.max()
            if (rows := np.flatnonzero(times + horizon >= layout.times.min())).size:
                own = archive.layout.take(rows)
                y = observations(take_rows(archive.y, rows), own)
                sources += [] if np.isnan(y).all() else [by_valid_time(y, own)]
        found = np.full((len(layout), len(layout.margins)), np.nan)
        with collect():  # If nothing is found, the update gives its own warning.
            for source in sources:
                found = np.where(np.isnan(found), arrived(source, layout), found)
        return found

    def trimmed(self, serves_from: int | None) -> "Latest":
        if serves_from is None:
            return self
        return replace(self, past=self.past.needed_after(serves_from - 1))
