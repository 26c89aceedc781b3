"""The estimator's arguments, in the form in which every recursion holds them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..quality import QualityControl


@dataclass(frozen=True)
class Options:
    """What the user chose, and how many groups of members and covariates the runs have."""

    #: The regression of μ is fitted once for each of these half-lives, which are counted in cases.
    half_lives: tuple[float, ...]
    #: Whether each margin has coefficients of its own, besides the shared ones.
    local: bool
    #: None if the quality control is switched off.
    quality: QualityControl | None
    n_groups: int
    n_covariates: int
    #: Whether the groups are blended as source models. A model that was trained by release 0.1.0
    #: or 0.2.0 pools the members of its groups instead.
    blends: bool = False
    #: Whether the covariates count only as far as they have improved past forecasts. That is so
    #: when the user did not pick them. See ``GATE`` in ``_predictors``.
    gated: bool = False

    @cached_property
    def memory(self) -> float:
        """The geometric mean of the half-lives, which serves all that has only one half-life."""
        return float(np.exp(np.log(self.half_lives).mean()))

    @property
    def decay(self) -> float:
        """The factor by which a weight falls with each case, under the half-life ``memory``."""
        return 0.5 ** (1 / self.memory)
