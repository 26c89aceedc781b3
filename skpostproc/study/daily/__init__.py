"""A postprocessor that goes on from day to day, and today's forecast from it."""

from ._alerts import ALERTS
from ._changes import CHANGES
from ._forecaster import (
    Forecaster,
    alerts_of,
    described,
    extraction_of,
    known_members,
    newest_run,
    remembered_flags,
)
from ._intake import seconds_of
from ._news import note_new_alerts
from ._operations import Issued, forecast_newest, forecast_saved
