"""The adaptive model in a daily service, where runs and observations may come late.

A recursion can only go forwards. But the service's recent runs are *open*: they may be sent again,
and their observations may arrive late. Older runs are *closed*. So the service keeps one model from
before the open runs, from which it can replay them.
"""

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
from ._model import AdaptiveModel
from ._passes import forecast_runs, learn_runs
from ._report import note_description, note_findings, note_short, note_unknown_margins
from ._summary import MEAN, OUTLIER


class Summarised(NamedTuple):
    """Runs whose members have been replaced by their ``summary`` (n, d, rows).

    Of the ``ensemble``, only the labels, the stations and any predictor that is an upper bound are
    used. ``y`` (n, d) are the observations.
    """

    ensemble: Ensemble
    summary: Array
    y: Array


@dataclass(frozen=True)
class Daily:
    """Two models: ``settled`` has seen the closed runs, and ``current`` also the open ones.

    An ordinary morning takes each of them one run further. Only if something has come late does the
    current model start again from the settled one. It never changes: its methods return another.

    The ``calibrator`` prepares their input. If its upper bound is a predictor, the models work on
    shares of that bound, and this class converts to and from them.
    """

    calibrator: AdaptiveEMOSRegressor
    settled: AdaptiveModel
    current: AdaptiveModel
    #: The issue time of the last run that the current model has seen.
    clock: int = np.iinfo(np.int64).min

    @classmethod
    def start(
        cls, calibrator: AdaptiveEMOSRegressor, ensemble: Ensemble, y: Data, observed: Array
    ) -> Self:
        """Blank models for the margins of some training data.

        ``y`` are the observations as the user gave them, and ``observed`` are the same as an array.
        """
        model = blank_model(calibrator, ensemble, y, observed)
        return cls(calibrator, model, model)

    def prepared(self, ensemble: Ensemble) -> Ensemble:
        """The ensemble with its covariates set apart from its members."""
        return self.calibrator.prepare(ensemble, training=False)

    def trained(self, ensemble: Ensemble, y: Array) -> tuple[Self, Distribution]:
        """Learn the closed runs of an archive, and also return the forecasts made on the way."""
        model, patches, positions = learn_runs(self.settled, *self._shares(ensemble, y))
        forecasts = distribution_of(patches, len(ensemble), positions, ensemble.members)
        forecasts = from_shares(self.calibrator, forecasts, ensemble)
        return replace(self, settled=model, current=model), forecasts

    def with_sources_of(self, ensemble: Ensemble, summary: Array) -> tuple[Self, Array]:
        """Make room for an ensemble's new source models, also in an earlier ``summary``."""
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
        """Give both models a blank model for each of an ensemble's new variables."""
        if (current := self.current.with_variables_of(ensemble)) is self.current:
            return self
        same = self.settled is self.current
        return replace(
            self,
            settled=current if same else self.settled.with_variables_of(ensemble),
            current=current,
        )

    def declaring(self, margins: Margins, group: Array, since: Array) -> Self:
        """Declare a change, as in :meth:`AdaptiveModel.declaring`, and rewind the current model."""
        return replace(self, settled=self.settled.declaring(margins, group, since)).rewound()

    def distributions(self) -> list[str]:
        """A description in words of each variable's distribution."""
        words = (
            f"{own.name} {recursion.variable.describe()}".strip()
            for own in self.current.variables
            for _, recursion in own.groups
        )
        return list(dict.fromkeys(words))

    def sources_in(self, summary: Array) -> dict[Hashable, Array]:
        """For each source model, whether each run (n,) of a ``summary`` (n, d, rows) has it."""
        names = self.current.roles.group_names
        absent = np.asarray(np.isnan(summary[..., summary.shape[2] - len(names) :]).all(1))
        return dict(zip(names, ~absent.T, strict=True))

    def summarise(self, ensemble: Ensemble, y: Array) -> tuple[Array, Array]:
        """The summary (n, d, rows) of some runs, and whether each case (n, d) has any members.

        Outlying members are reported here, because the summary that is kept has no row for them.
        """
        (ensemble, y), (model, positions) = (
            self._shares(ensemble, y),
            self.current.extended_to(ensemble),
        )
        # The review has already seen the runs up to the clock, and must not count them again.
        weights = (ensemble.layout.times > self.clock).astype(float)
        pieces = model.batch_of(ensemble, positions, y, weights).summary.in_memory()
        rows = pieces.parts[0] if len(pieces.parts) == 1 else np.concatenate(pieces.parts, -1)
        cases, margins = np.nonzero(~np.isnan(rows[:, OUTLIER]))
        times, values = ensemble.layout.times[cases], rows[cases, OUTLIER, margins]
        if (known := positions[margins] >= 0).any():
            outliers = Finding(
                "suspect-members", positions[margins][known], times[known], values[known]
            )
            note_findings(model, [outliers], ensemble.layout.dated)
        return rows[:, :OUTLIER].mT, ~np.isnan(rows[:, MEAN])

    def observed(self, runs: Summarised) -> Self:
        """Give the open runs' observations to the current model, for its pending forecasts."""
        model, runs = self.current, self._in_shares(runs)
        source = model.margins.sources(runs.ensemble.layout.margins)
        return replace(
            self, current=model.with_observations(runs.ensemble.layout.times, pick(runs.y, source))
        )

    def is_late(self, runs: Summarised, changed: Array) -> bool:
        """Whether any of the ``changed`` observations (n, d) was due before the current clock."""
        layout = runs.ensemble.layout
        delay = np.maximum(layout.margins.lead, self.current.least_delay)
        return bool((changed & (layout.times[:, None] + delay <= self.clock)).any())

    def rewound(self) -> Self:
        """Reset the current model to the settled one, so that the open runs can be replayed."""
        return replace(self, current=self.settled, clock=np.iinfo(np.int64).min)

    def advanced(self, runs: Summarised) -> tuple[Self, Distribution]:
        """Take the current model through runs after its clock, and also return their forecasts."""
        model, forecasts = _resumed(self.current, self._in_shares(runs))
        forecasts = from_shares(self.calibrator, forecasts, runs.ensemble)
        return replace(self, current=model, clock=int(runs.ensemble.layout.times[-1])), forecasts

    def closed(self, runs: Summarised) -> Self:
        """Take the settled model through the runs that are being closed."""
        # The current model has already warned of these runs.
        with collect():
            return replace(self, settled=_resumed(self.settled, self._in_shares(runs))[0])

    def forecast(self, ensemble: Ensemble) -> Distribution:
        """The forecast of runs at or after the clock. It is lazy if they are."""
        model, positions = self.current.extended_to(ensemble)
        note_unknown_margins(ensemble.layout.margins, positions)
        patches = list(forecast_runs(model, ensemble, positions, range(len(ensemble))))
        return distribution_of(patches, len(ensemble), positions, ensemble.members)

    def explain(self, ensemble: Ensemble, sources: bool) -> pd.DataFrame:
        model, positions = self.current.extended_to(ensemble)
        return explained(model, member_shares(self.calibrator, ensemble), positions, sources)

    def needed_predictors(self, ensemble: Ensemble) -> dict[Hashable, Array]:
        """The predictor that is the upper bound, if any. It must be kept beside the summaries."""
        name = bound_name(self.calibrator)
        return {key: values for key, values in ensemble.predictors.items() if key == name}

    def _shares(self, ensemble: Ensemble, y: Array) -> tuple[Ensemble, Array]:
        calibrator = self.calibrator
        return member_shares(calibrator, ensemble), observed_shares(calibrator, y, ensemble)

    def _in_shares(self, runs: Summarised) -> Summarised:
        return runs._replace(y=observed_shares(self.calibrator, runs.y, runs.ensemble))

    def note_description(self) -> None:
        note_description(self.current)

    def note_short(self, counts: Array) -> None:
        note_short(self.current, counts)


def _resumed(model: AdaptiveModel, runs: Summarised) -> tuple[AdaptiveModel, Distribution]:
    """The model after some summarised runs, and their forecasts.

    A new margin joins the model only once one of the runs has members for it.
    """
    ensemble, layout = runs.ensemble, runs.ensemble.layout
    positions = model.margins.locate(layout.margins, "X", "the model")
    wanted = np.flatnonzero((positions >= 0) | ~np.isnan(runs.summary[..., MEAN]).all(0))
    if not model.is_field:
        if len(wanted) < len(positions):
            ensemble = take_margins(ensemble, wanted, layout.with_margins(layout.margins[wanted]))
        model, positions[wanted] = model.with_stations_of(ensemble)
    model, patches, findings = model.run(
        model.batch_of_summaries(layout.times, positions, runs.summary, runs.y)
    )
    note_findings(model, findings, layout.dated)
    return model, distribution_of(patches, len(layout), positions)
