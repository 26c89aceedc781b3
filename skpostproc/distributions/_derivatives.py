"""Losses with their first and second derivatives."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple, TypeAlias

from .._utils import Array

#: A function of one variable: its value, its first and its second derivative.
WithDerivatives: TypeAlias = tuple[Array, Array, Array]


class Derivatives(NamedTuple):
    """A loss, its derivative in each parameter, and second derivatives for ``i <= j``."""

    value: Array
    gradient: list[Array]
    hessian: dict[tuple[int, int], Array]

    def combine(self, other: "Derivatives", how: Callable[[Array, Array], Array]) -> "Derivatives":
        """Apply ``how`` to each pair of like entries."""
        return Derivatives(
            how(self.value, other.value),
            list(map(how, self.gradient, other.gradient)),
            {pair: how(entry, other.hessian[pair]) for pair, entry in self.hessian.items()},
        )


def central_differences(
    loss: Callable[..., Array], y: Array, parameters: Sequence[Array], steps: Sequence[Array]
) -> Derivatives:
    """``loss(y, *parameters)`` with its derivatives in the parameters."""

    def moved(sign: int, *which: int) -> Array:
        shifted = (p + sign * steps[i] if i in which else p for i, p in enumerate(parameters))
        return loss(y, *shifted)

    value = loss(y, *parameters)
    gradient, hessian, bend = [], {}, []
    for i, step in enumerate(steps):
        up, down = moved(1, i), moved(-1, i)
        gradient.append((up - down) / (2 * step))
        bend.append(up + down - 2 * value)
        hessian[i, i] = bend[i] / step**2
    for i, j in combinations(range(len(steps)), 2):
        both = moved(1, i, j) + moved(-1, i, j) - 2 * value
        hessian[i, j] = (both - bend[i] - bend[j]) / (2 * steps[i] * steps[j])
    return Derivatives(value, gradient, hessian)
