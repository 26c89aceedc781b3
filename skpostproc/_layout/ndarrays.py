"""Plain arrays that carry case numbers and predictors beside their values."""

from collections.abc import Callable, Iterable, Mapping
from math import prod
from typing import Any

import numpy as np

from .._utils import Array, Data
from .layout import Container, Layout
from .margins import Margins
from .times import DAY
from .values import as_floats


class AnnotatedArray(np.ndarray):
    """An array of members that carries case numbers and predictors as attributes.

    ``marked`` holds an array (n_cases, *margins) under each marked label. Other libraries see only
    the members, so a predictor can never be taken for one. Slicing and concatenation keep the
    annotations in step. Any other operation that might move the cases drops them.
    """

    numbers: tuple[int, ...] | None = None
    marked: Mapping[str, Array] = {}

    def __array_finalize__(self, source: Array | None) -> None:
        if isinstance(source, AnnotatedArray) and source.shape == self.shape:
            self.numbers = source.numbers

    def _alike(self, values: Array) -> "AnnotatedArray":
        return annotate(values, self.numbers, self.marked)

    def copy(self, *args: Any, **options: Any) -> Any:
        return self._alike(np.asarray(self).copy(*args, **options))

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, memo: object) -> Any:
        return self.copy()  # The marked arrays can be shared, as nothing changes them in place.

    def astype(self, *args: Any, **options: Any) -> Any:
        values = np.asarray(self).astype(*args, **options)
        return self._alike(values) if values.dtype in (np.float32, np.float64) else values

    def __setitem__(self, index: Any, values: Any) -> None:
        super().__setitem__(index, values)
        if getattr(values, "marked", None):  # New cases came in without their predictors.
            self.marked = {}

    def __reduce__(self) -> tuple[object, ...]:
        return annotate, (np.asarray(self), self.numbers, dict(self.marked))

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return self.__reduce__()

    def __array_wrap__(self, array: Array, context: Any = None, return_scalar: bool = False) -> Any:
        if array.shape == self.shape and array.dtype in (np.float32, np.float64):
            return self._alike(np.asarray(array))
        # The result of a reduction is no ensemble, so it carries no annotations.
        return array[()] if return_scalar else np.asarray(array)

    def __getitem__(self, index: Any) -> Any:
        return self._follow(lambda values: values[index])

    def take(self, *args: Any, **options: Any) -> Any:
        return self._follow(lambda values: values.take(*args, **options))

    def reshape(self, *args: Any, **options: Any) -> Any:
        return self._follow(lambda values: values.reshape(*args, **options))

    def _follow(self, select: Callable[[Array], Any]) -> Any:
        """Select from the members, and from the marked arrays the same cases and margins."""
        result = select(np.asarray(self))
        if not self.marked or np.ndim(result) < 2 or not result.size:
            return result
        cells = np.arange(prod(self.shape[:-1])).reshape(*self.shape[:-1], 1)
        cells = select(np.broadcast_to(cells, self.shape))
        if (cells[..., 0] != cells[..., -1]).any():  # The members have left the last axis.
            return result
        marked = {label: values.take(cells[..., 0]) for label, values in self.marked.items()}
        return annotate(result, marked=marked)

    def __array_function__(
        self,
        function: Callable[..., Any],
        types: Iterable[type],
        args: Any,
        options: Mapping[str, Any],
    ) -> Any:
        result = super().__array_function__(function, types, args, options)
        if function is not np.concatenate or not self.marked:
            return result
        axis = args[1] if len(args) > 1 else options.get("axis", 0)
        alike = all(getattr(part, "marked", {}).keys() == self.marked.keys() for part in args[0])
        if axis is None or axis % self.ndim == self.ndim - 1 or not alike:
            return np.asarray(result)
        marked = {
            label: np.concatenate([part.marked[label] for part in args[0]], axis % self.ndim)
            for label in self.marked
        }
        return annotate(result, marked=marked)


def annotate(
    X: Data, numbers: tuple[int, ...] | None = None, marked: Mapping[str, Array] | None = None
) -> AnnotatedArray:
    """A view of ``X`` with these annotations added to its own."""
    view = as_floats(X, "X").view(AnnotatedArray)
    view.numbers = numbers or getattr(X, "numbers", None)
    view.marked = {**getattr(X, "marked", {}), **(marked or {})}
    return view


def describe(shape: tuple[int, ...]) -> Layout:
    if len(shape) < 2:
        raise ValueError(
            f"X has shape {shape}, but (n_cases, *margins, n_members) is needed. Reshape your "
            "data: X[None] is one case of one margin, and X[:, None] a deterministic forecast."
        )
    margins = Margins.unlabelled(shape[1:-1])
    return Layout(np.arange(shape[0]) * DAY, False, margins, None, Container())


def marked(X: Data) -> dict[str, Array]:
    found = X.marked if isinstance(X, AnnotatedArray) else {}
    return {label: values.reshape(len(values), -1) for label, values in found.items()}
