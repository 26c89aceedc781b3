"""Whether one forecast is significantly better than another.

The tests divide the mean score difference by its standard error. Since the differences of
successive cases are correlated, that needs their long-run variance: the spectrum at frequency 0.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, stats

from .._layout import as_floats, refuse_infinite
from .._utils import Array, Seed, blocks, check_choice, check_count, note, resolve_seed, summary

_VARIANCES = ("bartlett", "acf", "auto")
#: The equal-weighted cosine estimator uses this factor times n^(2/3) cosines, which is how Lazarus
#: et al. (2018) balance the test's size against its power.
_COSINE_FACTOR = 0.4
#: The series must be at least this many correlation lengths long for each cosine. The spectrum at
#: those cosines is then on average within about 7% of its value at frequency 0, which raises the
#: test's size by less than one percentage point.
_SPANS_PER_COSINE = 2


class DieboldMarianoResult(NamedTuple):
    """The test statistic, negative if the first forecast is better, and its two-sided p-value."""

    statistic: float
    pvalue: float


def diebold_mariano(
    scores_a: ArrayLike, scores_b: ArrayLike, *, horizon: int = 1, variance: str = "bartlett"
) -> DieboldMarianoResult:
    """The Diebold-Mariano test of whether two forecasts have the same expected score.

    Its reference is Student's t. The variances ``"bartlett"`` and ``"acf"`` have the small-sample
    correction of Harvey, Leybourne and Newbold (1997).

    Parameters
    ----------
    scores_a, scores_b : array-like of shape (n_cases,)
        The scores of the same cases, in time order. Cases with a NaN are left out.
    horizon : int, default=1
        Score differences fewer than this many cases apart may be correlated. For daily runs
        take the lead time in days, rounded up, or more if errors persist: too small a horizon
        finds differences that are not there.
    variance : {"bartlett", "acf", "auto"}, default="bartlett"
        How the variance of the mean difference is estimated. Prefer ``"auto"``, which keeps the
        test's size at any horizon, and also when differences persist beyond it. It is the
        equal-weighted cosine estimator (Lazarus et al. 2018), with fewer cosines the longer the
        differences persist. The other two sum the autocovariances within the horizon.
        ``"bartlett"`` tapers them, and rejects too often if the horizon is above 1. ``"acf"`` does
        not, as in the original test. Its sum can be negative, and is then replaced by the tapered
        sum, with a warning.

    Returns
    -------
    statistic : float
        Negative if ``a`` is better.
    pvalue : float
        Two-sided.

    See Also
    --------
    bootstrap_diebold_mariano : The statistic for resamples of the cases.

    References
    ----------
    Diebold, F. X. and Mariano, R. S. (1995). Comparing predictive accuracy. *Journal of Business &
    Economic Statistics*, 13, 253-263. https://doi.org/10.1080/07350015.1995.10524599

    Harvey, D., Leybourne, S. and Newbold, P. (1997). Testing the equality of prediction mean
    squared errors. *International Journal of Forecasting*, 13, 281-291.
    https://doi.org/10.1016/S0169-2070(96)00719-4

    Lazarus, E., Lewis, D. J., Stock, J. H. and Watson, M. W. (2018). HAR inference: recommendations
    for practice. *Journal of Business & Economic Statistics*, 36, 541-559.
    https://doi.org/10.1080/07350015.2018.1506926

    Examples
    --------
    >>> from skpostproc.metrics import diebold_mariano
    >>> round(diebold_mariano([2, -1, 2, -1, 2, -1], [0] * 6, horizon=2).pvalue, 4)
    0.1962
    """
    check_choice("variance", variance, _VARIANCES)
    check_count("horizon", horizon)
    with summary():
        differences = _score_differences(scores_a, scores_b, horizon)
        if variance == "auto":
            freedom = _n_cosines(differences, horizon)
            statistic = _cosine_statistic(differences, freedom)
        else:
            freedom = len(differences) - 1
            statistic = float(_dm_statistics(differences, horizon, variance))
    pvalue = 2 * stats.t.sf(abs(statistic), freedom)
    return DieboldMarianoResult(statistic, float(pvalue))


def bootstrap_diebold_mariano(
    scores_a: ArrayLike,
    scores_b: ArrayLike,
    *,
    n_resamples: int = 100,
    block_length: int = 1,
    random_state: Seed = None,
) -> Array:
    """Diebold-Mariano statistics of bootstrap resamples of the cases.

    Parameters
    ----------
    scores_a, scores_b : array-like of shape (n_cases,)
        As for :func:`diebold_mariano`.
    n_resamples : int, default=100
    block_length : int, default=1
        Resample runs of this many cases, which wrap around at the end, and take it as the horizon.
        Flos et al. (2025) resample single days; about a week suits errors that persist.
    random_state : int, Generator, RandomState or None

    Returns
    -------
    ndarray of shape (n_resamples,)
        Negative where ``a`` is better.

    See Also
    --------
    diebold_mariano : The test itself, with a p-value.

    References
    ----------
    Diebold, F. X. and Mariano, R. S. (1995). Comparing predictive accuracy. *Journal of Business &
    Economic Statistics*, 13, 253-263. https://doi.org/10.1080/07350015.1995.10524599

    Flos, M., François, B., Schicker, I., Whan, K. and Perrone, E. (2025). COBASE: A new
    copula-based shuffling method for ensemble weather forecast postprocessing.
    https://arxiv.org/abs/2510.25610
    """
    size, length = (
        check_count("n_resamples", n_resamples),
        check_count("block_length", block_length),
    )
    rng = np.random.default_rng(resolve_seed(random_state))
    with summary():
        differences = _score_differences(scores_a, scores_b, length)
        n, statistics = len(differences), np.empty(size)
        for part in blocks(size, n, scale=8):
            starts = rng.integers(n, size=(part.stop - part.start, -(-n // length), 1))
            rows = (starts + np.arange(length)).reshape(len(starts), -1)[:, :n] % n
            statistics[part] = _dm_statistics(differences[rows], length)
    return statistics


def skill_score(scores: ArrayLike, reference: ArrayLike) -> float:
    """One minus the ratio of two mean scores: 0 is no better than the reference, 1 is perfect.

    Parameters
    ----------
    scores, reference : float or array-like of the same shape
        Mean scores, or those of the same cases. Pairs with a NaN are left out.

    Returns
    -------
    float

    See Also
    --------
    diebold_mariano : Whether the difference is significant.

    References
    ----------
    Murphy, A. H. (1988). Skill scores based on the mean square error and their relationships to the
    correlation coefficient. *Monthly Weather Review*, 116, 2417-2424.
    https://doi.org/10.1175/1520-0493(1988)116%3C2417:SSBOTM%3E2.0.CO;2

    Examples
    --------
    >>> from skpostproc.metrics import skill_score
    >>> skill_score([1, 2], [2, 2])
    0.25
    """
    a, b = _paired(scores, reference)
    if not b.sum() > 0:
        raise ValueError("The reference has no positive mean score, so there is no skill over it.")
    return float(1 - a.sum() / b.sum())


def skill_interval(scores: ArrayLike, reference: ArrayLike, horizon: int) -> tuple[float, float]:
    """The 95% confidence interval of the skill score, by Fieller's method for a ratio of means.

    It holds every skill s for which the Diebold-Mariano test with ``variance="auto"`` finds no
    difference between ``scores`` and ``(1 - s) * reference``. So the interval leaves out 0 only if
    that test finds a difference between the two forecasts.
    """
    ours, theirs = _paired(scores, reference)
    n_cosines = _n_cosines(ours - theirs, horizon)
    series = np.array([ours - theirs, theirs])
    means = series.mean(1)
    cosines = fft.dct(series - means[:, None], norm="ortho")[:, 1 : n_cosines + 1]
    covariance = cosines @ cosines.T / (n_cosines * len(ours))
    # The test finds no difference where a s² + 2 b s + c <= 0.
    (c, b), (_, a) = np.outer(means, means) - stats.t.ppf(0.975, n_cosines) ** 2 * covariance
    # The reference's mean is not significantly different from 0, so the ratio is unbounded.
    if a <= 0:
        return -np.inf, 1.0
    root = np.sqrt(max(b**2 - a * c, 0))
    return float((-b - root) / a), float(min((-b + root) / a, 1))


def _paired(first: ArrayLike, second: ArrayLike) -> tuple[Array, Array]:
    """The pairs of scores in which neither is NaN."""
    a, b = as_floats(first, "The first scores"), as_floats(second, "The second scores")
    if a.shape != b.shape:
        raise ValueError(f"The scores have shapes {a.shape} and {b.shape}, but must be pairs.")
    labels = [
        list(getattr(s, "axes", None) or getattr(s, "indexes", {}).values())
        for s in (first, second)
    ]
    if not all(ours.equals(theirs) for ours, theirs in zip(*labels, strict=False)):
        raise ValueError(
            "The two sets of scores have different times or margins: align them first."
        )
    refuse_infinite(a, "The first scores")
    refuse_infinite(b, "The second scores")
    known = ~np.isnan(a + b)
    note("pairs-left-out", (~known).sum())
    return a[known].astype(float), b[known].astype(float)


def _score_differences(scores_a: ArrayLike, scores_b: ArrayLike, horizon: int) -> Array:
    """The differences a - b (n,) of the cases that have both scores."""
    if np.ndim(scores_a) != 1:
        raise ValueError(
            f"The scores have shape {np.shape(scores_a)}, but one for each case is needed: "
            "(n_cases,). Average a CRPS over its margins first."
        )
    a, b = _paired(scores_a, scores_b)
    if len(a) <= horizon:
        raise ValueError(
            f"There are {len(a)} cases with both scores, but a horizon of {horizon} needs at "
            f"least {horizon + 1}."
        )
    return a - b


def _n_cosines(differences: Array, horizon: int) -> int:
    """The number of cosines that estimate the long-run variance of the ``differences``.

    Only the slowest cosines vary as much as the mean does, so the longer the differences stay
    correlated, the fewer can be used.
    """
    n, centred = len(differences), differences - differences.mean()
    rho = centred[1:] @ centred[:-1] / (centred @ centred or 1.0)
    # The sample autocorrelation at lag 1 is too low by about (1 + 4ρ) / n, which is added back.
    rho = np.clip(rho + (1 + 4 * rho) / n, 0, 1 - 1 / n)
    # The correlation length of an AR(1) process is taken as the length of the moving average whose
    # spectrum has the same curvature at frequency 0.
    correlation_length = max(horizon, np.sqrt(12 * rho) / (1 - rho))
    return max(
        1, round(min(_COSINE_FACTOR * n ** (2 / 3), n / (_SPANS_PER_COSINE * correlation_length)))
    )


def _cosine_statistic(differences: Array, n_cosines: int) -> float:
    """The mean over its standard error, which follows Student's t with df = ``n_cosines``."""
    mean = differences.mean()
    variance = np.mean(fft.dct(differences - mean, norm="ortho")[1 : n_cosines + 1] ** 2)
    note("constant-differences", variance == 0 and mean != 0)
    with np.errstate(divide="ignore"):
        return float(mean / np.sqrt(variance / len(differences))) if mean else 0.0


def _dm_statistics(differences: Array, horizon: int, variance: str = "bartlett") -> Array:
    """The Diebold-Mariano statistic (...) of each series of score differences (..., n)."""
    n, mean = differences.shape[-1], differences.mean(-1)
    centred = differences - mean[..., None]
    lags = np.arange(horizon)
    covariances = np.stack([(centred[..., k:] * centred[..., : n - k]).sum(-1) for k in lags], -1)
    covariances[..., 1:] *= 2
    # Bartlett's weights, as in the Newey-West estimator, keep the sum from being negative.
    total = covariances @ (1 - lags / horizon)
    if variance == "acf":
        plain = covariances.sum(-1)
        negative = (plain <= 1e-12 * total) & (total > 0)
        note("variance-replaced", negative.sum())
        total = np.where(negative, total, plain)
    # The small-sample correction of Harvey, Leybourne and Newbold (1997).
    correction = np.sqrt((n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n)
    note("constant-differences", ((total == 0) & (mean != 0)).sum())
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(mean == 0, 0.0, correction * mean * n / np.sqrt(total))
