"""What users of a forecast ask for: quantiles, probabilities, and aggregates of scenarios."""

from ._directions import direction_ranges
from ._distributions import marginal_probabilities, marginal_quantiles
from ._products import aggregate, probabilities, quantiles
from ._tails import FEWEST_FOR_EVENTS, scenarios_needed

__all__ = ["aggregate", "probabilities", "quantiles", "scenarios_needed"]
