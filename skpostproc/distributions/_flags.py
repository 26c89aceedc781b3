"""The flags ``support``, ``positive_mean`` and ``shifted``: a shorthand for simple families.

A family sets either the flags or its ``parameters`` and ``interval``, and the others follow.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

from .._utils import check_choice
from ._parameters import (
    CENSORED,
    LOCATION,
    POSITIVE,
    POSITIVE_MEAN,
    REAL,
    SCALE,
    SHIFT,
    TRUNCATED,
    Interval,
    Parameter,
)

_SUPPORTS = {"real": REAL, "positive": POSITIVE, "truncated": TRUNCATED, "censored": CENSORED}
_FLAGS = {"interval": ("support",), "parameters": ("positive_mean", "shifted")}


class _Derived:
    """A property that also reads on the class, and gives way to an attribute of the instance."""

    def __init__(self, function: Callable[[object], object]) -> None:
        self.function, self.__doc__ = function, function.__doc__

    def __get__(self, instance: object, owner: type) -> object:
        if instance is not None:
            return self.function(instance)
        try:
            return self.function(owner)
        except (AttributeError, TypeError, ValueError):  # it follows from a property
            return self


if TYPE_CHECKING:
    derived = property
else:
    derived = _Derived


def _declares(family: object, name: str) -> bool:
    # As ``inspect.getattr_static``, which is too slow to be called for every case.
    owners = family.__mro__ if isinstance(family, type) else (family, *type(family).__mro__)
    found = next(vars(owner)[name] for owner in owners if name in vars(owner))
    return not isinstance(found, _Derived)


class Flags:
    def __init_subclass__(cls, **options: object) -> None:
        # A subclass may use the other notation than its parent, and then has the last word.
        super().__init_subclass__(**options)
        own = set(vars(cls))
        for declaration, flags in _FLAGS.items():
            if declaration in own:
                for flag in set(flags) - own:
                    setattr(cls, flag, vars(Flags)[flag])
            elif own & set(flags) and _declares(cls, declaration):
                for flag in set(flags) - own:
                    setattr(cls, flag, getattr(cls, flag))
                setattr(cls, declaration, vars(Flags)[declaration])

    @derived
    def parameters(self) -> tuple[Parameter, ...]:
        """The location, the scale, and any further parameters."""
        location = POSITIVE_MEAN if self.positive_mean else LOCATION
        return (location, SCALE, SHIFT) if self.shifted else (location, SCALE)

    @derived
    def interval(self) -> Interval:
        """The support."""
        check_choice("support", self.support, _SUPPORTS)
        return _SUPPORTS[self.support]

    @derived
    def support(self) -> str:
        """The kind of ``interval``: "real", "positive", "truncated" or "censored"."""
        interval = self.interval if _declares(self, "interval") else REAL
        if interval.low_mass or interval.high_mass:
            return "censored"
        if interval.low_inclusive or interval.high_inclusive:
            return "truncated"
        return "real" if interval.low == REAL.low else "positive"

    @derived
    def positive_mean(self) -> bool:
        """Whether μ is a mean that must stay above 0."""
        return _declares(self, "parameters") and self.parameters[0].low == 0

    @derived
    def shifted(self) -> bool:
        """Whether there is a parameter named ``"shift"``."""
        return _declares(self, "parameters") and any(p.name == "shift" for p in self.parameters)
