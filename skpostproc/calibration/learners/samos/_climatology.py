"""The seasonal mean and standard deviation of each margin, and their interpolation in space."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...._layout import unit_vectors
from ...._utils import Array
from ..._earth import YEAR

#: Ridge penalties on the harmonics, in cases: a few weeks say little about the rest of the year.
#: That of the variance is larger, because squares are noisier.
MEAN_PENALTY, VARIANCE_PENALTY = 30.0, 100.0
#: Harmonics can dip below 0, so a season's variance is at least this share of the mean variance.
_LEAST_VARIANCE = 0.1
#: Variation below this share of the values counts as rounding error.
_ROUNDING = 1e-9
#: The ridge penalty, in stations, on the regression of the bias on the altitude and the raw mean.
_TREND_PENALTY = 1.0
#: Stations closer than this many Earth radii, some 20 km, weigh about alike in an interpolation.
_NEAR = 0.003


def harmonics(times: Array, n_harmonics: int) -> Array:
    """A constant, and the sines and cosines of the season: (n, 1 + 2 n_harmonics)."""
    angles = 2 * np.pi * (times / YEAR % 1)[:, None] * np.arange(1, n_harmonics + 1)
    return np.hstack([np.ones((len(times), 1)), np.sin(angles), np.cos(angles)])


class Climatology(NamedTuple):
    """The coefficients of the harmonics for d margins; NaN where there were no data."""

    #: (d, k) The coefficients of the mean.
    mean: Array
    #: (d, k) The coefficients of the variance, as a share of the square of ``overall_std``.
    variance: Array
    #: (d,) The standard deviation about the seasonal mean, over all seasons; 0 for values that
    #: never vary. Model files store it under this name; read it as ``overall_std``.
    unit: Array

    @property
    def overall_std(self) -> Array:
        return self.unit

    @classmethod
    def fit(cls, season: Array, values: Array, weights: Array) -> "Climatology":
        """Fit ``values`` (n, d) to the :func:`harmonics` (n, k); those of weight 0 may be NaN."""
        total = weights.sum(0)
        total = np.where(total > 0, total, np.nan)
        values = np.where(weights > 0, values, 0)
        products = (season[:, :, None] * season[:, None]).reshape(len(season), -1)
        gram = (weights.T @ products).reshape(-1, k := season.shape[1], k)
        gram[np.isnan(total), 0, 0] = 1

        def ridge(target: Array, penalty: float) -> Array:
            penalties = np.diag(penalty * (np.arange(k) > 0))
            moments = (weights * target).T @ season
            coef = np.linalg.solve(gram + penalties, moments[..., None])[..., 0]
            return np.where(np.isnan(total)[:, None], np.nan, coef)

        mean = ridge(values, MEAN_PENALTY)
        squares = np.nan_to_num(values - season @ mean.T) ** 2
        overall_std = np.sqrt((weights * squares).sum(0) / total)
        overall_std *= overall_std > _ROUNDING * np.abs(values).max(0)
        return cls(
            mean,
            ridge(squares / np.where(overall_std > 0, overall_std, 1) ** 2, VARIANCE_PENALTY),
            overall_std,
        )

    def at(self, season: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation, each (n, d)."""
        share = np.maximum(season @ self.variance.T, _LEAST_VARIANCE)
        return season @ self.mean.T, self.overall_std * np.sqrt(share)


def interpolated(
    observed: Climatology, raw: Climatology, stations: Mapping[str, Array], leads: Array
) -> Climatology:
    """Fill in the ``observed`` climatology of unobserved margins from other stations.

    A margin borrows only from those with the same lead time in ``leads`` (d,). What is interpolated
    is the departure from the ``raw`` forecast's climatology, which is far smoother in space than
    the climate itself. The mean departure is first regressed on the altitude and on the raw mean,
    which stands for the weather model's own altitude. What remains is weighted by inverse squared
    distance.
    """
    if not {"latitude", "longitude"} <= stations.keys():
        return observed
    points = unit_vectors(stations["latitude"], stations["longitude"])
    placed = ~np.isnan(points.sum(1)) & (raw.overall_std > 0)
    lacking = placed & np.isnan(observed.overall_std)
    mean, variance, overall_std = (values.copy() for values in observed)
    for lead in np.unique(leads[lacking]):
        targets, sources = (
            m & (leads == lead) for m in (lacking, placed & (observed.overall_std > 0))
        )
        if not sources.any():
            continue
        weights = 1 / (2 - 2 * points[targets] @ points[sources].T + _NEAR**2)
        weights /= weights.sum(1, keepdims=True)
        bias = observed.mean - raw.mean
        trend = np.zeros_like(bias)
        if "altitude" in stations:
            trend[:, 0] = _trend(stations["altitude"], raw.mean[:, 0], bias[:, 0], sources)
        mean[targets] = (raw.mean + trend)[targets] + weights @ (bias - trend)[sources]
        variance[targets] = (
            raw.variance[targets] + weights @ (observed.variance - raw.variance)[sources]
        )
        ratio = observed.overall_std[sources] / raw.overall_std[sources]
        overall_std[targets] = raw.overall_std[targets] * np.exp(weights @ np.log(ratio))
    return Climatology(mean, variance, overall_std)


def _trend(altitude: Array, level: Array, bias: Array, sources: Array) -> Array:
    """The ``bias`` (d,) that a ridge regression on the ``altitude`` and the raw ``level`` gives.

    It is fitted to the margins in the mask ``sources``, and is 0 where the altitude is unknown.
    """
    design = np.column_stack([altitude, level])
    if not (rows := sources & ~np.isnan(altitude)).any():
        return np.zeros(len(bias))
    size = design[rows].std(0)
    varies = size > _ROUNDING * np.abs(design[rows]).max(0)
    design = (design - design[rows].mean(0)) / np.where(varies, size, np.inf)
    gram = design[rows].T @ design[rows] + _TREND_PENALTY * np.eye(design.shape[1])
    return np.nan_to_num(design @ np.linalg.solve(gram, design[rows].T @ bias[rows]))
