"""Distributions of several kinds in one array.

A *patchwork* is an array of distributions whose entries are looked up in other two-dimensional
arrays of distributions, its *pieces*. It lets one forecast have normal temperatures beside censored
rain, or cases that come from different fits. Selecting from it copies only indices.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._utils import Array
from ._distribution import Distribution, Index


@dataclass(frozen=True, eq=False)
class Patchwork(Distribution, tag="patchwork"):
    """Entry ``i`` is ``pieces[owner[i]][row[i], column[i]]``, or missing if ``owner[i]`` is -1.

    ``owner``, ``row`` and ``column`` are integer arrays, which all have the patchwork's shape.
    """

    pieces: tuple[Distribution, ...]
    owner: Array
    row: Array
    column: Array

    @classmethod
    def join(
        cls, shape: tuple[int, ...], placed: Sequence[tuple[Array, Array, Distribution]]
    ) -> "Patchwork":
        """Build an array of ``shape`` from triples (rows, columns, piece).

        Each piece has the shape (len(rows), len(columns)). A later piece covers an earlier one, and
        entries that no piece covers are missing.
        """
        owner, row, column = np.full((3, *shape), -1, dtype=np.int32)
        for number, (rows, columns, _) in enumerate(placed):
            at = np.ix_(rows, columns)
            owner[at] = number
            row[at], column[at] = np.indices((len(rows), len(columns)))
        return cls(tuple(piece for *_, piece in placed), owner, row, column)

    def __getitem__(self, index: Index) -> "Patchwork":
        return Patchwork(self.pieces, self.owner[index], self.row[index], self.column[index])

    def _by_piece(self, size: int, evaluate: Callable[[Distribution, Array], Array]) -> Array:
        """Collect the results of ``evaluate(entries, mask)`` for each piece, as (*shape, size).

        ``mask`` marks the k entries that the piece owns, and ``entries`` (k,) are their
        distributions. ``evaluate`` returns (k, size). Missing entries get NaN.
        """
        result = np.full((*self.owner.shape, size), np.nan)
        for number in np.unique(self.owner[self.owner >= 0]):
            mask = self.owner == number
            result[mask] = evaluate(self.pieces[number][self.row[mask], self.column[mask]], mask)
        return result

    @property
    def shape(self) -> tuple[int, ...]:
        return self.owner.shape

    def missing(self) -> Array:
        # An entry without a piece gets NaN, which also differs from 0.
        return self._by_piece(1, lambda piece, _: piece.missing()[:, None])[..., 0] != 0

    def cdf(self, x: Array) -> Array:
        x = np.broadcast_to(x, (*self.owner.shape, x.shape[-1]))
        return self._by_piece(x.shape[-1], lambda piece, mask: piece.cdf(x[mask]))

    def cdf_left(self, x: Array) -> Array:
        x = np.broadcast_to(x, (*self.owner.shape, x.shape[-1]))
        return self._by_piece(x.shape[-1], lambda piece, mask: piece.cdf_left(x[mask]))

    def point_masses(self) -> Array:
        most = max((np.atleast_1d(p.point_masses()).shape[-1] for p in self.pieces), default=0)

        def padded(piece: Distribution, _: Array) -> Array:
            masses = np.atleast_1d(piece.point_masses())
            padding = np.full((*masses.shape[:-1], most - masses.shape[-1]), np.nan)
            return np.concatenate([masses, padding], axis=-1)

        return self._by_piece(most, padded)

    def ppf(self, q: Array) -> Array:
        full = np.broadcast_to(q, (*self.owner.shape, q.shape[-1]))
        return self._by_piece(
            q.shape[-1], lambda piece, mask: piece.ppf(q if q.ndim == 1 else full[mask])
        )

    def pit_range(self, y: Array) -> tuple[Array, Array]:
        both = self._by_piece(2, lambda piece, mask: np.stack(piece.pit_range(y[mask]), -1))
        return both[..., 0], both[..., 1]

    def moments(self) -> tuple[Array, Array]:
        both = self._by_piece(2, lambda piece, _: np.stack(piece.moments(), -1))
        return both[..., 0], both[..., 1]

    def crps(self, y: Array) -> Array:
        return self._by_piece(1, lambda piece, mask: piece.crps(y[mask])[:, None])[..., 0]
