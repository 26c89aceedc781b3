"""The upgrades from each earlier version of a stored form to the next."""

from collections.abc import Callable

from ._records import State

#: By tag and version, a function that converts that version to the next. It takes and returns one
#: dict of the parameters and the state, in which private helpers are still dicts of their fields.
#: There is no entry while every tag is at version 1.
UPGRADES: dict[tuple[str, int], Callable[[State], State]] = {}
