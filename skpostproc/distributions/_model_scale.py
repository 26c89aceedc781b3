"""The model's scale: the data raised to a power, with a finite lower bound moved to 0."""

import numpy as np

from .._utils import Array, check_number


def model_offset(lower: float, power: float) -> float:
    """The amount that is subtracted from the data, after the power, to move ``lower`` to 0."""
    return 0.0 if lower == -np.inf else lower**power


def to_model_scale(x: Array, lower: float, power: float) -> Array:
    """Raise to ``power``, taking negative values as 0, and move a finite bound to 0."""
    if power == 1:
        return x if lower in (0, -np.inf) else x - lower
    # The data and the bound go through the same NumPy routine. Python's own power may round
    # differently, and a value on the bound must land exactly on 0.
    return np.power(np.maximum(x, 0), power) - np.power(np.full(1, lower), power)[0]


def model_bounds(lower: float, upper: float | None, power: float) -> tuple[float, float | None]:
    """The bounds on the model's scale, converted with the same rounding as the observations."""
    low = -np.inf if lower == -np.inf else 0.0
    if upper is None:
        return low, None
    return low, float(to_model_scale(np.full(1, float(upper)), lower, power)[0])


def check_bounds(
    lower: float, upper: float | None, power: float
) -> tuple[float, float | None, float]:
    """A user's bounds and power as floats; an infinite ``upper`` becomes None."""
    power = check_number("power", power, 0, strict=True)
    if lower != -np.inf:
        lower = check_number("lower", lower, -np.inf if power == 1 else 0)
    elif power != 1:
        raise ValueError("A power needs values that are not negative. Use lower=0 or power=1.")
    if upper is None or upper == np.inf:
        return lower, None, power
    return lower, check_number("upper", upper, lower, strict=True), power
