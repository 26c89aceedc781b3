"""Margins that first appear after the fit, such as a new station's."""

from dataclasses import replace

import numpy as np

from .._layout import observations, pick
from .._utils import Array, note
from ..forecast import MarginalForecast, as_forecast, before_update, over_margins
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

    union = known.joined(margins[added])
    X = over_margins(before_update(as_forecast(archive.X)), union)
    source, stations = union.sources(margins), dict(X.ensemble.stations)
    for name, values in new.ensemble.stations.items():
        old = stations.get(name, np.nan)
        stations[name] = np.where(np.isnan(old), pick(values, source, axis=0), old)
    X = replace(X, ensemble=replace(X.ensemble, stations=stations))
    y = np.pad(
        observations(archive.y, archive.layout), [(0, 0), (0, added.sum())], constant_values=np.nan
    )

    delays = archive.past.delays
    # A new margin has no observations to leak, so it may share the window of any lead time.
    if len(delays.seconds) > 1:
        own: Array = np.searchsorted(delays.seconds[:-1], margins.lead[added])
        delays = delays._replace(of_margin=np.r_[delays.of_margin, own])
    past = archive.past._replace(delays=delays)
    return replace(archive, X=X, y=y, layout=X.ensemble.layout, past=past)
