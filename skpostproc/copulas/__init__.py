"""Copulas in any dimension, on plain arrays."""

from ._archimedean import ClaytonCopula, FrankCopula, GumbelCopula
from ._copula import Copula
from ._elliptical import GaussianCopula

#: The copulas that ``family=`` accepts by name.
COPULAS: dict[str, Copula] = {
    "gaussian": GaussianCopula(),
    "clayton": ClaytonCopula(),
    "frank": FrankCopula(),
    "gumbel": GumbelCopula(),
}

__all__ = ["COPULAS", "ClaytonCopula", "Copula", "FrankCopula", "GaussianCopula", "GumbelCopula"]
