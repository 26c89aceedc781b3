"""Refitting any estimator, one window at a time."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.utils import check_random_state

from .._layout import Layout, numbered, observations, stack_rows, take_rows
from .._utils import Array, Data, Runner, TooFewObservations, Windows, note, resolve_seed
from ..base import Step
from ..forecast import MarginalForecast, stack_forecasts
from ._archive import Archive, Training


def parts(estimator: BaseEstimator) -> dict[str, BaseEstimator]:
    """The estimator and those within it, by the prefix of their parameters' names."""
    inner = estimator.get_params().items()
    return {"": estimator} | {f"{k}__": v for k, v in inner if isinstance(v, BaseEstimator)}


def settled(estimator: BaseEstimator, per_lead: bool) -> BaseEstimator:
    """A clone with fixed seeds, so that refitting a window always gives the same model.

    With ``per_lead``, inner steps that have no ``gap`` of their own take that one.
    """
    estimator = clone(estimator)
    for number, part in enumerate(parts(estimator).values()):
        own = part.get_params(deep=False)
        if own.get("random_state", 0) is None:
            # Other libraries' estimators follow numpy.random.seed, as they would on their own. The
            # global state is read, but not advanced.
            source = None if isinstance(part, Step) else check_random_state(None)
            part.set_params(random_state=(resolve_seed(source) + number) % 2**31)
        if per_lead and isinstance(part, Step) and own.get("gap", 0) is None:
            part.set_params(gap="per_lead")
    return estimator


def fit(estimator: BaseEstimator, training: Training) -> BaseEstimator:
    return clone(estimator).fit(training.X, training.y, **training.params)


def window_key(archive: Archive, window: Windows) -> Hashable:
    """A key for one window that stays the same when the archive drops earlier rows."""
    times, starts, stops = archive.layout.times, window.starts[0], window.stops[0]
    return tuple(
        (times[a], times[b - 1]) if b > a else () for a, b in zip(starts, stops, strict=True)
    )


class Loop(NamedTuple):
    """Fits a clone on each distinct window, and applies its ``method`` to that window's cases.

    ``fits`` caches the fits for cases after the archive, which later calls are likely to need
    again. The many fits of a backtest are not kept.
    """

    estimator: BaseEstimator
    method: str
    archive: Archive
    fits: dict[Hashable, BaseEstimator]
    runner: Runner

    def run(self, X: Data, layout: Layout, windows: Windows, full: Array) -> Data:
        ours = any(isinstance(part, Step) for part in parts(self.estimator).values())
        if windows.per_lead and self.method == "predict" and not ours:
            return self._by_lead(X, layout, replace(windows, stops=windows.stops * full))
        return self._stacked(X, layout, windows)

    def _by_lead(self, X: Data, layout: Layout, windows: Windows) -> Data:
        """Fit each lead time's targets apart, since other libraries' regressors refuse NaN in y."""
        trained = self.archive.layout
        observed = observations(self.archive.y, trained)
        result = np.full((len(layout), observed.shape[1]), np.nan)
        for delay in np.unique(windows.delay_of):
            own = Windows(windows.starts[:, [delay]], windows.stops[:, [delay]], np.zeros(1, int))
            if own.sizes.any():
                columns = windows.delay_of == delay
                predicted = self._stacked(X, layout, own, observed[:, columns], delay)
                result[:, columns] = np.reshape(predicted, (len(layout), -1))
        return result

    def _stacked(
        self,
        X: Data,
        layout: Layout,
        windows: Windows,
        targets: Array | None = None,
        lead: int = -1,
    ) -> Data:
        """The results of all windows, joined. ``targets`` replace y for the lead time ``lead``."""
        distinct, which = windows.distinct()
        cases = [np.flatnonzero(which == number) for number in range(len(distinct))]
        keys = [window_key(self.archive, distinct[[at]]) for at in range(len(distinct))]
        keys = keys if targets is None else [(lead, key) for key in keys]
        later = layout.times > self.archive.layout.times[-1]

        def tasks() -> Iterator[tuple[object, ...]]:
            for at, (rows, key) in enumerate(zip(cases, keys, strict=True)):
                training = None if key in self.fits else self.archive.training(distinct[[at]])
                if training is not None and targets is not None:
                    y = targets[distinct[[at]].span()[0]]
                    training = training._replace(y=y[:, 0] if y.shape[1] == 1 else y)
                new = numbered(take_rows(X, rows), layout.take(rows))
                yield (
                    self.fits.get(key, self.estimator),
                    training,
                    self.method,
                    new,
                    later[rows].any(),
                )

        pieces, errors = {}, []
        results = self.runner.map(_apply, tasks(), len(cases), prefer="processes")
        for at, (piece, fitted) in enumerate(results):
            if isinstance(piece, TooFewObservations):
                errors.append(piece)
                continue
            pieces[at] = piece
            if fitted is not None:
                self.fits[keys[at]] = fitted
        if not pieces:
            raise errors[0]
        note("unfitted-windows", len(errors))
        values, rows = list(pieces.values()), [cases[at] for at in pieces]
        if isinstance(values[0], MarginalForecast):
            return stack_forecasts(values, rows, layout)
        return stack_rows(values, np.concatenate(rows), layout)


def _apply(
    estimator: BaseEstimator, training: Training | None, method: str, X: Data, keep: bool
) -> tuple[Data, BaseEstimator | None]:
    """The result for ``X``, and the fit if it is to be kept.

    Without ``training``, the estimator is fitted already. Too few observations are returned as the
    result, so that one bad window does not stop the others.
    """
    try:
        fitted = estimator if training is None else fit(estimator, training)
        return getattr(fitted, method)(X), fitted if keep else None
    except TooFewObservations as error:
        return error, None
