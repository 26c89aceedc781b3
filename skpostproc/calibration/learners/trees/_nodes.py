"""scikit-learn's trees as plain arrays, which need no pickle."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._utils import Array

#: Standardised values are rounded to this many decimals. The last digits would otherwise decide
#: among equally good splits, so that a change of units would give other trees.
DECIMALS = 4


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes of several trees, numbered consecutively through all of them."""

    #: (n_trees,) The first node of each tree.
    roots: Array
    #: (n_nodes,) A row goes to the second of the ``children`` (n_nodes, 2) if its ``feature``
    #: exceeds the ``threshold``. A leaf is its own child.
    feature: Array
    threshold: Array
    children: Array

    @classmethod
    def of(cls, estimators: Sequence[Any]) -> "Nodes":
        """Copy the trees of fitted scikit-learn estimators."""
        trees = [estimator.tree_ for estimator in estimators]
        sizes = [tree.node_count for tree in trees]
        roots, nodes = np.cumsum([0, *sizes[:-1]]), np.arange(sum(sizes))
        children = np.hstack([[tree.children_left, tree.children_right] for tree in trees]).T
        children = np.where(children < 0, nodes[:, None], children + roots.repeat(sizes)[:, None])
        return cls(
            roots=roots,
            feature=as_smallest_uint(np.concatenate([tree.feature for tree in trees]).clip(0)),
            threshold=np.concatenate([tree.threshold for tree in trees]),
            children=as_smallest_uint(children),
        )

    def leaves(self, features: Array) -> Array:
        """The leaf of each row (r, k) in each tree, of shape (r, n_trees)."""
        features, nodes = rounded(features), np.tile(self.roots, len(features))
        moving = np.arange(len(nodes))
        while moving.size:
            at = nodes[moving]
            above = features[moving // len(self.roots), self.feature[at]] > self.threshold[at]
            nodes[moving] = self.children[at, above.astype(int)]
            moving = moving[nodes[moving] != at]
        return nodes.reshape(-1, len(self.roots))


def rounded(features: Array) -> Array:
    """The ``features`` (r, k) as the trees compare them: rounded, and in single precision.

    Trees need at least one feature, so a constant one is supplied if there is none.
    """
    features = features if features.shape[1] else np.zeros((len(features), 1))
    return features.round(DECIMALS).astype(np.float32)


def as_smallest_uint(positions: Array) -> Array:
    """The non-negative ``positions`` in the smallest integer type that holds them."""
    return positions.astype(np.min_scalar_type(positions.max()))
