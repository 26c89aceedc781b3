"""Support points (Mak and Joseph 2018) of a normal distribution, without a reference sample."""

import numpy as np

from .._utils import Array

#: Members repel each other only within groups of at most so many, so the work is linear in them.
GROUP = 128
_ITERATIONS = 4
#: Up to so many members take twice the steps: each matters more, and they cost little.
_FEW = 25
_STEP = 4.0
_MOMENTUM = 0.5
#: The share of a Newton-Schulz step that is taken. A whole one may overshoot from a random start.
_WHITENING = 0.5
#: Added to squared distances, of which 1 is the total variance, so that close pairs stay calm.
_SOFTENING = 0.01
#: 1 / r is the integral of 2 exp(−u² r²) / √π over u > 0. The midpoint rule in asinh(u) gives it
#: to 0.1% for the distances that occur.
_NODES = 0.4 * (np.arange(10, dtype=np.float32) + 0.5)
_RATES = np.sinh(_NODES) ** 2
_WEIGHTS = np.float32(0.8 / np.sqrt(np.pi)) * np.cosh(_NODES) * np.exp(-_SOFTENING * _RATES)


def normal_points(noise: Array, variances: Array) -> Array:
    """Move standard normal ``noise`` (n, k, N) to stand for its distribution better.

    Distances are those after each axis is given its ``variances`` (n or 1, k). The result is on
    the scale of the noise.
    """
    shares = (variances / variances.sum(1, keepdims=True)).astype(np.float32)[..., None]
    groups = np.array_split(noise, -(-noise.shape[-1] // GROUP), axis=-1)
    return np.concatenate([_descend(group, shares) for group in groups], axis=-1)


def _descend(points: Array, shares: Array) -> Array:
    """Lower the energy distance by steps with momentum, keeping the mean and total variance."""
    size = points.shape[-1]
    points, velocity = _settle(points, shares), np.zeros_like(points)
    for _ in range(2 * _ITERATIONS if size <= _FEW else _ITERATIONS):
        pull, nearness = attraction(points, shares)
        force = (_repulsion(points, shares) - pull) / nearness
        force -= points * (shares * force * points).sum((1, 2), keepdims=True) / size
        velocity = _MOMENTUM * velocity + _STEP * force
        points = _settle(points + velocity, shares)
    return points


def _settle(points: Array, shares: Array) -> Array:
    """Standardise, and shrink the points' chance correlations, if they are enough to have none."""
    points = _standardise(points, shares)
    _, k, size = points.shape
    if k >= size:
        return points
    identity = np.eye(k, dtype=points.dtype)
    step = identity - _WHITENING / 2 * (points @ points.mT / size - identity)
    return _standardise(step @ points, shares)


def _standardise(points: Array, shares: Array) -> Array:
    mean = np.full((points.shape[-1], 1), 1 / points.shape[-1], points.dtype)  # a faster sum
    points = points - points @ mean
    points *= 1 / np.sqrt(shares.mT @ points**2 @ mean)
    return points


def attraction(points: Array, shares: Array) -> tuple[Array, Array]:
    """The expectations of (x − Y) / r, (n, k, N), and of 1 / r, (n, 1, N), for a normal Y.

    r is the softened distance from x to Y, with the weights ``shares`` (n, k, 1). For each term
    exp(−u² r²) of 1 / r, both have a closed form.
    """
    damping = 1 / (1 + 2 * _RATES * shares)
    heights = _WEIGHTS * np.exp(np.log(damping).sum(1, keepdims=True) / 2)
    exponents = (_RATES * shares * damping).swapaxes(1, 2) @ points**2
    # Smaller terms would be subnormal in single precision, which is slow.
    terms = np.exp(-np.minimum(exponents, 30)) * np.maximum(heights, 1e-12).swapaxes(1, 2)
    return points * (damping @ terms), terms.sum(1, keepdims=True)


def _repulsion(points: Array, shares: Array) -> Array:
    """The mean of (x − x′) / r over the points x′, shape (n, k, N)."""
    weighted = shares * points
    norms = np.einsum("nkj,nkj->nj", weighted, points)[:, None] + _SOFTENING / 2
    ones = np.ones_like(norms)
    # One product gives all squared distances, and another the forces and their total weight.
    others = np.concatenate([points, norms, ones], axis=1)
    inverse = others.swapaxes(1, 2) @ np.concatenate([-2 * weighted, ones, norms], axis=1)
    np.divide(1 / points.shape[-1], np.sqrt(inverse, out=inverse), out=inverse)
    sums = others @ inverse
    return sums[:, -1:] * points - sums[:, :-2]
