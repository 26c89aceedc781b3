"""Ridge regressions that take one case at a time, in constant time and memory."""

from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg.lapack import dposv

from ...._utils import Array, blocks
from .._small import Caching, every, some
from ._online import pad

#: Beyond any square in a regression, so that a matrix stays positive definite with any border.
_CORNER = 1e100
#: So many small systems are factorised faster side by side than by a call of LAPACK for each.
_MANY_SYSTEMS = 100


class PooledRidge(Caching):
    """Recursive ridge regressions of d margins, each pulled towards the fit of them all.

    There is one regression for each of the ``half_lives``, in cases. ``shared`` (n_half_lives, k)
    are the penalties, in cases, that pull the common fit to ``prior``; ``own`` are those that
    pull each margin to the common fit.
    """

    def __init__(self, half_lives: Array, shared: Array, own: Array, prior: Array, d: int) -> None:
        n, k = shared.shape
        self.decay = 0.5 ** (1 / half_lives)[:, None]
        self.shared, self.own = shared, own[:, None]
        self.prior = prior
        self.moments = np.zeros((n, d, k, k + 1))  # XᵀWX, with XᵀWz as a last column
        self.seen = np.zeros(d, dtype=bool)

    @property
    def coef(self) -> Array:
        """The coefficients (n_half_lives, d, k)."""
        pull = self.own * self._shared_coef()[:, None]
        return _solve(self.moments + _penalty_terms(self.own, pull))

    def update(self, x: Array, weight: Array, weighted_target: Array) -> None:
        """Take in predictors (d, k). A margin whose target is NaN neither learns nor forgets."""
        right = np.concatenate([weight[:, None] * x, weighted_target[:, None]], axis=1)
        decay = self.decay[..., None, None]
        if gaps := some(unknown := np.isnan(weighted_target)):
            if every(unknown):
                return
            right[unknown], decay = 0, np.where(unknown[:, None, None], 1, decay)
        for at in _blocks(*self.moments.shape):
            moments = self.moments[:, at]
            moments *= decay[:, at] if gaps else decay
            moments += np.einsum("di,dj->dij", x[at], right[at])
        if not every(self.seen) and some(~(unknown | self.seen)):
            self.seen = self.seen | ~unknown
            self.clear_cache()
        elif self._n_used < x.shape[1] and np.count_nonzero(x[:, self._n_used :]):
            self.clear_cache()

    def forget(self, margins: Array) -> None:
        """Give some margins the shared coefficients again."""
        self.moments[:, margins] = 0
        self.clear_cache()

    def extend(self, n_new: int) -> None:
        """Add margins that have the shared coefficients."""
        self.moments, self.seen = pad(self.moments, n_new, axis=1), pad(self.seen, n_new)
        self.clear_cache()

    def predict(self, x: Array) -> Array:
        """The prediction (n_half_lives, d) of each regression, without finding coefficients."""
        shared, k = self._shared_coef(), self._n_used
        pull = (self.own * shared[:, None])[..., :k]
        try:
            if len(x) * len(shared) < _MANY_SYSTEMS:
                predicted = _predict(self.moments, self._bordered, pull, x[:, :k])
            else:
                parts = [
                    _predict_side_by_side(self.moments[:, at], self.own[..., :k], pull, x[at, :k])
                    for at in _blocks(*self.moments.shape, scale=6)
                ]
                predicted = np.concatenate(parts, axis=1)
        except (np.linalg.LinAlgError, FloatingPointError):  # a huge weight rounds penalties away
            return (self.coef * x).sum(-1)
        return predicted + x[:, k:] @ self.prior[k:] if k < x.shape[1] else predicted

    def _shared_coef(self) -> Array:
        n, d, k, _ = self.moments.shape
        equations = (self._shares @ self.moments.reshape(n, d, -1)).reshape(n, k, -1)
        equations += self._shared_terms
        return np.array([_solve_one(own) for own in equations])

    @cached_property
    def _shares(self) -> Array:
        return self.seen / max(np.count_nonzero(self.seen), 1)

    @cached_property
    def _shared_terms(self) -> Array:
        return _penalty_terms(self.shared, self.shared * self.prior)

    @cached_property
    def _n_used(self) -> int:
        """Last predictors that have always been 0, as those of other leads, need no solving."""
        moments = self.moments[-1]
        (used,) = (moments.diagonal(0, 1, 2).any(0) | moments[..., -1].any(0)).nonzero()
        return used[-1] + 1 if len(used) else 0

    @cached_property
    def _bordered(self) -> Array:
        """The matrices of :func:`_predict` before any case: the penalties, and a corner."""
        own = self.own[..., : self._n_used].repeat(len(self.seen), axis=1)
        diagonals = np.concatenate([own, np.full((*own.shape[:2], 2), _CORNER)], axis=-1)
        return diagonals[..., None] * np.eye(diagonals.shape[-1])


@lru_cache
def _blocks(n: int, d: int, rows: int, columns: int, scale: int = 2) -> list[slice]:
    """Margins whose moments stay in the processor's cache from one step to the next."""
    return blocks(d, n * rows * columns, scale)


def _penalty_terms(penalties: Array, pull: Array) -> Array:
    """What a ridge adds to the normal equations, whose right side is their last column."""
    matrices = penalties[..., None] * np.eye(penalties.shape[-1])
    return np.concatenate([matrices, pull[..., None]], axis=-1)


def _solve(equations: Array) -> Array:
    matrices, right = equations[..., :-1], equations[..., -1:]
    try:
        return np.linalg.solve(matrices, right)[..., 0]
    except np.linalg.LinAlgError:  # a huge weight has rounded the penalties away
        return (np.linalg.pinv(matrices) @ right)[..., 0]


def _solve_one(equations: Array) -> Array:
    """For one small system, NumPy's checks would take longer than LAPACK's work."""
    _, solution, failed = dposv(equations[:, :-1], equations[:, -1])
    return _solve(equations) if failed else solution


def _predict(moments: Array, bordered: Array, pull: Array, x: Array) -> Array:
    """xᵀA⁻¹b, where A is XᵀWX plus the penalties, and b is XᵀWz plus the ``pull``.

    If A = LLᵀ is bordered by b and x, the last two rows of its Cholesky factor are L⁻¹b and L⁻¹x,
    and their product is the answer. That takes under half the time of solving for coefficients.
    """
    k, upper = x.shape[1], np.zeros(bordered.shape)
    upper[..., :k, :k] = moments[..., :k, :k]
    upper[..., :k, k] = moments[..., :k, -1] + pull
    upper[..., :k, k + 1] = x
    upper += bordered
    factor = np.linalg.cholesky(upper.mT)  # which reads only the lower triangle
    return np.vecdot(factor[..., k, :k], factor[..., k + 1, :k])


def _predict_side_by_side(moments: Array, penalties: Array, pull: Array, x: Array) -> Array:
    """The same, with the systems on the last axes, so that each step works on all of them."""
    n, (d, k) = len(moments), x.shape
    upper = np.empty((k, k + 2, n, d))
    upper[:, :k] = moments[..., :k, :k].transpose(2, 3, 0, 1)
    upper[:, k] = (moments[..., :k, -1] + pull).transpose(2, 0, 1)
    upper[:, k + 1] = x.T[:, None]
    upper.reshape(-1, n, d)[:: k + 3] += penalties.transpose(2, 0, 1)
    factor = upper.reshape(k, k + 2, n * d)
    with np.errstate(divide="raise", invalid="raise"):
        for j in range(k):
            row = factor[j, j:]
            row -= np.einsum("is,iks->ks", factor[:j, j], factor[:j, j:])
            row *= 1 / np.sqrt(row[0])
    return np.einsum("is,is->s", factor[:, k], factor[:, k + 1]).reshape(n, d)
