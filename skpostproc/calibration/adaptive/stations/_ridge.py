"""Ridge regressions that take one case at a time, in constant time and memory."""

from functools import cache, cached_property, lru_cache, partial

import numpy as np

from ...._utils import Array, blocks
from .._small import Caching, every, some
from . import _equations
from ._equations import Departures, Packing, packing
from ._online import pad


class PooledRidge(Caching):
    """Recursive ridge regressions of d margins, each pulled towards the fit of them all.

    There is one regression for each of the ``half_lives``, in cases. ``shared`` (n_half_lives, k)
    are the penalties, in cases, that pull the common fit to ``prior``; ``own`` are those that
    pull each margin to the common fit. An infinite one must be so in every regression.
    """

    def __init__(self, half_lives: Array, shared: Array, own: Array, prior: Array, d: int) -> None:
        n, k = shared.shape
        self.decay = 0.5 ** (1 / half_lives)[:, None]
        self.shared, self.own = shared, own[:, None]
        self.prior = prior
        #: XᵀWz and XᵀWX, in the order of a :class:`Packing`.
        self.packed = np.zeros((n, packing(k, k).size, d))
        self.seen = np.zeros(d, dtype=bool)

    @property
    def coef(self) -> Array:
        """The coefficients (n_half_lives, d, k)."""
        whole, own = self._used.whole, np.isfinite(self.own[0, 0])
        shared = self._shared_coef(whole)[:, None]
        matrices, right = whole.unpack(self.packed.mT)
        residual = right - np.vecdot(matrices, shared[..., None, :])
        matrices = matrices[..., own, :][..., own] + self.own[..., own, None] * np.eye(own.sum())
        coef = shared.repeat(len(self.seen), 1)
        coef[..., own] += _equations.solve(matrices, residual[..., own])
        return coef

    def update(self, x: Array, weight: Array, weighted_target: Array) -> None:
        """Take in predictors (d, k). A margin whose target is NaN neither learns nor forgets."""
        x, decay = np.ascontiguousarray(x.T), self.decay[..., None]
        right = np.concatenate([weight * x, weighted_target[None]])
        if gaps := some(unknown := np.isnan(weighted_target)):
            if every(unknown):
                return
            right[:, unknown], decay = 0, np.where(unknown, 1, decay)
        used = self._used
        if grows := used.k < len(x) and np.count_nonzero(x[used.k :]) > 0:
            used = used.whole
        for at in _blocks(len(unknown), len(decay) * used.size, 2):
            packed = self.packed[:, : used.size, at]
            packed *= decay[..., at] if gaps else decay
            products = x[:, at].take(used.rows, 0)
            products *= right[:, at].take(used.columns, 0)
            packed += products
        if not every(self.seen) and some(~(unknown | self.seen)):
            self.seen = self.seen | ~unknown
            self.clear_cache()
        elif grows:
            self.clear_cache()

    def forget(self, margins: Array) -> None:
        """Give some margins the shared coefficients again."""
        self.packed[..., margins] = 0
        self.clear_cache()

    def extend(self, n_new: int) -> None:
        """Add margins that have the shared coefficients."""
        self.packed, self.seen = pad(self.packed, n_new), pad(self.seen, n_new)
        self.clear_cache()

    def predict(self, x: Array) -> Array:
        """The prediction (n_half_lives, d) of each regression, without finding coefficients."""
        k, shared = self._used.k, self._shared_coef(self._used)
        if len(x) < len(self.seen):
            x = x.repeat(len(self.seen), 0)
        predicted = shared @ x.T
        try:
            for at, departures in self._departures:
                predicted[:, at] += departures.predict(self.packed[..., at], shared[:, :k], x[at])
        except (np.linalg.LinAlgError, FloatingPointError):  # a huge weight rounds penalties away
            return (self.coef * x).sum(-1)
        return predicted

    def _shared_coef(self, used: Packing) -> Array:
        """Those (n_half_lives, k) of all predictors; the ones not ``used`` have their prior."""
        pooled, coef = self.packed[:, : used.size] @ self._shares, self._priors.copy()
        pooled += self._shared_terms[:, : used.size]
        for at in range(len(coef) if used.k else 0):
            coef[at, : used.k] = _equations.solve_packed(used, pooled[at])
        return coef

    @cached_property
    def _shares(self) -> Array:
        return self.seen / max(np.count_nonzero(self.seen), 1)

    @cached_property
    def _shared_terms(self) -> Array:
        """What the ridge adds to the pooled equations."""
        penalties = self.shared[..., None] * np.eye(len(self.prior))
        return self._used.whole.pack(penalties, self.shared * self.prior)

    @cached_property
    def _used(self) -> Packing:
        """Last predictors that have always been 0, as those of other leads, need no work."""
        k = len(self.prior)
        rows = packing(k, k).rows[self.packed[-1].any(-1)]
        return packing(int(rows.max(initial=-1)) + 1, k)

    @cached_property
    def _departures(self) -> list[tuple[slice, Departures]]:
        """Blocks of margins, of which those of one size share their room."""
        used, d = self._used, len(self.seen)
        room = cache(partial(Departures, used, self.own[:, 0]))
        return [(at, room(len(range(d)[at]))) for at in _blocks(d, len(self.own) * used.size, 4)]

    @cached_property
    def _priors(self) -> Array:
        return self.prior[None].repeat(len(self.decay), 0)


#: Margins whose equations stay in the processor's cache from one step to the next.
_blocks = lru_cache(blocks)
