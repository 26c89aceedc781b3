"""Statistics that take one case at a time, in constant time and memory."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..._utils import Array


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
        known = ~np.isnan(values)
        self.weight = np.where(known, self.weight * self.decay + weight, self.weight)
        step = (values - self.value) * weight / np.where(known, self.weight, 1)
        self.value = np.where(known, self.value + step, self.value)


class PooledRidge:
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
        self.coef = np.tile(prior, (n, d, 1))

    def update(self, x: Array, weight: Array, weighted_target: Array) -> None:
        """Take in predictors (d, k). A margin whose target is NaN neither learns nor forgets."""
        known = ~np.isnan(weighted_target)
        if not known.any():
            return
        right = np.concatenate([weight[:, None] * x, weighted_target[:, None]], axis=1)
        right[~known] = 0
        self.moments *= np.where(known, self.decay, 1)[..., None, None]
        self.moments += x[:, :, None] * right[:, None]
        self.seen |= known
        self.coef = _ridge(self.moments, self.own, self._shared()[:, None])

    def extend(self, n_new: int) -> None:
        """Add margins that have the shared coefficients."""
        self.moments, self.seen = pad(self.moments, n_new, axis=1), pad(self.seen, n_new)
        self.coef = np.concatenate([self.coef, self._shared()[:, None].repeat(n_new, 1)], axis=1)

    def _shared(self) -> Array:
        return _ridge(self.moments.sum(1) / max(self.seen.sum(), 1), self.shared, self.prior)

    def predict(self, x: Array) -> Array:
        """The prediction (n_half_lives, d) of each regression."""
        return (self.coef * x).sum(-1)


def _ridge(moments: Array, penalties: Array, prior: Array) -> Array:
    gram = moments[..., :-1].copy()
    np.einsum("...ii->...i", gram)[:] += penalties
    return np.linalg.solve(gram, moments[..., -1:] + (penalties * prior)[..., None])[..., 0]
