"""Statistics that take one case at a time, in constant time and memory."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg.lapack import dposv

from ...._utils import Array, blocks
from .._small import Caching, some

#: Beyond any square in a regression, so that a matrix stays positive definite with any border.
_CORNER = 1e100
#: So many small systems are factorised faster side by side than by a call of LAPACK for each.
_MANY_SYSTEMS = 100


def pad(values: Array, n_new: int, axis: int = -1) -> Array:
    """``values`` with zeros after them along an axis."""
    shape = list(values.shape)
    shape[axis] = n_new
    return np.concatenate([values, np.zeros(shape, values.dtype)], axis)


class RunningMeans:
    """Exponentially weighted means that skip NaN, each with a name, a half-life and a ``shape``."""

    def __init__(self, half_lives: Mapping[str, float], shape: tuple[int, ...]) -> None:
        self.rows = {name: row for row, name in enumerate(half_lives)}
        self.decay = 0.5 ** (1 / np.reshape([*half_lives.values()], (-1, *[1] * len(shape))))
        self.value, self.weight = np.zeros((2, len(half_lives), *shape))

    def __getitem__(self, name: str) -> Array:
        return self.value[self.rows[name]]

    def weight_of(self, name: str) -> Array:
        """How many cases a mean is worth."""
        return self.weight[self.rows[name]]

    def extend(self, n_new: int, axis: int = -1) -> None:
        """Add empty means along an axis of the shape."""
        axis += axis >= 0
        self.value, self.weight = pad(self.value, n_new, axis), pad(self.weight, n_new, axis)

    def add(self, names: Iterable[str], step: Array) -> None:
        self.value = self.value.copy()
        self.value[[self.rows[name] for name in names]] += step

    def update(self, named: Mapping[str, Array], weight: Array) -> None:
        values = np.array([named[name] for name in self.rows])
        if not some(missing := np.isnan(values)):
            self.weight = self.weight * self.decay + weight
            self.value = self.value + (values - self.value) * weight / self.weight
            return
        known = ~missing
        self.weight = np.where(known, self.weight * self.decay + weight, self.weight)
        step = (values - self.value) * weight / np.where(known, self.weight, 1)
        self.value = np.where(known, self.value + step, self.value)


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

    @cached_property
    def coef(self) -> Array:
        """The coefficients (n_half_lives, d, k)."""
        return _solve(_equations(self.moments, self.own, self._pool()[0][:, None]))

    def update(self, x: Array, weight: Array, weighted_target: Array) -> None:
        """Take in predictors (d, k). A margin whose target is NaN neither learns nor forgets."""
        known = ~np.isnan(weighted_target)
        if not (n_known := np.count_nonzero(known)):
            return
        right = np.concatenate([weight[:, None] * x, weighted_target[:, None]], axis=1)
        if gaps := n_known < len(known):
            right[~known] = 0
        for at in _blocks(*self.moments.shape):
            moments = self.moments[:, at]
            moments *= (np.where(known[at], self.decay, 1) if gaps else self.decay)[..., None, None]
            moments += np.einsum("di,dj->dij", x[at], right[at])
        self.seen |= known
        self.clear_cache()

    def extend(self, n_new: int) -> None:
        """Add margins that have the shared coefficients."""
        self.moments, self.seen = pad(self.moments, n_new, axis=1), pad(self.seen, n_new)
        self.clear_cache()

    def predict(self, x: Array) -> Array:
        """The prediction (n_half_lives, d) of each regression."""
        if x.shape == self.moments.shape[1:3]:  # else they broadcast
            # A huge weight may round the penalties away.
            with suppress(np.linalg.LinAlgError, FloatingPointError):
                return self._predict_without_coef(x)
        return (self.coef * x).sum(-1)

    def _predict_without_coef(self, x: Array) -> Array:
        shared, k = self._pool()
        # Last predictors that have always been 0, as those of other lead times, need no solving.
        predicted = shared[:, k:] @ x[:, k:].T
        penalties = self.own[..., :k]
        pull = penalties * shared[:, None, :k]
        for at in _blocks(*self.moments.shape, scale=6):
            predict = _predict if predicted[:, at].size < _MANY_SYSTEMS else _predict_side_by_side
            predicted[:, at] += predict(self.moments[:, at], penalties, pull, x[at, :k])
        return predicted

    def _pool(self) -> tuple[Array, int]:
        """The shared coefficients, and how many predictors there are up to the last in use."""
        n, d, k, _ = self.moments.shape
        shares = self.seen / max(np.count_nonzero(self.seen), 1)
        mean = (shares @ self.moments.reshape(n, d, -1)).reshape(n, k, -1)
        (used,) = mean[-1].any(1).nonzero()
        shared = np.array([_solve_one(own) for own in _equations(mean, self.shared, self.prior)])
        return shared, used[-1] + 1 if len(used) else 0


@lru_cache
def _blocks(n: int, d: int, rows: int, columns: int, scale: int = 2) -> list[slice]:
    """Margins whose moments stay in the processor's cache from one step to the next."""
    return blocks(d, n * rows * columns, scale)


def _equations(moments: Array, penalties: Array, prior: Array) -> Array:
    """A ridge regression's normal equations, with their right side as a last column."""
    equations = moments.copy()
    _diagonal(equations)[...] += penalties
    equations[..., -1] += penalties * prior
    return equations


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


def _predict(moments: Array, penalties: Array, pull: Array, x: Array) -> Array:
    """xᵀA⁻¹b, where A is XᵀWX plus the ``penalties``, and b is XᵀWz plus the ``pull``.

    If A = LLᵀ is bordered by b and x, the last two rows of its Cholesky factor are L⁻¹b and L⁻¹x,
    and their product is the answer. That takes under half the time of solving for coefficients.
    """
    d, k = x.shape
    upper = np.zeros((len(moments), d, k + 2, k + 2))
    upper[..., :k, :k] = moments[..., :k, :k]
    upper[..., :k, k] = moments[..., :k, -1] + pull
    upper[..., :k, k + 1] = x
    diagonal = _diagonal(upper)
    diagonal[..., :k] += penalties
    diagonal[..., k:] = _CORNER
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


def _diagonal(matrices: Array) -> Array:
    """A view of the diagonals of contiguous matrices, which can be written to."""
    return matrices.reshape(*matrices.shape[:-2], -1)[..., :: matrices.shape[-1] + 1]
