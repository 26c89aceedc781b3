"""Whether one forecast is better than another."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, stats

from .._layout import as_floats, refuse_infinite
from .._utils import Array, Seed, blocks, check_choice, check_count, note, resolve_seed, summary

VARIANCES = ("bartlett", "acf", "auto")
#: Lazarus et al. (2018) balance size against power with this many cosines for each n^(2/3).
_COSINES = 0.4
#: Each cosine gets at least this many spans of the differences' memory. The spectrum is then
#: within about 7% of its value at frequency 0, on average, which costs under a point of size.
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
        Prefer ``"auto"``, which keeps the test's size at any horizon and when differences persist
        beyond it: the equal-weighted cosine estimator (Lazarus et al. 2018), with fewer cosines
        the longer they persist. The others sum the autocovariances within the horizon. Tapered
        (``"bartlett"``), they reject too often if the horizon is above 1. Untapered, as in the
        original test, their sum can be negative; the tapered sum is then used, with a warning.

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
    check_choice("variance", variance, VARIANCES)
    check_count("horizon", horizon)
    with summary():
        differences = score_differences(scores_a, scores_b, horizon)
        if variance == "auto":
            freedom = _n_cosines(differences, horizon)
            statistic = _cosine_statistic(differences, freedom)
        else:
            freedom = len(differences) - 1
            statistic = float(dm_statistics(differences, horizon, variance))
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
        differences = score_differences(scores_a, scores_b, length)
        n, statistics = len(differences), np.empty(size)
        for part in blocks(size, n, scale=8):
            starts = rng.integers(n, size=(part.stop - part.start, -(-n // length), 1))
            rows = (starts + np.arange(length)).reshape(len(starts), -1)[:, :n] % n
            statistics[part] = dm_statistics(differences[rows], length)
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
    """The 95% interval of the skill score, by Fieller's method.

    It holds each s for which ``scores`` and ``(1 - s) * reference`` pass the test with
    ``variance="auto"``. So it leaves out 0 only if that test finds a difference.
    """
    ours, theirs = _paired(scores, reference)
    n_cosines = _n_cosines(ours - theirs, horizon)
    series = np.array([ours - theirs, theirs])
    means = series.mean(1)
    cosines = fft.dct(series - means[:, None], norm="ortho")[:, 1 : n_cosines + 1]
    covariance = cosines @ cosines.T / (n_cosines * len(ours))
    # The test passes where a s² + 2 b s + c <= 0.
    (c, b), (_, a) = np.outer(means, means) - stats.t.ppf(0.975, n_cosines) ** 2 * covariance
    if a <= 0:  # the reference's own mean is too uncertain to divide by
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


def score_differences(scores_a: ArrayLike, scores_b: ArrayLike, horizon: int) -> Array:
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
    """How many of the slowest cosines vary as much as the mean does."""
    n, centred = len(differences), differences - differences.mean()
    rho = centred[1:] @ centred[:-1] / (centred @ centred or 1.0)
    rho = np.clip(rho + (1 + 4 * rho) / n, 0, 1 - 1 / n)  # the estimate is too low by this much
    # The moving average whose spectrum falls off from frequency 0 as that of this AR(1) does.
    memory = max(horizon, np.sqrt(12 * rho) / (1 - rho))
    return max(1, round(min(_COSINES * n ** (2 / 3), n / (_SPANS_PER_COSINE * memory))))


def _cosine_statistic(differences: Array, n_cosines: int) -> float:
    """The mean over its standard error; it follows Student's t with ``n_cosines`` degrees."""
    mean = differences.mean()
    variance = np.mean(fft.dct(differences - mean, norm="ortho")[1 : n_cosines + 1] ** 2)
    note("constant-differences", variance == 0 and mean != 0)
    with np.errstate(divide="ignore"):
        return float(mean / np.sqrt(variance / len(differences))) if mean else 0.0


def dm_statistics(differences: Array, horizon: int, variance: str = "bartlett") -> Array:
    """The statistic of each series of score differences (..., n)."""
    n, mean = differences.shape[-1], differences.mean(-1)
    centred = differences - mean[..., None]
    lags = np.arange(horizon)
    covariances = np.stack([(centred[..., k:] * centred[..., : n - k]).sum(-1) for k in lags], -1)
    covariances[..., 1:] *= 2
    total = covariances @ (1 - lags / horizon)
    if variance == "acf":
        plain = covariances.sum(-1)
        negative = (plain <= 1e-12 * total) & (total > 0)
        note("variance-replaced", negative.sum())
        total = np.where(negative, total, plain)
    correction = np.sqrt((n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n)
    note("constant-differences", ((total == 0) & (mean != 0)).sum())
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(mean == 0, 0.0, correction * mean * n / np.sqrt(total))
