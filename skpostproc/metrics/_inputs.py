"""Checked arrays for a score, and the mean of its values."""

import numpy as np
from numpy.typing import ArrayLike

from .._layout import Layout, as_weights, observations, refuse_infinite, unpack
from .._utils import Array, Data, note
from ..forecast import as_members


def prepare(y: Data, ensemble: Data, fair: bool = False) -> tuple[Array, Array, Layout]:
    """Observations (n, d), members (n, d, m) and their layout."""
    cases = unpack(as_members(ensemble), borrow=True)
    if fair and cases.members.shape[-1] < 2:
        raise ValueError("A fair score needs at least 2 members, but there is 1: use fair=False.")
    return observations(y, cases.layout), cases.members, cases.layout


def check_scores(scores: Array, members: Array) -> Array:
    """Refuse infinite members, looking for them only if a score shows trouble."""
    if not np.isfinite(scores).all():
        refuse_infinite(members, "The ensemble")
    return scores


def mean_score(scores: Array, layout: Layout, sample_weight: ArrayLike | None) -> float:
    """The weighted mean of the scores (n,) or (n, d) that are not NaN."""
    scores = scores.reshape(len(scores), -1)
    weights = as_weights(sample_weight, layout)
    weights = np.ones(len(scores)) if weights is None else weights
    missing = np.isnan(scores)
    absent = missing.sum(1)
    note("cases-left-out", np.count_nonzero(absent == scores.shape[1]))
    note("cases-partly-left-out", np.count_nonzero(absent % scores.shape[1]))
    total = weights @ (scores.shape[1] - absent)
    return float(weights @ np.where(missing, 0, scores).sum(1) / total) if total else np.nan
