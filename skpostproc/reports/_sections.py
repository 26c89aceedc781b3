"""The sections of a comparison, one for each variable, and the formatting of their numbers."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ..plotting import SCORE_NAMES

#: Mean scores within this share of each other are tied. Methods with the same margins have the same
#: CRPS, except for rounding.
_TIE = 1e-9
_DIGITS = 4


class Section(NamedTuple):
    """The scores of one variable, or of all variables together if it is ``joint``."""

    #: The result of ``Comparison.gains``, indexed by score and method.
    gains: pd.DataFrame
    baseline: str
    variable: str
    joint: bool
    units: str
    #: Whether the margins were divided by a scale for the energy and variogram scores.
    scaled: bool
    n_cases: int
    n_values: int

    @property
    def title(self) -> str:
        return "All variables together" if self.joint else self.variable

    @property
    def scores(self) -> list[str]:
        return list(self.gains.index.unique("score"))

    @property
    def methods(self) -> list[str]:
        return list(self.gains.index.unique("method"))

    @property
    def deciding_score(self) -> str:
        """The score that names the best method.

        It is the energy score, which judges margins and dependence at once. A single margin has
        only a CRPS.
        """
        return "es" if "es" in self.scores else "crps"

    @property
    def shown(self) -> str:
        """The method whose stations and scenarios are shown: the best other than the baseline."""
        means = self.of(self.deciding_score)["mean"]
        return (means.drop(self.baseline) if len(means) > 1 else means).idxmin()

    def of(self, score: str) -> pd.DataFrame:
        """The rows of ``gains`` for one score, indexed by method."""
        return self.gains.xs(score, level="score")

    def best(self, score: str) -> list[str]:
        """The method with the lowest mean score, and any that are tied with it."""
        means = self.of(score)["mean"]
        return list(means.index[means <= means.min() * (1 + _TIE)])

    def heading(self, score: str) -> str:
        """The name of a score, with its units."""
        units = self.units
        if score != "crps" and self.scaled:
            units = "scaled"
        elif score == "vs" and units:
            units = f"{units}²" if units.isalpha() else f"({units})²"
        return SCORE_NAMES[score] + (f" ({units})" if units else "")

    def cells(self, score: str) -> dict[str, tuple[str, str, str, str]]:
        """Each method's mean, gain, interval and p-value."""
        table = self.of(score)
        means = numbers(table["mean"])
        return {
            method: (
                means[method],
                "" if method == self.baseline else per_cent(row["gain"]),
                interval(row["low"], row["high"]),
                pvalue(row["pvalue"]),
            )
            for method, row in table.iterrows()
        }


def numbers(values: pd.Series) -> pd.Series:
    """Format all values with the same decimals, enough for four digits of their median."""
    typical = values[values > 0].median()
    decimals = _DIGITS - 1 - int(np.floor(np.log10(typical))) if typical > 0 else 0
    return values.map((f"{{:,.{max(decimals, 0)}f}}" if decimals < 9 else "{:.3e}").format)


def per_cent(value: float) -> str:
    if np.isnan(value):
        return ""
    return f"{value:+z.1f}".replace("-", "−")


def interval(low: float, high: float) -> str:
    if np.isinf(low):
        return "unbounded"
    return "" if np.isnan(low) else f"{per_cent(low)} to {per_cent(high)}"


def pvalue(value: float) -> str:
    return "" if np.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"
