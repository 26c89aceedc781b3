"""What can be inferred about a variable from its name and its data.

- ``names`` tells a variable's :class:`Kind`, such as precipitation, from its name or units.
- ``diagnose`` combines that kind with the data into a :class:`Support`: the bounds, a point mass at
  the lower one, a power transform, or a period. It uses the statistical tests in ``evidence``, and
  ``caps`` for the upper bounds.
- ``factors`` detects members that are in other units than their observations.
- ``ranges`` warns of scenarios and observations that a variable cannot take.
- ``relations`` finds pairs of variables of which one never exceeds the other.

Every inference must be safe when it is wrong. So none rests on a single observation, which may be a
fault. Members have the shape (n, d, m) and observations (n, d), for n cases, d margins and m
members, and NaN is missing.
"""

from .diagnose import FLOW_POWER, Support, diagnose, likely_period, supports
from .evidence import PACKING, is_signed, medians, shows_wrapping, wrap_counts
from .factors import find_factor
from .names import OVERSHOOT, Kind, kind_of, named_variables, variable_labels
from .ranges import note_impossible, note_outside_range
from .relations import Constraints, Relation, check_relations, related_margins, relations
