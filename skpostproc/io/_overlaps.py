"""The rules for sources that give a value for the same time, margin and member.

- Units: the values are first converted to the units of the first source that states any.
- Gaps: a missing value never conflicts, and is filled by any source that has the value.
- Tolerance: two values agree if they differ by at most one part in a million, as after rounding to
  single precision. The first is kept.
- Conflicts: values that disagree raise ``Conflict``. No source wins by being later.

The rules hold for the rows of one table (``tables/_pivot.py``, where a variable has only one unit),
for files of arrays (``arrays/_mosaic.py``), and for tables and arrays that were read apart
(``_join.py``). There are two exceptions:

- Sources of forecasts that disagree in most of their overlapping values are read as different
  weather models (``_read_forecasts.py``). Lazy arrays are compared only when they are computed, so
  for them that is a ``Conflict`` too.
- Observations take precedence in a fixed order (``_pairing.py``): first those in sources of their
  own, and then those embedded in each part of the forecasts.
"""

from collections.abc import Callable

import numpy as np

from .._utils import Array


class Conflict(ValueError):
    """Two sources disagree. ``share`` is the fraction of their overlap in which they do."""

    def __init__(self, message: str, share: float = 0.0) -> None:
        super().__init__(message)
        self.share = share


def disagree(old: Array, new: Array) -> Array:
    """Where both arrays have a value, and these differ by more than the tolerance."""
    return ~np.isnan(old + new) & ~np.isclose(old, new, rtol=1e-6, atol=0)


def merged(old: Array, new: Array, cite: Callable[[Array], str]) -> Array:
    """``old`` with its gaps filled from ``new``, which must broadcast to it and agree with it.

    ``cite`` describes the position of a conflict, given as an index into ``old``, for the error.
    """
    both = ~np.isnan(old + new)
    if both.any() and (clash := disagree(old, new)).any():
        at = np.argwhere(clash)[0]
        values = [np.broadcast_to(own, clash.shape)[*at] for own in (old, new)]
        raise Conflict(
            f"Two sources give conflicting values for {cite(at)}: {values[0]:g} and "
            f"{values[1]:g}. Remove one. If they are forecasts of different weather "
            "models, name those in a dict (NAME=FILE).",
            clash.sum() / both.sum(),
        )
    return np.where(np.isnan(old), new, old)
