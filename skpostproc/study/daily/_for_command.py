"""What the command needs of a fitted ``Forecaster``, beyond its public methods."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..._layout import Margins
from ..._matching import Extraction
from ..._utils import Data, collect, summary
from ._alerts import Alert, alerts
from ._forecaster import Forecaster
from ._news import note_new_alerts


def known_margins(model: Forecaster) -> Margins:
    """The margins that the model was trained on, or has been given since."""
    return model._memory.margins


def known_members(model: Forecaster) -> list[str]:
    """The labels of the members that the model was trained on."""
    return list(model._members)


def newest_run(model: Forecaster) -> pd.Timestamp:
    """The issue time of the model's newest run, in UTC but without a zone."""
    return pd.Timestamp(int(model._memory.runs.times[-1]), unit="s")


def alerts_of(model: Forecaster) -> list[Alert]:
    return alerts(model._memory.health, model._changes)


def method_name(model: Forecaster) -> str:
    return model._method_name()


def extraction_of(model: Forecaster, land_mask: Data = None) -> Extraction | None:
    """How a grid is interpolated to the model's stations; None if their positions are unknown."""
    return model._reader().extraction(land_mask)


def remember_flags(model: Forecaster, flags: Mapping[str, Any]) -> None:
    """Store in the model the flags that it was trained with."""
    model._flags = dict(flags)


def remembered_flags(model: Forecaster) -> dict[str, Any]:
    return dict(model._flags)


def partial_fit_both(model: Forecaster, X: Data, y: Data, observations: Data) -> None:
    """``partial_fit`` with observations from two sources, of which the second overrides the first.

    ``y`` came with the runs, and ``observations`` in files of their own. The updates count as one
    morning, so only the alerts that hold after the last of them are reported.
    """
    earlier_alerts = alerts_of(model)
    # The new runs may close old ones, which must get their observations before that.
    with collect() as first_notes:
        model._memory, model._new_runs = model._updated(None, observations)
    with summary() as notes:
        model._memory, model._new_runs = model._updated(X, y)
        model._memory, model._new_runs = model._updated(None, observations)
        note_new_alerts(earlier_alerts, alerts_of(model))
    # The last update repeats the notes of the first, except on outliers, which are found only once.
    first_notes.without(notes).only("suspect-observations").forward()
