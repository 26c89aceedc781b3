"""What a family declares: its parameters and its interval of support."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from math import inf, isfinite

import numpy as np
from numpy.typing import ArrayLike

from .._utils import Array, Stored, check_choice, listing
from ._derivatives import WithDerivatives
from ._links import LINKS

#: The solver's starting value for a shift, in units of the residual spread. It is well above the
#: shift's bound at 0.
_SHIFT_START = 0.4
#: The relative step of finite differences. For a second difference, the fourth root of the
#: machine's precision balances the rounding error against the truncation error.
RELATIVE_STEP = 1e-4


@dataclass(frozen=True)
class Interval(Stored, tag="interval"):
    """The values that a variable or a parameter can take.

    Parameters
    ----------
    low, high : float, default=-inf, inf
        The ends.
    low_inclusive, high_inclusive : bool, default=False
        Whether the end itself is a possible value.
    low_mass, high_mass : bool, default=False
        Whether the end carries a point mass, which makes it a possible value.

    Examples
    --------
    >>> from skpostproc.distributions import Interval
    >>> rain = Interval(0, low_mass=True)
    >>> print(rain, rain.includes([-1, 0, 1]))
    [0, inf) [False  True  True]
    """

    low: float = -inf
    high: float = inf
    _: KW_ONLY
    low_inclusive: bool = False
    high_inclusive: bool = False
    low_mass: bool = False
    high_mass: bool = False

    def __post_init__(self) -> None:
        if not np.all(self.low < self.high):
            raise ValueError(f"An interval needs low < high; got {self.low} and {self.high}.")
        for end in ("low", "high"):
            if getattr(self, f"{end}_mass"):
                object.__setattr__(self, f"{end}_inclusive", True)
            if getattr(self, f"{end}_inclusive") and np.isinf(getattr(self, end)).any():
                raise ValueError(
                    f"An infinite end cannot be included or carry a point mass. Set {end}."
                )

    def __str__(self) -> str:
        left, right = "[" if self.low_inclusive else "(", "]" if self.high_inclusive else ")"
        return f"{left}{self.low:g}, {self.high:g}{right}"

    def includes(self, x: Array | float) -> Array:
        """Whether each value lies in the interval.

        Parameters
        ----------
        x : array-like

        Returns
        -------
        ndarray of bool, of the shape of ``x``
            False for NaN.
        """
        above = np.greater_equal if self.low_inclusive else np.greater
        below = np.less_equal if self.high_inclusive else np.less
        return above(x, self.low) & below(x, self.high)


@dataclass(frozen=True, init=False)
class Parameter(Stored, tag="parameter"):
    """A parameter of a :class:`Family`.

    Parameters
    ----------
    name : str
        ``"mu"`` is the location and ``"sigma"`` the scale. ``"shift"`` is an amount that is
        taken off the variable, and is never negative. Other names have no meaning of their own.
    link : {"identity", "log", "logit", "squareplus"}, default="identity"
        The scale on which it is fitted. ``"log"`` and ``"squareplus"``, a smooth max(x, 0), keep
        it above ``low``, and ``"logit"`` between ``low`` and ``high``. With ``"identity"`` the
        solver holds it at or above ``low``.
    start : float, optional
        Where the solver starts a further parameter; in units of the residual spread, if it has
        units. By default 0 on the link's scale, 1 above ``low`` for ``"squareplus"``, and 0.4
        for a shift.
    has_units : bool, optional
        Whether it is in the data's units. By default only μ, σ and a shift are.
    low, high : float, optional
        Its range, by default that of the link. Only ``"logit"`` takes a finite ``high``.

    Examples
    --------
    >>> from skpostproc.distributions import Parameter
    >>> print(Parameter("df", "log", start=10, low=2).interval)
    (2, inf)
    """

    name: str
    link: str
    start: float
    has_units: bool
    low: float
    high: float

    def __init__(
        self,
        name: str,
        link: str = "identity",
        start: float | None = None,
        has_units: bool | None = None,
        low: float | None = None,
        high: float | None = None,
    ) -> None:
        check_choice("link", link, LINKS)
        if low is None:
            low = 0.0 if name == "shift" else LINKS[link].low
        if high is None:
            high = LINKS[link].high
        if has_units is None:
            has_units = name in ("mu", "sigma", "shift")
        # The dataclass is frozen, so its fields cannot be assigned in the usual way.
        vars(self).update(name=name, link=link, has_units=has_units, low=low, high=high)
        self._check_range()
        if start is None and name == "shift":
            start = _SHIFT_START
        elif start is None:
            start = float(self.inverse_link(np.array(float(link == "squareplus")))[0])
        if not self.interval.includes(start):
            raise ValueError(f"The start of {name!r} must lie in {self.interval}; got {start!r}.")
        vars(self).update(start=start)

    def _check_range(self) -> None:
        if isfinite(self.high) != (self.link == "logit") or not (
            isfinite(self.low) or self.link == "identity"
        ):
            raise ValueError(
                f"The {self.link} link cannot keep {self.name!r} in {self.interval}. Use 'logit' "
                "between two limits, 'log' above one, and 'identity' without any."
            )
        if self.has_units and (self.low not in (0, -inf) or self.high not in (0, inf)):
            raise ValueError(
                f"{self.name!r} has units, so its range {self.interval} would depend on them. "
                "Use limits of 0 or infinity, or a parameter without units."
            )

    @property
    def interval(self) -> Interval:
        """The values that it can take."""
        reachable = self.link == "identity" and isfinite(self.low)
        return Interval(self.low, self.high, low_inclusive=reachable)

    @property
    def _origin_and_width(self) -> tuple[float, float]:
        """The shift and stretch that map the link's own range to that of the parameter."""
        origin = self.low if isfinite(self.low) else 0.0
        return origin, self.high - origin if isfinite(self.high) else 1.0

    def apply_link(self, value: float) -> float:
        """The linear predictor that gives a value.

        Parameters
        ----------
        value : float

        Returns
        -------
        float
        """
        origin, width = self._origin_and_width
        return LINKS[self.link].link((value - origin) / width)

    def inverse_link(self, linear: Array) -> WithDerivatives:
        """The value for a linear predictor, which is measured from ``low`` if that is finite.

        Parameters
        ----------
        linear : ndarray

        Returns
        -------
        value, first, second : ndarray of the shape of ``linear``
            The value, and its derivatives in the linear predictor.
        """
        value, first, second = LINKS[self.link].inverse(linear)
        origin, width = self._origin_and_width
        if (origin, width) == (0, 1):
            return value, first, second
        return origin + width * value, width * first, width * second


LOCATION = Parameter("mu")
POSITIVE_MEAN = Parameter("mu", "squareplus")
SCALE = Parameter("sigma", "log")
SHIFT = Parameter("shift")

REAL = Interval()
POSITIVE = Interval(0.0)
TRUNCATED = Interval(0.0, low_inclusive=True)
CENSORED = Interval(0.0, low_mass=True)


def check_declaration(name: str, parameters: tuple[Parameter, ...], interval: Interval) -> None:
    """Refuse the ``parameters`` and ``interval`` of a family if the estimators cannot use them."""
    if not isinstance(parameters, tuple) or not all(isinstance(p, Parameter) for p in parameters):
        raise ValueError(f"{name}.parameters must be a tuple of Parameter; got {parameters!r}.")
    if parameters[:2] not in ((LOCATION, SCALE), (POSITIVE_MEAN, SCALE)):
        raise ValueError(
            f"{name}.parameters must begin with Parameter('mu'), or Parameter('mu', 'squareplus') "
            "for a mean that is positive, and then Parameter('sigma', 'log')."
        )
    names = [parameter.name for parameter in parameters]
    if len(set(names) - {"lower", "upper", "power"}) < len(names):
        raise ValueError(
            f"The parameters of {name} need distinct names other than 'lower', 'upper' and "
            f"'power'; got {names}."
        )
    for shift in (parameter for parameter in parameters if parameter.name == "shift"):
        if (shift.link, shift.low, shift.has_units) != (SHIFT.link, SHIFT.low, SHIFT.has_units):
            raise ValueError(
                f"The shift of {name} must be declared as Parameter('shift'). Give a parameter "
                "with another link or range another name."
            )
    if not isinstance(interval, Interval) or interval.low not in (0, -inf) or interval.high != inf:
        raise ValueError(
            f"{name}.interval must be an Interval from 0 or -inf to inf; got {interval}. Other "
            "bounds depend on the data's units: take them in the method restrict."
        )


def check_values(
    parameters: tuple[Parameter, ...], given: Mapping[str, ArrayLike], offset: float
) -> tuple[Array, ...]:
    """Check a user's parameter values, and return them as arrays of one shape.

    The arrays are copies, in the declared order. ``offset`` is subtracted from μ, which puts it on
    the model's scale.
    """
    names = [parameter.name for parameter in parameters]
    if set(given) != set(names):
        raise TypeError(
            f"This family takes the parameters {listing(names)}; got {listing(given) or 'none'}."
        )
    arrays = []
    for parameter in parameters:
        name, origin = parameter.name, offset if parameter.name == "mu" else 0.0
        try:
            values: Array = np.ma.asarray(given[name], dtype=float).filled(np.nan)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must be a number or an array of numbers: {error}") from None
        interval = replace(parameter.interval, low=parameter.low + origin)
        if (invalid := ~interval.includes(values) & ~np.isnan(values)).any():
            raise ValueError(
                f"{name} must lie in {interval}, but {invalid.sum()} of its values do not, such "
                f"as {values[invalid][0]:g}. Use NaN for a missing distribution."
            )
        arrays.append(values - origin)
    try:
        return tuple(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = listing(f"{name} {np.shape(a)}" for name, a in zip(names, arrays, strict=True))
        raise ValueError(f"The parameters' shapes do not broadcast: {shapes}.") from None


def difference_step(parameter: Parameter, value: Array, sigma: Array) -> Array:
    """The step for finite differences in a parameter, of the shape of its ``value``.

    It is a small share of the distance over which the loss changes: σ for a location or a shift,
    and the distance to the nearer end of its range for a parameter with a link.
    """
    room = np.minimum(value - parameter.low, parameter.high - value)
    if parameter.link == "identity" and parameter.has_units:
        return RELATIVE_STEP * sigma
    if parameter.link == "identity":
        return np.minimum(
            RELATIVE_STEP * np.maximum(np.abs(value), 1), np.where(room > 0, room / 2, inf)
        )
    return RELATIVE_STEP * (np.minimum(room, sigma) if parameter.name == "mu" else room)
