"""The contracts between estimators: subclass these to add a method of your own."""

from .._layout import Ensemble
from .._utils import Draws, Runner, Windows, note_fallback
from ._calibrator import Calibrator, distribution_from
from ._hook_inputs import (
    bound_name,
    from_shares,
    member_shares,
    note_unfitted,
    observed_shares,
    prepare_training,
    read_new,
    read_observations,
    read_training,
    require_observations,
    upper_in_hooks,
)
from ._reorderer import (
    Reorderer,
    Request,
    as_learnt,
    is_on_map,
    scenarios_on_map,
    streams_fields,
    updated_scenarios,
)
from ._shuffle import SAMPLINGS, levels, shuffle
from ._step import SetOutputMixin, Step, as_output, locate, roll
from ._streaming import forecast_by_strips, learn_by_strips

__all__ = [
    "Calibrator",
    "Draws",
    "Ensemble",
    "Reorderer",
    "Request",
    "Runner",
    "Windows",
    "forecast_by_strips",
    "learn_by_strips",
    "note_fallback",
]
