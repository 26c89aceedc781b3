"""Support points (Mak and Joseph 2018) of a normal distribution, without a reference sample.

Support points are the N points that minimise the energy distance to a distribution, and so
represent it better than a random sample does. In the gradient of that distance, the distribution
attracts each point and the other points repel it. The attraction is usually estimated from a large
reference sample, but for a normal distribution :func:`attraction` computes it.

``points`` (n, k, N) are N points in k dimensions for each of n cases, on the scale of standard
normal noise. ``shares`` (n, k, 1) is each axis's share of the total variance, and weighs that axis
in every distance.
"""

import numpy as np

from .._utils import Array

#: Points repel each other only within groups of at most this size, so the work is linear in N.
_GROUP_SIZE = 128
_ITERATIONS = 4
#: A group of at most this many points takes twice the iterations, since each of its points matters
#: more and an iteration costs little.
_FEW_POINTS = 25
_STEP = 4.0
_MOMENTUM = 0.5
#: ``_whiten`` takes this share of a Newton-Schulz step. A whole step may overshoot from a random
#: start.
_WHITENING = 0.5
#: This is added to every squared distance, on a scale where the total variance is 1. It keeps the
#: force between two close points from changing abruptly.
_SOFTENING = 0.01
#: 1 / r is the integral of 2 exp(−u² r²) / √π over u > 0. The midpoint rule in asinh(u) gives it to
#: 0.1% for the distances that occur. _RATES are the values of u² at that rule's nodes.
_NODES = 0.4 * (np.arange(10, dtype=np.float32) + 0.5)
_RATES = np.sinh(_NODES) ** 2
_WEIGHTS = np.float32(0.8 / np.sqrt(np.pi)) * np.cosh(_NODES) * np.exp(-_SOFTENING * _RATES)


def normal_points(noise: Array, variances: Array) -> Array:
    """Move standard normal ``noise`` (n, k, N) towards the support points of its distribution.

    Distances are measured after each axis is scaled to its ``variances`` (n or 1, k). The result is
    on the scale of the noise.
    """
    shares = (variances / variances.sum(1, keepdims=True)).astype(np.float32)[..., None]
    groups = np.array_split(noise, -(-noise.shape[-1] // _GROUP_SIZE), axis=-1)
    return np.concatenate([_descend(group, shares) for group in groups], axis=-1)


def _descend(points: Array, shares: Array) -> Array:
    """Lower the energy distance by gradient steps with momentum.

    The points keep the mean 0 and the total variance 1.
    """
    size = points.shape[-1]
    points, velocity = _whiten(points, shares), np.zeros_like(points)
    for _ in range(2 * _ITERATIONS if size <= _FEW_POINTS else _ITERATIONS):
        pull, nearness = attraction(points, shares)
        force = (_repulsion(points, shares) - pull) / nearness
        # Remove the part of the force that would only stretch or shrink all the points.
        force -= points * (shares * force * points).sum((1, 2), keepdims=True) / size
        velocity = _MOMENTUM * velocity + _STEP * force
        points = _whiten(points + velocity, shares)
    return points


def _whiten(points: Array, shares: Array) -> Array:
    """Standardise the points, and reduce the correlations that they have by chance.

    The second part is a damped Newton-Schulz step towards the identity as the covariance. That
    needs more points than dimensions, and is skipped otherwise.
    """
    points = _standardise(points, shares)
    _, k, size = points.shape
    if k >= size:
        return points
    identity = np.eye(k, dtype=points.dtype)
    step = identity - _WHITENING / 2 * (points @ points.mT / size - identity)
    return _standardise(step @ points, shares)


def _standardise(points: Array, shares: Array) -> Array:
    """Give the points the mean 0 and, weighted by the ``shares``, the total variance 1."""
    # A matrix product with this vector takes the mean faster than ``mean`` does.
    mean = np.full((points.shape[-1], 1), 1 / points.shape[-1], points.dtype)
    points = points - points @ mean
    points *= 1 / np.sqrt(shares.mT @ points**2 @ mean)
    return points


def attraction(points: Array, shares: Array) -> tuple[Array, Array]:
    """The expectations of (x − Y) / r, (n, k, N), and of 1 / r, (n, 1, N), at each point x.

    Y is standard normal, and r is the softened distance from x to Y. 1 / r is written as a weighted
    sum of terms exp(−u² r²), for each of which both expectations have a closed form.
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
    # Two extra rows make one matrix product give all the squared distances |x|² - 2 x·x′ + |x′|². A
    # second product then gives the sums of x′ / r and of 1 / r.
    others = np.concatenate([points, norms, ones], axis=1)
    inverse = others.swapaxes(1, 2) @ np.concatenate([-2 * weighted, ones, norms], axis=1)
    np.divide(1 / points.shape[-1], np.sqrt(inverse, out=inverse), out=inverse)
    sums = others @ inverse
    return sums[:, -1:] * points - sums[:, :-2]
