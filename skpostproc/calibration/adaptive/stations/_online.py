"""Means that take one case at a time, in constant time and memory."""

from collections.abc import Iterable, Mapping

import numpy as np

from ...._utils import Array
from .._small import some


def pad(values: Array, n_new: int, axis: int = -1) -> Array:
    """``values`` with zeros after them along an axis."""
    shape = list(values.shape)
    shape[axis] = n_new
    return np.concatenate([values, np.zeros(shape, values.dtype)], axis)


class RunningMeans:
    """Exponentially weighted means that skip NaN, each with a name, a half-life and a ``shape``."""

    def __init__(self, half_lives: Mapping[str, float], shape: tuple[int, ...]) -> None:
        self.rows = {name: row for row, name in enumerate(half_lives)}
        self.decay = 0.5 ** (1 / np.reshape([*half_lives.values()], (-1, *[1] * len(shape))))
        self.value, self.weight = np.zeros((2, len(half_lives), *shape))

    def __getitem__(self, name: str) -> Array:
        return self.value[self.rows[name]]

    def weight_of(self, name: str) -> Array:
        """How many cases a mean is worth."""
        return self.weight[self.rows[name]]

    def extend(self, n_new: int, axis: int = -1) -> None:
        """Add empty means along an axis of the shape."""
        axis += axis >= 0
        self.value, self.weight = pad(self.value, n_new, axis), pad(self.weight, n_new, axis)

    def add(self, names: Iterable[str], step: Array) -> None:
        self.value = self.value.copy()
        self.value[[self.rows[name] for name in names]] += step

    def restart(self, named: Mapping[str, Array | float], where: Array, weight: float) -> None:
        """Replace some means by values that are worth so many cases."""
        self.value, self.weight = self.value.copy(), self.weight.copy()
        for name, value in named.items():
            np.copyto(self[name], value, where=where)
            np.copyto(self.weight_of(name), weight, where=where)

    def update(self, named: Mapping[str, Array], weight: Array) -> None:
        values = np.array([named[name] for name in self.rows])
        added = np.empty_like(values)  # broadcast once, and not in each operation
        added[:] = weight
        total = self.weight * self.decay + added
        if some(missing := np.isnan(values)):
            np.copyto(values, self.value, where=missing)
            self.weight = np.where(missing, self.weight, total)
            total[missing] = 1
        else:
            self.weight = total
        self.value = self.value + (values - self.value) * added / total
