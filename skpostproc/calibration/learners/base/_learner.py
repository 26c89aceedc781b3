"""The base class of the learners that pool all margins of a variable."""

from abc import abstractmethod
from typing import Any, Generic, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from ...._layout import Ensemble, loaded
from ...._support import named_variables, variable_labels
from ...._utils import Array, ByMargin, T, TooFewObservations, Upper, is_lazy, note
from ....base import Calibrator, note_unfitted, require_observations, upper_in_hooks
from ....distributions import Distribution, Family
from ....forecast import join_margins
from ..._roles import Covariates, Groups, PredictorRoles, carried
from ..._settings import settings, table, variables
from ...quality import Quality, screened
from ._inputs import Inputs
from ._rows import Rows
from ._strips import Assigned, forecast_lazily


class Pool(NamedTuple, Generic[T]):
    """The model of the margins that share a variable's name and distribution."""

    name: str
    inputs: Inputs
    model: T


class Learner(Calibrator):
    """A calibrator that learns one model for all margins of a variable, from every predictor."""

    any_margins = True
    min_observations = 3
    distribution: ByMargin[str | Family]
    lower: ByMargin[float | None]
    upper: Upper
    power: ByMargin[float]
    groups: Groups
    covariates: Covariates
    quality_control: Quality = True

    _roles: PredictorRoles
    _pools: list[Pool[Any]]

    @abstractmethod
    def _fit_pool(self, inputs: Inputs, rows: Rows) -> object:
        """Fit and return a model of the training rows (n, d), of which at least one is usable."""

    @abstractmethod
    def _forecast_pool(
        self, pool: Pool, rows: Rows, own: Array, origin: Array | float
    ) -> Distribution:
        """The distributions of the rows (n, d).

        ``own`` (d,) is each margin's position among the pool's, or -1 for a new margin. ``origin``
        must be added to μ: it is the members' mean direction, or 0 for other variables.
        """

    def _distribution(self) -> ByMargin[str | Family]:
        """The argument ``distribution``, with any choice of the subclass's own translated."""
        return self.distribution

    @property
    def distributions_(self) -> pd.DataFrame:
        check_is_fitted(self)
        chosen = ((pool.inputs.variable, pool.inputs.margins) for pool in self._pools)
        return table(chosen, self.layout_.margins)

    def prepare(self, ensemble: Ensemble, training: bool) -> Ensemble:
        if training:
            ensemble = loaded(ensemble)  # One model needs all margins in memory.
            self._roles = PredictorRoles.learn(
                ensemble, self.groups, carried(self.covariates, ensemble)
            )
        return self._roles.separate(ensemble)

    def check_observations(self, y: Array, sample_weight: Array | None) -> None:
        require_observations(self, y, sample_weight, self.min_observations)

    def learn(self, ensemble: Ensemble, y: Array, sample_weight: Array | None) -> None:
        margins = ensemble.layout.margins
        y = screened(ensemble, y, sample_weight, self.quality_control)
        by_settings = settings(
            margins,
            distribution=self._distribution(),
            lower=self.lower,
            upper=upper_in_hooks(self),
            power=self.power,
            scale_link="log",
        )
        weights = np.ones(len(y)) if sample_weight is None else sample_weight
        counts = (~np.isnan(y + ensemble.mean))[weights > 0].sum(0)
        self._pools = []
        unfitted = np.zeros(len(margins), dtype=bool)
        for variable, alike in variables(by_settings, ensemble, y):
            for name, kind, named in named_variables(ensemble.layout):
                at = np.intersect1d(alike, named)
                if counts[at].max(initial=0) < self.min_observations:
                    unfitted[at] = True
                    continue
                # Random draws pick rows by position. Sorting the margins by their labels' hashes
                # makes the fit independent of the order of the columns.
                at = at[margins.keys[at].argsort()]
                inputs, rows = Inputs.learn(variable, kind, self._roles, ensemble, at, y, weights)
                self._pools.append(Pool(name, inputs, self._fit_pool(inputs, rows)))
        if not self._pools:
            raise TooFewObservations(
                f"{type(self).__name__} needs {self.min_observations} cases with both members and "
                f"an observation, but no margin has more than {counts.max()}."
            )
        note_unfitted(margins, unfitted[None], self.min_observations)

    def forecast(self, ensemble: Ensemble) -> Distribution:
        margins, assigned = ensemble.layout.margins, self._assign(ensemble)
        for _, at, own in assigned:
            note("from-the-network", (own < 0).sum(), margins.names(at[own < 0]))
        if is_lazy(ensemble.members):
            return forecast_lazily(self._forecast_strip, ensemble, assigned)
        return self._forecast_strip(ensemble, assigned, {})

    def _forecast_strip(
        self, ensemble: Ensemble, assigned: Assigned, neighbour_means: dict[str, Array]
    ) -> Distribution:
        parts = []
        for pool, at, own in assigned:
            rows, variable = (
                pool.inputs.rows(ensemble, at, own, neighbour_means),
                pool.inputs.variable,
            )
            parts.append((at, self._forecast_pool(pool, rows, own, variable.centre(ensemble, at))))
        return join_margins(ensemble.members.shape[:2], parts)

    def _assign(self, ensemble: Ensemble) -> Assigned:
        """Assign the margins of new data to pools. A new one joins its variable's largest pool."""
        margins, trained = ensemble.layout.margins, self.layout_.margins
        found = trained.locate(margins, "X", "the training data", all_new=bool(ensemble.stations))
        # The extra last entry serves the new margins, whose position is -1.
        owner, own = np.full((2, len(trained) + 1), -1)
        for number, pool in enumerate(self._pools):
            owner[pool.inputs.margins] = number
            own[pool.inputs.margins] = np.arange(len(pool.inputs.margins))
        owner, own = owner[found], own[found]
        for name, _, at in named_variables(ensemble.layout) if (found < 0).any() else ():
            by_name = len(at) < len(margins) or variable_labels(trained) is not None
            sizes = [len(p.inputs.margins) * (p.name == name or not by_name) for p in self._pools]
            owner[at[found[at] < 0]] = np.argmax(sizes) if any(sizes) else -1
        lost = (owner < 0) & (found < 0)
        note("new-margins", lost.sum(), margins.names(lost))
        chosen = [np.flatnonzero(owner == number) for number in range(len(self._pools))]
        return [
            (pool, at, own[at]) for pool, at in zip(self._pools, chosen, strict=True) if at.size
        ]
