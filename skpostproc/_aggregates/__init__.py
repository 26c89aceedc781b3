"""Each scenario's sum, extreme or other statistic over stations and lead times.

``definition`` says what is asked for, ``groups`` sorts the cases and margins into groups and
reduces each, and ``series`` has the statistics that need the order of time. ``rows`` labels the
results, and ``observed`` takes the same aggregate of the observations, for verification.
"""

from .definition import EVENTS, STATISTICS, Aggregate, Aggregates, Of, Over, listed
from .groups import AggregateGroups, group
from .observed import with_observed
from .rows import described, margin_labels, row_labels, wrapped
