"""The features of several cases at once, on the assumption that the screen will be calm.

Features rest on members and observations alone, so they need not wait for the forecasts before
them. Finding them side by side spares most of the small calls of NumPy.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ...._utils import Array
from ....distributions import Interval, around
from .._features import MIN_OBSERVATIONS, Features, Statistics, hour_of, least_sigma
from ._features import features
from ._history import History, Past
from ._queue import Queue

#: Fewer wet cases do not show what spread is usual.
_FEW_WET_CASES = 10


class Outlook(NamedTuple):
    """Some cases, with all that no forecast enters. Arrays are (n, d)."""

    cases: Array
    past: Past
    features: Features
    #: The first guess at μ, and the least width.
    centre: Array
    least_width: Array
    #: The history after each batch of records that falls due between the cases.
    foreseen: deque[History]


def look_ahead(
    cases: Array, raw: Statistics, history: History, queue: Queue, interval: Interval
) -> Outlook:
    """Complete the records (n, d) of observations. ``history`` is that at the first one's time."""
    cases["time"], cases["hour"] = raw.time, hour_of(raw.time)
    cases["mean"], cases["spread"] = raw.mean, raw.spread
    cases["covariates"] = np.moveaxis(raw.covariates, 0, -1)
    queue, histories, foreseen = queue.copy(), [], deque[History]()
    for time, case in zip(np.ravel(raw.time).tolist(), cases, strict=True):
        for verified in queue.pop_due(time):
            foreseen.append(history := history.copy())
            history.update(verified, interval)
        if period := history.traits.period:
            case["y"] = around(case["y"], case["mean"] + history.means["bias"], period)
        histories.append(history)
        queue.cases.append(case)

    known = features(past := Past(histories, np.asarray(raw.time)), raw)
    cases["unit"], cases["erred"] = known.unit, known.erred
    usual_spread = past.means["spread"]
    if past.traits.intermittent:  # its dry days count as cases, but have shown no spread
        usual_spread = usual_spread * np.minimum(past.weights["spread"] / _FEW_WET_CASES, 1)
    return Outlook(
        cases=cases,
        past=past,
        features=known,
        centre=raw.mean + known.bias + known.hour_bias,
        least_width=(past.count >= MIN_OBSERVATIONS) * least_sigma(raw.spread, usual_spread),
        foreseen=foreseen,
    )
