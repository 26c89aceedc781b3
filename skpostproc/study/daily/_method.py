"""The checks that a pipeline can run from day to day, and that an archive is long enough for it."""

from sklearn.base import BaseEstimator
from sklearn.pipeline import Pipeline

from ...base import Reorderer, streams_fields
from ...model_selection import RollingRefitter, runs_needed, settled, too_short
from .._recipes import make_postprocessor
from ._adaptive import is_adaptive
from ._runs import RunSequence


def steps_of(pipeline: Pipeline, is_field: bool) -> tuple[RollingRefitter, BaseEstimator]:
    """The calibration and the dependence step of a method, with any unset seeds drawn."""
    steps = (
        [step for _, step in settled(pipeline, False).steps]
        if isinstance(pipeline, Pipeline)
        else []
    )
    first, last = steps if len(steps) == 2 else (None, None)
    learns = not isinstance(last, Reorderer) or last.needs_observations()
    if is_field and isinstance(first, RollingRefitter) and is_adaptive(first):
        learns = learns and not streams_fields(last)
    rolls = isinstance(last, RollingRefitter) and last.step == 1
    if not isinstance(first, RollingRefitter) or (learns and not rolls):
        raise ValueError(
            "A Forecaster needs a method's label, or a Pipeline of a calibrator and a "
            "dependence step. Each that learns must be in a RollingRefitter, the dependence "
            "step with step=1, as make_postprocessor builds them. The RollingRefitter must be "
            "the outermost, also around a RecalibratedRegressor."
        )
    return first, last


def check_enough_runs(runs: RunSequence, first: RollingRefitter, last: BaseEstimator) -> None:
    """Refuse an archive that is too short for a forecast, and say how many runs ``auto`` needs."""
    layout = runs.layout
    if layout.margins.is_field and is_adaptive(first):  # A field's dependence learns nothing.
        steps, auto = [first], make_postprocessor("auto")[:1]
    else:  # Runs before the first with members count for nothing, as in a backtest.
        steps, auto = [first, last], make_postprocessor("auto")
        layout = layout.take(slice(runs.present.any(1).argmax(), None))
    if len(layout) < (needed := runs_needed(steps, layout)):
        raise too_short(len(layout), needed, runs_needed(auto, layout))
