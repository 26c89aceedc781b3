"""A template whose members stand for the joint distribution better than a random sample."""

import numpy as np

from .._utils import Array

#: The work grows with the square of the number of members.
MOST_MEMBERS = 2000
_ITERATIONS = 6
_STEP = 4.0
_MOMENTUM = 0.5


def reference_size(size: int) -> int:
    """How many draws stand for the distribution when ``size`` members are placed."""
    return max(256, 4 * size)


def support_points(start: Array, reference: Array, keys: Array) -> Array:
    """Move the members ``start`` (n, d, N) to lower their energy distance to ``reference``.

    Each step is that of Mak and Joseph (2018): the reference draws attract a member and the
    other members repel it. It is taken with momentum, and followed by restoring each margin's
    mean and spread, since the final shuffle will put the margins back anyway. Margins are
    standardised, so that their units do not matter.
    """
    size = start.shape[-1]
    centre, spread = start.mean(-1, keepdims=True), start.std(-1, keepdims=True)
    varies = spread > 1e-12 * np.abs(centre)
    x, y = (
        np.where(varies, (v - centre) / np.where(varies, spread, 1), 0) for v in (start, reference)
    )

    # Single precision is enough to find ranks. Taking the margins in the order of their keys
    # keeps even its rounding the same, however the user ordered them.
    order = keys.argsort()
    x, y = x[:, order].astype(np.float32, "C"), y[:, order].astype(np.float32, "C")

    # One product gives all squared distances, and another the forces and their total weight.
    n, d, _ = x.shape
    others = np.ones((n, d + 2, y.shape[-1] + size), np.float32)
    others[:, :d, size:], others[:, d, size:] = y, (y * y).sum(1)
    charge = np.r_[np.full(size, -1 / size), np.full(y.shape[-1], 1 / y.shape[-1])]
    charge = charge.astype(np.float32)
    softening = 0.01 * d
    velocity = np.zeros_like(x)
    for _ in range(_ITERATIONS):
        norms = (x * x).sum(1, keepdims=True)
        others[:, :d, :size], others[:, d : d + 1, :size] = x, norms
        own = np.concatenate([-2 * x, np.ones_like(norms), norms + softening], axis=1)
        weights = others.transpose(0, 2, 1) @ own
        np.divide(charge[:, None], np.sqrt(weights, out=weights), out=weights)
        pull = others @ weights
        force = (pull[:, :d] - pull[:, -1:] * x) / weights[:, size:].sum(1, keepdims=True)
        force -= x * (force * x).mean(-1, keepdims=True)
        velocity = _MOMENTUM * velocity + _STEP * force
        x = x + velocity
        x -= x.mean(-1, keepdims=True)
        x /= np.maximum(np.sqrt((x * x).mean(-1, keepdims=True)), 1e-12)
    return x[:, order.argsort()]
