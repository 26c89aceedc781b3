"""What an updated forecast remembers of its update, and how the dependence step uses that."""

from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.special import ndtri

from .._utils import Array, Positions
from ..distributions import Distribution


@dataclass(frozen=True, eq=False)
class Update:
    """The distributions before an update, and how each margin was tied to the observations.

    All fields have the shape (n, d). ``prior`` is the forecast before the update. ``anchor`` is the
    position of the margin that holds the latest observation of the same station and variable, or
    -1. ``correlation`` is the multiple correlation of the margin's normal score with what was
    observed.
    """

    prior: Distribution
    anchor: Array
    correlation: Array

    def __getitem__(self, rows: Positions) -> "Update":
        rows = np.arange(len(self.anchor))[rows]
        return Update(self.prior[rows], self.anchor[rows], self.correlation[rows])


def conditioned_template(members: Array, update: Update) -> Array:
    """A template (n, d, N) for the updated forecast, from scenarios (n, d, N) of the prior one.

    Once the anchor is observed, the scenarios' own values at the anchor must no longer influence
    their later ones. So each scenario's normal scores are replaced by their residuals from a
    regression on its score at the anchor, as in conditioning by kriging (Journel and Huijbregts
    1978).
    """
    scores = ndtri((stats.rankdata(members, axis=-1) - 0.5) / members.shape[-1])
    latest = np.take_along_axis(scores, update.anchor[..., None], 1)
    return scores - np.where(
        update.anchor[..., None] < 0, 0, update.correlation[..., None] * latest
    )
