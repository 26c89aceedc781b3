"""Scores that weigh some outcomes or some pairs of margins above others."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import haversine_distances

from .._layout import as_floats, observations, unpack
from .._utils import Array, ByMargin, Data, check_choice, check_number, is_lazy
from ..forecast import as_members
from ._scores import crps_ensemble, energy_score


def _clipped(
    y: Data, ensemble: Data, lower: ByMargin[float | None], upper: ByMargin[float | None]
) -> tuple[Data, Data]:
    """The observations and the members, both clipped to ``lower`` and ``upper``.

    A kernel score of the clipped values is its threshold-weighted form (Allen et al. 2023).
    """
    cases = unpack(as_members(ensemble), lazy=True)
    layout = cases.layout
    low = layout.margins.numbers("lower", lower, -np.inf)
    high = layout.margins.numbers("upper", upper, np.inf)
    if not (low < high).all():
        raise ValueError("lower must lie below upper in every margin.")
    members = cases.members.clip(low[:, None], high[:, None])
    observed = observations(y, layout, lazy=is_lazy(members))
    return layout.wrap(observed.clip(low, high)), layout.wrap(members)


def threshold_weighted_crps(
    y: Data,
    ensemble: Data,
    *,
    lower: ByMargin[float | None] = -np.inf,
    upper: ByMargin[float | None] = np.inf,
    **options: Any,
) -> Data:
    """The continuous ranked probability score (CRPS) over thresholds from ``lower`` to ``upper``.

    Unlike a score of only the cases that turned out extreme, it is proper: a forecaster gains
    nothing by always predicting extremes.

    Parameters
    ----------
    y : array-like of shape (n_cases, *margins)
    ensemble : array-like of shape (n_cases, *margins, N)
    lower, upper : float, dict or array-like of shape (*margins,)
        For heavy rain give ``lower``; for frost, ``upper``. A dict goes by label.
    **options
        ``fair``, ``missing``, ``sample_weight`` and ``average``, as for :func:`crps_ensemble`.

    Returns
    -------
    float or array-like of shape (n_cases, *margins)

    See Also
    --------
    crps_ensemble : The score over all thresholds.

    References
    ----------
    Gneiting, T. and Ranjan, R. (2011). Comparing density forecasts using threshold- and
    quantile-weighted scoring rules. *Journal of Business & Economic Statistics*, 29, 411-422.
    https://doi.org/10.1198/jbes.2010.08110

    Allen, S., Ginsbourger, D. and Ziegel, J. (2023). Evaluating forecasts for high-impact events
    using transformed kernel scores. *SIAM/ASA Journal on Uncertainty Quantification*, 11, 906-940.
    https://doi.org/10.1137/22M1532184
    """
    return crps_ensemble(*_clipped(y, ensemble, lower, upper), **options)


def threshold_weighted_energy_score(
    y: Data,
    ensemble: Data,
    *,
    lower: ByMargin[float | None] = -np.inf,
    upper: ByMargin[float | None] = np.inf,
    **options: Any,
) -> Data:
    """The energy score with every margin clipped to the range of interest.

    Parameters
    ----------
    y, ensemble, lower, upper
        As for :func:`threshold_weighted_crps`.
    **options
        ``fair``, ``scale``, ``missing``, ``sample_weight`` and ``average``, as for
        :func:`energy_score`.

    Returns
    -------
    float or array-like of shape (n_cases,)

    See Also
    --------
    energy_score : The score without clipping.

    References
    ----------
    Allen, S., Ginsbourger, D. and Ziegel, J. (2023). Evaluating forecasts for high-impact events
    using transformed kernel scores. *SIAM/ASA Journal on Uncertainty Quantification*, 11, 906-940.
    https://doi.org/10.1137/22M1532184
    """
    return energy_score(*_clipped(y, ensemble, lower, upper), **options)


def distance_weights(
    coordinates: ArrayLike, *, metric: str = "haversine", power: float = 1.0
) -> Array | pd.DataFrame:
    """Weights for :func:`variogram_score` that fall with the distance between stations.

    A weight is (the shortest distance / the pair's distance) ** power. Margins at the same place,
    such as two lead times, get the weight 1, like the nearest two stations.

    Parameters
    ----------
    coordinates : array-like of shape (n_places, 2)
        Latitude and longitude in degrees, in that order. Index a data frame by station, and its
        weights serve all the margins of each station.
    metric : {"haversine", "euclidean"}, default="haversine"
        With ``"euclidean"``, the coordinates are on a plane or in space.
    power : float, default=1.0

    Returns
    -------
    ndarray or DataFrame of shape (n_places, n_places)

    References
    ----------
    Scheuerer, M. and Hamill, T. M. (2015). Variogram-based proper scoring rules for probabilistic
    forecasts of multivariate quantities. *Monthly Weather Review*, 143, 1321-1334.
    https://doi.org/10.1175/MWR-D-14-00269.1
    """
    check_choice("metric", metric, ("haversine", "euclidean"))
    points = as_floats(coordinates, "coordinates").astype(float)
    on_earth = points.shape[1:] == (2,) and (np.abs(points[:, 0]) <= 90).all()
    if (
        points.ndim != 2
        or not np.isfinite(points).all()
        or (metric == "haversine" and not on_earth)
    ):
        raise ValueError(
            f"coordinates have shape {points.shape}, but need a finite row for each place: "
            "latitude (-90 to 90) and longitude, or any position with metric='euclidean'."
        )
    distance = (
        haversine_distances(np.radians(points)) if metric == "haversine" else cdist(points, points)
    )
    shortest = distance[distance > 0].min() if distance.any() else 1.0
    weights = (shortest / np.maximum(distance, shortest)) ** check_number("power", power, 0)
    if isinstance(coordinates, pd.DataFrame):
        return pd.DataFrame(weights, coordinates.index, coordinates.index)
    return weights
