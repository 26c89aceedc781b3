"""Scores of directions: margins whose values repeat after a period.

``periods`` (d,) has the period of each margin, and 0 for a margin that is not a direction.
"""

import numpy as np

from .._layout import Layout, refuse_infinite
from .._utils import Array, ByMargin, blocks


def margin_periods(layout: Layout, period: ByMargin[float | None]) -> Array:
    """The period of each margin, shape (d,)."""
    if period is None:
        return np.zeros(len(layout.margins))
    periods = layout.margins.numbers("period", period, 0.0)
    if not (np.isfinite(periods) & (periods >= 0)).all():
        raise ValueError(
            "period must be positive and finite, such as 360 for degrees. Give None or 0 for a "
            "margin that is not a direction."
        )
    return periods


def on_circle(values: Array, periods: Array) -> Array:
    """Values (n, d, ...) with each direction as a complex point on a circle.

    The circumference is the period, so that a small error keeps its size and its units.
    """
    circular = periods > 0
    if not circular.any():
        return values
    # An infinite angle would become NaN below, and so be taken for a missing one.
    refuse_infinite(values, "The ensemble")
    radius = periods[circular].reshape(-1, *[1] * (values.ndim - 2)) / (2 * np.pi)
    points = values.astype(complex)
    points[:, circular] = radius * np.exp(1j * values[:, circular] / radius)
    return points


def unwrapped(values: Array, periods: Array) -> Array:
    """Values (n, d, m), with the directions moved by whole periods to lie around their mean."""
    circular = periods > 0
    if not circular.any():
        return values
    angles, period = values[:, circular], periods[circular, None]
    resultant = np.nansum(on_circle(angles, periods[circular]), axis=-1, keepdims=True)
    turns = np.round(angles / period - np.angle(resultant) / (2 * np.pi))
    values = values.astype(float)
    values[:, circular] = angles - turns * period
    return values


def circular_crps(y: Array, members: Array, periods: Array, fair: bool) -> Array:
    """The CRPS (n, d) with angular distances, of the members (n, d, m) that are not NaN.

    Think of a diameter of the circle that rotates through half a period. The angle between two
    directions is the range of rotation over which the diameter separates them. So the CRPS is the
    integral, over the rotation, of the squared share of members that are separated from the
    observation. That share changes once at each member, which takes a sort but no table of pairs.
    """
    n, d, m = members.shape
    scores, half = np.empty((n, d)), periods[:, None] / 2
    for rows in blocks(n, d * m):
        half_turns, position = np.divmod(members[rows] - y[rows, :, None], half)
        absent = np.isnan(position)
        # The diameter starts at the observation. A member up to half a period ahead is separated
        # until the diameter passes it, and any other member is separated from then on.
        changes = np.where(absent, 0, np.where(half_turns % 2 == 0, -1, 1))
        position = np.where(absent, half, position)
        order = position.argsort()
        position, changes = (np.take_along_axis(v, order, -1) for v in (position, changes))
        n_separated = (changes < 0).sum(-1, keepdims=True) + np.insert(
            changes.cumsum(-1), 0, 0, axis=-1
        )
        arcs = np.diff(position, prepend=0, append=np.broadcast_to(half, (len(n_separated), d, 1)))
        count = m - absent.sum(-1)
        pairs = np.where(count > fair, count * (count - fair), np.nan)
        scores[rows] = (arcs * n_separated * (n_separated - fair)).sum(-1) / pairs
    return scores
