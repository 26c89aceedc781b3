"""How much each margin counts in the similarity of two forecasts."""

import numpy as np

from .._layout import Margins
from .._utils import Array, note

#: A variable with less than this share of the mean variance has no say in the choice of dates.
_NEGLIGIBLE = 0.01


def variances(features: Array) -> Array:
    """The variance over the cases of each margin's mean plus that of its spread, shape (d,).

    ``features`` (t, 2d) has the means and then the spreads. A constant margin gives 0.
    """
    known = ~np.isnan(features)
    count = np.maximum(known.sum(0), 1)
    mean = features.sum(0, where=known) / count
    variance = (((features - mean) ** 2).sum(0, where=known) / count).reshape(2, -1).sum(0)
    return np.where(variance > 1e-24 * (mean**2).reshape(2, -1).sum(0), variance, 0)


def equal_weights(features: Array) -> Array:
    """Weights (2d,) of the squared differences, with which all margins that vary count alike."""
    variance = variances(features)
    return np.tile(1 / np.where(variance > 0, variance, np.inf), 2)


def note_unequal_scales(features: Array, margins: Margins) -> None:
    """Warn if a quarter of the variables vary too little to influence the choice of dates.

    With a single variable, the margins are counted instead.
    """
    variance, names = variances(features), margins.level("variable")
    if names is not None and len(set(names)) > 1:
        variance = np.array([variance[names == name].mean() for name in set(names)])
    if (variance := variance[variance > 0]).size:
        note("unequal-scales", (variance < _NEGLIGIBLE * variance.mean()).mean() >= 0.25)
