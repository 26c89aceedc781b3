"""The test for corrupt members, which compares each member with the others of its forecast."""

import numpy as np

from ..._layout import is_fill_value
from ..._support import medians
from ..._utils import Array

#: An outlier lies at least this number of median absolute deviations from the median. So no member
#: is left out in wild weather, when all of them spread out.
_DEVIATIONS = 20


def outlying_members(members: Array, reach: Array) -> Array:
    """Whether each of the members (r, m) of r forecasts is too far from its forecast's median.

    ``reach`` (r,) is the largest distance that weather could explain. For a fill value, half of the
    median's absolute value takes its place. In both cases the member must also stand out from the
    spread of the others.
    """
    median = medians(members.T)[:, None]
    distance = np.abs(members - median)
    limit = np.where(is_fill_value(members), np.abs(median) / 2, reach[:, None])
    return distance > np.maximum(limit, _DEVIATIONS * medians(distance.T)[:, None])
