"""Checks of arguments, with errors that say what was found and what is needed."""

import difflib
import importlib
from collections.abc import Collection, Iterable
from itertools import islice
from numbers import Integral, Real
from types import ModuleType

import numpy as np

#: The largest number of members that a user may ask for.
MAX_MEMBERS = 100_000


def listing(items: Iterable[object], most: int = 10) -> str:
    """Join the first ``most`` items with commas, and say how many more there are."""
    rest = iter(items)
    text = ", ".join(str(item) for item in islice(rest, most))
    more = sum(1 for _ in rest)
    return f"{text} and {more} more" if more else text


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Raise a ValueError, which suggests the closest choice, unless ``value`` is a choice."""
    if isinstance(value, str) and value in choices:
        return
    close = difflib.get_close_matches(str(value).lower(), list(choices), n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(
        f"Unknown {name} {value!r}: choose from {', '.join(map(repr, choices))}.{hint}"
    )


def check_count(name: str, value: object, low: int = 1, high: float = np.inf) -> int:
    """Return the argument as an int, or raise unless it is a whole number within the bounds."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        bounds = f"of at least {low}" if high == np.inf else f"from {low} to {high:,}"
        raise ValueError(f"{name} must be a whole number {bounds}; got {value!r}.")
    return int(value)


def check_number(name: str, value: object, low: float = -np.inf, *, strict: bool = False) -> float:
    """Return the argument as a finite float of at least ``low``, or above it if ``strict``."""
    number = float(value) if isinstance(value, Real) else np.nan
    if not np.isfinite(number) or number < low or (strict and number == low):
        bound = "" if low == -np.inf else f" {'above' if strict else 'of at least'} {low:g}"
        raise ValueError(f"{name} must be a finite number{bound}; got {value!r}.")
    return number


def has_rows(value: object, n: int) -> bool:
    """Whether an argument of ``fit`` has a value for each case, as scikit-learn decides it."""
    shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", ())
    return shape[:1] == (n,)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which is not installed. Install skpostproc with its "
            f"{extra!r} extra: pip install 'skpostproc[{extra}]' (in a clone: '.[{extra}]')."
        ) from error


class TooFewObservations(ValueError):
    """There are too few observations for any fit.

    A rolling refit catches this error, and gives NaN for the cases whose window is concerned.
    """
