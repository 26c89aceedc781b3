"""Ensemble copula coupling."""

import numpy as np
from scipy.special import ndtr

from .._utils import Array, Seed, note
from ..base import SAMPLINGS, Reorderer, Request, levels, shuffle
from ..copulas import Sites, root, shrunk_correlation
from ..distributions import ensemble_moments, inside_unit
from ..forecast import MarginalForecast
from ._raw import is_sorted


class ECCReorderer(Reorderer, tag="ecc"):
    """Ensemble copula coupling (ECC): order each margin like the raw members.

    For N below the raw size, each case takes the ranks of a random subset of its members. For
    N above, it repeats all members, and a random subset once more. Copies and other ties are
    ordered at random in each margin, and a missing member gets a random rank.

    Parameters
    ----------
    sampling : {"quantile", "midpoint", "stratified", "random", "transformation"}
        The levels of each margin's N members: i / (N + 1) (the default), (i − ½) / N, one at
        random in each of N equal strata, or all at random.
        ``"transformation"`` takes each raw member's level in a normal fit to the raw ensemble.
    n_members : int, optional
        N; by default the size of the raw ensemble.
    dual : bool, default=False
        Dual ECC (Ben Bouallègue et al. 2016): give ECC's corrections the correlation of the past
        errors of the ensemble mean, add them to the raw members, and take those as the template.
        It mixes the corrections of all margins, so these should share one unit.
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
    SchaakeReorderer : Takes the order from past observations.
    CopulaReorderer : Takes the order from a fitted copula.

    References
    ----------
    Schefzik, R., Thorarinsdottir, T. L. and Gneiting, T. (2013). Uncertainty quantification in
    complex simulation models using ensemble copula coupling. *Statistical Science*, 28, 616-640.
    https://doi.org/10.1214/13-STS443

    Ben Bouallègue, Z. et al. (2016). Generation of scenarios from calibrated ensemble forecasts
    with a dual-ensemble copula-coupling approach. *Monthly Weather Review*.
    https://doi.org/10.1175/MWR-D-15-0403.1

    Examples
    --------
    >>> from skpostproc import ECCReorderer, MarginalForecast
    >>> margins = MarginalForecast.from_samples([[1, 2, 3]], raw=[[30, 10, 20]])
    >>> ECCReorderer().fit_predict(margins)
    array([[3., 1., 2.]])
    """

    batching = streaming = True
    samplings = (*SAMPLINGS, "transformation")

    _root: Array

    def __init__(
        self,
        sampling: str = "quantile",
        n_members: int | None = None,
        dual: bool = False,
        *,
        random_state: Seed = None,
    ) -> None:
        self.sampling = sampling
        self.n_members = n_members
        self.dual = dual
        self.random_state = random_state

    def needs_observations(self) -> bool:
        return self.dual

    def can_stream(self) -> bool:
        return super().can_stream() and not self.dual

    def learn(self, forecast: MarginalForecast, y: Array) -> None:
        self._root = _error_root((y - forecast.ensemble.mean)[None], Sites.of(forecast.ensemble))

    def learn_windows(self, forecast: MarginalForecast, y: Array) -> None:
        self._errors, self._sites = y - forecast.ensemble.mean, Sites.of(forecast.ensemble)

    def case_size(self, n_margins: int, size: int, window: int) -> float:
        return n_margins * (max(n_margins, size, window) if self.dual else size)

    def make_levels(self, request: Request) -> Array:
        if self.sampling != "transformation":
            return super().make_levels(request)
        raw = request.forecast.ensemble.members
        mean, spread = (moment[..., None] for moment in ensemble_moments(raw))
        flat = ~(spread > 1e-12 * np.abs(mean))
        q = ndtr((_resize(raw, request) - mean) / np.where(flat, 1, spread))
        q = np.where(np.isnan(q), levels("random", request.draws, request.size), q)
        return np.where(flat, levels("quantile", request.draws, request.size), inside_unit(q))

    def make_template(self, request: Request) -> Array:
        raw = request.forecast.ensemble.members
        note("members-without-dependence", len(raw) * (request.size > 1 and is_sorted(raw)))
        note(
            "members-reused", len(raw) * (request.size >= 2 * raw.shape[2] > 2 and raw.shape[1] > 1)
        )
        raw = _resize(raw, request)
        if not self.dual:
            return raw
        if request.windows is None:
            factor = self._root
        else:
            windows, which = request.windows.distinct()
            errors = windows.gather(self._errors).transpose(1, 0, 2)
            factor = _error_root(errors, self._sites)[which]
        corrections = shuffle(self.make_sample(request), raw, request.draws) - raw
        return raw + factor @ np.nan_to_num(corrections)


def _error_root(errors: Array, sites: Sites) -> Array:
    """The square root (b, d, d) of the correlation of errors (b, t, d), shrunk only for gaps.

    A margin that was never observed is uncorrelated, so it keeps its own correction. The raw
    members still tie it to the other margins.
    """
    return root(shrunk_correlation(errors, sites, 0, borrow=False))


def _resize(members: Array, request: Request) -> Array:
    """Repeat and subsample the members (n, d, m) to the requested size, alike in all margins."""
    n, _, m = members.shape
    if request.size == m:
        return members
    repeats, rest = divmod(request.size, m)
    extra = np.sort(request.draws.shared("members", m).argsort()[:, :rest])
    chosen = np.hstack([np.tile(np.arange(m), (n, repeats)), extra])
    return np.take_along_axis(members, chosen[:, None], -1)
