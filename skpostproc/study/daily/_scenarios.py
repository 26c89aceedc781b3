"""A forecaster's scenarios. An update reuses those that were drawn when the run came."""

from weakref import WeakKeyDictionary

import joblib
import numpy as np
from sklearn.base import BaseEstimator

from ..._layout import unpack
from ..._utils import Array, collect
from ...base import Reorderer, updated_scenarios
from ...forecast import MarginalForecast, before_update
from ...model_selection import given_history
from ._memory import BaseMemory
from ._runs import Runs

#: For each forecaster, its latest scenarios before any update, with a hash of what made them. They
#: are no part of the model, so a forecast leaves that as it was.
_LATEST: WeakKeyDictionary[BaseEstimator, tuple[str, Array]] = WeakKeyDictionary()


def scenarios(
    model: BaseEstimator,
    step: BaseEstimator,
    memory: BaseMemory,
    recent: Runs,
    forecast: MarginalForecast,
) -> Array:
    """Those (n, d, N) of a ``forecast`` for some of the ``recent`` runs."""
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


def forget(model: BaseEstimator) -> None:
    _LATEST.pop(model, None)


def _drawn(
    step: BaseEstimator, memory: BaseMemory, recent: Runs, forecast: MarginalForecast
) -> Array:
    if (past := memory.past(recent)) is None:  # The step learns nothing.
        past = recent.take(np.searchsorted(recent.times, forecast.ensemble.layout.times))
        past = Runs(forecast.ensemble, past.y, forecast.distribution)
    with collect():  # Whatever matters to these runs is said when they are predicted.
        given_history(step, past.forecast, past.layout.wrap(past.y))
    return unpack(step.predict(forecast)).members
