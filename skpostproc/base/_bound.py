"""An upper bound that is a predictor, such as a wind farm's capacity or the clear sky.

A calibrator then forecasts the share of that bound, which lies between 0 and 1.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.stats import rankdata

from .._layout import Ensemble, take_cases
from .._utils import Array, is_lazy, note
from ..distributions import Distribution, Scaled

#: The first so many runs with observations decide whether the members are divided too.
_DECIDING_RUNS = 15
#: A smaller difference between two rank correlations decides nothing.
_LEAST_GAIN = 0.02
#: A forecast of power varies by at least this share of the observations' variation, each over its
#: mean. At the wind farms of GEFCom2014, the wind speed varies by about half as much.
_ALIKE = 0.7
#: A meter may show this share of a bound that holds.
_ROUNDED = 1.02


@dataclass(frozen=True)
class Bound:
    """The predictor's ``name``, and whether it ``divides`` the members as well.

    A forecast of power grows with the capacity, and one of wind speed does not.
    """

    name: str
    divides: bool

    @classmethod
    def learn(cls, name: object, ensemble: Ensemble, y: Array) -> "Bound | None":
        """None unless ``name`` is that of a predictor, or of a number of the stations."""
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
            raise ValueError(f"X lacks {self.name!r}, its upper bound. Give it as in training.")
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
        """Name the observations that exceed it by more than rounding."""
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
    """Whether the members' share tells the observed one better than the members themselves.

    Where the bound hardly varies, that cannot show, and it is so if they are like the observations.
    """
    if len(y) < 2:
        return False
    ranks = rankdata([y / bound, mean / bound, mean], axis=1) - (len(y) + 1) / 2
    observed, divided, plain = ranks / np.maximum(np.linalg.norm(ranks, axis=1, keepdims=True), 1)
    if abs(gain := observed @ (divided - plain)) > _LEAST_GAIN:
        return bool(gain > 0)
    same_size = y.mean() / 2 < mean.mean() < 2 * y.mean()
    return bool(same_size and mean.std() * y.mean() > _ALIKE * y.std() * mean.mean())
