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
#: Harmonics can dip below 0, so no season has less than this share of the mean variance.
_LEAST_VARIANCE = 0.1
#: Variation below this share of the values is rounding.
_ROUNDING = 1e-9
#: The penalty, in stations, on the trends of a bias across them.
_TREND_PENALTY = 1.0
#: Stations closer than this many Earth radii, some 20 km, weigh about alike in an interpolation.
_NEAR = 0.003


def harmonics(times: Array, n_harmonics: int) -> Array:
    """A constant, and the sines and cosines of the season: (n, 1 + 2 n_harmonics)."""
    angles = 2 * np.pi * (times / YEAR % 1)[:, None] * np.arange(1, n_harmonics + 1)
    return np.hstack([np.ones((len(times), 1)), np.sin(angles), np.cos(angles)])


class Climatology(NamedTuple):
    """The coefficients of the harmonics for d margins; NaN where there were no data."""

    #: (d, k)
    mean: Array
    #: (d, k) Those of the variance, as a share of ``unit`` squared.
    variance: Array
    #: (d,) The standard deviation over all seasons; 0 for values that never vary.
    unit: Array

    @classmethod
    def fit(cls, season: Array, values: Array, weights: Array) -> "Climatology":
        """From :func:`harmonics` (n, k), and values (n, d) that are known if they have a weight."""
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
        unit = np.sqrt((weights * squares).sum(0) / total)
        unit *= unit > _ROUNDING * np.abs(values).max(0)
        return cls(mean, ridge(squares / np.where(unit > 0, unit, 1) ** 2, VARIANCE_PENALTY), unit)

    def at(self, season: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation, each (n, d)."""
        share = np.maximum(season @ self.variance.T, _LEAST_VARIANCE)
        return season @ self.mean.T, self.unit * np.sqrt(share)


def interpolated(
    observed: Climatology, raw: Climatology, stations: Mapping[str, Array], kinds: Array
) -> Climatology:
    """``observed``, where the margins that lack one borrow from stations of their ``kinds`` (d,).

    What is interpolated is the departure from the ``raw`` forecast's climatology, which is far
    smoother than the climate. Its mean has a trend in altitude and in the raw mean, which stands
    for the model's own altitude. The rest is weighted by inverse squared distance.
    """
    if not {"latitude", "longitude"} <= stations.keys():
        return observed
    points = unit_vectors(stations["latitude"], stations["longitude"])
    placed = ~np.isnan(points.sum(1)) & (raw.unit > 0)
    lacking = placed & np.isnan(observed.unit)
    mean, variance, unit = (values.copy() for values in observed)
    for kind in np.unique(kinds[lacking]):
        targets, sources = (m & (kinds == kind) for m in (lacking, placed & (observed.unit > 0)))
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
        ratio = observed.unit[sources] / raw.unit[sources]
        unit[targets] = raw.unit[targets] * np.exp(weights @ np.log(ratio))
    return Climatology(mean, variance, unit)


def _trend(altitude: Array, level: Array, bias: Array, sources: Array) -> Array:
    """The ridge regression of the sources' bias; 0 for a station of unknown altitude."""
    design = np.column_stack([altitude, level])
    if not (rows := sources & ~np.isnan(altitude)).any():
        return np.zeros(len(bias))
    size = design[rows].std(0)
    varies = size > _ROUNDING * np.abs(design[rows]).max(0)
    design = (design - design[rows].mean(0)) / np.where(varies, size, np.inf)
    gram = design[rows].T @ design[rows] + _TREND_PENALTY * np.eye(design.shape[1])
    return np.nan_to_num(design @ np.linalg.solve(gram, design[rows].T @ bias[rows]))
