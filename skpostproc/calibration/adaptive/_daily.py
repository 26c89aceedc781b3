"""The adaptive model in a daily service, where runs and observations may come late."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ..._layout import Ensemble, Margins, pick, source_name, take_margins
from ..._utils import Array, Data, collect, note
from ...base import bound_name, from_shares, member_shares, observed_shares
from ...distributions import Distribution
from ..quality import Finding
from ._adaptive import AdaptiveEMOSRegressor, blank_model
from ._explanation import explained
from ._forecasts import distribution_of
from ._model import Model
from ._passes import forecast_runs, learn_runs
from ._report import MOST_NAMED, note_description, note_findings, note_short
from ._summary import MEAN, OUTLIER


class Summarised(NamedTuple):
    """Runs whose members are replaced by their ``summary`` (n, d, rows).

    Of the ``ensemble`` only the labels, the stations and any upper bound count. ``y`` (n, d)
    are the observations.
    """

    ensemble: Ensemble
    summary: Array
    y: Array


@dataclass(frozen=True)
class Daily:
    """The model twice: ``settled`` after the closed runs, and ``current`` after the open ones too.

    An ordinary morning takes each one run further. Only if something has come late does the
    current model start again from the settled one. The ``calibrator`` prepares their input.
    """

    calibrator: AdaptiveEMOSRegressor
    settled: Model
    current: Model
    #: The issue time of the last run that the current model has seen.
    clock: int = np.iinfo(np.int64).min

    @classmethod
    def start(
        cls, calibrator: AdaptiveEMOSRegressor, ensemble: Ensemble, y: Data, observed: Array
    ) -> Self:
        model = blank_model(calibrator, ensemble, y, observed)
        return cls(calibrator, model, model)

    def prepared(self, ensemble: Ensemble) -> Ensemble:
        return self.calibrator.prepare(ensemble, training=False)

    def trained(self, ensemble: Ensemble, y: Array) -> tuple[Self, Distribution]:
        """After the closed runs of an archive, with the forecasts made on the way."""
        model, patches, found = learn_runs(self.settled, *self._shares(ensemble, y))
        forecasts = distribution_of(patches, len(ensemble), found, ensemble.members)
        forecasts = from_shares(self.calibrator, forecasts, ensemble)
        return replace(self, settled=model, current=model), forecasts

    def with_sources_of(self, ensemble: Ensemble, summary: Array) -> tuple[Self, Array]:
        """With the source models that have joined, and with their rows in an earlier summary."""
        if (current := self.current.with_sources_of(ensemble)) is self.current:
            return self, summary
        settled = (
            current if self.settled is self.current else self.settled.with_sources_of(ensemble)
        )
        joined = current.roles.group_names[max(self.current.options.n_groups, 1) :]
        note("sources-added", len(joined), map(source_name, joined))
        added = current.options.n_groups - self.current.options.n_groups
        summary = np.pad(summary, [(0, 0), (0, 0), (0, added)], constant_values=np.nan)
        if not self.current.options.n_groups:  # All members so far were of the first source.
            summary[..., -added] = summary[..., MEAN]
        return replace(self, settled=settled, current=current), summary

    def with_variables_of(self, ensemble: Ensemble) -> Self:
        if (current := self.current.with_variables_of(ensemble)) is self.current:
            return self
        same = self.settled is self.current
        return replace(
            self,
            settled=current if same else self.settled.with_variables_of(ensemble),
            current=current,
        )

    def declaring(self, margins: Margins, group: Array, since: Array) -> Self:
        """Rewound, and with a change for those of the ``margins`` that are in a ``group``."""
        return replace(self, settled=self.settled.declaring(margins, group, since)).rewound()

    def distributions(self) -> list[str]:
        """In words, that of each variable."""
        words = (
            f"{own.name} {recursion.variable.describe()}".strip()
            for own in self.current.variables
            for _, recursion in own.groups
        )
        return list(dict.fromkeys(words))

    def sources_in(self, summary: Array) -> dict[Hashable, Array]:
        """Whether each run of a ``summary`` (n, d, rows) has each source model."""
        names = self.current.roles.group_names
        absent = np.asarray(np.isnan(summary[..., summary.shape[2] - len(names) :]).all(1))
        return dict(zip(names, ~absent.T, strict=True))

    def summarise(self, ensemble: Ensemble, y: Array) -> tuple[Array, Array]:
        """The summary (n, d, rows) of runs, and where they have members."""
        (ensemble, y), (model, found) = self._shares(ensemble, y), self.current.welcome(ensemble)
        weights = (ensemble.layout.times > self.clock).astype(float)
        pieces = model.read(ensemble, found, y, weights).summary.in_memory()
        rows = pieces.parts[0] if len(pieces.parts) == 1 else np.concatenate(pieces.parts, -1)
        cases, margins = np.nonzero(~np.isnan(rows[:, OUTLIER]))
        times, values = ensemble.layout.times[cases], rows[cases, OUTLIER, margins]
        if (known := found[margins] >= 0).any():
            outliers = Finding(
                "suspect-members", found[margins][known], times[known], values[known]
            )
            note_findings(model, [outliers], ensemble.layout.dated)
        return rows[:, :OUTLIER].mT, ~np.isnan(rows[:, MEAN])

    def observed(self, runs: Summarised) -> Self:
        """With the open runs' observations, as far as the current model still waits for them."""
        model, runs = self.current, self._in_shares(runs)
        source = model.margins.sources(runs.ensemble.layout.margins)
        return replace(
            self, current=model.observed(runs.ensemble.layout.times, pick(runs.y, source))
        )

    def is_late(self, runs: Summarised, changed: Array) -> bool:
        """Whether the current model has gone past any of the ``changed`` observations (n, d)."""
        layout = runs.ensemble.layout
        delay = np.maximum(layout.margins.lead, self.current.least_delay)
        return bool((changed & (layout.times[:, None] + delay <= self.clock)).any())

    def rewound(self) -> Self:
        return replace(self, current=self.settled, clock=np.iinfo(np.int64).min)

    def advanced(self, runs: Summarised) -> tuple[Self, Distribution]:
        """After runs that follow the clock, with their forecasts."""
        model, forecasts = _resumed(self.current, self._in_shares(runs))
        forecasts = from_shares(self.calibrator, forecasts, runs.ensemble)
        return replace(self, current=model, clock=int(runs.ensemble.layout.times[-1])), forecasts

    def closed(self, runs: Summarised) -> Self:
        with collect():  # The current model has said the same.
            return replace(self, settled=_resumed(self.settled, self._in_shares(runs))[0])

    def forecast(self, ensemble: Ensemble) -> Distribution:
        """That of runs at or after the clock. It is lazy if they are."""
        margins, (model, found) = ensemble.layout.margins, self.current.welcome(ensemble)
        note(
            "new-margins", (found < 0).sum(), margins.names(np.flatnonzero(found < 0)[:MOST_NAMED])
        )
        patches = list(forecast_runs(model, ensemble, found, range(len(ensemble))))
        return distribution_of(patches, len(ensemble), found, ensemble.members)

    def explain(self, ensemble: Ensemble, sources: bool) -> pd.DataFrame:
        model, found = self.current.welcome(ensemble)
        return explained(model, member_shares(self.calibrator, ensemble), found, sources)

    def needed_predictors(self, ensemble: Ensemble) -> dict[Hashable, Array]:
        """Those that must stay beside the summaries."""
        name = bound_name(self.calibrator)
        return {key: values for key, values in ensemble.predictors.items() if key == name}

    def _shares(self, ensemble: Ensemble, y: Array) -> tuple[Ensemble, Array]:
        return member_shares(self.calibrator, ensemble), observed_shares(
            self.calibrator, y, ensemble
        )

    def _in_shares(self, runs: Summarised) -> Summarised:
        return runs._replace(y=observed_shares(self.calibrator, runs.y, runs.ensemble))

    def note_description(self) -> None:
        note_description(self.current)

    def note_short(self, counts: Array) -> None:
        note_short(self.current, counts)


def _resumed(model: Model, runs: Summarised) -> tuple[Model, Distribution]:
    """The model after summarised runs, and their forecasts. A margin joins with its first run."""
    ensemble, layout = runs.ensemble, runs.ensemble.layout
    found = model.margins.locate(layout.margins, "X", "the model")
    wanted = np.flatnonzero((found >= 0) | ~np.isnan(runs.summary[..., MEAN]).all(0))
    if not model.is_field:
        if len(wanted) < len(found):
            ensemble = take_margins(ensemble, wanted, layout.with_margins(layout.margins[wanted]))
        model, found[wanted] = model.with_stations_of(ensemble)
    model, patches, findings = model.run(model.reread(layout.times, found, runs.summary, runs.y))
    note_findings(model, findings, layout.dated)
    return model, distribution_of(patches, len(layout), found)
