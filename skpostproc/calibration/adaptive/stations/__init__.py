"""Adaptive EMOS for stations: each margin has its own coefficients, and learns from the others."""

from ._history import History
from ._network import Network
from ._online import pad
from ._outlook import Outlook
from ._queue import with_fields
from ._recursion import Blueprint, Issued, Recursion
from ._screen import Suspect
from ._trackers import Trackers, assemble
