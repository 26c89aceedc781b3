"""What a parametric family provides, and arrays of its distributions."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from .._utils import Array, Stored
from ._derivatives import Derivatives, central_differences
from ._distribution import Distribution, Index
from ._flags import FamilyFlags
from ._model_scale import check_bounds, model_bounds, model_offset, to_model_scale
from ._parameters import check_declaration, check_values, difference_step
from ._quadrature import integrate_crps


class Family(FamilyFlags, Stored, ABC, tag="family"):
    """A family of distributions with a location μ, a scale σ and any further parameters.

    A subclass needs :meth:`cdf`, :meth:`ppf` and :meth:`log_loss`. Every method works element by
    element on arrays that broadcast, and takes the parameters in their declared order after its
    first argument. A bounded family has its bound at 0; the estimators move it to ``lower``.

    Attributes
    ----------
    parameters : tuple of Parameter
        ``"mu"``, ``"sigma"``, and then any others, which EMOS fits as constants. By default the
        first two. The estimator's ``scale_link`` decides how σ is regressed.
    interval : Interval
        The support: from 0 or -inf to inf. By default the real line.
    support : {"real", "positive", "truncated", "censored"}
        A shorthand for ``interval``: set either, and the other follows. The last two include
        the bound, and ``"censored"`` has a point mass there.
    positive_mean, shifted : bool
        A shorthand for ``parameters``: whether μ stays above 0, and whether there is a shift.

    See Also
    --------
    skpostproc.testing.check_family : Test a family.
    """

    @property
    def std_ratio(self) -> float:
        """The standard deviation per unit of σ, far from any bound."""
        return 1.0

    @abstractmethod
    def cdf(self, x: Array, *parameters: Array) -> Array:
        """The probability of a value no greater than ``x``."""

    @abstractmethod
    def ppf(self, q: Array, *parameters: Array) -> Array:
        """The quantile at level ``q``."""

    @abstractmethod
    def log_loss(self, y: Array, *parameters: Array) -> Array:
        """Minus the log density; at a point mass, minus the log of that mass."""

    def crps(self, y: Array, *parameters: Array) -> Array:
        """The continuous ranked probability score of an observation in the support.

        By default it integrates about 80 quantiles, so a closed form fits much faster.
        """
        interval, kinks = self.interval, [np.asarray(y)]
        if interval.low_mass:
            kinks.append(np.asarray(interval.low))
        if interval.high_mass:
            kinks.append(np.nextafter(interval.high, -np.inf))
        levels = np.stack(np.broadcast_arrays(*(self.cdf(x, *parameters) for x in kinks)), -1)

        # The axis of the levels is moved to the front, so that the remaining axes broadcast with
        # the parameters and with any array of bounds.
        def ppf(q: Array) -> Array:
            return np.moveaxis(self.ppf(np.moveaxis(q, -1, 0), *parameters), 0, -1)

        return integrate_crps(ppf, levels, np.asarray(y))

    def moments(self, *parameters: Array) -> tuple[Array, Array] | None:
        """Mean and standard deviation, or None to have them integrated numerically."""
        return None

    def derivatives(self, loss: str, y: Array, *parameters: Array) -> Derivatives:
        """The loss ``"crps"`` or ``"log"`` with its derivatives; by default finite differences."""
        function = self.crps if loss == "crps" else self.log_loss
        return central_differences(function, y, parameters, self.steps(*parameters))

    def steps(self, *parameters: Array) -> list[Array]:
        """A step for finite differences in each parameter."""
        pairs = zip(self.parameters, parameters, strict=False)
        return [difference_step(declared, value, parameters[1]) for declared, value in pairs]

    def restrict(self, lower: float, upper: Array | float) -> "Family":
        """The family with an upper bound. Override it to support ``upper``.

        Parameters
        ----------
        lower : {0.0, -inf}
            The lower bound on the model's scale, where the estimators have moved it to 0.
        upper : float or ndarray
            The finite upper bound on that scale. An array broadcasts with the parameters.

        Returns
        -------
        Family
            It has the same parameters, and its ``interval`` runs from ``lower`` to ``upper``.
        """
        raise ValueError(
            f"The family {type(self).__name__} takes no upper bound. Use a censored or truncated "
            "family such as 'censored_normal', or give your own a method restrict."
        )

    def __call__(
        self,
        *,
        lower: float = 0.0,
        upper: float | None = None,
        power: float = 1.0,
        **parameters: ArrayLike,
    ) -> Distribution:
        """Freeze the family at given parameters.

        Parameters
        ----------
        lower : float, default=0.0
            The lower bound of a censored or truncated family; -inf for a bound only above.
        upper : float, optional
            Its upper bound.
        power : float, default=1.0
            The family describes this power of the variable. The bounds are not raised to it.
        **parameters : array-like
            Each parameter by name, in the data's units after ``power``: μ is measured from 0,
            not from ``lower``. They broadcast, and NaN marks a missing distribution.

        Returns
        -------
        Distribution

        Examples
        --------
        >>> from skpostproc.distributions import FAMILIES
        >>> cover = FAMILIES["censored_normal"](mu=[2, 7], sigma=3, upper=8)
        >>> cover.ppf([0.1, 0.5, 0.9]).round(1)
        array([[0. , 2. , 5.8],
               [3.2, 7. , 8. ]])
        """
        name = type(self).__name__
        check_declaration(name, self.parameters, self.interval)
        lower, upper, power = check_bounds(lower, upper, power)
        restricted(self, *model_bounds(lower, upper, power))
        if lower not in (0, self.interval.low) and not self.interval.low_inclusive:
            raise ValueError(
                f"The family {name} has no bound to move to lower={lower:g}. Use a censored or "
                "truncated family such as 'censored_normal'."
            )
        values = check_values(self.parameters, parameters, model_offset(lower, power))
        # Data frames, series and DataArrays all have ``attrs``.
        labelled = any(hasattr(value, "attrs") for value in parameters.values())
        if labelled:
            return Labelled(self, values, lower, power, upper, parameters)
        return Parametric(self, values, lower, power, upper)


def restricted(family: Family, lower: float, upper: Array | float | None) -> Family:
    """The ``family`` with these bounds on the model's scale; unchanged if ``upper`` is None."""
    if upper is not None:
        return family.restrict(lower, upper)
    if lower < family.interval.low:
        raise ValueError(
            "lower=-inf leaves a bounded family without any bound. Set upper, or use an "
            "unbounded family such as 'normal'."
        )
    return family


@dataclass(frozen=True, eq=False)
class Parametric(Distribution, tag="parametric distribution"):
    """An array of distributions from one ``family``, with an array for each parameter.

    The family describes the variable x on the model's scale, ``x ** power - lower ** power``, and
    the ``parameters`` are on that scale too. With ``lower=-inf``, x itself follows the family. The
    bounds are in the data's units.
    """

    family: Family
    parameters: tuple[Array, ...]
    lower: float = 0.0
    power: float = 1.0
    upper: float | None = None

    def __getitem__(self, index: Index) -> "Parametric":
        parameters = tuple(p[index] for p in self.parameters)
        return Parametric(self.family, parameters, self.lower, self.power, self.upper)

    @property
    def _restricted(self) -> Family:
        return restricted(self.family, *model_bounds(self.lower, self.upper, self.power))

    @property
    def _bounded_below(self) -> bool:
        return self._restricted.interval.low == 0 or self.power != 1

    @property
    def shape(self) -> tuple[int, ...]:
        return np.broadcast_shapes(*map(np.shape, self.parameters))

    def missing(self) -> Array:
        return np.isnan(sum(self.parameters))

    def cdf(self, x: Array) -> Array:
        return self._probability(np.asarray(x), np.less)

    def cdf_left(self, x: Array) -> Array:
        return self._probability(np.asarray(x), np.less_equal)

    def _probability(self, x: Array, short_of: np.ufunc) -> Array:
        """The cdf if ``short_of`` is ``numpy.less``, and its left limit if it is ``less_equal``."""
        # x is compared with the bounds in the data's units, since the conversion to the model's
        # scale rounds. The products with 0 keep the NaN of a missing distribution.
        family, inner = self._restricted, to_model_scale(x, self.lower, self.power)
        if self.upper is not None:
            inner = np.minimum(inner, np.nextafter(family.interval.high, -np.inf))
        probability = family.cdf(inner, *self[..., None].parameters)
        if self._bounded_below:
            probability = np.where(short_of(x, self.lower), 0 * probability, probability)
        if self.upper is not None:
            probability = np.where(short_of(x, self.upper), probability, 1 + 0 * probability)
        return probability

    def ppf(self, q: Array) -> Array:
        family = self._restricted
        x = inner = family.ppf(np.asarray(q), *self[..., None].parameters)
        if self._bounded_below:
            x = (np.maximum(inner, 0) + self.lower**self.power) ** (1 / self.power)
            x = np.where(inner <= 0, self.lower, np.maximum(x, self.lower))
        if self.upper is not None:
            x = np.where(inner >= family.interval.high, self.upper, np.minimum(x, self.upper))
        return x

    def point_masses(self) -> Array:
        interval = self._restricted.interval
        # A negative value on the model's scale has no root, so ``ppf`` puts it on the lower bound.
        censored_by_power = self.power != 1 and interval.low < 0
        ends = np.array([self.lower, self.upper], dtype=float)
        return ends[[interval.low_mass or censored_by_power, interval.high_mass]]

    def moments(self) -> tuple[Array, Array]:
        known = self._restricted.moments(*self.parameters) if self.power == 1 else None
        if known is None:
            return super().moments()
        mean, std = known
        return mean + model_offset(self.lower, 1), np.where(np.isnan(mean), np.nan, std)

    def crps(self, y: Array) -> Array:
        if self.power != 1:
            return super().crps(y)
        family, inner = self._restricted, to_model_scale(np.asarray(y), self.lower, 1)
        if not self._bounded_below and self.upper is None:
            return family.crps(inner, *self.parameters)
        # Outside the support, the CRPS grows by the distance from the nearer bound.
        inside = np.clip(inner, family.interval.low, family.interval.high)
        return family.crps(inside, *self.parameters) + np.abs(inner - inside)


@dataclass(frozen=True, eq=False)
class Labelled(Parametric, tag="labelled distribution"):
    """A ``Parametric`` whose parameters were ``given`` as data frames or DataArrays.

    It keeps the originals, so that ``MarginalForecast.from_distribution`` can match them to the raw
    ensemble by their labels.
    """

    given: Mapping[str, ArrayLike] = field(default_factory=dict)
