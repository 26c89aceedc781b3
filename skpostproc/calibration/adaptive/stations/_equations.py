"""Many small normal equations A c = b, kept without the half of A that repeats the other."""

from functools import cache

import numpy as np
from scipy.linalg.lapack import dppsv

from ...._utils import Array
from .._small import some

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
        #: Where the triangle lies in the upper one of a bordered matrix (k + 2, k + 2).
        self.places = columns * (k + 2) + rows

    def pack(self, matrices: Array, right: Array) -> Array:
        """The entries (..., size) of A (..., k, k) and b (..., n_unknowns)."""
        return np.concatenate([right, matrices[..., *np.tril_indices(self.k)]], axis=-1)

    def unpack(self, packed: Array) -> tuple[Array, Array]:
        """A (..., k, k) and b (..., k)."""
        rows, columns = np.tril_indices(self.k)
        matrices = np.empty((*packed.shape[:-1], self.k, self.k))
        matrices[..., rows, columns] = matrices[..., columns, rows] = packed[..., self.n_unknowns :]
        return matrices, packed[..., : self.k]


packing = cache(Packing)


def solve(matrices: Array, right: Array) -> Array:
    try:
        return np.linalg.solve(matrices, right[..., None])[..., 0]
    except np.linalg.LinAlgError:  # a huge weight has rounded the penalties away
        return (np.linalg.pinv(matrices) @ right[..., None])[..., 0]


def solve_packed(order: Packing, packed: Array) -> Array:
    """For one small system, NumPy's checks would take longer than LAPACK's work."""
    if not order.k:
        return packed[:0]
    solution, failed = dppsv(order.k, packed[order.n_unknowns :].copy(), packed[: order.k, None])
    return solve(*order.unpack(packed)) if failed else solution[:, 0]


class Bordered:
    """Room for n times d systems, in which xᵀ(A + penalties)⁻¹(b + pull) is found again and again.

    If a matrix LLᵀ is bordered by b and x, the last two rows of its Cholesky factor are L⁻¹b and
    L⁻¹x, and their product is the answer. That takes under half the time of finding coefficients.
    All views are made once, since they would cost as much as the arithmetic.
    """

    def __init__(self, order: Packing, penalties: Array, d: int) -> None:
        k, n = order.k, len(penalties)
        self.order, self.penalties = order, penalties.T[:k, :, None].repeat(d, -1)
        upper = np.zeros((k + 2, k + 2, n, d))
        upper[k, k] = upper[k + 1, k + 1] = _CORNER
        self.entries = upper.reshape(-1, n, d)
        self.pivots, self.b, self.x = self.entries[:: k + 3][:k], upper[:k, k], upper[:k, k + 1]
        self.matrices = upper.transpose(2, 3, 1, 0)
        self.side_by_side = n * d >= _MANY_SYSTEMS * k
        self.steps = [
            (upper[:j, j], self.pivots[:j], upper[:j, j:], upper[j, j:])
            for j in range(1, k if self.side_by_side else 0)
        ]

    def predict(self, packed: Array, shared: Array, x: Array) -> Array:
        """The answers (n, d) for ``packed`` (n, size, d) and ``x`` (d, k).

        The penalties pull towards the ``shared`` coefficients (n, k).
        """
        order, packed = self.order, packed.swapaxes(0, 1)
        self.entries[order.places] = packed[order.n_unknowns :]
        self.pivots += self.penalties
        np.add(packed[: order.k], self.penalties[..., :1] * shared.T[..., None], out=self.b)
        self.x[:] = x.T[:, None]
        if self.side_by_side:
            return self._eliminate()
        factor = np.linalg.cholesky(self.matrices)  # which reads only one triangle
        return np.vecdot(factor[..., -2, :-2], factor[..., -1, :-2])

    @np.errstate(divide="raise", invalid="raise")
    def _eliminate(self) -> Array:
        """The same without roots, in steps that each work on all the systems."""
        for column, pivots, above, row in self.steps:
            row -= np.einsum("ind,iknd->knd", column / pivots, above)
        if some(self.pivots <= 0):
            raise np.linalg.LinAlgError
        return np.einsum("ind,ind->nd", self.b / self.pivots, self.x)
