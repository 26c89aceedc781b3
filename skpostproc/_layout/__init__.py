"""Labels to plain arrays and back. No other package sees a label type."""

from .convert import (
    cases_first,
    describe,
    has_members,
    leading_missing,
    numbered,
    stack_rows,
    take_rows,
    unpack,
)
from .dataarrays import (
    ISSUE_NAMES,
    MEMBER_NAMES,
    XarrayContainer,
    find,
    is_station_id,
    is_xarray,
    lead_of,
    station_ids,
    with_case_dim,
)
from .frames import cross
from .layout import DAY, HOUR, Ensemble, Layout, pick
from .margins import Margins
from .observed import as_weights, match_rows, observations
from .subsets import drop_empty, keep_labels
from .times import LEAD_NAMES, lead_hours, time_index
from .values import FILL_VALUES, HUGE, as_floats, refuse_infinite

__all__ = [
    "DAY",
    "HOUR",
    "Ensemble",
    "Layout",
    "Margins",
    "as_floats",
    "as_weights",
    "cases_first",
    "describe",
    "drop_empty",
    "has_members",
    "keep_labels",
    "leading_missing",
    "match_rows",
    "numbered",
    "observations",
    "pick",
    "refuse_infinite",
    "stack_rows",
    "take_rows",
    "unpack",
]
