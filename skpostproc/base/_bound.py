"""An upper bound that is a predictor, such as a wind farm's capacity or the clear sky.

A calibrator then forecasts the share of that bound, which lies between 0 and 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import rankdata

from .._layout import Ensemble, take_cases
from .._utils import Array, is_lazy, note
from ..distributions import Distribution, Scaled

#: This many first runs with observations decide whether the members are divided by the bound too.
_DECIDING_RUNS = 15
#: Dividing the members must change their rank correlation with the observed shares by more than
#: this to decide the matter.
_LEAST_GAIN = 0.02
#: Members count as forecasts of power if their coefficient of variation is at least this share of
#: the observations'. For wind speed at the farms of GEFCom2014, the share is about a half.
_ALIKE = 0.7
#: Observations may reach this multiple of the bound without a warning, since meters round.
_ROUNDED = 1.02


@dataclass(frozen=True)
class Bound:
    """The ``name`` of the predictor that is the bound, and whether it ``divides`` the members.

    Observations are always divided. Members are divided if they forecast power, which grows with
    the capacity, but not if they forecast wind speed.
    """

    name: str
    divides: bool

    @classmethod
    def learn(cls, name: object, ensemble: Ensemble, y: Array) -> "Bound | None":
        """The bound that ``name`` stands for; None unless it is a predictor or station property."""
        if not isinstance(name, str) or name not in (*ensemble.predictors, *ensemble.stations):
            return None
        if is_lazy(ensemble.members) or ensemble.layout.margins.is_field:
            raise ValueError(
                f"A field takes no bound that varies: divide its observations by {name!r}, and "
                "give upper=1."
            )
        rows = np.flatnonzero(~np.isnan(y + ensemble.mean).all(1))[:_DECIDING_RUNS]
        first = take_cases(ensemble, rows)
        bound = cls(name, False).values(first)
        known = ~np.isnan(y[rows] + first.mean) & (bound > 0)
        return cls(name, _grow_with_bound(first.mean[known], y[rows][known], bound[known]))

    def values(self, ensemble: Ensemble) -> Array:
        """The bound (n, d) of each case and margin."""
        given = ensemble.predictors.get(self.name, ensemble.stations.get(self.name))
        if given is None:
            raise ValueError(
                f"X lacks {self.name!r}, its upper bound. Give it with every run, as a predictor "
                "or in the table of stations (--stations), since it may change."
            )
        values = np.broadcast_to(np.asarray(given, dtype=float), ensemble.members.shape[:2])
        if (values < 0).any():
            raise ValueError(
                f"The upper bound {self.name!r} is negative: give 0, or NaN for a gap."
            )
        return values

    def members(self, ensemble: Ensemble) -> Ensemble:
        """The ensemble that forecasts the share."""
        if not self.divides:
            return ensemble
        bound = self.values(ensemble)[..., None]
        return replace(ensemble, members=ensemble.members / np.where(bound == 0, np.inf, bound))

    def shares(self, y: Array, ensemble: Ensemble) -> Array:
        """The observed shares (n, d). Under a bound of 0 there is nothing to learn."""
        bound = self.values(ensemble)
        return y / np.where(bound > 0, bound, np.nan)

    def check(self, y: Array, ensemble: Ensemble) -> None:
        """Warn of observations that exceed the bound by more than rounding."""
        shares = self.shares(y, ensemble)
        if (count := (shares > _ROUNDED).sum()) > (shares > 0).sum() / 2:
            raise ValueError(
                f"Most observations exceed {self.name!r}, their upper bound. Give both in the same "
                "units."
            )
        note("bound-exceeded", count, [self.name])

    def scaled(self, shares: Distribution, ensemble: Ensemble) -> Distribution:
        """The forecast in the observations' units."""
        bound = self.values(ensemble).copy()
        if (lacking := np.isnan(bound)).any():
            note("missing-covariates", (lacking & ~np.isnan(ensemble.members).all(2)).sum())
        return Scaled(shares, bound)


def _grow_with_bound(mean: Array, y: Array, bound: Array) -> bool:
    """Whether the members should be divided by the bound.

    They should if that raises their rank correlation with the observed shares. A bound that hardly
    varies leaves the correlation unchanged. Then they are divided if they resemble the observations
    in size and in variation.
    """
    if len(y) < 2:
        return False
    ranks = rankdata([y / bound, mean / bound, mean], axis=1) - (len(y) + 1) / 2
    observed, divided, plain = ranks / np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1)
    if abs(gain := observed @ (divided - plain)) > _LEAST_GAIN:
        return bool(gain > 0)
    same_size = y.mean() / 2 < mean.mean() < 2 * y.mean()
    return bool(same_size and mean.std() * y.mean() > _ALIKE * y.std() * mean.mean())
