"""Boxplots of Diebold-Mariano statistics, as in the COBASE paper."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
from scipy import stats

from .._utils import ByMargin, Data, Seed, check_choice
from ..metrics import bootstrap_diebold_mariano, case_scores
from ._compared import Compared
from ._display import COLOURS, SLANTED, Display, text

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class DieboldMarianoDisplay(Display):
    """Boxplots of bootstrapped Diebold-Mariano statistics.

    The sign is reversed, so that up is better than the baseline. Within the grey band a
    difference is not significant at 5%.

    Parameters
    ----------
    statistics : DataFrame of shape (n_resamples, n_methods)
        Negative where the method is better.
    baseline, score : str
        The names of the baseline and of the score, for the labels.

    References
    ----------
    Flos, M., François, B., Schicker, I., Whan, K. and Perrone, E. (2025). COBASE: A new
    copula-based shuffling method for ensemble weather forecast postprocessing.
    https://arxiv.org/abs/2510.25610
    """

    def __init__(self, statistics: pd.DataFrame, *, baseline: str, score: str) -> None:
        self.statistics = statistics
        self.baseline = baseline
        self.score = score

    @classmethod
    def from_comparison(
        cls,
        comparison: Compared,
        baseline: str,
        *,
        score: str = "es",
        random_state: Seed = 0,
        ax: "Axes | None" = None,
        **options: Any,
    ) -> Self:
        """Plot :meth:`Comparison.bootstrap <skpostproc.Comparison.bootstrap>` with ``options``."""
        statistics = comparison.bootstrap(
            baseline, score=score, random_state=random_state, **options
        )
        return cls(statistics, baseline=baseline, score=score).plot(ax)

    @classmethod
    def from_predictions(
        cls,
        y: Data,
        ensembles: Mapping[str, Data],
        baseline: str,
        *,
        score: str = "es",
        missing: str = "complete",
        period: ByMargin[float | None] = None,
        random_state: Seed = 0,
        ax: "Axes | None" = None,
        **options: Any,
    ) -> Self:
        """Plot a dict of ensembles against the one named ``baseline``, by "crps", "es" or "vs".

        ``missing`` and ``period`` are as in :func:`~skpostproc.compare_methods`, and
        ``options`` go to :func:`~skpostproc.metrics.bootstrap_diebold_mariano`.
        """
        check_choice("baseline", baseline, list(ensembles))
        scores = pd.DataFrame(case_scores(score, y, ensembles, missing, period)).dropna()
        options["random_state"] = random_state
        statistics = scores.drop(columns=baseline).apply(
            lambda method: bootstrap_diebold_mariano(method, scores[baseline], **options)
        )
        return cls(statistics, baseline=baseline, score=score).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on the axes ``ax``, or in a new figure."""
        ax = self._axes(ax, "Method", "Diebold-Mariano statistic (up is better)")
        ax.axhspan(*stats.norm.interval(0.95), color="0.87")
        ax.axhline(0, color="0.4", linestyle="--", linewidth=1)
        ax.boxplot(
            -self.statistics.to_numpy(),
            patch_artist=True,
            boxprops={"facecolor": COLOURS[5]},
            medianprops={"color": "black"},
            flierprops={"markersize": 3},
        )
        names = [text(name) for name in self.statistics]
        slant = SLANTED if len(names) > 3 else {}
        ax.set_xticks(range(1, len(names) + 1), names, **slant)
        ax.set_title(f"{self.score.upper()} against {text(self.baseline)}")
        return self
