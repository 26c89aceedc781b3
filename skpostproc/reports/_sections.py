"""The parts of a comparison that have one unit each, and their numbers as text."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..plotting import SCORE_NAMES
from ..study import ALL_VARIABLES, Comparison

#: Methods with the same margins have the same CRPS, but for rounding.
_TIE = 1e-9
_DIGITS = 4


class Section(NamedTuple):
    """One variable, or all of them if they are ``joint``; ``gains`` are by score and method."""

    comparison: Comparison
    gains: pd.DataFrame
    baseline: str
    joint: bool

    @property
    def title(self) -> str:
        return "All variables together" if self.joint else self.comparison.variable

    @property
    def scores(self) -> list[str]:
        return list(self.gains.index.unique("score"))

    @property
    def methods(self) -> list[str]:
        return list(self.gains.index.unique("method"))

    @property
    def shown(self) -> str:
        """The method that the figures show beside the baseline: the best of the others."""
        means = self.of("es" if "es" in self.scores else "crps")["mean"]
        return (means.drop(self.baseline) if len(means) > 1 else means).idxmin()

    def of(self, score: str) -> pd.DataFrame:
        return self.gains.xs(score, level="score")

    def best(self, score: str) -> list[str]:
        means = self.of(score)["mean"]
        return list(means.index[means <= means.min() * (1 + _TIE)])

    def heading(self, score: str) -> str:
        units = self.comparison.units
        if score != "crps" and self.comparison.settings.get("scale") is not None:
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


def sections(comparison: Comparison, baseline: str) -> Iterator[Section]:
    gains, parts = comparison.gains(baseline), comparison.by_variable
    if len(parts) == 1:
        yield Section(comparison, gains, baseline, joint=False)
        return
    for name in gains.index.unique("variable"):
        joint = name == ALL_VARIABLES and name not in parts
        yield Section(parts.get(name, comparison), gains.xs(name), baseline, joint)


def numbers(values: pd.Series) -> pd.Series:
    """With equal decimals, enough for four digits of the typical value."""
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
