"""What kind of variable it is: its bounds, point masses, skew and circularity."""

from .diagnose import FAR_BEYOND, FLOW_POWER, Support, diagnose, likely_period, supports
from .evidence import PACKING, is_signed, medians, shows_wrapping, wrap_counts
from .factors import find_factor
from .names import OVERSHOOT, Kind, Named, kind_of, named_variables, variable_labels
from .ranges import note_impossible, note_outside_range
from .relations import Constraints, Relation, check_relations, related_margins, relations
