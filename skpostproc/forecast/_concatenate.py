"""Appending cases to an array of distributions, without adding a piece to it each time.

The daily ``Forecaster`` appends a few cases every morning. ``Patchwork.join`` would add a piece
each time, and a patchwork is evaluated in a loop over its pieces. So pieces of one class and with
the same settings are merged here, by concatenating their arrays.

For a new class of ``Distribution`` to be merged, add it to :func:`_merge_key` and :func:`_merged`.
Without that its results are still right, but each of its pieces stays apart.
"""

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
    """Concatenate distributions (n_i, d) along the cases, merging the pieces that are alike."""
    d, n = parts[0].shape[1], 0
    alike: dict[Hashable, list[tuple[Array, Distribution]]] = {}
    for part in parts:
        rows, columns = (index.ravel() for index in np.indices(part.shape))
        for cells, piece in _entries(part, rows, columns, (n + rows) * d + columns):
            alike.setdefault(_merge_key(piece), []).append((cells, piece))
        n += part.shape[0]
    owner, row = np.full((2, n * d), -1, dtype=np.int32)
    pieces = []
    for number, group in enumerate(alike.values()):
        cells = np.concatenate([cells for cells, _ in group])
        owner[cells], row[cells] = number, np.arange(len(cells))
        pieces.append(_merged([piece for _, piece in group]))
    owner, row = owner.reshape(n, d), row.reshape(n, d)
    if len(pieces) == 1 and (whole := _without_patchwork(pieces[0], row)) is not None:
        return whole
    return Patchwork(tuple(pieces), owner, row, np.zeros_like(row))


def _without_patchwork(piece: Distribution, row: Array) -> Distribution | None:
    """The entries ``row`` (n, d) of one ``piece`` (k, 1), as a distribution of its own class.

    A row of -1 is a missing entry. The result is None for a class that is not handled here.
    """
    if type(piece) is Parametric:
        parameters = (np.where(row < 0, np.nan, values[row, 0]) for values in piece.parameters)
        return replace(piece, parameters=tuple(parameters))
    if type(piece) is Recalibrated and (base := _without_patchwork(piece.base, row)) is not None:
        return Recalibrated(base, piece.knots[row, 0])
    return None


def _entries(
    part: Distribution, rows: Array, columns: Array, cells: Array
) -> Iterator[tuple[Array, Distribution]]:
    """Yield the entries (``rows``, ``columns``) of ``part``, with all patchworks resolved.

    Each result is a distribution (k, 1) that is not a patchwork, with those of the ``cells``, the
    flat positions in the concatenated array, that it fills. Missing entries are not yielded.
    """
    if not isinstance(part, Patchwork):
        if len(cells):
            yield cells, part[rows[:, None], columns[:, None]]
        return
    owner, row, column = (index[rows, columns] for index in (part.owner, part.row, part.column))
    for number in np.unique(owner[owner >= 0]):
        own = owner == number
        yield from _entries(part.pieces[number], row[own], column[own], cells[own])


def _merge_key(piece: Distribution) -> Hashable:
    """A key that is equal for pieces which :func:`_merged` can concatenate."""
    if type(piece) is Parametric:
        return piece.family, piece.lower, piece.power, piece.upper
    if type(piece) is Circular:
        return _merge_key(piece.line), piece.start, piece.period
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
    if type(piece) is Empirical:
        return Empirical, piece.members.shape[-1]
    return object()  # This equals no other key, so the piece stays apart.


def _merged(pieces: list) -> Distribution:
    """Concatenate ``pieces`` (k_i, 1) that have the same :func:`_merge_key`."""
    first = pieces[0]
    if len(pieces) == 1:
        return first
    if isinstance(first, Circular):
        return replace(first, line=_merged([piece.line for piece in pieces]))  # type: ignore[arg-type]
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
    # Only ``Parametric`` is left.
    each = zip(*(piece.parameters for piece in pieces), strict=True)
    return replace(first, parameters=tuple(map(np.concatenate, each)))
