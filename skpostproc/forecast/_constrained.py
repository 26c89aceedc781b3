"""Forecasts of any kind that keep an order between their variables."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._layout import Layout, has_members, observations, unpack
from .._utils import Array, Data, lazy
from ..distributions import Chunked, Distribution, Ordered, Patchwork
from ._forecast import MarginalForecast
from ._order import Order, Relatives


def constrained(result: Data, order: Order | None, layout: Layout) -> Data:
    """Distributions, scenarios or single values for the cases and margins of ``layout``.

    Distributions carry the order on, so that a dependence step keeps it in their scenarios.
    """
    if order is None:
        return result
    if isinstance(result, MarginalForecast):
        distribution, groups = result.distribution, list(order.relatives(layout.margins))
        if isinstance(distribution, Chunked):
            return MarginalForecast(_ordered_lazily(distribution, groups), result.ensemble, order)
        if (update := result._update) is not None:
            update = replace(update, prior=_ordered(update.prior, groups))
        return MarginalForecast(_ordered(distribution, groups), result.ensemble, order, update)
    if has_members(result, layout):
        scenarios = unpack(result, borrow=True, lazy=True)
        return scenarios.layout.wrap(order.project(scenarios.members, layout.margins))
    values = observations(result, layout, lazy=True)[..., None]
    return layout.wrap(order.project(values, layout.margins)[..., 0])


def _ordered(whole: Distribution, groups: Sequence[tuple[Array, Relatives]]) -> Distribution:
    placed = [(np.arange(whole.shape[0]), np.arange(whole.shape[1]), whole)]
    for mask, (margins, *sides) in groups:
        rows = np.flatnonzero(mask)
        below, above = (tuple(whole[rows[:, None], at] for at in side) for side in sides)
        placed.append((rows, margins, Ordered(whole[rows[:, None], margins], below, above)))
    return Patchwork.join(whole.shape, placed)


def _ordered_lazily(whole: Chunked, groups: Sequence[tuple[Array, Relatives]]) -> Chunked:
    """Each strip's task gets the parts of other strips that its margins are related to."""
    tasks = []
    for strip in whole.columns:
        own = np.r_[strip]
        inside = [
            (rows, [part[..., np.isin(relatives.margins, own)] for part in relatives])
            for rows, relatives in groups
        ]
        needed = np.unique(np.hstack([own, *(p.ravel() for _, parts in inside for p in parts)]))
        local = [
            (rows, Relatives(*(np.searchsorted(needed, part) for part in parts)))
            for rows, parts in inside
        ]
        taken, wanted = whole.take(needed), np.searchsorted(needed, own)
        tasks.append(lazy.later(_ordered_strip, local, wanted, taken.columns, *taken.tasks))
    return Chunked(tuple(tasks), whole.columns, whole.n)


def _ordered_strip(
    groups: Sequence[tuple[Array, Relatives]],
    wanted: Array,
    columns: Sequence[slice],
    *pieces: Distribution,
) -> Distribution:
    rows = np.arange(pieces[0].shape[0])
    placed = [(rows, np.r_[at], piece) for at, piece in zip(columns, pieces, strict=True)]
    return _ordered(Patchwork.join((len(rows), columns[-1].stop), placed), groups)[:, wanted]
