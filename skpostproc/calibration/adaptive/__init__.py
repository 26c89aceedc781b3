"""EMOS as a recursion over all the past."""

from ._adaptive import AdaptiveEMOSRegressor, start_field
from ._features import Statistics
from ._history import History
from ._network import Network
from ._online import pad
from ._recursion import Blueprint, Issued, Recursion, fixed_parameters
from ._screen import Suspect
from .fields import Field
