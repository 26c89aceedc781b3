"""The flags ``support``, ``positive_mean`` and ``shifted``: a shorthand for simple families.

A family has two notations for the same facts. It sets either the flags, or the full declarations
``parameters`` and ``interval``. Whichever it leaves out is derived from the other.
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
#: The flags that are the shorthand for each full declaration.
_FLAGS = {"interval": ("support",), "parameters": ("positive_mean", "shifted")}


class _DerivedAttribute:
    """A computed attribute. Unlike a ``property``, it can be read on the class as well.

    It has no ``__set__``, so an instance may override it with an attribute of its own.
    """

    def __init__(self, function: Callable[[object], object]) -> None:
        self.function, self.__doc__ = function, function.__doc__

    def __get__(self, instance: object, owner: type) -> object:
        if instance is not None:
            return self.function(instance)
        try:
            return self.function(owner)
        # The value depends on a property, which only an instance can evaluate.
        except (AttributeError, TypeError, ValueError):
            return self


if TYPE_CHECKING:
    derived = property
else:
    derived = _DerivedAttribute


def _declares(family: object, name: str) -> bool:
    """Whether a family, or its class, sets the attribute ``name`` instead of deriving it."""
    # ``inspect.getattr_static`` would do this, but it is too slow to be called for every case.
    owners = family.__mro__ if isinstance(family, type) else (family, *type(family).__mro__)
    found = next(vars(owner)[name] for owner in owners if name in vars(owner))
    return not isinstance(found, _DerivedAttribute)


class FamilyFlags:
    """The base class of ``Family`` that keeps the flags and the declarations in agreement."""

    def __init_subclass__(cls, **options: object) -> None:
        # If a subclass uses the other notation than its parent, the subclass's values must win. So
        # whatever it would inherit in the parent's notation is derived again.
        super().__init_subclass__(**options)
        own = set(vars(cls))
        for declaration, flags in _FLAGS.items():
            if declaration in own:
                for flag in set(flags) - own:
                    setattr(cls, flag, vars(FamilyFlags)[flag])
            # The subclass sets only some flags: the others keep the values of its parent.
            elif own & set(flags) and _declares(cls, declaration):
                for flag in set(flags) - own:
                    setattr(cls, flag, getattr(cls, flag))
                setattr(cls, declaration, vars(FamilyFlags)[declaration])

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
