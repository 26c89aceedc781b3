"""Choosing a copula by cross-validation."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from .._utils import Array, Draws, check_count, collect
from ._archimedean import ClaytonCopula, FrankCopula, GumbelCopula
from ._copula import Copula
from ._correlation import check_dense
from ._elliptical import GaussianCopula, ShrunkGaussianCopula, StudentCopula
from ._pairs import pairwise_likelihood, pseudo_observations, some_margins
from ._sites import Sites


@dataclass(frozen=True, eq=False)
class AutoCopula(Copula, tag="auto copula"):
    """The candidate that fits held-out cases best. ``fit`` returns that candidate.

    The measure is the pairwise log likelihood of the ranks, among at most 12 margins.

    Parameters
    ----------
    candidates : tuple of Copula
        By default the shrunk Gaussian, Gaussian, Student, Clayton, Frank and Gumbel copulas.
        Each needs a ``pair_log_density``.
    cv : int, default=3
        The number of folds. Each holds every ``cv``-th case.
    sites : Sites, optional
        What the margins are, for the chosen candidate. The dependence steps set it.
    """

    candidates: tuple[Copula, ...] = (
        ShrunkGaussianCopula(),
        GaussianCopula(),
        StudentCopula(),
        ClaytonCopula(),
        FrankCopula(),
        GumbelCopula(),
    )
    cv: int = 3
    sites: Sites | None = field(default=None, kw_only=True, repr=False)
    name = "auto"

    def for_sites(self, sites: Sites) -> Copula:
        return replace(self, sites=self.sites or sites)

    def estimate(self, u: Array) -> Copula:
        cv = check_count("cv", self.cv, 2)
        check_dense(u.shape[-1])
        ranks = pseudo_observations(np.take_along_axis(u, some_margins(u)[:, None], -1))
        fold = np.arange(u.shape[1]) % cv
        likelihoods = np.zeros((len(self.candidates), len(u)))
        # The warnings of trial fits are dropped: a bad fit shows in its likelihood.
        with collect():
            for held_out in (fold == number for number in np.unique(fold)):
                for at, candidate in enumerate(self.candidates if not held_out.all() else ()):
                    trial = candidate.estimate(ranks[:, ~held_out])
                    likelihoods[at] += pairwise_likelihood(trial, ranks[:, held_out])
        # The rounding lets the earlier candidate win when two differ only by rounding errors.
        choice = likelihoods.round(6).argmax(0)
        informed = [c.for_sites(self.sites) if self.sites else c for c in self.candidates]
        chosen = {at: informed[at].estimate(u[choice == at]) for at in np.unique(choice)}
        position = np.empty(len(u), int)
        for at in chosen:
            position[choice == at] = np.arange(np.count_nonzero(choice == at))
        return _Choices(chosen, choice, position)

    def take(self, index: int | Array) -> Copula:
        return self

    def draw(self, draws: Draws, size: int) -> Array:
        raise ValueError("No copula has been chosen yet: use the result of fit.")


@dataclass(frozen=True, eq=False)
class _Choices(Copula, tag="chosen copulas"):
    """The result of ``AutoCopula`` for a batch, in which each sample may have its own family.

    ``chosen`` has a batch of fitted copulas for each candidate that won. The copula of sample i is
    the entry ``position[i]`` of ``chosen[choice[i]]``.
    """

    chosen: dict[int, Copula]
    choice: Array
    position: Array

    def estimate(self, u: Array) -> Copula:
        return self

    def take(self, index: int | Array) -> Copula:
        if np.ndim(index) == 0:
            return self.chosen[int(self.choice[index])].take(self.position[index])
        return replace(self, choice=self.choice[index], position=self.position[index])

    def record(self) -> dict[str, ArrayLike]:
        return {"family": [self.chosen[at].name for at in self.choice]}

    def draw(self, draws: Draws, size: int) -> Array:
        u = np.empty((len(self.choice), len(draws.keys), size))
        for at in np.unique(self.choice):
            rows = self.choice == at
            u[rows] = self.chosen[at].take(self.position[rows]).draw(draws[rows], size)
        return u
