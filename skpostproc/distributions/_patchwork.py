"""Distributions of several kinds in one array."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._utils import Array
from ._distribution import Distribution, Index


@dataclass(frozen=True, eq=False)
class Patchwork(Distribution, tag="patchwork"):
    """Each entry is entry ``(row, column)`` of piece ``owner``, or missing if that is -1."""

    pieces: tuple[Distribution, ...]
    owner: Array
    row: Array
    column: Array

    @classmethod
    def join(
        cls, shape: tuple[int, ...], placed: Sequence[tuple[Array, Array, Distribution]]
    ) -> "Patchwork":
        """Place each two-dimensional piece at its rows and columns."""
        owner, row, column = np.full((3, *shape), -1, dtype=np.int32)
        for number, (rows, columns, _) in enumerate(placed):
            at = np.ix_(rows, columns)
            owner[at] = number
            row[at], column[at] = np.indices((len(rows), len(columns)))
        return cls(tuple(piece for *_, piece in placed), owner, row, column)

    def __getitem__(self, index: Index) -> "Patchwork":
        return Patchwork(self.pieces, self.owner[index], self.row[index], self.column[index])

    def _each(self, size: int, evaluate: Callable[[Distribution, Array], Array]) -> Array:
        result = np.full((*self.owner.shape, size), np.nan)
        for number in np.unique(self.owner[self.owner >= 0]):
            mask = self.owner == number
            result[mask] = evaluate(self.pieces[number][self.row[mask], self.column[mask]], mask)
        return result

    @property
    def shape(self) -> tuple[int, ...]:
        return self.owner.shape

    def missing(self) -> Array:
        return self._each(1, lambda piece, _: piece.missing()[:, None])[..., 0] != 0

    def cdf(self, x: Array) -> Array:
        x = np.broadcast_to(x, (*self.owner.shape, x.shape[-1]))
        return self._each(x.shape[-1], lambda piece, mask: piece.cdf(x[mask]))

    def cdf_left(self, x: Array) -> Array:
        x = np.broadcast_to(x, (*self.owner.shape, x.shape[-1]))
        return self._each(x.shape[-1], lambda piece, mask: piece.cdf_left(x[mask]))

    def point_masses(self) -> Array:
        most = max((np.atleast_1d(p.point_masses()).shape[-1] for p in self.pieces), default=0)

        def padded(piece: Distribution, _: Array) -> Array:
            masses = np.atleast_1d(piece.point_masses())
            padding = np.full((*masses.shape[:-1], most - masses.shape[-1]), np.nan)
            return np.concatenate([masses, padding], axis=-1)

        return self._each(most, padded)

    def ppf(self, q: Array) -> Array:
        full = np.broadcast_to(q, (*self.owner.shape, q.shape[-1]))
        return self._each(
            q.shape[-1], lambda piece, mask: piece.ppf(q if q.ndim == 1 else full[mask])
        )

    def pit_range(self, y: Array) -> tuple[Array, Array]:
        both = self._each(2, lambda piece, mask: np.stack(piece.pit_range(y[mask]), -1))
        return both[..., 0], both[..., 1]

    def moments(self) -> tuple[Array, Array]:
        both = self._each(2, lambda piece, _: np.stack(piece.moments(), -1))
        return both[..., 0], both[..., 1]

    def crps(self, y: Array) -> Array:
        return self._each(1, lambda piece, mask: piece.crps(y[mask])[:, None])[..., 0]
