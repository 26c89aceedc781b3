"""A postprocessor that goes on from day to day, and today's forecast from it."""

from ._changes import CHANGES
from ._for_command import (
    alerts_of,
    extraction_of,
    known_members,
    method_name,
    newest_run,
    partial_fit_both,
    remember_flags,
    remembered_flags,
)
from ._forecaster import Forecaster
from ._intake import seconds_of
from ._operations import NewestForecast, forecast_newest, forecast_saved
