"""What happens when two rows or files give a value for the same place."""

from collections.abc import Callable

import numpy as np

from .._utils import Array


class Conflict(ValueError):
    """They differ in this ``share`` of what both have. Two weather models differ nearly always."""

    def __init__(self, message: str, share: float = 0.0) -> None:
        super().__init__(message)
        self.share = share


def merged(old: Array, new: Array, place: Callable[[Array], str]) -> Array:
    """The values of both. Where both have one, they must be equal in single precision.

    ``place`` says in words where an index lies.
    """
    both = ~np.isnan(old + new)
    if both.any() and (clash := both & ~np.isclose(old, new, rtol=1e-6, atol=0)).any():
        at = np.argwhere(clash)[0]
        values = [np.broadcast_to(own, clash.shape)[*at] for own in (old, new)]
        raise Conflict(
            f"Two sources give conflicting values for {place(at)}: {values[0]:g} and "
            f"{values[1]:g}. Remove one, or name their weather models in a dict (NAME=FILE).",
            clash.sum() / both.sum(),
        )
    return np.where(np.isnan(old), new, old)
