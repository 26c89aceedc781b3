"""Whether one forecast is better than another."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._base.checks import check_choice, check_count
from .._base.notes import note, summary
from .._base.types import Array
from .._layout import as_floats, refuse_infinite


class DieboldMarianoResult(NamedTuple):
    """The test statistic, negative if the first forecast is better, and its two-sided p-value."""

    statistic: float
    pvalue: float


def diebold_mariano(
    scores_a: Any, scores_b: Any, *, horizon: int = 1, variance: str = "bartlett"
) -> DieboldMarianoResult:
    """Test whether two forecasts have the same expected score (Diebold and Mariano 1995).

    It has the small-sample correction of Harvey, Leybourne and Newbold (1997), and Student's t
    as its reference.

    Parameters
    ----------
    scores_a, scores_b : array-like of shape (n_cases,)
        The scores of the same cases, in time order. Cases with a NaN are left out.
    horizon : int, default=1
        Score differences fewer than this many cases apart may be correlated. For daily runs
        take the lead time in days, rounded up, or more if errors persist: too small a horizon
        finds differences that are not there.
    variance : {"bartlett", "acf"}, default="bartlett"
        Whether the autocovariances are tapered. Untapered, as in the original test, their sum
        can be negative; the tapered sum is then used, with a warning.

    Returns
    -------
    statistic : float
        Negative if ``a`` is better.
    pvalue : float
        Two-sided.

    Examples
    --------
    >>> from skpostproc.metrics import diebold_mariano
    >>> round(diebold_mariano([2, -1, 2, -1, 2, -1], [0] * 6, horizon=2).pvalue, 4)
    0.1962
    """
    check_choice("variance", variance, ("bartlett", "acf"))
    check_count("horizon", horizon)
    with summary():
        differences = score_differences(scores_a, scores_b, horizon)
        statistic = float(dm_statistics(differences, horizon, variance))
    pvalue = 2 * stats.t.sf(abs(statistic), len(differences) - 1)
    return DieboldMarianoResult(statistic, float(pvalue))


def score_differences(scores_a: Any, scores_b: Any, horizon: int) -> Array:
    a, b = as_floats(scores_a, "scores_a"), as_floats(scores_b, "scores_b")
    if a.ndim != 1 or a.shape != b.shape:
        raise ValueError(
            f"The scores have shapes {a.shape} and {b.shape}, but both need one score for each "
            "case: (n_cases,). Average a CRPS over its margins first."
        )
    indexes = [getattr(scores, "index", None) for scores in (scores_a, scores_b)]
    if all(hasattr(index, "equals") for index in indexes) and not scores_a.index.equals(indexes[1]):
        raise ValueError("The two series of scores have different times: align them first.")
    refuse_infinite(a, "scores_a")
    refuse_infinite(b, "scores_b")
    differences = a.astype(float) - b
    missing = np.isnan(differences)
    note("cases left out of the test, for a missing score", missing.sum())
    if (~missing).sum() <= horizon:
        raise ValueError(
            f"There are {(~missing).sum()} cases with both scores, but horizon={horizon} needs "
            f"at least {horizon + 1}."
        )
    return differences[~missing]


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
        note("variance estimates that were not positive, replaced by Bartlett's", negative.sum())
        total = np.where(negative, total, plain)
    correction = np.sqrt((n + 1 - 2 * horizon + horizon * (horizon - 1) / n) / n)
    note(
        "score differences that never vary: infinite statistic", ((total == 0) & (mean != 0)).sum()
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(mean == 0, 0.0, correction * mean * n / np.sqrt(total))
