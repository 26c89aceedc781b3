"""Labels to plain arrays and back. No other package sees a label type."""

from .convert import (
    describe,
    has_members,
    leading_missing,
    match_rows,
    numbered,
    observations,
    stack_rows,
    take_rows,
    unpack,
)
from .layout import DAY, HOUR, Cases, Layout, pick
from .margins import Margins
from .values import as_floats, as_weights, refuse_infinite

__all__ = [
    "DAY",
    "HOUR",
    "Cases",
    "Layout",
    "Margins",
    "as_floats",
    "as_weights",
    "describe",
    "has_members",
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
