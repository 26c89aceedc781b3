"""Converts the ``Forecaster`` of release 0.2.0, from its memory of stations or of a field."""

import copy
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._layout import Ensemble
from .._utils import collect
from ..calibration import AdaptiveEMOSRegressor, Daily
from ..forecast import PastScores
from ..study.daily._adaptive import AdaptiveMemory, is_adaptive
from ..study.daily._refitted import RefittedMemory
from ..study.daily._runs import RunSequence, frame_layout
from . import _fields_0_2
from ._records import Record, State

AnyMemory: TypeAlias = AdaptiveMemory | RefittedMemory


def forecaster(state: State) -> State:
    state = dict(state)
    field, memory = state.pop("_field", None), state.pop("_memory", None)
    # The conversion replays the open runs, of which the old release has already warned.
    with collect():
        if field is not None:
            state["_memory"] = _of_field(field)
        elif memory is not None:
            state["_memory"] = _of_stations(memory)
    return state


def _runs(old: Record) -> RunSequence:
    return RunSequence(old.ensemble, old.y, old.distribution)


def _of_stations(old: Record) -> AnyMemory:
    runs = _runs(old.runs)
    d = runs.y.shape[1]
    kept = {
        "dependence": old.dependence,
        "patience": old.patience,
        "horizon": int(runs.layout.margins.lead.max()),
        "closed_until": old.closed_until,
        "closed": old.closed and _runs(old.closed),
        "early": {
            time: np.pad(y, (0, d - len(y)), constant_values=np.nan)
            for time, y in old.early.items()
        },
        "n_closed": np.pad(old.n_closed, (0, d - len(old.n_closed))),
        "choices": old.choices,
    }
    if not is_adaptive(old.margins):
        return _with_reduced_past(
            RefittedMemory(calibration=old.margins, runs=runs, fits=old.fits, **kept)
        )
    # The converted model gets the constraints that a newly trained one has.
    kept["constraints"] = "auto"
    # The old model had not closed any run yet, so it can be trained anew on all of them.
    if old.learnt is None:
        new = AdaptiveMemory.start(old.margins, old.dependence, runs, runs.y, old.patience)
        return replace(new, early=kept["early"], choices=old.choices, constraints="auto")
    calibrator = copy.copy(old.learnt)
    model = vars(calibrator).pop("_model")
    new = AdaptiveMemory(daily=Daily(calibrator, model, model), ready_from={}, runs=runs, **kept)
    new.open(replace(runs, ensemble=new.daily.prepared(runs.ensemble)))
    return _with_reduced_past(new)


def _with_reduced_past(memory: AnyMemory) -> AnyMemory:
    """Reduce the closed runs, of which release 0.2.0 kept the whole distributions."""
    if (closed := memory.closed) and closed.distribution is not None:
        memory.past_scores = PastScores.of(closed.forecast, closed.y)
    memory.closed = memory.closed and memory.reduced(memory.closed)
    return memory


def _of_field(old: Record) -> AnyMemory:
    model, (times, summary, y) = (
        _fields_0_2.model(old.field, with_waiting=False),
        _fields_0_2.kept_runs(old.field),
    )
    # The old memory kept no calibrator. A new one is needed only to set the covariates apart.
    calibrator = AdaptiveEMOSRegressor()
    calibrator._roles, calibrator._streams = model.roles, True
    layout = frame_layout(times, old.layout.margins, pd.RangeIndex(1))
    units = old.layout.units
    layout = replace(layout, margins=replace(layout.margins, units=units))
    new = AdaptiveMemory(
        daily=Daily(calibrator, model, model),
        ready_from={},
        dependence=old.dependence,
        patience=old.patience,
        horizon=int(layout.margins.lead.max()),
        runs=RunSequence(
            Ensemble((0 * summary[..., :1]).astype(np.float16), layout), y, None, summary
        ),
        closed_until=int(times[0]) - 1,
        n_closed=model.counts().astype(int),
    )
    new.update(None, None)
    return new
