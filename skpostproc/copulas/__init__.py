"""Copulas in any dimension, on plain arrays.

Everything works on batches, so that a backtest fits all its windows at once. Shapes are written
with b for the samples in a batch, t for the cases in a sample, and d for the margins. A sample
``u`` holds probability integral transforms, with NaN for a gap.
"""

from ._archimedean import ClaytonCopula, FrankCopula, GumbelCopula
from ._auto import AutoCopula
from ._copula import Copula
from ._correlation import normal_scores, root
from ._elliptical import GaussianCopula, ShrunkGaussianCopula, StudentCopula
from ._factor import FactorCopula
from ._scalable import ScalableCopula
from ._shrinkage import shrunk_correlation
from ._sites import Sites
from ._vine import VineCopula

#: The copulas that ``family=`` accepts by name.
COPULAS: dict[str, Copula] = {
    copula.name: copula
    for copula in (
        GaussianCopula(),
        ClaytonCopula(),
        FrankCopula(),
        GumbelCopula(),
        ShrunkGaussianCopula(),
        ScalableCopula(),
        FactorCopula(),
        StudentCopula(),
        VineCopula(),
        AutoCopula(),
    )
}

__all__ = [
    "COPULAS",
    "AutoCopula",
    "ClaytonCopula",
    "Copula",
    "FactorCopula",
    "FrankCopula",
    "GaussianCopula",
    "GumbelCopula",
    "ScalableCopula",
    "ShrunkGaussianCopula",
    "Sites",
    "StudentCopula",
    "VineCopula",
]
