"""The value that travels from the calibration step to the dependence step."""

from ._forecast import MarginalForecast, as_forecast, select_margins, stack_forecasts

__all__ = ["MarginalForecast"]
