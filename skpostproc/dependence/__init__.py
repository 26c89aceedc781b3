"""The second step: from the distributions of the margins to a joint ensemble."""

from ._ecc import ECCReorderer
from ._min_divergence import MinDivergenceReorderer
from ._parametric import CopulaReorderer, CopulaSampler, copula_sample
from ._sampler import MarginalSampler
from ._schaake import SchaakeReorderer, SimSchaakeReorderer

__all__ = [
    "CopulaReorderer",
    "CopulaSampler",
    "ECCReorderer",
    "MarginalSampler",
    "MinDivergenceReorderer",
    "SchaakeReorderer",
    "SimSchaakeReorderer",
]
