"""Assembles the parameters that the recursions issued into one distribution.

The parameters come in patches, by stretch and by group of margins. The distribution has the
margins, and any chunks, of the data that were forecast.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..._utils import Array, lazy
from ...distributions import KNOTS, Chunked, Distribution, Patchwork, Recalibrated
from .._variables import Variable
from ._model import by_cap
from ._variable_model import Patch


def distribution_of(
    patches: Sequence[Patch], n: int, positions: Array, members: Any = None
) -> Distribution:
    """The distribution (n, d) of n runs, for the margins at these ``positions`` (d,) in the model.

    A position of -1 gives a missing forecast. If the patches are lazy, so is the result, and it is
    cut into the same strips as the lazy ``members``.
    """
    is_lazy = any(patch.parameters.is_lazy for patch in patches)
    columns = lazy.strips(members) if is_lazy else [slice(0, len(positions))]
    places: list[list[tuple[Array, Array, Variable]]] = [[] for _ in columns]
    parts: list[list[Any]] = [[] for _ in columns]
    for rows, groups, parameters in patches:
        # The cap of each of the model's margins, or NaN outside this patch. The spare last entry
        # serves the position -1.
        caps = np.full(max(positions.max(), *(at.max() for at, _ in groups)) + 2, np.nan)
        for at, recursion in groups:
            caps[at] = np.inf if recursion.caps is None else recursion.caps
        # The patch is split by strip, and then by cap, because one distribution has only one cap.
        wanted = [
            (number, variable, at)
            for number, strip in enumerate(columns)
            if (inside := np.flatnonzero(~np.isnan(own := caps[positions[strip]]))).size
            for variable, at in by_cap(groups[0].recursion.variable, inside, own[inside])
        ]
        taken = parameters.regrouped([positions[columns[number]][at] for number, _, at in wanted])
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
    """One distribution of this ``shape`` from ``parts`` of parameters (n, n_parameters, d).

    For each part, ``places`` gives its rows, its columns and its variable.
    """
    alike: dict[tuple[Variable, bytes], list[int]] = {}
    for number, (_, columns, variable) in enumerate(places):
        alike.setdefault((variable, columns.tobytes()), []).append(number)
    placed = []
    for (variable, _), numbers in alike.items():
        rows, columns = np.concatenate([places[at][0] for at in numbers]), places[numbers[0]][1]
        parameters = np.concatenate([parts[at] for at in numbers]).swapaxes(0, 1)
        # In the usual case of one variable, a single distribution is faster than a patchwork.
        if len(alike) == 1 and len(columns) == shape[1]:
            whole = np.full((len(parameters), *shape), np.nan)
            whole[:, rows] = parameters
            return _distribution(variable, whole)
        placed.append((rows, columns, _distribution(variable, parameters)))
    return Patchwork.join(shape, placed)


def _distribution(variable: Variable, parameters: Array) -> Distribution:
    """A variable's distribution. Its ``parameters`` (n_parameters, n, d) end in any knots."""
    if not variable.learns_shape:
        return variable.distribution(tuple(parameters))
    own, knots = np.split(parameters, [-len(KNOTS)])
    knots = np.moveaxis(knots, 0, -1).astype(np.float32, order="C")
    return Recalibrated(variable.distribution(tuple(own.copy())), knots)
