"""The result of a comparison."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._base.checks import check_choice
from .._base.notes import summary
from .._base.types import Array
from ..metrics import diebold_mariano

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
    settings: dict[str, Any]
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

    def _others(self, baseline: str) -> pd.Index:
        check_choice("baseline", baseline, list(self._methods))
        return self._methods.drop(baseline)

    def __repr__(self) -> str:
        head = f"Mean scores of {self.n_cases} cases and {len(self._margins)} margins"
        return f"{head} (lower is better)\n{self.table.to_string(float_format='{:.4f}'.format)}"
