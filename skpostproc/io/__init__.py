"""Reading and writing forecasts."""

from ._long import from_long, read_table

__all__ = ["from_long", "read_table"]
