"""The loadings of a factor model, from a sample with gaps."""

import numpy as np
from scipy.spatial import KDTree

from .._utils import Array
from ._correlation import root
from ._sites import Sites

#: With parameter expansion, the correlations have settled by then.
_ITERATIONS = 20
#: A margin's own share of the variance. Without a floor, few cases would be fitted exactly.
_LEAST_NOISE = 0.01
#: What the mean loadings of like margins count for, in cases, for a margin that has almost none.
_PRIOR_WEIGHT = 3.0


def refit_loadings(loadings: Array, columns: Array, present: Array, sites: Sites) -> Array:
    """Fit ``loadings`` (d, k) to those values of the unit ``columns`` (t, d) that are present.

    This is EM for probabilistic principal components, with the parameter expansion of Liu, Rubin
    and Wu (1998). Margins that were never observed borrow their loadings.
    """
    varies, counts = np.count_nonzero(columns, axis=0) > 0, present.sum(0)
    used = loadings.any(0)
    result = np.zeros_like(loadings)
    if used.any():
        rows = present[:, varies].any(1)
        scores, mask = (columns * np.sqrt(counts))[rows][:, varies], present[rows][:, varies]
        fitted = loadings[varies][:, used]
        if not mask.all():
            fitted = _maximise(fitted, scores, mask.astype(float), sites.variable[varies])
        result[np.ix_(varies, used)] = fitted
        _borrow(result, varies, counts < 2, sites)
    return result


def _maximise(loadings: Array, scores: Array, mask: Array, variable: Array) -> Array:
    (t, d), k = mask.shape, loadings.shape[1]
    identity, noise = np.eye(k), max(1 - (loadings**2).sum() / d, _LEAST_NOISE)
    prior = _PRIOR_WEIGHT * (1 - mask.mean(0))[:, None]
    members = (variable == np.unique(variable)[:, None]).astype(float)
    averaging = members * mask.sum(0) / (members @ mask.sum(0))[:, None]
    for _ in range(_ITERATIONS):
        outer = (loadings[:, :, None] * loadings[:, None]).reshape(d, -1)
        covariance = np.linalg.inv(identity + (mask @ outer).reshape(t, k, k) / noise)
        factors = np.einsum("tkl,tl->tk", covariance, scores @ loadings / noise)
        moments = covariance + factors[:, :, None] * factors[:, None]
        gram, cross = (mask.T @ moments.reshape(t, -1)).reshape(d, k, k), scores.T @ factors
        pulled = cross + prior * (members.T @ (averaging @ loadings))
        loadings = np.linalg.solve(gram + prior[..., None] * identity, pulled[..., None])[..., 0]
        explained = (loadings * (2 * cross - np.einsum("dkl,dl->dk", gram, loadings))).sum()
        noise = max(1 - explained / mask.sum(), _LEAST_NOISE)
        loadings = loadings @ root(moments.mean(0))
    return loadings / np.sqrt((loadings**2).sum(1, keepdims=True) + noise)


def _borrow(loadings: Array, observed: Array, unobserved: Array, sites: Sites) -> None:
    """Fill in the loadings of the nearest like margin or, without positions, their mean."""
    located = ~np.isnan(sites.points).any(1)
    for variable, lead in set(zip(sites.variable[unobserved], sites.lead[unobserved], strict=True)):
        alike, lag = sites.variable == variable, np.abs(sites.lead - lead)
        if not (alike & observed).any():
            continue
        takers = alike & unobserved & (lag == 0)
        givers = alike & observed & (lag == lag[alike & observed].min())
        loadings[takers] = loadings[givers].mean(0)
        if (takers & located).any() and (near := np.flatnonzero(givers & located)).size:
            near = near[np.lexsort(sites.points[near].T)]  # ties then ignore the margins' order
            nearest = KDTree(sites.points[near]).query(sites.points[takers & located])[1]
            loadings[takers & located] = loadings[near[nearest]]
