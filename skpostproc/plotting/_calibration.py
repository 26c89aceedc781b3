"""Histograms and the reliability diagram."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from .._utils import Array, ByMargin, Data, Seed, check_choice
from ..base import SAMPLINGS
from ..metrics import pit_histogram, rank_histogram, reliability_curve
from ._display import COLOURS, Display, by_name, line_style, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _bars(ax: "Axes", edges: Array, counts: Array, expected: Array) -> None:
    """Draw ``counts`` as relative frequencies, and a dashed line in proportion to ``expected``."""
    centres, width = (edges[:-1] + edges[1:]) / 2, 0.9 * (edges[1] - edges[0])
    ax.bar(centres, counts / max(counts.sum(), 1), width, color=COLOURS[0])
    shares = np.r_[expected, expected[-1]] / expected.sum()
    ax.step(edges, shares, "k--", where="post", linewidth=1, label="calibrated")
    ax.margins(y=0.2)
    ax.legend(frameon=False, loc="upper center")


class RankHistogramDisplay(Display):
    """A rank histogram, which is flat for a calibrated ensemble.

    Parameters
    ----------
    counts : array-like of shape (N + 1,)
        How often the observation had each rank among N members.
    prerank : str or callable, optional
        What was ranked, for the axis label.
    sampling : {"quantile", "midpoint", "stratified", "random"}, default="quantile"
        How the members were drawn from their distributions. With midpoint quantiles, which ``auto``
        uses, the two outer ranks are half as likely as the others, so the reference line is lower
        there. With a ``prerank`` the line stays flat, which is right only for weak dependence.
    """

    #: The default serves a display that release 0.1.0 pickled without this attribute.
    sampling: str = "quantile"

    def __init__(
        self,
        counts: ArrayLike,
        *,
        prerank: str | Callable[[Array], float] | None = None,
        sampling: str = "quantile",
    ) -> None:
        self.counts = np.asarray(counts)
        self.prerank = prerank
        self.sampling = sampling

    @classmethod
    def from_predictions(
        cls,
        y: Data,
        ensemble: Data,
        *,
        prerank: str | Callable[[Array], float] | None = None,
        missing: str = "complete",
        period: ByMargin[float | None] = None,
        sampling: str = "quantile",
        random_state: Seed = 0,
        ax: "Axes | None" = None,
    ) -> Self:
        """Plot :func:`~skpostproc.metrics.rank_histogram`, on the axes ``ax`` if given."""
        counts = rank_histogram(
            y, ensemble, prerank=prerank, missing=missing, period=period, random_state=random_state
        )
        return cls(counts, prerank=prerank, sampling=sampling).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on the axes ``ax``, or in a new figure."""
        kind = text(getattr(self.prerank, "__name__", self.prerank)).replace("_", " ")
        label = "Rank of the observation" + (f" ({kind})" if self.prerank else "")
        check_choice("sampling", self.sampling, SAMPLINGS)
        ax, expected = self._axes(ax, label, "Relative frequency"), np.ones(len(self.counts))
        if self.sampling == "midpoint" and not self.prerank:
            expected[[0, -1]] = 0.5
        _bars(ax, np.arange(len(expected) + 1) + 0.5, self.counts, expected)
        ax.locator_params("x", integer=True)
        return self


class PITHistogramDisplay(Display):
    """A probability integral transform (PIT) histogram, which is flat for calibrated margins.

    Parameters
    ----------
    counts : array-like of shape (n_bins,)
        The number of PIT values in each of equally wide bins from 0 to 1.
    """

    def __init__(self, counts: ArrayLike) -> None:
        self.counts = np.asarray(counts)

    @classmethod
    def from_predictions(
        cls,
        y: Data,
        forecast: Data,
        *,
        n_bins: int = 10,
        random_state: Seed = 0,
        ax: "Axes | None" = None,
    ) -> Self:
        """Plot :func:`~skpostproc.metrics.pit_histogram`, on the axes ``ax`` if given."""
        return cls(pit_histogram(y, forecast, n_bins=n_bins, random_state=random_state)).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on the axes ``ax``, or in a new figure."""
        ax = self._axes(ax, "Probability integral transform", "Relative frequency")
        _bars(ax, np.linspace(0, 1, len(self.counts) + 1), self.counts, np.ones(len(self.counts)))
        return self


class ReliabilityDisplay(Display):
    """A reliability diagram, in which trustworthy probabilities lie on the diagonal.

    The area of a marker grows with the number of forecasts behind it.

    Parameters
    ----------
    curves : dict
        The result of :func:`~skpostproc.metrics.reliability_curve` for each name.
    threshold : float, optional
        The threshold of the event, for the axis label.
    """

    def __init__(
        self,
        curves: Mapping[str, tuple[Array, Array, Array]],
        *,
        threshold: ByMargin[float | None] = None,
    ) -> None:
        self.curves = curves
        self.threshold = threshold

    @classmethod
    def from_predictions(
        cls,
        y: Data,
        forecasts: Data,
        threshold: ByMargin[float | None],
        *,
        n_bins: int = 10,
        ax: "Axes | None" = None,
    ) -> Self:
        """Plot the curve of one forecast, or of a dict of them by name, for ``y > threshold``."""
        curves = {
            name: reliability_curve(y, forecast, threshold, n_bins=n_bins)
            for name, forecast in by_name(forecasts).items()
        }
        return cls(curves, threshold=threshold).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on the axes ``ax``, or in a new figure."""
        event = (
            f"{self.threshold:.4g}" if isinstance(self.threshold, int | float) else "the threshold"
        )
        ax = self._axes(ax, f"Forecast probability of exceeding {event}", "Observed frequency")
        ax.plot([0, 1], [0, 1], color="black", linestyle="--", linewidth=1)
        lines = []
        for number, (probability, frequency, size) in enumerate(self.curves.values()):
            style = line_style(number)
            lines += ax.plot(probability, frequency, **style)
            area = 300 * size / size.sum()
            ax.scatter(probability, frequency, area, style["color"], marker=style["marker"])
        ax.legend(lines, map(text, self.curves), frameon=False, loc="upper left")
        return self
