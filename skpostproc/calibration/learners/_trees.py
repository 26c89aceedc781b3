"""A quantile regression forest as plain arrays, which need neither pickle nor its library."""

import random
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ..._utils import Array, blocks, require

#: Standardised values are rounded to these decimals. Among equally good splits, the last digits
#: would otherwise decide, and other units would grow other trees.
_DECIMALS = 4


@dataclass(frozen=True, eq=False)
class Forest:
    """The nodes of all trees in one row, and the training rows that fall into each leaf."""

    #: (n_trees,) The first node of each tree.
    roots: Array
    #: (n_nodes,) A row goes to the second of the ``children`` (n_nodes, 2) if its ``feature``
    #: exceeds the ``threshold``. A leaf is its own child.
    feature: Array
    threshold: Array
    children: Array
    #: (r,) The training rows' outcomes, sorted, and their weights.
    outcomes: Array
    weights: Array
    #: (n_trees r,) Positions among those, leaf by leaf, and (n_nodes + 1,) where each node's begin.
    occupants: Array
    starts: Array

    @classmethod
    def grow(
        cls, features: Array, target: Array, outcomes: Array, weights: Array, **options: Any
    ) -> "Forest":
        """Split ``features`` (r, k) by ``target``, and keep the ``outcomes`` in the leaves."""
        grower = require("quantile_forest", "forest").RandomForestQuantileRegressor(**options)
        state, features = random.getstate(), _rounded(features)
        try:
            uneven = weights / weights.mean() if np.ptp(weights) else None
            grower.fit(features, target.round(_DECIMALS), uneven)
        finally:
            random.setstate(state)  # quantile-forest seeds Python's global generator
        trees = [estimator.tree_ for estimator in grower.estimators_]
        sizes = [tree.node_count for tree in trees]
        roots, nodes = np.cumsum([0, *sizes[:-1]]), np.arange(sum(sizes))
        children = np.hstack([[tree.children_left, tree.children_right] for tree in trees]).T
        children = np.where(children < 0, nodes[:, None], children + roots.repeat(sizes)[:, None])
        order = np.argsort(outcomes, stable=True)
        leaves = (grower.apply(features[order]) + roots).ravel()
        return cls(
            roots=roots,
            feature=_narrow(np.concatenate([tree.feature for tree in trees]).clip(0)),
            threshold=np.concatenate([tree.threshold for tree in trees]),
            children=_narrow(children),
            outcomes=outcomes[order],
            weights=weights[order],
            occupants=_narrow(np.argsort(leaves, stable=True) // len(trees)),
            starts=_narrow(np.r_[0, np.bincount(leaves, minlength=len(nodes)).cumsum()]),
        )

    def leaves(self, features: Array) -> Array:
        """The leaf of each row (r, k) in each tree, of shape (r, n_trees)."""
        features, nodes = _rounded(features), np.tile(self.roots, len(features))
        moving = np.arange(len(nodes))
        while moving.size:
            at = nodes[moving]
            above = features[moving // len(self.roots), self.feature[at]] > self.threshold[at]
            nodes[moving] = self.children[at, above.astype(int)]
            moving = moving[nodes[moving] != at]
        return nodes.reshape(-1, len(self.roots))

    def quantiles(self, features: Array, levels: Array) -> Array:
        """Those (r, len(levels)) of the outcomes, where each tree shares one vote within a leaf."""
        weights, sizes = self.weights[self.occupants], np.diff(self.starts)
        node = np.repeat(np.arange(len(sizes)), sizes)
        shares = weights / np.bincount(node, weights)[node]
        votes = csr_array((shares, self.occupants, self.starts), (len(sizes), len(self.outcomes)))
        result, n_trees = np.empty((len(features), len(levels))), len(self.roots)
        for rows in blocks(len(features), n_trees):
            leaves = self.leaves(features[rows])
            ends = np.arange(0, leaves.size + 1, n_trees)
            chosen = csr_array(
                (np.ones(leaves.size), leaves.ravel(), ends), (len(leaves), len(sizes))
            )
            # Two changes of format sort each row's neighbours, faster than a sort does.
            total = (chosen @ votes).tocsc().tocsr()
            for row, (start, stop) in enumerate(pairwise(total.indptr), rows.start):
                reached = total.data[start:stop].cumsum()
                found = start + np.searchsorted(reached, levels * reached[-1])
                result[row] = self.outcomes[total.indices[found]]
        return result


def _rounded(features: Array) -> Array:
    """The features as trees compare them; they need one, even if it is constant."""
    features = features if features.shape[1] else np.zeros((len(features), 1))
    return features.round(_DECIMALS).astype(np.float32)


def _narrow(positions: Array) -> Array:
    return positions.astype(np.min_scalar_type(positions.max()))
