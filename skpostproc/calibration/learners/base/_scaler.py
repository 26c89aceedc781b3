"""Standardise features that may have gaps and any units."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...._utils import Array
from ...quality import gross

#: A feature counts as constant if its standard deviation is below this share of its mean.
_ROUNDING = 1e-9
#: A standardised feature is clipped to the first of these numbers of standard deviations beyond its
#: range in training, and to the second from its mean.
_BEYOND, _MOST = 1.0, 6.0
#: A feature is used only if it is known in this many cases, or in half of all. Fewer cases could
#: lie in one held-out block, and validation could then not reveal that their effect is chance.
_FEWEST_CASES = 30


@dataclass(frozen=True, eq=False)
class Scaler:
    """Standardises the features that vary, and drops the others.

    A missing value becomes the mean. A feature that had gaps in training also gets an indicator of
    them, as a further feature.
    """

    #: The positions of the features that are used.
    kept: Array
    #: For each of those, the mean and standard deviation, and the limits after standardisation.
    mean: Array
    std: Array
    low: Array
    high: Array
    #: The positions of the features that get an indicator.
    flagged: Array

    @classmethod
    def learn(cls, features: Array, time: Array | None = None) -> "Scaler":
        """Learn from training ``features`` (r, k) and issue times (r,), ignoring gross errors."""
        table = pd.DataFrame(features, dtype=float)
        table = table.mask(gross(table.to_numpy()))
        if time is not None:
            known = table.notna().groupby(time).any()
            table.loc[:, known.sum() < min(_FEWEST_CASES, len(known) / 2)] = np.nan
        mean, std = table.mean().to_numpy(), table.std(ddof=0).to_numpy()
        kept = np.flatnonzero(std > _ROUNDING * np.abs(mean))
        mean, std = mean[kept], std[kept]
        low, high = ((end.to_numpy()[kept] - mean) / std for end in (table.min(), table.max()))
        return cls(
            kept,
            mean,
            std,
            np.maximum(low - _BEYOND, -_MOST),
            np.minimum(high + _BEYOND, _MOST),
            kept[np.isnan(features[:, kept]).any(0)],
        )

    def __call__(self, features: Array) -> Array:
        scaled = ((features[..., self.kept] - self.mean) / self.std).clip(self.low, self.high)
        scaled[np.isnan(scaled)] = 0
        return np.concatenate([scaled, np.isnan(features[..., self.flagged])], axis=-1)

    def distances(self, features: Array) -> Array:
        """How many standard deviations each feature is from its mean; 0 if it is not used."""
        result = np.zeros(features.shape)
        result[..., self.kept] = np.abs(features[..., self.kept] - self.mean) / self.std
        return result

    def names(self, given: list[str]) -> list[str]:
        """The names of the resulting features, from the names of those that were ``given``."""
        return [given[at] for at in self.kept] + [f"{given[at]} missing" for at in self.flagged]
