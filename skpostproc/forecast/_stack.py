"""Distributions that grow by a few cases a day, and must not fall into ever more pieces."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._utils import Array
from ..distributions import (
    Circular,
    Discrete,
    Distribution,
    Empirical,
    Mixture,
    Ordered,
    Parametric,
    Patchwork,
    QuantileAverage,
    Quantiles,
    Recalibrated,
)


def concatenate(parts: Sequence[Distribution]) -> Distribution:
    """Distributions (n_i, d) one after the other, in one piece for each kind among them."""
    d, n = parts[0].shape[1], 0
    alike: dict[Hashable, list[tuple[Array, Distribution]]] = {}
    for part in parts:
        rows, columns = (index.ravel() for index in np.indices(part.shape))
        for cells, piece in _entries(part, rows, columns, (n + rows) * d + columns):
            alike.setdefault(_kind(piece), []).append((cells, piece))
        n += part.shape[0]
    owner, row = np.full((2, n * d), -1, dtype=np.int32)
    pieces = []
    for number, group in enumerate(alike.values()):
        cells = np.concatenate([cells for cells, _ in group])
        owner[cells], row[cells] = number, np.arange(len(cells))
        pieces.append(_joined([piece for _, piece in group]))
    owner, row = owner.reshape(n, d), row.reshape(n, d)
    if len(pieces) == 1 and (whole := _spread_out(pieces[0], row)) is not None:
        return whole
    return Patchwork(tuple(pieces), owner, row, np.zeros_like(row))


def _spread_out(piece: Distribution, row: Array) -> Distribution | None:
    """A column's entries in an array, with -1 for a missing one, if its kind can be missing."""
    if type(piece) is Parametric:
        parameters = (np.where(row < 0, np.nan, values[row, 0]) for values in piece.parameters)
        return replace(piece, parameters=tuple(parameters))
    if type(piece) is Recalibrated and (base := _spread_out(piece.base, row)) is not None:
        return Recalibrated(base, piece.knots[row, 0])
    return None


def _entries(
    part: Distribution, rows: Array, columns: Array, cells: Array
) -> Iterator[tuple[Array, Distribution]]:
    """Some entries as columns (k, 1) of plain distributions, with the ``cells`` that they fill."""
    if not isinstance(part, Patchwork):
        if len(cells):
            yield cells, part[rows[:, None], columns[:, None]]
        return
    owner, row, column = (index[rows, columns] for index in (part.owner, part.row, part.column))
    for number in np.unique(owner[owner >= 0]):
        own = owner == number
        yield from _entries(part.pieces[number], row[own], column[own], cells[own])


def _kind(piece: Distribution) -> Hashable:
    if type(piece) is Parametric:
        return piece.family, piece.lower, piece.power, piece.upper
    if type(piece) is Circular:
        return _kind(piece.line), piece.start, piece.period
    if type(piece) is Quantiles and not np.ndim(piece.lower + piece.upper):
        return piece.levels.tobytes(), float(piece.lower), float(piece.upper)
    if type(piece) is QuantileAverage:
        return QuantileAverage, len(piece.parts)
    if type(piece) is Recalibrated:
        return Recalibrated
    if type(piece) is Ordered:
        return Ordered, len(piece.below), len(piece.above)
    if type(piece) is Discrete:
        return Discrete, piece.values.shape[-1]
    if isinstance(piece, Mixture):
        return type(piece), piece.power, piece.weights.shape[-1]
    return piece.members.shape[-1] if type(piece) is Empirical else object()


def _joined(pieces: list) -> Distribution:
    first = pieces[0]
    if len(pieces) == 1:
        return first
    if isinstance(first, Circular):
        return replace(first, line=_joined([piece.line for piece in pieces]))  # type: ignore[arg-type]
    if isinstance(first, Empirical):
        return Empirical(np.concatenate([piece.members for piece in pieces]))
    if isinstance(first, Quantiles):
        return replace(first, values=np.concatenate([piece.values for piece in pieces]))
    if isinstance(first, QuantileAverage):
        parts = map(concatenate, zip(*(piece.parts for piece in pieces), strict=True))
        return QuantileAverage(tuple(parts), np.concatenate([piece.weights for piece in pieces]))
    if isinstance(first, Recalibrated):
        knots = np.concatenate([piece.knots for piece in pieces])
        return Recalibrated(concatenate([piece.base for piece in pieces]), knots)
    if isinstance(first, Ordered):
        each = zip(*((piece.own, *piece.below, *piece.above) for piece in pieces), strict=True)
        own, *others = map(concatenate, each)
        return Ordered(own, tuple(others[: len(first.below)]), tuple(others[len(first.below) :]))
    if isinstance(first, Discrete | Mixture):
        names = [name for name, value in vars(first).items() if isinstance(value, np.ndarray)]
        arrays: dict = {name: np.concatenate([getattr(p, name) for p in pieces]) for name in names}
        return replace(first, **arrays)
    each = zip(*(piece.parameters for piece in pieces), strict=True)
    return replace(first, parameters=tuple(map(np.concatenate, each)))
