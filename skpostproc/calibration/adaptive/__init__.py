"""EMOS as a recursion over all the past."""

from ._adaptive import AdaptiveEMOSRegressor
from ._daily import Daily, Summarised
from ._model import Model
from ._network import Network
from ._pending import Issued
from ._recursion import Options, Prediction, Recursion
from ._regression import aligned
from ._state import Move, gathered
