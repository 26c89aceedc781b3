"""Extremely randomised trees that take one Newton step in μ and log σ."""

from dataclasses import dataclass

import numpy as np

from ...._utils import Array
from ..base import FamilyHead, Rows, expected_curvature
from ._nodes import DECIMALS, Nodes, rounded

_N_TREES, _FEATURES_TRIED = 30, 1 / 3
#: A leaf holds at least this number of rows, and at least this share of all rows.
_LEAST_ROWS, _LEAST_SHARE = 5, 1e-3
#: The weights of the steps in μ and log σ in the choice of a split. That in log σ is noisier.
_SPLIT_WEIGHTS = np.array([1.0, 0.5])
#: The factors on the steps in μ and log σ. The gradient of the CRPS in μ levels off for large
#: residuals, so the Newton step in μ falls short by about this factor.
_STEP_FACTORS = np.array([1.5, 1.0])


@dataclass(frozen=True, eq=False)
class ExtraTrees:
    """The trees' ``nodes``, and each node's corrections (n_nodes, 2) to μ and log σ."""

    nodes: Nodes
    outputs: Array

    @classmethod
    def grow(cls, rows: Rows, head: FamilyHead, rng: np.random.Generator) -> "ExtraTrees":
        """Grow trees that predict the CRPS's Newton step, from usable ``rows`` (r,)."""
        # This import is slow, and most commands grow no trees.
        from sklearn.ensemble import ExtraTreesRegressor

        gradient = head.score(np.zeros((len(rows.y), 2)), rows)[1]
        sigma = rows.scale / rows.error_scale * head.family.std_ratio
        steps = -gradient / expected_curvature(sigma)
        forest = ExtraTreesRegressor(
            _N_TREES,
            min_samples_leaf=max(_LEAST_ROWS, int(_LEAST_SHARE * len(steps))),
            max_features=_FEATURES_TRIED,
            random_state=int(rng.integers(2**31)),
        ).fit(rounded(rows.features), (steps * _SPLIT_WEIGHTS).round(DECIMALS), rows.weight)
        values = np.concatenate([tree.tree_.value[..., 0] for tree in forest.estimators_])
        return cls(
            Nodes.of(forest.estimators_), (values * _STEP_FACTORS / _SPLIT_WEIGHTS).astype("f4")
        )

    def predict(self, features: Array) -> Array:
        """The outputs (r, 2) for ``features`` (r, k)."""
        return self.outputs[self.nodes.leaves(features)].mean(1, dtype=float)
