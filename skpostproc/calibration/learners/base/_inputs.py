"""Compute the features and the first guess for the margins of one variable."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...._layout import DAY, Ensemble, pick
from ...._support import Kind
from ...._utils import Array, note
from ....distributions import to_model_scale
from ..._earth import YEAR
from ..._roles import PredictorRoles, Predictors
from ..._variables import Variable
from ._first_guess import FirstGuess
from ._rows import Rows, cycle
from ._scaler import Scaler
from ._surroundings import Surroundings, station_keys

#: The season is a feature only if training spans this share of a year. With less, it would stand in
#: for a trend, and be extrapolated.
_LEAST_YEAR = 0.9
#: This many error scales are added to the spread, so that a spread of 0 has a logarithm.
_SPREAD_FLOOR = 0.1
#: A covariate that lies this many standard deviations from its training mean is reported, because
#: it may be in other units.
_FAR_STDS = 20
_ORDER_STATISTICS = {"lowest member": 0.0, "median": 0.5, "highest member": 1.0}


@dataclass(frozen=True, eq=False)
class Inputs:
    """All that is needed to turn one variable's margins of an ensemble into ``Rows``.

    In the methods, ``at`` holds positions of margins in the ensemble that is given, and ``own``
    holds the positions of the same margins among this object's ``margins``.
    """

    variable: Variable
    roles: PredictorRoles
    #: (d,) The positions of the margins in the training data, and the number of each one's station.
    margins: Array
    places: Array
    #: Their distinct lead times in seconds, sorted.
    leads: Array
    first_guess: FirstGuess
    #: The names of the features before the scaler drops or adds any, and the scaler.
    given: tuple[str, ...] = ()
    scaler: Scaler | None = None
    #: (d + 1,) The largest observation of each margin, and last the largest of all.
    record: Array | None = None
    surroundings: Surroundings = Surroundings()  # noqa: RUF009, since it is frozen

    @classmethod
    def learn(
        cls,
        variable: Variable,
        kind: Kind | None,
        roles: PredictorRoles,
        ensemble: Ensemble,
        at: Array,
        y: Array,
        weights: Array,
    ) -> tuple["Inputs", Rows]:
        """Learn from the margins ``at``, and also return their training rows (n, len(at)).

        At least one of the rows must be usable.
        """
        layout, predictors = ensemble.layout, variable.predictors(roles, ensemble, at)
        target = variable.target(y[:, at], ensemble, at)
        leads, steps = np.unique(layout.margins.lead[at], return_inverse=True)
        mean = _mean(predictors, roles)
        first_guess = FirstGuess.learn(mean, target, weights, steps, _stations(ensemble, at))
        self = cls(variable, roles, at, _places(ensemble, at), leads, first_guess)
        self = replace(self, surroundings=Surroundings.of(kind, layout.margins[at]))

        own = np.arange(len(at))
        named = self._features(ensemble, at, own, predictors)
        if np.ptp(layout.times) < _LEAST_YEAR * YEAR:
            named = {name: v for name, v in named.items() if not name.startswith("annual ")}
        self = replace(self, given=tuple(named))
        rows = self._rows(ensemble, at, own, predictors, named)
        rows = rows._replace(y=target, weight=rows.weight * weights[:, None])
        scaler = Scaler.learn(rows.features[rows.usable], rows.time[rows.usable])
        record = np.where(rows.usable, target, -np.inf).max(0)
        self = replace(self, scaler=scaler, record=np.r_[record, record.max()])
        return self, rows._replace(features=scaler(rows.features))

    @property
    def names(self) -> list[str]:
        """The name of each feature of the rows."""
        assert self.scaler is not None
        return self.scaler.names(list(self.given))

    def mean(self, ensemble: Ensemble, at: Array) -> Array:
        """The ensemble mean (n, len(at)) on the model's scale."""
        return _mean(self.variable.predictors(self.roles, ensemble, at), self.roles)

    def neighbours(self, ensemble: Ensemble, at: Array) -> dict[str, Array]:
        """For each feature from the surroundings, the ensemble's margin that gives it, or -1."""
        found = self._neighbour_positions(ensemble, at)
        return {name: np.where(own < 0, -1, at[own]) for name, own in found.items()}

    def _neighbour_positions(self, ensemble: Ensemble, at: Array) -> dict[str, Array]:
        """As :meth:`neighbours`, but as positions within ``at``."""
        around = self.surroundings
        keys = station_keys(ensemble.layout.margins[at]) if around.stations else None
        return around.positions(_places(ensemble, at), self._lead_numbers(ensemble, at), keys)

    def rows(
        self,
        ensemble: Ensemble,
        at: Array,
        own: Array,
        neighbour_means: dict[str, Array] | None = None,
    ) -> Rows:
        """The rows (n, len(at)) of new data; ``own`` is -1 for a margin that training lacked.

        If the ensemble is one strip of a field, a margin's :meth:`neighbours` may lie in other
        strips. ``neighbour_means`` then holds their means (n, d), by the name of the feature.
        """
        assert self.scaler is not None
        own = np.where(own < 0, len(self.margins) + self._lead_numbers(ensemble, at), own)
        predictors = self.variable.predictors(self.roles, ensemble, at)
        named = self._features(ensemble, at, own, predictors)
        if neighbour_means:
            mean, error_scale = _mean(predictors, self.roles), self.first_guess.error_scale[own]
            named |= {
                name: (values[:, at] - mean) / error_scale
                for name, values in neighbour_means.items()
            }
        rows = self._rows(ensemble, at, own, predictors, named)
        far = self.scaler.distances(rows.features) > _FAR_STDS
        names = [f"{start}{name}" for name in self.roles.covariates for start in ("", "predictor ")]
        covariates = far[..., np.isin(self.given, names)]
        note("anomalies-clipped", (covariates.any(-1) & ~np.isnan(rows.centre)).sum())
        return rows._replace(features=self.scaler(rows.features))

    def _lead_numbers(self, ensemble: Ensemble, at: Array) -> Array:
        """For each margin, the position in ``leads`` of the nearest lead time."""
        return np.abs(ensemble.layout.margins.lead[at, None] - self.leads).argmin(1)

    def _rows(
        self,
        ensemble: Ensemble,
        at: Array,
        own: Array,
        predictors: Predictors,
        named: dict[str, Array],
    ) -> Rows:
        """Rows with the features ``named``, not yet standardised, and without observations."""
        mean = _mean(predictors, self.roles)
        upper = self.variable.model_bounds[1]
        features = np.empty((*mean.shape, len(self.given)))
        for column, name in enumerate(self.given):
            features[..., column] = named.get(name, np.nan)
        fields: dict[str, Array | float] = {
            "centre": mean + self.first_guess.bias_at(own, _stations(ensemble, at)),
            "scale": self.first_guess.scale[own] / self.variable.fitted_family.std_ratio,
            "unit": self.first_guess.error_scale[own],
            "upper": np.inf if upper is None else upper,
            "place": np.r_[self.places, np.full(len(self.leads), -1)][own],
            "time": ensemble.layout.times[:, None],
            "y": np.nan,
            "weight": 1.0,
        }
        return Rows(
            features, **dict(zip(fields, np.broadcast_arrays(*fields.values()), strict=True))
        )

    def _features(
        self, ensemble: Ensemble, at: Array, own: Array, predictors: Predictors
    ) -> dict[str, Array]:
        """Each feature by name, in a shape that broadcasts to (n, len(at))."""
        layout = ensemble.layout
        roles = self.roles
        error_scale = self.first_guess.error_scale[own]
        means, covariates = np.split(predictors.location, [roles.n_means])
        mean, lead = means.mean(0), layout.margins.lead[at]
        named = {
            "mean": (mean - self.first_guess.level[own]) / error_scale,
            "log spread": np.log(predictors.spread / error_scale + _SPREAD_FLOOR),
        }
        if len(at) > 1 or "level" in self.given:
            named["level"] = mean
        if len(means) > 1:
            named |= dict(zip(roles.location_names(), (means - mean) / error_scale, strict=False))
        if period := self.variable.period:
            named |= cycle("direction", np.asarray(self.variable.centre(ensemble, at)), period)
        elif len(roles.members) > 2:
            members = ensemble.members[:, at]
            members = to_model_scale(members, self.variable.lower, self.variable.power)
            named |= {k: (v - mean) / error_scale for k, v in _member_features(members).items()}
            if self.variable.bounded:
                named["members on the bound"] = (members <= 0).mean(-1)
        around = self._neighbour_positions(ensemble, at).items()
        named |= {name: (pick(mean, other, -1) - mean) / error_scale for name, other in around}
        named["lead time"] = lead
        if layout.dated:
            valid = layout.times[:, None] + lead
            named |= cycle("annual", valid, YEAR) | cycle("daily", valid, DAY)
        named |= _stations(ensemble, at)
        for name, values in zip(map(str, roles.covariates), covariates, strict=True):
            name_taken = name in named and name not in ensemble.stations
            named[f"predictor {name}" if name_taken else name] = values
        return named


def _mean(predictors: Predictors, roles: PredictorRoles) -> Array:
    """The mean of the groups' means."""
    return predictors.location[: roles.n_means].mean(0)


def _places(ensemble: Ensemble, at: Array) -> Array:
    """The number of each margin's station, in the order in which they first occur in ``at``."""
    margins = ensemble.layout.margins
    return np.arange(len(at)) if margins.labels is None else pd.factorize(margins[at].places())[0]


def _stations(ensemble: Ensemble, at: Array) -> dict[str, Array]:
    return {name: values[at] for name, values in ensemble.stations.items()}


def _member_features(members: Array) -> dict[str, Array]:
    """The lowest, median and highest of the members (n, d, m), and the first of them.

    The first member is often a better run than the others, such as the control.
    """
    ordered = np.sort(members)
    last = (~np.isnan(members)).sum(-1, keepdims=True) - 1
    return {
        name: np.take_along_axis(ordered, (level * last).astype(int), -1)[..., 0]
        for name, level in _ORDER_STATISTICS.items()
    } | {"first member": members[..., 0]}
