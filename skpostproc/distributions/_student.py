"""Student's t distribution; its CRPS is from Jordan, Krüger and Lerch (2019)."""

from dataclasses import dataclass
from math import sqrt

import numpy as np
from scipy.special import beta, stdtr, stdtrit

from .._utils import Array
from ._derivatives import WithDerivatives
from ._location_scale import LocationScale, Standard
from ._parameters import LOCATION, SCALE, Parameter
from ._shaped import LocationScaleShape

#: The variance is finite only above 2 degrees of freedom. At 100 the distribution is nearly normal,
#: so a fit would gain nothing from more.
_DF = Parameter("df", "logit", start=10, low=2, high=100)


@dataclass(frozen=True, eq=False)
class StandardStudent(Standard, tag="standard student"):
    df: Array

    def cdf(self, z: Array) -> Array:
        return stdtr(self.df, z)

    def ppf(self, q: Array) -> Array:
        # SciPy's releases disagree about the quantiles at the levels 0 and 1. So only the size of a
        # finite quantile is taken from SciPy, and the sign and the infinities are set here.
        tail = np.minimum(q, 1 - q)
        return np.copysign(np.where(tail == 0, np.inf * self.df, stdtrit(self.df, tail)), q - 0.5)

    def log_loss(self, z: Array) -> WithDerivatives:
        df, square = self.df, z * z
        value = np.log(np.sqrt(df) * beta(0.5, df / 2)) + (df + 1) / 2 * np.log1p(square / df)
        ratio = (df + 1) / (df + square)
        return value, ratio * z, ratio * (df - square) / (df + square)

    def crps(self, z: Array) -> WithDerivatives:
        df = self.df
        slope, curvature = 2 * self.cdf(z) - 1, 2 * np.exp(-self.log_loss(z)[0])
        spread = 2 * np.sqrt(df) * beta(0.5, df - 0.5) / beta(0.5, df / 2) ** 2
        return z * slope + (curvature * (df + z * z) - spread) / (df - 1), slope, curvature


@dataclass(frozen=True)
class Student(LocationScaleShape, tag="student family"):
    """μ + σ T, where T has ``df`` degrees of freedom."""

    parameters = (LOCATION, SCALE, _DF)

    @property
    def std_ratio(self) -> float:
        return sqrt(_DF.start / (_DF.start - 2))

    def at(self, shape: Array) -> LocationScale:
        return LocationScale(StandardStudent(shape))

    def moments(self, *parameters: Array) -> tuple[Array, Array]:
        mu, sigma, df = parameters
        return mu, sigma * np.sqrt(df / (df - 2))
