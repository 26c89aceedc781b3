"""The distributions in what the model issued, for the margins and chunks that were asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._utils import Array, lazy
from ...distributions import KNOTS, Chunked, Distribution, Patchwork, Recalibrated
from .._variables import Variable
from ._model import by_cap
from ._variable_model import Patch


def distribution_of(
    patches: Sequence[Patch], n: int, found: Array, members: Any = None
) -> Distribution:
    """That of n cases and of the margins ``found`` at these positions; -1 is a missing one.

    If the patches are lazy, it has the strips of the lazy ``members``.
    """
    is_lazy = any(patch.parameters.is_lazy for patch in patches)
    columns = lazy.strips(members) if is_lazy else [slice(0, len(found))]
    places: list[list[tuple[Array, Array, Variable]]] = [[] for _ in columns]
    parts: list[list[Any]] = [[] for _ in columns]
    for rows, groups, parameters in patches:
        # The last entry serves the margins that are numbered -1.
        caps = np.full(max(found.max(), *(at.max() for at, _ in groups)) + 2, np.nan)
        for at, recursion in groups:
            caps[at] = np.inf if recursion.caps is None else recursion.caps
        wanted = [
            (number, variable, at)
            for number, strip in enumerate(columns)
            if (inside := np.flatnonzero(~np.isnan(own := caps[found[strip]]))).size
            for variable, at in by_cap(groups[0].recursion.variable, inside, own[inside])
        ]
        taken = parameters.regrouped([found[columns[number]][at] for number, _, at in wanted])
        for (number, variable, at), part in zip(wanted, taken, strict=True):
            places[number].append((rows, at, variable))
            parts[number].append(part)
    tasks: list[tuple[Any, ...]] = [
        ((n, strip.stop - strip.start), own_places, *own_parts)
        for strip, own_places, own_parts in zip(columns, places, parts, strict=True)
    ]
    if not is_lazy:
        return _joined(*tasks[0])
    return Chunked(tuple(lazy.later(_joined, *task) for task in tasks), columns, n)


def _joined(
    shape: tuple[int, int], places: Sequence[tuple[Array, Array, Variable]], *parts: Array
) -> Distribution:
    """One distribution from parameters (n, n_parameters, d) for some rows and columns each."""
    alike: dict[tuple[Variable, bytes], list[int]] = {}
    for number, (_, columns, variable) in enumerate(places):
        alike.setdefault((variable, columns.tobytes()), []).append(number)
    placed = []
    for (variable, _), numbers in alike.items():
        rows, columns = np.concatenate([places[at][0] for at in numbers]), places[numbers[0]][1]
        parameters = np.concatenate([parts[at] for at in numbers]).swapaxes(0, 1)
        if len(alike) == 1 and len(columns) == shape[1]:  # A plain array is faster to evaluate.
            whole = np.full((len(parameters), *shape), np.nan)
            whole[:, rows] = parameters
            return _distribution(variable, whole)
        placed.append((rows, columns, _distribution(variable, parameters)))
    return Patchwork.join(shape, placed)


def _distribution(variable: Variable, parameters: Array) -> Distribution:
    """That with the ``parameters`` (n_parameters, n, d), which end in the knots of any shape."""
    if not variable.learns_shape:
        return variable.distribution(tuple(parameters))
    own, knots = np.split(parameters, [-len(KNOTS)])
    knots = np.moveaxis(knots, 0, -1).astype(np.float32, order="C")
    return Recalibrated(variable.distribution(tuple(own.copy())), knots)
