"""Gains over a baseline, by method and on a map. Up, and blue, is better."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from .._utils import Array, check_choice, listing
from ..metrics import choose_baseline
from ._compared import Compared
from ._display import COLOURS, SLANTED, Display, gain_label, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PathCollection

SCORE_NAMES = {"crps": "CRPS", "es": "Energy score", "vs": "Variogram score"}
#: The colour scale covers this share of the stations, so that one outlier does not make all the
#: others pale.
_COLOUR_SCALE_COVERAGE = 0.95
#: A gain within this many per cent of zero is rounding error, as between two methods that have the
#: same margins.
ROUNDING = 1e-7
_LOSS_COLOUR = "#B2182B"


class GainDisplay(Display):
    """Each method's gain over a baseline in per cent, with its 95% interval.

    Parameters
    ----------
    gains : DataFrame of shape (n_methods, 3)
        The columns ``gain``, ``low`` and ``high``, as in :meth:`Comparison.gains
        <skpostproc.Comparison.gains>`.
    baseline, score : str
        The names of the baseline and of the score, for the labels.
    """

    def __init__(self, gains: pd.DataFrame, *, baseline: str, score: str) -> None:
        self.gains = gains
        self.baseline = baseline
        self.score = score

    @classmethod
    def from_comparison(
        cls,
        comparison: Compared,
        baseline: str | None = None,
        *,
        score: str = "crps",
        ax: "Axes | None" = None,
    ) -> Self:
        """Plot the gains in "crps", "es" or "vs", by default over ``"raw"``."""
        baseline = choose_baseline(comparison.scores["crps"], baseline)
        gains = comparison.gains(baseline)
        check_choice("score", score, list(gains.index.unique("score")))
        gains = gains.xs(score, level="score")
        gains = gains[gains.index.get_level_values("method") != baseline]
        return cls(gains, baseline=baseline, score=score).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on the axes ``ax``, or in a new figure."""
        ax, x = self._axes(ax, "Method", gain_label(self.baseline)), np.arange(len(self.gains))
        gain, low, high = self.gains[["gain", "low", "high"]].to_numpy().T
        ax.axhline(0, color="0.4", linestyle="--", linewidth=1)
        ax.plot(x, gain, "o", color=COLOURS[0])
        ax.vlines(x, np.where(np.isinf(low), gain, low), high, color=COLOURS[0])
        ax.margins(y=0.1)
        # The limits are fixed here, so that an interval without a lower end can run off the axes.
        bottom, _ = ax.set_ylim(ax.get_ylim())
        ax.vlines(x[np.isinf(low)], bottom, gain[np.isinf(low)], color=COLOURS[0])
        names = [listing(k) if isinstance(k, tuple) else k for k in self.gains.index]
        ax.set_xticks(x, map(text, names), **(SLANTED if len(x) > 3 else {}))
        ax.set_xlim(-0.5, max(len(x), 1) - 0.5)
        ax.set_title(SCORE_NAMES.get(self.score, text(self.score)))
        return self


class StationMapDisplay(Display):
    """A map of one method's gain in continuous ranked probability score at each station.

    Blue is better, and red worse. Stations that are worse are triangles, on top of the others.

    A black rim marks a significant difference, with 5% of false discoveries allowed among them.

    Parameters
    ----------
    stations : DataFrame of shape (n_stations, 4)
        The columns ``longitude``, ``latitude``, ``gain`` in per cent, and ``significant``.
    method, baseline : str
        The names of the method and of the baseline, for the labels.
    """

    def __init__(self, stations: pd.DataFrame, *, method: str, baseline: str) -> None:
        self.stations = stations
        self.method = method
        self.baseline = baseline

    @classmethod
    def from_comparison(
        cls,
        comparison: Compared,
        method: str,
        baseline: str | None = None,
        *,
        ax: "Axes | None" = None,
    ) -> Self:
        """Plot a comparison of one variable, whose X carried the stations' positions."""
        if len(variables := comparison.by_variable) > 1:
            raise ValueError(
                f"A map shows one variable, but there are {listing(variables)}. Give one of "
                "comparison.by_variable."
            )
        baseline = choose_baseline(comparison.scores["crps"], baseline)
        stations = located(comparison.station_gains(method, baseline))
        if stations.empty:
            raise ValueError(
                "No station has a latitude and a longitude. Give them to X with "
                "with_predictors(X, stations=...)."
            )
        return cls(stations, method=method, baseline=baseline).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on the axes ``ax``, or in a new figure."""
        ax, stations = self._axes(ax, "Longitude (°E)", "Latitude (°N)"), self.stations
        limit = np.fmax(stations["gain"].abs().quantile(_COLOUR_SCALE_COVERAGE), 1)
        stations = stations.assign(
            longitude=_contiguous_longitudes(stations["longitude"].to_numpy())
        )
        size, worse = np.clip(8000 / len(stations), 14, 160), losing(stations)

        def draw(some: pd.DataFrame, rim: str, **style: Any) -> "PathCollection":
            return ax.scatter(
                some["longitude"],
                some["latitude"],
                c=some["gain"],
                cmap="RdBu",
                vmin=-limit,
                vmax=limit,
                edgecolors=["black" if significant else rim for significant in some["significant"]],
                **style,
            )

        dots = draw(stations[~worse], "0.75", s=size, linewidths=0.7)
        if worse.any():
            # A small loss is nearly white, so losses get a marker and a rim colour of their own.
            style = {"marker": "v", "linewidths": 1.3, "zorder": 3, "plotnonfinite": True}
            draw(stations[worse], _LOSS_COLOUR, s=max(size, 60), **style)
            key = ax.plot([], [], "v", color=_LOSS_COLOUR, markerfacecolor="white")
            label = f"worse at {worse.sum():,} of {len(stations):,}"
            ax.legend(key, [label], frameon=False, loc="lower right", bbox_to_anchor=(1, 1))
        # A degree of longitude shrinks towards the poles.
        ax.set_aspect(1 / max(np.cos(np.radians(stations["latitude"].mean())), 0.1), "datalim")
        ax.margins(0.08)
        ax.set_title(f"CRPS of {text(self.method)}", pad=24 if worse.any() else None)
        self.figure_.colorbar(dots, ax=ax, label=gain_label(self.baseline), extend="both")
        return self


def losing(stations: pd.DataFrame) -> pd.Series:
    """Whether the method is worse than the baseline at each station.

    Where the baseline is perfect, the gain is NaN, and any error of the method counts as a loss.
    """
    gain = stations["gain"]
    return (gain < -ROUNDING) | (gain.isna() & (stations.get("crps", 0) > 0))


def located(stations: pd.DataFrame) -> pd.DataFrame:
    """The stations that have a position."""
    return stations[stations.reindex(columns=["latitude", "longitude"]).notna().all(axis=1)]


def _contiguous_longitudes(longitudes: Array) -> Array:
    """The longitudes from -180° or from 0°, whichever does not cut the network in two."""
    return min((longitudes + 180) % 360 - 180, longitudes % 360, key=lambda x: np.ptp(x).round(6))
