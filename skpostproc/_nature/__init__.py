"""What kind of variable it is: its bounds, point masses, skew and circularity."""

from .diagnose import FAR_BEYOND, FLOW_POWER, Nature, diagnose, likely_period, natures
from .evidence import is_signed, medians, shows_wrapping, wrap_counts
from .factors import find_factor
from .names import Kind, Named, named_variables, variable_labels
from .ranges import note_outside_range
