"""A quantile regression forest as plain arrays, which need neither pickle nor its library."""

import random
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from ...._utils import Array, blocks, require
from ._nodes import DECIMALS, Nodes, as_smallest_uint, rounded


@dataclass(frozen=True, eq=False)
class Forest(Nodes):
    """The nodes of all trees, and the training rows that fall into each leaf."""

    #: (r,) The training rows' outcomes, sorted, and their weights.
    outcomes: Array
    weights: Array
    #: (n_trees·r,) The rows in each leaf, as positions in ``outcomes``, one leaf after another.
    occupants: Array
    #: (n_nodes + 1,) Where each node's rows begin in ``occupants``. Only leaves have any.
    starts: Array

    @classmethod
    def grow(
        cls, features: Array, target: Array, outcomes: Array, weights: Array, **options: Any
    ) -> "Forest":
        """Split ``features`` (r, k) by ``target``, and keep the ``outcomes`` in the leaves."""
        grower = require("quantile_forest", "forest").RandomForestQuantileRegressor(**options)
        state, features = random.getstate(), rounded(features)
        try:
            uneven = weights / weights.mean() if np.ptp(weights) else None
            grower.fit(features, target.round(DECIMALS), uneven)
        finally:
            random.setstate(state)  # quantile-forest seeds Python's global generator
        nodes = Nodes.of(grower.estimators_)
        order = np.argsort(outcomes, stable=True)
        leaves = (grower.apply(features[order]) + nodes.roots).ravel()
        return cls(
            **vars(nodes),
            outcomes=outcomes[order],
            weights=weights[order],
            occupants=as_smallest_uint(np.argsort(leaves, stable=True) // len(nodes.roots)),
            starts=as_smallest_uint(
                np.r_[0, np.bincount(leaves, minlength=len(nodes.feature)).cumsum()]
            ),
        )

    def quantiles(self, features: Array, levels: Array) -> Array:
        """The weighted quantiles (r, len(levels)) of the outcomes, for ``features`` (r, k).

        Each tree has one vote, which it divides among the training rows in the new row's leaf.
        """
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
            # Converting to CSC and back sorts each row's entries, faster than a sort does.
            total = (chosen @ votes).tocsc().tocsr()
            for row, (start, stop) in enumerate(pairwise(total.indptr), rows.start):
                reached = total.data[start:stop].cumsum()
                found = start + np.searchsorted(reached, levels * reached[-1])
                result[row] = self.outcomes[total.indices[found]]
        return result
