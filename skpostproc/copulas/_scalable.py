"""The copula of ``auto``, for any number of margins."""

from dataclasses import dataclass

from ._elliptical import ShrunkGaussianCopula


@dataclass(frozen=True, eq=False)
class ScalableCopula(ShrunkGaussianCopula):
    """The shrunk Gaussian copula; on a large grid, the raw ensemble's ranks are used instead."""

    name = "scalable"
