"""A postprocessor that goes on from day to day, and today's forecast from it."""

from ._forecaster import Forecaster, extraction_of
from ._operations import Issued, forecast_newest, forecast_saved
