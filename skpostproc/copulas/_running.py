"""The correlations of many overlapping windows, from running sums."""

import numpy as np

from .._utils import Array, Windows

#: Normal scores are of order 1, so a smaller sum of squares is only the rounding of the running
#: sums, and the margin is constant.
_LEAST_SQUARES = 1e-9


def running_correlation(scores: Array, windows: Windows) -> tuple[Array, Array]:
    """The correlations (b, d, d) in b windows of ``scores`` (t, d), and each pair's case count.

    The result is that of :func:`pairwise_correlation` on each window, where a margin is centred on
    all its cases in the window. But each sum is the difference of two cumulative sums, so the cost
    does not grow with the length of the windows.
    """
    d = scores.shape[1]
    present = ~np.isnan(scores)
    values = np.where(present, scores, 0)
    delay_of = np.broadcast_to(windows.delay_of, d)
    starts, stops = windows.starts[:, delay_of], windows.stops[:, delay_of]
    # A pair has the rows that lie in the windows of both its margins.
    start = np.maximum(starts[:, :, None], starts[:, None]).clip(0, len(scores))
    stop = np.minimum(stops[:, :, None], stops[:, None]).clip(start, len(scores))
    # From here on, ``start`` and ``stop`` are flat indices into cumulative sums (t + 1, d, d).
    cell = np.arange(d * d).reshape(d, d)
    start, stop = start * d * d + cell, stop * d * d + cell

    def total(left: Array, right: Array) -> Array:
        """The sum of ``left[:, i] * right[:, j]`` over the rows of each window and pair (i, j)."""
        running = np.zeros((len(scores) + 1, d, right.shape[1]))
        np.cumsum(left[:, :, None] * right[:, None], axis=0, out=running[1:])
        if right.shape[1] == 1:
            return running.take(stop // d) - running.take(start // d)
        return running.take(stop) - running.take(start)

    # Without gaps, a margin's sums are the same whichever margin it is paired with.
    partner = np.ones((len(scores), 1)) if present.all() else present.astype(float)
    count, sums, squares = (total(v, partner) for v in (present, values, values**2))
    mean = (np.einsum("bii->bi", sums) / np.maximum(np.einsum("bii->bi", count), 1))[..., None]
    centred_sums = sums - count * mean
    squares -= mean * (sums + centred_sums)
    products = (
        total(values, values) - mean * sums.swapaxes(1, 2) - centred_sums * mean.swapaxes(1, 2)
    )
    squares[squares < _LEAST_SQUARES] = np.inf
    return products / np.sqrt(squares * squares.swapaxes(1, 2)), count
