"""Margins without dependence."""

from .._utils import Array, Seed
from ..base import Reorderer, Request


class MarginalSampler(Reorderer, tag="marginal sampler"):
    """Sample each margin on its own, without dependence between margins.

    Quantiles and random samples are the methods ``"emos-q"`` and ``"emos-r"``.

    Parameters
    ----------
    sampling : {"quantile", "midpoint", "stratified", "random"}, default="quantile"
        The levels of each margin's N members: i / (N + 1), (i − ½) / N, one at random in each
        of N equal strata, or all at random.
    n_members : int, optional
        N; by default the size of the raw ensemble.
    shuffle : bool, default=True
        Put each margin in random order. Otherwise members stay as drawn, and sorted quantiles
        make the margins perfectly dependent.
    random_state : int, Generator, RandomState or None
        With each case's issue time, it determines that case's draws.

    Attributes
    ----------
    fallbacks_ : dict
        How often each fallback named in the fit's warning happened.
    n_features_in_ : int
        The number of raw members in training.

    See Also
    --------
    ECCReorderer : Orders the same samples like the raw members.

    References
    ----------
    Schefzik, R., Thorarinsdottir, T. L. and Gneiting, T. (2013). Uncertainty quantification in
    complex simulation models using ensemble copula coupling. *Statistical Science*, 28, 616-640.
    https://doi.org/10.1214/13-STS443
    """

    batching = streaming = True

    def __init__(
        self,
        sampling: str = "quantile",
        n_members: int | None = None,
        shuffle: bool = True,
        *,
        random_state: Seed = None,
    ) -> None:
        self.sampling = sampling
        self.n_members = n_members
        self.shuffle = shuffle
        self.random_state = random_state

    def make_template(self, request: Request) -> Array:
        return request.draws.uniform("order", request.size)

    def make_members(self, request: Request) -> Array:
        if self.shuffle:
            return super().make_members(request)
        return request.forecast.distribution.ppf(self.make_levels(request))
