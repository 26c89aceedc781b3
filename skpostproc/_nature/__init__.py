"""What kind of variable it is: its bounds, point masses, skew and circularity."""

from .diagnose import FLOW_POWER, Nature, diagnose, find_factor, natures
from .names import Kind, Named, named_variables
from .ranges import note_outside_range
