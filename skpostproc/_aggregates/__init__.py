"""Each scenario's sum, extreme or other statistic over stations and lead times."""

from .definition import EVENTS, STATISTICS, Aggregate, Aggregates, Of, Over, listed
from .groups import Groups, group
from .observed import with_observed
from .rows import described, margin_labels, row_labels, wrapped
