"""Enforcing an ``Order`` between variables on a forecast of any kind.

``_order.py`` gives the overview. A pipeline enforces the order twice. :func:`constrained` corrects
the calibrator's distributions, so that their quantiles keep it. That is not enough for scenarios,
which may pair a high dew point with a low temperature. So the forecast carries its ``Order`` to the
dependence step, which passes its scenarios through :func:`constrained_scenarios`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._layout import Layout, has_members, observations, unpack
from .._utils import Array, Data, lazy
from ..distributions import Chunked, Distribution, Ordered, Patchwork
from ._forecast import MarginalForecast
from ._order import Order, Relatives


def constrained(result: Data, order: Order | None, layout: Layout) -> Data:
    """Enforce the ``order`` on a ``result`` for the cases and margins of ``layout``.

    The result may be a ``MarginalForecast``, scenarios, or one value for each case and margin, and
    keeps its kind and its labels. A ``MarginalForecast`` also stores the order.
    """
    if order is None:
        return result
    if isinstance(result, MarginalForecast):
        distribution, groups = result.distribution, list(order.relatives(layout.margins))
        if isinstance(distribution, Chunked):
            return MarginalForecast(_ordered_lazily(distribution, groups), result.ensemble, order)
        if (update := result._update) is not None:
            # The dependence step draws its first scenarios from the forecast before the update.
            update = replace(update, prior=_ordered_distribution(update.prior, groups))
        ordered = _ordered_distribution(distribution, groups)
        return MarginalForecast(ordered, result.ensemble, order, update)
    if has_members(result, layout):
        scenarios = unpack(result, borrow=True, lazy=True)
        return scenarios.layout.wrap(order.project(scenarios.members, layout.margins))
    values = observations(result, layout, lazy=True)[..., None]
    return layout.wrap(order.project(values, layout.margins)[..., 0])


def constrained_scenarios(members: Array, forecast: MarginalForecast) -> Array:
    """Enforce the order that ``forecast`` carries, if any, on its scenarios (n, d, m)."""
    order, margins = forecast._order, forecast.ensemble.layout.margins
    return members if order is None else order.project(members, margins)


def _ordered_distribution(
    whole: Distribution, groups: Sequence[tuple[Array, Relatives]]
) -> Distribution:
    """The distributions ``whole`` (n, d), with each constrained entry wrapped in ``Ordered``.

    ``groups`` are the results of ``Order.relatives``. The first piece of the patchwork is ``whole``
    itself, and each group then covers its own cases and margins.
    """
    placed = [(np.arange(whole.shape[0]), np.arange(whole.shape[1]), whole)]
    for mask, (margins, *sides) in groups:
        rows = np.flatnonzero(mask)
        below, above = (tuple(whole[rows[:, None], at] for at in side) for side in sides)
        placed.append((rows, margins, Ordered(whole[rows[:, None], margins], below, above)))
    return Patchwork.join(whole.shape, placed)


def _ordered_lazily(whole: Chunked, groups: Sequence[tuple[Array, Relatives]]) -> Chunked:
    """As :func:`_ordered_distribution`, for distributions that Dask computes strip by strip.

    A margin's relatives may lie in other strips. So each strip's task gets all the margins that it
    needs, orders them, and returns only its own.
    """
    tasks = []
    for strip in whole.columns:
        own = np.r_[strip]
        # Each group's ``Relatives``, cut down to the margins of this strip.
        inside = [
            (rows, [part[..., np.isin(relatives.margins, own)] for part in relatives])
            for rows, relatives in groups
        ]
        needed = np.unique(np.hstack([own, *(p.ravel() for _, parts in inside for p in parts)]))
        # The task sees only the ``needed`` margins, so its positions count among those.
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
    """Join the ``pieces`` at their ``columns``, order them, and return the margins ``wanted``."""
    rows = np.arange(pieces[0].shape[0])
    placed = [(rows, np.r_[at], piece) for at, piece in zip(columns, pieces, strict=True)]
    joined = Patchwork.join((len(rows), columns[-1].stop), placed)
    return _ordered_distribution(joined, groups)[:, wanted]
