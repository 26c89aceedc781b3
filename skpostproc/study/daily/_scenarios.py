"""A forecaster's scenarios. A forecast updated with ``as_of`` reuses those drawn before."""

from weakref import WeakKeyDictionary

import joblib
import numpy as np
from sklearn.base import BaseEstimator

from ..._layout import unpack
from ..._utils import Array, collect
from ...base import Reorderer, updated_scenarios
from ...forecast import MarginalForecast, before_update
from ...model_selection import given_history
from ._memory import ForecasterMemory
from ._runs import RunSequence

#: For each forecaster, a hash of the inputs of its latest scenarios, and those scenarios before any
#: update. The cache is outside the model, because ``predict`` must not change the model.
_LATEST: WeakKeyDictionary[BaseEstimator, tuple[str, Array]] = WeakKeyDictionary()


def scenarios(
    model: BaseEstimator,
    step: BaseEstimator,
    memory: ForecasterMemory,
    recent: RunSequence,
    forecast: MarginalForecast,
) -> Array:
    """The scenarios (n, d, N) for a ``forecast`` of some of the ``recent`` runs.

    ``step`` is the dependence step, and ``model`` is only the key of the cache.
    """
    inner = getattr(step, "estimator", step)
    if not isinstance(inner, Reorderer) or memory.past_scores is None:
        return _drawn(step, memory, recent, forecast)
    times, prior = forecast.ensemble.layout.times, before_update(forecast)
    known = np.where(recent.times[:, None] + memory.margins.lead <= times.max(), recent.y, np.nan)
    inputs = recent.summary, recent.ensemble.members, recent.ensemble.predictors, known
    key = joblib.hash((step, memory.closed_until, recent.times, times, forecast.shape, inputs))
    last_key, members = _LATEST.get(model, ("", known))
    if forecast is prior or key != last_key:
        _LATEST[model] = key, (members := _drawn(step, memory, recent, prior))
    return updated_scenarios(inner, members.copy(), forecast, inner.random_state)


def clear_cached_scenarios(model: BaseEstimator) -> None:
    _LATEST.pop(model, None)


def _drawn(
    step: BaseEstimator, memory: ForecasterMemory, recent: RunSequence, forecast: MarginalForecast
) -> Array:
    if (past := memory.past(recent)) is None:  # The step learns nothing.
        past = recent.take(np.searchsorted(recent.times, forecast.ensemble.layout.times))
        past = RunSequence(forecast.ensemble, past.y, forecast.distribution)
    # Warnings about the past runs are dropped. `predict` gives those that concern today's.
    with collect():
        given_history(step, past.forecast, past.layout.wrap(past.y))
    return unpack(step.predict(forecast)).members
