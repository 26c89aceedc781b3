"""From each earlier version of a stored form to the next."""

from collections.abc import Callable

from ._records import State

#: By tag and version, a function from that version's parameters and state to those of the next.
#: It gets and returns one dict of both, in which private helpers are still dicts of their fields.
UPGRADES: dict[tuple[str, int], Callable[[State], State]] = {}
