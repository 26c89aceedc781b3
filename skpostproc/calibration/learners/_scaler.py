"""Features with gaps and any units, as numbers of about 1."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._utils import Array

#: Variation below this share of a feature's size is rounding.
_ROUNDING = 1e-9
#: In standard deviations: how far a feature counts beyond its training range, and at most.
_BEYOND, _MOST = 1.0, 6.0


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
    def learn(cls, features: Array) -> "Scaler":
        """From the training rows (r, k)."""
        table = pd.DataFrame(features, dtype=float)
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

    def names(self, given: list[str]) -> list[str]:
        return [given[at] for at in self.kept] + [f"{given[at]} missing" for at in self.flagged]
