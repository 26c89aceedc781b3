"""Losses with their first and second derivatives."""

from collections.abc import Callable, Sequence
from itertools import combinations
from typing import NamedTuple, TypeAlias

from .._utils import Array

#: A function of one variable: its value, its first and its second derivative.
WithDerivatives: TypeAlias = tuple[Array, Array, Array]


class Derivatives(NamedTuple):
    """A loss with its gradient and its Hessian in a family's parameters.

    All entries are arrays with one value for each observation. ``gradient[i]`` is the derivative in
    parameter i, and ``hessian[i, j]`` exists only for ``i <= j``.
    """

    value: Array
    gradient: list[Array]
    hessian: dict[tuple[int, int], Array]

    def combine(self, other: "Derivatives", how: Callable[[Array, Array], Array]) -> "Derivatives":
        """Apply ``how(own, other)`` to the two values, and to each two matching derivatives."""
        return Derivatives(
            how(self.value, other.value),
            list(map(how, self.gradient, other.gradient)),
            {pair: how(entry, other.hessian[pair]) for pair, entry in self.hessian.items()},
        )


def central_differences(
    loss: Callable[..., Array], y: Array, parameters: Sequence[Array], steps: Sequence[Array]
) -> Derivatives:
    """``loss(y, *parameters)``, with its derivatives by central differences of these ``steps``."""

    def moved(sign: int, *which: int) -> Array:
        """The loss after a step up (``sign`` 1) or down (-1) in the parameters ``which``."""
        shifted = (p + sign * steps[i] if i in which else p for i, p in enumerate(parameters))
        return loss(y, *shifted)

    value = loss(y, *parameters)
    gradient, hessian, second_differences = [], {}, []
    for i, step in enumerate(steps):
        up, down = moved(1, i), moved(-1, i)
        gradient.append((up - down) / (2 * step))
        second_differences.append(up + down - 2 * value)
        hessian[i, i] = second_differences[i] / step**2
    for i, j in combinations(range(len(steps)), 2):
        both = moved(1, i, j) + moved(-1, i, j) - 2 * value
        hessian[i, j] = (both - second_differences[i] - second_differences[j]) / (
            2 * steps[i] * steps[j]
        )
    return Derivatives(value, gradient, hessian)
