"""Margins that first appear after the fit, such as a new station's."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._layout import Margins, observations, pick
from .._utils import Array, note
from ..forecast import MarginalForecast, as_forecast, over_margins
from ._archive import Archive


def with_newcomers(archive: Archive, new: MarginalForecast) -> Archive:
    """The archive with an empty past for the margins that only ``new`` has forecasts of."""
    known, margins = archive.layout.margins, new.ensemble.layout.margins
    added = known.locate(margins, "X", "the training data") < 0
    if added.any():
        added &= ~np.asarray(new.isna()).all(0)
    if not added.any():
        return archive
    note("margins-without-history", added.sum(), margins.names(added))

    union = _union(known, margins[added])
    X = over_margins(as_forecast(archive.X), union)
    source, stations = union.sources(margins), dict(X.ensemble.stations)
    for name, values in new.ensemble.stations.items():
        old = stations.get(name, np.nan)
        stations[name] = np.where(np.isnan(old), pick(values, source, axis=0), old)
    X = replace(X, ensemble=replace(X.ensemble, stations=stations))
    y = np.pad(
        observations(archive.y, archive.layout), [(0, 0), (0, added.sum())], constant_values=np.nan
    )

    delays = archive.past.delays
    if len(delays.seconds) > 1:  # without observations, a new lead time is safe in any window
        own: Array = np.searchsorted(delays.seconds[:-1], margins.lead[added])
        delays = delays._replace(of_margin=np.r_[delays.of_margin, own])
    past = archive.past._replace(delays=delays)
    return replace(archive, X=X, y=y, layout=X.ensemble.layout, past=past)


def _union(known: Margins, added: Margins) -> Margins:
    """Both in a row, on the levels of ``known``. A level that only one has is constant."""
    assert known.labels is not None and added.labels is not None
    by_name = None not in (*known.labels.names, *added.labels.names)
    levels = []
    for at, name in enumerate(known.labels.names):
        old = known.labels.get_level_values(at)
        if by_name and name not in added.labels.names:
            levels.append(old.append(old[:1].repeat(len(added))))
        else:
            levels.append(old.append(added.labels.get_level_values(name if by_name else at)))
    labels = pd.MultiIndex.from_arrays(levels, names=known.labels.names)
    return Margins.labelled((len(labels),), labels)
