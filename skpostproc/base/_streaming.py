"""One way to write a hook for data in memory and for chunked data."""

from collections.abc import Callable
from typing import TypeVar

from .._layout import Ensemble, strips
from .._utils import Array, lazy
from ..distributions import Chunked, Distribution

T = TypeVar("T")


def learn_by_strips(
    learner: Callable[[slice], Callable[[Ensemble, Array], T]], ensemble: Ensemble, y: Array
) -> list[T]:
    """Learn from strips of neighbouring margins, on Dask if the data are chunked.

    Parameters
    ----------
    learner : callable
        From a slice of the margins to a function of their ensemble and observations, in memory.
    ensemble : Ensemble
    y : ndarray or Dask array of shape (n_cases, n_margins)

    Returns
    -------
    list
        The result for each strip, in the margins' order. Data in memory are a single strip.
    """
    if not lazy.is_lazy(ensemble.members):
        return [learner(slice(0, y.shape[1]))(ensemble, y)]
    columns, parts = strips(ensemble)
    tasks = zip(map(learner, columns), parts, lazy.cut(y, columns), strict=True)
    return lazy.compute(_call, list(tasks))


def forecast_by_strips(
    forecaster: Callable[[slice], Callable[[Ensemble], Distribution]], ensemble: Ensemble
) -> Distribution:
    """Forecast strips of neighbouring margins, lazily if the data are chunked.

    Parameters
    ----------
    forecaster : callable
        From a slice of the margins to a function from their ensemble to their distributions.
    ensemble : Ensemble

    Returns
    -------
    Distribution of shape (n_cases, n_margins)
    """
    if not lazy.is_lazy(ensemble.members):
        return forecaster(slice(0, ensemble.members.shape[1]))(ensemble)
    columns, parts = strips(ensemble)
    tasks = zip(map(forecaster, columns), parts, strict=True)
    return Chunked(tuple(lazy.later(_call, *task) for task in tasks), columns, len(ensemble))


def _call(function: Callable[..., T], *arguments: object) -> T:
    return function(*arguments)
