"""The cases that a rolling refit keeps, and the training data that it cuts from them."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._layout import (
    Layout,
    as_weights,
    describe,
    leading_missing,
    match_rows,
    numbered,
    observations,
    take_rows,
)
from .._utils import Array, Data, Positions, Windows, has_rows
from ..forecast import MarginalForecast, before_update, compact
from ._schedule import Past, Schedule


class Training(NamedTuple):
    """The arguments of one call of ``fit``."""

    X: Data
    y: Data
    params: dict[str, object]


@dataclass(frozen=True, eq=False)
class Archive:
    """The training history of a rolling refit.

    ``params`` and ``by_case`` are the further arguments of ``fit``; the latter have a value for
    each case. A trimmed archive can only forecast cases issued at ``serves_from`` or later. For a
    whole one, that is None.
    """

    X: Data
    y: Data
    layout: Layout
    past: Past
    params: Mapping[str, object]
    by_case: Mapping[str, Data]
    serves_from: int | None = None

    @classmethod
    def keep(
        cls,
        X: Data,
        y: Data,
        params: Mapping[str, object],
        schedule: Schedule,
        streams: bool = False,
    ) -> "Archive":
        """Copy and check a history.

        If the estimator ``streams`` fields, a field's values are not read, so they stay lazy.
        """
        layout = describe(X)
        layout.check_sorted()
        by_case = {
            name: as_weights(value, layout) if name.endswith("sample_weight") else value
            for name, value in params.items()
            if has_rows(value, len(layout))
            or (name.endswith("sample_weight") and value is not None)
        }
        by_case = {k: np.asarray(v) if isinstance(v, list) else v for k, v in by_case.items()}
        others = {name: value for name, value in params.items() if name not in by_case}
        # The data are copied, because the caller may change its arrays before the next forecast.
        X = X if isinstance(X, MarginalForecast) else copy.deepcopy(numbered(X, layout))
        y, by_case = copy.deepcopy((match_rows(y, layout), by_case))
        delays = schedule.delays(layout.margins.lead)
        skipped = np.zeros(len(delays.seconds), dtype=int)
        if not (streams and layout.margins.is_field):
            skipped = leading_missing(X, layout, delays.of_margin)
        return cls(X, y, layout, Past(layout.times, delays, skipped, 0 * skipped), others, by_case)

    def subset(self, rows: Array) -> "Archive":
        """Some rows of a whole history, as a history of their own."""
        X, y, by_case = self._rows(rows)
        layout, delays = self.layout.take(rows), self.past.delays
        skipped = leading_missing(X, layout, delays.of_margin)
        past = Past(layout.times, delays, skipped, 0 * skipped)
        return replace(self, X=X, y=y, layout=layout, past=past, by_case=by_case)

    def training(self, window: Windows) -> Training:
        """The data of one window, without the observations that a margin may not use."""
        rows = window.span()[0]
        X, y, params = self._rows(rows)
        if y is not None and (np.ptp(window.starts) or np.ptp(window.stops)):
            layout = self.layout.take(rows)
            usable = window.contains(np.arange(rows.start, rows.stop)[:, None])[:, 0]
            y = layout.wrap(np.where(usable, observations(y, layout), np.nan))
        return Training(X, y, {**self.params, **params})

    def _rows(self, rows: Positions) -> Training:
        X = numbered(take_rows(self.X, rows), self.layout.take(rows))
        by_case = {name: take_rows(values, rows) for name, values in self.by_case.items()}
        return Training(X, take_rows(self.y, rows), by_case)

    def trimmed(self, schedule: Schedule) -> "Archive":
        """Only the rows that later cases need, and those whose observations are still due."""
        times, past = self.layout.times, self.past
        pending = times[times > times[-1] - self.layout.margins.lead.max() - 1][0]
        serves_from = max(pending, self.serves_from or pending)
        starts, stops, _ = schedule.rows(past, np.array([serves_from]))
        begun = past.skipped < len(times)
        first = int(
            np.where(stops > starts, starts, past.skipped)[0, begun].min(initial=len(times) - 1)
        )
        if first <= past.skipped.min():
            return self
        rows = slice(first, None)
        X, y, by_case = self._rows(rows)
        if isinstance(X, MarginalForecast):
            X = replace(X := before_update(X), distribution=compact(X.distribution))
        lost = np.array([len(np.unique(times[skipped:first])) for skipped in past.skipped])
        past = Past(
            times[rows], past.delays, np.maximum(past.skipped - first, 0), past.forgotten + lost
        )
        layout = self.layout.take(rows)
        return replace(
            self, X=X, y=y, layout=layout, past=past, by_case=by_case, serves_from=serves_from
        )
