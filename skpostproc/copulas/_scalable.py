"""The copula of ``auto``, for any number of margins."""

from dataclasses import dataclass

from ._elliptical import ShrunkGaussianCopula


@dataclass(frozen=True, eq=False)
class ScalableCopula(ShrunkGaussianCopula):
    """The shrunk Gaussian copula, which gives way to the raw ensemble on a field."""

    name = "scalable"
