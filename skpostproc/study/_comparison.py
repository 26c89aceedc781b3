"""The result of a comparison."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from scipy.stats import false_discovery_control

from .._utils import Array, Seed, check_choice, resolve_seed, summary
from ..metrics import bootstrap_diebold_mariano, diebold_mariano

SCORES = ("crps", "es", "vs")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Comparison:
    """The scores of several methods on the same cases, from :func:`compare_methods`.

    Attributes
    ----------
    scores : DataFrame of shape (n_cases, 3 * n_methods)
        The score of each case. ``scores["es"]`` has a column for each method.
    horizon : int
        The longest lead time in runs, rounded up: the default for the tests.
    settings : dict
        The arguments of the comparison.
    warnings : tuple of str
        The fallbacks that happened.
    """

    scores: pd.DataFrame
    horizon: int
    settings: dict[str, object]
    warnings: tuple[str, ...]
    _crps: Array  # (n_cases, n_methods, d)
    _margins: pd.Index

    @property
    def n_cases(self) -> int:
        """The number of cases scored."""
        return len(self.scores)

    @property
    def table(self) -> pd.DataFrame:
        """The mean scores: a row for each method, and the columns ``crps``, ``es`` and ``vs``."""
        return pd.DataFrame({score: self.scores[score].mean() for score in SCORES})

    @property
    def crps_by_margin(self) -> pd.DataFrame:
        """The mean CRPS: a row for each margin, and a column for each method."""
        return pd.DataFrame(self._crps.mean(0).T, self._margins, self._methods)

    @property
    def crps_by_station(self) -> pd.DataFrame:
        """The mean CRPS of each station and variable over the lead times, by method."""
        return pd.DataFrame({m: self.station_crps(m).mean() for m in self._methods}).rename_axis(
            columns="method"
        )

    def station_crps(self, method: str) -> pd.DataFrame:
        """A method's CRPS over the lead times: a row for each case, a column for each station."""
        check_choice("method", method, list(self._methods))
        crps = pd.DataFrame(
            self._crps[:, self._methods.get_loc(method)].T, self._margins, self.scores.index
        )
        levels = [at for at, name in enumerate(self._margins.names) if name != "lead_time"]
        varying = [at for at in levels if len(self._margins.unique(at)) > 1] or levels[:1]
        return crps.groupby(level=varying or 0, sort=False).mean().T

    @property
    def _methods(self) -> pd.Index:
        return self.scores["es"].columns

    def diebold_mariano(
        self, baseline: str, *, horizon: int | None = None, variance: str = "bartlett"
    ) -> pd.DataFrame:
        """Test each other method against a baseline.

        Parameters
        ----------
        baseline : str
        horizon : int, optional
            By default ``self.horizon``.
        variance : {"bartlett", "acf"}, default="bartlett"
            See :func:`skpostproc.metrics.diebold_mariano`.

        Returns
        -------
        DataFrame of shape (n_methods - 1, 6)
            The ``statistic`` and ``pvalue`` of each score: ``result["es", "pvalue"]``. A
            negative statistic means that the method beats the baseline.
        """
        others = self._others(baseline)
        options: dict[str, Any] = {"horizon": horizon or self.horizon, "variance": variance}
        with summary():
            tests = {
                score: pd.DataFrame(
                    [
                        diebold_mariano(
                            self.scores[score, m], self.scores[score, baseline], **options
                        )
                        for m in others
                    ],
                    others,
                    ["statistic", "pvalue"],
                )
                for score in SCORES
            }
        return pd.concat(tests, axis=1)

    def station_tests(self, method: str, baseline: str, *, alpha: float = 0.05) -> pd.DataFrame:
        """Test the CRPS at each station, and control the share of false discoveries among them.

        Parameters
        ----------
        method, baseline : str
        alpha : float, default=0.05
            The false discovery rate (Benjamini and Hochberg 1995).

        Returns
        -------
        DataFrame of shape (n_stations, 4)
            ``statistic`` (negative if the method is better), ``pvalue``, ``adjusted_pvalue`` and
            ``significant``.
        """
        ours, theirs = self.station_crps(method), self.station_crps(baseline)
        with summary():
            tests = [diebold_mariano(ours[s], theirs[s], horizon=self.horizon) for s in ours]
        table = pd.DataFrame(tests, ours.columns)
        adjusted = false_discovery_control(table["pvalue"])
        return table.assign(adjusted_pvalue=adjusted, significant=adjusted <= alpha)

    def bootstrap(
        self,
        baseline: str,
        *,
        score: str = "es",
        n_resamples: int = 100,
        block_length: int | None = None,
        random_state: Seed = None,
    ) -> pd.DataFrame:
        """Diebold-Mariano statistics of each other method, on the same resamples of the cases.

        Parameters
        ----------
        baseline : str
        score : {"crps", "es", "vs"}, default="es"
        n_resamples, block_length, random_state
            See :func:`skpostproc.metrics.bootstrap_diebold_mariano`. The block length is by
            default ``self.horizon``.

        Returns
        -------
        DataFrame of shape (n_resamples, n_methods - 1)
            Negative where the method beats the baseline.
        """
        check_choice("score", score, SCORES)
        scores, others = self.scores[score], self._others(baseline)
        options: dict[str, Any] = {
            "n_resamples": n_resamples,
            "block_length": block_length or self.horizon,
        }
        options["random_state"] = resolve_seed(random_state)
        with summary():
            return pd.DataFrame(
                {
                    m: bootstrap_diebold_mariano(scores[m], scores[baseline], **options)
                    for m in others
                }
            )

    def _others(self, baseline: str) -> pd.Index:
        check_choice("baseline", baseline, list(self._methods))
        return self._methods.drop(baseline)

    def __repr__(self) -> str:
        head = f"Mean scores of {self.n_cases} cases and {len(self._margins)} margins"
        return f"{head} (lower is better)\n{self.table.to_string(float_format='{:.4f}'.format)}"
