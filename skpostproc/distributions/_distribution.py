"""An array of predictive distributions."""

from abc import ABC, abstractmethod
from dataclasses import fields, is_dataclass, replace
from types import EllipsisType
from typing import Self, TypeAlias

import numpy as np

from .._utils import Array, Stored
from ._quadrature import integrate_crps, integrate_moments, tanh_sinh

_AxisIndex: TypeAlias = int | slice | Array | list[int] | EllipsisType | None
#: What NumPy takes between square brackets.
Index: TypeAlias = _AxisIndex | tuple[_AxisIndex, ...]


class Distribution(Stored, ABC, tag="distribution"):
    """Distributions arranged in an array of some ``shape``; missing ones give NaN.

    A subclass needs :meth:`cdf` and :meth:`ppf`, and :meth:`point_masses` if it has any. Make it
    a dataclass whose arrays begin with the axes of ``shape``, and it can be indexed. (No field
    may itself be named ``shape``.) Moments and the CRPS come from integrating the quantile
    function; override them if you know a closed form.

    :meth:`cdf`, :meth:`cdf_left` and :meth:`ppf` evaluate each distribution at k values, which
    lie on a last axis. The other methods take and return one value for each distribution.

    See Also
    --------
    Family : A parametric family that can be fitted. Calling one gives a ``Distribution``.
    Empirical : The distribution of a sample.

    Examples
    --------
    Rain that stays away with probability ``dry``, and is exponential otherwise:

    >>> from dataclasses import dataclass
    >>> import numpy as np
    >>> from skpostproc.distributions import Distribution
    >>> @dataclass
    ... class Rain(Distribution):
    ...     dry: np.ndarray
    ...
    ...     def cdf(self, x):
    ...         return (x >= 0) * (1 - (1 - self.dry[..., None]) * np.exp(-np.abs(x)))
    ...
    ...     def ppf(self, q):
    ...         return np.maximum(np.log((1 - self.dry[..., None]) / (1 - q)), 0)
    ...
    ...     def point_masses(self):
    ...         return np.zeros(1)
    >>> Rain(np.array([0.2, 0.5])).crps(np.zeros(2)).round(3)
    array([0.32 , 0.125])
    """

    #: The rule that integrates the quantile function between each two of ``_kink_levels``.
    _quadrature_rule = staticmethod(tanh_sinh)

    @abstractmethod
    def cdf(self, x: Array) -> Array:
        """The probability of a value no greater than ``x``.

        Parameters
        ----------
        x : ndarray that broadcasts to (*shape, k)

        Returns
        -------
        ndarray of shape (*shape, k)
        """

    @abstractmethod
    def ppf(self, q: Array) -> Array:
        """The quantiles: the least values at which :meth:`cdf` reaches ``q``.

        Parameters
        ----------
        q : ndarray that broadcasts to (*shape, k)

        Returns
        -------
        ndarray of shape (*shape, k)
        """

    def point_masses(self) -> Array:
        """The values that may have a probability of their own; by default none.

        Returns
        -------
        ndarray that broadcasts to (*shape, j)
            In any order. NaN pads a distribution that has fewer than j.
        """
        return np.empty(0)

    def cdf_left(self, x: Array) -> Array:
        """The probability of a value below ``x``, which leaves out a point mass on ``x``.

        By default it is :meth:`cdf` at the next smaller float. Override it if your ``cdf``
        rounds ``x`` before it compares it with a point mass.

        Parameters
        ----------
        x : ndarray that broadcasts to (*shape, k)

        Returns
        -------
        ndarray of shape (*shape, k)
        """
        return self.cdf(np.nextafter(np.asarray(x, dtype=float), -np.inf))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of distributions."""
        return self.missing().shape

    def missing(self) -> Array:
        """Which distributions are missing; by default those whose median is NaN.

        Returns
        -------
        ndarray of bool, of shape ``shape``
        """
        return np.isnan(self.ppf(np.array([0.5]))[..., 0])

    def __getitem__(self, index: Index) -> Self:
        """Select distributions, by indexing each field that is an array or a distribution."""
        name = type(self).__name__
        if not is_dataclass(self):
            raise TypeError(f"{name} cannot be indexed. Make it a dataclass, or add __getitem__.")
        values = {field.name: getattr(self, field.name) for field in fields(self) if field.init}
        arrays = {key: v for key, v in values.items() if isinstance(v, np.ndarray) and v.ndim}
        shapes = {key: array.shape for key, array in arrays.items()}
        shared = min(map(len, shapes.values()), default=0)
        if len({shape[:shared] for shape in shapes.values()}) > 1:
            raise ValueError(
                f"{name} cannot be indexed, because its arrays begin with different axes: "
                f"{shapes}. Broadcast them to one shape, or add __getitem__."
            )
        parts = arrays | {key: v for key, v in values.items() if isinstance(v, Distribution)}
        if not parts:
            raise TypeError(
                f"{name} cannot be indexed, because none of its fields is a NumPy array. "
                "Convert them with numpy.asarray, or add __getitem__."
            )
        return replace(self, **{key: part[index] for key, part in parts.items()})

    def pit_range(self, y: Array) -> tuple[Array, Array]:
        """The interval in which the probability integral transform of ``y`` lies.

        Parameters
        ----------
        y : ndarray of shape ``shape``

        Returns
        -------
        low, high : ndarray of shape ``shape``
            They differ where ``y`` falls on a point mass.
        """
        at = np.asarray(y)[..., None]
        return self.cdf_left(at)[..., 0], self.cdf(at)[..., 0]

    def moments(self) -> tuple[Array, Array]:
        """The mean and the standard deviation.

        Returns
        -------
        mean, std : ndarray of shape ``shape``
        """
        return integrate_moments(self.ppf, self._kink_levels(self.shape), self._quadrature_rule)

    def crps(self, y: Array) -> Array:
        """The continuous ranked probability score.

        Parameters
        ----------
        y : ndarray of shape ``shape``

        Returns
        -------
        ndarray of shape ``shape``
        """
        y = np.asarray(y)
        level = self.cdf(y[..., None])
        kinks = np.concatenate([self._kink_levels(level.shape[:-1]), level], axis=-1)
        return integrate_crps(self.ppf, kinks, y, self._quadrature_rule)

    def _kink_levels(self, shape: tuple[int, ...]) -> Array:
        """The levels (*shape, j) at which an integral of the quantile function is split.

        By default they are the levels at which each point mass begins and ends, since the quantile
        function has a kink there. They need not be sorted, and NaN is ignored.
        """
        masses = np.atleast_1d(np.asarray(self.point_masses(), dtype=float))
        masses = np.broadcast_to(masses, (*shape, masses.shape[-1]))
        if not masses.size:
            return masses
        return np.concatenate([self.cdf_left(masses), self.cdf(masses)], axis=-1)
