"""Operations on any state that is held margin by margin.

Such a state consists of nested dataclasses and dicts, whose leaves are None or arrays (..., d).
Zeros stand for a margin that has learnt nothing. Any new state that keeps to these two rules is
copied and regrouped without further code.
"""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ..._utils import Array

T = TypeVar("T")


class Move(NamedTuple):
    """The margins at the positions ``old`` of one state get the positions ``new`` in another."""

    old: Array
    new: Array


def mapped(function: Callable[[Array], Array], state: T) -> T:
    """A state of the same structure, with ``function`` applied to each of its arrays."""
    if state is None:
        return state
    if isinstance(state, np.ndarray):
        return function(state)  # type: ignore[return-value]
    if isinstance(state, dict):
        return {key: mapped(function, part) for key, part in state.items()}  # type: ignore[return-value]
    return replace(state, **mapped(function, _parts(state)))  # type: ignore[type-var]


def gathered(states: Sequence[Any], moves: Sequence[Move], d: int) -> Any:
    """One state of d margins, which takes from each of the ``states`` the margins of its move.

    A margin that no move fills gets zeros.
    """
    first = states[0]
    if isinstance(first, np.ndarray):
        result = np.zeros((*first.shape[:-1], d), first.dtype)
        for state, move in zip(states, moves, strict=True):
            result[..., move.new] = state[..., move.old]
        return result
    if not isinstance(first, dict):
        return replace(first, **gathered([_parts(state) for state in states], moves, d))
    parts = {}
    for key in dict.fromkeys(key for state in states for key in state):
        having = [at for at, state in enumerate(states) if state.get(key) is not None]
        own = [states[at][key] for at in having]
        parts[key] = gathered(own, [moves[at] for at in having], d) if own else None
    return parts


def _parts(state: Any) -> dict[str, Any]:
    return {field.name: getattr(state, field.name) for field in fields(state)}
