"""Corrupt members, told from the other members of their own forecast."""

import numpy as np

from ..._layout import is_fill_value
from ..._support import medians
from ..._utils import Array

#: In wild weather all members spread out, so an outlier lies so many median deviations off.
_DEVIATIONS = 20


def outlying_members(members: Array, reach: Array) -> Array:
    """Which of the members (r, m) lie further from their median than any weather would.

    ``reach`` (r,) is that distance. A code for "missing" is an outlier at half the median's size.
    """
    median = medians(members.T)[:, None]
    distance = np.abs(members - median)
    limit = np.where(is_fill_value(members), np.abs(median) / 2, reach[:, None])
    return distance > np.maximum(limit, _DEVIATIONS * medians(distance.T)[:, None])
