"""Vine copulas, through pyvinecopulib."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .._utils import Array, Draws, check_count, note, require
from ..distributions import inside_unit
from ._copula import Copula
from ._correlation import check_dense
from ._pairs import canonical_order, pseudo_observations


@dataclass(frozen=True, eq=False)
class VineCopula(Copula, tag="vine copula"):
    """A regular vine copula, in which each pair of margins has its own family.

    Families are chosen by the Bayesian information criterion (BIC) among those that Kendall's τ
    identifies. It needs the extra ``vine``, and fits one window at a time.

    Parameters
    ----------
    truncation : int, default=3
        The number of trees; dependence beyond them is left out.
    vines : tuple, optional
        Set by ``fit``: for each sample, the margins' positions and their ``Vinecop``.

    References
    ----------
    Dißmann, J., Brechmann, E. C., Czado, C. and Kurowicka, D. (2013). Selecting and estimating
    regular vine copulae and application to financial returns. *Computational Statistics & Data
    Analysis*, 59, 52-69. https://doi.org/10.1016/j.csda.2012.08.010
    """

    truncation: int = 3
    vines: Any = None
    name = "vine"

    def estimate(self, u: Array) -> Self:
        if self.vines is not None:
            return self
        library = require("pyvinecopulib", "vine")
        check_dense(u.shape[-1])
        controls = library.FitControlsVinecop(
            family_set=library.families.itau,
            parametric_method="itau",
            selection_criterion="bic",
            trunc_lvl=check_count("truncation", self.truncation),
        )
        vines = []
        for ranks, order in zip(pseudo_observations(u), canonical_order(u), strict=True):
            # Constant and unobserved margins, all of whose ranks are 1/2 or NaN, stay independent.
            order = order[(np.nan_to_num(ranks, nan=0.5) != 0.5).any(0)[order]]
            note("uninformative-margins", len(order) < u.shape[-1])
            data = np.asfortranarray(ranks[~np.isnan(ranks).all(1)][:, order])
            vine = library.Vinecop.from_data(data, controls=controls) if len(order) > 1 else None
            vines.append((order, vine))
        return replace(self, vines=tuple(vines))

    def take(self, index: int | Array) -> Self:
        if len(self.vines) == 1:
            return self
        return replace(self, vines=tuple(self.vines[at] for at in np.atleast_1d(index)))

    def draw(self, draws: Draws, size: int) -> Array:
        vines, u = self._required("vines"), draws.uniform("copula", size)
        for case, sample in enumerate(u):
            order, vine = vines[case % len(vines)]
            if vine is not None:
                sample[order] = vine.inverse_rosenblatt(sample[order].T).T
        return inside_unit(u)
