"""The loadings of a factor model, from a sample with gaps."""

import numpy as np
from scipy.spatial import KDTree

from .._utils import Array
from ._correlation import root
from ._sites import Sites

#: The number of EM iterations. With parameter expansion, the correlations have settled by then.
_ITERATIONS = 20
#: The least share of the variance that the factors leave unexplained. Without this floor, a sample
#: of few cases would be fitted exactly.
_LEAST_NOISE = 0.01
#: Each margin's loadings are pulled towards the mean loadings of its variable. This is the weight
#: of that prior, in cases, for a margin that is almost never observed. A complete margin has none.
_PRIOR_WEIGHT = 3.0


def refit_loadings(loadings: Array, columns: Array, present: Array, sites: Sites) -> Array:
    """Refit the ``loadings`` (d, k) of one sample to the values that are ``present`` (t, d).

    ``columns`` (t, d) are the normal scores after :func:`unit_columns`. The method is
    expectation-maximisation (EM) for probabilistic principal components, with the parameter
    expansion of Liu, Rubin and Wu (1998). Margins with fewer than two observations borrow their
    loadings.
    """
    varies, counts = np.count_nonzero(columns, axis=0) > 0, present.sum(0)
    used = loadings.any(0)
    result = np.zeros_like(loadings)
    if used.any():
        rows = present[:, varies].any(1)
        scores, mask = (columns * np.sqrt(counts))[rows][:, varies], present[rows][:, varies]
        fitted = loadings[varies][:, used]
        if not mask.all():
            fitted = _expectation_maximisation(
                fitted, scores, mask.astype(float), sites.variable[varies]
            )
        result[np.ix_(varies, used)] = fitted
        _borrow(result, varies, counts < 2, sites)
    return result


def _expectation_maximisation(
    loadings: Array, scores: Array, mask: Array, variable: Array
) -> Array:
    """Loadings (d, k) for the ``scores`` (t, d), which have the variance 1 and are 0 in gaps.

    ``mask`` (t, d) is 1 where a score is present, and ``variable`` (d,) numbers the variables.
    """
    (t, d), k = mask.shape, loadings.shape[1]
    identity, noise = np.eye(k), max(1 - (loadings**2).sum() / d, _LEAST_NOISE)
    prior = _PRIOR_WEIGHT * (1 - mask.mean(0))[:, None]
    membership = (variable == np.unique(variable)[:, None]).astype(float)
    averaging = membership * mask.sum(0) / (membership @ mask.sum(0))[:, None]
    for _ in range(_ITERATIONS):
        # The E step: the posterior mean and covariance of each case's factors.
        outer = (loadings[:, :, None] * loadings[:, None]).reshape(d, -1)
        covariance = np.linalg.inv(identity + (mask @ outer).reshape(t, k, k) / noise)
        factors = np.einsum("tkl,tl->tk", covariance, scores @ loadings / noise)
        moments = covariance + factors[:, :, None] * factors[:, None]
        # The M step: a ridge regression of each margin on the factors, and then the noise.
        gram, cross = (mask.T @ moments.reshape(t, -1)).reshape(d, k, k), scores.T @ factors
        penalised = cross + prior * (membership.T @ (averaging @ loadings))
        loadings = np.linalg.solve(gram + prior[..., None] * identity, penalised[..., None])[..., 0]
        explained = (loadings * (2 * cross - np.einsum("dkl,dl->dk", gram, loadings))).sum()
        noise = max(1 - explained / mask.sum(), _LEAST_NOISE)
        # Parameter expansion: the loadings absorb the estimated covariance of the factors.
        loadings = loadings @ root(moments.mean(0))
    return loadings / np.sqrt((loadings**2).sum(1, keepdims=True) + noise)


def _borrow(loadings: Array, observed: Array, unobserved: Array, sites: Sites) -> None:
    """Give each ``unobserved`` margin the loadings of ``observed`` ones, in place.

    The donors have the same variable and the nearest lead time. The nearest of them gives its
    loadings if positions are known, and otherwise their mean is taken.
    """
    located = ~np.isnan(sites.points).any(1)
    for variable, lead in set(zip(sites.variable[unobserved], sites.lead[unobserved], strict=True)):
        alike, lag = sites.variable == variable, np.abs(sites.lead - lead)
        if not (alike & observed).any():
            continue
        recipients = alike & unobserved & (lag == 0)
        donors = alike & observed & (lag == lag[alike & observed].min())
        loadings[recipients] = loadings[donors].mean(0)
        if (recipients & located).any() and (near := np.flatnonzero(donors & located)).size:
            # Sorting by position makes the choice among equally near donors independent of the
            # order of the margins.
            near = near[np.lexsort(sites.points[near].T)]
            nearest = KDTree(sites.points[near]).query(sites.points[recipients & located])[1]
            loadings[recipients & located] = loadings[near[nearest]]
