"""A simulator of temperature ensembles that are biased and too narrow, as real ones are."""

import numpy as np
import pandas as pd

#: SciPy loads scipy.signal on first use, which spares every command that slow import.
import scipy

from .._utils import (
    MAX_MEMBERS,
    Array,
    Data,
    Seed,
    check_count,
    check_memory,
    check_number,
    resolve_seed,
)


def make_ensemble(
    n_cases: int = 365,
    n_stations: int = 5,
    n_members: int = 20,
    *,
    lead_time: float | list[float] = 24,
    bias: float = 1.0,
    spread: float = 0.5,
    correlation: float = 0.7,
    ensemble_correlation: float = 0.2,
    member_bias: float = 0.0,
    as_frame: bool = True,
    random_state: Seed = None,
) -> tuple[Data, Data]:
    """Simulate daily temperature forecasts that are biased, too narrow and wrongly dependent.

    The weather is a seasonal cycle plus persistent anomalies. The observations differ from it
    by normal errors whose standard deviation changes from day to day, and the ensemble's spread
    follows those changes. As in Lerch et al. (2020), the correlation between stations i and j is ρ
    to the power of their distance abs(i − j).

    Parameters
    ----------
    n_cases, n_stations, n_members : int
        The numbers of daily runs, of stations and of members.
    lead_time : float or list of float, default=24
        In hours. With several, errors grow with the lead time and persist between leads.
    bias : float, default=1.0
        The typical bias in °C. It differs between stations and seasons.
    spread : float, default=0.5
        The members' standard deviation as a share of the errors'.
    correlation, ensemble_correlation : float, default=0.7 and 0.2
        ρ between neighbours, in the errors and among the members.
    member_bias : float, default=0.0
        The standard deviation of each member's own lasting bias at each station. Above 0, the
        members are not exchangeable.
    as_frame : bool, default=True
        Return data frames, labelled by issue time, station, lead time and member.
    random_state : int, Generator, RandomState or None

    Returns
    -------
    X : DataFrame, or ndarray of shape (n_cases, n_stations * n_leads, n_members)
    y : DataFrame, or ndarray of shape (n_cases, n_stations * n_leads)

    References
    ----------
    Lerch, S. et al. (2020). Simulation-based comparison of multivariate ensemble post-processing
    methods. *Nonlinear Processes in Geophysics*, 27, 349-371.
    https://doi.org/10.5194/npg-27-349-2020
    """
    leads = np.array([check_number("lead_time", lead, 0) for lead in np.ravel(lead_time)])
    n, s = check_count("n_cases", n_cases), check_count("n_stations", n_stations)
    m = check_count("n_members", n_members, 1, MAX_MEMBERS)
    check_memory(3 * n * s * len(leads) * m, "The simulation", "Simulate fewer values.")
    if max(abs(correlation), abs(ensemble_correlation)) >= 1:
        raise ValueError("correlation and ensemble_correlation must lie between -1 and 1.")
    rng = np.random.default_rng(resolve_seed(random_state))
    shape = (n, s, len(leads))

    def field(rho: float, *members: int) -> Array:
        """Standard normal noise that is correlated between neighbouring stations and lead times."""
        noise = _autoregress(rng.standard_normal((*shape, *members)), rho, axis=1)
        return _autoregress(noise, rho, axis=2)

    days = np.arange(n)[:, None, None] + leads / 24
    season = -np.cos(2 * np.pi * (days - 15) / 365.25)
    climate = 10 + rng.normal(0, 2, (s, 1)) + 8 * season - 3 * np.cos(2 * np.pi * days)
    weather = climate + 3 * _autoregress(field(0.95), 0.7, axis=0)
    error_scale = np.exp(0.3 * field(0.9)) * (0.8 + leads / 120)
    y = weather + error_scale * field(correlation)
    offset = bias * (rng.normal(1, 0.5, (s, 1)) + 0.5 * season)
    perturbations = spread * error_scale[..., None] * field(ensemble_correlation, m)
    X = (weather + offset)[..., None] + perturbations
    X += member_bias * rng.standard_normal((s, 1, m))
    if not as_frame:
        return X.reshape(n, -1, m), y.reshape(n, -1)

    times = pd.date_range("2021-01-01", periods=n, name="time")
    levels = {
        "station": [f"S{i + 1:0{len(str(s))}}" for i in range(s)],
        "lead_time": leads.astype(int) if (leads % 1 == 0).all() else leads,
    }
    margins = pd.MultiIndex.from_product(levels.values(), names=list(levels))
    columns = pd.MultiIndex.from_product([*levels.values(), range(m)], names=[*levels, "member"])
    ensemble = pd.DataFrame(X.reshape(n, -1), times, columns)
    ensemble.attrs["source"] = "simulated by skpostproc.datasets.make_ensemble"
    return ensemble, pd.DataFrame(y.reshape(n, -1), times, margins)


def _autoregress(noise: Array, rho: float, axis: int) -> Array:
    """Turn white noise into a stationary AR(1) series of unit variance along an axis."""
    innovations = np.moveaxis(noise, axis, 0).copy()
    innovations[1:] *= np.sqrt(1 - rho**2)
    return np.moveaxis(scipy.signal.lfilter([1], [1, -rho], innovations, axis=0), 0, axis)
