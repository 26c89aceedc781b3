"""Features with gaps and any units, as numbers of about 1."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...._utils import Array
from ...quality import gross

#: Variation below this share of a feature's size is rounding.
_ROUNDING = 1e-9
#: In standard deviations: how far a feature counts beyond its training range, and at most.
_BEYOND, _MOST = 1.0, 6.0
#: A feature must be known in so many cases, or in half of all. Fewer lie in one held-out block,
#: where nothing can show that what was learnt of them is chance.
_FEWEST_CASES = 30


@dataclass(frozen=True, eq=False)
class Scaler:
    """Standardises the features that vary. A gap is the mean, with a flag if training had any."""

    kept: Array
    mean: Array
    std: Array
    low: Array
    high: Array
    flagged: Array

    @classmethod
    def learn(cls, features: Array, time: Array | None = None) -> "Scaler":
        """From the training rows (r, k), and their issue times. Gross values do not count."""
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
        return [given[at] for at in self.kept] + [f"{given[at]} missing" for at in self.flagged]
