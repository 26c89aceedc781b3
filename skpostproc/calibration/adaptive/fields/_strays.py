"""Corrupt members, told from the others of their own margin."""

from typing import NamedTuple

import numpy as np

from ...._nature import Kind, medians
from ...._utils import Array

#: A stray lies further from its margin's median than so many times the range of the first run's
#: medians, and so many times that run's larger deviations: no front or cyclone is that far off.
_RANGES, _FIRST_DEVIATIONS, _LARGER = 2, 40, 0.9
#: And further than so many of its own margin's median deviations, which grow in wild weather.
_OWN_DEVIATIONS = 20
#: Of fewer members, none is the odd one.
_LEAST_MEMBERS = 3
#: A storm or a flood may leave any range, so an amount must also be a code for "missing".
_FILLS = np.array([999, 999.9, 9999, 9999.9, 32767, 65535, 99999, 999999], np.float32)
_FILLS_BELOW, _FILLS_ABOVE = -99, 9e19


class Screen(NamedTuple):
    """That of one variable. ``room`` is fixed by the first run, so no chunk needs another."""

    kind: Kind | None
    room: float

    @classmethod
    def of(cls, kind: Kind | None, members: Array) -> "Screen":
        """From the members (d, m) of a sample of the first run, which may have strays itself."""
        members = members[~np.isnan(members).all(1)]
        if not len(members):
            return cls(kind, 0.0)
        median = _median(members)
        deviation = np.quantile(_median(np.abs(members - median)), _LARGER)
        return cls(kind, float(max(_RANGES * np.ptp(median), _FIRST_DEVIATIONS * deviation)))

    def cleaned(self, members: Array) -> tuple[Array, Array | int]:
        """The members (d, m) with NaN for strays, and the number of those in each margin."""
        low, high = (f.reduce(members, axis=None, initial=np.nan) for f in (np.fmin, np.fmax))
        by_distance = self.kind in (Kind.UNBOUNDED, None) and self.room > 0
        has_fills = low <= _FILLS_BELOW or high >= _FILLS[0]
        if not (high - low > self.room and (by_distance or has_fills)):
            return members, 0  # as on most days, which spares the sorting
        departure = members - _median(members)
        size = np.abs(departure)
        usual = _median(size)
        stray = size > np.maximum(self.room, _OWN_DEVIATIONS * usual)
        stray &= (~np.isnan(members)).sum(1, keepdims=True) >= _LEAST_MEMBERS
        # What has no name may be an amount, but its storms lie above the others.
        far = by_distance & (usual > 0) & ((departure < 0) | (self.kind is Kind.UNBOUNDED))
        stray[stray] = far[stray] | _is_fill(members[stray])
        return np.where(stray, np.nan, members), stray.sum(1)


def _is_fill(values: Array) -> Array:
    coded = np.isin(values.clip(0, _FILLS_ABOVE).astype(np.float32), _FILLS)
    return coded | (values <= _FILLS_BELOW) | (values >= _FILLS_ABOVE)


def _median(values: Array) -> Array:
    """That (d, 1) of each row."""
    return medians(values.T)[:, None]
