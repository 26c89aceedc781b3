"""Many small normal equations A c = b, kept without the half of A that repeats the other."""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dppsv

from ...._utils import Array
from .._small import ZERO, some

#: Beyond any square in a regression, so that a matrix stays positive definite with any border.
_CORNER = 1e100
#: From so many systems for each unknown on, they are factorised faster side by side than by a
#: call of LAPACK for each.
_MANY_SYSTEMS = 8


class Packing:
    """The order of the equations' entries: all of b, and then A's lower triangle row by row.

    So the equations of the first k of ``n_unknowns`` are the first ``size`` entries. Each entry
    has one of the ``rows`` and ``columns``, where b counts as the last column.
    """

    def __init__(self, k: int, n_unknowns: int) -> None:
        self.k, self.n_unknowns = k, n_unknowns
        rows, columns = np.tril_indices(k)
        self.rows = np.r_[:n_unknowns, rows]
        self.columns = np.r_[np.full(n_unknowns, -1), columns]
        self.size = len(self.rows)
        #: Where each entry of A lies, with those of b as a last column.
        self.places = np.empty((k, k + 1), dtype=int)
        self.places[rows, columns] = self.places[columns, rows] = np.r_[n_unknowns : self.size]
        self.places[:, k] = np.arange(k)

    @property
    def whole(self) -> "Packing":
        """That of all the unknowns."""
        return packing(self.n_unknowns, self.n_unknowns)

    def pack(self, matrices: Array, right: Array) -> Array:
        """The entries (..., size) of A (..., k, k) and b (..., n_unknowns)."""
        triangle = matrices[..., self.rows[self.n_unknowns :], self.columns[self.n_unknowns :]]
        return np.concatenate([right, triangle], axis=-1)

    def unpack(self, packed: Array) -> tuple[Array, Array]:
        """A (..., k, k) and b (..., k)."""
        return packed[..., self.places[:, :-1]], packed[..., : self.k]


packing = cache(Packing)


def solve(matrices: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrices, right[..., None])[..., 0]
    except np.linalg.LinAlgError:  # a huge weight has rounded the penalties away
        return (np.linalg.pinv(matrices) @ right[..., None])[..., 0]


def solve_packed(order: Packing, packed: Array) -> Array:
    """For one small system, NumPy's checks would take longer than LAPACK's work."""
    solution, failed = dppsv(order.k, packed[order.n_unknowns :].copy(), packed[: order.k, None])
    return solve(*order.unpack(packed)) if failed else solution[:, 0]


class Departures:
    """Room for n times d systems, in which xᵀ(A + penalties)⁻¹(b - A s) is found again and again.

    That is what a margin's own regression adds to one with the shared coefficients s. Unknowns
    with infinite ``penalties`` (n, ≥ k) stay 0.

    If a matrix LLᵀ is bordered by two vectors r and x, the last two rows of its Cholesky factor are
    L⁻¹r and L⁻¹x, and their product is the answer. That takes under half the time of finding
    coefficients. All views are made once, since they would cost as much as the arithmetic.
    """

    def __init__(self, order: Packing, penalties: Array, d: int) -> None:
        n, free = len(penalties), np.isfinite(penalties[0, : order.k])
        self.own, k = np.flatnonzero(free), np.count_nonzero(free)
        self.penalties = penalties.T[self.own, :, None].repeat(d, -1)
        # The columns are those of the own unknowns, b, x, and those of the other unknowns.
        self.columns = np.concatenate([self.own, [order.k, order.k + 1], np.flatnonzero(~free)])
        places = order.places[self.own].take(self.columns, 1, mode="clip")
        self.sources = places[..., None] + order.whole.size * np.arange(n)
        #: Those of -s, b and x in the residual.
        self.factors = np.zeros((n, order.k + 2))
        self.factors[:, order.k] = 1

        upper = np.zeros((k + 2, len(self.columns), n, d))
        upper[k, k] = upper[k + 1, k + 1] = _CORNER
        self.rows, self.residual, self.x = upper[:k], upper[:k, k], upper[:k, k + 1]
        self.pivots = upper.reshape(-1, n, d)[:: len(self.columns) + 1][:k]
        self.matrices = upper[:, : k + 2].transpose(2, 3, 1, 0)
        self.side_by_side = n * d >= _MANY_SYSTEMS * k
        self.steps = [
            (upper[:j, j], self.pivots[:j], upper[:j, j : k + 2], upper[j, j : k + 2])
            for j in range(1, k if self.side_by_side else 0)
        ]

    def predict(self, packed: Array, shared: Array, x: Array) -> Array:
        """The answers (n, d) for ``packed`` (n, size, d), ``shared`` (n, k) and ``x`` (d, ≥ k)."""
        packed.reshape(-1, len(x)).take(self.sources, 0, out=self.rows, mode="clip")
        np.negative(shared, out=self.factors[:, :-2])
        factors = self.factors.take(self.columns, 1)[:, None]
        self.residual[:, :, None] = factors @ self.rows.swapaxes(1, 2)
        self.x[:] = x.T[self.own, None]
        self.pivots += self.penalties
        if self.side_by_side:
            return self._eliminate()
        factor = np.linalg.cholesky(self.matrices)  # which reads only one triangle
        return np.vecdot(factor[..., -2, :-2], factor[..., -1, :-2])

    @np.errstate(divide="raise", invalid="raise")
    def _eliminate(self) -> Array:
        """The same without roots, in steps that each work on all the systems."""
        for column, pivots, above, row in self.steps:
            row -= np.einsum("ind,iknd->knd", column / pivots, above)
        if some(self.pivots <= ZERO):
            raise np.linalg.LinAlgError
        return np.add.reduce(self.residual / self.pivots * self.x)
