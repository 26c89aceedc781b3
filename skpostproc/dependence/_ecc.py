"""Ensemble copula coupling."""

import numpy as np

from .._base.types import Array, Seed
from ._reorderer import Reorderer, Request


class ECCReorderer(Reorderer):
    """Ensemble copula coupling: order each margin like the raw members (Schefzik et al. 2013).

    For N below the raw size, each case takes the ranks of a random subset of its members. For
    N above, it repeats all members, and a random subset once more. Copies and other ties are
    ordered at random in each margin, and a missing member gets a random rank.

    Parameters
    ----------
    sampling : {"quantile", "midpoint", "stratified", "random"}, default="quantile"
        The levels of each margin's N members: i / (N + 1), (i − ½) / N, one at random in each
        of N equal strata, or all at random.
    n_members : int, optional
        N; by default the size of the raw ensemble.
    random_state : int, Generator, RandomState or None
        With each case's issue time, it determines that case's draws.

    Attributes
    ----------
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The number of raw members in training.

    Examples
    --------
    >>> from skpostproc import ECCReorderer, MarginalForecast
    >>> margins = MarginalForecast.from_samples([[1, 2, 3]], raw=[[30, 10, 20]])
    >>> ECCReorderer().fit_predict(margins)
    array([[3., 1., 2.]])
    """

    def __init__(
        self, sampling: str = "quantile", n_members: int | None = None, *, random_state: Seed = None
    ) -> None:
        self.sampling = sampling
        self.n_members = n_members
        self.random_state = random_state

    def _template(self, request: Request) -> Array:
        return _resize(request.forecast._cases.values, request)


def _resize(members: Array, request: Request) -> Array:
    """The members (n, d, m), repeated and subsampled alike in all margins to the size asked."""
    n, _, m = members.shape
    if request.size == m:
        return members
    repeats, rest = divmod(request.size, m)
    extra = np.sort(request.draws.shared("members", m).argsort()[:, :rest])
    chosen = np.hstack([np.tile(np.arange(m), (n, repeats)), extra])
    return np.take_along_axis(members, chosen[:, None], -1)
